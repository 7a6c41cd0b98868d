"""What all figures share: colours, axes, labels and legends."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.patches import Patch

from rqagpu import labels
from rqagpu.stages import STAGE_COLOURS, STAGE_NAMES

# For whatever is not a stage: a colour and a dash pattern, so that neither is needed alone.
LINES = (("#00785a", "-"), ("#d55e00", "--"), ("#5d3a9b", "-."), ("#222222", ":"))
INK, GUIDE = "#222222", "#8a8a8a"
# Dollar signs in a user's text are not mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}

MEASURE_NAMES = {
    "r": "Recurrence", "d": "Determinism",
    "f_r": "Fragmentation of %R", "f_d": "Fragmentation of %D",
}  # fmt: skip
_NAMES = {
    "recurrence": "Recurrence", "determinism": "Determinism", "gain": "Synaptic gain L",
    "offset": "Resting-potential shift", "arousal_index_2012": "Arousal index of 2012",
    "arousal_index_2013": "Arousal index of 2013", "sleep_depth": "Sleep depth",
    "relative_arousal_index": "Relative arousal index",
}  # fmt: skip


PART_DIMENSIONS = {
    "scored_stage": "Scored stage", "stage_class": "Scored stage", "state_name": "State",
    "cohort_state_name": "State",
    "wake_period": "Wake period", "sleep_part": "Part of sleep", "night_part": "Part of the night",
}  # fmt: skip


def axes(ax: Axes | None, size: tuple[float, float] = (5, 4), **kind: Any) -> Any:
    """`ax`, or that of a new figure of `size` inches."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=size, layout="constrained").add_subplot(**kind)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(ax: Axes | None, heights: Sequence[float]) -> list[Axes]:
    """Panels over one time axis, in the room of `ax`, which becomes the first."""
    first = axes(ax, (10, 0.8 + sum(heights)))
    parts = _divided(first, nrows=len(heights), ncols=1, height_ratios=heights)
    others = [first.figure.add_subplot(parts[row], sharex=first) for row in range(1, len(heights))]
    return [first, *map(axes, others)]


def grid(ax: Axes | None, rows: int, columns: int, size: tuple[float, float]) -> Any:
    """Panels with axes of their own, row by row, in the room of `ax`, which becomes the first."""
    first = axes(ax, size)
    parts = _divided(first, nrows=rows, ncols=columns)
    return [first, *(axes(first.figure.add_subplot(parts[at])) for at in range(1, rows * columns))]


def _divided(first: Any, **shape: Any) -> Any:
    place = first.get_subplotspec()
    if place is not None:
        parts = place.subgridspec(**shape)
    else:
        box = first.get_position()
        sides = {"left": box.x0, "right": box.x1, "bottom": box.y0, "top": box.y1}
        parts = first.figure.add_gridspec(**sides, **shape)
    first.set_subplotspec(parts[0])
    return parts


def label_once(stack: Sequence[Axes]) -> None:
    """Leave the time axis to the lowest of `panels`."""
    for ax in stack[:-1]:
        ax.set_xlabel("")
        ax.tick_params(labelbottom=False)
    stack[0].figure.align_ylabels(stack)


def axis_label(values: xr.DataArray) -> str:
    """The name of a variable, or of the measure selected from it, with its unit."""
    measure = values.coords.get("measure")
    if measure is not None and measure.ndim == 0:
        name = MEASURE_NAMES.get(measure.item(), measure.item())
    else:
        words = str(values.name or values.attrs.get("long_name", "value")).replace("_", " ")
        name = _NAMES.get(str(values.name), words[:1].upper() + words[1:])
    return f"{name} ({unit(values.attrs.get('units', 'unit unknown'))})"


def unit(stored: str) -> str:
    return "no unit" if stored == "1" else labels.unit(stored) or "unit unknown"


def short(name: object, most: int = 44) -> str:
    """Without its middle, if it is too long for a label."""
    text = labels.group_label(str(name))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-(most // 2 - 1) :]}"


def label(ax: Axes, x: str, y: str) -> None:
    across, up = room(ax)
    ax.set_xlabel(wrapped(x, across), **LITERAL)
    ax.set_ylabel(wrapped(y, up), **LITERAL)


def room(ax: Axes) -> tuple[float, float]:
    """About how many letters fit along each axis, before the figure is laid out."""
    box = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
    letter = 0.54 * float(ax.xaxis.label.get_fontsize()) * ax.figure.dpi / 72
    return box.width / letter, box.height / letter


def wrapped(words: str, letters: float) -> str:
    """On as many lines as it needs. Layout gives a label a little more room than its axes."""
    return textwrap.fill(words, max(round(1.1 * letters), 21), break_on_hyphens=False)


def categories(ax: Axes, names: Sequence[str]) -> None:
    """Name the places along x, aslant if they would touch."""
    turn: dict[str, Any] = {}
    if (max(map(len, names)) + 0.7) * len(names) > 1.1 * room(ax)[0]:
        turn = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(len(names)), names, **turn, **LITERAL)


def legend(ax: Axes, entries: Mapping[str, Any], columns: int | None = None) -> None:
    """A key above the axes, where it hides nothing. An entry is an artist or a colour."""
    if not entries:
        return
    handles = [Patch(color=item) if isinstance(item, str) else item for item in entries.values()]
    swatches = all(isinstance(item, str) for item in entries.values())
    # In letters of the axis labels, which are larger.
    widths = [0.85 * len(words) + (4 if swatches else 5.5) for words in entries]
    columns = columns or min(len(handles), 8)
    while (
        columns > 1
        and sum(map(max, np.array_split(widths, min(columns, len(widths))))) > 1.05 * room(ax)[0]
    ):
        columns -= 1
    key = ax.legend(
        handles, [" "] * len(handles), loc="lower left", bbox_to_anchor=(0, 1), frameon=False,
        ncols=columns, fontsize="small", borderaxespad=0.1,
        borderpad=0.2, handlelength=0.9 if swatches else 2, handletextpad=0.5, columnspacing=1.1,
    )  # fmt: skip
    # Set afterwards, as Matplotlib drops a label that begins with an underscore.
    for text, words in zip(key.get_texts(), entries, strict=True):
        text.set(text=words, **LITERAL)


def say_empty(ax: Axes, words: str) -> None:
    """Say why there is nothing to see."""
    ax.text(0.5, 0.5, words, transform=ax.transAxes, ha="center", va="center", color="#555555")


def stage_key(codes: np.ndarray) -> dict[str, str]:
    """The legend's entries for the stages among `codes`."""
    found = {name for code, name in STAGE_NAMES.items() if (codes == code).any()}
    return {
        "unscored" if name == "none" else name: colour
        for name, colour in STAGE_COLOURS.items()
        if name in found
    }


def colours_of(names: Iterable[str]) -> dict[str, str]:
    """The colours of stages, of classes of stages, or of the states S1, S2 and so on."""
    names = list(names)
    states = [name for name in names if name.startswith("S") and name[1:].isdigit()]
    shades = colormaps["viridis"](np.linspace(0.92, 0.05, len(states)))
    known = STAGE_COLOURS | dict(zip(states, map(to_hex, shades), strict=True))
    known |= {"light": known["N2"], "deep": known["N3"], "NREM": known["N2"]}
    known |= dict.fromkeys(("pre_sleep", "WASO", "post_sleep"), known["W"])
    return {name: known.get(name, GUIDE) for name in names}
