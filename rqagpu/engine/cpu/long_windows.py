"""The general kernel: one window at a time, with a lane for each diagonal."""

from typing import Any, NamedTuple

import numpy as np

from rqagpu.compiling import inlined, inner
from rqagpu.conditioning.quality import FLAT, MISSING
from rqagpu.engine.cpu.arithmetic import (
    LARGEST_FLOAT,
    MAXIMUM,
    Shape,
    distance_of,
    floor_for,
    measure_of,
    measures_from,
    scale_for,
    scaled,
)
from rqagpu.engine.cpu.counting import USUAL_LINE, count_on_lines, count_points, count_usual
from rqagpu.engine.cpu.drawing import BAND, Desk, draw
from rqagpu.engine.cpu.intrinsics import aligned, moved, pointer, prefetch
from rqagpu.engine.cpu.largest import largest_measure
from rqagpu.engine.cpu.layout import Area, Layout
from rqagpu.engine.cpu.levels import Ring, close_ring, gain_for
from rqagpu.engine.cpu.line_lengths import diagonal_lines, line_scratch, vertical_lines
from rqagpu.engine.cpu.listing import SPARE_PLACES
from rqagpu.engine.cpu.shorts import SHORTS
from rqagpu.engine.cpu.target_rate import BRACKET, ranked_measure
from rqagpu.engine.cpu.vectors import (
    LANES,
    lane,
    larger,
    larger_bits,
    largest_lane,
    load,
    magnitude,
    spread,
    store,
)
from rqagpu.engine.cpu.words import WORDS, load_bits, store_bits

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
    square: np.ndarray
    stretches: np.ndarray
    bracket: np.ndarray
    places: np.ndarray


def make_scratch(shape: Shape, layout: Layout, radii: int, *, rate: bool) -> Scratch:
    def series(dtype: type = np.float32) -> np.ndarray:
        # Drawing may go on for the span of a vector past the window, at every offset.
        return aligned((3 * (layout.period + SHORTS),), dtype)

    at_once = max(1, min(radii, _MOST_AT_ONCE, _PLOT_BYTES // layout.counted.nbytes))
    if shape.norm == MAXIMUM:  # Its terms depend on the threshold.
        at_once = 1
    room = (2 * shape.length - shape.vectors) // LANES * LANES + LANES + SHORTS
    return Scratch(
        window=series(),
        centre=series(),
        reach=series(),
        levels=series(np.int16),
        pairs=series(np.int32),
        verdicts=aligned((at_once, 2, room), np.uint64, first=shape.length - shape.vectors),
        bands=np.empty((at_once, BAND), np.int32),
        plots=aligned((max(at_once, 3 * rate), layout.counted.size), np.uint64),
        square=aligned(layout.square.shape, np.uint64),
        stretches=aligned(layout.counted.shape[1:], np.uint64),
        bracket=np.empty(BRACKET, np.float32),
        places=np.empty(64 * (shape.vectors + 1) + SPARE_PLACES, np.int32),
    )


@inner
def _load_window(samples: Any, start: int, window: Any, length: int) -> tuple[int, Any, float]:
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
def _area(mask: np.ndarray) -> Area:
    return Area(pointer(mask), mask.shape[0], mask.shape[1])


def count_windows(
    samples: np.ndarray,
    step: int,
    shape: Shape,
    layout: Layout,
    grid: tuple[np.ndarray, np.ndarray, np.ndarray],
    ranks: np.ndarray | None,
    scratch: Scratch,
    results: tuple[np.ndarray, ...],
    histograms: tuple[np.ndarray, np.ndarray, tuple[np.ndarray, ...]] | None,
) -> None:
    """Fill `results`, whose counts start as zeros, for every radius and every rising `min_lines`.

    Histograms are for one radius only. Numba leaves out, and does not compile, the part for an
    argument of None.
    """
    factors, radii, min_lines = grid
    quality, radius, recurrent_pairs, line_pairs, thresholds = results
    window, plots, places = pointer(scratch.window), pointer(scratch.plots), pointer(scratch.places)
    search = pointer(scratch.centre), pointer(scratch.reach), places
    desk = Desk(
        pointer(scratch.verdicts), scratch.verdicts.shape[2], pointer(scratch.bands), places
    )
    counted, square = _area(layout.counted), _area(layout.square)
    stretches, at_once, words = pointer(scratch.stretches), len(scratch.bands), layout.counted.size
    count = len(factors)
    for index in range(len(quality)):
        quality[index], scale, extent = _load_window(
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
        close_ring(ring, layout.period, SHORTS * max(counted.strips, square.strips), shape)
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
            if square.strips:  # The counted pairs are among those of the square plot.
                whole = pointer(scratch.square)
                draw(job, own, count, whole, square)
                for at in range(0, words, WORDS):
                    store_bits(plots, at, load_bits(whole, at) & load_bits(counted.mask, at))
            elif number % at_once == 0:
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

        if histograms is not None:
            diagonals, verticals, arrays = histograms
            lists = line_scratch(arrays)
            if len(diagonals):
                diagonal_lines(plots, counted, shape.vectors, lists, pointer(diagonals[index]))
            if len(verticals):
                whole = pointer(scratch.square)
                vertical_lines(whole, square, shape.vectors, lists, pointer(verticals[index]))


def fill_matrices(
    samples: np.ndarray,
    step: int,
    shape: Shape,
    scratch: np.ndarray,
    thresholds: np.ndarray,
    matrices: np.ndarray,
) -> None:
    """Fill `matrices` with distances, or with the plot if there are (scaled) `thresholds`.

    `scratch` has two rows, each 16 floats longer than a window.
    """
    window, row_values = pointer(scratch[0]), pointer(scratch[1])
    for index in range(len(matrices)):
        _, scale, _ = _load_window(pointer(samples), index * step, window, shape.length)
        for row in range(shape.vectors):
            for column in range(0, shape.vectors, LANES):
                values = measures_from(window, row, window, column, shape)
                if not len(thresholds):
                    values = distance_of(values, shape.norm) / spread(scale)
                store(row_values, column, values)
            target = pointer(matrices[index, row])
            if len(thresholds):
                for column in range(shape.vectors):
                    target[column] = row_values[column] <= thresholds[index]
            else:
                for column in range(shape.vectors):
                    target[column] = row_values[column]
