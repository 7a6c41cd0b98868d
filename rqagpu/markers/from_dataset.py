"""The markers as functions on xarray objects: results of `rqa`, and selections from a store."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any, Unpack

import numpy as np
import xarray as xr

from rqagpu.keywords import checked_keywords
from rqagpu.markers import whole_night
from rqagpu.markers.alignment import each_night, epoch_stages, night_lights, scatter, window_series
from rqagpu.markers.keyword_options import MarkerKeywords, chosen_options
from rqagpu.markers.night import prepare
from rqagpu.markers.variables import VARIABLES, labels, variables
from rqagpu.stages import EPOCH_SECONDS, Lights
from rqagpu.variables import EPOCH_TIME, Labels, Variable

_DEPTH = Variable("depth", ("window",), "r relative to its mean in WASO", "percent")
_NOTES = Variable("notes", (), "why markers are NaN")


@checked_keywords
def summarise(
    data: xr.Dataset, stages: Any = None, **options: Unpack[MarkerKeywords]
) -> xr.Dataset:
    """Every marker that `rqagpu run` stores by default.

    Parameters
    ----------
    data
        The result of `rqagpu.rqa`, or a selection from a store, with `recurrence` and `determinism`
        along `window`. Each position along any other dimension is a night of its own. Keep
        `quality` in a selection, as it tells the artefacts.
    stages
        One stage for each 30 s from the start of the recording: W, N1, N2, N3, REM or "?", or
        their codes 0, 1, 2, 3, 4 and -1. By default, the `stage` of `data`, if it has one.
    **options
        Those of the `markers` analysis, such as `states=5`, `exclude="none"` or `period="sleep"`.
        For a selection from a store, those that you leave out are as the store has them. With
        `period="lights"`, give `lights=(off, on)` too, in seconds from the recording's start,
        unless the store was run with that period.

    Returns
    -------
    The markers, NaN where they are undefined, and `notes`, which says why.

    Examples
    --------
    >>> import numpy as np
    >>> import rqagpu
    >>> eeg = np.random.default_rng(0).normal(0, 20, 120 * 125)  # 2 min of synthetic noise
    >>> found = rqagpu.markers.summarise(rqagpu.rqa(eeg, 125), ["W", "N2", "N2", "REM"])
    >>> found.valid_minutes.sel(night_part="N2").item()
    1.0
    """
    return _for_each_night(data, stages, options, whole_night.STEPS)


@checked_keywords
def epoch_means(
    data: xr.Dataset, stages: Any = None, **options: Unpack[MarkerKeywords]
) -> xr.DataArray:
    """The mean %R and %D of each 30 s epoch, and the mean fragmentation of each.

    Parameters
    ----------
    data, stages, **options
        As in `summarise`.

    Returns
    -------
    Percent, along `epoch` and `measure`, whose labels are r, d, f_r and f_d.

    Examples
    --------
    >>> import numpy as np
    >>> import rqagpu
    >>> eeg = np.random.default_rng(0).normal(0, 20, 60 * 125)  # a minute of synthetic noise
    >>> rqagpu.markers.epoch_means(rqagpu.rqa(eeg, 125)).shape
    (2, 4)
    """
    return _for_each_night(data, stages, options, [whole_night.epoch_results])["epoch_mean"]


@checked_keywords
def stage_means(
    data: xr.Dataset, stages: Any = None, **options: Unpack[MarkerKeywords]
) -> xr.Dataset:
    """The mean %R, %D and fragmentation in each scored stage, and in each period of wake.

    Parameters
    ----------
    data, stages, **options
        As in `summarise`.

    Returns
    -------
    `stage_mean`, `wake_mean`, `night_mean` and `stage_markers` in percent, the `valid_minutes` that
    they rest on, and `notes`, among others.

    Examples
    --------
    >>> import rqagpu
    >>> store = rqagpu.store.open_store("example.zarr")
    >>> night = store.isel(recording=0).sel(channel="C4-A1")
    >>> means = rqagpu.markers.stage_means(night).stage_mean.sel(measure="r")
    >>> print(means.sel(scored_stage="N3").item() > means.sel(scored_stage="W").item())
    True
    """
    return _for_each_night(data, stages, options, [whole_night.stage_results])


@checked_keywords
def sleep_depth(
    data: xr.Dataset, stages: Any = None, **options: Unpack[MarkerKeywords]
) -> xr.Dataset:
    """The sleep depth of Wang 2013: %R in percent of its mean in wake after sleep onset (WASO).

    Parameters
    ----------
    data, stages, **options
        As in `summarise`.

    Returns
    -------
    `sleep_depth`, the means for all sleep, NREM and REM; `depth`, the value of each window; and
    `notes`. A night with no WASO has NaN.

    Examples
    --------
    >>> import rqagpu
    >>> store = rqagpu.store.open_store("example.zarr")
    >>> night = store.isel(recording=0).sel(channel="C4-A1")
    >>> found = rqagpu.markers.sleep_depth(night)
    >>> found.sleep_depth.dims, found.depth.dims
    (('sleep_part',), ('window',))
    """
    result = _for_each_night(
        data, stages, options, [whole_night.stage_results, whole_night.depth_results]
    )
    awake = result["wake_mean"].sel(wake_period="WASO", measure="r", drop=True)
    depth = 100 * data["recurrence"] / awake.where(awake > 0)
    depth.attrs = _DEPTH.attrs
    return result[["sleep_depth", "notes"]].assign(depth=depth)


@checked_keywords
def arousal_indices(
    data: xr.Dataset, stages: Any = None, **options: Unpack[MarkerKeywords]
) -> xr.Dataset:
    """The abrupt changes of %R in an hour: the arousal indices of Carrubba 2012 and Wang 2013.

    Parameters
    ----------
    data, stages, **options
        As in `summarise`.

    Returns
    -------
    `arousal_index_2012` and `arousal_index_2013` for each `night_part`, `relative_arousal_index` in
    percent of that in wake after sleep onset, and `notes`.

    Examples
    --------
    >>> import rqagpu
    >>> store = rqagpu.store.open_store("example.zarr")
    >>> night = store.isel(recording=0).sel(channel="C4-A1")
    >>> found = rqagpu.markers.arousal_indices(night, arousal_ratio=1.5)
    >>> found.arousal_index_2013.sel(night_part="sleep").units
    '1/h'
    """
    return _for_each_night(data, stages, options, [whole_night.arousal_results])


@checked_keywords
def find_states(
    data: xr.Dataset, stages: Any = None, **options: Unpack[MarkerKeywords]
) -> xr.Dataset:
    """Group the epochs of each night into the states of Frilot 2018, which need no hypnogram.

    Parameters
    ----------
    data, stages, **options
        As in `summarise`.

    Returns
    -------
    The `state` of each epoch, counted from 1 by rising %R; each state's `state_markers`,
    `state_share` and overlap with the scored stages; the tests between states; and `notes`.

    Examples
    --------
    >>> import rqagpu
    >>> store = rqagpu.store.open_store("example.zarr")
    >>> night = store.isel(recording=0).sel(channel="C4-A1")
    >>> rqagpu.markers.find_states(night, states=3).state_name.values.tolist()
    ['S1', 'S2', 'S3']
    """
    return _for_each_night(data, stages, options, [whole_night.state_results])


def marker_coordinates(dims: Iterable[Any], states: int, epochs: int) -> dict[str, Any]:
    """The coordinates of those of the markers' dimensions that are among `dims`."""
    dims = set(dims)
    coordinates: dict[str, Any] = {
        name: Labels(*declared).along(name)[name]
        for name, declared in labels(states).items()
        if name in dims
    }
    if "epoch" in dims:
        coordinates |= Labels(np.arange(epochs), "number of the epoch").along("epoch")
        coordinates |= EPOCH_TIME.holding(np.arange(epochs) * float(EPOCH_SECONDS))
    return coordinates


def marker_attributes(name: str, states: int) -> dict[str, Any]:
    """The CF attributes of one of the markers."""
    return variables(states)[name].attrs


def _for_each_night(
    data: xr.Dataset, stages: Any, given: Mapping[str, Any], steps: Iterable[whole_night.Step]
) -> xr.Dataset:
    series, timing, places = window_series(data)
    options, given_lights = chosen_options(data, stages, given)
    nights = series["recurrence"].isel(window=0, drop=True)
    scored = epoch_stages(data, stages, nights, places.max() * timing.step + timing.window)
    lights = night_lights(given_lights, nights)
    durations = np.full(nights.shape, np.nan)
    if "duration" in data and set(data["duration"].dims) <= set(nights.dims):
        durations = each_night(data["duration"], nights)
    flagged = data.attrs.get("artefacts", data.attrs.get("recurrence.artefacts"))
    unflagged = flagged and "quality" not in series and options.exclude != "none"
    notes = np.empty(nights.shape, dtype=object)
    results: dict[str, np.ndarray] = {}
    # One night at a time, so that a whole store need not fit in memory.
    for index in np.ndindex(nights.shape):
        said = ["No artefact is left out, as the selection lacks `quality`."] if unflagged else []
        one = series.isel(dict(zip(nights.dims, index, strict=True))).compute()
        recurrence, determinism, *flags = (scatter(each.values, places) for each in one.values())
        night = prepare(
            recurrence, determinism, scored[index], timing, options, said.append,
            quality=np.nan_to_num(flags[0]).astype(np.uint8) if flags else None,
            lights=Lights(*lights[index]), duration=float(durations[index]),
        )  # fmt: skip
        for name, values in whole_night.night_markers(night, steps).items():
            if name not in results:
                results[name] = np.empty(nights.shape + values.shape, dtype=values.dtype)
            results[name][index] = values
        notes[index] = " ".join(said)
    found = {
        name: (nights.dims + VARIABLES[name].dims, values, marker_attributes(name, options.states))
        for name, values in results.items()
    }
    found |= _NOTES.holding(notes, nights.dims)
    result = xr.Dataset(found, nights.coords, timing._asdict() | asdict(options))
    # netCDF holds no booleans.
    result.attrs["standardise"] = int(options.standardise)
    return result.assign_coords(marker_coordinates(result.dims, options.states, scored.shape[-1]))
