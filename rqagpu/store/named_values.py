"""What a recording has, by name: its covariates, its markers and its other values.

Values are those of the dataset's first channel.
"""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from fnmatch import fnmatchcase
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from rqagpu.errors import InputError
from rqagpu.readers.tables import column_name
from rqagpu.store.people import persons, recording_ids
from rqagpu.store.reader import recording_coordinates as covariates
from rqagpu.wording import command

MOST_SHOWN = 12
# Facts about the file, which a pattern such as * does not stand for.
ONLY_BY_NAME = (
    "duration", "sampling_rate", "auto_staged", "recorder_min", "recorder_max", "recorder_bits",
)  # fmt: skip
# Parts one label from the next while patterns are matched, since a label may hold a dot: 0.15.
_GAP = "\x1f"


class Marker(NamedTuple):
    """One number for each recording: a variable, at one label of each further dimension."""

    variable: str
    labels: tuple[str, ...]
    place: int
    units: str

    @property
    def name(self) -> str:
        return ".".join([self.variable, *self.labels])


def _further(dataset: xr.Dataset, name: str) -> list[str]:
    return [str(dim) for dim in dataset[name].dims if dim not in ("recording", "channel")]


def rows_of(dataset: xr.Dataset, name: str) -> np.ndarray:
    """A variable as (recording, the rest), with NaN for a count that is not known."""
    variable = dataset[name].isel(channel=0, missing_dims="ignore").transpose("recording", ...)
    values = variable.values.reshape(len(variable), int(np.prod(variable.shape[1:])))
    fill = variable.encoding.get("fill_value") or 0
    if values.dtype.kind == "i" and fill < 0:
        return np.where(values == fill, np.nan, values)
    return values


def catalogue(dataset: xr.Dataset) -> dict[str, list[Marker]]:
    """The markers of each numeric variable that runs along the recordings and not along time."""
    found = {}
    for name in [*map(str, dataset.data_vars), *covariates(dataset)]:
        variable, rest = dataset.variables[name], _further(dataset, name)
        if (
            "recording" in variable.dims
            and variable.dtype.kind in "fiub"
            and all(dim in dataset.coords and f"{dim}_time" not in dataset.coords for dim in rest)
            and not {"window", "epoch"} & set(rest)
        ):
            labels = product(*(map(str, dataset[dim].values) for dim in rest))
            units = variable.attrs.get("units", "1")
            found[name] = [Marker(name, own, place, units) for place, own in enumerate(labels)]
    return found


def matching(dataset: xr.Dataset, known: dict[str, list[Marker]], pattern: str) -> list[Marker]:
    """The markers whose name, or whose first labels, `pattern` gives."""
    wanted = re.sub(r"(?<=\*)\.|\.(?=\*)", _GAP, pattern.strip().lower()).replace(".", f"[.{_GAP}]")
    by_name = {*ONLY_BY_NAME, *covariates(dataset)}

    def fits(marker: Marker) -> bool:
        name = _GAP.join([marker.variable, *marker.labels]).lower()
        # The label 4.0 may be given as 4.
        spellings = {name, re.sub(rf"(?<=\d)\.0(?={_GAP}|$)", "", name)}
        return any(fnmatchcase(x, wanted + end) for x in spellings for end in ("", f"{_GAP}*"))

    return [
        marker
        for variable, markers in known.items()
        if variable not in by_name or variable.lower() == wanted
        for marker in filter(fits, markers)
    ]


def few(names: Sequence[str], most: int = 5 * MOST_SHOWN) -> str:
    first = ", ".join(names[:most])
    return f"{first} and {len(names) - most} more" if len(names) > most else first


def _series(dataset: xr.Dataset, name: str, values: np.ndarray) -> pd.Series:
    index = recording_ids(dataset)
    if values.dtype.kind in "fiub":
        # Converted through text, since a float32 24.9 would otherwise not equal 24.9.
        numbers = (values.astype(str) if values.dtype == np.float32 else values).astype(float)
        return pd.Series(np.where(np.isfinite(numbers), numbers, np.nan), index, name=name)
    words = [np.nan if pd.isna(value) else str(value).strip() or np.nan for value in values]
    return pd.Series(words, index, dtype=object, name=name)


def markers_named(dataset: xr.Dataset, name: str) -> list[Marker]:
    """The markers that a name or pattern gives, also as `export` spells them; there may be none."""
    known, wanted = catalogue(dataset), column_name(name)
    return matching(dataset, known, name) or [
        marker for own in known.values() for marker in own if column_name(marker.name) == wanted
    ]


def values_named(dataset: xr.Dataset, name: str) -> list[pd.Series]:
    """All that `name` stands for: a covariate or other single value, or else markers."""
    wanted = column_name(name)
    if wanted == "person":
        return [persons(dataset).astype(object).rename("person")]
    # A table that began as an export has a covariate night_mean_r, which is not night_mean.r.
    variable, dot, _ = name.strip().lower().partition(".")
    of_marker = "*" in name or (dot and variable in dataset.data_vars)
    for key in () if of_marker else [*covariates(dataset), *map(str, dataset.variables)]:
        single = "recording" in dataset.variables[key].dims and not _further(dataset, key)
        if single and column_name(key) == wanted:
            return [_series(dataset, key, rows_of(dataset, key)[:, 0])]
    markers = markers_named(dataset, name)
    if not markers:
        raise InputError(_unknown(dataset, catalogue(dataset), name))
    read = {key: rows_of(dataset, key) for key in {marker.variable for marker in markers}}
    return [_series(dataset, one.name, read[one.variable][:, one.place]) for one in markers]


def _unknown(dataset: xr.Dataset, known: dict[str, list[Marker]], name: str) -> str:
    own = known.get(name.strip().lower().partition(".")[0])
    if own:
        return f"There is no value {name!r}; choose from {few([marker.name for marker in own])}."
    names, wanted = covariates(dataset), column_name(name)
    if not names:
        there = f", nor any other; add a table of them with {command('run', covariates='FILE')}"
    elif len(names) > 5 * MOST_SHOWN:
        near = ", ".join(get_close_matches(wanted, names, MOST_SHOWN, 0))
        there = f"; the most similar of the {len(names)} names are {near}"
    else:
        there = f"; choose from {', '.join(names)}"
    stored = get_close_matches(wanted, [key for key in known if key not in names], 3, 0)
    hint = f" A stored value may be named too, such as {', '.join(stored)}." if stored else ""
    return f"There is no covariate {name!r}{there}.{hint}"


def value(dataset: xr.Dataset, name: str) -> pd.Series:
    """One value for each recording: floats or texts, NaN where it is missing."""
    first, *others = values_named(dataset, name)
    if others:
        raise InputError(
            f"{name!r} stands for {1 + len(others)} values of each recording; name one of "
            f"{few([str(one.name) for one in (first, *others)], MOST_SHOWN)}."
        )
    return first


def shown(level: object) -> str:
    """A value as a user would type it."""
    return f"{level:.12g}" if isinstance(level, float) else str(level)


def listed_levels(values: pd.Series) -> str:
    levels = sorted(values.dropna().unique())
    if values.dtype != object and len(levels) > MOST_SHOWN:
        return f"values from {levels[0]:g} to {levels[-1]:g}"
    return few(list(map(shown, levels)), MOST_SHOWN) or "no value"
