"""What the views share: text that stays text, the clock, and plain plots."""

import html
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh.models import Button, Div, Pane, Range1d, Row
from bokeh.plotting import figure

from rqagpu.errors import InputError

BLUE, PALE_BLUE, RED, INK, GREY = "#0b4f8a", "#6aa9d8", "#c8420a", "#222222", "#666666"
_SECONDS_IN = {"": 1, "s": 1, "min": 60, "h": 3600}


class Words:
    """Text on the page. Ids, reasons and notes reach it only through here, as text."""

    def __init__(self, colour: str = INK, **layout: Any) -> None:
        self._colour = colour
        self.model = Div(
            visible=False, disable_math=True, styles={"color": colour, "overflow": "auto"}, **layout
        )

    def say(self, *lines: str, title: str = "", colour: str = "") -> None:
        shown = [html.escape(line) for line in lines if line]
        if title:
            shown.insert(0, f'<b style="font-size: 15px">{html.escape(title)}</b>')
        styles = self.model.styles | {"color": colour or self._colour}
        self.model.update(text="<br>".join(shown), visible=bool(shown), styles=styles)


def button(label: str, action: Callable[[], None], **looks: Any) -> Button:
    made = Button(label=label, margin=(3, 3), **looks)
    made.on_click(action)
    return made


def controls(*widgets: Any) -> Row:
    """A row that wraps in a narrow window."""
    return Row(children=list(widgets), styles={"flex-wrap": "wrap"}, sizing_mode="stretch_width")


def apart(model: Any) -> Pane:
    """Laid out by itself. Bokeh otherwise lays out every plot again whenever any text changes."""
    return Pane(elements=[model], styles={"align-self": "stretch"})


def on_change(model: Any, name: str, action: Callable[[], None]) -> None:
    model.on_change(name, lambda attr, old, new: action())


def plot(label: str, height: int, **keywords: Any) -> figure:
    made = figure(
        frame_height=height, tools=[], toolbar_location=None, y_axis_label=label,
        outline_line_color="#cccccc", min_border_top=5, min_border_bottom=5, **keywords,
    )  # fmt: skip
    made.grid.visible = False
    for axis in made.axis:
        axis.update(
            axis_label_text_font_style="normal", axis_label_text_font_size="12px",
            minor_tick_line_color=None, axis_line_color=None, major_tick_in=0, major_tick_out=4,
        )  # fmt: skip
    return made


def fit(axis: Range1d, values: np.ndarray) -> None:
    """Make room for the values. A range that fits itself has the browser draw twice."""
    valid = values[np.isfinite(values)]
    low, high = (float(valid.min()), float(valid.max())) if len(valid) else (0, 0)
    room = 0.06 * (high - low) or 1
    axis.update(start=low - room, end=high + room)


def clock(seconds: float) -> str:
    """As 6:23:24, with a fraction only where there is one."""
    minutes, rest = divmod(round(abs(seconds), 2), 60)
    text = f"{int(minutes // 60)}:{int(minutes % 60):02}:{rest:05.2f}".rstrip("0").rstrip(".")
    return f"-{text}" if seconds < 0 else text


def seconds_of(text: str) -> float:
    """A time as a user types it: 6:23:24, 6:23, 6.39 h, 383 min or 23004."""
    typed = text.strip().lower()
    parts = re.fullmatch(r"(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?", typed)
    if parts:
        return 3600 * float(parts[1]) + 60 * float(parts[2]) + float(parts[3] or 0)
    # The page writes 23,004 s, so a comma before three digits is not a decimal mark.
    plain = re.sub(r",(?=\d{3}\b *s?$)", "", typed).replace(",", ".")
    parts = re.fullmatch(r"(\d+\.?\d*) *(|s|min|h)", plain)
    if not parts:
        raise InputError(f"{text!r} is not a time; write 6:23:24, 6.39 h or 23004 s.")
    return round(float(parts[1]) * _SECONDS_IN[parts[2]], 6)


def number(value: float, digits: int = 1) -> str:
    return "missing" if math.isnan(value) else f"{value:.{digits}f}"
