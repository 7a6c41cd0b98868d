"""The reference back end: the arithmetic of `contract`, one diagonal at a time, in plain NumPy."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rqagpu.arrays import array_module
from rqagpu.conditioning.quality import FLAT, MISSING
from rqagpu.engine.contract import (
    PEAK_EXPONENT,
    SMALLEST_SAMPLE,
    Backend,
    Batch,
    Counts,
    Grid,
    OnHost,
)
from rqagpu.engine.settings import Settings

# The target rate and the vertical lines hold a value for each pair, for this many pairs at once.
_PAIRS_AT_ONCE = 2**24


class NumpyBackend(OnHost):
    name = "numpy"

    def batch_bytes(self) -> int:
        return 2**22

    def count(self, batch: Batch, settings: Settings) -> Counts:
        whole_plot = settings.radius_mode == "rate" or settings.needs_verticals
        size = max(1, _PAIRS_AT_ONCE // batch.length**2) if whole_plot else batch.size
        parts = [_count(part, settings) for part in _split(batch, size)]
        columns = zip(*parts, strict=True)
        return Counts(*(None if part[0] is None else np.concatenate(part) for part in columns))

    def sweep(self, batch: Batch, settings: Settings, grid: Grid) -> Counts:
        return sweep_radius_by_radius(self, batch, settings, grid)

    def distances(self, batch: Batch, settings: Settings) -> np.ndarray:
        windows, scale, quality = _scaled_windows(batch)
        matrices = _unscaled(_square(windows, settings, None), scale[:, None, None], settings)
        matrices[quality == MISSING] = np.nan
        return matrices

    def plots(self, batch: Batch, settings: Settings) -> np.ndarray:
        windows, scale, quality = _scaled_windows(batch)
        threshold = _threshold(windows, scale, batch.radii, settings)
        return _square(windows, settings, np.where(quality == 0, threshold, np.nan))


def sweep_radius_by_radius(
    backend: Backend, batch: Batch, settings: Settings, grid: Grid
) -> Counts:
    """A sweep on any back end, from a histogram of line lengths for each radius."""
    xp, found = array_module(batch.samples), []
    lengths = xp.arange(settings.vectors(batch.length) + 1, dtype=xp.int32)
    for index, each in enumerate(grid.each_radius(replace(settings, measures="longest_line"))):
        radii = None if batch.radii is None else xp.ascontiguousarray(batch.radii[:, index])
        counts = backend.count(batch._replace(radii=radii), each)
        points = counts.diagonal_lines * lengths
        on_lines = [points[:, line:].sum(axis=1, dtype=xp.int32) for line in grid.min_line]
        found.append((counts.radius, counts.recurrent_pairs, xp.stack(on_lines, axis=1)))
    return Counts(counts.quality, *(xp.stack(part, axis=1) for part in zip(*found, strict=True)))


def _split(batch: Batch, size: int) -> Iterator[Batch]:
    for first in range(0, batch.size, size):
        yield batch._replace(
            samples=batch.samples[first * batch.step :],
            size=min(size, batch.size - first),
            radii=None if batch.radii is None else batch.radii[first : first + size],
        )


def _count(batch: Batch, settings: Settings) -> Counts:
    windows, scale, quality = _scaled_windows(batch)
    # No pair is within a threshold of NaN.
    threshold = np.where(quality == 0, _threshold(windows, scale, batch.radii, settings), np.nan)
    vectors = settings.vectors(batch.length)

    diagonal_lines = np.zeros((batch.size, vectors + 1), np.int32)
    for offset in range(settings.theiler, vectors):
        _add_lines(diagonal_lines, _diagonal(windows, offset, settings) <= threshold[:, None])
    points = diagonal_lines * np.arange(vectors + 1)

    vertical_lines = None
    if settings.needs_verticals:
        vertical_lines = np.zeros_like(diagonal_lines)
        plots = _square(windows, settings, threshold)
        for column in range(vectors):
            _add_lines(vertical_lines, plots[:, column])  # The plot is symmetric.

    return Counts(
        quality=quality,
        radius=_unscaled(threshold, scale, settings),
        recurrent_pairs=points.sum(axis=1, dtype=np.int32),
        line_pairs=points[:, settings.min_line :].sum(axis=1, dtype=np.int32),
        diagonal_lines=diagonal_lines if settings.needs_diagonals else None,
        vertical_lines=vertical_lines,
    )


def _scaled_windows(batch: Batch) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The windows scaled by a power of two, that scale, and their quality."""
    raw = sliding_window_view(batch.samples, batch.length)[:: batch.step][: batch.size]
    finite = np.isfinite(raw).all(axis=1)
    usable = np.where(finite[:, None] & (np.abs(raw) >= np.finfo(np.float32).tiny), raw, 0)
    exponent = np.frexp(np.abs(usable).max(axis=1))[1] - 1
    scale = np.ldexp(np.float32(1), np.minimum(PEAK_EXPONENT - exponent, 126))
    windows = usable * scale[:, None]
    windows[np.abs(windows) < SMALLEST_SAMPLE] = 0
    flat = windows.min(axis=1) == windows.max(axis=1)
    return windows, scale, np.select([~finite, flat], [MISSING, FLAT]).astype(np.uint8)


def _diagonal(windows: np.ndarray, offset: int, settings: Settings) -> np.ndarray:
    """The measure of the pairs (i, i + offset), for every i and every window."""
    length = windows.shape[1]
    differences = windows[:, : length - offset] - windows[:, offset:]
    terms = differences * differences if settings.norm == "euclidean" else np.abs(differences)
    join = np.maximum if settings.norm == "maximum" else np.add
    pairs = settings.vectors(length) - offset
    measure = terms[:, :pairs].copy()
    for start in range(settings.delay, settings.dimension * settings.delay, settings.delay):
        join(measure, terms[:, start : start + pairs], out=measure)
    return measure


def _threshold(
    windows: np.ndarray, scale: np.ndarray, radii: np.ndarray | None, settings: Settings
) -> np.ndarray:
    length = windows.shape[1]
    vectors = settings.vectors(length)
    if radii is not None:
        with np.errstate(over="ignore"):
            scaled = radii * scale
            return scaled * scaled if settings.norm == "euclidean" else scaled
    if settings.radius_mode == "rate":
        offsets = range(settings.theiler, vectors)
        measures = np.hstack([_diagonal(windows, offset, settings) for offset in offsets])
        measures.partition(settings.rank(length) - 1, axis=1)
        return measures[:, settings.rank(length) - 1].copy()
    largest = np.zeros(len(windows), np.float32)
    for offset in range(1, vectors):
        np.maximum(largest, _diagonal(windows, offset, settings).max(axis=1), out=largest)
    return settings.factor * largest


def _square(windows: np.ndarray, settings: Settings, threshold: np.ndarray | None) -> np.ndarray:
    """The whole matrix of measures, or the whole plot if there is a threshold."""
    vectors = settings.vectors(windows.shape[1])
    square = np.empty((len(windows), vectors, vectors), np.float32 if threshold is None else bool)
    for offset in range(vectors):
        values = _diagonal(windows, offset, settings)
        if threshold is not None:
            values = values <= threshold[:, None]
        rows = np.arange(vectors - offset)
        square[:, rows, rows + offset] = square[:, rows + offset, rows] = values
    return square


def _add_lines(histograms: np.ndarray, recurrent: np.ndarray) -> None:
    """Add the runs of True in each row of `recurrent` to that row of `histograms`."""
    edges = np.diff(recurrent, axis=1, prepend=False, append=False)
    rows, places = np.divmod(np.flatnonzero(edges), edges.shape[1])
    np.add.at(histograms, (rows[::2], places[1::2] - places[::2]), 1)


def _unscaled(measure: np.ndarray, scale: np.ndarray, settings: Settings) -> np.ndarray:
    with np.errstate(over="ignore"):
        return (np.sqrt(measure) if settings.norm == "euclidean" else measure) / scale
