"""The compiled entry points, each compiled on its first call, and the arguments that they share."""

import threading
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from rqagpu.conditioning import window_flags
from rqagpu.engine import contract
from rqagpu.engine.contract import Batch, Counts
from rqagpu.engine.cpu import line_lengths, matrices, ring_windows, short_windows, thresholds, tiles
from rqagpu.engine.cpu.arithmetic import Shape
from rqagpu.engine.cpu.layout import lay_out
from rqagpu.engine.settings import NORMS, Settings
from rqagpu.numba_cache import cached

_LONGEST_KEPT = 1024


def _compiled(function: Any) -> Any:
    return cached(function, Path(contract.__file__), Path(window_flags.__file__))


count_ring = _compiled(ring_windows.count_windows)
count_short = _compiled(short_windows.count_windows)
scale_windows = _compiled(thresholds.scale_windows)
find_reaches = _compiled(thresholds.find_reaches)
search_largest = _compiled(thresholds.search_largest)
sample_measures = _compiled(thresholds.sample_measures)
find_neighbours = _compiled(thresholds.find_neighbours)
count_blocks = _compiled(tiles.count_blocks)
tally_blocks = _compiled(tiles.tally_blocks)
sum_lines = _compiled(line_lengths.sum_lines)
fill_distances = _compiled(matrices.fill_distances)
fill_plots = _compiled(matrices.fill_plots)
count_triples = _compiled(matrices.count_triples)


def shape_of(batch: Batch, settings: Settings) -> Shape:
    return Shape(
        batch.length,
        settings.vectors(batch.length),
        settings.dimension,
        settings.delay,
        NORMS.index(settings.norm),
        settings.theiler,
        settings.min_line,
    )


def samples_of(batch: Batch) -> np.ndarray:
    """The kernels use bare pointers, so this is the last place to catch a short batch."""
    samples = np.ascontiguousarray(batch.samples, np.float32)
    samples = samples.view() if samples.flags.aligned else samples.copy()
    if samples.ndim != 1 or len(samples) < (batch.size - 1) * batch.step + batch.width:
        raise ValueError("The batch has fewer samples than its windows cover.")
    samples.flags.writeable = False  # One type for all input, so one compilation.
    return samples


def count_in_lanes(batch: Batch, settings: Settings) -> Counts:
    """%R and %D of very short windows."""
    shape, rows = shape_of(batch, settings), batch.size + short_windows.SPARE_ROWS
    results = (
        np.zeros(rows, np.uint8),
        np.empty(rows, np.float32),
        np.empty(rows, np.int32),
        np.zeros(rows, np.int32),
    )
    count_short(
        samples_of(batch),
        batch.step,
        batch.size,
        shape,
        settings.factor,
        np.empty(0, np.float32) if batch.radii is None else batch.radii,
        short_windows.make_scratch(shape),
        results,
    )
    return Counts(*(values[: batch.size] for values in results))


@lru_cache(maxsize=8)
def _ring_of_thread(thread: int, shape: Shape, radii: int) -> Any:
    """Kept for the thread's next call, since making it takes longer than counting a window."""
    layout = lay_out(shape)
    return layout, ring_windows.make_scratch(shape, layout, radii)


def count_on_ring(
    batch: Batch, by_radius: Sequence[Settings], min_lines: Sequence[int]
) -> tuple[Counts, np.ndarray]:
    """The counts of a sweep, and the thresholds of each scaled window."""
    settings, cells = by_radius[0], (batch.size, len(by_radius))
    shape, rate = shape_of(batch, settings), settings.radius_mode == "rate"
    make = _ring_of_thread if batch.length <= _LONGEST_KEPT else _ring_of_thread.__wrapped__
    layout, scratch = make(threading.get_ident(), shape, len(by_radius))
    radii = np.empty((0, 0), np.float32) if batch.radii is None else batch.radii.reshape(cells)
    factors = np.array([each.factor for each in by_radius])
    radius, found = np.full((2, *cells), np.nan, np.float32)
    results = (
        np.empty(batch.size, np.uint8),
        radius,
        np.zeros(cells, np.int32),
        np.zeros((*cells, len(min_lines)), np.int32),
    )
    count_ring(
        samples_of(batch),
        batch.step,
        shape,
        layout,
        (factors, np.ascontiguousarray(radii), np.array(min_lines, np.int64)),
        np.array([each.rank(batch.length) for each in by_radius]) if rate else None,
        scratch,
        (*results, found),
    )
    return Counts(*results), found
