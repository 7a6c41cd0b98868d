"""The store that a report is on."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from rqagpu.cohort.description import Drawing, Part, Table, Text, shortened
from rqagpu.cohort.stores import finished
from rqagpu.errors import InputError, warn
from rqagpu.report.blocks import Block, Picture
from rqagpu.report.figure_files import rendered
from rqagpu.report.pictures import PAGE_WIDTH, picture

# A result chooses its leading markers itself, so this bounds only such tables as Table 1.
_MOST_RESULT_ROWS = 200


@dataclass(frozen=True)
class Source:
    """`dataset` reads only what is indexed. Figures show the first of `channels`."""

    path: Path
    dataset: xr.Dataset
    channels: list[str]
    # The sentence on the conditions that chose the recordings, if any did.
    inclusion: str = ""
    # "pdf" or "svg", if figures are saved as files too.
    figure_format: str | None = None

    @cached_property
    def ids(self) -> list[str]:
        return list(map(str, self.dataset["recording"].values))

    @cached_property
    def done(self) -> np.ndarray:
        """The finished recordings, without those that the marks exclude."""
        return finished(self.dataset)

    @property
    def synthetic(self) -> bool:
        return bool(self.dataset.attrs.get("synthetic"))

    def row(self, name: str) -> int:
        """Where the recording that a user names is."""
        if name not in self.ids:
            near = ", ".join(get_close_matches(name, self.ids, 5, 0))
            raise InputError(f"{self.path.name} has no recording {name!r}. Similar ids: {near}.")
        return self.ids.index(name)

    def picture(self, drawing: Drawing, width: float = PAGE_WIDTH) -> Picture:
        return picture(drawing, width, synthetic=self.synthetic)

    def figure(self, height: float, draw: Callable[[Figure], object], caption: str) -> Block:
        """What `draw` draws, `height` inches high on the page. It is called again for each file."""
        return self.block(Drawing(caption, height, draw))

    def block(self, part: Part) -> Block:
        """One part of a result's description, as the page shows it."""
        if isinstance(part, Drawing):
            drawn = self.picture(part)
            if self.figure_format is not None:
                drawn.files = rendered(part, self.figure_format, synthetic=self.synthetic)
            return drawn
        if isinstance(part, Table):
            rows = [[shortened(cell) for cell in row] for row in part.rows[:_MOST_RESULT_ROWS]]
            rest = (
                f"{len(part.rows) - len(rows):,} more rows are not shown; the command prints all."
            )
            return replace(
                part, rows=rows, footer=rest if len(rows) < len(part.rows) else part.footer
            )
        return part


def guarded(what: str, make: Callable[[], Iterable[Block]]) -> list[Block]:
    """The blocks of `make`, or why there are none: one damaged part must not cost the page."""
    try:
        return list(make())
    except Exception as error:
        words = f"{what} could not be shown ({type(error).__name__}: {shortened(error, 300)})."
        warn(words)
        return [Text(words, "failure")]
