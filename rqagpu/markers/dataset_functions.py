"""The markers as functions on xarray objects: results of `rqa`, and selections from a store."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, fields
from typing import Any, TypedDict, Unpack

import numpy as np
import xarray as xr

from rqagpu.arrays import to_host
from rqagpu.checks import whole_number
from rqagpu.errors import InputError
from rqagpu.keywords import checked_keywords
from rqagpu.markers import all_markers
from rqagpu.markers.night import Timing, fragmentation_of, prepare
from rqagpu.markers.options import MarkerOptions
from rqagpu.markers.variables import VARIABLES, labels, variables
from rqagpu.stages import EPOCH_SECONDS, UNSCORED, Lights, as_codes
from rqagpu.variables import EPOCH_AXIS, EPOCH_TIME, Labels, Variable

_DEPTH = Variable("depth", ("window",), "r relative to its mean in WASO", "percent")
_NOTES = Variable("notes", (), "why markers are missing")


class MarkerKeywords(TypedDict, total=False):
    """Every field of `MarkerOptions`, and the lights."""

    states: int
    standardise: bool
    restarts: int
    seed: int
    min_valid: float
    recent: int
    baseline: int
    arousal_change: float
    arousal_ratio: float
    arousal_step: int
    exclude: str | Sequence[str] | None
    period: str
    persistent_sleep: float
    min_minutes: float
    lights: Sequence[float | xr.DataArray | None] | None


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
    return _for_each_night(data, stages, options, all_markers.STEPS)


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
    return _for_each_night(data, stages, options, [all_markers.epoch_results])["epoch_mean"]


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
    return _for_each_night(data, stages, options, [all_markers.stage_results])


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
        data, stages, options, [all_markers.stage_results, all_markers.depth_results]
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
    return _for_each_night(data, stages, options, [all_markers.arousal_results])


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
    return _for_each_night(data, stages, options, [all_markers.state_results])


@checked_keywords
def fragmentation(data: xr.Dataset) -> xr.Dataset:
    """The change in %R and in %D from one second to the next, in percent.

    Like %R and %D themselves, these keep their values in windows that are flagged as artefacts.

    Parameters
    ----------
    data
        A result of `rqagpu.rqa` or a selection from a store, with `recurrence` and `determinism`.

    Returns
    -------
    `f_r` and `f_d` along `window`. They are NaN in the first second, and after a zero or a NaN.

    Examples
    --------
    >>> import numpy as np
    >>> import rqagpu
    >>> eeg = np.random.default_rng(0).normal(0, 20, 10 * 125)  # 10 s of synthetic noise
    >>> changes = rqagpu.markers.fragmentation(rqagpu.rqa(eeg, 125))
    >>> changes.f_r.count().item()
    9
    """
    series, timing, places = _window_series(data)

    def change(values: np.ndarray) -> np.ndarray:
        return fragmentation_of(_scatter(values, places), timing)[..., places].astype(np.float32)

    found = {}
    for short, name in (("f_r", "recurrence"), ("f_d", "determinism")):
        found[short] = _along("window", change, series[name], np.float32)
        found[short].attrs = Variable(
            short, ("window",), f"fragmentation of {name}", "percent"
        ).attrs
    return xr.Dataset(found, attrs=timing._asdict())


@checked_keywords
def smooth(series: xr.DataArray, points: int = 119, *, dim: str | None = None) -> xr.DataArray:
    """A series smoothed for display, by a cubic Savitzky-Golay filter.

    Each unbroken stretch is smoothed alone, so gaps stay gaps.

    Parameters
    ----------
    series
        A variable along time, such as `recurrence` or `epoch_mean`.
    points
        How many values the curve is fitted to at a time, which must be odd. Frilot 2018 has 119,
        and Wang 2013 has 59. A shorter stretch is fitted with as many as it has.
    dim
        The dimension to smooth along; by default `window` or `epoch`, whichever `series` has.

    Returns
    -------
    The curve, with the shape and the unit of `series`.

    Examples
    --------
    >>> import numpy as np
    >>> import rqagpu
    >>> eeg = np.random.default_rng(0).normal(0, 20, 120 * 125)  # 2 min of synthetic noise
    >>> series = rqagpu.rqa(eeg, 125).recurrence
    >>> curve = rqagpu.markers.smooth(series, 59)
    >>> print(curve.std().item() < series.std().item())
    True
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
    data: xr.Dataset, stages: Any, given: Mapping[str, Any], steps: Iterable[all_markers.Step]
) -> xr.Dataset:
    series, timing, places = _window_series(data)
    options, given_lights = _chosen_options(data, stages, given)
    nights = series["recurrence"].isel(window=0, drop=True)
    scored = _epoch_stages(data, stages, nights, places.max() * timing.step + timing.window)
    lights = _night_lights(given_lights, nights)
    durations = np.full(nights.shape, np.nan)
    if "duration" in data and set(data["duration"].dims) <= set(nights.dims):
        durations = _each_night(data["duration"], nights)
    flagged = data.attrs.get("artefacts", data.attrs.get("recurrence.artefacts"))
    unflagged = flagged and "quality" not in series and options.exclude != "none"
    notes = np.empty(nights.shape, dtype=object)
    results: dict[str, np.ndarray] = {}
    # One night at a time, so that a whole store need not fit in memory.
    for index in np.ndindex(nights.shape):
        said = ["No artefact is excluded, as the selection lacks `quality`."] if unflagged else []
        one = series.isel(dict(zip(nights.dims, index, strict=True))).compute()
        recurrence, determinism, *flags = (_scatter(each.values, places) for each in one.values())
        night = prepare(
            recurrence, determinism, scored[index], timing, options, said.append,
            quality=np.nan_to_num(flags[0]).astype(np.uint8) if flags else None,
            lights=Lights(*lights[index]), duration=float(durations[index]),
        )  # fmt: skip
        for name, values in all_markers.night_markers(night, steps).items():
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


def _window_series(data: xr.Dataset) -> tuple[xr.Dataset, Timing, np.ndarray]:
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


def _scatter(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """`values` at their `places` in the night, with NaN for the windows that were left out."""
    whole = np.full((*values.shape[:-1], places.max() + 1), np.nan)
    whole[..., places] = values
    return whole


def _epoch_stages(
    data: xr.Dataset, stages: Any, nights: xr.DataArray, duration: float
) -> np.ndarray:
    """Stage codes of shape (*nights.shape, epochs), for every epoch from the recording's start."""
    epochs = EPOCH_AXIS.size(duration)
    if stages is None:
        stages = data.get("stage")
    if stages is None:
        return np.full((*nights.shape, epochs), UNSCORED, dtype=np.int8)
    if not isinstance(stages, xr.DataArray) and np.ndim(stages) == 1:
        # A hypnogram may run a tenth past the signal. A longer one probably has 20 s epochs.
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


def _each_night(value: Any, nights: xr.DataArray) -> np.ndarray:
    """A number, or a DataArray along some dimensions of `nights`, in the shape of those."""
    aligned, _ = xr.align(xr.DataArray(value).astype(float), nights, join="exact")
    return aligned.variable.set_dims(dict(nights.sizes)).transpose(*nights.dims).values


def _night_lights(lights: Any, nights: xr.DataArray) -> np.ndarray:
    """Lights off and on in seconds, of shape (*nights.shape, 2); NaN where unknown."""
    try:
        off, on = (_each_night(at, nights) for at in ((None, None) if lights is None else lights))
    except (TypeError, ValueError) as error:
        raise InputError(
            "lights must be the times of lights off and on, in seconds from the recording's start: "
            "two numbers, or two DataArrays along the same recordings as the data."
        ) from error
    return np.stack([off, on], axis=-1)


def _chosen_options(
    data: xr.Dataset, stages: Any, given: Mapping[str, Any]
) -> tuple[MarkerOptions, Any]:
    """The options, from the keywords or else the store; and the times of the lights, or None."""
    stored, keywords = _stored(data.attrs), dict(given)
    lights = keywords.pop("lights", None)
    options = MarkerOptions(**(stored | keywords))
    if lights is not None and options.period != "lights":
        raise InputError(
            f"The period is {options.period!r}, in which the lights play no part; give "
            "period='lights' too, or leave lights out."
        )
    if options.period != stored.get("period"):
        return options, lights
    if options.period == "lights" and lights is None:
        # A store keeps the period between the lights, and not their times. An empty one is NaN.
        bounds = ("period_start", "period_end")
        if not all(name in data for name in bounds):
            raise _lacking("lights", "keep `period_start` and `period_end`, or give lights")
        lights = [data[name].fillna(0) for name in bounds]
    if options.period == "sleep" and stages is None and "stage" not in data:
        raise _lacking("sleep", "keep `stage`, or give stages")
    return options, lights


def _stored(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """The options that a store's markers have. One that is newer than it has its released value."""
    if not any(str(key).startswith("markers.") for key in attrs):
        return {}
    return {
        field.name: attrs.get(f"markers.{field.name}", field.metadata["released"])
        for field in fields(MarkerOptions)
    }


def _lacking(period: str, remedy: str) -> InputError:
    return InputError(
        f"The store's markers are for the period {period!r}, and this selection does not tell when "
        f"that was; {remedy}, or give period='recording'."
    )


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
