"""A window rounded to 16-bit levels, and what sums of those say about the true measures."""

import math
from typing import Any, NamedTuple

import numpy as np

from rqagpu.engine.cpu.arithmetic import EUCLIDEAN, MANHATTAN, MAXIMUM, Shape
from rqagpu.engine.cpu.shorts import store_levels, store_pairs
from rqagpu.engine.cpu.vectors import LANES, load, spread, store
from rqagpu.numba_cache import inlined, inner

# No difference of levels, and no sum of a pair's terms, is larger.
_LARGEST = 32_767
# The most that rounding two samples to levels changes their difference, float32's share included.
_LEVEL_ERROR = 1.03


class Ring(NamedTuple):
    """A window that starts again after the period of its layout."""

    samples: Any  # float32
    levels: Any  # int16
    pairs: Any  # int32: each level twice over
    gain: float  # The levels in one unit of the samples.


@inner
def gain_for(extent: float, largest: float, shape: Shape) -> np.float32:
    """As many levels as nothing can overflow with. `largest` is the largest measure, or NaN."""
    if np.isnan(largest):
        largest = shape.dimension * (extent**2 if shape.norm == EUCLIDEAN else extent)
    gain = (_LARGEST - 2) / extent
    # The rounding of the terms must fit beside the longest distance.
    if shape.norm == EUCLIDEAN:
        gain = min(gain, (math.sqrt(_LARGEST * 2.0**16) - 256) / math.sqrt(largest))
    elif shape.norm == MANHATTAN:
        gain = min(gain, max(_LARGEST - 1.5 * shape.dimension, 0.25) / largest)
    return np.float32(gain)


@inner
def close_ring(ring: Ring, period: int, offsets: int, shape: Shape) -> None:
    """Repeat the window for as far as `offsets` reach, and round it."""
    samples, levels, pairs, gain = ring
    first = samples[0]
    for at in range(shape.length, period, LANES):
        store(samples, at, spread(first))
    for at in range(0, period, LANES):
        values = (load(samples, at) - spread(first)) * spread(gain)
        store_levels(levels, at, values)
        store_pairs(pairs, at, values)
    for at in range(0, offsets, LANES):
        store(samples, period + at, load(samples, at))
    for at in range(0, offsets, 2 * LANES):  # As floats, each of which is two levels.
        store(levels, period + at, load(levels, at))


@inlined
def _in_levels(threshold: Any, gain: float, shape: Shape) -> tuple[float, float]:
    """The radius in levels, and the most that rounding can move a distance near it."""
    terms = shape.dimension
    if shape.norm == EUCLIDEAN:
        radius, error = math.sqrt(np.float64(threshold)), math.sqrt(terms)
    else:
        radius, error = np.float64(threshold), terms if shape.norm == MANHATTAN else 1
    radius = min(radius * gain, 1e6)
    return radius, _LEVEL_ERROR * error + radius * (terms + 8) * 2.0**-23


@inner
def limits(low: Any, high: Any, gain: float, shape: Shape) -> tuple[int, int, int, int]:
    """Two sums, and the two bounds of a term.

    Below the first sum a pair is surely within `low`, and below the second it may be within `high`.
    """
    terms = shape.dimension
    radius, error = _in_levels(low, gain, shape)
    sure = math.floor(radius - error)
    radius, error = _in_levels(high, gain, shape)
    maybe = math.ceil(radius + error)
    least, most = 0, 0
    if shape.norm == EUCLIDEAN:  # Each term loses up to 1 with its lower 16 bits.
        sure, maybe = max(sure, 0) ** 2 // 2**16 - terms, maybe**2 // 2**16
    elif shape.norm == MAXIMUM:  # A term is what a difference has over `least`, so 0 is sure.
        least = min(max(sure, 0), _LARGEST)
        sure, maybe = min(sure, 0), terms * (maybe - least)
        most = min(least + min(maybe + 1, _LARGEST // terms), _LARGEST)
    return min(max(sure, -1), _LARGEST) + 1, min(maybe, _LARGEST) + 1, least, most
