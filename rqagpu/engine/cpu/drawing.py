"""Draws recurrence plots as bits, exactly, but mostly in 16-bit integers. See `layout` for where.

Integers fill twice the lanes of floats, and their sums are exact, so the next pair on a diagonal
costs one term added and one taken away, whatever the dimension. Rounding the samples moves a
distance by a known amount at most. That settles all but about one pair in a thousand, and those
are measured again in the float32 of `contract`.
"""

from typing import Any, NamedTuple

import numpy as np

from rqagpu.engine.cpu.arithmetic import (
    EUCLIDEAN,
    MANHATTAN,
    MAXIMUM,
    Shape,
    as_usual,
    is_usual,
    measures_from,
)
from rqagpu.engine.cpu.levels import Ring, limits
from rqagpu.engine.cpu.listing import list_bits
from rqagpu.engine.cpu.shorts import (
    SHORTS,
    absolute,
    clamped,
    high_square,
    lane_of_bit,
    load_shorts,
    packed_below,
    pinned,
    spread_pair,
    spread_short,
    store_shorts,
)
from rqagpu.engine.cpu.vectors import first_half_at_most, spread
from rqagpu.engine.cpu.words import (
    WORDS,
    filled_words,
    keep_in_byte,
    load_bits,
    lowest_bit,
    store_bits,
)
from rqagpu.intrinsics import has_feature, moved, opaque
from rqagpu.numba_cache import inlined, inner

# A band of doubt is the sum at which it starts, its width or 0 if that needs more than a byte, and
# the sum at which it ends. Each fills an int32 with copies of itself, ready to be spread.
BAND = 3
KEPT_TERMS = 32
# Only AVX-512 has the registers to work on several rows at once.
_STAGGERED = has_feature("avx512bw")
# Levels are read this many delays past the row that is judged.
READ_AHEAD = 4 if _STAGGERED else 1


class Desk(NamedTuple):
    """Scratch space for drawing one strip."""

    # For each threshold, `room` words of pairs that surely recur, then as many of those that may.
    # A pair's word is at the last sample of its first vector.
    verdicts: Any
    room: int
    bands: Any  # One for each threshold.
    places: Any
    terms: Any  # Room for KEPT_TERMS vectors.


@inlined
def _difference(ring: Ring, at: int, offset: int) -> Any:
    return spread_pair(ring.pairs[at]) - load_shorts(ring.levels, at + offset)


@inlined
def _term(ring: Ring, at: int, offset: int, norm: int, bounds: Any) -> Any:
    if norm == EUCLIDEAN:
        return high_square(_difference(ring, at, offset))
    size = absolute(_difference(ring, at, offset))
    return clamped(size, bounds[0], bounds[1]) if norm == MAXIMUM else size


@inlined
def _give_verdicts(total: Any, band: Any, surely: Any, room: int) -> None:
    over = total - spread_pair(band[0])
    surely[0] = packed_below(over, 0)
    if band[1]:
        surely[room] = packed_below(over, band[1])
    else:
        surely[room] = packed_below(total - spread_pair(band[2]), 0)


@inlined
def _judge_strip(job: Any, offset: int, shape: Shape, norm: int) -> None:
    """Sum along each diagonal once, and give the verdicts for every threshold."""
    ring, desk, count, least, most = job
    span, bounds = shape.length - shape.vectors, (spread_short(least), spread_short(most))
    for top in range(min(shape.delay, shape.vectors)):
        total, at = spread_short(-shape.dimension * least), top
        while at < span:
            total, at = total + _term(ring, at, offset, norm, bounds), at + shape.delay
        while at < shape.length:
            total = total + _term(ring, at, offset, norm, bounds)
            surely, index = moved(desk.verdicts, at), 1
            _give_verdicts(total, desk.bands, surely, desk.room)
            while index < count:
                surely = moved(surely, 2 * desk.room)
                _give_verdicts(total, moved(desk.bands, BAND * index), surely, desk.room)
                index = opaque(index + 1)
            total, at = total - _term(ring, at - span, offset, norm, bounds), at + shape.delay


@inlined
def _shifted(terms: Any, new: Any) -> Any:
    return terms[1:] + (new,)  # noqa: RUF005 (for Numba)


@inlined
def _one_row(job: Any, state: Any) -> Any:
    """If staggered, each line works a row ahead of the line above, and none waits for another."""
    (later, delay, surely, maybe, band), (at, over, change, terms, new, difference) = job, state
    surely[at], maybe[at] = packed_below(over, 0), packed_below(over, band)
    if _STAGGERED:
        over = pinned(over + change)
        change, terms = pinned(new - terms[0]), _shifted(terms, new)
        new = pinned(high_square(difference))
        difference = pinned(_difference(later, at, 0))
    else:
        over = over - terms[0]
        new = high_square(_difference(later, at, 0))
        over, terms = over + new, _shifted(terms, new)
    return opaque(at + delay), over, change, terms, new, difference


@inlined
def _three_rows(job: Any, state: Any) -> Any:
    return _one_row(job, _one_row(job, _one_row(job, state)))


@inlined
def _judge_in_registers(job: Any, offset: int, shape: Shape, terms: Any) -> None:
    """The same for one threshold and a few Euclidean terms, which take turns in registers.

    `terms` is a tuple of a vector for each dimension.
    """
    ring, desk, delay, ahead = job[0], job[1], shape.delay, READ_AHEAD * shape.delay
    levels, pairs = moved(ring.levels, ahead + offset), moved(ring.pairs, ahead)
    later = Ring(ring.samples, levels, pairs, ring.gain)
    own = later, delay, desk.verdicts, moved(desk.verdicts, desk.room), desk.bands[1]
    for top in range(min(delay, shape.vectors)):
        at, over = top - delay, spread_short(0) - spread_pair(desk.bands[0])
        for _ in range(len(terms)):
            new = high_square(_difference(ring, at + delay, offset))
            at, over, terms = at + delay, over + new, _shifted(terms, new)
        state = at, over, over, terms, over, over
        if _STAGGERED:
            first = high_square(_difference(ring, at + delay, offset))
            second = high_square(_difference(ring, at + 2 * delay, offset))
            third = _difference(ring, at + 3 * delay, offset)
            state = at, over, first - terms[0], _shifted(terms, first), second, third
        while state[0] < shape.length - 5 * delay:  # After six rows a term is back in its register.
            state = _three_rows(own, _three_rows(own, state))
        while state[0] < shape.length:
            state = _one_row(own, state)


@inlined
def _judge_kept(job: Any, offset: int, shape: Shape, norm: int) -> None:
    """The same for one threshold and up to KEPT_TERMS terms, which are kept until they leave."""
    ring, desk, _, least, most = job
    span, bounds = shape.length - shape.vectors, (spread_short(least), spread_short(most))
    surely, maybe, band = desk.verdicts, moved(desk.verdicts, desk.room), desk.bands[1]
    start = spread_short(-shape.dimension * least) - spread_pair(desk.bands[0])
    last = SHORTS * (KEPT_TERMS - 1)
    for top in range(min(shape.delay, shape.vectors)):
        over, at, newest, oldest = start, top, 0, 0
        while at < span:
            new = _term(ring, at, offset, norm, bounds)
            store_shorts(desk.terms, newest, new)
            over, at, newest = over + new, opaque(at + shape.delay), newest + SHORTS
        while at < shape.length:
            new = _term(ring, at, offset, norm, bounds)
            store_shorts(desk.terms, newest, new)
            over = over + new
            surely[at], maybe[at] = packed_below(over, 0), packed_below(over, band)
            over, at = over - load_shorts(desk.terms, oldest), opaque(at + shape.delay)
            newest, oldest = (newest + SHORTS) & last, (oldest + SHORTS) & last


@inlined
def _judge_by_norm(job: Any, offset: int, shape: Shape, norm: int) -> None:
    desk, count = job[1], job[2]
    if count == 1 and shape.dimension <= KEPT_TERMS and desk.bands[1]:
        _judge_kept(job, offset, shape, norm)
    else:
        _judge_strip(job, offset, shape, norm)


@inner
def judge(job: Any, offset: int, shape: Shape) -> None:
    """Give the verdicts on the strip that starts at this offset among the levels.

    `job` is a ring, a desk, its number of bands, and the bounds of a term. The maximum norm allows
    only one band.
    """
    tuned = shape.norm == EUCLIDEAN and job[2] == 1 and job[1].bands[1] != 0
    few, zero = shape.dimension if tuned else 0, spread_short(0)
    if few == 5:
        _judge_in_registers(job, offset, shape, (zero, zero, zero, zero, zero))
    elif few == 4:
        _judge_in_registers(job, offset, shape, (zero, zero, zero, zero))
    elif few == 3:
        _judge_in_registers(job, offset, shape, (zero, zero, zero))
    elif few == 2:
        _judge_in_registers(job, offset, shape, (zero, zero))
    elif shape.norm == EUCLIDEAN:
        _judge_by_norm(job, offset, shape, EUCLIDEAN)
    elif shape.norm == MAXIMUM:
        _judge_by_norm(job, offset, shape, MAXIMUM)
    else:
        _judge_by_norm(job, offset, shape, MANHATTAN)


@inner
def list_doubts(surely: Any, maybe: Any, mask: Any, strip: Any, rows: int, places: Any) -> int:
    """Put the pairs that may recur in `strip`, and list its rows that hold a doubt."""
    listed = 0
    for first in range(0, rows, 64):
        doubtful = np.uint64(0)
        for row in range(0, 64, WORDS):
            bits = load_bits(maybe, first + row) & load_bits(mask, first + row)
            store_bits(strip, first + row, bits)
            doubts = bits ^ (bits & load_bits(surely, first + row))
            doubtful |= filled_words(doubts) << np.uint64(row)
        listed = list_bits(doubtful, first, places, listed)
    return listed


@inlined
def _measure_again(doubts: Any, shape: Shape) -> None:
    """Measure again each byte of pairs that holds a doubt."""
    samples, places, listed, surely, strip, offset, threshold = doubts
    for index in range(listed):
        row = places[index]
        doubtful = strip[row] & ~surely[row]
        while True:
            bit = lowest_bit(doubtful) & 56
            measures = measures_from(samples, row, samples, row + offset + lane_of_bit(bit), shape)
            recurrent = first_half_at_most(measures, spread(threshold))
            keep_in_byte(strip, 8 * row + (bit >> 3), recurrent)
            doubtful &= np.uint64(2**64 - 256) << np.uint64(bit)
            if not doubtful:
                break


@inner
def set_band(band: Any, low: Any, high: Any, gain: float, shape: Shape) -> tuple[int, int]:
    """Leave in doubt every pair that may lie between two thresholds. Returns a term's bounds."""
    sure, maybe, least, most = limits(low, high, gain, shape)
    width = max(maybe - sure, 1)
    band[0], band[2] = sure * 0x10001, maybe * 0x10001
    band[1] = width * 0x1010101 if width < 128 else 0
    return least, most


@inlined
def verdicts_of(desk: Desk, band: int, shape: Shape) -> tuple[Any, Any]:
    """A strip's words of the pairs that surely recur, and of those that may."""
    surely = moved(desk.verdicts, 2 * band * desk.room + shape.length - shape.vectors)
    return surely, moved(surely, desk.room)


@inner
def settle(job: Any, band: int, exact: Any, mask: Any, strip: Any) -> None:
    """Draw a strip from the verdicts of one band.

    `exact` is the band's threshold, and the strip's offset among the samples.
    """
    (ring, desk, shape), (threshold, offset) = job, exact
    surely, maybe = verdicts_of(desk, band, shape)
    listed = list_doubts(surely, maybe, mask, strip, shape.vectors, desk.places)
    doubts = ring.samples, desk.places, listed, surely, strip, offset, threshold
    if is_usual(shape):
        _measure_again(doubts, as_usual(shape))
    else:
        _measure_again(doubts, shape)
