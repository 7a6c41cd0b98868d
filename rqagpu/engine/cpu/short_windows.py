"""The kernel for short windows, which have too few diagonals to fill lanes: a window to a lane.

Windows that move by one sample share their measures, which are then made once for a whole tile.
Others are copied side by side, 64 at a time. Either way `unit` is the distance in memory from one
sample of a window to its next, and the same loops serve both.
"""

from typing import Any

import numpy as np

from rqagpu.conditioning.window_flags import FLAT, MISSING
from rqagpu.engine.cpu.arithmetic import (
    LARGEST_FLOAT,
    Shape,
    as_usual,
    distance_of,
    floor_for,
    is_usual,
    join,
    measure_of,
    scale_for,
    scaled,
    term,
    unit_for,
)
from rqagpu.engine.cpu.vectors import (
    LANES,
    as_integers,
    at_most,
    if_at_most,
    larger_bits,
    largest_lane,
    load,
    magnitude,
    spread,
    store,
    tally,
)
from rqagpu.intrinsics import aligned, moved, pointer
from rqagpu.numba_cache import inlined, inner

# Beyond this many vectors the general kernel is faster.
MOST_VECTORS = 48
_TILE, _GROUP = 512, 4 * LANES
SPARE_ROWS = _GROUP  # Results are written a whole group at a time.


def make_scratch(shape: Shape) -> tuple[np.ndarray, ...]:
    """The samples, one diagonal's terms, the table of measures, and each window's peak."""
    floats = max(shape.length * _GROUP, _TILE + shape.length) + 2 * LANES
    table = shape.vectors * max(_pitch(shape, 1), _pitch(shape, _GROUP))
    return tuple(aligned((size,), np.float32) for size in (floats, floats, table, _TILE))


def _pitch(shape: Shape, unit: int) -> int:
    """The floats that one diagonal takes in the table of measures."""
    return _TILE + MOST_VECTORS + 2 * LANES if unit == 1 else shape.vectors * _GROUP + LANES


_compiled_pitch = inlined(_pitch)


@inner
def _peak(samples: Any, span: int, stride: int) -> Any:
    peak = spread(0)
    for at in range(0, span, stride):
        peak = larger_bits(peak, magnitude(load(samples, at)))
    return peak


@inner
def _scale(samples: Any, span: int, stride: int, peak: Any) -> bool:
    """Scale in place, and tell whether that kept every sample."""
    scale, floor, lost = scale_for(peak), floor_for(peak), spread(0)
    for at in range(0, span, stride):
        values = load(samples, at)
        store(samples, at, scaled(values, scale, floor))
        lost = larger_bits(lost, magnitude(values - if_at_most(floor, magnitude(values), values)))
    return largest_lane(lost) == 0


@inner
def _share(source: Any, samples: Any, peaks: Any, span: int) -> bool:
    """Scale a tile of windows that move by one sample as a whole, and tell whether that will do.

    Scaling by a power of two is exact, so while no sample is lost, one scale for the tile gives the
    counts that each window's own scale would.
    """
    for at in range(span):
        samples[at] = source[at]
    store(samples, span, spread(0))
    peak, stride = largest_lane(_peak(samples, span, np.int64(LANES))), np.int64(LANES)
    for at in range(0, _TILE, LANES):
        store(peaks, at, spread(peak))
    return peak <= LARGEST_FLOAT and _scale(samples, span, stride, spread(peak))


@inner
def _set_side_by_side(source: Any, step: int, size: int, target: Any, length: int) -> None:
    samples, peaks = target
    for slot in range(size):
        for at in range(length):
            samples[at * _GROUP + slot] = source[slot * step + at]
    for slot in range(0, size, LANES):
        column, stride = moved(samples, slot), np.int64(_GROUP)
        store(peaks, slot, _peak(column, length * _GROUP, stride))
        _scale(column, length * _GROUP, stride, load(peaks, slot))


@inlined
def _fill_table(job: Any, span: int, unit: int, shape: Shape) -> None:
    samples, terms, table = job
    delay = shape.delay * unit
    for at in range(0, span - (shape.dimension - 1) * delay, LANES):
        store(table, at, spread(0))
    for offset in range(1, shape.vectors):
        end, place = span - offset * unit, offset * _compiled_pitch(shape, unit)
        for at in range(0, end, LANES):
            store(terms, at, term(load(samples, at), load(samples, at + offset * unit), shape.norm))
        for at in range(0, end - (shape.dimension - 1) * delay, LANES):
            measure = load(terms, at)
            for component in range(1, shape.dimension):
                measure = join(measure, load(terms, at + component * delay), shape.norm)
            store(table, place + at, measure)
            # Any other pair of these vectors leaves out the first of them or the last.
            inside = larger_bits(load(table, at), load(table, at + unit))
            store(table, at, larger_bits(inside, measure))


@inner
def _tabulate(job: Any, span: int, unit: int, shape: Shape) -> None:
    """Row k of the table gets the measures on diagonal k, and row 0 each window's largest."""
    if is_usual(shape):
        _fill_table(job, span, unit, as_usual(shape))
    else:
        _fill_table(job, span, unit, shape)


@inner
def _count_points(table: Any, limits: Any, unit: int, shape: Shape, counts: Any) -> None:
    """For a group of windows, in four sums that do not wait for each other."""
    first = second = third = fourth = spread(0)
    for offset in range(shape.theiler, shape.vectors):
        pair = moved(table, offset * _compiled_pitch(shape, unit))
        for _ in range(shape.vectors - offset):
            first = tally(load(pair, 0), load(limits, 0), first)
            second = tally(load(pair, LANES), load(limits, LANES), second)
            third = tally(load(pair, 2 * LANES), load(limits, 2 * LANES), third)
            fourth = tally(load(pair, 3 * LANES), load(limits, 3 * LANES), fourth)
            pair = moved(pair, unit)
    for index, found in enumerate((first, second, third, fourth)):
        store(counts, index * LANES, as_integers(found))


@inner
def _line_pairs(table: Any, limit: Any, unit: int, shape: Shape) -> Any:
    """A line has `min_line` points where it reaches that length, and one more at each step on."""
    one, shortest = spread(1), spread(shape.min_line)
    reached, passed = spread(0), spread(0)
    for offset in range(shape.theiler, shape.vectors - shape.min_line + 1):
        run, diagonal = spread(0), moved(table, offset * _compiled_pitch(shape, unit))
        for row in range(shape.vectors - offset):
            run = if_at_most(load(diagonal, row * unit), limit, run + one)
            reached, passed = tally(shortest, run, reached), tally(shortest + one, run, passed)
    return as_integers((reached - passed) * shortest + passed)


@inner
def _flat_lanes(samples: Any, unit: int, length: int) -> int:
    change = spread(0)
    for at in range(0, length * unit, unit):
        change = larger_bits(change, magnitude(load(samples, at) - load(samples, 0)))
    return at_most(change, spread(0))


@inner
def _count(space: Any, size: int, unit: int, job: Any, results: Any) -> None:
    """Count windows whose scaled samples are in place. `job` says where they are in the batch."""
    samples, limits, table, peaks = space
    first, shape, factor, radii, given = job
    quality, radius, recurrent_pairs, line_pairs = results
    span = size + shape.length - 1 if unit == 1 else shape.length * unit
    _tabulate((samples, limits, table), span, unit, shape)
    if given:
        for slot in range(size):
            limits[slot] = radii[first + slot]
    for at in range(0, size, LANES):
        limit = spread(factor) * load(table, at)
        if given:
            limit = measure_of(load(limits, at) * scale_for(load(peaks, at)), shape.norm)
        store(limits, at, limit)
        store(radius, first + at, distance_of(limit, shape.norm) * unit_for(load(peaks, at)))
    for at in range(0, size, _GROUP):
        counts = moved(recurrent_pairs, first + at)
        _count_points(moved(table, at), moved(limits, at), unit, shape, counts)
    if shape.min_line <= shape.vectors - shape.theiler:
        for at in range(0, size, LANES):
            on_lines = _line_pairs(moved(table, at), load(limits, at), unit, shape)
            store(line_pairs, first + at, on_lines)
    for at in range(0, size, LANES):
        finite = at_most(load(peaks, at), spread(LARGEST_FLOAT))
        if finite != 2**LANES - 1 or at_most(load(table, at), spread(0)):
            flat = _flat_lanes(moved(samples, at), unit, shape.length)
            for slot in range(min(LANES, size - at)):
                flag = FLAT * (flat >> slot & 1) if finite >> slot & 1 else MISSING
                if flag:
                    index = first + at + slot
                    quality[index], radius[index] = flag, np.nan
                    recurrent_pairs[index] = line_pairs[index] = 0


def count_windows(
    signal: np.ndarray,
    step: int,
    size: int,
    shape: Shape,
    factor: np.float32,
    radii: np.ndarray,
    scratch: tuple[np.ndarray, ...],
    results: tuple[np.ndarray, ...],
) -> None:
    """Fill `results`, which have SPARE_ROWS. Their `quality` and `line_pairs` start as zeros."""
    space = pointer(scratch[0]), pointer(scratch[1]), pointer(scratch[2]), pointer(scratch[3])
    targets = pointer(results[0]), pointer(results[1]), pointer(results[2]), pointer(results[3])
    samples, peaks = space[0], space[3]
    for tile in range(0, size, _TILE):
        end = min(tile + _TILE, size)
        span = end - tile + shape.length - 1
        shared = step == 1 and _share(moved(pointer(signal), tile), samples, peaks, span)
        for first in range(tile, end, _TILE if shared else _GROUP):
            filled = end - first if shared else min(_GROUP, end - first)
            if not shared:
                source = moved(pointer(signal), first * step)
                _set_side_by_side(source, step, filled, (samples, peaks), shape.length)
            job = first, shape, factor, pointer(radii), len(radii) > 0
            _count(space, filled, 1 if shared else _GROUP, job, targets)
