"""The markers and other values that a cohort command is asked for, as tables.

Values are those of the dataset's first channel; `stores.one_channel` makes that the chosen one.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from rqagpu.cohort.stores import NO_MARKERS
from rqagpu.errors import InputError
from rqagpu.store.named_values import (
    ONLY_BY_NAME,
    Marker,
    catalogue,
    few,
    matching,
    rows_of,
    values_named,
)
from rqagpu.store.people import recording_ids
from rqagpu.store.reader import recording_coordinates as covariates

DEFAULT_MARKERS = ("sleep_depth", "relative_arousal_index", "state_markers", "stage_markers")


def find_markers(dataset: xr.Dataset, patterns: Sequence[str]) -> list[Marker]:
    """The markers that the patterns name: a variable, one marker, or several by `*`."""
    known = catalogue(dataset)
    offered = [name for name in known if name not in (*ONLY_BY_NAME, *covariates(dataset))]
    chosen: dict[str, dict[Marker, None]] = {}
    for pattern in patterns:
        matches = matching(dataset, known, pattern)
        if not matches:
            if not offered or "markers" not in dataset.attrs.get("analyses", ["markers"]):
                raise InputError(NO_MARKERS)
            own = [marker.name for marker in known.get(pattern.lower().partition(".")[0], ())]
            raise InputError(f"There is no marker {pattern!r}; choose from {few(own or offered)}.")
        for marker in matches:
            chosen.setdefault(marker.variable, {})[marker] = None
    if not chosen:
        raise InputError(f"No marker was named; choose from {few(offered)}.")
    return [marker for markers in chosen.values() for marker in markers]


def marker_table(dataset: xr.Dataset, markers: Sequence[Marker]) -> pd.DataFrame:
    """A row for each recording, and a column for each marker."""
    read = {name: rows_of(dataset, name) for name in {marker.variable for marker in markers}}
    columns = {one.name: read[one.variable][:, one.place].astype(np.float64) for one in markers}
    table = pd.DataFrame(columns, index=recording_ids(dataset))
    return table.where(np.isfinite(table))


def value_table(dataset: xr.Dataset, names: Iterable[str]) -> pd.DataFrame:
    """A column for each covariate or marker that the names and patterns give."""
    columns = {one.name: one for name in names for one in values_named(dataset, name)}
    return pd.DataFrame(columns, index=recording_ids(dataset))


def levels_of(values: pd.Series) -> pd.Series:
    """`values` with one spelling for each: as in a condition, "F" and "f" are one value."""
    if values.dtype != object:
        return values
    folded = values.map(str.casefold, na_action="ignore")
    return values.groupby(folded).transform("first").astype(object)
