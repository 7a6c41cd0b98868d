"""Histograms of line lengths, as runs of bits along words, eight lines at a time.

A run belongs to the word in which it ends, and each line carries the length of its open run on to
its next word. Lengths, and words that hold further runs, are listed first and read afterwards. One
loop over both would branch on every word, in a way that no processor can foresee.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from rqagpu.engine.cpu.listing import COPIES, SHORT_RUN, append_filled, write_bins
from rqagpu.engine.cpu.words import (
    WORDS,
    Bits,
    load_bits,
    ones_by_word,
    spread_bits,
    store_bits,
)
from rqagpu.intrinsics import aligned, call, moved, operation, repeated, shuffled
from rqagpu.numba_cache import inlined, inner

# A list is read once it has this many items, which keeps it in the nearest cache.
_LISTED = 512
LIST_ROOM = _LISTED + 64 + 4 * WORDS
# A run that starts with this length stays negative, and is not counted.
UNCOUNTED = -(2**30)


class Runs(NamedTuple):
    """Where one kind of line is counted."""

    lengths: Any  # int32 (LIST_ROOM), as places in the histogram
    words: Any  # int64 (LIST_ROOM)
    listed: Any  # How many items each of those has.
    histogram: Any  # A row of `make_histograms`.


def make_histograms(count: int, longest: int) -> np.ndarray:
    before = (COPIES - 1) * SHORT_RUN
    return aligned((count, before + SHORT_RUN * (longest // SHORT_RUN + 1)), np.int64)[:, before:]


@operation(types.UniTuple(Bits, 8), None, types.int64, None)
def _advance(builder: Any, block: Any, flip: Any, open_runs: Any) -> Any:
    """Take 32 lines through a word: four vectors of the open runs that end, and four of words.

    Those words hold the runs that touch neither of their ends. Each step takes four vectors, so
    that the processor need not wait for the step before.
    """
    wide = ir.VectorType(flip.type, 4 * WORDS)
    zero, full = wide(None), wide([-1] * wide.count)
    block, open_runs = (builder.bitcast(at, wide.as_pointer()) for at in (block, open_runs))
    gaps = builder.xor(builder.load(block, align=8), repeated(builder, flip, wide))
    bits, carried = builder.not_(gaps), builder.neg(gaps)  # Adding 1 clears the run at bit 0.
    tail = call(builder, "llvm.ctlz.v32i64", wide, gaps, ir.IntType(1)(0))
    head = call(builder, "llvm.ctpop.v32i64", wide, builder.and_(bits, builder.not_(carried)))
    length = builder.add(builder.load(open_runs, align=8), head)
    unbroken = builder.icmp_unsigned("==", gaps, zero)
    builder.store(builder.select(unbroken, length, tail), open_runs, align=8)
    length = builder.select(unbroken, zero, length)
    below_tail = builder.select(unbroken, zero, builder.lshr(full, tail))
    rest = builder.and_(builder.and_(bits, carried), below_tail)
    eights = [range(at, at + WORDS) for at in range(0, wide.count, WORDS)]
    parts = [shuffled(builder, whole, eight) for whole in (length, rest) for eight in eights]
    return cgutils.pack_array(builder, parts)


@inner
def follow(block: Any, white: bool, open_runs: Any, runs: Runs) -> None:
    """Follow 64 lines through their next words: the runs of ones, or if `white` of zeros."""
    lengths, words, flip = runs.listed[0], runs.listed[1], 0 if white else -1
    both = _advance(block, flip, open_runs), _advance(moved(block, 32), flip, moved(open_runs, 32))
    for found in both:
        lengths += write_bins(moved(runs.lengths, lengths), found[0], found[1])
        lengths += write_bins(moved(runs.lengths, lengths), found[2], found[3])
    for found in both:
        for rest in found[4:]:
            words = append_filled(runs.words, words, rest)
    runs.listed[0], runs.listed[1] = lengths, words
    if max(lengths, words) >= _LISTED:
        _read_lists(runs, np.int64(_LISTED // 2))


@inlined
def end_runs(open_runs: Any, runs: Runs) -> None:
    """What `follow` does with words that are all zeros, which are common."""
    lengths = runs.listed[0]
    for at in range(0, 64, 2 * WORDS):
        first, second = load_bits(open_runs, at), load_bits(open_runs, at + WORDS)
        store_bits(open_runs, at, spread_bits(0))
        store_bits(open_runs, at + WORDS, spread_bits(0))
        lengths += write_bins(moved(runs.lengths, lengths), first, second)
    runs.listed[0] = lengths
    if lengths >= _LISTED:
        _read_lists(runs, np.int64(_LISTED // 2))


@inlined
def _tally(runs: Runs, count: int) -> None:
    for index in range(count):
        runs.histogram[runs.lengths[index]] += 1


@inlined
def _lowest_run(bits: Any) -> tuple[Any, Any]:
    """Its length in each word, and the words without it."""
    rest = bits & ((bits | (bits - spread_bits(1))) + spread_bits(1))
    return ones_by_word(bits ^ rest), rest


@inner
def _read_lists(runs: Runs, spared: int) -> None:
    """Count the listed lengths, and each listed word's lowest run until `spared` words are left."""
    _tally(runs, runs.listed[0])
    listed = runs.listed[1]
    while listed > spared:
        store_bits(runs.words, listed, spread_bits(0))
        store_bits(runs.words, listed + WORDS, spread_bits(0))
        left = found = 0
        for at in range(0, listed, 2 * WORDS):
            first = _lowest_run(load_bits(runs.words, at))
            second = _lowest_run(load_bits(runs.words, at + WORDS))
            found += write_bins(moved(runs.lengths, found), first[0], second[0])
            left = append_filled(runs.words, append_filled(runs.words, left, first[1]), second[1])
        _tally(runs, found)
        listed = left
    runs.listed[0], runs.listed[1] = 0, listed


@inner
def complete_histogram(runs: Runs) -> None:
    """Empty the lists, and the copies of the histogram's start, into the histogram."""
    _read_lists(runs, np.int64(0))
    for at in range(0, SHORT_RUN, WORDS):
        total = spread_bits(0)
        for copy in range(COPIES):
            total = total + load_bits(runs.histogram, at - copy * SHORT_RUN)
            store_bits(runs.histogram, at - copy * SHORT_RUN, spread_bits(0))
        store_bits(runs.histogram, at, total)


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
