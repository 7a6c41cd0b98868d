"""A result of `regress` in words, tables and figures."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from rqagpu.cohort.description import (
    P_STYLE,
    Description,
    Drawing,
    Part,
    Table,
    Text,
    View,
    by_marker,
    forest,
    interval,
    number,
    shortened,
)
from rqagpu.cohort.statistics import CORRECTIONS
from rqagpu.phrases import count, listed
from rqagpu.significance import significance_level

if TYPE_CHECKING:
    from matplotlib.figure import Figure
# For each model: the estimate to report, and its title.
ESTIMATES = {
    "linear": ("coefficient", "Coefficient"),
    "logistic": ("odds_ratio", "Odds ratio"),
    "Cox": ("hazard_ratio", "Hazard ratio"),
}
_SIZES = {
    "recordings": "Recordings", "people": "Participants", "cases": "Cases", "events": "Events",
    "left_out": "Excluded",
}  # fmt: skip


def _model_words(result: xr.Dataset) -> str:
    adjusted = "unadjusted"
    if result.adjust:
        adjusted = f"adjusted for {shortened(listed(result.adjust.split(',')))}"
    outcome = f"“{shortened(result.outcome)}”"
    if result.model == "Cox":
        outcome = f"the time {outcome} to the event “{shortened(result.event)}”"
        if result.strata:
            adjusted += f", stratified by {shortened(listed(result.strata.split(',')))}"
    return f"{result.model} regression of {outcome} on each marker, {adjusted}"


def _correction(result: xr.Dataset) -> str:
    tested = count(int(result["p_value"].count()), "marker")
    return f"the {CORRECTIONS[result.correction]} correction for {tested}"


def _show(result: xr.Dataset, view: View) -> Iterator[Part]:
    level, corrected = significance_level(result.confidence), result["p_corrected"].values
    words = _model_words(result)
    yield Text(
        f"{words[0].upper()}{words[1:]}, in channel {result.attrs['channel']}. Standard errors are "
        f"robust and clustered by participant, and p-values have {_correction(result)}."
    )
    yield Text(
        f"Markers associated with the outcome at a corrected p below {level:.2g}: "
        f"{np.count_nonzero(corrected < level)} of {np.isfinite(corrected).sum()}.",
        "lead",
    )
    shown, cut = view.leading(result, "p_value")
    estimate, title = ESTIMATES[result.model]
    yield from forest(shown, estimate, f"{title}s", cut)
    tests = {"p_value": "p", "p_corrected": "Corrected p"}
    if result.model == "Cox":
        tests["p_proportional"] = "p, proportional hazards"
        yield _leading_curves(result)
    sizes = [name for name in _SIZES if name in result]
    rows = [
        [
            name,
            number(one["deviation"], ".3g"),
            interval(one, estimate),
            *(number(one[p], P_STYLE) for p in tests),
            *(f"{one[size]:,}" for size in sizes),
        ]
        for name, one in by_marker(shown)
    ]
    header = ["Marker", "SD", f"{title} [{100 * result.confidence:g}% CI]", *tests.values()]
    header += [_SIZES[size] for size in sizes]
    outcome = shortened(result.event if result.model == "Cox" else result.outcome)
    caption = f"Association with “{outcome}”, per standard deviation (SD) of the marker"
    yield Table(caption, header, rows, footer=cut, folded=True)


def _leading_curves(result: xr.Dataset) -> Drawing:
    name = str(result["p_value"].idxmin().item())

    def draw(figure: "Figure") -> None:
        from rqagpu import plot

        plot.survival(result, name, ax=figure.add_subplot())

    caption = "Unadjusted Kaplan-Meier curves by quartile of the marker with the smallest p-value."
    return Drawing(caption, 4.2, draw)


def _methods(result: xr.Dataset) -> str:
    if result.model == "Cox":
        return (
            f"We fitted a {_model_words(result)}, on the recordings with complete data, with "
            "Efron's method for ties. Standard errors were clustered by participant (the larger of "
            "the sandwich and the model-based error). Each p-value was the larger of those from "
            f"the Wald and likelihood-ratio tests, with {_correction(result)}. Proportional "
            "hazards were checked by Grambsch and Therneau's score test, with a robust variance."
        )
    return (
        f"We fitted a {_model_words(result)}, on the recordings with complete data. Standard "
        "errors were clustered by participant (the larger of the jackknife and the model-based "
        f"error), and p-values had {_correction(result)}."
    )


DESCRIPTION = Description("Regression", _show, _methods)
