"""The steps of `contract`, on 16 lanes at a time."""

from typing import Any, NamedTuple

import numpy as np

from rqagpu.conditioning.window_flags import FLAT, MISSING
from rqagpu.engine.contract import PEAK_EXPONENT, SMALLEST_SAMPLE
from rqagpu.engine.cpu.vectors import (
    LANES,
    if_at_most,
    lane,
    larger,
    larger_bits,
    largest_lane,
    load,
    magnitude,
    power_below,
    spread,
    square_root,
    store,
)
from rqagpu.engine.settings import NORMS
from rqagpu.intrinsics import moved, opaque
from rqagpu.numba_cache import inlined, inner

EUCLIDEAN, MAXIMUM, MANHATTAN = (
    NORMS.index(name) for name in ("euclidean", "maximum", "manhattan")
)
LARGEST_FLOAT = float(np.finfo(np.float32).max)


class Shape(NamedTuple):
    """The whole numbers that describe a window and its plot."""

    length: int
    vectors: int
    dimension: int
    delay: int
    norm: int
    theiler: int
    min_line: int


@inlined
def unit_for(peak: Any) -> Any:
    """One over the scale, exactly."""
    lowest = spread(2.0 ** (PEAK_EXPONENT - 126))
    return larger(power_below(peak), lowest) * spread(2.0**-PEAK_EXPONENT)


@inlined
def scale_for(peak: Any) -> Any:
    return spread(1) / unit_for(peak)


@inlined
def floor_for(peak: Any) -> Any:
    """The smallest sample that is not taken as zero."""
    power = larger(power_below(peak), spread(2.0**PEAK_EXPONENT / SMALLEST_SAMPLE * 2.0**-126))
    return power * spread(SMALLEST_SAMPLE / 2.0**PEAK_EXPONENT)


@inlined
def scaled(samples: Any, scale: Any, floor: Any) -> Any:
    return if_at_most(floor, magnitude(samples), samples) * scale


@inner
def load_window(samples: Any, start: int, window: Any, length: int) -> tuple[int, Any, float]:
    """Scale a window into `window`, with NaN after it. Returns its quality, scale and extent."""
    for at in range(length):
        window[at] = samples[start + at]
    store(window, length, spread(samples[start]))
    peak = spread(0)
    for at in range(0, length, LANES):
        peak = larger_bits(peak, magnitude(load(window, at)))
    if not largest_lane(peak) <= LARGEST_FLOAT:
        return MISSING, np.float32(np.nan), np.nan
    peak = spread(largest_lane(peak))
    scale, floor = scale_for(peak), floor_for(peak)
    first, above, below = scaled(spread(window[0]), scale, floor), spread(0), spread(0)
    for at in range(0, length, LANES):
        values = scaled(load(window, at), scale, floor)
        store(window, at, values)
        above, below = larger(values - first, above), larger(first - values, below)
    store(window, length, spread(np.nan))
    extent = np.float64(largest_lane(above)) + largest_lane(below)
    return (FLAT if extent == 0 else 0), lane(scale, 0), extent


@inlined
def term(first: Any, second: Any, norm: int) -> Any:
    return measure_of(magnitude(first - second), norm)


@inlined
def join(partial: Any, new: Any, norm: int) -> Any:
    """NaN in the new term wins, which keeps lanes past the window's end from being recurrent."""
    return larger(partial, new) if norm == MAXIMUM else partial + new


@inlined
def measure_of(distance: Any, norm: int) -> Any:
    return distance * distance if norm == EUCLIDEAN else distance


@inlined
def distance_of(measure: Any, norm: int) -> Any:
    return square_root(measure) if norm == EUCLIDEAN else measure


@inlined
def is_usual(shape: Shape) -> bool:
    return shape.dimension == 5 and shape.norm == EUCLIDEAN


@inlined
def as_usual(shape: Shape) -> Shape:
    """The same shape, with constants that unroll the loops of an inlined function."""
    length, vectors, _, delay, _, theiler, min_line = shape
    return Shape(length, vectors, 5, delay, EUCLIDEAN, theiler, min_line)


@inlined
def measures_from(points: Any, point: int, window: Any, first: int, shape: Shape) -> Any:
    """The measures from one vector of `points` to 16 consecutive vectors of `window`."""
    ends, delay = (moved(points, point), moved(window, first)), shape.delay
    if is_usual(shape):
        measure = _term_at(ends, 0, EUCLIDEAN)
        for component in range(1, 5):
            measure = measure + _term_at(ends, component * delay, EUCLIDEAN)
        return measure
    measure, at = _term_at(ends, 0, shape.norm), delay
    while at < shape.dimension * delay:
        measure, at = join(measure, _term_at(ends, at, shape.norm), shape.norm), opaque(at + delay)
    return measure


@inlined
def _term_at(ends: Any, at: int, norm: int) -> Any:
    return term(spread(ends[0][at]), load(ends[1], at), norm)
