"""Every kind of plot, at any length: sources draw a tile of bits, and counters read it.

kernels/tiles/tile.cuh has the layout. Short windows are one tile each, and many are drawn at once.
A long plot is drawn a tile at a time, and the counters carry their open lines to the next.

No launch takes more than a few tiles' worth of pairs. A GPU that also draws a screen ends any
kernel that runs for a few seconds, and Ctrl-C is only heard between launches.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple, TypeVar

import numpy as np

from rqagpu.arrays import Array
from rqagpu.engine.contract import QUIETLY, Batch, Counts, Effort, Joint, zero_counts
from rqagpu.engine.cuda.kernels import PADDING, PATCH, RATE_BINS, THREADS, Kernel
from rqagpu.engine.settings import Settings

Item = TypeVar("Item")

# A tile has at most this many strips of 32 rows by as many groups of 32 diagonals: 128 MB.
TILE_SIDE = 1024
# The bits of a measure that are left unknown by each pass towards a target rate.
_RATE_SHIFTS = (20, 9, 0)
# The counters add in 64 bits, whatever type the contract gives these.
_SUMS = (
    "recurrent_pairs", "line_pairs", "diagonal_lines", "vertical_lines", "white_lines", "lag_pairs",
)  # fmt: skip


class Tile(NamedTuple):
    """As in tile.cuh."""

    rows: int
    columns: int
    top: int
    height: int
    left: int
    width: int


def count(
    batch: Batch, settings: Settings, joint: Joint | None, effort: Effort, side: int
) -> Counts:
    """`Backend.count`, with tiles of this `side`."""
    counts = _with_sums_as(zero_counts(batch, settings, joint), np.int64)
    for windows, plot in _plots(batch, settings, joint, effort, side):
        part = rows_of(counts, windows)
        part.quality[:] = plot.quality
        plot.find_limits([part.radius, part.joint_radius])
        _count_tiles(plot, settings, part)
    return _with_sums_as(counts, settings.count_type(*batch.lengths))


def plots(batch: Batch, settings: Settings, joint: Joint | None, side: int) -> Array:
    """`Backend.plots`."""
    import cupy

    found = cupy.zeros((batch.size, *settings.sides(*batch.lengths)), np.bool_)
    for windows, plot in _plots(batch, settings, joint, QUIETLY, side):
        plot.find_limits(cupy.empty((2, plot.size), np.float32))
        for tile, words in plot.drawn(above_only=False):
            _write_cells(plot, tile, words, 0, found[windows])
    return found


def distances(batch: Batch, settings: Settings, side: int) -> Array:
    """`Backend.distances`."""
    import cupy

    found = cupy.empty((batch.size, *settings.sides(*batch.lengths)), np.float32)
    for windows, plot in _plots(batch, settings, None, QUIETLY, side):
        source, blocks = plot.sources[0], plot.size * plot.rows
        source.launch("distances", blocks, source.exponents, found[windows], length=plot.columns)
    return found


def rows_of(counts: Counts, windows: slice) -> Counts:
    """Views of the counts of some windows, for a kernel to write to."""
    return Counts(*(None if whole is None else whole[windows] for whole in counts))


def fits_one_tile(rows: int, columns: int, side: int) -> bool:
    """Whether a plot is drawn whole."""
    return _tile_words(rows, columns) <= 32 * side**2


def _tile_words(rows: int, columns: int) -> int:
    strips = math.ceil(rows / 32)
    return 32 * strips * (strips + math.ceil(columns / 32))


def _with_sums_as(counts: Counts, dtype: type) -> Counts:
    sums = {name: getattr(counts, name) for name in _SUMS if getattr(counts, name) is not None}
    return counts._replace(**{name: sums[name].astype(dtype, copy=False) for name in sums})


def _plots(
    batch: Batch, settings: Settings, joint: Joint | None, effort: Effort, side: int
) -> Iterator[tuple[slice, "_Plot"]]:
    """As many windows at a time as fit in the memory of a tile, however much they overlap."""
    rows, columns = settings.sides(*batch.lengths)
    given = [(batch, settings)] if joint is None else [(batch, settings), joint]
    words = _tile_words(rows, columns) + sum(each.width for each, _ in given) + 4 * (rows + columns)
    if any(own.radius_mode == "rate" for _, own in given):
        words += 2 * RATE_BINS * len(_RATE_SHIFTS)
    if settings.needs_network:
        words += rows * columns // 4
    most = max(1, 32 * side**2 // words)
    for first in range(0, batch.size, most):
        parts = [(each.part(first, most), own) for each, own in given]
        yield slice(first, first + most), _Plot(parts, effort, side)


class _Plot:
    """The plots of some windows: one source of bits, or the AND of two."""

    def __init__(self, given: Sequence[tuple[Batch, Settings]], effort: Effort, side: int) -> None:
        import cupy

        batch, settings = given[0]
        self.size, self.side, self._effort = batch.size, side, effort
        self.rows, self.columns = settings.sides(*batch.lengths)
        self.strips = math.ceil(self.rows / 32)
        self.theiler, self.halved = settings.theiler, settings.halved(batch.other_length)
        self.quality = cupy.zeros(batch.size, np.uint8)
        self.sources = [_Source(*each, self.quality) for each in given]

    def find_limits(self, radii: Sequence[Array]) -> None:
        """Give each source its thresholds, and write the radii that they stand for."""
        for source, radius in zip(self.sources, radii, strict=False):
            source.find_limits(self, radius)

    def drawn(self, *, above_only: bool) -> Iterator[tuple[Tile, Array]]:
        """Each tile with its words, which the next tile overwrites."""
        import cupy

        tiles = self.tiles(above_only)
        most = max(tile.height * tile.width for tile in tiles)
        words = cupy.empty(32 * self.size * most, np.uint32)
        for tile in self.reported(tiles, "Counting"):
            blocks = self.size * tile.height * math.ceil(tile.width / PATCH)
            for number, source in enumerate(self.sources):
                source.launch("draw", blocks, *tile, source.limits, words, joint=number > 0)
            yield tile, words

    def tiles(self, above_only: bool) -> list[Tile]:
        """Those that cover the plot, or only its part above the band, in the counters' order."""
        whole = fits_one_tile(self.rows, self.columns, self.side)
        found = []
        for top, height in self.bands(self.strips if whole else self.side):
            first = self.theiler // 32 if above_only else -(top + height)
            stop, most = math.ceil(self.columns / 32) - top, self.side**2 // height
            found += [
                Tile(self.rows, self.columns, top, height, left, min(most, stop - left))
                for left in range(first, stop, most)
            ]
        return found

    def bands(self, height: int) -> list[tuple[int, int]]:
        """The first strip and the number of strips, for runs of up to `height` of them."""
        return [(top, min(height, self.strips - top)) for top in range(0, self.strips, height)]

    def reported(self, items: Sequence[Item], task: str) -> Iterator[Item]:
        """Launches return at once, so a long pass waits for each before it tells its progress."""
        import cupy

        for done, item in enumerate(items, 1):
            yield item
            if len(items) > 1:
                cupy.cuda.get_current_stream().synchronize()
            self._effort.report(task, done / len(items))


class _Source:
    """The scaled series of some windows, and the limits within which their cells recur."""

    limits: Array  # The bits of the least measure that is too far, for each window or each row.

    def __init__(self, batch: Batch, settings: Settings, quality: Array) -> None:
        import cupy

        self._batch, self._settings, self._quality = batch, settings, quality
        self._windows = cupy.empty(batch.size * batch.width + 2 * PADDING, np.float32)
        self.exponents = cupy.empty(batch.size, np.int32)
        Kernel("scale", settings, batch.channels).launch(
            batch.size, batch.samples, np.int64(batch.step), *batch.lengths,
            self._windows, self.exponents, quality, length=max(batch.lengths),
        )  # fmt: skip

    def launch(
        self, name: str, blocks: int, *arguments: Any, length: int = 0, **variant: Any
    ) -> None:
        """Launch a kernel that takes the series and the quality first."""
        Kernel(name, self._settings, self._batch.channels, **variant).launch(
            blocks, self._windows, *self._batch.lengths, self._quality, *arguments, length=length
        )

    def find_limits(self, plot: _Plot, radius: Array) -> None:
        import cupy

        mode, factor = self._settings.radius_mode, np.float32(1)
        # The bits of the measure that a search finds, for each window.
        found = cupy.zeros(plot.size, np.int32)
        self.limits = of_windows = cupy.empty(plot.size, np.int32)
        if mode == "largest":
            self._find_largest(plot, found)
            factor = self._settings.factor
        elif mode == "rate":
            self._find_ranked(plot, found)
        elif mode == "neighbours":
            self.limits = self._find_nearest(plot, found)
        Kernel("thresholds", self._settings).launch(
            math.ceil(plot.size / THREADS["thresholds"]), found, factor, self._batch.radii,
            self.exponents, self._quality, plot.size, of_windows, radius,
        )  # fmt: skip

    def _find_largest(self, plot: _Plot, found: Array) -> None:
        import cupy

        vectors = plot.rows + plot.columns if self._batch.other_length else plot.rows
        reaches = cupy.empty((plot.size, vectors), np.float32)
        bounds = cupy.empty((plot.size, 2), np.float32)
        self.launch("reaches", plot.size, reaches, bounds, length=max(plot.rows, plot.columns))
        width = 64 * plot.side
        parts = list(product(plot.bands(plot.side), range(0, plot.columns, width)))
        for (top, height), start in plot.reported(parts, "Finding the radius"):
            part = top, height, start, min(start + width, plot.columns)
            self.launch("largest", plot.size * height, *part, reaches, bounds, found)

    def _find_ranked(self, plot: _Plot, found: Array) -> None:
        import cupy

        ranks = cupy.full(plot.size, self._settings.rank(*self._batch.lengths), np.int64)
        tallies = cupy.zeros((len(_RATE_SHIFTS), plot.size, RATE_BINS), np.int64)
        tiles = plot.tiles(above_only=plot.halved)
        for number, shift in enumerate(_RATE_SHIFTS):
            for tile in plot.reported(tiles, f"Finding the radius, pass {number + 1} of 3"):
                blocks = plot.size * math.ceil(tile.height / PATCH) * math.ceil(tile.width / PATCH)
                arguments = *tile, plot.theiler, plot.halved, found, tallies[number]
                self.launch("tally", blocks, *arguments, shift=shift)
            Kernel("narrow", self._settings).launch(plot.size, tallies[number], shift, found, ranks)

    def _find_nearest(self, plot: _Plot, found: Array) -> Array:
        import cupy

        limits = cupy.zeros((plot.size, 32 * plot.strips), np.int32)
        neighbours = self._settings.neighbours(*self._batch.lengths)
        # Whole rows with the cells of four tiles, which still fill a device at the longest.
        bands = plot.bands(max(1, 128 * plot.side**2 // plot.columns))
        for top, height in plot.reported(bands, "Finding neighbours"):
            arguments = top, height, plot.theiler, neighbours, limits, found
            self.launch("nearest", plot.size * 32 * height, *arguments, length=plot.columns)
        return limits


def _count_tiles(plot: _Plot, settings: Settings, counts: Counts) -> None:
    import cupy

    along_rows = settings.needs_verticals or settings.needs_whites
    open_diagonals = cupy.empty((plot.size, plot.rows + plot.columns - 1), np.int32)
    open_rows = cupy.empty((plot.size, 32 * plot.strips, 2), np.int32) if along_rows else None
    # In a small plot a warp takes several groups of diagonals, or starting would be half its work.
    each = max(1, 128 // plot.strips)
    links = None
    if settings.needs_network:
        links = cupy.zeros((plot.size, plot.rows, 32 * plot.strips), np.bool_)

    for tile, words in plot.drawn(above_only=plot.halved and not along_rows and links is None):
        across = math.ceil(tile.width / each)
        Kernel("diagonals", settings).launch(
            plot.size * across, words, plot.quality, *tile, each, across,
            plot.theiler, plot.halved, settings.min_line, open_diagonals,
            counts.recurrent_pairs, counts.line_pairs, counts.lag_pairs, counts.diagonal_lines,
        )  # fmt: skip
        if along_rows:
            Kernel("verticals", settings).launch(
                plot.size * tile.height, words, plot.quality, *tile,
                plot.theiler if settings.blank_band else 0, settings.inner_white, open_rows,
                counts.vertical_lines, counts.white_lines,
            )  # fmt: skip
        if links is not None:
            _write_cells(plot, tile, words, max(plot.theiler, 1), links)

    if links is not None:
        bits = cupy.packbits(links).view(np.uint32)
        # A row may be compared with every other, so few are taken at a time.
        for top, height in plot.reported(plot.bands(max(1, plot.side // 32)), "Finding triangles"):
            Kernel("triangles", settings).launch(
                plot.size * 32 * height, links, bits, plot.rows, plot.strips, top, height,
                counts.triples, length=plot.rows,
            )  # fmt: skip


def _write_cells(plot: _Plot, tile: Tile, words: Array, blank: int, cells: Array) -> None:
    Kernel("cells", Settings()).launch(
        plot.size * tile.height * tile.width, words, plot.quality, *tile,
        blank, cells.shape[2], cells,
    )  # fmt: skip
