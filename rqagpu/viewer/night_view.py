"""The view of a night: moving through its timeline, choosing a second, and marking."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from bokeh.document import Document
from bokeh.events import SelectionGeometry, Tap
from bokeh.layouts import column, row
from bokeh.models import TextInput

from rqagpu import wording
from rqagpu.errors import InputError
from rqagpu.phrases import count, without_middle
from rqagpu.stages import EPOCH_SECONDS
from rqagpu.viewer.marking import Marking
from rqagpu.viewer.night import Night
from rqagpu.viewer.second_view import WIDTH, SecondView
from rqagpu.viewer.study import Study
from rqagpu.viewer.timeline import Timeline
from rqagpu.viewer.widgets import (
    GREY,
    RED,
    Words,
    apart,
    button,
    clock,
    controls,
    number,
    on_change,
    seconds_of,
)

# With more seconds than this in view, a step also zooms in.
_CLOSE = 600
# A click takes the nearest point within this share of the time in view.
_REACH = 0.004
_SETTLE_MILLISECONDS = 80
_HELP = (
    "Click the night to see a second. Drag or scroll to zoom.",
    "In %R and %D, the dark line is the mean of each epoch, and red points are excluded from the "
    "markers. The states S1 to S4 group this night's epochs by their recurrence, and are not "
    "sleep stages.",
    "Keys: ← → epoch · Shift ← → second · ↑ ↓ zoom",
    "P N flag · H S epoch, second of max %R · Esc whole night",
)


class NightView:
    """It can be used once `open` has given it a night."""

    night: Night

    def __init__(self, document: Document, message: Words) -> None:
        self._document = document
        self.timeline, self.second = Timeline(), SecondView()
        self.marking = Marking(self._show_marks, self.timeline.drags, message)
        self.heading = Words(css_classes=["night"], sizing_mode="stretch_width")
        self.notes = Words(GREY, sizing_mode="stretch_width")
        self.problems = Words(RED, sizing_mode="stretch_width")
        self.window, self._drawn, self._waiting = 0, (0.0, 0.0), False
        self.keys: dict[str, Callable[[], None]] = {
            "ArrowLeft": partial(self.step_epoch, -1),
            "ArrowRight": partial(self.step_epoch, 1),
            "Shift+ArrowLeft": lambda: self.choose(self.window - 1),
            "Shift+ArrowRight": lambda: self.choose(self.window + 1),
            "p": partial(self.step_flagged, -1),
            "n": partial(self.step_flagged, 1),
            "ArrowUp": partial(self.zoom, 1 / 3),
            "ArrowDown": partial(self.zoom, 3),
            "h": self.go_to_highest_epoch,
            "s": self.go_to_highest_second,
            "Escape": lambda: self.look_at(0, self.night.duration),
        }
        labels = {
            "Escape": "Whole night", "ArrowUp": "Zoom in", "ArrowDown": "Zoom out",
            "ArrowLeft": "◂ Epoch", "ArrowRight": "Epoch ▸", "p": "◂ Flag", "n": "Flag ▸",
            "h": "Max %R epoch", "s": "Max %R second",
        }  # fmt: skip
        self.time = TextInput(placeholder="Go to 6:23:24 or 6.39 h", width=170, margin=(3, 3))
        on_change(self.time, "value", self._go_to_typed)
        for name, panel in self.timeline.panels.items():
            panel.on_event(Tap, partial(self._clicked, name))
            panel.on_event(SelectionGeometry, self._dragged)
        for end in ("start", "end"):
            on_change(self.timeline.axis, end, self._scrolled)
        hints = Words(GREY, width=WIDTH)
        hints.say(*_HELP)
        moves = controls(*(button(text, self.keys[key]) for key, text in labels.items()), self.time)
        left = column(
            apart(self.heading.model), self.problems.model, moves, self.marking.controls,
            self.timeline.layout, apart(self.notes.model), sizing_mode="stretch_width",
        )  # fmt: skip
        right = column(self.second.layout, hints.model)
        self.layout = row(left, right, sizing_mode="stretch_width")

    def open(self, study: Study, recording: str, channel: str, *, keep_place: bool) -> None:
        night = Night(study.dataset.sel(recording=recording, channel=channel))
        self.night = night
        self.timeline.show(night)
        self.marking.open(study, night)
        self.problems.say(*night.problems)
        start, stop = self._drawn if keep_place else (0, night.duration)
        self.timeline.axis.bounds = (0, night.duration)
        self.look_at(start, stop)
        self.choose(self.window if keep_place else night.window_at(night.duration / 2))
        self._describe(study)

    def _describe(self, study: Study) -> None:
        night, stored = self.night, self.night.stored
        facts = []
        if np.isfinite(stored["sampling_rate"]):
            facts.append(f"{night.duration / 3600:.2f} h at {float(stored['sampling_rate']):g} Hz.")
        if "night_mean" in stored:
            means = stored["night_mean"].sel(measure=["r", "d"]).values
            facts.append(f"Mean %R {number(means[0], 2)}, mean %D {number(means[1], 2)}.")
        if night.auto_staged:
            facts.append("The stages are automatic.")
        doubt = study.doubts[study.ids.index(night.id)]
        if doubt:
            facts.append(f"Doubtful: {doubt}.")
        if night.id in study.unapplied:
            facts.append("Its marks have changed, and are not applied yet.")
        notes = wording.shown(stored["notes"].item()).splitlines()
        if notes:
            facts.append(f"See {count(len(notes), 'warning')} below.")
        title = f"{without_middle(night.id, 120)} · {night.channel}"
        self.notes.say(*notes)
        self.heading.say(" ".join(facts), title=title)

    def _show_marks(self) -> None:
        self.timeline.show_bars(self.night, self.marking.stretches())

    def look_at(self, start: float, stop: float) -> None:
        """Put this much time in view, moved if need be to lie inside the night."""
        span = min(max(stop - start, 2 * self.night.window, 1), self.night.duration)
        start = min(max((start + stop - span) / 2, 0), self.night.duration - span)
        self._drawn = start, start + span
        self.timeline.draw(self.night, *self._drawn)
        self.timeline.axis.update(start=start, end=start + span)

    def choose(self, window: int) -> None:
        """Show a window, and bring it into view."""
        night, (start, stop) = self.night, self._drawn
        self.window = min(max(window, 0), len(night.centres) - 1)
        centre = night.centres[self.window]
        if not start <= centre <= stop:
            shift = math.floor((centre - start) / (stop - start)) * (stop - start)
            self.look_at(start + shift, stop + shift)
        self.timeline.point_at(centre - night.window / 2, centre + night.window / 2)
        self.second.show(night, self.window)

    def go_to(self, window: int) -> None:
        """Show a window in its epoch."""
        start = self.night.centres[window] // EPOCH_SECONDS * EPOCH_SECONDS
        self.look_at(start, start + EPOCH_SECONDS)
        self.choose(window)

    def go_to_highest_epoch(self) -> None:
        means = self.night.epoch_means("recurrence")
        if np.isfinite(means).any():
            epoch = self.night.centres // EPOCH_SECONDS == np.nanargmax(means)
            self.go_to_highest_second(epoch & ~self.night.excluded)

    def go_to_highest_second(self, among: np.ndarray | bool = True) -> None:
        values = np.where(among, self.night.series["recurrence"], np.nan)
        if np.isfinite(values).any():
            self.go_to(int(np.nanargmax(values)))

    def step_epoch(self, direction: int) -> None:
        night, (start, stop) = self.night, self._drawn
        shift = direction * EPOCH_SECONDS
        window = night.window_at(night.centres[self.window] + shift)
        if window == self.window:  # Windows can be longer than epochs.
            window = night.window_at(night.centres[self.window] + direction * night.step)
        if stop - start > _CLOSE:
            self.go_to(window)
        else:
            self.look_at(start + shift, stop + shift)
            self.choose(window)

    def step_flagged(self, direction: int) -> None:
        runs = self.night.flagged_runs()[::direction]
        further = [run for run in runs if direction * (run[0] - self.window) > 0]
        if not runs:
            self.problems.say(*self.night.problems, "This night has no flagged stretch.")
            return
        # Past the last one it starts again.
        first, end = (further or runs)[0]
        start, stop = self.night.centres[[first, end - 1]]
        margin = max(EPOCH_SECONDS / 2, (stop - start) / 4)
        self.look_at(start - margin, stop + margin)
        self.choose(first)

    def zoom(self, factor: float) -> None:
        start, stop = self._drawn
        centre = self.night.centres[self.window]
        if not start <= centre <= stop:
            centre = (start + stop) / 2
        half = factor * (stop - start) / 2
        self.look_at(centre - half, centre + half)

    def _go_to_typed(self) -> None:
        if not self.time.value:
            return
        typed, self.time.value, problem = self.time.value, "", ""
        try:
            time = seconds_of(typed)
            if time > self.night.duration:
                raise InputError(f"The recording ends at {clock(self.night.duration)}.")
            self.go_to(self.night.window_at(time + self.night.window / 2))
        except InputError as error:
            problem = str(error)
        self.problems.say(*self.night.problems, problem)

    def _clicked(self, panel: str, event: Tap) -> None:
        night, (start, stop) = self.night, self._drawn
        if event.x is None or event.y is None or not start <= event.x <= stop:
            return
        window, reach = night.window_at(event.x), _REACH * (stop - start)
        if panel in night.series:
            # In a whole night a pixel holds many seconds, and a click on a peak means the peak.
            first, last = night.window_at(event.x - reach), night.window_at(event.x + reach)
            distances = np.abs(night.series[panel][first : last + 1] - event.y)
            if reach > night.step and np.isfinite(distances).any():
                window = first + int(np.nanargmin(distances))
        self.choose(window)

    def _dragged(self, event: SelectionGeometry) -> None:
        if not event.final or not event.geometry:
            return
        start, stop = sorted((event.geometry["x0"], event.geometry["x1"]))
        if self.marking.is_on:
            self.marking.mark_stretch(start, stop)
        else:
            self.look_at(start, stop)
            if not start <= self.night.centres[self.window] <= stop:
                self.choose(self.night.window_at((start + stop) / 2))

    def _scrolled(self) -> None:
        """The wheel moves the axis in the browser, many times a second. The detail follows."""

        def draw() -> None:
            self._waiting = False
            if self._in_view() != self._drawn:
                self._drawn = self._in_view()
                self.timeline.draw(self.night, *self._drawn)

        if not self._waiting and self._in_view() != self._drawn:
            self._waiting = True
            self._document.add_timeout_callback(draw, _SETTLE_MILLISECONDS)

    def _in_view(self) -> tuple[float, float]:
        return self.timeline.axis.start, self.timeline.axis.end
