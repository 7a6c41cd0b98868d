"""The reference back end: the arithmetic of `contract` in plain NumPy.

It takes one diagonal or one row at a time, of all windows at once, and so stores no plot.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rqagpu.conditioning.window_flags import FLAT, MISSING
from rqagpu.engine.contract import (
    PEAK_EXPONENT,
    QUIETLY,
    SMALLEST_SAMPLE,
    Batch,
    Counts,
    Effort,
    Grid,
    Joint,
    OnHost,
    zero_counts,
)
from rqagpu.engine.reductions import sweep_radius_by_radius
from rqagpu.engine.settings import Settings

# A target rate holds the measures of this many pairs at once.
_PAIRS_AT_ONCE = 2**24


class NumpyBackend(OnHost):
    name = "numpy"

    def batch_bytes(self) -> int:
        return 2**22

    def count(
        self, batch: Batch, settings: Settings, joint: Joint | None = None, effort: Effort = QUIETLY
    ) -> Counts:
        plot, counts = _Plot(batch, settings, joint, effort), zero_counts(batch, settings, joint)
        counts.quality[:], counts.radius[:] = plot.quality, plot.radius(0)
        if counts.joint_radius is not None:
            counts.joint_radius[:] = plot.radius(1)
        _count_diagonals(plot, settings, counts, effort)
        if settings.needs_verticals or settings.needs_whites:
            _count_rows(plot, settings, counts, effort)
        if counts.triples is not None:
            counts.triples[:] = [_triples(one, settings.theiler) for one in plot.whole()]
        return counts

    def sweep(self, batch: Batch, settings: Settings, grid: Grid) -> Counts:
        return sweep_radius_by_radius(self, batch, settings, grid)

    def distances(self, batch: Batch, settings: Settings) -> np.ndarray:
        cells = _Cells(batch, settings)
        matrices = np.empty((batch.size, cells.rows, cells.columns), np.float32)
        for row in range(cells.rows):
            matrices[:, row] = _unscaled(cells.row(row), cells.scale[:, None], settings)
        matrices[cells.quality == MISSING] = np.nan
        return matrices

    def plots(self, batch: Batch, settings: Settings, joint: Joint | None = None) -> np.ndarray:
        return _Plot(batch, settings, joint, QUIETLY).whole()


class _Cells:
    """The measures of the cells of a batch's plots: steps 1 to 3."""

    def __init__(self, batch: Batch, settings: Settings) -> None:
        self.batch, self.settings = batch, settings
        self.rows, self.columns = settings.sides(*batch.lengths)
        raw = sliding_window_view(batch.samples, batch.width)[:: batch.step][: batch.size]
        finite = np.isfinite(raw).all(axis=1)
        usable = np.where(finite[:, None] & (np.abs(raw) >= np.finfo(np.float32).tiny), raw, 0)
        exponent = np.frexp(np.abs(usable).max(axis=1))[1] - 1
        self.scale = np.ldexp(np.float32(1), np.minimum(PEAK_EXPONENT - exponent, 126))
        windows = usable * self.scale[:, None]
        windows[np.abs(windows) < SMALLEST_SAMPLE] = 0

        x, y = np.split(windows, [batch.channels * batch.length], axis=1)
        self.x = x.reshape(batch.size, batch.channels, -1)
        self.y = y.reshape(batch.size, batch.channels, -1) if batch.other_length else self.x
        flat = ~np.ptp(self.x, axis=2).any(axis=1) | ~np.ptp(self.y, axis=2).any(axis=1)
        self.quality = np.select([~finite, flat], [MISSING, FLAT]).astype(np.uint8)

    def counted_diagonals(self) -> Sequence[int]:
        theiler = self.settings.theiler
        above = range(theiler, self.columns)
        if self.settings.halved(self.batch.other_length):
            return above
        return [*range(1 - self.rows, min(1 - theiler, 0)), *above]

    def rows_of(self, diagonal: int) -> slice:
        return slice(max(-diagonal, 0), min(self.rows, self.columns - diagonal))

    def band_of(self, row: int) -> slice:
        return slice(max(row - self.settings.theiler + 1, 0), row + self.settings.theiler)

    def diagonal(self, diagonal: int) -> np.ndarray:
        rows = self.rows_of(diagonal)
        first, last = rows.start, rows.stop + self.batch.length - self.rows
        terms = self._terms(
            self.x[..., first:last], self.y[..., first + diagonal : last + diagonal]
        )
        return self._joined(lambda channel, at: terms[:, channel, at : at + rows.stop - first])

    def row(self, row: int) -> np.ndarray:
        return self._joined(
            lambda channel, at: self._terms(
                self.x[:, channel, row + at, None], self.y[:, channel, at : at + self.columns]
            )
        )

    def _terms(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        differences = first - second
        return differences**2 if self.settings.norm == "euclidean" else np.abs(differences)

    def _joined(self, terms: Callable[[int, int], np.ndarray]) -> np.ndarray:
        dimension, delay = self.settings.dimension, self.settings.delay
        join = np.maximum if self.settings.norm == "maximum" else np.add
        channels, places = range(self.batch.channels), range(0, dimension * delay, delay)
        return reduce(join, (terms(channel, at) for channel in channels for at in places))


class _Plot:
    """Which cells are recurrent: steps 4 and 5."""

    def __init__(
        self, batch: Batch, settings: Settings, joint: Joint | None, effort: Effort
    ) -> None:
        self.cells = _Cells(batch, settings)
        self.sources = [self.cells] if joint is None else [self.cells, _Cells(*joint)]
        self.quality = reduce(np.bitwise_or, (cells.quality for cells in self.sources))
        # One for each row. No cell is within a threshold of NaN.
        self.thresholds = [
            np.broadcast_to(
                np.where(self.quality[:, None] == 0, _thresholds(cells, effort), np.nan),
                (batch.size, cells.rows),
            )
            for cells in self.sources
        ]

    def radius(self, source: int) -> np.ndarray:
        cells = self.sources[source]
        return _unscaled(self.thresholds[source].max(axis=1), cells.scale, cells.settings)

    def diagonal(self, diagonal: int) -> np.ndarray:
        rows, both = self.cells.rows_of(diagonal), zip(self.sources, self.thresholds, strict=True)
        within = (cells.diagonal(diagonal) <= limits[:, rows] for cells, limits in both)
        return reduce(np.logical_and, within)

    def row(self, row: int) -> np.ndarray:
        both = zip(self.sources, self.thresholds, strict=True)
        within = (cells.row(row) <= limits[:, row, None] for cells, limits in both)
        return reduce(np.logical_and, within)

    def whole(self) -> np.ndarray:
        plots = np.empty((len(self.quality), self.cells.rows, self.cells.columns), bool)
        for row in range(self.cells.rows):
            plots[:, row] = self.row(row)
        return plots


def _reported(items: Sequence[int], task: str, effort: Effort) -> Iterator[int]:
    for done, item in enumerate(items, 1):
        yield item
        effort.report(task, done / len(items))


def _thresholds(cells: _Cells, effort: Effort) -> np.ndarray:
    """A column of one for each window, or with fixed neighbours one for each row of each."""
    batch, settings = cells.batch, cells.settings
    if batch.radii is not None:
        with np.errstate(over="ignore"):
            scaled = (batch.radii * cells.scale)[:, None]
            return scaled * scaled if settings.norm == "euclidean" else scaled
    if settings.radius_mode == "rate":
        return _ranked(cells, effort)[:, None]
    if settings.radius_mode == "neighbours":
        found = np.empty((batch.size, cells.rows), np.float32)
        place = settings.neighbours(*batch.lengths) - 1
        for row in _reported(range(cells.rows), "Finding neighbours", effort):
            measures = cells.row(row)
            measures[:, cells.band_of(row)] = np.inf
            found[:, row] = np.partition(measures, place, axis=1)[:, place]
        return found
    largest = np.zeros(batch.size, np.float32)
    diagonals = range(1 - cells.rows if batch.other_length else 1, cells.columns)
    for diagonal in _reported(diagonals, "Finding the radius", effort):
        np.maximum(largest, cells.diagonal(diagonal).max(axis=1), out=largest)
    return settings.factor * largest[:, None]


def _ranked(cells: _Cells, effort: Effort) -> np.ndarray:
    """The threshold of each window for a target rate."""
    batch, settings = cells.batch, cells.settings
    rank, pairs = settings.rank(*batch.lengths), settings.pairs(*batch.lengths)
    size = max(1, _PAIRS_AT_ONCE // pairs)
    if batch.size > size:
        parts = (batch.part(first, size) for first in range(0, batch.size, size))
        return np.concatenate([_ranked(_Cells(part, settings), effort) for part in parts])
    if pairs <= _PAIRS_AT_ONCE:
        measures = np.hstack([cells.diagonal(each) for each in cells.counted_diagonals()])
        measures.partition(rank - 1, axis=1)
        return measures[:, rank - 1].copy()
    # Measures rise with their bits, so a tally finds the upper half of those, and then the lower.
    found = 0
    for shift in (16, 0):
        tally = np.zeros(2**16, np.int64)
        for diagonal in _reported(cells.counted_diagonals(), "Finding the radius", effort):
            bits = cells.diagonal(diagonal).view(np.int32) >> shift
            np.add.at(tally, bits[bits >> 16 == found] & 0xFFFF, 1)
        half = int(np.searchsorted(tally.cumsum(), rank))
        found, rank = found << 16 | half, rank - int(tally[:half].sum())
    return np.array([found], np.int32).view(np.float32)


def _count_diagonals(plot: _Plot, settings: Settings, counts: Counts, effort: Effort) -> None:
    cells = plot.cells
    lines = np.zeros((len(plot.quality), min(cells.rows, cells.columns) + 1), np.int64)
    for diagonal in _reported(cells.counted_diagonals(), "Counting", effort):
        recurrent = plot.diagonal(diagonal)
        _add_lines(lines, recurrent)
        if counts.lag_pairs is not None:
            counts.lag_pairs[:, diagonal + cells.rows - 1] = recurrent.sum(axis=1)
    points = lines * np.arange(lines.shape[1])
    counts.recurrent_pairs[:] = points.sum(axis=1)
    counts.line_pairs[:] = points[:, settings.min_line :].sum(axis=1)
    if counts.diagonal_lines is not None:
        counts.diagonal_lines[:] = lines


def _count_rows(plot: _Plot, settings: Settings, counts: Counts, effort: Effort) -> None:
    for row in _reported(range(plot.cells.rows), "Counting vertical lines", effort):
        recurrent = plot.row(row)
        if settings.blank_band:
            recurrent[:, plot.cells.band_of(row)] = False
        if counts.vertical_lines is not None:
            _add_lines(counts.vertical_lines, recurrent)
        if counts.white_lines is not None:
            white = ~recurrent & (plot.quality[:, None] == 0)
            _add_lines(counts.white_lines, white, inner=settings.inner_white)


def _add_lines(histograms: np.ndarray, cells: np.ndarray, *, inner: bool = False) -> None:
    """Add the runs of True in each row of `cells` to that row of `histograms`."""
    edges = np.diff(cells, axis=1, prepend=False, append=False)
    rows, places = np.divmod(np.flatnonzero(edges), edges.shape[1])
    rows, starts, stops = rows[::2], places[::2], places[1::2]
    if inner:
        kept = (starts > 0) & (stops < cells.shape[1])
        rows, starts, stops = rows[kept], starts[kept], stops[kept]
    np.add.at(histograms, (rows, stops - starts), 1)


def _triples(plot: np.ndarray, theiler: int) -> tuple[int, int]:
    above = np.triu(plot, max(theiler, 1))
    links = above | above.T
    packed, degrees = np.packbits(links, axis=1), links.sum(axis=1)
    closed = sum(
        int(np.bitwise_count(packed[row] & own).sum())
        for row, own in zip(links, packed, strict=True)
    )
    return closed, int((degrees * (degrees - 1)).sum())


def _unscaled(measure: np.ndarray, scale: np.ndarray, settings: Settings) -> np.ndarray:
    with np.errstate(over="ignore"):
        return (np.sqrt(measure) if settings.norm == "euclidean" else measure) / scale
