"""One night against time."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from rqagpu import markers
from rqagpu.checks import real_number
from rqagpu.keywords import checked_keywords
from rqagpu.plot import style
from rqagpu.plot.inputs import (
    along_time,
    check_same_nights,
    coded,
    flags,
    left_out,
    only,
    opened,
    require,
    scored,
    stages_at,
)
from rqagpu.stages import EPOCH_SECONDS, STAGE_NAMES, UNSCORED
from rqagpu.store.reader import Store

_TIME = "Time from the start of the recording (h)"
# From the top, as sleep researchers draw it.
_STAGE_ORDER = ("W", "REM", "N1", "N2", "N3")
# Values this many seconds apart are drawn as points, not as a curve.
_SPARSE = 10
_LEFT_OUT, _OUTSIDE = "#cc1111", "#ececec"


@checked_keywords
def series(
    values: xr.DataArray,
    stage: Any = None,
    *,
    smooth: float = 119,
    ax: Axes | None = None,
) -> Axes:
    """One night's %R, %D or other series against time, coloured by the scored stage.

    Parameters
    ----------
    values
        A series of one recording and channel, such as `recurrence` or `determinism`.
    stage
        The scored stages of the 30 s epochs, as a store has them, or as a list of names ("W", "N1",
        "N2", "N3", "REM") or codes (0 to 4).
    smooth
        The seconds that a cubic Savitzky-Golay filter spans, for display only. It is 119 in Frilot
        2018 and 59 in Wang 2013, and 0 turns it off. Gaps stay gaps, though the filter reaches
        across them. Values by epoch are drawn as they are.
    ax
        The axes to draw on. By default there is a new figure.

    Examples
    --------
    >>> import rqagpu
    >>> night = rqagpu.store.open_store("example.zarr").isel(recording=0, channel=0)
    >>> ax = rqagpu.plot.series(night.determinism, night.stage, smooth=59)
    """
    values, starts = along_time(values)
    if stage is not None:
        stage = scored(stage)
        check_same_nights(values, stage)
    step = float(np.median(np.diff(starts))) if len(starts) > 1 else EPOCH_SECONDS
    points = int(real_number("smooth", smooth, 0) / step) | 1
    smoothed = points >= 5 and step < _SPARSE
    if smoothed:
        values = _smoothed(values, points)
    time = values.coords.get(f"{values.dims[0]}_time")
    middles = starts + (step if time is None else time.attrs.get("span", step)) / 2
    codes, hours, heights = stages_at(stage, middles), middles / 3600, values.values
    known = np.isfinite(heights)
    staged = (codes[known] != UNSCORED).any()

    ax = style.axes(ax, (10, 2.6))
    floor = heights[known].min() - 0.04 * np.ptp(heights[known]) if known.any() else 0
    for code in np.unique(codes[known]):
        colour = style.STAGE_COLOURS[STAGE_NAMES[code]] if staged else style.INK
        own = known & (codes == code)
        if step >= _SPARSE:
            ax.plot(hours[own], heights[own], ".", color=colour, markersize=4)
            continue
        # One value further, so that the curve does not break where the stage changes.
        own[1:] |= own[:-1] & known[1:]
        ax.fill_between(hours, floor, heights, where=own, color=colour, alpha=0.22, linewidth=0)
        ax.plot(hours, np.where(own, heights, np.nan), color=colour, linewidth=0.9)
    if known.any():
        ax.set_xlim(starts[0] / 3600, (starts[known][-1] + step) / 3600)
        if step < _SPARSE:
            ax.set_ylim(bottom=floor)
    else:
        style.say_empty(ax, "No valid value")
        ax.set_yticks([])
    style.label(ax, _TIME, style.axis_label(values))
    if staged:
        style.legend(ax, style.stage_key(codes[known]))
    if smoothed and known.any():
        note = f"smoothed over {points * step:g} s"
        ax.text(1, 1, note, transform=ax.transAxes, ha="right", va="bottom", size="x-small")
    return ax


def _smoothed(values: xr.DataArray, points: int) -> xr.DataArray:
    """With the gaps closed up meanwhile, as a cubic swings wildly on the seconds between two."""
    heights, known = values.values.astype(np.float64), np.isfinite(values.values)
    if known.any():
        closed = xr.DataArray(heights[known], dims="window")
        heights[known] = markers.smooth(closed, points, dim="window").values
    return values.copy(data=heights)


@checked_keywords
def hypnogram(codes: Any, *, ax: Axes | None = None) -> Axes:
    """One night's scored stages, or its recurrence states, epoch by epoch.

    Parameters
    ----------
    codes
        One night's `state`, or its scored stages, as a store has them, or as a list of names ("W",
        "N1", "N2", "N3", "REM") or codes (0 to 4).
    ax
        The axes to draw on. By default there is a new figure.

    Examples
    --------
    >>> import rqagpu
    >>> ax = rqagpu.plot.hypnogram(["W", "N1", "N2", "N3", "N2", "REM"])
    """
    codes, starts = along_time(coded(codes))
    names = flags(codes)
    staged = set(names.values()) == set(_STAGE_ORDER)
    order = list(_STAGE_ORDER if staged else names.values())
    levels = np.full(len(starts), np.nan)
    for code, name in names.items():
        levels[codes.values == code] = order.index(name)

    ax = style.axes(ax, (10, 1.8))
    step = getattr(codes.coords.get(f"{codes.dims[0]}_time"), "attrs", {}).get(
        "step", EPOCH_SECONDS
    )
    edges = np.column_stack([starts, starts + step]) / 3600
    ax.plot(edges.ravel(), levels.repeat(2), color="#b0b0b0", linewidth=0.4, zorder=1)
    for level, colour in enumerate(style.colours_of(order).values()):
        runs = np.flatnonzero(np.diff(levels == level, prepend=False, append=False)).reshape(-1, 2)
        begin, end = edges[runs[:, 0], 0], edges[runs[:, 1] - 1, 1]
        bars = list(zip(begin, end - begin, strict=True))
        ax.broken_barh(bars, (level - 0.3, 0.6), facecolor=colour, linewidth=0, zorder=2)
    known = np.isfinite(levels)
    if known.any():
        ax.set_xlim(edges[0, 0], edges[known][-1, 1])
    else:
        style.say_empty(ax, "Not scored" if staged else "No state")
    ax.set_yticks(range(len(order)), order, size="small")
    ax.set_ylim(len(order) - 0.4, -0.6)
    style.label(ax, _TIME, "Scored" if staged else "State")
    return ax


@checked_keywords
def night(recording: Store, *, smooth: float = 119, ax: Axes | None = None) -> list[Axes]:
    """%R and %D coloured by stage, over the scored hypnogram and that of the states.

    Red marks stand for the windows that are left out, and grey for the time outside the period that
    was analysed.

    Parameters
    ----------
    recording
        One recording and channel of a store, or a result of `rqagpu.rqa`. A hypnogram that it lacks
        is left out.
    smooth
        The seconds that a cubic Savitzky-Golay filter spans, for display only. It is 119 in Frilot
        2018 and 59 in Wang 2013, and 0 turns it off.
    ax
        The axes whose room the panels divide. By default there is a new figure.

    Returns
    -------
    The axes of the panels, from the top.

    Examples
    --------
    >>> import rqagpu
    >>> night = rqagpu.store.open_store("example.zarr").isel(recording=0, channel=0)
    >>> axes = rqagpu.plot.night(night)
    """
    recording = opened(recording)
    require(recording, "recurrence", "one recording of a store")
    curves = [along_time(recording[name])[0] for name in ("recurrence", "determinism")]
    omitted = left_out(recording)
    curves = [curve.copy(data=np.where(omitted, np.nan, curve.values)) for curve in curves]
    found = {
        name: along_time(coded(recording[name]))[0]
        for name in ("stage", "state")
        if name in recording
    }
    found = {name: codes for name, codes in found.items() if (codes >= 0).any()}
    rows = [max(0.8, 0.17 * len(flags(codes))) for codes in found.values()]
    stack = style.panels(ax, [1.6, 1.6, *rows])
    ends = []
    for panel, values in zip(stack, [*curves, *found.values()], strict=True):
        if values.name in found:
            hypnogram(values, ax=panel)
        else:
            series(values, found.get("stage"), smooth=smooth, ax=panel)
        ends.append(panel.get_xlim()[1])
    key = stack[1].get_legend()
    if key is not None:
        key.remove()
    # Said once, above %D, where the key leaves room for it.
    for note in list(stack[0].texts):
        if note.get_text().startswith("smoothed"):
            note.remove()
    # The whole recording, so that a lead that came off shows as a gap and not as an early end.
    duration = only(recording["duration"], ()).item() if "duration" in recording else 0
    if duration > 0:
        starts = along_time(curves[0])[1]
        ends = [min(duration, starts[-1] + np.diff(starts[-2:]).sum() or duration) / 3600]
    stack[0].set_xlim(right=max(ends))
    _mark(stack, recording, omitted, along_time(curves[0])[1])
    style.label_once(stack)
    return stack


def _mark(
    stack: list[Axes], recording: xr.Dataset, omitted: np.ndarray, starts: np.ndarray
) -> None:
    """Mark the windows that are left out, and shade what lies outside the period analysed."""
    (first, last), top = stack[0].get_xlim(), stack[0]
    key: dict[str, Any] = {}
    step = np.median(np.diff(starts)) if len(starts) > 1 else 1
    # A store pads short nights with missing windows.
    omitted = omitted & ((starts + step) / 3600 <= last + 1e-9)
    runs = np.flatnonzero(np.diff(omitted, prepend=False, append=False)).reshape(-1, 2)
    bars = [(starts[a] / 3600, (starts[b - 1] + step - starts[a]) / 3600) for a, b in runs]
    if bars:
        for panel in stack[:2]:
            panel.broken_barh(
                bars,
                (0, 0.05),
                transform=panel.get_xaxis_transform(),
                color=_LEFT_OUT,
                lw=0.5,
                zorder=3,
            )
            key["excluded"] = _LEFT_OUT
    if "period_start" in recording:
        start, end = (only(recording[f"period_{x}"], ()).item() / 3600 for x in ("start", "end"))
        for span in ((first, start), (end, last)):
            if span[1] - span[0] > EPOCH_SECONDS / 3600:
                for panel in stack:
                    panel.axvspan(*span, color=_OUTSIDE, linewidth=0, zorder=0)
                key["not analysed"] = _OUTSIDE
    stages = top.get_legend()
    if key and stages is not None:
        names = (text.get_text() for text in stages.get_texts())
        key = dict(zip(names, (x.get_facecolor() for x in stages.get_patches()), strict=True)) | key
    style.legend(top, {name: to_hex(colour) for name, colour in key.items()})
    top.set_xlim(first, last)
