"""`rqa`: the measures of each window of a raw signal, which is resampled and filtered first."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from rqagpu.arrays import Array, array_module, beside, to_host
from rqagpu.conditioning.artefact_detection import artefact_flags
from rqagpu.conditioning.mains import measure_mains
from rqagpu.engine.backends import choose_backend
from rqagpu.engine.batches import thread_count
from rqagpu.engine.inputs import check_radius, labelled, real_array
from rqagpu.engine.measures import attributes, ceiling_warning, ties_warning, warn_if
from rqagpu.engine.series import SeriesSettings, measure_series, with_artefacts
from rqagpu.keywords import checked_keywords
from rqagpu.variables import WINDOW_TIME


@checked_keywords
def rqa(
    signal: Any,
    sampling_rate: float | None = None,
    *,
    window: float = 1.0,
    step: float | None = None,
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
    analysis_rate: float = 500.0,
    band: Sequence[float] = (0.5, 35.0),
    notch: float | None = None,
    artefacts: bool = True,
    dim: str | None = None,
    backend: str = "auto",
    threads: int | None = None,
) -> xr.Dataset:
    """Resample and filter a signal, cut it into windows, and measure the recurrence of each.

    Parameters
    ----------
    signal
        A NumPy, CuPy or Dask array with time last, an xarray DataArray, or an MNE Raw. Dask input
        gives a lazy result, and CuPy input a result on the GPU. Of a Raw, the EEG channels not
        marked bad are used, in volts, and stretches annotated as bad count as missing. MNE
        Epochs give a result along `epoch` too, with each epoch filtered on its own.
    sampling_rate
        The signal's rate in Hz. Leave it out for a Raw, which knows its own.
    window, step
        The seconds in each window, and from the start of one to that of the next. By default the
        windows follow each other without overlap.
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
    analysis_rate, band
        The signal is resampled to this rate, and filtered to keep this band, both in Hz. `delay`,
        `min_line` and the other lengths are samples at this rate.
    notch
        A mains frequency to remove, in Hz. There is a warning where hum is enough to move %D.
    artefacts
        Whether to flag dead leads, saturation and extreme amplitude in `quality`. Such windows keep
        their values, and `rqagpu.markers` leaves them out.
    dim
        The time dimension of a DataArray; by default "time" if there is one, else the last.
    backend
        "cuda" for a GPU, "cpu", "numpy", or "auto" for the fastest that this machine has. The one
        used is the result's `backend` attribute.
    threads
        How many threads to use; by default, one for each core.

    Returns
    -------
    `recurrence` (%R) and `determinism` (%D) in percent, `quality`, and the measures asked for,
    along `window` and the signal's other dimensions. `window_time` is each window's start, in
    seconds from the first sample. A window whose raw samples are flat or missing is NaN.

    Examples
    --------
    >>> import numpy as np
    >>> import rqagpu
    >>> wave = np.sin(2 * np.pi * 2 * np.arange(10 * 125) / 125)  # 10 s of 2 Hz, at 125 Hz
    >>> noise = np.random.default_rng(0).normal(size=len(wave))
    >>> result = rqagpu.rqa([wave, noise], 125)
    >>> dict(result.sizes)
    {'channel': 2, 'window': 10}
    >>> smooth, rough = result.determinism.mean("window").values
    >>> print(smooth > rough)
    True
    """
    settings = SeriesSettings(
        dimension, delay, radius, min_line, radius_mode, norm, theiler, min_vertical, measures,
        window, step, analysis_rate, band, notch, artefacts,
        min_white=min_white, blank_band=blank_band, inner_white=inner_white,
    )  # fmt: skip
    data, sampling_rate = labelled(signal, sampling_rate, dim)
    time = data.dims[-1]
    check_radius(signal, settings)
    warn_if(settings.filter.check_rate(sampling_rate))
    count = settings.window_count(data.sizes[time], sampling_rate)
    backend_name = choose_backend(backend).name
    threads = thread_count(threads)
    if data.chunks is not None:
        data = data.chunk({time: -1})  # The filter needs each signal whole.

    types = dict.fromkeys(settings.classic_measures, "float32") | {"quality": "uint8"}
    types |= dict.fromkeys(settings.other_measures, "float32")
    arrays = xr.apply_ufunc(
        partial(_measure_rows, sampling_rate, settings, backend_name, threads, types),
        data,
        input_core_dims=[[time]],
        output_core_dims=[["window"]] * len(types),
        exclude_dims={time},
        dask="parallelized",
        output_dtypes=list(types.values()),
        dask_gufunc_kwargs={"output_sizes": {"window": count}},
        keep_attrs=True,
    )
    result = xr.Dataset(dict(zip(types, arrays, strict=True)))
    for name in types:
        result[name].attrs = attributes(name)
    meanings = " ".join(settings.flags.values())
    result["quality"].attrs |= {"flag_masks": list(settings.flags), "flag_meanings": meanings}
    starts = np.arange(count) * (settings.step_samples / settings.analysis_rate)
    result.coords.update(WINDOW_TIME.holding(starts))
    result.attrs = settings.attributes(backend_name)
    return result.assign_attrs(sampling_rate=float(sampling_rate))


def _measure_rows(
    sampling_rate: float,
    settings: SeriesSettings,
    backend: str,
    threads: int,
    types: dict[str, str],
    signals: Array,
) -> tuple[Array, ...]:
    signals, engine = real_array("signal", signals), choose_backend(backend)
    shape = (*signals.shape[:-1], settings.window_count(signals.shape[-1], sampling_rate))
    results = {name: array_module(signals).empty(shape, dtype) for name, dtype in types.items()}
    for row in np.ndindex(signals.shape[:-1]):
        samples = engine.upload(signals[row])
        found = measure_series(samples, sampling_rate, settings, engine, threads=threads)
        flags = None
        if settings.artefacts:
            flags = artefact_flags(samples, sampling_rate, signals[row])
            found["quality"] = with_artefacts(to_host(found["quality"]), flags, settings)
        mains = measure_mains(signals[row], sampling_rate, settings.filter, flags)
        warn_if(mains.warning())
        warn_if(ties_warning(found["recurrence"], settings, settings.window_samples))
        warn_if(ceiling_warning(found["determinism"], settings))
        for name, result in results.items():
            result[row] = beside(found[name], result)
    return tuple(results.values())
