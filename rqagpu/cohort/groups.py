"""Recordings and groups of them, chosen by a value or a condition on one."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from rqagpu.analyses.units import has_unknown_unit, power_excluded
from rqagpu.cohort.categories import note_missing_codes
from rqagpu.cohort.mixtures import note_mixture
from rqagpu.cohort.results import CONDITION, WARNING, doubt_notes, refusal
from rqagpu.cohort.stores import finished
from rqagpu.cohort.values import levels_of
from rqagpu.errors import InputError
from rqagpu.phrases import count
from rqagpu.readers.tables import column_name
from rqagpu.scored.sleep_statistics import MUCH_UNSCORED, partly_scored, unscored_share
from rqagpu.store.conditions import Groups, condition, is_condition, name_in
from rqagpu.store.marks import marked_out
from rqagpu.store.named_values import MOST_SHOWN, listed_levels, markers_named, shown, value
from rqagpu.store.people import person_covariate, recording_ids
from rqagpu.store.reader import recording_coordinates as covariates
from rqagpu.wording import command, flag

_EVENT_COUNTS = ("event_count", "event_count_asleep", "event_rate")
_BY_THE_LIGHTS = ("time_in_bed", "sleep_efficiency", "sleep_latency")
_BY_THE_TIME_SCORED = ("total_sleep_time", "sleep_efficiency", "waso")


def eligible(
    dataset: xr.Dataset,
    where: str | Sequence[str] | None,
    notes: list[str],
    named: Sequence[str] = (),
) -> pd.Index:
    """The recordings that are done, are not marked out, and meet every condition.

    `named` is every other name, pattern and condition that the user gave, for warnings about them.
    """
    everyone = recording_ids(dataset)
    covariate = person_covariate(dataset)
    if covariate:
        notes.append(f"Participants are identified by the covariate {covariate}.")
    marked = marked_out(dataset) != ""
    leave_out(everyone, everyone[finished(dataset) | marked], "the run failed or is pending", notes)
    kept = everyone[finished(dataset)]
    conditions = [where] if isinstance(where, str) else list(where or ())
    names = [name_in(text) for text in (*named, *conditions)]
    _note_namesakes(dataset, names, notes)
    _note_unknown_units(dataset, names, kept, notes)
    for text in conditions:
        meets = condition(dataset, text).labels
        kept = leave_out(kept, meets.index, f"{name_in(text)} is missing", notes)
        reason = f"the condition {text.strip()} is not met"
        kept = leave_out(kept, meets.index[meets], reason, notes)
    for text in conditions:
        note_missing_codes(dataset, value(dataset, name_in(text))[kept], notes)
    notes += [f"{CONDITION}{' '.join(text.split())}." for text in conditions]
    notes += doubt_notes(dataset, everyone.isin(kept))
    _note_unscored_events(dataset, names, kept, notes)
    _note_unknown_lights(dataset, names, kept, notes)
    _note_unscored_time(dataset, names, kept, notes)
    note_mixture(dataset, kept, notes)
    return kept


def leave_out(before: pd.Index, allowed: pd.Index, reason: str, notes: list[str]) -> pd.Index:
    """Those of `before` that are `allowed`, with a note of how many are not."""
    kept = before[before.isin(allowed)]
    lost = len(before) - len(kept)
    if lost:
        notes.append(f"Excluded {count(lost, 'recording')}: {reason}.")
    return kept


def first_nights(owners: pd.Series, among: str, notes: list[str]) -> pd.Index:
    """One recording of each person. `among` says in words which recordings `owners` has."""
    later = owners.duplicated().to_numpy()
    if later.any():
        taken, passed_over = owners.index[owners == owners[later].iloc[0]][:2]
        notes.append(
            f"Of the recordings {among}, each participant's first in the store is used, such as "
            f"{taken} rather than {passed_over}."
        )
    return owners.index[~later]


def known_values(dataset: xr.Dataset, name: str, among: pd.Index, notes: list[str]) -> pd.Series:
    """A value of the recordings `among`, without those that lack it."""
    values = value(dataset, name)
    values = values[leave_out(among, values.dropna().index, f"{values.name} is missing", notes)]
    note_missing_codes(dataset, values, notes)
    return values


def sorted_levels(values: pd.Series) -> list:
    """The different values in their order, which for texts takes no account of case."""
    return sorted(values.dropna().unique(), key=str.casefold if values.dtype == object else None)


def split(dataset: xr.Dataset, by: str | None, among: pd.Index, notes: list[str]) -> Groups:
    """The two groups that `by` makes of the recordings `among`.

    The second is that of which a condition is true, or that with the later of two values.
    """
    if not isinstance(by, str) or not by.strip():
        known = ", ".join(covariates(dataset)[: 5 * MOST_SHOWN]) or "none"
        raise InputError(
            f"Define the groups with {flag('by')}: a covariate, or a condition such as 'score < "
            f"50'. The covariates are: {known}."
        )
    if among.empty:
        raise refusal("No recording remains from which to form groups.", notes=notes)
    groups = condition(dataset, by) if is_condition(by) else None
    values = known_values(dataset, name_in(by), among, notes)
    if groups is None:
        values = levels_of(values)
        levels = sorted_levels(values)
        if len(levels) == 1:
            only = f"{values.name} == {shown(levels[0])}"
            raise refusal(f"There is only one group, as every recording has {only}.", notes=notes)
        if len(levels) != 2:
            problem = (
                f"{values.name} must have two values to make two groups, and has "
                f"{listed_levels(values)}; give a condition, such as 'score < 50' or 'site == A'."
            )
            raise refusal(problem, *_stray_words(values), notes=notes)
        first, second = (f"{values.name} == {shown(level)}" for level in levels)
        return Groups(values == levels[1], (first, second))
    labels = groups.labels[values.index]
    if labels.nunique() < 2:
        raise InputError(
            f"{by!r} leaves a group empty, as {values.name} has {listed_levels(values)}."
        )
    for side, name in enumerate(groups.names):
        # A group made by != may hold values such as "unknown", which are no controls.
        own = levels_of(values)[labels == side]
        if name.startswith(f"{values.name} != ") and own.nunique() > 1:
            notes.append(f"The group {name} combines the values {listed_levels(own)}.")
    return Groups(labels, groups.names)


def _stray_words(values: pd.Series) -> list[str]:
    """Why a column of numbers is text, if it is."""
    words = values[pd.to_numeric(values, errors="coerce").isna()]
    if not 0 < len(words) < len(values) / 2:
        return []
    return [
        f"It is read as text and not as numbers because of {listed_levels(words)}; correct the "
        f"table, and give it to {command('run', covariates=...)} again."
    ]


def _note_namesakes(dataset: xr.Dataset, names: Sequence[str], notes: list[str]) -> None:
    """Warn where the user's table had a column, such as `duration`, that the store has too."""
    own = covariates(dataset)
    for name in map(column_name, names):
        if name != "person" and name not in own and f"{name}_covariate" in own:
            notes.append(
                f"{WARNING}{name} is rqagpu's own value. The column of that name in your table is "
                f"{name}_covariate."
            )


def _note_unscored_events(
    dataset: xr.Dataset, names: Sequence[str], among: pd.Index, notes: list[str]
) -> None:
    """One night cannot tell an event that did not occur from one that nobody scored; many can."""
    if "event_count" not in dataset.data_vars or "event" not in dataset.dims:
        return
    kinds = (
        marker.labels[0]
        for name in names
        if "event" in name.lower() or "*" in name
        for marker in markers_named(dataset, name)
        if marker.variable in _EVENT_COUNTS
    )
    for kind in dict.fromkeys(kinds):
        counts = value(dataset, f"event_count.{kind}")[among].dropna()
        if len(counts) and not counts.any():
            notes.append(
                f"{WARNING}No recording has any {kind}, so it was probably not scored. Do not "
                "report its count or rate of 0."
            )
        elif (counts == 0).any():
            none = int((counts == 0).sum())
            notes.append(
                f"{none:,} of {len(counts):,} recordings have no {kind}, and count as 0. If it was "
                f"not scored in them, add {flag('where', f'event_count.{kind} > 0')}."
            )


def _note_unknown_units(
    dataset: xr.Dataset, names: Sequence[str], among: pd.Index, notes: list[str]
) -> None:
    """Band power, and an absolute radius, mean something else where the unit is not µV."""

    def unknown_to(analysis: str) -> pd.Index:
        return among.intersection(recording_ids(dataset)[has_unknown_unit(dataset, analysis)[:, 0]])

    unknown = unknown_to("features")
    if len(unknown):
        used = {marker.variable for name in names for marker in markers_named(dataset, name)}
        if "band_power" in used:
            notes.append(WARNING + power_excluded(unknown.to_numpy()))
    unknown = unknown_to("recurrence")
    if len(unknown):
        notes.append(
            f"{WARNING}The radius is absolute, and the signal's unit is unknown in "
            f"{len(unknown):,} of the recordings, such as {unknown[0]}. Their recurrence markers "
            "may not be comparable with the others'."
        )


def _note_unknown_lights(
    dataset: xr.Dataset, names: Sequence[str], among: pd.Index, notes: list[str]
) -> None:
    """Without the lights, the time in bed is that of the scoring, which may begin at noon."""
    if "lights_known" not in dataset.data_vars:
        return
    used = [name for name in _BY_THE_LIGHTS if name in map(column_name, names)]
    if used:
        known = value(dataset, "lights_known")[among].dropna()
        unlit = int((known < 2).sum())
        if unlit:
            notes.append(
                f"In {unlit:,} of {len(known):,} scored recordings the time of lights off or "
                "lights on is missing, so the start or end of the scoring is used instead for "
                f"{', '.join(used)}."
            )


def _note_unscored_time(
    dataset: xr.Dataset, names: Sequence[str], among: pd.Index, notes: list[str]
) -> None:
    asked = set(map(column_name, names)).intersection(_BY_THE_TIME_SCORED)
    if asked and {"stage_minutes", "time_in_bed"} <= set(dataset.data_vars):
        shares = unscored_share(dataset).isel(channel=0, missing_dims="ignore").values
        nights = int((shares[recording_ids(dataset).isin(among)] > MUCH_UNSCORED).sum())
        if nights:
            notes.append(WARNING + partly_scored(nights))
