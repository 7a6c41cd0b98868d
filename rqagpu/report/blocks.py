"""What a page is made of. All text here is plain: the template escapes it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from rqagpu.cohort.description import Table, Text, shortened

MOST_ROWS = 50
# A figure of fewer inches than this is for a phone, or one column of a journal.
NARROW = 5


class Png(NamedTuple):
    # In base 64.
    data: str
    width: int
    height: int


@dataclass
class Picture:
    caption: str
    wide: Png
    narrow: Png
    # For a journal: the content of each file, by the end of its name.
    files: dict[str, bytes] = field(default_factory=dict)


@dataclass
class Section:
    """While it is folded, its `title`, `badge` and `gist` show. Links lead to its `anchor`."""

    title: str
    blocks: list["Block"] = field(default_factory=list)
    anchor: str = ""
    gist: str = ""
    badge: str = ""
    folded: bool = True


class Item(NamedTuple):
    """An entry of the summary, which links to the section with that `anchor`."""

    words: str
    anchor: str
    title: str = ""
    badge: str = ""


Block = Text | Table | Picture | Section


def table(
    caption: str,
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    *,
    total: int | None = None,
    rest: str = "",
    text_columns: int = 1,
    folded: bool = False,
) -> Table:
    """A table of bounded size. `total` counts all rows there are, and `rest` says where."""
    rows = list(rows) if total is None else rows
    shown = [[shortened(cell) for cell in row] for row in islice(rows, MOST_ROWS)]
    hidden = (len(list(rows)) if total is None else total) - len(shown)
    footer = f"{hidden:,} more rows are not shown. {rest}".strip() if hidden > 0 else ""
    return Table(caption, header, shown, text_columns, footer, folded)
