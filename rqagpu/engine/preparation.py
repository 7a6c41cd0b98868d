"""Turns what users pass into the float32 batches that back ends take, with the least loss."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rqagpu.arrays import Array, array_module, on_device
from rqagpu.engine.contract import Batch
from rqagpu.engine.settings import Settings
from rqagpu.errors import InputError


def real_array(name: str, values: Any) -> Array:
    """`values` as a NumPy or CuPy array of real numbers, with masked ones as NaN."""
    if hasattr(values, "n_times"):
        raise InputError(f"{name} must be an array, not an MNE Raw; cut it from `raw.get_data()`.")
    if on_device(getattr(values, "data", None)) and not on_device(values):
        values = values.data  # An xarray object that wraps a CuPy array.
    try:
        array = values if on_device(values) else np.asanyarray(values)
    except ValueError as error:
        raise InputError(f"{name} must be an array with rows of one length.") from error
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold real numbers, not values of type {array.dtype}.")
    if isinstance(array, np.ma.MaskedArray):
        return np.ma.filled(array.astype(np.float64), np.nan)
    if on_device(array):
        return array
    return np.asarray(array, dtype=array.dtype.newbyteorder("="))


def window_array(windows: Any, settings: Settings) -> Array:
    """Check an (n, samples) array of windows."""
    array = real_array("windows", windows)
    if array.ndim != 2:
        raise InputError(
            f"windows must have the shape (n, samples), not {array.shape}; pass one window as "
            "window[None], and a continuous signal to rqa()."
        )
    settings.check_length(array.shape[1])
    return array


def window_batch(windows: Array, settings: Settings) -> tuple[Batch, Array]:
    """A batch of these windows, and the float64 unit of each: the true value of a sample of 1."""
    xp = array_module(windows)
    size, length = windows.shape
    unit = xp.ones(size)
    if not _fits_float32(windows):
        windows, unit = _normalised(windows.astype(xp.float64))
    samples = xp.ascontiguousarray(windows, dtype=xp.float32).ravel()
    return with_radii(Batch(samples, length, length, size), settings, unit), unit


def with_radii(
    batch: Batch, settings: Settings, unit: Array | float, swept: Sequence[float] = ()
) -> Batch:
    """Give each window its radius, in the modes where that does not depend on the distances.

    Radii that are `swept` take the place of that of `settings`, as a second axis.
    """
    if settings.radius_mode not in ("absolute", "std"):
        return batch
    xp = array_module(batch.samples)
    radius = xp.asarray(np.array(swept)[:, None]) if swept else settings.radius
    with np.errstate(over="ignore", invalid="ignore"):
        if settings.radius_mode == "absolute":
            radii = xp.ones(batch.size) * radius / unit
        else:
            windows = xp.lib.stride_tricks.as_strided(
                batch.samples, (batch.size, batch.length), (4 * batch.step, 4)
            )
            radii = radius * windows.astype(xp.float64).std(axis=1)
        radii = xp.where(radii >= 2.0**-126, radii, 0).T
        return batch._replace(radii=xp.ascontiguousarray(radii, dtype=xp.float32))


def _fits_float32(windows: Array) -> bool:
    if windows.dtype.itemsize <= 2:
        return True
    if windows.dtype != np.float32:
        return False
    # At either end of its range float32 has no room for small samples, or for distances.
    smallest, largest = 2.0**-80, 2.0**100
    if not on_device(windows) and -largest <= windows.min() and windows.max() <= largest:
        windows = windows[np.abs(windows[:, 0]) < smallest]  # Going row by row is slow.
    peak = array_module(windows).maximum(windows.max(axis=1), -windows.min(axis=1))
    return not bool((((peak > 0) & (peak < smallest)) | ((peak > largest) & (peak < np.inf))).any())


def _normalised(windows: Array) -> tuple[Array, Array]:
    """Shift and scale by steps that are exact, so that float32 keeps the differences."""
    xp = array_module(windows)
    low, high = windows.min(axis=1), windows.max(axis=1)
    finite = xp.isfinite(low) & xp.isfinite(high)
    # Numbers within a factor of two of each other subtract without rounding.
    close = finite & (((low > 0) & (high / 2 <= low)) | ((high < 0) & (low / 2 >= high)))
    offset = xp.where(close, low, 0)
    peak = xp.where(finite, xp.maximum(xp.abs(low - offset), xp.abs(high - offset)), 1)
    unit = xp.ldexp(xp.ones(len(peak)), xp.frexp(peak)[1] - 1)
    windows -= xp.where(finite, offset, xp.nan)[:, None]
    windows /= unit[:, None]
    return windows, unit
