"""How a result is shown: words, tables and figures, for both the terminal and the report."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from rqagpu.cohort.results import WARNING
from rqagpu.labels import by_part, group_label, in_words, labels
from rqagpu.phrases import count, without_middle
from rqagpu.store.status import printable
from rqagpu.wording import shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Two digits even if the last is 0, as in 0.30.
P_STYLE = "#.2g"

_LONGEST_CELL = 700
_MOST_NOTES = 20
_MOST_CHANNELS = 4
_PANELS = 3
_MOST_GROUP_FIGURES = 6


@dataclass(frozen=True)
class Text:
    """A paragraph. `tone` is "", "lead", "note" or "warning"."""

    words: str
    tone: str = ""


@dataclass(frozen=True)
class Table:
    """Its first `text_columns` hold words, and the rest numbers. The report can fold it away."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1
    footer: str = ""
    folded: bool = False


@dataclass(frozen=True)
class Drawing:
    """A figure of `height` inches. Only the report calls `draw`, so import `plot` inside it."""

    caption: str
    height: float
    draw: Callable[["Figure"], object]


Part = Text | Table | Drawing


@dataclass(frozen=True)
class View:
    """Where a result is shown. The terminal has no `store`, and room for every row and channel.

    It shows the names of markers as they are typed. Elsewhere they are `in_words`.
    """

    store: xr.Dataset | None = None
    channels: Sequence[str] = ()
    most_rows: int | None = None
    in_words: bool = False

    def each_channel(self, result: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
        """The result in each of the view's channels; in its own if it has none of those."""
        own = list(map(str, result["channel"].values))
        names = [name for name in self.channels if name in own] or own
        if self.most_rows is not None:
            names = names[:_MOST_CHANNELS]
        for name in names:
            yield name, result.sel(channel=name)

    def leading(self, result: xr.Dataset, p: str) -> tuple[xr.Dataset, str]:
        """The markers of smallest `p` that there is room for, and a sentence if that is not all."""
        rows = np.sort(np.argsort(result[p].values, kind="stable")[: self.most_rows])
        words = ""
        if len(rows) < result.sizes["marker"]:
            words = f"Of {result.sizes['marker']:,} markers, those with the smallest p are shown."
        return result.isel(marker=rows), words


@dataclass(frozen=True)
class Description:
    """One kind of result: its title, what shows it, and its sentence in a paper's methods.

    Its table of numbers has a row for each label of the dimensions `rows`, and columns for each
    label of those `across`. It is taken from the result, or from the `summary` of it.
    """

    title: str
    show: Callable[[xr.Dataset, View], Iterable[Part]]
    methods: Callable[[xr.Dataset], str]
    rows: tuple[str, ...] = ("marker",)
    across: tuple[str, ...] = ("group", "pair")
    summary: Callable[[xr.Dataset], xr.Dataset] | None = None

    def numbers(self, result: xr.Dataset) -> xr.Dataset:
        """The variables of the table of numbers."""
        if self.summary is not None:
            result = self.summary(result)
        dims = {*self.rows, *self.across}
        return result[[name for name, values in result.items() if set(values.dims) <= dims]]

    def parts(self, result: xr.Dataset, view: View) -> list[Part]:
        """All that is shown: the result's warnings first, and its other notes last."""
        lines = shown(str(result.attrs.get("notes", ""))).splitlines()
        notes = [line for line in lines if not line.startswith(WARNING)]
        if view.most_rows is not None:
            notes = notes[:_MOST_NOTES]
        parts = [
            *(Text(shortened(line), "warning") for line in lines if line.startswith(WARNING)),
            *self.show(result, view),
            *(Text(shortened(x), "note") for x in notes),
        ]
        return [_in_words(part, result) for part in parts] if view.in_words else parts


def for_readers(text: str, result: xr.Dataset) -> str:
    """`text` with labels for the result's markers and groups, unless it has something to type."""
    if "`" in text or "--" in text or "='" in text:
        return text
    groups = [
        result.attrs.get(key, "") for key in ("first_group", "second_group", "outcome", "event")
    ]
    if "group" in result.coords:
        groups += np.ravel(result["group"].values).tolist()
    for name in map(str, groups):
        text = text.replace(name, group_label(name))
    return in_words(text)


def _in_words(part: Part, result: xr.Dataset) -> Part:
    """Labels in place of the names of markers. A label has its unit, so none needs a column."""
    if isinstance(part, Text):
        return replace(part, words=for_readers(part.words, result))
    if isinstance(part, Drawing):
        return replace(part, caption=in_words(part.caption))
    known = {}
    if "marker_units" in result.coords:
        names = result["marker"].values
        known = dict(zip(names, labels(names, result["marker_units"].values), strict=True))
    kept = [place for place, title in enumerate(part.header) if not known or title != "Unit"]
    header, *rows = (
        [known.get(row[place]) or for_readers(str(row[place]), result) for place in kept]
        for row in (part.header, *part.rows)
    )
    text_columns = sum(place < part.text_columns for place in kept)
    return Table(in_words(part.caption), header, rows, text_columns, part.footer, part.folded)


def shortened(value: object, most: int = _LONGEST_CELL) -> str:
    """Without its middle if it is too long, since ids and paths differ at their ends."""
    return without_middle(printable(str(value)), most)


def number(value: Any, style: str = ".1f") -> str:
    return "-" if np.isnan(value) else format(float(value), style)


def decimals(*values: float) -> str:
    """The style that gives two decimals, or more if the largest value needs them for two digits."""
    largest = max((abs(value) for value in values if np.isfinite(value)), default=0) or 1
    return f".{int(np.clip(1 - np.floor(np.log10(largest)), 2, 10))}f"


def interval(row: Any, name: str) -> str:
    """`row[name]` with its limits, which end in _low and _high: "1.20 [0.80, 1.60]"."""
    values = [float(row[name + end]) for end in ("", "_low", "_high")]
    value, low, high = (number(value, decimals(*values)) for value in values)
    return value if low == high == "-" else f"{value} [{low}, {high}]"


def by_marker(result: xr.Dataset) -> Iterator[tuple[str, Any]]:
    """Each marker's name, and a mapping of what the result has one of for it."""
    columns = [name for name, values in result.items() if values.dims == ("marker",)]
    return ((str(name), row) for name, row in result[columns].to_dataframe().iterrows())


def sides(result: xr.Dataset) -> str:
    """The two sides of a result, for its methods sentence."""
    return " and ".join(f"“{shortened(result.attrs[f'{x}_group'])}”" for x in ("first", "second"))


def forest(result: xr.Dataset, estimate: str, title: str, remark: str = "") -> Iterator[Drawing]:
    """A row for each marker that has the `estimate`, with its interval."""
    drawn = result.isel(marker=np.flatnonzero(result[estimate].notnull()))
    lacking = result.sizes["marker"] - drawn.sizes["marker"]
    if lacking:
        remark += f" There is no estimate for {count(lacking, 'marker')}."

    def draw(figure: "Figure") -> None:
        from rqagpu import plot

        plot.effects(drawn, ax=figure.add_subplot())

    if drawn.sizes["marker"]:
        intervals = (
            f"{100 * result.confidence:g}% confidence intervals, not corrected for multiple testing"
        )
        caption = f"{title} with their {intervals}. {remark.strip()}".strip()
        yield Drawing(caption, 1.3 + 0.17 * drawn.sizes["marker"], draw)


def group_figures(result: xr.Dataset) -> Iterator[Drawing]:
    """The people of each group, in a figure for each variable and a panel for each measure."""
    variables: dict[str, list[str]] = {}
    for pattern in by_part(result["marker"].values):
        variables.setdefault(pattern.partition(".")[0], []).append(pattern)

    def draw(patterns: list[str], figure: "Figure") -> None:
        from rqagpu import plot

        for place, pattern in enumerate(patterns, 1):
            plot.by_group(result, pattern, ax=figure.add_subplot(1, len(patterns), place))

    # Two panels at a time leave room for every point.
    figures = [own[at : at + 2] for own in variables.values() for at in range(0, len(own), 2)]
    caption = (
        "Markers by group. Each point is a participant. Boxes span the interquartile range, and "
        "whiskers the 5th to 95th percentile. An asterisk marks a corrected p below "
        f"{1 - result.confidence:.2g} by the rank test."
    )
    if len(figures) > _MOST_GROUP_FIGURES:
        caption += " Only the first markers are drawn; compare fewer to see the others."
    for patterns in figures[:_MOST_GROUP_FIGURES]:
        yield Drawing(caption, 3.3, partial(draw, patterns))


def leading_pairs(result: xr.Dataset, order: np.ndarray, caption: str) -> Iterator[Drawing]:
    """The pairs of values behind the first few markers of `order` that have any."""
    names = result["marker"].values[order[result["difference"].notnull().values[order]]][:_PANELS]

    def draw(figure: "Figure") -> None:
        from rqagpu import plot

        for place, name in enumerate(names, 1):
            plot.pairs(result, name, ax=figure.add_subplot(1, _PANELS, place))

    if len(names):
        yield Drawing(caption, 3.4, draw)
