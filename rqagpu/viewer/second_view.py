"""One window of a night: its stored values, its raw and conditioned EEG, and its plot."""

import math

import numpy as np
from bokeh.layouts import column
from bokeh.models import BoxAnnotation, ColumnDataSource, LinearColorMapper, Range1d
from bokeh.palettes import Greys256

from rqagpu.engine.series import SeriesSettings
from rqagpu.errors import InputError
from rqagpu.phrases import listed
from rqagpu.stages import EPOCH_SECONDS
from rqagpu.store.signals import LONGEST_PLOT, StoredSignal
from rqagpu.viewer.night import Night
from rqagpu.viewer.timeline import thinned
from rqagpu.viewer.widgets import BLUE, GREY, INK, RED, Words, apart, clock, fit, number, plot

_SIDE, _LEFT = 290, 62
WIDTH = _SIDE + _LEFT
# A larger plot is shown in shades of grey, with several points to a pixel.
_MOST_PIXELS = 600


class SecondView:
    def __init__(self) -> None:
        self.words = Words(width=WIDTH, min_height=72, css_classes=["second"])
        self.problem = Words(RED, width=WIDTH)
        self.raw, self.conditioned = (ColumnDataSource(_blank()) for _ in range(2))
        self.points = ColumnDataSource({"image": [], "dw": []})
        self._around, self._inside = Range1d(-1, 2), Range1d(0, 1)
        self._shade = BoxAnnotation(left=0, right=1, fill_color="#e69f00", fill_alpha=0.2)
        shape = {"frame_width": _SIDE, "min_border_left": _LEFT, "min_border_right": 12}
        self._raw_plot = plot("Raw", 90, x_range=self._around, y_range=Range1d(), **shape)
        self._raw_plot.line(source=self.raw, color=INK)
        self._raw_plot.add_layout(self._shade)
        self._filtered = plot("Conditioned", 90, x_range=self._inside, y_range=Range1d(), **shape)
        self._filtered.line(source=self.conditioned, color=BLUE, line_width=1.3)
        self._filtered.xaxis.visible = False
        for trace in (self._raw_plot, self._filtered):
            trace.yaxis.ticker.desired_num_ticks = 3
            # Upright labels change the axis's width, and the plots would be laid out each time.
            trace.yaxis.major_label_orientation = "parallel"
            trace.update(min_border_top=14, min_border_bottom=14)
        square = plot(
            "Recurrence plot", _SIDE, x_range=self._inside, y_range=self._inside,
            x_axis_label="Seconds from the start of the window", **shape,
        )  # fmt: skip
        shades = LinearColorMapper(Greys256[::-1], low=0, high=255)
        square.image(x=0, y=0, dw="dw", dh="dw", color_mapper=shades, source=self.points)
        self._plots = apart(column(self._raw_plot, self._filtered, square))
        self.key = Words(GREY, width=WIDTH)
        self.layout = column(
            apart(self.words.model), self.problem.model, self._plots, self.key.model
        )

    def show(self, night: Night, window: int) -> None:
        problem = ""
        if night.eeg is not None:
            try:
                problem = self._draw(night, night.eeg, window)
            except InputError as error:
                problem = str(error)
                self.raw.data, self.conditioned.data = _blank(), _blank()
                self.points.data = {"image": [], "dw": []}
        self._plots.visible = night.eeg is not None
        self.key.say(_radius_rule(night.settings) if night.eeg else "")
        self.problem.say(problem)
        self._describe(night, window)

    def _describe(self, night: Night, window: int) -> None:
        start, stage = window * night.step, night.stage_at(night.centres[window])
        recurrence, determinism = (values[window] for values in night.series.values())
        flags = [name for bit, name in night.flag_names.items() if night.quality[window] & bit]
        verdict = "It has no artefact flag."
        if flags:
            fate = "and excluded from" if night.excluded[window] else "but kept in"
            verdict = f"It is flagged {listed(flags)}, {fate} the markers."
        events = dict.fromkeys(
            one.label
            for one in night.events
            if one.start < start + night.window and one.stop > start
        )
        epoch = int(night.centres[window] // EPOCH_SECONDS)
        mean = night.epoch_means("recurrence")[epoch : epoch + 1]
        of_epoch = f", mean %R {number(mean[0], 2)}" if len(mean) else ""
        self.words.say(
            f"{start:,.10g} s ({start / 3600:.2f} h), in epoch {epoch + 1} ({stage}{of_epoch}).",
            verdict,
            f"Scored here: {', '.join(events)}." if events else "",
            title=f"{clock(start)} · %R {number(recurrence, 2)} · %D {number(determinism, 2)}",
        )

    def _draw(self, night: Night, eeg: StoredSignal, window: int) -> str:
        """Returns why there is no recurrence plot, if there is none."""
        settings, start, length = night.settings, window * night.step, night.window
        first = window * settings.step_samples
        if first + settings.window_samples > eeg.length:
            raise InputError("This window runs past the end of the recording.")
        problem, images = "", []
        if np.isnan(night.series["recurrence"][window]):
            problem = "A flat or missing window has no values, and no recurrence plot."
        elif settings.window_samples > LONGEST_PLOT:
            eeg.check(range(window, window + 1))
            problem = f"No recurrence plot is drawn for more than {LONGEST_PLOT:,} samples."
        else:
            images = [_pixels(eeg.plot(window).values)]
        side = settings.vectors(settings.window_samples) / settings.analysis_rate
        self.points.data = {"image": images, "dw": [side] * len(images)}

        values = eeg.conditioned(first, first + settings.window_samples)
        places, values = thinned(values, 0, len(values))
        self.conditioned.data = {"x": places / settings.analysis_rate, "y": values}
        fit(self._filtered.y_range, values)
        raw, rate = eeg.raw, eeg.raw.sampling_rate
        around = math.floor((start - length) * rate), math.ceil((start + 2 * length) * rate) + 1
        places, values = thinned(raw.samples, *around)
        self.raw.data = {"x": places / rate - start, "y": eeg.physical(values)}
        fit(self._raw_plot.y_range, self.raw.data["y"])

        self._around.update(start=-length, end=2 * length)
        self._inside.end = self._shade.right = length
        self._raw_plot.yaxis.axis_label = f"Raw{night.unit}"
        self._filtered.yaxis.axis_label = f"Conditioned{night.unit}"
        return problem


def _radius_rule(settings: SeriesSettings) -> str:
    if settings.radius_mode != "largest":
        return "Black points are recurrences."
    return (
        f"Black points are pairs within {100 * settings.radius:g}% of the window's largest "
        "distance, so one large wave in quiet EEG raises %R."
    )


def _blank() -> dict[str, list[float]]:
    return {"x": [], "y": []}


def _pixels(points: np.ndarray) -> np.ndarray:
    """255 where all pairs recur, with `i` running across."""
    size = math.ceil(len(points) / _MOST_PIXELS)
    side = len(points) // size
    blocks = points[: side * size, : side * size].T.reshape(side, size, side, size)
    return np.ascontiguousarray(255 * blocks.mean(axis=(1, 3)), np.uint8)
