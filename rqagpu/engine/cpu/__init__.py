"""The compiled CPU back end. Its kernels release the GIL, so plain threads can run them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rqagpu.compiling import cached
from rqagpu.conditioning import quality
from rqagpu.engine import contract
from rqagpu.engine.contract import Batch, Counts, Grid, OnHost
from rqagpu.engine.cpu import line_lengths, long_windows, short_windows
from rqagpu.engine.cpu.arithmetic import Shape
from rqagpu.engine.cpu.layout import lay_out
from rqagpu.engine.cpu.vectors import LANES
from rqagpu.engine.settings import NORMS, Settings

_CONSTANTS = (Path(contract.__file__), Path(quality.__file__))
_count_long = cached(long_windows.count_windows, *_CONSTANTS)
_count_short = cached(short_windows.count_windows, *_CONSTANTS)
_fill_matrices = cached(long_windows.fill_matrices, *_CONSTANTS)
_NO_VALUES = np.empty(0, np.float32)


class CpuBackend(OnHost):
    name = "cpu"

    def batch_bytes(self) -> int:
        return 2**25

    def count(self, batch: Batch, settings: Settings) -> Counts:
        shape = _shape(batch, settings)
        plain = settings.radius_mode != "rate" and not settings.measures
        if not plain or shape.vectors > short_windows.MOST_VECTORS:
            return _count_one(batch, settings)[0]
        rows = batch.size + short_windows.SPARE_ROWS
        results = (
            np.zeros(rows, np.uint8),
            np.empty(rows, np.float32),
            np.empty(rows, np.int32),
            np.zeros(rows, np.int32),
        )
        _count_short(
            _samples(batch),
            batch.step,
            batch.size,
            shape,
            settings.factor,
            _NO_VALUES if batch.radii is None else batch.radii,
            short_windows.make_scratch(shape),
            results,
        )
        return Counts(*(values[: batch.size] for values in results))

    def sweep(self, batch: Batch, settings: Settings, grid: Grid) -> Counts:
        plain = replace(settings, measures=())
        return _count_grid(batch, grid.each_radius(plain), grid.min_line)[0]

    def distances(self, batch: Batch, settings: Settings) -> np.ndarray:
        return _matrices(batch, settings, _NO_VALUES, np.float32)

    def plots(self, batch: Batch, settings: Settings) -> np.ndarray:
        return _matrices(batch, settings, _count_one(batch, settings)[1], np.uint8).view(bool)


def _count_one(batch: Batch, settings: Settings) -> tuple[Counts, np.ndarray]:
    counts, thresholds = _count_grid(batch, [settings], [settings.min_line])
    flat = {name: getattr(counts, name).ravel() for name in Counts._fields[:4]}
    return counts._replace(**flat), thresholds.ravel()


def _count_grid(
    batch: Batch, by_radius: Sequence[Settings], min_lines: Sequence[int]
) -> tuple[Counts, np.ndarray]:
    """The counts, and the thresholds of each scaled window."""
    settings, cells = by_radius[0], (batch.size, len(by_radius))
    shape, rate = _shape(batch, settings), settings.radius_mode == "rate"
    layout = lay_out(shape, square=settings.needs_verticals)
    radii = np.empty((0, 0), np.float32) if batch.radii is None else batch.radii.reshape(cells)
    factors = np.array([each.factor for each in by_radius])
    thresholds = np.full(cells, np.nan, np.float32)
    results = (
        np.empty(batch.size, np.uint8),
        thresholds.copy(),
        np.zeros(cells, np.int32),
        np.zeros((*cells, len(min_lines)), np.int32),
    )
    needs = (settings.needs_diagonals, settings.needs_verticals)
    histograms = tuple(np.zeros((batch.size * need, shape.vectors + 1), np.int32) for need in needs)
    _count_long(
        _samples(batch),
        batch.step,
        shape,
        layout,
        (factors, np.ascontiguousarray(radii), np.array(min_lines, np.int64)),
        np.array([each.rank(batch.length) for each in by_radius]) if rate else None,
        long_windows.make_scratch(shape, layout, len(by_radius), rate=rate),
        (*results, thresholds),
        (*histograms, line_lengths.make_scratch(shape, layout)) if any(needs) else None,
    )
    return Counts(*results, *(lines if len(lines) else None for lines in histograms)), thresholds


def _matrices(batch: Batch, settings: Settings, thresholds: np.ndarray, dtype: type) -> np.ndarray:
    shape = _shape(batch, settings)
    matrices: np.ndarray = np.empty((batch.size, shape.vectors, shape.vectors), dtype)
    scratch = np.zeros((2, shape.length + LANES), np.float32)
    _fill_matrices(_samples(batch), batch.step, shape, scratch, thresholds, matrices)
    return matrices


def _shape(batch: Batch, settings: Settings) -> Shape:
    return Shape(
        batch.length,
        settings.vectors(batch.length),
        settings.dimension,
        settings.delay,
        NORMS.index(settings.norm),
        settings.theiler,
        settings.min_line,
    )


def _samples(batch: Batch) -> np.ndarray:
    """The kernels use bare pointers, so this is the last place to catch a short batch."""
    samples = np.require(batch.samples, np.float32, ["C", "A"]).view()
    if samples.ndim != 1 or len(samples) < (batch.size - 1) * batch.step + batch.length:
        raise ValueError("The batch has fewer samples than its windows cover.")
    samples.flags.writeable = False  # One type for all input, so one compilation.
    return samples
