"""Checking that a figure was given what it can draw."""

from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr

from rqagpu.conditioning.quality import (
    ARTEFACT_FLAGS,
    ARTEFACTS,
    CLIPPED,
    QUALITY_FLAGS,
    UNUSABLE,
    exclusion_bits,
)
from rqagpu.errors import InputError
from rqagpu.stages import EPOCH_SECONDS, UNSCORED


def only(values: Any, dims: Collection[str]) -> xr.DataArray:
    """`values` in memory, with no dimension but `dims`. Nothing is pooled or picked unasked."""
    if not isinstance(values, xr.DataArray):
        raise InputError(
            f"Give one variable, as an xarray DataArray, not a {type(values).__name__}."
        )
    for dim, size in values.sizes.items():
        if dim not in dims and size != 1:
            raise InputError(
                f"{values.name or 'The variable'} has {size} along {dim}, and this figure shows "
                f"one; choose it with .sel({dim}=...) or .isel({dim}=0)."
            )
    return values.squeeze([dim for dim in values.dims if dim not in dims]).compute()


def along_time(values: Any, *others: str) -> tuple[xr.DataArray, np.ndarray]:
    """One night's `values` with time first, and the time of each in seconds."""
    coords = getattr(values, "coords", ())
    dims = [dim for dim in getattr(values, "dims", ()) if f"{dim}_time" in coords or dim == "epoch"]
    values = only(values, [*dims, *others] if len(dims) == 1 else getattr(values, "dims", ()))
    if len(dims) != 1 or not values.size:
        raise InputError(
            f"{values.name or 'The variable'} is not a series in time; give one along window or "
            "epoch, such as recurrence."
        )
    values = values.transpose(dims[0], ...)
    if f"{dims[0]}_time" in values.coords:
        return values, values[f"{dims[0]}_time"].values
    return values, values["epoch"].values * float(EPOCH_SECONDS)


def stages_at(stage: xr.DataArray | None, seconds: np.ndarray) -> np.ndarray:
    """The scored stage at each time."""
    if stage is None:
        return np.full(len(seconds), UNSCORED)
    stage, starts = along_time(stage)
    epoch = np.maximum(starts.searchsorted(seconds, "right") - 1, 0)
    inside = (seconds >= starts[epoch]) & (seconds < starts[epoch] + EPOCH_SECONDS)
    return np.where(inside, stage.fillna(UNSCORED).values[epoch], UNSCORED)


def _left_out_bits(recording: xr.Dataset) -> int:
    return exclusion_bits(recording.attrs.get("markers.exclude", ARTEFACTS))


def left_out_flags(store: xr.Dataset) -> list[str]:
    """The kinds of windows that have values, and that the store's markers leave out."""
    bits = _left_out_bits(store) & (~0 if store.attrs.get("recurrence.artefacts") else CLIPPED)
    return [name for bit, name in (QUALITY_FLAGS | ARTEFACT_FLAGS).items() if bits & bit]


def left_out(recording: xr.Dataset) -> np.ndarray:
    """Which windows of one night enter no marker on account of their `quality`."""
    if "quality" not in recording:
        return np.zeros(recording.sizes["window"], dtype=bool)
    quality = along_time(recording["quality"])[0].fillna(0).values.astype(np.uint8)
    return (quality & (UNUSABLE | _left_out_bits(recording))) != 0


def flags(values: xr.DataArray) -> dict[int, str]:
    """The name of each code of `stage` or `state`, but for the code that means none."""
    if "flag_meanings" not in values.attrs:
        raise InputError(f"{values.name} has no named codes; give a store's stage or state.")
    pairs = zip(values.attrs["flag_values"], values.attrs["flag_meanings"].split(), strict=True)
    return {int(code): name for code, name in pairs if code >= 0}


def require(result: Any, variable: str, source: str) -> None:
    """Refuse anything but a Dataset with `variable`, which `source` gives."""
    if not isinstance(result, xr.Dataset) or variable not in result:
        raise InputError(f"This figure needs a Dataset with {variable}; give {source}.")
