"""The general kernel: it counts any plot, tile by tile, and stores none.

Counters take the bits that `sources` draws, and leave their open lines in a `Carry`. A tile needs
only the tiles above it and to its left, so several threads can work down a plot side by side.

Of a symmetric plot, only the upper triangle is drawn. Row v of the whole plot is then column v down
to the main diagonal, followed by the rest of row v, and tiles come in that order too.
"""

from typing import Any, NamedTuple

import numpy as np

from rqagpu.engine.cpu.counting import points_and_lines
from rqagpu.engine.cpu.line_lengths import (
    LIST_ROOM,
    UNCOUNTED,
    Runs,
    close_lines,
    complete_histogram,
    end_runs,
    follow,
    make_histograms,
)
from rqagpu.engine.cpu.sources import (
    PLACES,
    TILE_COLUMNS,
    TILE_ROWS,
    Pen,
    Source,
    Tile,
    draw_words,
    make_pen,
    measures_at,
    outside_band,
    pen_pointers,
    start_tile,
    window_of,
)
from rqagpu.engine.cpu.vectors import lane
from rqagpu.engine.cpu.words import (
    WORDS,
    filled_words,
    load_bits,
    lowest_bit,
    ones,
    ones_by_word,
    shifted_up,
    spread_bits,
    store_bits,
    transpose_64,
    without_lowest_bit,
)
from rqagpu.intrinsics import aligned, moved, pointer
from rqagpu.numba_cache import inlined, inner

# The side of a block, which is a column of tiles.
BLOCK = TILE_COLUMNS
# Up to this minimum, points on lines are counted by ANDs; beyond it they need the histogram.
LONGEST_STRETCH = 64
_PITCH = TILE_ROWS + WORDS
_STRIPS = (TILE_ROWS + TILE_COLUMNS) // 64 + 1


class Plan(NamedTuple):
    """What is to be counted."""

    joint: bool
    halved: bool
    diagonals: bool
    verticals: bool
    whites: bool
    lags: bool
    blank_band: bool
    inner_white: bool


class Carry(NamedTuple):
    """What goes from tile to tile, for each diagonal or row. The threads of a plot share it.

    Most of a long plot's arrays are never touched, and so take no memory.
    """

    last_words: np.ndarray  # The last 64 of each strip.
    diagonals: np.ndarray
    lags: np.ndarray
    verticals: np.ndarray
    whites: np.ndarray


class Scratch(NamedTuple):
    """One thread's working memory, and its share of the counts."""

    first: Pen
    second: Pen
    strips: np.ndarray
    spare: np.ndarray
    lengths: np.ndarray
    words: np.ndarray
    listed: np.ndarray
    histograms: np.ndarray  # Of diagonal, vertical and white lines.
    totals: np.ndarray  # The recurrent pairs, and those on lines, if there is no histogram.


def first_diagonal(rows: int) -> int:
    """The diagonal at the start of a `Carry`."""
    return -((rows + 63) // 64 * 64)


_first_diagonal = inlined(first_diagonal)


def make_carry(source: Source, plan: Plan) -> Carry:
    rows = source.shape.vectors + 64
    diagonals = rows + source.columns + 64
    sizes = diagonals, diagonals, diagonals, rows, rows
    carry = Carry(*(aligned((size,), np.int64) for size in sizes))
    if plan.whites and plan.inner_white:
        carry.whites[:] = UNCOUNTED
    return carry


def make_scratch(first: Source, second: Source) -> Scratch:
    return Scratch(
        first=make_pen(first.shape),
        second=make_pen(second.shape),
        strips=aligned((_STRIPS, _PITCH), np.uint64, zeros=False),
        spare=aligned((2, TILE_ROWS + 192), np.uint64),
        lengths=aligned((3, LIST_ROOM), np.int32),
        words=aligned((3, LIST_ROOM), np.int64),
        listed=np.zeros((3, 2), np.int64),
        histograms=make_histograms(3, first.columns),
        totals=np.zeros(2, np.int64),
    )


@inlined
def _tile(top: int, left: int, window: Any) -> Tile:
    bottom, right = top + TILE_ROWS, left + TILE_COLUMNS
    return Tile(top, min(bottom, window.shape.vectors), left, min(right, window.columns))


@inlined
def _lowest_strip(tile: Tile, halved: bool) -> int:
    """The first diagonal of the first strip that reaches into the tile."""
    lowest = tile.left - (tile.bottom + 63) // 64 * 64
    return max(lowest, 0) if halved else lowest


@inlined
def _rows_in(tile: Tile, diagonal: int) -> tuple[int, int, int]:
    """A strip's first row that reaches into the tile, the first that the tile owns, and the end."""
    reaching = max(tile.top, tile.left - diagonal - 64)
    owned = max(tile.top, tile.left - diagonal) if tile.left else reaching
    return reaching, owned, min(tile.bottom, tile.right - diagonal)


@inlined
def _copy(source: Any, target: Any, count: int, mask: Any) -> None:
    for at in range(0, count, WORDS):
        store_bits(target, at, load_bits(source, at) & spread_bits(mask))


@inlined
def _clear(words: Any, count: int) -> None:
    for at in range(0, count, WORDS):
        store_bits(words, at, spread_bits(0))


@inner
def _count_stretches(strip: Any, ends: Any, last_words: Any, min_line: int, space: Any) -> None:
    """Add a piece of a strip to the totals. `ends` says whether there is one before, and one after.

    A piece starts with the last words of the one before, whose own share is taken off again.
    """
    (words, rows, mask), (joined, work, totals) = strip, space
    overlap = (min_line + WORDS - 1) // WORDS * WORDS
    before = overlap if ends[0] else 0
    _copy(last_words, joined, before, -1)
    _copy(words, moved(joined, before), rows, mask)
    rows = before + (rows + WORDS - 1) // WORDS * WORDS
    _clear(moved(joined, rows), 2 * WORDS)
    points, on_lines = points_and_lines(joined, rows, min_line, work)
    totals[0] += points
    totals[1] += on_lines
    if ends[1]:
        tail = moved(joined, rows - overlap)
        _copy(tail, last_words, overlap, -1)
        points, on_lines = points_and_lines(tail, overlap, min_line, work)
        totals[0] -= points
        totals[1] -= on_lines


@inner
def _follow_diagonals(strip: Any, plan: Plan, carry: Any, turned: Any, runs: Runs) -> None:
    (words, rows, mask), (open_runs, lags) = strip, carry
    for top in range(0, rows, 64):
        filled = spread_bits(0)
        for at in range(0, 64, WORDS):
            bits = load_bits(words, top + at) & spread_bits(mask)
            store_bits(turned, at, bits)
            filled = filled | bits
        if not filled_words(filled):
            if plan.diagonals:
                end_runs(open_runs, runs)
            continue
        transpose_64(turned, turned)
        if plan.diagonals:
            follow(turned, np.bool_(False), open_runs, runs)
        if plan.lags:
            for at in range(0, 64, WORDS):
                store_bits(lags, at, load_bits(lags, at) + ones_by_word(load_bits(turned, at)))


@inlined
def _follow_block(block: Any, filled: bool, first: int, plan: Plan, carry: Any, runs: Any) -> None:
    if plan.verticals and filled:
        follow(block, np.bool_(False), moved(carry[0], first), runs[0])
    elif plan.verticals:
        end_runs(moved(carry[0], first), runs[0])
    if plan.whites:
        follow(block, np.bool_(True), moved(carry[1], first), runs[1])


@inner
def _follow_rows(strips: Any, tile: Tile, plan: Plan, carry: Any, runs: Any, space: Any) -> None:
    """Cut squares of 64 by 64 cells from two strips each, and follow the rows through them."""
    (block, turned, places), lowest = space, _lowest_strip(tile, plan.halved)
    for top in range(tile.top, tile.bottom, 64):
        for left in range(max(tile.left, top) if plan.halved else tile.left, tile.right, 64):
            on_main = plan.halved and left == top
            words = moved(strips, (left - top - lowest) // 64 * _PITCH + top - tile.top)
            filled = spread_bits(0)
            for at in range(0, 64, WORDS):
                before = spread_bits(0) if on_main else load_bits(words, at - _PITCH)
                bits = shifted_up(load_bits(words, at), before, load_bits(places, at))
                store_bits(block, at, bits)
                filled = filled | bits
            mirrored, any_points = block, filled_words(filled) != 0
            if plan.halved and any_points:
                transpose_64(block, turned)
                mirrored = turned
            if on_main:
                for at in range(0, 64, WORDS):
                    store_bits(block, at, load_bits(block, at) | load_bits(mirrored, at))
            elif plan.halved:
                _follow_block(mirrored, any_points, left, plan, carry, runs)
            _follow_block(block, any_points, top, plan, carry, runs)


@inner
def _count_tile(windows: Any, tile: Tile, plan: Plan, carry: Any, scratch: Any) -> None:
    (first, second), (pens, strips, spare, work, runs, totals) = windows, scratch
    last_words, open_diagonals, lags, open_verticals, open_whites = carry
    shape, by_rows = first.shape, plan.verticals or plan.whites
    job = first, pens[0], tile, start_tile(first, pens[0], tile)
    other_job = (second, pens[1], tile, start_tile(second, pens[1], tile)) if plan.joint else job
    lowest = _lowest_strip(tile, plan.halved)
    for diagonal in range(lowest, tile.right - tile.top, 64):
        reaching, owned, end = _rows_in(tile, diagonal)
        # Only rows need the strips to be kept. One place, used again, stays in the cache.
        top, words = owned, strips
        if by_rows:
            top = reaching
            words = moved(strips, (diagonal - lowest) // 64 * _PITCH + top - tile.top)
        if top >= end:
            continue
        draw_words(job, diagonal, top, end - top, words)
        if plan.joint:
            draw_words(other_job, diagonal, top, end - top, spare)
            for row in range(end - top):
                words[row] &= spare[row]
        mask, at = outside_band(diagonal, shape.theiler), diagonal - _first_diagonal(shape.vectors)
        if plan.blank_band:
            _copy(words, words, end - top, mask)
        if owned >= end:
            continue
        strip = moved(words, owned - top), end - owned, mask
        if plan.diagonals or plan.lags:
            own = moved(open_diagonals, at), moved(lags, at)
            _follow_diagonals(strip, plan, own, spare, runs[0])
        if not plan.diagonals:
            begun = owned > max(0, -diagonal - 64)
            goes_on = end < min(shape.vectors, first.columns - diagonal)
            space = spare, work, totals
            _count_stretches(strip, (begun, goes_on), moved(last_words, at), shape.min_line, space)
    if by_rows:
        space = spare, work, pointer(PLACES)
        _follow_rows(strips, tile, plan, (open_verticals, open_whites), runs[1:], space)


@inlined
def _runs(scratch: Scratch, kind: int) -> Runs:
    lengths, words = pointer(scratch.lengths[kind]), pointer(scratch.words[kind])
    return Runs(lengths, words, pointer(scratch.listed[kind]), pointer(scratch.histograms[kind]))


@inner
def _close(window: Any, plan: Plan, carry: Any, runs: Any) -> None:
    """End all lines at the border, and leave the carry as it was made."""
    _, diagonals, _, verticals, whites = carry
    rows, columns = window.shape.vectors, window.columns
    if plan.diagonals:
        below = -_first_diagonal(rows)
        if plan.halved:
            close_lines(moved(diagonals, below), columns, runs[0])
        else:
            close_lines(diagonals, below + columns, runs[0])
    if plan.verticals and columns % 64 == 0:  # Else the zeros past the border have ended them.
        close_lines(verticals, rows, runs[1])
    if plan.whites:
        padded = -_first_diagonal(rows)
        for row in range(padded):  # The cells past the border were taken as white.
            counts = row < rows and not plan.inner_white
            whites[row] = max(whites[row] - -columns % 64, 0) if counts else 0
        close_lines(whites, rows, runs[2])
        if plan.inner_white:
            for row in range(padded):
                whites[row] = UNCOUNTED


@inner
def _hand_over(source: Any, target: Any, count: int) -> None:
    for at in range(count):
        target[at] = source[at]
    for at in range(count):
        source[at] = 0


def count_blocks(
    first: Source,
    second: Source,
    chosen: np.ndarray,
    blocks: np.ndarray,
    plan: Plan,
    carry: Carry,
    scratch: Scratch,
    last: bool,
    results: tuple[np.ndarray, ...],
) -> None:
    """Count these blocks of the `chosen` windows into `scratch`. If `last`, the plot ends there.

    If the int32 `results` have rows, each window's counts move on to them: the totals, the three
    histograms and the pairs at each lag.
    """
    carried = (
        pointer(carry.last_words),
        pointer(carry.diagonals),
        pointer(carry.lags),
        pointer(carry.verticals),
        pointer(carry.whites),
    )
    pens = pen_pointers(scratch.first), pen_pointers(scratch.second)
    runs, totals = (
        (_runs(scratch, 0), _runs(scratch, 1), _runs(scratch, 2)),
        pointer(scratch.totals),
    )
    spare, work = pointer(scratch.spare[0]), pointer(scratch.spare[1])
    space = pens, pointer(scratch.strips), spare, work, runs, totals
    rows = first.shape.vectors
    lags = moved(carried[2], 1 - rows - _first_diagonal(rows))
    counted = totals, runs[0].histogram, runs[1].histogram, runs[2].histogram, lags
    for index in chosen:
        windows = window_of(first, index), window_of(second, index)
        for block in range(len(blocks)):
            top, left = blocks[block, 0], blocks[block, 1]
            for row in range(top, min(top + BLOCK, rows), TILE_ROWS):
                _count_tile(windows, _tile(row, left, windows[0]), plan, carried, space)
        if last:
            _close(windows[0], plan, carried, runs)
        for kind in range(len(runs)):
            complete_histogram(runs[kind])
        for kind in range(len(results)):
            if len(results[kind]):
                width = results[kind].shape[1]
                _hand_over(counted[kind], moved(pointer(results[kind]), index * width), width)


def tally_blocks(
    low: Source,
    high: Source,
    chosen: np.ndarray,
    blocks: np.ndarray,
    halved: bool,
    scratch: Scratch,
    shifts: np.ndarray,
    tallies: np.ndarray,
) -> None:
    """Tally the counted pairs of these blocks by their measures. The sources differ in thresholds.

    Place 0 of a window's tally is for those within the low threshold, which may be negative. The
    others, up to the high threshold, go to places 1 and up, each for 2**shift values of float32.
    """
    pens = pen_pointers(scratch.first), pen_pointers(scratch.second)
    inside, outside = pointer(scratch.spare[0]), pointer(scratch.spare[1])
    for index in chosen:
        lower, upper = window_of(low, index), window_of(high, index)
        tally, any_inside = pointer(tallies[index]), lower.thresholds[0] >= 0
        start = np.float32(lower.thresholds[0]).view(np.int32) + 1 if any_inside else 0
        for block in range(len(blocks)):
            top, left = blocks[block, 0], blocks[block, 1]
            for first_row in range(top, min(top + BLOCK, low.shape.vectors), TILE_ROWS):
                tile = _tile(first_row, left, upper)
                job = upper, pens[0], tile, start_tile(upper, pens[0], tile)
                low_job = job
                if any_inside:
                    low_job = lower, pens[1], tile, start_tile(lower, pens[1], tile)
                for diagonal in range(_lowest_strip(tile, halved), tile.right - tile.top, 64):
                    _, owned, end = _rows_in(tile, diagonal)
                    if owned >= end:
                        continue
                    draw_words(job, diagonal, owned, end - owned, outside)
                    if any_inside:
                        draw_words(low_job, diagonal, owned, end - owned, inside)
                    else:
                        _clear(inside, end - owned)
                    strip = diagonal, owned, end - owned
                    _tally_strip(upper, strip, (inside, outside), (start, shifts[index]), tally)


@inner
def _tally_strip(window: Any, strip: Any, words: Any, scale: Any, tally: Any) -> None:
    (diagonal, top, rows), (inside, outside), (start, shift) = strip, words, scale
    mask, within = outside_band(diagonal, window.shape.theiler), 0
    for row in range(rows):
        within += ones(inside[row] & mask)
        between = (inside[row] ^ outside[row]) & mask
        while between:
            column = top + row + diagonal + lowest_bit(between)
            measure = np.float32(lane(measures_at(window, top + row, column), 0))
            tally[1 + ((measure.view(np.int32) - start) >> shift)] += 1
            between = without_lowest_bit(between)
    tally[0] += within
