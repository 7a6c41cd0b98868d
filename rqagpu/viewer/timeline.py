"""The panels of a night, over one time axis. A browser gets only as much detail as it can show."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from bokeh.layouts import column
from bokeh.models import (
    AdaptiveTicker,
    BoxSelectTool,
    ColumnDataSource,
    CompositeTicker,
    FactorRange,
    HoverTool,
    LinearColorMapper,
    NumeralTickFormatter,
    Range1d,
    WheelZoomTool,
)
from bokeh.palettes import Viridis256
from bokeh.plotting import figure
from bokeh.transform import dodge

from rqagpu.scored.event_names import TITLES
from rqagpu.stages import EPOCH_SECONDS, STAGE_COLOURS
from rqagpu.viewer.night import Night, Stretch, spectrogram
from rqagpu.viewer.widgets import BLUE, INK, PALE_BLUE, RED, apart, clock, fit, plot

# Columns of detail, over what is in view and a margin on either side.
_COLUMNS, _MARGIN = 1200, 0.25
_LANE_HEIGHT, _LEFT = 14, 120
_STAGES = ["W", "REM", "N1", "N2", "N3"]
YOUR_MARKS = "Your marks"


def thinned(values: np.ndarray, first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """Places and values for a line that keeps every peak: each column's lowest and highest."""
    first = max(first, 0)
    part = values[first : max(stop, first)]
    size = math.ceil(len(part) / _COLUMNS)
    if size <= 4:
        return first + np.arange(len(part)), part
    starts = np.arange(0, len(part), size)
    ends = np.ravel([np.fmin.reduceat(part, starts), np.fmax.reduceat(part, starts)], "F")
    return np.repeat(first + np.minimum(starts + size // 2, len(part) - 1), 2), ends


class _Lanes:
    """Bars in named rows."""

    def __init__(self, panel: figure) -> None:
        self.panel = panel
        self.source = ColumnDataSource(self._columns([], {}))
        # The outline keeps a second visible in a whole night.
        bottom, top = (dodge("lane", half, panel.y_range) for half in (-0.35, 0.35))
        bars = panel.quad("start", "stop", top, bottom, color="colour", source=self.source)
        panel.add_tools(HoverTool(renderers=[bars], tooltips="@label, @times", visible=False))

    def show(self, stretches: Sequence[Stretch], colours: Mapping[str, str]) -> None:
        """`colours` names the rows, from the top."""
        self.source.data = self._columns(stretches, colours)
        self.panel.y_range.factors = list(colours)[::-1]
        self.panel.frame_height = _LANE_HEIGHT * len(colours)

    @staticmethod
    def _columns(stretches: Sequence[Stretch], colours: Mapping[str, str]) -> dict[str, Any]:
        columns = {name: [getattr(one, name) for one in stretches] for name in Stretch._fields}
        return columns | {
            "colour": [colours[one.lane] for one in stretches],
            "times": [f"{clock(one.start)} to {clock(one.stop)}" for one in stretches],
        }


class _Series:
    """%R or %D: every window, those that the markers exclude, and the mean of each epoch."""

    def __init__(self, panel: figure, name: str) -> None:
        self.panel, self.name = panel, name
        self.windows, self.excluded, self.means = _points(), _points(), _points()
        panel.line(source=self.windows, color=PALE_BLUE)
        self.dots = panel.scatter(source=self.windows, color=PALE_BLUE, size=5, visible=False)
        panel.step(source=self.means, color=BLUE, mode="after", line_width=1.3)
        panel.scatter(source=self.excluded, color=RED, size=4)

    def show(self, night: Night) -> None:
        fit(self.panel.y_range, night.series[self.name])
        means = night.epoch_means(self.name)
        means = np.append(means, means[-1:])
        self.means.data = {"x": np.arange(len(means)) * float(EPOCH_SECONDS), "y": means}

    def draw(self, night: Night, start: float, stop: float) -> None:
        first, end = night.window_at(start), night.window_at(stop) + 1
        values = night.series[self.name]
        places, shown = thinned(values, first, end)
        self.windows.data = {"x": night.centres[places], "y": shown}
        self.dots.visible = end - first <= 200
        places, shown = thinned(np.where(night.excluded, values, np.nan), first, end)
        there = np.isfinite(shown)
        self.excluded.data = {"x": night.centres[places[there]], "y": shown[there]}


class Timeline:
    """`axis` is the time in view. Call `draw` when it has changed."""

    def __init__(self) -> None:
        self.axis = Range1d(0, EPOCH_SECONDS, min_interval=1)
        self.panels: dict[str, figure] = {}
        self.drags: list[BoxSelectTool] = []
        self._cursor = ColumnDataSource({"start": [], "stop": []})
        self._stages = _Lanes(self._panel("stages", "Stage", 75, FactorRange(*_STAGES)))
        self._states = _Lanes(self._panel("states", "State", 60, FactorRange("S1")))
        self._series = [
            _Series(self._panel("recurrence", "%R", 105, Range1d()), "recurrence"),
            _Series(self._panel("determinism", "%D", 75, Range1d()), "determinism"),
        ]
        self._shades = LinearColorMapper("Viridis256", nan_color="#ffffff")
        self._spectra = ColumnDataSource({"image": [], "x": [], "dw": [], "dh": []})
        panel = self._panel("spectrogram", "Frequency (Hz)", 85, Range1d(0, 35))
        panel.image(y=-0.25, color_mapper=self._shades, source=self._spectra)
        self._trace = _points()
        self._panel("eeg", "Raw EEG", 95, Range1d()).line(
            source=self._trace, color=INK, line_width=0.8
        )
        self._bars = _Lanes(self._panel("flags", "", 15, FactorRange(YOUR_MARKS)))
        self._label_time(self._bars.panel)
        for panel in self.panels.values():
            panel.vstrip(
                x0="start", x1="stop", source=self._cursor,
                fill_color="#e69f00", fill_alpha=0.2, line_color="#e69f00",
            )  # fmt: skip
        self._marked = ColumnDataSource({"start": [], "stop": []})
        for name in ("recurrence", "determinism", "eeg"):
            self.panels[name].vstrip(
                x0="start", x1="stop", source=self._marked,
                fill_color=INK, fill_alpha=0.15, line_color=None,
            )  # fmt: skip
        self.layout = column(*map(apart, self.panels.values()), sizing_mode="stretch_width")
        self._decibels, self._top = np.empty((0, 0)), 0.0

    def _panel(self, name: str, label: str, height: int, y_range: Any) -> figure:
        panel = plot(
            label, height, name=name, x_range=self.axis, y_range=y_range,
            sizing_mode="stretch_width", min_border_left=_LEFT, min_border_right=25,
        )  # fmt: skip
        panel.xaxis.visible = False
        if isinstance(y_range, Range1d):
            panel.yaxis.ticker.desired_num_ticks = 4
        wheel = WheelZoomTool(dimensions="width", maintain_focus=False, speed=1 / 400)
        drag = BoxSelectTool(dimensions="width", renderers=[])
        panel.add_tools(wheel, drag)
        panel.toolbar.update(active_scroll=wheel, active_drag=drag)
        self.panels[name] = panel
        self.drags.append(drag)
        return panel

    @staticmethod
    def _label_time(panel: figure) -> None:
        sixties = AdaptiveTicker(
            base=60, mantissas=[1, 2, 5, 10, 15, 30], min_interval=1, max_interval=1800
        )
        hours = AdaptiveTicker(base=60, mantissas=[1, 2, 4, 12], min_interval=3600)
        panel.xaxis[0].update(
            visible=True,
            axis_label="Time from the start of the recording",
            ticker=CompositeTicker(tickers=[sixties, hours], desired_num_ticks=9),
            formatter=NumeralTickFormatter(format="00:00:00"),
        )

    def show(self, night: Night) -> None:
        """All that does not depend on the time in view."""
        self._stages.show(night.epochs_by("stage"), {x: STAGE_COLOURS[x] for x in _STAGES})
        states = night.epochs_by("state")
        self._states.panel.visible = bool(states)
        if states:
            names = dict.fromkeys(one.lane for one in states)
            shades = (Viridis256[at] for at in np.linspace(235, 13, len(names), dtype=int))
            self._states.show(states, dict(zip(names, shades, strict=True)))
        for series in self._series:
            series.show(night)
        for name in ("spectrogram", "eeg"):
            self.panels[name].visible = night.eeg is not None
        if night.eeg is not None:
            raw = night.eeg.raw
            self._decibels, self._top = spectrogram(raw.samples, raw.sampling_rate)
            self._shades.low, self._shades.high = _quantiles(self._decibels[::11], 0.03, 0.995)
            self.panels["spectrogram"].y_range.update(end=self._top)
            # One scale for the night, as on a polygraph, and one that artefacts do not set.
            low, level, high = _quantiles(night.eeg.physical(raw.samples[::97]), 0.002, 0.5, 0.998)
            reach = 0.85 * (high - low) or 1
            self.panels["eeg"].y_range.update(start=level - reach, end=level + reach)
            self.panels["eeg"].yaxis.axis_label = f"Raw EEG{night.unit}"

    def show_bars(self, night: Night, marks: Sequence[Stretch]) -> None:
        flagged, kinds = night.flagged(), {one.lane for one in night.events}
        colours = {YOUR_MARKS: INK} | {one.lane: RED for one in flagged}
        colours |= {x: "#00785a" for x in (*TITLES.values(), *sorted(kinds)) if x in kinds}
        self._bars.show([*marks, *flagged, *night.events], colours)
        self._marked.data = {"start": [x.start for x in marks], "stop": [x.stop for x in marks]}

    def draw(self, night: Night, start: float, stop: float) -> None:
        margin = _MARGIN * (stop - start) + night.window
        start, stop = max(start - margin, 0), stop + margin
        for series in self._series:
            series.draw(night, start, stop)
        if night.eeg is None:
            return
        raw = night.eeg.raw
        rate = raw.sampling_rate
        places, values = thinned(raw.samples, int(start * rate), int(stop * rate))
        self._trace.data = {"x": places / rate, "y": night.eeg.physical(values)}
        first = min(int(start), len(self._decibels) - 1)
        part = self._decibels[first : math.ceil(stop) + 1]
        size = math.ceil(len(part) / _COLUMNS)
        columns = part[: len(part) // size * size].reshape(-1, size, part.shape[1])
        counts = np.isfinite(columns).sum(axis=1, dtype=np.float32)
        means = np.nansum(columns, axis=1) / np.where(counts > 0, counts, np.nan)
        self._spectra.data = {
            "image": [np.ascontiguousarray(means.T)],
            "x": [first], "dw": [len(means) * size], "dh": [self._top + 0.5],
        }  # fmt: skip

    def point_at(self, start: float, stop: float) -> None:
        self._cursor.data = {"start": [start], "stop": [stop]}


def _points() -> ColumnDataSource:
    return ColumnDataSource({"x": [], "y": []})


def _quantiles(values: np.ndarray, *shares: float) -> list[float]:
    valid = values[np.isfinite(values)]
    return np.quantile(valid if len(valid) else [0, 1], shares).tolist()
