"""What is modelled: a continuous or binary outcome, or the times to an event and their strata."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from rqagpu.cohort.categories import may_be_coded
from rqagpu.cohort.groups import known_values, split
from rqagpu.cohort.results import WARNING, refusal
from rqagpu.cohort.values import levels_of, value_table
from rqagpu.errors import InputError
from rqagpu.phrases import count
from rqagpu.store.conditions import condition, is_condition, name_in
from rqagpu.store.named_values import listed_levels, shown, value
from rqagpu.store.reader import recording_coordinates as covariates
from rqagpu.wording import flag

MOST_LEVELS = 100
# As SHHS's censdate, mi_date and cvd_dthdt, or fu_years, os_months and time_to_stroke.
_NAMED_LIKE_FOLLOW_UP = re.compile(
    r"cens|follow_?up|surv(?!ey)|futime|dthdt|_date$|^(time|days|months|years)$"
    r"|(time|days|months|years)_?(to_|until)(?!sleep|bed|rem)|(^|_)(tte|fu|os|pfs|dfs)(_|$)"
    r"|(death|event)_?(time|days|months|years)"
)


class Outcome(NamedTuple):
    """`values` has the recordings that take part. If they are 0 and 1, `groups` names those.

    If they are times, `event` says which of them ended with the event, and is named by that.
    """

    name: str
    values: pd.Series
    groups: tuple[str, str] | None = None
    event: pd.Series | None = None


def find_outcome(
    dataset: xr.Dataset,
    outcome: str,
    among: pd.Index,
    categorical: Sequence[str],
    continuous: Sequence[str],
    notes: list[str],
) -> Outcome:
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
        return Outcome(name, groups.labels.astype(float), groups.names)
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
    return Outcome(name, known_values(dataset, outcome, among, notes))


def find_times(
    dataset: xr.Dataset, outcome: str, event: str, among: pd.Index, notes: list[str]
) -> Outcome:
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
    _note_censored_without_time(happened.labels, among, times, notes)
    if levels_of(status).nunique() > 2 and status.name != times.name:
        notes.append(
            f"Values of {status.name} that count as the event: {listed_levels(status[had_event])}. "
            f"Values that count as censored: {listed_levels(status[~had_event])}."
        )
    return Outcome(str(times.name), times, event=had_event)


def _note_censored_without_time(
    had_event: pd.Series, among: pd.Index, times: pd.Series, notes: list[str]
) -> None:
    """A date such as SHHS's mi_date is given only for those who had the event."""
    censored = among[among.isin(had_event.index[~had_event])]
    lacking = int((~censored.isin(times.index)).sum())
    if 2 * lacking > len(censored):
        notes.append(
            f"{WARNING}{times.name} is missing in {lacking:,} of the {len(censored):,} recordings "
            "without the event, so they are excluded and the hazard ratios are biased. The outcome "
            "must hold the time to the last contact for those who were censored."
        )


def check_not_conditioned(
    dataset: xr.Dataset, outcomes: Sequence[str], adjust: Sequence[str], strata: Sequence[str]
) -> None:
    """Given the event, a Cox model would compare only those who had it, and still give a ratio."""
    own = value_table(dataset, outcomes)
    for keyword, names in (("adjust", adjust), ("strata", strata)):
        for name in value_table(dataset, names):
            if name in own:
                raise InputError(f"{name} is part of the outcome; remove it from {flag(keyword)}.")


def find_strata(
    dataset: xr.Dataset, names: Sequence[str], among: pd.Index, notes: list[str]
) -> pd.DataFrame:
    """A column for each covariate that makes strata, for the recordings that have them all."""
    table = value_table(dataset, names)
    for name in table:
        among = known_values(dataset, str(name), among, notes).index
    table = pd.DataFrame({name: levels_of(table[name])[among] for name in table}, among)
    number = len(np.unique(stratum_numbers(table)))
    if number > min(MOST_LEVELS, max(2, len(among) / 2)):
        raise InputError(
            f"{flag('strata', ','.join(names))} makes {number:,} strata of {len(among):,} "
            f"recordings, which is too many. A continuous covariate belongs in {flag('adjust')}."
        )
    return table


def stratum_numbers(strata: pd.DataFrame) -> np.ndarray:
    if strata.columns.empty:
        return np.zeros(len(strata), dtype=int)
    return strata.groupby(list(strata)).ngroup().to_numpy()
