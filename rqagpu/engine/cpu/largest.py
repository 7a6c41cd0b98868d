"""The largest measure in a window, exactly, from a small share of its pairs.

The vectors with the highest and the lowest sum are a long pair. By the triangle inequality, the
ends of a longer pair have distances from a centre that add up to more than its length. Few vectors
are so far out, and only those are tried.
"""

from typing import Any

import numpy as np

from rqagpu.engine.cpu.arithmetic import (
    Shape,
    as_usual,
    distance_of,
    is_usual,
    measure_of,
    measures_from,
)
from rqagpu.engine.cpu.listing import list_bits
from rqagpu.engine.cpu.vectors import (
    LANES,
    at_most,
    if_at_most,
    lane,
    larger,
    largest_lane,
    load,
    spread,
    store,
)
from rqagpu.engine.cpu.words import lowest_bit
from rqagpu.intrinsics import moved
from rqagpu.numba_cache import inlined, inner


@inlined
def _lead(leaders: Any, values: Any, first: Any) -> tuple[Any, Any]:
    """The largest value so far in each lane, and where its block starts. NaN never leads."""
    best, block = leaders
    return larger(values, best), larger(if_at_most(best, values, first), block)


@inlined
def _winner(leaders: Any) -> int:
    best, block = leaders
    slot = lowest_bit(at_most(spread(largest_lane(best)), best))
    return int(lane(block, slot)) + slot


@inlined
def _sums(window: Any, first: int, shape: Shape) -> Any:
    total = load(window, first)
    for component in range(1, shape.dimension):
        total = total + load(window, first + component * shape.delay)
    return total


@inlined
def _search(window: Any, scratch: Any, shape: Shape) -> Any:
    centre, reach, places = scratch
    zero = first = spread(0)
    high = low = outermost = (zero, zero)
    origin = spread(lane(_sums(window, 0, shape), 0))
    for at in range(0, shape.vectors, LANES):
        sums = _sums(window, at, shape)
        high, low = _lead(high, sums - origin, first), _lead(low, origin - sums, first)
        first = first + spread(LANES)
    top, bottom = _winner(high), _winner(low)
    found = spread(lane(measures_from(window, top, window, bottom, shape), 0))

    # Any centre will do, but delay vectors lie around the line of equal components.
    both = lane(_sums(window, top, shape) + _sums(window, bottom, shape), 0)
    for component in range(shape.dimension):
        centre[component * shape.delay] = both / (2 * shape.dimension)
    first = zero
    for at in range(0, shape.vectors, LANES):
        measures = measures_from(centre, 0, window, at, shape)
        store(reach, at, measures)
        outermost, first = _lead(outermost, measures, first), first + spread(LANES)
    farthest = _winner(outermost)
    widest = distance_of(spread(largest_lane(outermost[0])), shape.norm)

    # Several times what rounding can add to three distances, so it cannot hide a pair.
    margin = spread(1 - (shape.dimension + 8) * 2.0**-20)
    longest = distance_of(found, shape.norm) * margin
    enough, blocks = measure_of(larger(longest - widest, zero), shape.norm), 0
    for at in range(0, shape.vectors, LANES):
        places[blocks] = at
        blocks += at_most(enough, load(reach, at)) != 0
    # The outermost vector is often the end of a longer pair, which narrows the search.
    for block in range(blocks):
        found = larger(measures_from(window, farthest, window, places[block], shape), found)

    longest = distance_of(spread(largest_lane(found)), shape.norm) * margin
    enough = measure_of(larger(longest - widest, zero), shape.norm)
    outside = measure_of(longest * spread(0.5), shape.norm)
    ends, outer, kept = moved(places, blocks), 0, 0
    for block in range(blocks):
        at = places[kept] = places[block]
        kept += at_most(enough, load(reach, at)) != 0
        outer = list_bits(np.uint64(at_most(outside, load(reach, at))), at, ends, outer)
    for block in range(kept):
        for index in range(outer):
            found = larger(measures_from(window, ends[index], window, places[block], shape), found)
    return largest_lane(found)


@inner
def largest_measure(window: Any, scratch: Any, shape: Shape) -> Any:
    """`window` is followed by NaN. `scratch` points to two spaces of floats and one of integers."""
    if is_usual(shape):
        return _search(window, scratch, as_usual(shape))
    return _search(window, scratch, shape)
