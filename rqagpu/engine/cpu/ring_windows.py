"""The fused kernel for %R and %D, and for sweeps: a whole window at a time, laid out as a ring."""

from typing import Any, NamedTuple

import numpy as np

from rqagpu.engine.cpu.arithmetic import (
    MAXIMUM,
    Shape,
    distance_of,
    load_window,
    measure_of,
)
from rqagpu.engine.cpu.counting import USUAL_LINE, count_on_lines, count_points, count_usual
from rqagpu.engine.cpu.drawing import BAND, KEPT_TERMS, READ_AHEAD, Desk, judge, set_band, settle
from rqagpu.engine.cpu.largest import largest_measure
from rqagpu.engine.cpu.layout import Area, Layout
from rqagpu.engine.cpu.levels import Ring, close_ring, gain_for
from rqagpu.engine.cpu.listing import SPARE_PLACES
from rqagpu.engine.cpu.shorts import SHORTS
from rqagpu.engine.cpu.target_rate import BRACKET, ranked_measure
from rqagpu.engine.cpu.vectors import (
    LANES,
    lane,
    spread,
)
from rqagpu.intrinsics import aligned, moved, pointer, prefetch
from rqagpu.numba_cache import inner

_MOST_AT_ONCE = 16
_FETCHED_AHEAD = 512  # Samples of the next window.


class Scratch(NamedTuple):
    """One thread's working memory."""

    window: np.ndarray
    centre: np.ndarray
    reach: np.ndarray
    levels: np.ndarray
    pairs: np.ndarray
    verdicts: np.ndarray
    bands: np.ndarray
    strips: np.ndarray  # The one that is being counted, and one for its stretches.
    bracket: np.ndarray
    places: np.ndarray
    terms: np.ndarray


def make_scratch(shape: Shape, layout: Layout, radii: int) -> Scratch:
    reach = 2 * layout.period + READ_AHEAD * shape.delay
    series = aligned((5, SHORTS * (reach // SHORTS + 6)), np.float32)
    # The terms of the maximum norm depend on the threshold.
    at_once = 1 if shape.norm == MAXIMUM else min(radii, _MOST_AT_ONCE)
    room = shape.length // LANES * LANES + LANES + SHORTS
    return Scratch(
        window=series[0],
        centre=series[1],
        reach=series[2],
        levels=series[3].view(np.int16),
        pairs=series[4].view(np.int32),
        verdicts=aligned((at_once, 2, room), np.uint64, first=shape.length - shape.vectors),
        bands=np.empty((at_once, BAND), np.int32),
        strips=aligned((2, layout.counted.shape[1]), np.uint64),
        bracket=np.empty(BRACKET + 1, np.float32),
        places=np.empty(65 * (shape.vectors + 1) + 2 * SPARE_PLACES, np.int32),
        terms=aligned((KEPT_TERMS, SHORTS), np.int16, zeros=False),
    )


@inner
def _count(job: Any, thresholds: Any, area: Area, min_lines: Any, strips: Any, totals: Any) -> None:
    """Add the points, and those on lines, to the `totals`. Each strip is counted once it is drawn.

    `thresholds` and `min_lines` are a pointer and a count each.
    """
    (ring, desk, shape), (own, count), (lines, line_count) = job, thresholds, min_lines
    (strip, stretches), (points, on_lines), least, most = strips, totals, 0, 0
    for band in range(count):
        place = moved(desk.bands, BAND * band)
        least, most = set_band(place, own[band], own[band], ring.gain, shape)
    for number in range(area.strips):
        offset, mask = 1 + SHORTS * number, moved(area.mask, number * area.pitch)
        judge((ring, desk, count, least, most), offset, shape)
        for band in range(count):
            settle(job, band, (own[band], offset), mask, strip)
            if line_count == 1 and lines[0] == USUAL_LINE:
                found = count_usual(strip, shape.vectors)
                points[band] += found[0]
                on_lines[band] += found[1]
            else:
                points[band] += count_points(strip, shape.vectors)
                wanted = lines, line_count, moved(on_lines, band * line_count)
                count_on_lines(strip, shape.vectors, wanted, stretches)


def count_windows(
    samples: np.ndarray,
    step: int,
    shape: Shape,
    layout: Layout,
    grid: tuple[np.ndarray, np.ndarray, np.ndarray],
    ranks: np.ndarray | None,
    scratch: Scratch,
    results: tuple[np.ndarray, ...],
) -> None:
    """Fill `results`, whose counts start as zeros, for every radius and every rising `min_lines`.

    Numba leaves out, and does not compile, the part for `ranks` of None.
    """
    factors, radii, min_lines = grid
    quality, radius, recurrent_pairs, line_pairs, thresholds = results
    window, places = pointer(scratch.window), pointer(scratch.places)
    search = pointer(scratch.centre), pointer(scratch.reach), places
    desk = Desk(
        pointer(scratch.verdicts),
        scratch.verdicts.shape[2],
        pointer(scratch.bands),
        places,
        pointer(scratch.terms),
    )
    mask = layout.counted
    counted = Area(pointer(mask), mask.shape[0], mask.shape[1], layout.pairs)
    strips = pointer(scratch.strips[0]), pointer(scratch.strips[1])
    count, at_once, lines = len(factors), len(scratch.bands), (pointer(min_lines), len(min_lines))
    for index in range(len(quality)):
        quality[index], scale, extent = load_window(
            pointer(samples), index * step, window, shape.length
        )
        if quality[index]:
            continue
        for at in range(0, min(shape.length, _FETCHED_AHEAD), LANES):
            prefetch(pointer(samples), (index + 1) * step + at)
        largest = np.float32(np.nan)
        if not len(radii):
            largest = largest_measure(window, search, shape)
        gain = gain_for(extent, np.float64(largest), shape)
        ring = Ring(window, pointer(scratch.levels), pointer(scratch.pairs), gain)
        close_ring(ring, layout.period, SHORTS * counted.strips, shape)
        job, own = (ring, desk, shape), moved(pointer(thresholds), index * count)

        for number in range(count):
            own[number] = factors[number] * largest
            if len(radii):
                own[number] = lane(measure_of(spread(radii[index, number] * scale), shape.norm), 0)
            if ranks is not None:
                space = strips[0], pointer(scratch.bracket)
                own[number] = ranked_measure(job, ranks[number], largest, counted, space)
            radius[index, number] = lane(distance_of(spread(own[number]), shape.norm), 0) / scale

        first = 0
        while first < count:
            cell, some = index * count + first, (moved(own, first), min(at_once, count - first))
            on_lines = moved(pointer(line_pairs), cell * len(min_lines))
            totals = moved(pointer(recurrent_pairs), cell), on_lines
            _count(job, some, counted, lines, strips, totals)
            first += at_once
