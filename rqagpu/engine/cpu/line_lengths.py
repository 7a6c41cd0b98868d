"""Histograms of line lengths, as runs of bits along words, eight lines at a time.

A run belongs to the word in which it ends, and each line carries the length of its open run on to
its next word. Lengths, and words that hold further runs, are listed first and read afterwards. One
loop over both would branch on every word, in a way that no processor can foresee.
"""

from typing import Any, NamedTuple

import numpy as np

from rqagpu.engine.cpu.listing import append_filled, keep_within
from rqagpu.engine.cpu.words import (
    WORDS,
    filled_words,
    if_zero,
    leading_zeros,
    load_bits,
    ones_by_word,
    shifted_down,
    spread_bits,
    store_bits,
    store_halves,
)
from rqagpu.intrinsics import moved
from rqagpu.numba_cache import inlined, inner

# The lists are read once they have this many items, which keeps them in the nearest cache.
_LISTED = 512
LIST_ROOM = _LISTED + 2 * WORDS
# A run that starts with this length is not counted.
UNCOUNTED = 2**30


class Runs(NamedTuple):
    """Where one kind of line is counted."""

    lengths: Any  # int32 (LIST_ROOM)
    words: Any  # int64 (LIST_ROOM)
    listed: Any  # How many items each of those has.
    histogram: Any  # int64. Its place 0 takes what is not a line.


@inner
def follow(block: Any, flip: int, open_runs: Any, runs: Runs) -> None:
    """Follow 64 lines through their next words, which are first XORed with `flip`."""
    lengths, words = moved(runs.lengths, runs.listed[0]), moved(runs.words, runs.listed[1])
    zero, one, full = spread_bits(0), spread_bits(1), spread_bits(-1)
    for at in range(0, 64, WORDS):
        bits, before = load_bits(block, at) ^ spread_bits(flip), load_bits(open_runs, at)
        tail, carried = leading_zeros(bits ^ full), if_zero(bits ^ full, before, zero)
        store_bits(open_runs, at, tail + carried)
        closed = bits & shifted_down(full, tail)
        # An open run goes on from bit 0. Without one, the first run may start anywhere.
        rest = closed & ((closed | (closed + if_zero(before, full, zero))) + one)
        store_halves(lengths, at, before - carried + ones_by_word(closed ^ rest))
        store_bits(words, at, rest)
    runs.listed[0] += 64
    runs.listed[1] += 64
    if runs.listed[0] >= _LISTED:
        read_lists(runs)


@inlined
def end_runs(open_runs: Any, runs: Runs) -> None:
    """What `follow` does with words that are all zeros, which are common."""
    lengths, filled = moved(runs.lengths, runs.listed[0]), spread_bits(0)
    for at in range(0, 64, WORDS):
        before = load_bits(open_runs, at)
        store_halves(lengths, at, before)
        store_bits(open_runs, at, spread_bits(0))
        filled = filled | before
    runs.listed[0] += 64 if filled_words(filled) else 0
    if runs.listed[0] >= _LISTED:
        read_lists(runs)


@inlined
def _tally(runs: Runs, count: int) -> None:
    for index in range(count):
        runs.histogram[runs.lengths[index]] += 1


@inner
def read_lists(runs: Runs) -> None:
    """Count the listed lengths, and then the lowest run of each listed word until none is left."""
    _tally(runs, keep_within(runs.lengths, runs.listed[0], UNCOUNTED))
    listed, one = 0, spread_bits(1)
    for at in range(0, runs.listed[1], WORDS):
        listed = append_filled(runs.words, listed, load_bits(runs.words, at))
    while listed:
        store_bits(runs.words, listed, spread_bits(0))
        left = 0
        for at in range(0, listed, WORDS):
            bits = load_bits(runs.words, at)
            rest = bits & ((bits | (bits - one)) + one)
            store_halves(runs.lengths, at, ones_by_word(bits ^ rest))
            left = append_filled(runs.words, left, rest)
        _tally(runs, listed)
        listed = left
    runs.listed[0] = runs.listed[1] = 0


@inner
def close_lines(open_runs: Any, lines: int, runs: Runs) -> None:
    """End the runs of that many lines, up to a multiple of 64."""
    for at in range(0, lines, 64):
        end_runs(moved(open_runs, at), runs)


def sum_lines(histograms: np.ndarray, min_line: int, totals: np.ndarray) -> None:
    """Fill `totals` with the points on all lines, and on those of `min_line` or more."""
    for index in range(len(histograms)):
        lines, points, on_lines = histograms[index], 0, 0
        for length in range(len(lines)):
            points += length * lines[length]
            on_lines += length * lines[length] if length >= min_line else 0
        totals[index, 0], totals[index, 1] = points, on_lines
