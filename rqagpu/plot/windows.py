"""Seconds of EEG: a window's recurrence plot, and phasic %R."""

from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from rqagpu.arrays import to_host
from rqagpu.checks import real_number
from rqagpu.engine.inputs import one_channel
from rqagpu.errors import InputError
from rqagpu.keywords import checked_keywords
from rqagpu.plot import style
from rqagpu.plot.inputs import along_time, only


@checked_keywords
def recurrence_plot(
    plot: xr.DataArray, sampling_rate: float | None = None, *, ax: Axes | None = None
) -> Axes:
    """A window's recurrence plot, with a dot for each pair of times at which the signal is alike.

    Parameters
    ----------
    plot
        One window of what `rqagpu.recurrence_plots` returns. Of a cross plot, the first series goes
        across and the second goes up.
    sampling_rate
        The rate of the window in Hz. With it the axes are in seconds, and without it in samples.
    ax
        The axes to draw on. By default there is a new figure.

    Examples
    --------
    >>> import rqagpu
    >>> import numpy as np
    >>> windows = np.sin(np.arange(500) / 8).reshape(1, 500)
    >>> ax = rqagpu.plot.recurrence_plot(rqagpu.recurrence_plots(windows)[0], 500)
    """
    plot = only(plot, ["i", "j"])
    if plot.ndim != 2 or plot.dtype != bool:
        raise InputError("Give one window of what `rqagpu.recurrence_plots` returns.")
    rate = 1 if sampling_rate is None else real_number("sampling_rate", sampling_rate, 1e-6)
    ax = style.axes(ax, (4, 4))
    plot = plot.transpose("i", "j") if set(plot.dims) == {"i", "j"} else plot
    # The vectors of the first series go across, so that vertical lines are drawn as vertical.
    across, up = ((-0.5 / rate, (size - 0.5) / rate) for size in plot.shape)
    ax.imshow(
        plot.values.T.astype(np.float32), vmin=0, vmax=1, origin="lower",
        cmap=LinearSegmentedColormap.from_list("ink", ["white", style.INK]),
        extent=(*across, *up), aspect="equal" if across == up else "auto",
    )  # fmt: skip
    ax.spines[:].set_visible(True)
    unit = "samples" if sampling_rate is None else "s"
    cross = plot.attrs.get("kind") == "cross"
    places = ("the first series", "the second series") if cross else ("the window", "the window")
    style.label(ax, f"Time in {places[0]} ({unit})", f"Time in {places[1]} ({unit})")
    return ax


@checked_keywords
def phasic(
    recurrence: xr.DataArray,
    eeg: Any = None,
    sampling_rate: float | None = None,
    *,
    start: float | None = None,
    stop: float | None = None,
    eeg_start: float = 0,
    unit: str = "µV",
    ax: Axes | None = None,
) -> list[Axes]:
    """Phasic %R at each span, under the EEG if that is given.

    Parameters
    ----------
    recurrence
        A night's `phasic_recurrence`, or a result of `rqagpu.markers.phasic`.
    eeg
        One channel to draw above it, as an array, a DataArray or an MNE Raw. A Raw is drawn in
        microvolts.
    sampling_rate
        The rate of `eeg` in Hz. Leave it out for a Raw.
    start, stop
        The stretch to draw, in seconds from the start of the recording. By default it is all there
        is.
    eeg_start
        The time of the first sample of `eeg`, in seconds from the start of the recording.
    unit
        The unit of `eeg`, for the label.
    ax
        The axes whose room the panels divide. By default there is a new figure.

    Returns
    -------
    The axes of the panels, from the top.

    Examples
    --------
    >>> import rqagpu
    >>> import numpy as np
    >>> eeg = np.random.default_rng(0).normal(0, 20, 200 * 10)
    >>> axes = rqagpu.plot.phasic(rqagpu.markers.phasic(eeg, 200), eeg, 200, start=2, stop=8)
    """
    recurrence, times = along_time(recurrence, "span")
    if "span" not in recurrence.coords:
        raise InputError("Give phasic_recurrence, or what `rqagpu.markers.phasic` returns.")
    start = times[0] if start is None else real_number("start", start)
    stop = times[-1] if stop is None else real_number("stop", stop)
    inside = (times >= start) & (times <= stop)
    if inside.sum() < 2:
        raise InputError(
            f"There is no phasic %R from {start:g} s to {stop:g} s; it runs from {times[0]:g} s to "
            f"{times[-1]:g} s."
        )
    if eeg is not None:
        eeg, rate = one_channel(eeg, sampling_rate, name="eeg")
        first, last = (np.clip((at - eeg_start) * rate, 0, len(eeg)) for at in (start, stop))
        samples = np.arange(int(first), int(last))
        if not len(samples):
            raise InputError(f"eeg has no sample from {start:g} s to {stop:g} s; check eeg_start.")

    stack = style.panels(ax, [1.7] if eeg is None else [1.3, 1.7])
    if eeg is not None:
        heights = to_host(eeg[samples[0] : samples[-1] + 1])
        stack[0].plot(eeg_start + samples / rate, heights, color=style.INK, linewidth=0.6)
        style.label(stack[0], "", f"EEG ({unit})")
    curves, key = recurrence.values.reshape(len(times), -1)[inside].T, {}
    spans = np.atleast_1d(recurrence["span"].values)
    for span, curve, (colour, _) in zip(spans, curves, cycle(style.LINES)):
        width = 1.9 if span == spans.max() else 0.9
        (key[f"mean over {span:g} s"],) = stack[-1].plot(times[inside], curve, colour, lw=width)
    stack[-1].set_xlim(start, stop)
    stack[-1].ticklabel_format(axis="x", useOffset=False, style="plain")
    measure = "determinism" if recurrence.name == "phasic_determinism" else "recurrence"
    style.label(stack[-1], "Time from the start of the recording (s)", f"Phasic {measure} (%)")
    style.legend(stack[-1], key)
    style.label_once(stack)
    return stack
