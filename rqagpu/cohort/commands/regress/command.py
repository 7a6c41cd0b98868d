"""`regress`: each marker against an outcome, adjusted for covariates and other markers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from rqagpu.checks import one_of, real_number
from rqagpu.cohort import statistics, stores
from rqagpu.cohort.categories import check_quantities
from rqagpu.cohort.commands.regress.adjustment import (
    find_adjustment,
    note_categories_without_events,
    without_lone_categories,
)
from rqagpu.cohort.commands.regress.cox_model import FollowUp
from rqagpu.cohort.commands.regress.description import ESTIMATES
from rqagpu.cohort.commands.regress.marker_models import CoxModels, Models, fit_each
from rqagpu.cohort.commands.regress.outcome import (
    check_not_conditioned,
    find_outcome,
    find_strata,
    find_times,
    stratum_numbers,
)
from rqagpu.cohort.commands.regress.regression_models import NoEstimate
from rqagpu.cohort.groups import eligible, first_nights
from rqagpu.cohort.mixtures import note_unlike_outcomes
from rqagpu.cohort.results import (
    MARKER_UNITS,
    WARNING,
    filled,
    finish,
    refusal,
    text_coordinate,
    with_limits,
    with_markers,
)
from rqagpu.cohort.state_order import note_doubtful_order
from rqagpu.cohort.stores import Store
from rqagpu.cohort.values import DEFAULT_MARKERS, find_markers, marker_table
from rqagpu.errors import InputError
from rqagpu.keywords import checked_keywords
from rqagpu.store.conditions import name_in
from rqagpu.store.named_values import few
from rqagpu.store.people import persons
from rqagpu.store.reader import recording_coordinates as covariates
from rqagpu.variables import Variable
from rqagpu.wording import flag

# Usual rules of thumb: cases for each coefficient, and the variance inflation factor.
_CASES_A_TERM, _INFLATED = 5, 10
# In effect a third of the people decide the coefficient of a bell-shaped marker. Where far fewer
# do, no standard error can be trusted.
_FEWEST_CARRIERS, _USUAL_CARRIERS = 10, 1 / 6

_EACH = ("marker",)
_VARIABLES = [
    *with_limits(
        Variable(
            "coefficient", _EACH, "change in the outcome, or its log odds or log hazard, per SD"
        )
    ),
    Variable("standard_error", _EACH, "standard error of the coefficient, used for its limits"),
    Variable(
        "sandwich_error", _EACH, "the usual error clustered by participant (CR1), for comparison"
    ),
    Variable("p_value", _EACH, "two-sided p of the coefficient"),
    Variable("p_corrected", _EACH, "p, corrected for the number of markers"),
    Variable("deviation", _EACH, "sample standard deviation of the marker", MARKER_UNITS),
    Variable("variance_inflation", _EACH, "variance inflation factor of the marker"),
    Variable("recordings", _EACH, "recordings in the model"),
    Variable("people", _EACH, "participants in the model"),
    Variable("left_out", _EACH, "recordings excluded from the model"),
]
_OF_TWO_VALUES = [
    *with_limits(Variable("odds_ratio", _EACH, "odds ratio per SD of the marker")),
    Variable("cases", _EACH, "participants who are cases"),
]
_OF_COX = [
    *with_limits(Variable("hazard_ratio", _EACH, "hazard ratio per SD of the marker")),
    Variable("model_error", _EACH, "model-based standard error without clustering, for comparison"),
    Variable("p_proportional", _EACH, "p of the robust test of proportional hazards"),
    Variable("p_proportional_model", _EACH, "the same with the model's variance, for comparison"),
    Variable("events", _EACH, "participants who had the event"),
]
# What `plot.survival` draws.
_CURVES = [
    Variable("follow_up", ("subject",), "time to the event or to censoring, in the outcome's unit"),
    Variable("had_event", ("subject",), "1 if follow-up ended with the event, and 0 if censored"),
    Variable("quartile", ("subject", "marker"), "quartile of the marker, from 1 for the lowest"),
]
_OF_MODEL = {
    "linear": _VARIABLES, "logistic": _VARIABLES + _OF_TWO_VALUES, "Cox": _VARIABLES + _OF_COX,
}  # fmt: skip


@checked_keywords
def regress(
    store: Store,
    *,
    outcome: str,
    event: str | None = None,
    strata: str | Sequence[str] = (),
    markers: str | Sequence[str] | None = None,
    adjust: str | Sequence[str] | None = (),
    where: str | Sequence[str] = (),
    categorical: str | Sequence[str] = (),
    continuous: str | Sequence[str] = (),
    channel: str | None = None,
    correction: str = "bonferroni",
    confidence: float = 0.95,
) -> xr.Dataset:
    """Fit the outcome on each marker in turn, with robust errors that are clustered by person.

    Parameters
    ----------
    store
        The path of a store, the opened store, or a selection from it.
    outcome
        A covariate or other value of a recording, or a condition such as "mh_s1 < 50". The model is
        logistic if that has two values, and otherwise linear.
    event
        A condition that holds for those who had the event, such as "vital == 0". The outcome is
        then the time to that event or to censoring, and the model is Cox's.
    strata
        Covariates, such as the site, for each value of which a Cox model has a baseline hazard of
        its own.
    markers
        The markers to use. Give a whole name such as "sleep_depth.REM", a variable such as
        "stage_markers", or a pattern such as "stage_markers.*.r". By default they are sleep depth,
        the relative arousal index, and the markers by state and by stage. Each gets a model of its
        own.
    adjust
        The covariates or markers that every model adjusts for, such as "age_s1,gender".
    where
        Conditions that a recording must meet to take part, such as "clipped_share < 5".
    categorical, continuous
        Covariates to take as categories, and those to take as quantities. By default a covariate in
        `adjust` that holds only single digits is taken as categories.
    channel
        The channel whose markers are used. By default it is the first.
    correction
        How the p-values are corrected for the number of markers: "bonferroni", "holm" or "fdr"
        (Benjamini-Hochberg).
    confidence
        The level of the confidence intervals, which are not corrected for the number of markers.

    Returns
    -------
    Along `marker`: the `coefficient` for one sample standard deviation of the marker, its limits,
    `p_value` and `p_corrected`, the `odds_ratio` of a logistic model or the `hazard_ratio` of a Cox
    model, and the numbers of `recordings`, `people` and `left_out`. `attrs["notes"]` says who was
    left out, and why a marker has no estimate.

    Examples
    --------
    >>> import rqagpu
    >>> result = rqagpu.cohort.regress(
    ...     "example.zarr", outcome="mh_s1", markers="night_mean.r", adjust="age_s1"
    ... )
    >>> result.model, result.people.item()
    ('linear', 8)
    >>> table = result[["coefficient", "coefficient_low", "coefficient_high"]].to_dataframe()
    """
    correction = one_of("correction", correction, statistics.CORRECTIONS)
    confidence = real_number("confidence", confidence, 0.5, 0.9999)
    patterns, adjust = stores.texts(markers) or list(DEFAULT_MARKERS), stores.texts(adjust)
    named = stores.all_texts(patterns, adjust, outcome, event, strata, where)
    opened = stores.as_dataset(store, named)
    dataset, channel = stores.one_channel(opened, channel)
    if not isinstance(outcome, str) or not outcome.strip():
        raise InputError(
            f"Name the outcome with {flag('outcome')}: a covariate, or a condition such as 'score "
            f"< 50'. The covariates are: {few(covariates(dataset)) or 'none'}."
        )
    chosen = find_markers(dataset, patterns)
    notes: list[str] = []
    kinds = stores.texts(categorical), stores.texts(continuous)
    usable = eligible(dataset, where, notes, named)
    if event is not None:
        target = find_times(dataset, outcome, event, usable, notes)
        check_not_conditioned(dataset, (outcome, name_in(event)), adjust, stores.texts(strata))
    elif stores.texts(strata):
        raise InputError(
            f"{flag('strata')} is for Cox models; give {flag('event')} too, or name the covariate "
            f"in {flag('adjust')}."
        )
    else:
        target = find_outcome(dataset, outcome, usable, *kinds, notes)
    layers = find_strata(dataset, stores.texts(strata), target.values.index, notes)
    target = target._replace(values=target.values[layers.index])
    adjusted, columns, categories = find_adjustment(dataset, target, adjust, *kinds, notes)
    kept = columns.index
    owners = persons(dataset)[kept]
    values, people = target.values[kept].to_numpy(float), owners.factorize()[0]
    if target.event is None:
        models = Models(values, columns.to_numpy(), people, two_valued=target.groups is not None)
    else:
        follow_up = FollowUp(
            values, target.event[kept].to_numpy(bool), stratum_numbers(layers.loc[kept])
        )
        models = CoxModels(follow_up, columns.to_numpy(), people)
    try:
        models.check()
    except NoEstimate as error:
        what = f"{flag('adjust', ','.join(adjust))} alone" if adjust else f"the outcome {outcome}"
        raise refusal(f"No model can be fitted, with {what}: {error}.", notes=notes) from None

    taken = dict.fromkeys(adjusted, "it is also a covariate of the model")
    taken[target.name] = "it is the outcome"
    table = marker_table(dataset, chosen).loc[kept]
    check_quantities(dataset, table.drop(columns=list(taken), errors="ignore"), *kinds, notes)
    if target.groups:
        table = without_lone_categories(table, target.values, categories, notes)
    found = fit_each(models, table, taken, notes)
    found["left_out"] = dataset.sizes["recording"] - found["recordings"]
    _add_tests(found, correction, confidence, models.name)
    _note_limits(found, models.name, notes)
    note_doubtful_order([(dataset, kept)], [*found.index, *adjusted], notes)
    note_unlike_outcomes(dataset, target.values[kept], notes)
    result = xr.Dataset(filled(_OF_MODEL[models.name], found))
    if target.event is not None:
        note_categories_without_events(target.event[kept], categories, notes)
        _note_hazards(found, correction, target.values[kept], owners, notes)
        result = result.merge(_curve_data(target.values, target.event, table, owners, notes))
        result.attrs = {"event": target.event.name, "strata": ",".join(layers)}
    result = with_markers(result, {x.name: x.units for x in chosen})
    return finish(
        result,
        opened,
        "regress",
        notes,
        outcome=target.groups[1] if target.groups else target.name,
        model=models.name,
        adjust=",".join(adjusted),
        channel=channel,
        correction=correction,
        confidence=confidence,
    )


def _add_tests(found: pd.DataFrame, correction: str, confidence: float, model: str) -> None:
    error = found["standard_error"]
    if model == "Cox":
        reach = error * special.ndtri((1 + confidence) / 2)
    else:
        degrees = found["people"] - found["terms"]
        reach = error * special.stdtrit(degrees, (1 + confidence) / 2)
        found["p_value"] = 2 * special.stdtr(degrees, -found["coefficient"].abs() / error)
    found["coefficient_low"] = found["coefficient"] - reach
    found["coefficient_high"] = found["coefficient"] + reach
    found["p_corrected"] = statistics.corrected(found["p_value"].to_numpy(), correction)
    if model == "linear":
        return
    for end in ("", "_low", "_high"):
        with np.errstate(over="ignore"):
            found[ESTIMATES[model][0] + end] = np.exp(found[f"coefficient{end}"])


def _note_limits(found: pd.DataFrame, model: str, notes: list[str]) -> None:
    inflated = list(found.index[found["variance_inflation"] > _INFLATED])
    if inflated:
        notes.append(
            f"{WARNING}The covariates explain over {100 - 100 // _INFLATED}% of the variance of "
            f"{few(inflated, 4)}. This collinearity widens the confidence intervals."
        )
    fewest = np.minimum(_FEWEST_CARRIERS, _USUAL_CARRIERS * found["people"])
    carried = list(found.index[found["carriers"] < fewest])
    if carried:
        notes.append(
            f"{WARNING}A few participants with extreme values dominate the estimate for "
            f"{few(carried, 4)}, so its p-value may be too small. Exclude them with "
            f"{flag('where')} as a sensitivity analysis."
        )
    needed = _CASES_A_TERM * (found["terms"] - 1)
    if model == "Cox" and (found["events"] < needed).any():
        notes.append(
            f"{WARNING}There are fewer than {_CASES_A_TERM} events per variable in the model, "
            "which tends to exaggerate hazard ratios."
        )
    if model == "logistic" and (found["rarer"] < needed).any():
        notes.append(
            f"{WARNING}The rarer outcome has fewer than {_CASES_A_TERM} participants per variable "
            "in the model, which tends to exaggerate odds ratios. Adjust for fewer covariates, or "
            "analyse the outcome as continuous if it is."
        )


def _note_hazards(
    found: pd.DataFrame, correction: str, times: pd.Series, owners: pd.Series, notes: list[str]
) -> None:
    drifts = statistics.corrected(found["p_proportional"].to_numpy(), correction) < 0.05
    if drifts.any():
        notes.append(
            f"{WARNING}The proportional hazards assumption is violated for "
            f"{few(list(found.index[drifts]), 4)} (corrected p below 0.05). The hazard ratio "
            "changes with time, and the one given is an average over the follow-up."
        )
    repeated = owners[pd.DataFrame({"person": owners, "time": times}).duplicated()].nunique()
    if repeated:
        notes.append(
            f"{WARNING}{repeated:,} of the participants have the same {times.name} for several "
            "nights. Follow-up must be measured from each recording. If the nights are far apart, "
            f"keep only the baseline night with {flag('where')}."
        )


def _curve_data(
    times: pd.Series, event: pd.Series, markers: pd.DataFrame, owners: pd.Series, notes: list[str]
) -> xr.Dataset:
    """One night of each person, since a Kaplan-Meier curve counts people."""
    firsts = first_nights(owners, "in the Kaplan-Meier curves", notes)
    markers = markers.loc[firsts]
    # Equal values share a quartile, so a marker that is mostly 0 has fewer than four.
    above = sum(markers > markers.quantile(share) for share in (0.25, 0.5, 0.75))
    values = {
        "follow_up": times[firsts],
        "had_event": event[firsts].astype(np.int8),
        "quartile": np.where(markers.notna(), 1 + above, np.nan).astype(np.float32),
    }
    people = text_coordinate("subject", owners[firsts], "person")
    return xr.Dataset(filled(_CURVES, values), {"subject": people})
