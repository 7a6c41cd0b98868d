"""The largest measure in a window, exactly, from a small share of its pairs.

Three farthest-point sweeps give a long pair. By the triangle inequality, the ends of a longer pair
have distances from a centre that add up to more than its length. Few vectors are so far out, and
only those are tried.
"""

from typing import Any

import numpy as np

from rqagpu.compiling import inner
from rqagpu.engine.cpu.arithmetic import (
    Shape,
    distance_of,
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


@inner
def _farthest(window: Any, point: int, shape: Shape) -> tuple[int, Any]:
    """The vector that is farthest from one, and its measure."""
    best = block = first = spread(0)
    for at in range(0, shape.vectors, LANES):
        measure = measures_from(window, point, window, at, shape)
        block = larger(if_at_most(best, measure, first), block)
        best, first = larger(measure, best), first + spread(LANES)
    largest = spread(largest_lane(best))
    slot = lowest_bit(at_most(largest, best))
    return int(lane(block, slot)) + slot, largest


@inner
def largest_measure(window: Any, scratch: Any, shape: Shape) -> Any:
    """`window` is followed by NaN. `scratch` points to two spaces of floats and one of integers."""
    centre, reach, places = scratch
    one, other, found = 0, 0, spread(0)
    for _ in range(3):
        one = other
        other, found = _farthest(window, one, shape)
    if lane(found, 0) == 0:
        return lane(found, 0)  # Every vector equals the one that was swept from.
    # Any centre will do, but delay vectors lie around the line of equal components.
    level, components = 0.0, range(0, shape.dimension * shape.delay, shape.delay)
    for at in components:
        level += window[one + at] + window[other + at]
    for at in components:
        centre[at] = level / (2 * shape.dimension)

    # Several times what rounding can add to three distances, so it cannot hide a pair.
    margin = spread(1 - (shape.dimension + 8) * 2.0**-20)
    longest = distance_of(found, shape.norm) * margin
    outside, widest, outer = measure_of(longest * spread(0.5), shape.norm), spread(0), 0
    for first in range(0, shape.vectors, LANES):
        measures = measures_from(centre, 0, window, first, shape)
        store(reach, first, measures)
        widest = larger(measures, widest)
        outer = list_bits(np.uint64(at_most(outside, measures)), first, places, outer)
    widest = distance_of(spread(largest_lane(widest)), shape.norm)
    enough = measure_of(larger(longest - widest, spread(0)), shape.norm)
    blocks = outer  # The blocks that may hold the inner end are listed after the outer ends.
    for first in range(0, shape.vectors, LANES):
        places[blocks] = first
        blocks += at_most(enough, load(reach, first)) != 0

    for block in range(outer, blocks):
        first = places[block]
        for index in range(outer):
            found = larger(measures_from(window, places[index], window, first, shape), found)
    return largest_lane(found)
