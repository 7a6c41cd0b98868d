"""Histograms of line lengths, as runs of bits along words, eight lines at a time.

Words that hold a run are listed first and read afterwards, in rounds. One loop over both would
branch on every word, in a way that no processor can foresee.
"""

from typing import Any

import numpy as np

from rqagpu.compiling import inlined, inner
from rqagpu.engine.cpu.arithmetic import Shape
from rqagpu.engine.cpu.intrinsics import aligned, moved, pointer
from rqagpu.engine.cpu.layout import Area, Layout
from rqagpu.engine.cpu.shorts import unpacked
from rqagpu.engine.cpu.words import (
    WORDS,
    filled_bytes,
    load_bits,
    ones_by_word,
    spread_bits,
    store_bits,
    transpose_64,
)

# The list is read once it has this many words, which keeps it in the nearest cache.
_LISTED = 512


def make_scratch(shape: Shape, layout: Layout) -> tuple[np.ndarray, ...]:
    """A strip turned on its side, three lists, a histogram for each of 8 lines, and their sum."""
    lists = aligned((3, _LISTED + WORDS * (layout.period // 64 + 2)), np.uint64)
    turned = aligned(layout.counted.shape[1:], np.uint64)
    return turned, lists[0], lists[1], lists[2], aligned((WORDS + 1, len(turned)), np.int32)


@inlined
def line_scratch(arrays: Any) -> Any:
    """The pointers to what `make_scratch` made, and the room in each histogram."""
    turned, words, beyond, lengths, histograms = arrays
    room = histograms.shape[1]
    return (
        pointer(turned),
        pointer(words),
        pointer(beyond),
        pointer(lengths),
        pointer(histograms),
        room,
    )


@inlined
def _head(bits: Any) -> Any:
    """The length of the run that starts at the lowest bit of each word."""
    return ones_by_word(bits ^ (bits & (bits + spread_bits(1))))


@inlined
def _if_set(number: Any, bit: int, value: Any) -> Any:
    """`value` where `number` has that bit, which is its highest, and 0 elsewhere."""
    return value & (spread_bits(0) - (number >> spread_bits(bit)))


@inner
def _take_runs(scratch: Any, listed: int) -> None:
    """Count and remove the lowest run of each listed word, until none is left."""
    _, words, beyond, lengths, histograms, room = scratch
    while listed:
        left = 0
        for at in range(0, listed, WORDS):
            bits, further = load_bits(words, at), load_bits(beyond, at)
            rest = bits & ((bits | (bits - spread_bits(1))) + spread_bits(1))
            run = bits ^ rest
            store_bits(lengths, at, ones_by_word(run) + _if_set(run, 63, further))
            store_bits(words, left, rest)
            store_bits(beyond, left, further)
            left += WORDS * (filled_bytes(rest) != 0)
        # Neighbouring lines are alike, and adding to one place again and again is slow.
        for at in range(0, listed, WORDS):
            for line in range(WORDS):
                histograms[line * room + np.int64(lengths[at + line])] += 1
        listed = left


@inner
def _add_runs(plot: Any, strips: int, pitch: int, lines: int, scratch: Any) -> None:
    """Line i is word i of every strip in turn. It has a gap, and its end joins its start.

    A run belongs to the word in which it starts. `onward` is how far it would go on past that word.
    """
    words, beyond, listed = scratch[1], scratch[2], 0
    for line in range(0, lines, WORDS):
        onward, unbroken, at = spread_bits(0), spread_bits(-1), line
        while filled_bytes(unbroken):
            head = _head(load_bits(plot, at))
            onward, unbroken, at = (
                onward + (head & unbroken),
                _if_set(head, 6, unbroken),
                at + pitch,
            )
        last = at = line + (strips - 1) * pitch
        while at >= line:
            bits, before = load_bits(plot, at), load_bits(plot, at - pitch if at > line else last)
            own = bits & (bits + (before >> spread_bits(63)))
            store_bits(words, listed, own)
            store_bits(beyond, listed, onward)
            listed += WORDS * (filled_bytes(own) != 0)
            onward, at = _head(bits) + _if_set(_head(bits), 6, onward), at - pitch
        if listed >= _LISTED or line + WORDS >= lines:
            _take_runs(scratch, listed)
            listed = 0


@inner
def _collect(scratch: Any, vectors: int, counts: Any) -> None:
    """Sum the eight histograms, and empty them. Words with no run were counted at length 0."""
    histograms, room = scratch[4], scratch[5]
    for at in range(0, vectors + 1, 2 * WORDS):
        total = spread_bits(0)  # Two counts to a word, with no carry between them.
        for line in range(WORDS):
            total = total + load_bits(histograms, line * room + at)
            store_bits(histograms, line * room + at, spread_bits(0))
        store_bits(histograms, WORDS * room + at, total)
    for length in range(1, vectors + 1):
        counts[length] = histograms[WORDS * room + length]


@inner
def diagonal_lines(plot: Any, area: Area, vectors: int, scratch: Any, counts: Any) -> None:
    turned, tiles, side = scratch[0], vectors // 64 + 1, np.int64(64)
    for number in range(area.strips):
        for tile in range(0, 64 * tiles, 64):
            transpose_64(moved(plot, number * area.pitch + tile), moved(turned, tile))
        _add_runs(turned, tiles, side, side, scratch)
    _collect(scratch, vectors, counts)


@inner
def vertical_lines(square: Any, area: Area, vectors: int, scratch: Any, counts: Any) -> None:
    """By symmetry these are the runs along the rows, which go once round the ring.

    This puts the bits of `square` in the order of their offsets.
    """
    for at in range(0, area.strips * area.pitch, WORDS):
        store_bits(square, at, unpacked(load_bits(square, at)))
    _add_runs(square, area.strips, area.pitch, vectors, scratch)
    _collect(scratch, vectors, counts)
