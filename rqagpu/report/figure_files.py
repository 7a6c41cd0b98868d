"""The report's figures as files for a journal, drawn anew for one column and for two."""

import io
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.text import Text

from rqagpu.checks import one_of
from rqagpu.cohort.description import Drawing
from rqagpu.errors import InputError
from rqagpu.outputs import check_place, replacing
from rqagpu.report.blocks import Block, Picture, Section
from rqagpu.wording import flag

FORMATS = ("pdf", "svg")
_INCH = 25.4
ONE_COLUMN, _TWO_COLUMNS, _TALLEST = 89, 180, 240
# In points. The page's figures have type of 10, and all else shrinks with it.
_TYPE, _SMALLEST_TYPE = 7, 5
STYLE: dict[Any, Any] = {
    "font.size": _TYPE, "axes.linewidth": 0.6, "lines.linewidth": 1.1, "axes.labelpad": 3,
    "xtick.major.size": 2.5, "ytick.major.size": 2.5, "xtick.major.pad": 2, "ytick.major.pad": 2,
    "xtick.major.width": 0.6, "ytick.major.width": 0.6,
    # Text stays text, which journals ask for.
    "pdf.fonttype": 42, "svg.fonttype": "none",
}  # fmt: skip
_MARK = "rqagpu report"
_OURS = re.compile(rf"/Creator \({_MARK}\)|<dc:title>{_MARK}</dc:title>".encode())


class _Column(Figure):
    """A figure one column wide, in which a row of panels goes on to further rows."""

    row_height = 1.0

    def _wrapped(self, panels: int) -> tuple[int, int]:
        columns = 1 if panels < 4 else 2
        rows = -(-panels // columns)
        self.set_figheight(min(rows * self.row_height, _TALLEST / _INCH))
        return rows, columns

    def subplots(self, nrows: int = 1, ncols: int = 1, **keywords: Any) -> Any:  # type: ignore[override]
        if nrows > 1 or ncols == 1:
            return super().subplots(nrows, ncols, **keywords)
        grid = self.add_gridspec(*self._wrapped(ncols))
        return [self.add_subplot(grid[place]) for place in range(ncols)]

    def add_subplot(self, *place: Any, **keywords: Any) -> Any:
        if len(place) == 3 and place[0] == 1:
            place = (*self._wrapped(place[1]), place[2])
        return super().add_subplot(*place, **keywords)


def mark_synthetic(figure: Figure) -> None:
    """In the picture itself, which may be copied out of the page."""
    figure.supxlabel("Synthetic data", x=0.995, ha="right", size="x-small", color="#777777")


def journal_figure(
    drawing: Drawing, width: int, smallest_type: float = _SMALLEST_TYPE, *, synthetic: bool
) -> Figure:
    """The figure at `width` mm. Call and render it under `STYLE`."""
    height = min(drawing.height * matplotlib.rcParams["font.size"] / 10 + 0.15, _TALLEST / _INCH)
    kind = _Column if width == ONE_COLUMN else Figure
    figure = kind((width / _INCH, height), layout="constrained")
    if isinstance(figure, _Column):
        figure.row_height = height
    drawing.draw(figure)
    if synthetic:
        mark_synthetic(figure)
    for text in figure.findobj(Text):
        text.set_fontsize(max(float(text.get_fontsize()), smallest_type))
    return figure


def rendered(drawing: Drawing, kind: str, *, synthetic: bool) -> dict[str, bytes]:
    """The content of the figure's files, by the ends of their names."""
    files = {}
    for width in (ONE_COLUMN, _TWO_COLUMNS):
        file = io.BytesIO()
        with matplotlib.rc_context(STYLE):
            figure = journal_figure(drawing, width, synthetic=synthetic)
            figure.savefig(file, format=kind, dpi=600, metadata={"Creator": _MARK})
        files[f"-{width}mm.{kind}"] = file.getvalue()
    return files


def check_folder(folder: Path, kind: str, store: Path | None, *, overwrite: bool) -> None:
    """Refuse, before any work, a folder in which somebody else's file might be replaced."""
    one_of("figure_format", kind, FORMATS)
    check_place(folder, store)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; give {flag('figures')} a folder.")
    for width in (ONE_COLUMN, _TWO_COLUMNS):
        for path in folder.glob(f"*-[0-9]*-{width}mm.{kind}"):
            if path.is_dir() or not (overwrite or _OURS.search(path.read_bytes())):
                raise InputError(
                    f"{path} is not a figure of an rqagpu report; give another folder, or "
                    f"{flag('overwrite', True)}."
                )


def save(sections: Sequence[Section], folder: Path) -> None:
    """Name each figure after its section, and say so under it on the page."""
    folder.mkdir(exist_ok=True)
    counts: dict[str, int] = {}
    for title, picture in _pictures(sections, ""):
        # A result's title ends in its name, in brackets.
        named = re.search(r"\(([\w-]+)\)$", title)
        words = named[1] if named else title.partition(", channel")[0]
        stem = re.sub(r"[^a-z0-9]+", "-", words.lower())[-60:].strip("-") or "figure"
        counts[stem] = counts.get(stem, 0) + 1
        name = f"{stem}-{counts[stem]}"
        for ending, content in picture.files.items():
            with replacing(folder / f"{name}{ending}") as partial:
                partial.write_bytes(content)
        picture.caption += f" Saved as {name}."


def _pictures(blocks: Sequence[Block], title: str) -> Iterator[tuple[str, Picture]]:
    for block in blocks:
        if isinstance(block, Section):
            yield from _pictures(block.blocks, block.title)
        elif isinstance(block, Picture):
            yield title, block
