"""`rqa_windows`, `cross_rqa` and `joint_rqa`: the measures of series, taken as they are."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from rqagpu.arrays import Array, on_device
from rqagpu.checks import true_or_false
from rqagpu.conditioning.window_flags import FLAT, MISSING
from rqagpu.engine.backends import choose_backend
from rqagpu.engine.batches import thread_count
from rqagpu.engine.measures import attributes, ceiling_warning, ties_warning, warn_if
from rqagpu.engine.plots import (
    PAIRED,
    TABLES,
    Plots,
    cross_plot,
    each_series,
    joint_plot,
    measure_plots,
    one_plot,
)
from rqagpu.engine.settings import Settings
from rqagpu.keywords import checked_keywords


@checked_keywords
def rqa_windows(
    windows: Any,
    *,
    dimension: int = 5,
    delay: int = 5,
    radius: float = 0.15,
    min_line: int = 20,
    radius_mode: str = "largest",
    norm: str = "euclidean",
    theiler: int = 1,
    min_vertical: int = 2,
    measures: Sequence[str] = (),
    min_white: int = 2,
    blank_band: bool = False,
    inner_white: bool = False,
    histograms: bool = False,
    lags: bool = False,
    backend: str = "auto",
    threads: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Measure the recurrence of one series, or of each window, with no resampling or filtering.

    Parameters
    ----------
    windows
        A NumPy or CuPy array of the shape (time,), (window, time) or (window, channel, time), with
        up to 33 million samples along time. The channels of a window make one state. With CuPy
        input the results stay on the GPU.
    dimension, delay
        Each moment of a window is described by a vector of `dimension` samples, `delay` samples
        apart.
    radius, radius_mode
        Two vectors recur if they are no farther apart than the radius. With "largest" it is a
        fraction of the window's largest distance, with "std" a number of its standard deviations,
        and with "absolute" a distance in the unit of the signal. With "rate" it is the share of
        the pairs that are to recur, from 0 to 1. With "neighbours" it is the number of nearest
        vectors that recur with each vector, or below 1 their share.
    min_line, min_vertical, min_white
        The shortest diagonal, vertical and white lines that count, in samples.
    norm
        How a distance is measured: "euclidean", "maximum" or "manhattan".
    theiler
        Pairs fewer than this many samples apart are left out. With 1, that is only each vector
        paired with itself. With 0 the whole plot counts, with both of its triangles.
    measures
        Further measures, by name or abbreviation. "all" stands for L, Lmax, DIV, ENTR, LAM, TT and
        Vmax. The others are W, Wmax, Wentr, Ventr, RATIO, TREND and transitivity.
    blank_band
        Whether vertical and white lines also take the pairs that `theiler` excludes as not
        recurrent.
    inner_white
        Whether to leave out the white lines that touch the border of the plot.
    histograms
        Whether to add `diagonal_lines`, `vertical_lines` and `white_lines`: how many lines have
        each `length`, whatever the minimum is.
    lags
        Whether to add `lag_recurrence`: the percent recurrence at each `lag`, in samples.
    backend
        "cuda" for a GPU, "cpu", "numpy", or "auto" for the fastest that this machine has. The one
        used is the result's `backend` attribute.
    threads
        How many threads to use; by default, one for each core.
    progress
        Whether to show a progress bar when the work takes more than a few seconds.

    Returns
    -------
    `recurrence` and `determinism` in percent, the counts `recurrent_pairs` and `line_pairs`, the
    `radius` used, `quality`, and the measures asked for. They lie along `window`, or are single
    numbers for one series. A window that is flat or not finite has NaN measures, counts of 0 and a
    flag in `quality`.

    Examples
    --------
    >>> import numpy as np
    >>> import rqagpu
    >>> windows = np.sin(np.arange(1000) / 9).reshape(2, 500)  # two synthetic windows
    >>> result = rqagpu.rqa_windows(windows, radius=0.05, radius_mode="rate")
    >>> print(result.recurrence.values.round())
    [5. 5.]
    """
    settings = Settings(
        dimension, delay, radius, min_line, radius_mode, norm, theiler, min_vertical, measures,
        min_white=min_white, blank_band=blank_band, inner_white=inner_white,
    )  # fmt: skip
    return _measure(one_plot(windows, settings), histograms, lags, backend, threads, progress)


@checked_keywords
def cross_rqa(
    x: Any,
    y: Any,
    *,
    dimension: int = 5,
    delay: int = 5,
    radius: float = 0.15,
    min_line: int = 20,
    radius_mode: str = "largest",
    norm: str = "euclidean",
    theiler: int = 0,
    min_vertical: int = 2,
    measures: Sequence[str] = (),
    min_white: int = 2,
    blank_band: bool = False,
    inner_white: bool = False,
    histograms: bool = False,
    lags: bool = False,
    backend: str = "auto",
    threads: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Measure how one series comes close to the states of another, in their cross recurrence plot.

    Parameters
    ----------
    x, y
        Two arrays in the same unit, each with a shape that `rqa_windows` takes. Only their lengths
        in time may differ. Vertical and white lines hold a vector of `x`, and run along `y`.
    radius, radius_mode
        As in `rqa_windows`. "largest" and "rate" go by the distances from `x` to `y`, "std" by the
        samples of both, and "neighbours" finds those of each vector of `x` in `y`.
    theiler
        Pairs fewer than this many samples apart in time are left out. By default none is.
    dimension, delay, min_line, norm, min_vertical, measures, min_white, blank_band, inner_white
        As in `rqa_windows`, but a cross plot has no transitivity.
    histograms, lags, backend, threads, progress
        As in `rqa_windows`. A peak at a positive lag means that `y` repeats `x` that much later.

    Returns
    -------
    As from `rqa_windows`, with the pairs of the whole plot counted.

    Examples
    --------
    >>> import numpy as np
    >>> import rqagpu
    >>> walk = np.random.default_rng(0).normal(size=1000).cumsum()  # synthetic
    >>> result = rqagpu.cross_rqa(walk[30:], walk[:800], radius=0.01, lags=True)
    >>> int(result.lag_recurrence.idxmax())
    30
    """
    settings = Settings(
        dimension, delay, radius, min_line, radius_mode, norm, theiler, min_vertical, measures,
        min_white=min_white, blank_band=blank_band, inner_white=inner_white,
    )  # fmt: skip
    return _measure(cross_plot(x, y, settings), histograms, lags, backend, threads, progress)


@checked_keywords
def joint_rqa(
    x: Any,
    y: Any,
    *,
    dimension: int | Sequence[int] = 5,
    delay: int | Sequence[int] = 5,
    radius: float | Sequence[float] = 0.15,
    min_line: int = 20,
    radius_mode: str = "largest",
    norm: str | Sequence[str] = "euclidean",
    theiler: int = 1,
    min_vertical: int = 2,
    measures: Sequence[str] = (),
    min_white: int = 2,
    blank_band: bool = False,
    inner_white: bool = False,
    histograms: bool = False,
    lags: bool = False,
    backend: str = "auto",
    threads: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Measure how two series recur at the same times, in their joint recurrence plot.

    Parameters
    ----------
    x, y
        Two arrays with the same sample times, each with a shape that `rqa_windows` takes. They may
        differ in unit and in their number of channels.
    dimension, delay, radius, norm
        As in `rqa_windows`. Each is one value for both series, or a pair with one for each. Where
        the embeddings give different numbers of vectors, the last ones of the longer are left out.
    min_line, radius_mode, theiler, min_vertical, measures, min_white, blank_band, inner_white
        As in `rqa_windows`. A target rate is that of each series alone, and so is a warning
        that ties have raised it.
    histograms, lags, backend, threads, progress
        As in `rqa_windows`.

    Returns
    -------
    As from `rqa_windows`. `radius` is that of `x`, and `radius_y` that of `y`.

    Examples
    --------
    >>> import numpy as np
    >>> import rqagpu
    >>> x, y = np.random.default_rng(0).normal(size=(2, 2000))  # synthetic, and independent
    >>> result = rqagpu.joint_rqa(x, y, radius=(0.2, 0.5), radius_mode="rate")
    >>> print(round(result.recurrence.item()))
    10
    """
    both = each_series(
        dimension, delay, radius, norm,
        min_line=min_line, radius_mode=radius_mode, theiler=theiler, min_vertical=min_vertical,
        measures=measures, min_white=min_white, blank_band=blank_band, inner_white=inner_white,
    )  # fmt: skip
    return _measure(joint_plot(x, y, *both), histograms, lags, backend, threads, progress)


def _measure(
    plots: Plots, histograms: bool, lags: bool, backend: str, threads: int | None, progress: bool
) -> xr.Dataset:
    engine, settings = choose_backend(backend), plots.settings
    results = measure_plots(
        plots,
        engine,
        histograms=true_or_false("histograms", histograms),
        lags=true_or_false("lags", lags),
        threads=thread_count(threads),
        progress=true_or_false("progress", progress),
    )
    if plots.y is None or plots.y_settings is None:
        warn_if(ties_warning(results["recurrence"], settings, *plots.lengths))
    elif "recurrence_x" in results:
        for name, own, series in (("x", settings, plots.x), ("y", plots.y_settings, plots.y)):
            alone = results.pop(f"recurrence_{name}")
            warn_if(ties_warning(alone, own, series.shape[-1], of=f" of {name} alone"))
    warn_if(ceiling_warning(results["determinism"], settings))
    if plots.single:
        warn_if(_unusable_warning(int(results["quality"][0])))
        results = {name: values[0, ...] for name, values in results.items()}
    if histograms or lags:
        dataset = _dataset(results, plots.single)
        rows, columns = settings.sides(*plots.lengths)
        axes = {"length": np.arange(1, columns + 1), "lag": np.arange(1 - rows, columns)}
        for name in axes.keys() & dataset.sizes.keys():
            dataset.coords[name] = name, axes[name], {"long_name": name, "units": "samples"}
    else:
        dataset = _like_the_last(results, plots.single)
    dataset.attrs = settings.attributes(engine.name)
    if plots.y_settings is not None:
        dataset.attrs |= {f"{name}_y": getattr(plots.y_settings, name) for name in PAIRED}
    return dataset


def _dataset(results: dict[str, Array], single: bool) -> xr.Dataset:
    variables = {}
    for name, values in results.items():
        dims = [] if single else ["window"]
        if name in TABLES:
            dims.append(TABLES[name])
        variables[name] = dims, values, attributes(name)
    return xr.Dataset(variables)


def _like_the_last(results: dict[str, Array], single: bool) -> xr.Dataset:
    """Making a Dataset takes far longer than counting a window, and copying one does not."""
    if on_device(results["quality"]):
        return _dataset(results, single)
    dataset = _pattern(tuple(results), results["quality"].shape).copy(data=results)
    flags = dataset.variables["quality"].attrs
    flags["flag_masks"] = flags["flag_masks"].copy()  # Results must not share it.
    return dataset


@lru_cache(maxsize=16)
def _pattern(names: tuple[str, ...], shape: tuple[int, ...]) -> xr.Dataset:
    return _dataset(dict.fromkeys(names, np.broadcast_to(0, shape)), single=not shape)


def _unusable_warning(quality: int) -> str | None:
    """Why one series has no measures. Among many windows, the flag alone says so."""
    if quality & MISSING:
        return (
            "A sample is missing or infinite, so every measure is NaN; split the series at its "
            "gaps, or fill them."
        )
    if quality & FLAT:
        return "A series is constant, so every measure is NaN; give a stretch that varies."
    return None
