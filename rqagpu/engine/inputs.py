"""Windows and signals, read from any of the containers that users keep them in."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from rqagpu.arrays import Array, on_device
from rqagpu.checks import real_number
from rqagpu.engine.settings import Settings
from rqagpu.errors import InputError, warn

if TYPE_CHECKING:
    import xarray as xr

# An array with this many rows, and so few columns, is more likely a table than windows.
_FEWEST_TIMES, _MOST_COLUMNS = 100, 8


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
    if array.dtype == object and any(value is None for value in array.flat):
        raise InputError(
            f"{name} holds None; write a missing sample as NaN, as `np.array(values, float)` does."
        )
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold real numbers, not values of type {array.dtype}.")
    if isinstance(array, np.ma.MaskedArray):
        return np.ma.filled(array.astype(np.float64), np.nan)
    if on_device(array):
        return array
    return np.asarray(array, dtype=array.dtype.newbyteorder("="))


def window_array(name: str, values: Any) -> tuple[Array, bool]:
    """Windows as (window, time) or (window, channel, time), and whether one series was given."""
    array = real_array(name, values)
    if not 1 <= array.ndim <= 3 or (array.ndim == 3 and array.shape[1] == 0):
        raise InputError(
            f"{name} must have the shape (time,), (window, time) or (window, channel, time), not "
            f"{array.shape}."
        )
    if array.ndim > 1 and array.shape[-1] == 1 and array.size > 1:
        raise InputError(
            f"{name} has the shape {array.shape}, and time must come last; transpose it, or for "
            "one series pass `.ravel()` of it."
        )
    if _looks_transposed(array.shape):
        warn(
            f"{name} has the shape {array.shape}, which is read as windows of only "
            f"{array.shape[-1]} samples. Time must come last: for a table with a column for each "
            "channel, pass `table.T` to measure each channel, or `[table.T]` for one state."
        )
    return (array[None], True) if array.ndim == 1 else (array, False)


def _looks_transposed(shape: tuple[int, ...]) -> bool:
    """Whether time seems to come before the channels, as other packages have it."""
    if len(shape) == 1 or shape[-2] < _FEWEST_TIMES:
        return False
    if len(shape) == 2:
        return 0 < shape[-1] <= _MOST_COLUMNS
    return 0 < shape[-1] < shape[-2]


def labelled(
    signal: Any, sampling_rate: float | None, dim: str | None = None, *, microvolts: bool = False
) -> tuple["xr.DataArray", float]:
    """An array, a DataArray or MNE's Raw or Epochs as a DataArray with time last, and its rate.

    A Raw names its channels in the coordinate `channel`. It holds volts, and with `microvolts`
    gives the unit of a store. Nothing else is ever scaled, as nothing else says what it holds.
    """
    import xarray as xr

    if is_mne(signal):
        signal, sampling_rate = _from_raw(signal, sampling_rate, 1e6 if microvolts else 1)
    if sampling_rate is None:
        raise InputError("The sampling rate is missing; give sampling_rate, in Hz.")
    real_number("sampling_rate", sampling_rate, 0.001, 1e6)
    if not isinstance(signal, xr.DataArray):
        array = signal if hasattr(signal, "__dask_graph__") else real_array("signal", signal)
        leading = ["channel"] if array.ndim == 2 else [f"dim_{x}" for x in range(array.ndim - 1)]
        signal = xr.DataArray(array, dims=[*leading, "time"][: array.ndim])
    return signal.transpose(..., _time_dimension(signal, dim)), sampling_rate


def one_channel(
    signal: Any, sampling_rate: float | None, name: str = "signal"
) -> tuple[Array, float]:
    """The samples and the rate of a signal that must have one channel. A Raw gives microvolts."""
    data, sampling_rate = labelled(signal, sampling_rate, microvolts=True)
    count = int(np.prod(data.shape[:-1]))
    if count != 1:
        way = "raw.copy().pick(name)" if is_mne(signal) else "its index or label"
        raise InputError(
            f"{name} must be one channel, and has {count}, in the shape {data.shape}; choose one "
            f"with {way}."
        )
    return next(channels(data)), sampling_rate


def channels(data: "xr.DataArray") -> Iterator[Array]:
    """The samples of each channel of what `labelled` gave, read one channel at a time."""
    if 0 in data.shape[:-1]:
        raise InputError(f"There is no signal to analyse: the sizes are {dict(data.sizes)}.")
    return (real_array("signal", data[row].compute().data) for row in np.ndindex(data.shape[:-1]))


def channel_coordinates(data: "xr.DataArray") -> dict[Any, Any]:
    """The coordinates of what `labelled` gave, without those along time."""
    return {name: item for name, item in data.coords.items() if data.dims[-1] not in item.dims}


def check_radius(signal: Any, settings: Settings) -> None:
    """Warn of an absolute radius that was surely meant in microvolts, where a Raw holds volts."""
    if is_mne(signal) and settings.radius_mode == "absolute" and settings.radius >= 0.01:
        warn(
            f"A Raw holds volts, so a radius of {settings.radius:g} makes every pair of EEG "
            f"recurrent; for {settings.radius:g} µV, give {settings.radius * 1e-6:g}."
        )


def is_mne(signal: Any) -> bool:
    """Tell MNE's objects without importing MNE."""
    return hasattr(signal, "get_channel_types") and hasattr(signal, "annotations")


def _from_raw(raw: Any, sampling_rate: float | None, gain: float) -> tuple["xr.DataArray", float]:
    import xarray as xr

    kind = "Raw" if hasattr(raw, "n_times") else "Epochs object"
    rate = float(raw.info["sfreq"])
    if sampling_rate not in (None, rate):
        raise InputError(
            f"The {kind} is at {rate:g} Hz, not {sampling_rate} Hz; leave the rate out."
        )
    kinds = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    good = [name for name in raw.ch_names if name not in raw.info["bads"]]
    names = [name for name in good if kinds[name] == "eeg"]
    if not names:
        raise InputError(
            f"The {kind} has no good EEG channel among {', '.join(raw.ch_names)}; mark one with "
            "`set_channel_types`, or pass `raw.get_data(picks)` and the rate."
        )
    picks = [raw.ch_names.index(name) for name in names]
    if kind != "Raw":
        # Reading drops the rejected epochs, so their numbers are taken after it.
        values = raw.get_data(picks=picks, verbose="error") * gain
        labels = {"epoch": raw.selection, "channel": names}
        return xr.DataArray(values, dims=("epoch", "channel", "time"), coords=labels), rate
    values = raw.get_data(picks=picks, reject_by_annotation="NaN", verbose="error")
    values = values if gain == 1 else values * gain
    return xr.DataArray(values, dims=("channel", "time"), coords={"channel": names}), rate


def _time_dimension(data: "xr.DataArray", dim: str | None) -> Any:
    if not data.dims:
        raise InputError("The signal is a single number; give an array of samples.")
    if dim is None:
        return "time" if "time" in data.dims else data.dims[-1]
    if dim not in data.dims:
        raise InputError(f"The signal has no dimension {dim!r}; choose from {data.dims}.")
    return dim
