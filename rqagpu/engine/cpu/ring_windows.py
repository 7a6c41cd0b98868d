"""The fused kernel for %R and %D, and for sweeps: a whole window at a time, laid out as a ring."""

from typing import NamedTuple

import numpy as np

from rqagpu.engine.cpu.arithmetic import (
    MAXIMUM,
    Shape,
    distance_of,
    load_window,
    measure_of,
)
from rqagpu.engine.cpu.counting import USUAL_LINE, count_on_lines, count_points, count_usual
from rqagpu.engine.cpu.drawing import BAND, KEPT_TERMS, Desk, draw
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

# The plots that are drawn together take no more than this, unless one alone does.
_PLOT_BYTES = 2**23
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
    plots: np.ndarray
    stretches: np.ndarray
    bracket: np.ndarray
    places: np.ndarray
    terms: np.ndarray


def make_scratch(shape: Shape, layout: Layout, radii: int, *, rate: bool) -> Scratch:
    # Drawing may go on for the span of a vector past the window, at every offset.
    series = aligned((5, 3 * SHORTS * (layout.period // SHORTS + 2)), np.float32)
    at_once = max(1, min(radii, _MOST_AT_ONCE, _PLOT_BYTES // layout.counted.nbytes))
    if shape.norm == MAXIMUM:  # Its terms depend on the threshold.
        at_once = 1
    room = (2 * shape.length - shape.vectors) // LANES * LANES + LANES + SHORTS
    return Scratch(
        window=series[0],
        centre=series[1],
        reach=series[2],
        levels=series[3].view(np.int16),
        pairs=series[4].view(np.int32),
        verdicts=aligned((at_once, 2, room), np.uint64, first=shape.length - shape.vectors),
        bands=np.empty((at_once, BAND), np.int32),
        plots=aligned((max(at_once, 3 if rate else 1), layout.counted.size), np.uint64),
        stretches=aligned(layout.counted.shape[1:], np.uint64),
        bracket=np.empty(BRACKET, np.float32),
        places=np.empty(64 * (shape.vectors + 1) + SPARE_PLACES, np.int32),
        terms=aligned((KEPT_TERMS, SHORTS), np.int16, zeros=False),
    )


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
    window, plots, places = pointer(scratch.window), pointer(scratch.plots), pointer(scratch.places)
    search = pointer(scratch.centre), pointer(scratch.reach), places
    desk = Desk(
        pointer(scratch.verdicts),
        scratch.verdicts.shape[2],
        pointer(scratch.bands),
        places,
        pointer(scratch.terms),
    )
    counted = Area(pointer(layout.counted), layout.counted.shape[0], layout.counted.shape[1])
    stretches, at_once, words = pointer(scratch.stretches), len(scratch.bands), layout.counted.size
    count = len(factors)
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
                space = plots, pointer(scratch.bracket)
                own[number] = ranked_measure(job, ranks[number], largest, counted, space)
            radius[index, number] = lane(distance_of(spread(own[number]), shape.norm), 0) / scale

        for number in range(count):
            if number % at_once == 0:
                draw(job, moved(own, number), min(at_once, count - number), plots, counted)
            plot = moved(plots, number % at_once * words)
            totals = moved(pointer(line_pairs), (index * count + number) * len(min_lines))
            if len(min_lines) == 1 and min_lines[0] == USUAL_LINE:
                points, totals[0] = count_usual(plot, counted, shape.vectors)
            else:
                points, lines = (
                    count_points(plot, counted),
                    (pointer(min_lines), len(min_lines), totals),
                )
                count_on_lines(plot, counted, shape.vectors, lines, stretches)
            recurrent_pairs[index, number] = points
