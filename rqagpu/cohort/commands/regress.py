"""`regress`: each marker against an outcome, adjusted for covariates and other markers."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from rqagpu.checks import one_of, real_number
from rqagpu.cohort import cox_model, regression_models, statistics, stores
from rqagpu.cohort.categories import (
    check_quantities,
    find_categories,
    may_be_coded,
    note_missing_codes,
)
from rqagpu.cohort.cox_model import FollowUp
from rqagpu.cohort.description import (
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
from rqagpu.cohort.groups import (
    condition,
    eligible,
    first_nights,
    is_condition,
    known_values,
    leave_out,
    name_in,
    split,
)
from rqagpu.cohort.mixtures import note_unlike_outcomes
from rqagpu.cohort.regression_models import NoEstimate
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
from rqagpu.cohort.statistics import CORRECTIONS
from rqagpu.cohort.stores import Store
from rqagpu.cohort.values import (
    DEFAULT_MARKERS,
    covariates,
    few,
    find_markers,
    levels_of,
    listed_levels,
    marker_table,
    shown,
    value,
    value_table,
)
from rqagpu.errors import InputError
from rqagpu.keywords import checked_keywords
from rqagpu.phrases import count, listed
from rqagpu.variables import Variable
from rqagpu.wording import flag

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LEVELS = 100
# As SHHS's censdate, mi_date and cvd_dthdt, or fu_years, os_months and time_to_stroke.
_NAMED_LIKE_FOLLOW_UP = re.compile(
    r"cens|follow_?up|surv(?!ey)|futime|dthdt|_date$|^(time|days|months|years)$"
    r"|(time|days|months|years)_?(to_|until)(?!sleep|bed|rem)|(^|_)(tte|fu|os|pfs|dfs)(_|$)"
    r"|(death|event)_?(time|days|months|years)"
)

# People beyond the number of coefficients, and people with each of two outcomes.
_FEWEST_SPARE, _FEWEST_CASES = 3, 3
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
    Variable("p_proportional", _EACH, "p of the test of proportional hazards"),
    Variable("events", _EACH, "participants who had the event"),
]
# What `plot.survival` draws.
_CURVES = [
    Variable("follow_up", ("subject",), "time to the event or to censoring, in the outcome's unit"),
    Variable("had_event", ("subject",), "1 if follow-up ended with the event, and 0 if censored"),
    Variable("quartile", ("subject", "marker"), "quartile of the marker, from 1 for the lowest"),
]
# For each model: the estimate to report, its title, and the variables that it has.
_ESTIMATES = {
    "linear": ("coefficient", "Coefficient", _VARIABLES),
    "logistic": ("odds_ratio", "Odds ratio", _VARIABLES + _OF_TWO_VALUES),
    "Cox": ("hazard_ratio", "Hazard ratio", _VARIABLES + _OF_COX),
}
_SIZES = {
    "recordings": "Recordings", "people": "Participants", "cases": "Cases", "events": "Events",
    "left_out": "Excluded",
}  # fmt: skip


class _Outcome(NamedTuple):
    """`values` has the recordings that take part. If they are 0 and 1, `groups` names those.

    If they are times, `event` says which of them ended with the event, and is named by that.
    """

    name: str
    values: pd.Series
    groups: tuple[str, str] | None = None
    event: pd.Series | None = None


class _Adjustment(NamedTuple):
    """`columns` has the recordings with every value; `categories` are as they were given."""

    names: list[str]
    columns: pd.DataFrame
    categories: dict[str, pd.Series]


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
            f"Name the outcome with {flag('outcome')}: a covariate, or a condition such as 'mh_s1 "
            f"< 50'. The covariates are: {few(covariates(dataset)) or 'none'}."
        )
    chosen = find_markers(dataset, patterns)
    notes: list[str] = []
    kinds = stores.texts(categorical), stores.texts(continuous)
    usable = eligible(dataset, where, notes, named)
    if event is not None:
        target = _find_times(dataset, outcome, event, usable, notes)
    elif stores.texts(strata):
        raise InputError(
            f"{flag('strata')} is for Cox models; give {flag('event')} too, or name the covariate "
            f"in {flag('adjust')}."
        )
    else:
        target = _find_outcome(dataset, outcome, usable, *kinds, notes)
    layers = _find_strata(dataset, stores.texts(strata), target.values.index, notes)
    target = target._replace(values=target.values[layers.index])
    adjusted, columns, categories = _find_adjustment(dataset, target, adjust, *kinds, notes)
    kept = columns.index
    owners = stores.persons(dataset)[kept]
    values, people = target.values[kept].to_numpy(float), owners.factorize()[0]
    if target.event is None:
        models = _Models(values, columns.to_numpy(), people, two_valued=target.groups is not None)
    else:
        follow_up = FollowUp(values, target.event[kept].to_numpy(bool), _numbered(layers.loc[kept]))
        models = _CoxModels(follow_up, columns.to_numpy(), people)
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
        table = _without_lone_categories(table, target.values, categories, notes)
    found = _fit_each(models, table, taken, notes)
    found["left_out"] = dataset.sizes["recording"] - found["recordings"]
    _add_tests(found, correction, confidence, models.name)
    _note_limits(found, models.name, notes)
    note_doubtful_order([(dataset, kept)], [*found.index, *adjusted], notes)
    note_unlike_outcomes(dataset, target.values[kept], notes)
    result = xr.Dataset(filled(_ESTIMATES[models.name][2], found))
    if target.event is not None:
        _note_hazards(found, correction, target.values[kept], owners, notes)
        result = result.merge(_curves(target.values, target.event, table, owners, notes))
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


def _find_outcome(
    dataset: xr.Dataset,
    outcome: str,
    among: pd.Index,
    categorical: Sequence[str],
    continuous: Sequence[str],
    notes: list[str],
) -> _Outcome:
    values = value(dataset, name_in(outcome))
    if among.empty:
        raise refusal("No recording remains for the model.", notes=notes)
    name, levels = str(values.name), levels_of(values)[among].nunique()
    is_amount = name in value_table(dataset, continuous)
    is_kind = values.dtype == object or name in value_table(dataset, categorical)
    if is_condition(outcome) or is_kind or (levels == 2 and not is_amount):
        groups = split(dataset, outcome, among, notes)
        if not is_condition(outcome):
            # The later value is modelled, which may be "control", or the 2 that stands for no.
            warning = "" if set(values.dropna()) == {0, 1} else WARNING
            notes.append(
                f"{warning}The model gives the odds of {groups.names[1]}. To reverse that, give "
                f"{flag('outcome', groups.names[0])}."
            )
        return _Outcome(name, groups.labels.astype(float), groups.names)
    if levels < 2:
        problem = f"The outcome must vary, and {name} has {listed_levels(values[among])}."
        raise refusal(problem, notes=notes)
    if may_be_coded(dataset, values) and not is_amount:
        notes.append(
            f"{WARNING}The outcome {name} ({listed_levels(values)}) is treated as continuous. If "
            f"its numbers are codes for categories, give a condition, such as '{name} == "
            f"{shown(values.mode()[0])}'; if not, {flag('continuous', name)} silences this warning."
        )
    if name in covariates(dataset) and _NAMED_LIKE_FOLLOW_UP.search(name) and not is_amount:
        notes.append(
            f"{WARNING}{name} looks like a follow-up time, and a linear model is wrong for "
            "censored times. For a Cox model, say who had the event, as in "
            f"{flag('event', 'vital == 0')}. If it is not a follow-up time, "
            f"{flag('continuous', name)} silences this warning."
        )
    return _Outcome(name, known_values(dataset, outcome, among, notes))


def _find_times(
    dataset: xr.Dataset, outcome: str, event: str, among: pd.Index, notes: list[str]
) -> _Outcome:
    # No coding is guessed: SHHS has 0 for a death in `vital`, and 1 for one in `cvd_death`.
    if not isinstance(event, str) or not is_condition(event):
        raise InputError(
            f"{flag('event')} must be a condition that holds for those who had the event, such as "
            f"'vital == 0' or 'stroke == 1', and not {event!r}."
        )
    if is_condition(outcome) or value(dataset, outcome).dtype == object:
        raise InputError(
            f"With {flag('event')}, the outcome must be a number: the time from the recording to "
            f"the event or to censoring. {outcome!r} is not."
        )
    times = known_values(dataset, outcome, among, notes)
    status = known_values(dataset, name_in(event), times.index, notes)
    times, happened = times[status.index], condition(dataset, event)
    if status.empty:
        raise refusal("No recording remains for the model.", notes=notes)
    if (times < 0).any():
        raise InputError(
            f"{times.name} is negative in {count(int((times < 0).sum()), 'recording')}, such as "
            f"{times.idxmin()}, and a follow-up time cannot be. Exclude them with "
            f"{flag('where', f'{times.name} >= 0')}."
        )
    had_event = happened.labels[status.index].rename(happened.names[1])
    if not had_event.any():
        raise InputError(
            f"No participant had the event {event!r}, as {status.name} has {listed_levels(status)}."
        )
    if levels_of(status).nunique() > 2 and status.name != times.name:
        notes.append(
            f"The event is {status.name} with {listed_levels(status[had_event])}; those with "
            f"{listed_levels(status[~had_event])} are censored."
        )
    return _Outcome(str(times.name), times, event=had_event)


def _find_strata(
    dataset: xr.Dataset, names: Sequence[str], among: pd.Index, notes: list[str]
) -> pd.DataFrame:
    """A column for each covariate that makes strata, for the recordings that have them all."""
    table = value_table(dataset, names)
    for name in table:
        among = known_values(dataset, str(name), among, notes).index
    table = pd.DataFrame({name: levels_of(table[name])[among] for name in table}, among)
    number = len(np.unique(_numbered(table)))
    if number > min(_MOST_LEVELS, max(2, len(among) / 2)):
        raise InputError(
            f"{flag('strata', ','.join(names))} makes {number:,} strata of {len(among):,} "
            f"recordings, which is too many. A continuous covariate belongs in {flag('adjust')}."
        )
    return table


def _numbered(strata: pd.DataFrame) -> np.ndarray:
    if strata.columns.empty:
        return np.zeros(len(strata), dtype=int)
    return strata.groupby(list(strata)).ngroup().to_numpy()


def _find_adjustment(
    dataset: xr.Dataset,
    outcome: _Outcome,
    adjust: Sequence[str],
    categorical: Sequence[str],
    continuous: Sequence[str],
    notes: list[str],
) -> _Adjustment:
    table = value_table(dataset, adjust)
    names = list(map(str, table))
    if outcome.name in names:
        raise InputError(f"{outcome.name} is the outcome; remove it from {flag('adjust')}.")
    categories = find_categories(dataset, table, categorical, continuous, notes)
    kept = outcome.values.index
    for name in names:
        kept = leave_out(kept, table[name].dropna().index, f"{name} is missing", notes)
        note_missing_codes(dataset, table[name][kept], notes)
    levels = {name: levels_of(table[name]) for name in categories}
    for name, values in levels.items():
        number = values[kept].nunique()
        if number > min(_MOST_LEVELS, max(2, len(kept) / 2)):
            raise InputError(
                f"{name} has {number:,} categories in {len(kept):,} recordings, which is too many "
                f"to adjust for: {listed_levels(values[kept])}. If it is continuous, give it as "
                f"plain numbers, and add {flag('continuous', name)}."
            )
    if outcome.groups:
        kept = _with_both_outcomes(outcome.values[kept], levels, notes)
    columns = {name: table[name][kept] for name in names if name not in categories}
    for name, values in levels.items():
        for level in values[kept].unique()[1:]:
            columns[f"{name} == {shown(level)}"] = values[kept] == level
    numbers = _without_redundant(pd.DataFrame(columns, kept, dtype=float), notes)
    return _Adjustment(names, numbers, levels)


def _without_lone_categories(
    markers: pd.DataFrame, outcome: pd.Series, categories: dict[str, pd.Series], notes: list[str]
) -> pd.DataFrame:
    """A marker's gaps can leave a category with one outcome. Its other rows become gaps too."""
    markers, lost = markers.copy(), []
    for name in markers.columns[markers.isna().any()]:
        known = markers[name].dropna().index
        # If nobody would be left, the fit says why.
        with suppress(InputError):
            kept = _with_both_outcomes(outcome[known], categories, [])
            if len(kept) < len(known):
                markers[name] = markers[name][kept]
                lost.append(name)
    if lost:
        notes.append(
            f"Among the recordings that have {few(lost, 4)}, one category of a covariate has only "
            "cases or only controls. Its recordings are excluded from that marker's model."
        )
    return markers


def _with_both_outcomes(
    outcome: pd.Series, categories: dict[str, pd.Series], notes: list[str]
) -> pd.Index:
    """A category of only cases, or of none, has infinite odds, and says nothing of a marker."""
    for name, values in categories.items():
        mixed = outcome.groupby(values[outcome.index]).transform("nunique") == 2
        if not mixed.all():
            lone = listed_levels(values[mixed.index[~mixed]])
            if not mixed.any():
                raise InputError(
                    f"Perfect separation: {name} predicts the outcome exactly, as each of its "
                    f"values ({lone}) has only cases or only controls; remove it from "
                    f"{flag('adjust')}."
                )
            reason = f"perfect separation, as all have the same outcome where {name} is {lone}"
            kept = leave_out(outcome.index, mixed.index[mixed], reason, notes)
            return _with_both_outcomes(outcome[kept], categories, notes)
    return outcome.index


def _without_redundant(columns: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    if len(columns) <= columns.shape[1]:
        return columns
    needed = regression_models.own_shares(columns.to_numpy()) > regression_models.REDUNDANT
    for place in np.flatnonzero(~needed):
        name, before = columns.columns[place], columns.iloc[:, :place].loc[:, needed[:place]]
        cause = "is constant"
        if columns[name].nunique() > 1:
            scaled = regression_models.design(np.column_stack([before, columns[name]]))
            weights = np.linalg.lstsq(scaled[:, 1:-1], scaled[:, -1])[0]
            cause = f"is collinear with {', '.join(before.columns[np.abs(weights) > 1e-3])}"
        notes.append(
            f"{WARNING}{name} {cause}, so it is dropped from the model. The markers' coefficients "
            "are not affected."
        )
    return columns.loc[:, needed]


class _Models:
    """What every marker's model shares."""

    def __init__(
        self, outcome: np.ndarray, columns: np.ndarray, people: np.ndarray, *, two_valued: bool
    ) -> None:
        self.outcome, self.columns, self.people = outcome, columns, people
        self.two_valued = two_valued
        self.name = "logistic" if two_valued else "linear"

    def sizes(self, rows: np.ndarray) -> dict[str, int]:
        people, cases = self.people[rows], self.outcome[rows] == 1
        found = {"recordings": len(people), "people": len(np.unique(people))}
        if self.two_valued:
            found["cases"] = len(np.unique(people[cases]))
            found["rarer"] = min(found["cases"], len(np.unique(people[~cases])))
        return found

    def _check_sizes(self, rows: np.ndarray) -> None:
        sizes, needed = self.sizes(rows), self.columns.shape[1] + 2 + _FEWEST_SPARE
        if sizes["people"] < needed:
            raise NoEstimate(f"fewer than {needed} participants have complete data")
        if sizes.get("rarer", _FEWEST_CASES) < _FEWEST_CASES:
            raise NoEstimate(f"fewer than {_FEWEST_CASES} participants are cases, or controls")
        if not np.ptp(self.outcome[rows]):
            raise NoEstimate("the outcome is constant")

    def check(self) -> None:
        """Raise NoEstimate if the model fails even without a marker."""
        self._check_sizes(np.ones(len(self.people), dtype=bool))
        if self.columns.shape[1]:
            predictors = regression_models.design(self.columns)
            regression_models.estimate(predictors, self.outcome, self.people, self.two_valued)

    def fit(self, marker: np.ndarray) -> dict[str, float]:
        """On the recordings that have the marker."""
        rows = ~np.isnan(marker)
        self._check_sizes(rows)
        if not np.ptp(marker[rows]):
            raise NoEstimate("the marker is constant")
        columns = np.column_stack([self.columns[rows], marker[rows]])
        shares = self._own_shares(columns, rows)
        if shares[-1] <= regression_models.REDUNDANT:
            raise NoEstimate("the marker is collinear with the covariates")
        predictors = regression_models.design(columns[:, shares > regression_models.REDUNDANT])
        people = np.unique(self.people[rows], return_inverse=True)[1]
        return self._estimate(predictors, rows, people) | {
            "deviation": marker[rows].std(ddof=1),
            "variance_inflation": 1 / shares[-1],
            "terms": predictors.shape[1],
        }

    def _own_shares(self, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return regression_models.own_shares(columns)

    def _estimate(
        self, predictors: np.ndarray, rows: np.ndarray, people: np.ndarray
    ) -> dict[str, float]:
        found = regression_models.estimate(predictors, self.outcome[rows], people, self.two_valued)
        return {
            "coefficient": found.coefficient,
            "standard_error": found.error,
            "sandwich_error": found.sandwich_error,
            "carriers": found.carriers,
        }


class _CoxModels(_Models):
    """The same for times to an event."""

    def __init__(self, follow_up: FollowUp, columns: np.ndarray, people: np.ndarray) -> None:
        super().__init__(follow_up.time, columns, people, two_valued=False)
        self.follow_up, self.name = follow_up, "Cox"

    def sizes(self, rows: np.ndarray) -> dict[str, int]:
        events = len(np.unique(self.people[rows & self.follow_up.event]))
        return super().sizes(rows) | {"events": events}

    def _check_sizes(self, rows: np.ndarray) -> None:
        super()._check_sizes(rows)
        if self.sizes(rows)["events"] < _FEWEST_CASES:
            raise NoEstimate(f"fewer than {_FEWEST_CASES} participants had the event")

    def check(self) -> None:
        self._check_sizes(np.ones(len(self.people), dtype=bool))

    def _own_shares(self, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        strata = pd.get_dummies(self.follow_up.stratum[rows]).to_numpy(float)
        return regression_models.own_shares(np.column_stack([strata, columns]))[strata.shape[1] :]

    def _estimate(
        self, predictors: np.ndarray, rows: np.ndarray, people: np.ndarray
    ) -> dict[str, float]:
        return cox_model.estimate(predictors[:, 1:], self.follow_up.of(rows), people)


def _fit_each(
    models: _Models, table: pd.DataFrame, taken: dict[str, str], notes: list[str]
) -> pd.DataFrame:
    rows, failed = [], defaultdict(list)
    for name, values in table.items():
        row: dict[str, float] = {**models.sizes(values.notna().to_numpy())}
        try:
            if name in taken:
                raise NoEstimate(taken[str(name)])
            row |= models.fit(values.to_numpy())
        except NoEstimate as error:
            failed[str(error)].append(name)
        rows.append(row)
    problems = [f"There is no estimate for {few(x, 4)}: {cause}." for cause, x in failed.items()]
    if sum(map(len, failed.values())) == len(rows):
        advice = "Choose other markers, or adjust for fewer covariates."
        raise refusal(*problems, advice, notes=notes)
    notes += [f"{WARNING}{problem}" for problem in problems]
    return pd.DataFrame(rows, table.columns)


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
            found[_ESTIMATES[model][0] + end] = np.exp(found[f"coefficient{end}"])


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
            "which tends to exaggerate hazard ratios. Adjust for fewer covariates."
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


def _curves(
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


def _in_words(result: xr.Dataset) -> str:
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
    level, corrected = 1 - result.confidence, result["p_corrected"].values
    yield Text(
        f"A {_in_words(result)}. Channel {result.attrs['channel']}; standard errors are robust and "
        f"clustered by participant, and p-values have {_correction(result)}."
    )
    yield Text(
        f"Markers associated with the outcome at a corrected p below {level:.2g}: "
        f"{np.count_nonzero(corrected < level)} of {np.isfinite(corrected).sum()}.",
        "lead",
    )
    shown, cut = view.leading(result, "p_value")
    estimate, title, _ = _ESTIMATES[result.model]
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
            *(number(one[p], ".2g") for p in tests),
            *(f"{one[size]:,}" for size in sizes),
        ]
        for name, one in by_marker(shown)
    ]
    header = ["Marker", "SD", f"{title} [{100 * result.confidence:g}% CI]", *tests.values()]
    header += [_SIZES[size] for size in sizes]
    yield Table(
        "Estimates per standard deviation (SD) of the marker", header, rows, footer=cut, folded=True
    )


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
            f"We fitted a {_in_words(result)}, on the recordings with complete data, with Efron's "
            "method for ties. Standard errors were clustered by participant (the larger of the "
            "sandwich and the model-based error). Each p-value was the larger of those from the "
            f"Wald and likelihood-ratio tests, with {_correction(result)}. Proportional hazards "
            "were checked by Grambsch and Therneau's score test."
        )
    return (
        f"We fitted a {_in_words(result)}, on the recordings with complete data. Standard errors "
        "were clustered by participant (the larger of the jackknife and the model-based error), "
        f"and p-values had {_correction(result)}."
    )


DESCRIPTION = Description("Regression", _show, _methods)
