"""A result of `regress` in words, tables and figures."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from rqagpu.cohort.description import (
    Description,
    Part,
    Table,
    Text,
    View,
    by_marker,
    count,
    interval,
    listed,
    number,
    shortened,
)
from rqagpu.cohort.drawings import forest
from rqagpu.cohort.statistics import CORRECTIONS


def _model(result: xr.Dataset) -> str:
    adjusted = "with no adjustment"
    if result.adjust:
        adjusted = f"adjusted for {shortened(listed(result.adjust.split(',')))}"
    return f"{result.model} regression of “{shortened(result.outcome)}” on each marker, {adjusted}"


def _correction(result: xr.Dataset) -> str:
    tested = count(int(result["p_value"].count()), "marker")
    return f"the {CORRECTIONS[result.correction]} correction for {tested}"


def _show(result: xr.Dataset, view: View) -> Iterator[Part]:
    level, corrected = 1 - result.confidence, result["p_corrected"].values
    logistic = result.model == "logistic"
    yield Text(
        f"A {_model(result)}. Channel {result.attrs['channel']}; errors are robust and clustered "
        f"by person, and p has {_correction(result)}."
    )
    yield Text(
        f"{np.count_nonzero(corrected < level)} of {count(np.isfinite(corrected).sum(), 'marker')} "
        f"go with the outcome at a corrected p below {level:.2g}.",
        "lead",
    )
    shown, cut = view.leading(result, "p_value")
    estimate, title = ("odds_ratio", "Odds ratio") if logistic else ("coefficient", "Coefficient")
    yield from forest(shown, estimate, f"{title}s", cut)
    sizes = ["recordings", "people", *["cases"] * logistic, "left_out"]
    rows = [
        [
            name,
            number(one["deviation"], ".3g"),
            interval(one, estimate),
            *(number(one[p], ".2g") for p in ("p_value", "p_corrected")),
            *(f"{one[size]:,}" for size in sizes),
        ]
        for name, one in by_marker(shown)
    ]
    header = ["Marker", "SD", f"{title} [{100 * result.confidence:g}% CI]", "p", "Corrected p"]
    header += [size.replace("_", " ").capitalize() for size in sizes]
    yield Table("For one standard deviation of the marker", header, rows, footer=cut, folded=True)


def _methods(result: xr.Dataset) -> str:
    return (
        f"We fitted a {_model(result)}, on the recordings that had every value. Standard errors "
        "were clustered by person (the larger of the leave-one-person-out and the model-based "
        f"error), and p-values had {_correction(result)}."
    )


DESCRIPTION = Description("Regression", _show, _methods)
