"""The threshold that gives a target recurrence: a rank among the measures, found exactly."""

from typing import Any

import numpy as np

from rqagpu.engine.cpu.arithmetic import Shape, as_usual, is_usual, measures_from
from rqagpu.engine.cpu.drawing import judge, list_doubts, set_band, verdicts_of
from rqagpu.engine.cpu.layout import Area
from rqagpu.engine.cpu.listing import SPARE_PLACES, list_bits
from rqagpu.engine.cpu.shorts import SHORTS, lane_of_bit
from rqagpu.engine.cpu.vectors import LANES, lane, store
from rqagpu.engine.cpu.words import WORDS, load_bits, ones_by_word, spread_bits, word_sum
from rqagpu.intrinsics import moved
from rqagpu.numba_cache import inlined, inner

# With this few pairs between two thresholds, measuring them is cheaper than another pass.
BRACKET = 2048
_SAMPLE, _GOLDEN = BRACKET, (5**0.5 - 1) / 2
_OCTAVE = 2**23  # What doubling a float adds to its bits.


@inlined
def _value(bits: int) -> np.float32:
    """Positive floats rise with their bits, about as the logarithm does. -1 lies below them all."""
    return np.int32(bits).view(np.float32) if bits >= 0 else np.float32(-1)


@inlined
def _bits(value: float) -> Any:
    return np.int64(np.float32(value).view(np.int32))


@inner
def _bisect(values: Any, size: int, rank: int, bracket: Any, width: int) -> Any:
    """Narrow to `width` the bits that hold the `rank`-th smallest, and give the higher."""
    low, high = bracket
    while high - low > width:
        middle = (low + high) // 2
        limit, count = _value(middle), np.int32(0)
        for index in range(size):
            count = np.int32(count + (values[index] <= limit))
        if count >= rank:
            high = middle
        else:
            low = middle
    return high


@inlined
def select(values: Any, size: int, rank: int) -> np.float32:
    """The `rank`-th smallest, by bisection on the bits, which vectorises and has no worst case."""
    return _value(_bisect(values, size, rank, (np.int64(-1), _bits(np.inf)), np.int64(1)))


@inlined
def _sort_out(doubts: Any, bracket: Any, values: Any, counts: Any, shape: Shape) -> tuple[int, int]:
    """Measure the listed pairs, and add them to the `counts` below and inside the bracket."""
    (samples, places, listed, offset), (below, inside) = doubts, counts
    low, high = bracket
    for index in range(listed):
        row, ahead = places[index] >> 6, offset + lane_of_bit(places[index] & 63)
        measure = lane(measures_from(samples, row, samples, row + ahead, shape), 0)
        values[min(inside, BRACKET)] = measure
        below += _bits(measure) <= low
        inside += np.uint64(_bits(measure) - low - 1) < np.uint64(high - low)
    return below, inside


@inner
def _probe(job: Any, bracket: Any, area: Area, scratch: Any) -> tuple[int, int]:
    """Count the pairs within each of two thresholds, and list up to BRACKET measures between."""
    (ring, desk, shape), (strip, values) = job, scratch
    low, high = _value(max(bracket[0], 0)), _value(bracket[1])
    least, most = set_band(desk.bands, low, high, ring.gain, shape)
    surely, maybe = verdicts_of(desk, 0, shape)
    rows, places = desk.places, moved(desk.places, shape.vectors + SPARE_PLACES)
    sure, counts = spread_bits(0), (0, 0)
    for number in range(area.strips):
        offset, mask = 1 + SHORTS * number, moved(area.mask, number * area.pitch)
        judge((ring, desk, np.int64(1), least, most), offset, shape)
        listed = 0
        for index in range(list_doubts(surely, maybe, mask, strip, shape.vectors, rows)):
            row = rows[index]
            listed = list_bits(strip[row] & ~surely[row], row << 6, places, listed)
        for at in range(0, shape.vectors, WORDS):
            sure = sure + ones_by_word(load_bits(strip, at) & load_bits(surely, at))
        doubts = ring.samples, places, listed, offset
        if is_usual(shape):
            counts = _sort_out(doubts, bracket, values, counts, as_usual(shape))
        else:
            counts = _sort_out(doubts, bracket, values, counts, shape)
    below = word_sum(sure) + counts[0]
    return below, below + counts[1]


@inner
def _estimate(samples: Any, share: float, values: Any, shape: Shape) -> tuple[int, float]:
    """From some well spread pairs: about the bits within which this share of all pairs lie.

    Against the bits, the logarithm of the count is nearly a line. Its slope is returned too.
    """
    for index in range(_SAMPLE // LANES):
        row = index * shape.vectors // (_SAMPLE // LANES)
        first = int(index * _GOLDEN % 1 * shape.vectors)
        store(values, index * LANES, measures_from(samples, row, samples, first, shape))
    rank, everything = 1 + int(share * (_SAMPLE - 1)), (np.int64(-1), _bits(np.inf))
    guess = _bisect(values, np.int64(_SAMPLE), rank, everything, np.int64(_OCTAVE // 64))
    half, twice = _value(guess - _OCTAVE), _value(guess + _OCTAVE)
    fewer, more = np.int32(1), np.int32(2)  # So the slope is never 0.
    for index in range(_SAMPLE):
        fewer = np.int32(fewer + (values[index] <= half))
        more = np.int32(more + (values[index] <= twice))
    return guess, np.log2(more / fewer) / (2 * _OCTAVE)


@inlined
def _foreseen(count: int, known: Any) -> int:
    """The bits within which about `count` pairs lie, from other bits, their count and a slope."""
    bits, counted, slope = known
    return bits + int(np.log2((max(count, 0) + 1) / (counted + 1)) / slope)


@inner
def ranked_measure(job: Any, rank: int, largest: Any, area: Area, scratch: Any) -> np.float32:
    """`scratch` is room for a strip, and for BRACKET + 1 floats.

    The first pass counts at a guess. The second tries two thresholds, which mostly hold the rank.
    """
    values = scratch[1]
    low, high, below, within = -1, _bits(largest), 0, area.pairs
    first, slope = _estimate(job[0].samples, rank / within, values, job[2])
    last, attempt, known = first, 0, (first, rank, slope)
    while high - low > 1:  # Else many pairs tie.
        if within - below <= BRACKET:
            first, last = low, high
        elif last <= low or first >= high or (attempt >= 6 and attempt % 2 == 0):
            first = last = (low + high) // 2
        first, last = max(first, low), min(last, high)
        fewer, more = _probe(job, (first, last), area, scratch)
        if fewer < rank <= more and more - fewer <= BRACKET:
            return _value(_bisect(values, more - fewer, rank - fewer, (first, last), np.int64(1)))
        for bits, count in ((first, fewer), (last, more)):
            if count < rank:
                low, below = bits, count
            elif bits < high:
                high, within = bits, count
        bits, count = (last, more) if rank - fewer > more - rank else (first, fewer)
        if attempt and bits != known[0]:
            slope = max(np.log2((count + 1) / (known[1] + 1)) / (bits - known[0]), 2.0**-30)
        attempt, known = attempt + 1, (bits, count, slope)
        # The further the rank is from the last count, the less sure is the next guess.
        margin = abs(rank - count) // 4 + 64
        if margin > BRACKET // 2:
            margin = 0
        first, last = _foreseen(rank - margin, known), _foreseen(rank + margin, known)
    return _value(high)
