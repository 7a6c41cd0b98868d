"""The covariates that every model is adjusted for, as columns of numbers."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from rqagpu.cohort.categories import find_categories, note_missing_codes
from rqagpu.cohort.commands.regress import regression_models
from rqagpu.cohort.commands.regress.outcome import MOST_LEVELS, Outcome
from rqagpu.cohort.groups import leave_out
from rqagpu.cohort.results import WARNING
from rqagpu.cohort.values import levels_of, value_table
from rqagpu.errors import InputError
from rqagpu.store.named_values import few, listed_levels, shown
from rqagpu.wording import flag


class _Adjustment(NamedTuple):
    """`columns` has the recordings with every value; `categories` are as they were given."""

    names: list[str]
    columns: pd.DataFrame
    categories: dict[str, pd.Series]


def find_adjustment(
    dataset: xr.Dataset,
    outcome: Outcome,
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
        if number > min(MOST_LEVELS, max(2, len(kept) / 2)):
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


def without_lone_categories(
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


def note_categories_without_events(
    had_event: pd.Series, categories: dict[str, pd.Series], notes: list[str]
) -> None:
    """Such a category has a hazard of 0, so in effect its recordings leave a Cox model."""
    for name, values in categories.items():
        own = values[had_event.index]
        spared = own[~had_event.groupby(own).transform("any")]
        if len(spared):
            notes.append(
                f"{WARNING}There is no event where {name} is {listed_levels(spared)}, so "
                f"{len(spared):,} of the recordings do not contribute to the hazard ratios."
            )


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
