"""The threshold that gives a target recurrence: a rank among the measures, found exactly."""

from typing import Any

import numpy as np

from rqagpu.engine.cpu.arithmetic import Shape, measures_from
from rqagpu.engine.cpu.counting import count_points
from rqagpu.engine.cpu.drawing import draw
from rqagpu.engine.cpu.layout import Area
from rqagpu.engine.cpu.listing import list_bits
from rqagpu.engine.cpu.shorts import lane_of_bit
from rqagpu.engine.cpu.vectors import LANES, lane, store
from rqagpu.engine.cpu.words import WORDS, load_bits, store_bits
from rqagpu.intrinsics import moved
from rqagpu.numba_cache import inlined, inner

# With this few pairs between two thresholds, listing them is cheaper than drawing again.
BRACKET = 1536
_SAMPLE, _GOLDEN = 1024, (5**0.5 - 1) / 2


@inlined
def _value(bits: int) -> np.float32:
    """Positive floats rise with their bits, about as the logarithm does. -1 lies below them all."""
    return np.int32(bits).view(np.float32) if bits >= 0 else np.float32(-1)


@inlined
def _bits(value: float) -> Any:
    return np.int64(np.float32(value).view(np.int32))


@inner
def select(values: Any, size: int, rank: int) -> np.float32:
    """The `rank`-th smallest, by bisection on the bits, which vectorises and has no worst case."""
    low, high = -1, _bits(np.inf)
    while high - low > 1:
        middle = (low + high) // 2
        limit, count = _value(middle), np.int32(0)
        for index in range(size):
            count = np.int32(count + (values[index] <= limit))
        if count >= rank:
            high = middle
        else:
            low = middle
    return _value(high)


@inner
def _copy(source: Any, target: Any, area: Area) -> None:
    for at in range(0, area.strips * area.pitch, WORDS):
        store_bits(target, at, load_bits(source, at))


@inner
def _between(job: Any, inside: Any, outside: Any, area: Area, values: Any) -> int:
    """List the measures of the pairs that are in one plot and not in the other."""
    ring, desk, shape = job
    size = 0
    for number in range(area.strips):
        start, listed = number * area.pitch, 0
        for row in range(shape.vectors):
            differing = inside[start + row] ^ outside[start + row]
            listed = list_bits(differing, row << 6, desk.places, listed)
        for index in range(listed):
            row, bit = divmod(desk.places[index], 64)
            ahead = 1 + 64 * number + lane_of_bit(bit)
            measures = measures_from(ring.samples, row, ring.samples, row + ahead, shape)
            values[size + index] = lane(measures, 0)
        size += listed
    return size


@inner
def _estimate(samples: Any, share: float, values: Any, shape: Shape) -> np.float32:
    """About the measure that this share of the pairs is within, from some that are well spread."""
    for index in range(_SAMPLE // LANES):
        row = index * shape.vectors // (_SAMPLE // LANES)
        first = int(index * _GOLDEN % 1 * shape.vectors)
        store(values, index * LANES, measures_from(samples, row, samples, first, shape))
    return select(values, np.int64(_SAMPLE), 1 + int(share * (_SAMPLE - 1)))


@inner
def ranked_measure(job: Any, rank: int, largest: Any, area: Area, scratch: Any) -> np.float32:
    """`scratch` is room for three plots, and for BRACKET floats."""
    plot, values = scratch
    words = area.strips * area.pitch
    low_plot, high_plot = moved(plot, words), moved(plot, 2 * words)
    for at in range(words):
        low_plot[at] = 0
    _copy(area.mask, high_plot, area)
    low, high = -1, _bits(largest)
    below, within = 0, count_points(high_plot, area)
    guess = _bits(_estimate(job[0].samples, rank / within, values, job[2]))
    # Against the bits, the logarithm of the count is nearly a line, and its slope is near this.
    attempt, slope, last_guess, last_level = 0, 2.0**-23, 0, 0.0
    while within - below > BRACKET:
        if high - low == 1:
            return _value(high)  # Many pairs tie.
        if not low < guess < high or (attempt >= 8 and attempt % 2):
            guess = (low + high) // 2
        values[0] = _value(guess)
        draw(job, values, np.int64(1), plot, area)
        count = count_points(plot, area)
        _copy(plot, high_plot if count >= rank else low_plot, area)
        if count >= rank:
            high, within = guess, count
        else:
            low, below = guess, count
        level = np.log2(count + 1)
        if attempt:
            slope = max((level - last_level) / (guess - last_guess), 2.0**-30)
        # Aiming a little past the rank, on the side that is further off, closes the bracket.
        aim = max(1, rank + (BRACKET if within - rank > rank - below else -BRACKET) // 4)
        attempt, last_guess, last_level = attempt + 1, guess, level
        guess += int((np.log2(aim + 1) - level) / slope)
    return select(values, _between(job, high_plot, low_plot, area, values), rank - below)
