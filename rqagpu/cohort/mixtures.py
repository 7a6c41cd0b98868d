"""Notes on automatic stages, and on groups that were staged or recorded unlike."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from rqagpu.cohort.results import WARNING
from rqagpu.phrases import count, listed
from rqagpu.store.mixtures import STAGING, Trait, differences, kinds_of_night
from rqagpu.store.people import recording_ids
from rqagpu.wording import flag

# Some recordings of a store, by their ids.
Nights = tuple[xr.Dataset, pd.Index]


def note_mixture(dataset: xr.Dataset, among: pd.Index, notes: list[str]) -> None:
    """Say how many of the recordings were staged automatically, and if their recorders differ."""
    stagers = automatic_stagers(dataset)
    stagers = stagers[stagers.index.isin(among)]
    if len(stagers):
        notes.append(
            f"The stages of {len(stagers):,} of {count(len(among), 'recording')} are automatic "
            f"({listed(sorted(set(stagers)))}); {flag('where', 'auto_staged == 0')} excludes them."
        )
    kinds = _kinds(dataset, among)
    del kinds[STAGING]
    notes += differences({"": kinds})


def mixture_warnings(dataset: xr.Dataset, among: pd.Index) -> list[str]:
    """How these recordings differ in who staged them, or in their recorders."""
    return differences({"": _kinds(dataset, among)})


def note_unlike_groups(groups: Mapping[str, Nights], notes: list[str], who: str = "groups") -> None:
    """Warn where the groups differ in automatic stages or in their recorders."""
    if len(groups) > 1:
        kinds = {name: _kinds(*nights) for name, nights in groups.items()}
        notes += [WARNING + text for text in differences(kinds, who)]


def note_unlike_outcomes(dataset: xr.Dataset, outcome: pd.Series, notes: list[str]) -> None:
    """The same for the recordings with a lower and a higher outcome."""
    values = outcome.astype(float)
    middle = values.median()
    higher = values > middle if (values > middle).any() else values >= middle
    halves = {"lower": (dataset, values.index[~higher]), "higher": (dataset, values.index[higher])}
    note_unlike_groups(halves, notes, "recordings with a lower and a higher outcome")


def automatic_stagers(dataset: xr.Dataset) -> pd.Series:
    """The program and version, for each recording that was staged automatically."""
    found = _column(dataset, "auto_stager")
    names = pd.Series("" if found is None else found, recording_ids(dataset), dtype=object)
    return names[names.notna() & (names != "")]


def _column(dataset: xr.Dataset, name: str) -> np.ndarray | None:
    if name not in dataset.data_vars:
        return None
    return dataset[name].isel(channel=0, missing_dims="ignore").values


def _kinds(dataset: xr.Dataset, among: pd.Index) -> dict[Trait, list[str]]:
    rows = np.flatnonzero(recording_ids(dataset).isin(among))

    def column(name: str) -> np.ndarray | None:
        values = _column(dataset, name)
        if values is None and name == "auto_stager":
            # No release before this variable could stage a night.
            return np.full(len(rows), "")
        return None if values is None else values[rows]

    return kinds_of_night(column)
