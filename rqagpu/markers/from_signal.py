"""The markers that come from the signal itself, as functions that take what `rqa` takes."""

import math
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr

from rqagpu.checks import real_number
from rqagpu.conditioning.artefacts import named_flags, on_windows
from rqagpu.conditioning.quality import ARTEFACTS
from rqagpu.engine.backends import choose_backend
from rqagpu.engine.given_signal import channel_coordinates, channels, labelled
from rqagpu.engine.keyword_types import PlotKeywords, SignalKeywords
from rqagpu.engine.pipeline import SeriesSettings
from rqagpu.engine.rqa_signals import describe_series
from rqagpu.errors import InputError, warn
from rqagpu.keywords import checked_keywords
from rqagpu.markers import stationarity, transients
from rqagpu.variables import WINDOW_TIME, Labels, Variable
from rqagpu.wording import subject

_PHASIC = Variable("phasic_recurrence", ("phasic", "span"), transients.LONG_NAME, "percent")
_PHASIC_TIME = Variable("phasic_time", ("phasic",), "middle of the mean", "s")
_ZEROS = [
    Variable("first_zero", ("window",), "first zero of the autocorrelation", "ms"),
    Variable("first_zero_histogram", ("first_zero_bin",), stationarity.HISTOGRAM_NAME, "percent"),
]


@checked_keywords
def phasic(
    signal: Any,
    sampling_rate: float | None = None,
    *,
    start: float = 0.0,
    stop: float | None = None,
    window: float = 0.06,
    spans: Sequence[float] = (0.2, 0.33, 2.0),
    step: float | None = None,
    dim: str | None = None,
    backend: str = "auto",
    threads: int | None = None,
    **settings: Unpack[PlotKeywords],
) -> xr.DataArray:
    """Phasic %R: short windows moved by one sample, under centred moving means.

    Parameters
    ----------
    signal, sampling_rate, dim, backend, threads
        As for `rqagpu.rqa`. Give the whole recording, as the filter needs what lies around a
        stretch.
    start, stop
        The stretch, in seconds from the first sample. By default all of it.
    window
        In seconds: 0.06 is the paper's 30 samples, and 0.1 holds 30 vectors.
    spans
        The seconds in each moving mean: for spindles, K-complexes and arousals. A span of one
        sample, 0.002, gives the values unsmoothed.
    step
        Seconds between the values returned; by default one sample.
    settings
        Further parameters of `rqagpu.rqa`, such as `radius` or `band`.

    Returns
    -------
    Percent, along `phasic` and `span`. `phasic_time` is the middle of each mean, in seconds.
    """
    base = SeriesSettings(**settings)
    rate = base.analysis_rate
    options = transients.PhasicOptions(window, spans, 1 / rate if step is None else step)
    short = options.settings(base)
    data, sampling_rate = _checked(signal, sampling_rate, dim, short)
    duration = data.shape[-1] / sampling_rate
    start = real_number("start", start, 0)
    stop = duration if stop is None else real_number("stop", stop, 0)
    first, end = (math.ceil(seconds * rate - 1e-6) for seconds in (start, min(stop, duration)))
    if not (times := range(first, end, round(options.step * rate))):
        raise InputError(
            f"There is nothing from {start:g} s to {stop:g} s; the signal lasts {duration:g} s, "
            f"and {subject('start')} must come before {subject('stop')}."
        )
    engine = choose_backend(backend)
    found = [
        transients.phasic_means(
            engine.upload(samples), sampling_rate, short, engine, times, options.spans,
            threads=threads,
        )
        for samples in channels(data)
    ]  # fmt: skip
    # One night at the full rate is large enough to be worth not copying.
    values = found[0] if len(found) == 1 else np.stack(found)
    seconds = np.arange(times.start, times.stop, times.step, dtype=np.float64)
    seconds /= rate
    return xr.DataArray(
        values.reshape(*data.shape[:-1], *found[0].shape),
        dims=(*data.dims[:-1], "phasic", "span"),
        coords={
            **channel_coordinates(data),
            **_PHASIC_TIME.holding(seconds),
            **Labels(options.spans, transients.SPAN_NAME, "s").along("span"),
        },
        name="phasic_recurrence",
        attrs=_PHASIC.attrs | describe_series(short, engine.name),
    )


@checked_keywords
def autocorrelation(
    signal: Any,
    sampling_rate: float | None = None,
    *,
    bin_width: float = 4.0,
    exclude: str | Sequence[str] | None = ARTEFACTS,
    dim: str | None = None,
    backend: str = "auto",
    **settings: Unpack[SignalKeywords],
) -> xr.Dataset:
    """The first zero of each window's autocorrelation, in ms, and the histogram of those.

    `bin_width` is in ms. The artefacts in `exclude` keep their zeros, and stay out of the
    histogram. `settings` are `window`, `step`, `band`, `notch` and `analysis_rate`; these and the
    other arguments are those of `rqagpu.rqa`.
    """
    series = SeriesSettings(**settings)
    options = stationarity.AutocorrelationOptions(bin_width)
    bins = options.bins(series.window)
    data, sampling_rate = _checked(signal, sampling_rate, dim, series)
    engine = choose_backend(backend)
    zeros, shares = [], []
    for samples in channels(data):
        row = stationarity.signal_first_zeros(engine.upload(samples), sampling_rate, series, engine)
        zeros.append(row)
        if (flags := named_flags(samples, sampling_rate, exclude)) is not None:
            row = row[on_windows(flags, series.window, series.step or series.window, len(row)) == 0]
        shares.append(options.histogram(row, series.window))
    starts = np.arange(len(zeros[0])) * (series.step_samples / series.analysis_rate)

    found: dict[str, Any] = {}
    for variable, rows in zip(_ZEROS, (zeros, shares), strict=True):
        found |= variable.holding(np.reshape(rows, (*data.shape[:-1], -1)), data.dims[:-1])
    return xr.Dataset(
        found,
        {
            **channel_coordinates(data),
            **WINDOW_TIME.holding(starts),
            **Labels(bins, stationarity.LAG_NAME, "ms").along("first_zero_bin"),
        },
        {"window": series.window, "step": series.step, "backend": engine.name},
    )  # fmt: skip


def _checked(
    signal: Any, sampling_rate: float | None, dim: str | None, settings: SeriesSettings
) -> tuple[xr.DataArray, float]:
    """The signal with time last, and its rate."""
    data, sampling_rate = labelled(signal, sampling_rate, dim)
    if warning := settings.filter.check_rate(sampling_rate):
        warn(warning)
    settings.window_count(data.shape[-1], sampling_rate)
    return data, sampling_rate
