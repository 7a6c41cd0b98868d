"""The markers as functions on xarray objects: results of `rqa`, and selections from a store."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import xarray as xr

from rqagpu.checks import whole_number
from rqagpu.errors import InputError
from rqagpu.markers import whole_night
from rqagpu.markers.alignment import each_night, epoch_stages, night_lights, window_series
from rqagpu.markers.night import fragmentation_of, prepare
from rqagpu.markers.options import MarkerOptions
from rqagpu.markers.variables import VARIABLES, labels, variables
from rqagpu.stages import EPOCH_SECONDS, Lights
from rqagpu.variables import EPOCH_TIME, Variable

_DEPTH = Variable("depth", ("window",), "r relative to its mean in WASO", "percent")
_NOTES = Variable("notes", (), "why markers are NaN")


def summarise(data: xr.Dataset, stages: Any = None, **options: Any) -> xr.Dataset:
    """Every marker that `rqagpu run` stores by default.

    Parameters
    ----------
    data
        `recurrence` and `determinism` along `window`, from `rqagpu.rqa` or a store. Each position
        along any other dimension is a night of its own. Its `quality` tells the artefacts.
    stages
        One stage for each 30 s from the start of the recording: W, N1, N2, N3, REM or "?", or
        their codes 0, 1, 2, 3, 4 and -1. By default, the `stage` of `data`, if it has one.
    options
        Those of the `markers` analysis, such as `states=5`, `exclude="none"` or `period="sleep"`.
        With `period="lights"`, give `lights=(off, on)` too, in seconds from the recording's start.

    Returns
    -------
    The markers, NaN where they are undefined, and `notes`, which says why.
    """
    return _for_each_night(data, stages, options, whole_night.STEPS)


def epoch_means(data: xr.Dataset, **options: Any) -> xr.DataArray:
    """The mean r, d, f_r and f_d of each 30 s epoch. See `summarise` for the arguments."""
    return _for_each_night(data, None, options, [whole_night.epoch_results])["epoch_mean"]


def stage_means(data: xr.Dataset, stages: Any = None, **options: Any) -> xr.Dataset:
    """The means by scored stage and by wake period. See `summarise` for the arguments."""
    return _for_each_night(data, stages, options, [whole_night.stage_results])


def sleep_depth(data: xr.Dataset, stages: Any = None, **options: Any) -> xr.Dataset:
    """Wang's sleep depth: the means `sleep_depth`, and the series `depth` along `window`."""
    result = _for_each_night(
        data, stages, options, [whole_night.stage_results, whole_night.depth_results]
    )
    awake = result["wake_mean"].sel(wake_period="WASO", measure="r", drop=True)
    depth = 100 * data["recurrence"] / awake.where(awake > 0)
    depth.attrs = _DEPTH.attrs
    return result[["sleep_depth", "notes"]].assign(depth=depth)


def arousal_indices(data: xr.Dataset, stages: Any = None, **options: Any) -> xr.Dataset:
    """The generalised arousal indices of 2012 and 2013. See `summarise` for the arguments."""
    return _for_each_night(data, stages, options, [whole_night.arousal_results])


def find_states(data: xr.Dataset, stages: Any = None, **options: Any) -> xr.Dataset:
    """Each night's states, with their markers and tests. See `summarise` for the arguments."""
    return _for_each_night(data, stages, options, [whole_night.state_results])


def fragmentation(data: xr.Dataset) -> xr.Dataset:
    """`f_r` and `f_d` along `window`: the percent change in %R and %D from a second before.

    Like %R and %D themselves, these keep their values in windows that are flagged as artefacts.
    """
    series, timing, places = window_series(data)

    def change(values: np.ndarray) -> np.ndarray:
        return fragmentation_of(_scatter(values, places), timing)[..., places].astype(np.float32)

    found = {}
    for short, name in (("f_r", "recurrence"), ("f_d", "determinism")):
        found[short] = _along("window", change, series[name], np.float32)
        found[short].attrs = Variable(
            short, ("window",), f"fragmentation of {name}", "percent"
        ).attrs
    return xr.Dataset(found, attrs=timing._asdict())


def smooth(series: xr.DataArray, points: int = 119, *, dim: str | None = None) -> xr.DataArray:
    """A cubic Savitzky-Golay curve, for display: 119 points in Frilot 2018, 59 in Wang 2013.

    `dim` is `window` or `epoch`, whichever `series` has. Each unbroken stretch is smoothed alone,
    so gaps stay gaps; one shorter than `points` is fitted with as many as it has.
    """
    from scipy.signal import savgol_filter

    if whole_number("points", points, 5) % 2 == 0:
        raise InputError(f"points must be odd, so that the curve is not shifted, not {points}.")
    dim = dim or ("window" if "window" in series.dims else "epoch")
    if dim not in series.dims:
        raise InputError(f"There is no dimension {dim!r}; give one of {series.dims} as `dim`.")

    def curve(values: np.ndarray) -> np.ndarray:
        result = values.astype(np.float64)
        for row in np.ndindex(values.shape[:-1]):
            edges = np.flatnonzero(np.diff(np.isfinite(values[row]), prepend=False, append=False))
            for start, stop in edges.reshape(-1, 2):
                stretch = result[row][start:stop]
                longest_odd = len(stretch) - 1 + len(stretch) % 2
                if longest_odd >= 5:
                    stretch[:] = savgol_filter(stretch, min(int(points), longest_odd), 3)
        return result

    return _along(dim, curve, series, np.float64).assign_attrs(series.attrs)


def _along(dim: str, function: Any, series: xr.DataArray, dtype: type) -> xr.DataArray:
    """Apply `function` along `dim`, lazily if `series` is lazy."""
    return xr.apply_ufunc(
        function,
        series.chunk({dim: -1}) if series.chunks else series,
        input_core_dims=[[dim]],
        output_core_dims=[[dim]],
        dask="parallelized",
        output_dtypes=[dtype],
    ).transpose(*series.dims)


def _scatter(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """`values` at their `places` in the night, with NaN for the windows that were left out."""
    whole = np.full((*values.shape[:-1], places.max() + 1), np.nan)
    whole[..., places] = values
    return whole


def marker_coordinates(dims: Iterable[Any], states: int, epochs: int) -> dict[str, Any]:
    """The coordinates of those of the markers' dimensions that are among `dims`."""
    dims = set(dims)
    coordinates: dict[str, Any] = {
        name: (name, np.array(values, dtype=object), {"long_name": long_name})
        for name, (values, long_name) in labels(states).items()
        if name in dims
    }
    if "epoch" in dims:
        coordinates["epoch"] = np.arange(epochs)
        coordinates |= EPOCH_TIME.holding(np.arange(epochs) * float(EPOCH_SECONDS))
    return coordinates


def marker_attributes(name: str, states: int) -> dict[str, Any]:
    """The CF attributes of one of the markers."""
    return variables(states)[name].attrs


def _for_each_night(
    data: xr.Dataset, stages: Any, given: Mapping[str, Any], steps: Iterable[whole_night.Step]
) -> xr.Dataset:
    known = [*(field.name for field in fields(MarkerOptions)), "lights"]
    if unknown := set(given) - set(known):
        raise InputError(f"There is no option {min(unknown)!r}; choose from {', '.join(known)}.")
    options = MarkerOptions(**{name: given[name] for name in given.keys() - {"lights"}})
    series, timing, places = window_series(data)
    nights = series["recurrence"].isel(window=0, drop=True)
    scored = epoch_stages(data, stages, nights, places.max() * timing.step + timing.window)
    lights = night_lights(given.get("lights"), nights)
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
        recurrence, determinism, *flags = (_scatter(each.values, places) for each in one.values())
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
