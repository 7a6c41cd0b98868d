"""Where each pair of vectors lies in a plot of bits.

The window is repeated after `period` samples, as a ring, and the plot is cut into strips of 64
offsets along that ring. Word i of strip s holds the pairs (i, i + k), with k from 1 + 64 s on, in
the order of `shorts.lane_of_bit`. Down a column of bits runs diagonal k, then a gap, then diagonal
`period` - k. So half of the offsets hold every pair once, in a rectangle with next to no waste.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from rqagpu.engine.cpu.arithmetic import Shape
from rqagpu.engine.cpu.shorts import PACKED_EIGHTS, SHORTS
from rqagpu.engine.cpu.words import WORDS
from rqagpu.intrinsics import aligned

# Item n has the bits of the first n lanes.
_FIRST_LANES = np.array(
    [
        sum(1 << bit for bit in range(SHORTS) if 8 * PACKED_EIGHTS[bit // 8] + bit % 8 < count)
        for count in range(SHORTS + 1)
    ],
    np.uint64,
)


class Layout(NamedTuple):
    """The mask is (strips, pitch) words, and ends each strip with rows of zeros."""

    period: int
    counted: np.ndarray  # Each pair outside the Theiler window, once.
    pairs: int


class Area(NamedTuple):
    """The mask of `Layout`, for compiled code."""

    mask: Any
    strips: int
    pitch: int
    pairs: int


@lru_cache(maxsize=2)
def lay_out(shape: Shape) -> Layout:
    period = max(shape.length, shape.vectors + 1)
    last = min(period // 2, shape.vectors - 1)
    counted = _mask(shape, period, range(shape.theiler, last + 1), max(last + 1, shape.theiler))
    return Layout(period, counted, int(np.bitwise_count(counted).sum()))


def _mask(shape: Shape, period: int, ahead: range, nearest_behind: int) -> np.ndarray:
    """The pairs (i, j) with j - i in `ahead`, or with i - j at least `nearest_behind`."""
    pitch = (shape.vectors // SHORTS + 1) * SHORTS + 2 * WORDS
    mask = aligned((-(-(ahead.stop - 1) // SHORTS), pitch), np.uint64)
    rows = np.arange(shape.vectors)
    spans: list[tuple[Any, Any]] = [
        (ahead.start, np.minimum(ahead.stop, shape.vectors - rows)),
        (period - rows, period - nearest_behind + 1),
    ]
    for strip, words in enumerate(mask[:, : shape.vectors]):
        for span in spans:
            start, stop = (_FIRST_LANES.take(k - 1 - SHORTS * strip, mode="clip") for k in span)
            words |= stop & ~start
    mask.flags.writeable = False  # Threads share it.
    return mask
