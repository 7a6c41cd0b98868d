"""Finds where the windows and stages of an xarray object lie in the night."""

from typing import Any

import numpy as np
import xarray as xr

from rqagpu.arrays import to_host
from rqagpu.errors import InputError
from rqagpu.markers.night import Timing
from rqagpu.stages import UNSCORED, as_codes
from rqagpu.variables import EPOCH_AXIS


def window_series(data: xr.Dataset) -> tuple[xr.Dataset, Timing, np.ndarray]:
    """%R, %D and any `quality` with `window` last, their timing, and each window's number."""
    names = ["recurrence", "determinism"]
    if not isinstance(data, xr.Dataset) or not all(
        name in data and "window" in data[name].dims for name in names
    ):
        raise InputError(
            "The markers need a Dataset with `recurrence` and `determinism` along `window`; give "
            "the result of rqagpu.rqa, what rqagpu.store.open_store returns, or a selection from "
            "that."
        )
    if "quality" in data and set(data["quality"].dims) == set(data["recurrence"].dims):
        names.append("quality")
    series = data[names].transpose(..., "window")
    if not series["recurrence"].size:
        raise InputError(f"The selection is empty: its sizes are {dict(series.sizes)}.")
    # Not `series.chunks`, which raises if `quality` is chunked unlike the others.
    if all(one.chunks is None for one in series.variables.values()):
        series = series.copy(data={name: to_host(series[name].data) for name in names})
    # A store names each parameter after its analysis.
    given: list[Any] = [
        data.attrs.get(key, data.attrs.get(f"recurrence.{key}")) for key in Timing._fields
    ]
    if "window_time" not in series.coords or None in given:
        raise InputError(
            "The markers need to know when each window was; give a Dataset with the coordinate "
            "`window_time` and the attributes `window` and `step`, in seconds, as rqagpu.rqa does."
        )
    timing = Timing(*map(float, given))
    steps = series["window_time"].values / timing.step
    places = np.rint(steps).astype(np.intp)
    if np.abs(steps - places).max() > 1e-3 or (np.diff(places, prepend=-1) <= 0).any():
        raise InputError(
            f"`window_time` must rise from 0 or later in multiples of the step, {timing.step:g} s; "
            "select windows in their order, and do not average or shift them."
        )
    return series, timing, places


def scatter(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """`values` at their `places` in the night, with NaN for the windows that were left out."""
    whole = np.full((*values.shape[:-1], places.max() + 1), np.nan)
    whole[..., places] = values
    return whole


def epoch_stages(
    data: xr.Dataset, stages: Any, nights: xr.DataArray, duration: float
) -> np.ndarray:
    """Stage codes of shape (*nights.shape, epochs), for every epoch from the recording's start."""
    epochs = EPOCH_AXIS.size(duration)
    if stages is None:
        stages = data.get("stage")
    if stages is None:
        return np.full((*nights.shape, epochs), UNSCORED, dtype=np.int8)
    if not isinstance(stages, xr.DataArray) and np.ndim(stages) == 1:
        # A hypnogram may run a little past the signal, but not as far as one of 20 s epochs does.
        stages = as_codes(stages)
        if (stages[epochs + epochs // 10 + 2 :] != UNSCORED).any():
            raise InputError(
                f"There are {len(stages)} stages for {epochs} epochs; give one for each 30 s, and "
                f"if the data are only the start of the night, give the first {epochs}."
            )
        stages = xr.DataArray(stages[:epochs], dims="epoch")
    if not isinstance(stages, xr.DataArray) or set(stages.dims) - set(nights.dims) != {"epoch"}:
        raise InputError(
            "stages must be a list with one stage for each 30 s, or a DataArray along `epoch` "
            "whose other dimensions the data have too."
        )
    try:
        stages, _ = xr.align(stages, nights, join="exact")
    except ValueError as error:
        raise InputError("stages must be those of the same recordings, in order.") from error
    numbers = stages["epoch"].values
    if numbers.dtype.kind not in "iu" or (numbers < 0).any():
        raise InputError("The `epoch` coordinate of stages must count epochs from 0.")
    codes = np.full((*nights.shape, max(epochs, numbers.max(initial=0) + 1)), UNSCORED, np.int8)
    spread = stages.copy(data=as_codes(stages.values)).variable
    spread = spread.set_dims({**nights.sizes, "epoch": len(numbers)})
    codes[..., numbers] = spread.transpose(*nights.dims, "epoch").values
    return codes


def each_night(value: Any, nights: xr.DataArray) -> np.ndarray:
    """A number, or a DataArray along some dimensions of `nights`, in the shape of those."""
    aligned, _ = xr.align(xr.DataArray(value).astype(float), nights, join="exact")
    return aligned.variable.set_dims(dict(nights.sizes)).transpose(*nights.dims).values


def night_lights(lights: Any, nights: xr.DataArray) -> np.ndarray:
    """Lights off and on in seconds, of shape (*nights.shape, 2); NaN where unknown."""
    try:
        off, on = (each_night(at, nights) for at in ((None, None) if lights is None else lights))
    except (TypeError, ValueError) as error:
        raise InputError(
            "lights must be the times of lights off and on, in seconds from the recording's start: "
            "two numbers, or two DataArrays along the same recordings as the data."
        ) from error
    return np.stack([off, on], axis=-1)
