"""The markers that come from the signal itself, as functions that take what `rqa` takes."""

import math
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr

from rqagpu.checks import one_of, real_number
from rqagpu.conditioning.artefact_detection import named_flags, on_windows
from rqagpu.conditioning.window_flags import ARTEFACTS
from rqagpu.engine.backends import choose_backend
from rqagpu.engine.inputs import channel_coordinates, channels, check_radius, labelled
from rqagpu.engine.series import PlotKeywords, SeriesSettings, SignalKeywords
from rqagpu.errors import InputError, warn
from rqagpu.keywords import checked_keywords
from rqagpu.markers import autocorrelation_zeros, phasic_recurrence
from rqagpu.variables import WINDOW_TIME, Labels, Variable
from rqagpu.wording import subject

_PHASIC = {
    "r": Variable("phasic_recurrence", ("phasic", "span"), phasic_recurrence.LONG_NAME, "percent"),
    "d": Variable(
        "phasic_determinism", ("phasic", "span"), phasic_recurrence.DETERMINISM_NAME, "percent"
    ),
}
_PHASIC_TIME = Variable("phasic_time", ("phasic",), "middle of the mean", "s")
_ZEROS = [
    Variable("first_zero", ("window",), "first zero of the autocorrelation", "ms"),
    Variable(
        "first_zero_histogram", ("first_zero_bin",), autocorrelation_zeros.HISTOGRAM_NAME, "percent"
    ),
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
    measure: str = "r",
    dim: str | None = None,
    backend: str = "auto",
    threads: int | None = None,
    **settings: Unpack[PlotKeywords],
) -> xr.DataArray:
    """Phasic %R, which follows brief events: short windows moved by one sample, then smoothed.

    Parameters
    ----------
    signal, sampling_rate, dim, backend, threads
        As in `rqagpu.rqa`. Give the whole recording, as the filter needs what lies around a
        stretch.
    start, stop
        The stretch, in seconds from the first sample. By default it is the whole signal.
    window
        The seconds in each window: 0.06 is the paper's 30 samples, and 0.1 holds 30 vectors.
    spans
        The seconds in each centred moving mean. The defaults are for spindles, K-complexes and
        arousals. A span of one sample, 0.002, gives the values unsmoothed.
    step
        The seconds between the values returned; by default one sample.
    measure
        "r" for %R, or "d" for %D. That needs a `min_line` which fits the window, such as 5.
    **settings
        Further parameters of `rqagpu.rqa`, such as `radius` or `band`.

    Returns
    -------
    Percent, along `phasic` and `span`. `phasic_time` is the middle of each mean, in seconds.

    Examples
    --------
    >>> import numpy as np
    >>> import rqagpu
    >>> eeg = np.random.default_rng(0).normal(0, 20, 30 * 125)  # 30 s of synthetic noise
    >>> stretch = rqagpu.markers.phasic(eeg, 125, start=10, stop=12)
    >>> dict(stretch.sizes)
    {'phasic': 1000, 'span': 3}
    """
    base = SeriesSettings(**settings)
    rate = base.analysis_rate
    options = phasic_recurrence.PhasicOptions(window, spans, 1 / rate if step is None else step)
    short, variable = options.settings(base), _PHASIC[one_of("measure", measure, _PHASIC)]
    if measure == "d":
        phasic_recurrence.check_lines(short)
    data, sampling_rate = _checked(signal, sampling_rate, dim, short)
    duration = data.shape[-1] / sampling_rate
    start = real_number("start", start, 0)
    stop = duration if stop is None else real_number("stop", stop, 0)
    first, end = (math.ceil(seconds * rate - 1e-6) for seconds in (start, min(stop, duration)))
    times = range(first, end, round(options.step * rate))
    if not times:
        raise InputError(
            f"There is nothing from {start:g} s to {stop:g} s; the signal lasts {duration:g} s, "
            f"and {subject('start')} must come before {subject('stop')}."
        )
    engine = choose_backend(backend)
    found = [
        phasic_recurrence.phasic_means(
            engine.upload(samples), sampling_rate, short, engine, times, options.spans,
            threads=threads, measure=variable.name.removeprefix("phasic_"),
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
            **Labels(options.spans, phasic_recurrence.SPAN_NAME, "s").along("span"),
        },
        name=variable.name,
        attrs=variable.attrs | short.attributes(engine.name),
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
    """The lag at which each window's autocorrelation first reaches zero, and the spread of those.

    The more the EEG changes from second to second, the wider is that spread (Frilot 2018).

    Parameters
    ----------
    signal, sampling_rate, dim, backend
        As in `rqagpu.rqa`.
    bin_width
        The width of the histogram's bins, in ms.
    exclude
        The artefacts to leave out of the histogram: some of "dead", "saturated" and "extreme", or
        "none". Their windows keep their `first_zero`.
    **settings
        `window`, `step`, `band`, `notch` and `analysis_rate`, as in `rqagpu.rqa`.

    Returns
    -------
    `first_zero` in ms along `window`, and `first_zero_histogram` in percent of the windows.

    Examples
    --------
    >>> import numpy as np
    >>> import rqagpu
    >>> alpha = np.sin(2 * np.pi * 10 * np.arange(20 * 125) / 125)  # a period of 100 ms
    >>> round(rqagpu.markers.autocorrelation(alpha, 125).first_zero.median().item())
    25
    """
    series = SeriesSettings(**settings)
    options = autocorrelation_zeros.AutocorrelationOptions(bin_width)
    bins = options.bins(series.window)
    data, sampling_rate = _checked(signal, sampling_rate, dim, series)
    engine = choose_backend(backend)
    zeros, shares = [], []
    for samples in channels(data):
        row = autocorrelation_zeros.signal_first_zeros(
            engine.upload(samples), sampling_rate, series, engine
        )
        zeros.append(row)
        flags = named_flags(samples, sampling_rate, exclude)
        if flags is not None:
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
            **Labels(bins, autocorrelation_zeros.LAG_NAME, "ms").along("first_zero_bin"),
        },
        {"window": series.window, "step": series.step, "backend": engine.name},
    )  # fmt: skip


def _checked(
    signal: Any, sampling_rate: float | None, dim: str | None, settings: SeriesSettings
) -> tuple[xr.DataArray, float]:
    """The signal with time last, and its rate."""
    data, sampling_rate = labelled(signal, sampling_rate, dim)
    check_radius(signal, settings)
    warning = settings.filter.check_rate(sampling_rate)
    if warning:
        warn(warning)
    settings.window_count(data.shape[-1], sampling_rate)
    return data, sampling_rate
