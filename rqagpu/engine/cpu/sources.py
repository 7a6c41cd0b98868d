"""Scaled windows with their thresholds, and the bits of their plots, a strip of a tile at a time.

Word i of a strip holds the cells (i, i + k) of 64 diagonals, with bit 0 for the lowest k. One
channel at one threshold is drawn in 16-bit levels, which are fitted to each tile, so that an
outlier coarsens only its own tiles. Everything else is drawn in float32.
"""

from typing import Any, NamedTuple

import numpy as np

from rqagpu.engine.cpu.arithmetic import Shape, join, measures_from, term
from rqagpu.engine.cpu.drawing import BAND, KEPT_TERMS, READ_AHEAD, Desk, judge, set_band, settle
from rqagpu.engine.cpu.levels import Ring, gain_for
from rqagpu.engine.cpu.listing import SPARE_PLACES
from rqagpu.engine.cpu.shorts import SHORTS, store_levels, store_pairs, unpacked
from rqagpu.engine.cpu.vectors import LANES, at_most, larger, largest_lane, load, spread
from rqagpu.engine.cpu.words import WORDS, if_zero, load_bits, shifted_down, spread_bits, store_bits
from rqagpu.intrinsics import aligned, moved, pointer
from rqagpu.numba_cache import inlined, inner

# A strip of this height, with its verdicts and its levels, stays in the nearest cache.
TILE_ROWS, TILE_COLUMNS = 512, 2048
# Cells past the plot's edges are measured and then dropped, so this many floats lie on both sides.
MARGIN = 256
PLACES = np.arange(64)


class Source(NamedTuple):
    """Windows of one shape, as Python holds them."""

    samples: np.ndarray  # float32 (windows, room), scaled, with NaN after each window
    thresholds: np.ndarray  # float32 (windows, 1 or rows); NaN for an unusable window
    largest: np.ndarray  # float32 (windows,): the largest measure, or NaN where it is not known
    shape: Shape  # of x
    channels: int
    y_start: int  # 0, unless the plot is a cross plot
    columns: int


class Window(NamedTuple):
    """One window of a `Source`, for compiled code."""

    x: Any
    thresholds: Any
    by_row: bool
    largest: float
    shape: Shape
    channels: int
    y_start: int
    columns: int


class Tile(NamedTuple):
    """It owns the words of these rows whose first cell lies in these columns."""

    top: int
    bottom: int
    left: int
    right: int


class Pen(NamedTuple):
    """Scratch space for drawing one source."""

    levels: np.ndarray
    pairs: np.ndarray
    verdicts: np.ndarray
    bands: np.ndarray
    places: np.ndarray
    no_mask: np.ndarray
    terms: np.ndarray


def make_pen(shape: Shape) -> Pen:
    span = shape.length - shape.vectors
    reach = span + READ_AHEAD * shape.delay
    room = (TILE_ROWS + reach) // 64 * 64 + 128
    return Pen(
        levels=aligned((TILE_COLUMNS + reach + 256,), np.int16),
        pairs=aligned((room,), np.int32),
        verdicts=aligned((2, room), np.uint64, first=span),
        bands=np.empty(BAND, np.int32),
        places=np.empty(TILE_ROWS + SPARE_PLACES, np.int32),
        no_mask=~aligned((TILE_ROWS,), np.uint64),
        terms=aligned((KEPT_TERMS, SHORTS), np.int16),
    )


@inlined
def window_of(source: Source, index: int) -> Window:
    samples, thresholds, largest, shape, channels, y_start, columns = source
    x = moved(pointer(samples), index * samples.shape[1])
    own = moved(pointer(thresholds), index * thresholds.shape[1])
    return Window(
        x, own, thresholds.shape[1] > 1, largest[index], shape, channels, y_start, columns
    )


@inlined
def pen_pointers(pen: Pen) -> Any:
    desk = Desk(
        pointer(pen.verdicts),
        pen.verdicts.shape[1],
        pointer(pen.bands),
        pointer(pen.places),
        pointer(pen.terms),
    )
    return pointer(pen.levels), pointer(pen.pairs), desk, pointer(pen.no_mask)


@inlined
def y_length(window: Window) -> int:
    return window.columns + window.shape.length - window.shape.vectors


@inlined
def measures_between(point: Any, point_pitch: int, others: Any, pitch: int, window: Window) -> Any:
    """From one vector to 16 consecutive ones. A pitch leads from a channel to the next."""
    shape = window.shape
    measure = measures_from(point, 0, others, 0, shape)
    for channel in range(1, window.channels):
        for component in range(shape.dimension):
            at = component * shape.delay
            pair = spread(point[channel * point_pitch + at]), load(others, channel * pitch + at)
            measure = join(measure, term(pair[0], pair[1], shape.norm), shape.norm)
    return measure


@inlined
def measures_at(window: Window, row: int, column: int) -> Any:
    """The measures of 16 cells of a row."""
    x, y = moved(window.x, row), moved(window.x, window.y_start + column)
    return measures_between(x, window.shape.length, y, y_length(window), window)


@inlined
def word_at(window: Window, row: int, column: int) -> np.uint64:
    """The verdicts on 64 cells of a row."""
    threshold, word = spread(window.thresholds[row if window.by_row else 0]), np.uint64(0)
    for bit in range(0, 64, LANES):
        within = at_most(measures_at(window, row, column + bit), threshold)
        word |= np.uint64(within) << np.uint64(bit)
    return word


@inlined
def lowest_bits(count: int) -> np.uint64:
    """A word with that many bits set, for any count."""
    if count >= 64:
        return ~np.uint64(0)
    return (np.uint64(1) << np.uint64(max(count, 0))) - np.uint64(1)


@inlined
def outside_band(diagonal: int, theiler: int) -> np.uint64:
    """The bits of a word, whose first cell is on this diagonal, that the band leaves."""
    return lowest_bits(1 - theiler - diagonal) | ~lowest_bits(theiler - diagonal)


@inlined
def _in_levels(window: Window) -> bool:
    return window.channels == 1 and not window.by_row


@inner
def start_tile(window: Window, pen: Any, tile: Tile) -> tuple[np.float32, tuple[int, int]]:
    """Round the samples that the tile pairs. Returns the gain, and the bounds of a term."""
    if not _in_levels(window):
        return np.float32(0), (0, 0)
    levels, pairs, desk, _ = pen
    shape, x, y = window.shape, window.x, moved(window.x, window.y_start)
    span = shape.length - shape.vectors
    first, last = tile.left - 64, min(tile.right + 64, window.columns) + span
    origin, above, below = spread(x[tile.top]), spread(0), spread(0)
    among_columns = window.y_start == 0 and tile.left <= tile.top and tile.bottom <= tile.right
    rows_end = tile.top if among_columns else tile.bottom + span
    for samples, start, stop in ((x, tile.top, rows_end), (y, max(first, 0), last)):
        for at in range(start, stop, LANES):
            change = load(samples, at) - origin
            above, below = larger(change, above), larger(spread(0) - change, below)
    extent = max(np.float64(largest_lane(above)) + largest_lane(below), 1.0)
    gain = gain_for(extent, np.nan, shape)
    if window.largest > 0:
        gain = max(gain, gain_for(extent, np.float64(window.largest), shape))
    for at in range(tile.top, tile.bottom + span, LANES):
        store_pairs(pairs, at - tile.top, (load(x, at) - origin) * spread(gain))
    for at in range(first, last, LANES):
        store_levels(levels, at - first, (load(y, at) - origin) * spread(gain))
    return gain, set_band(desk.bands, window.thresholds[0], window.thresholds[0], gain, shape)


@inner
def draw_words(job: Any, diagonal: int, top: int, rows: int, words: Any) -> None:
    """Draw a strip's `rows` from `top` on, and zeros up to a multiple of 64, or a little further.

    `job` is a window, a pen, a tile, and what `start_tile` gave for them.
    """
    window, (levels, pairs, desk, no_mask), tile, (gain, bounds) = job
    column = top + diagonal
    if _in_levels(window):
        length, vectors, dimension, delay, norm, theiler, min_line = window.shape
        shape = Shape(rows + length - vectors, rows, dimension, delay, norm, theiler, min_line)
        own, others = moved(pairs, top - tile.top), moved(levels, column - tile.left + 64)
        ring, apart = Ring(moved(window.x, top), others, own, gain), window.y_start + diagonal
        judge((ring, desk, np.int64(1), bounds[0], bounds[1]), np.int64(0), shape)
        settle((ring, desk, shape), np.int64(0), (window.thresholds[0], apart), no_mask, words)
        for at in range(0, rows, WORDS):
            store_bits(words, at, unpacked(load_bits(words, at)))
    else:
        for row in range(rows):
            words[row] = word_at(window, top + row, column + row)
    places, full = load_bits(pointer(PLACES), 0), spread_bits(-1)
    for at in range(0, min(-column, rows), WORDS):
        inside = shifted_down(full, spread_bits(64 + column + at) + places) ^ full
        store_bits(words, at, load_bits(words, at) & inside)
    for at in range(max(window.columns - column - 64, 0) // WORDS * WORDS, rows, WORDS):
        beyond = spread_bits(64 + column + at - window.columns) + places
        inside = if_zero(beyond >> spread_bits(63), shifted_down(full, beyond), full)
        store_bits(words, at, load_bits(words, at) & inside)
    for at in range(rows, (rows + 63) // 64 * 64, WORDS):
        store_bits(words, at, spread_bits(0))
