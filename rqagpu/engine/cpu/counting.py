"""Counts the points of a strip that `drawing` has made. It must end in 16 words of zeros."""

from typing import Any

import numpy as np

from rqagpu.engine.cpu.words import (
    WORDS,
    as_signed,
    load_bits,
    ones_by_word,
    rows_further,
    spread_bits,
    store_bits,
    word_sum,
)
from rqagpu.intrinsics import moved
from rqagpu.numba_cache import inner

USUAL_LINE = 20
_one_down, _two_down, _four_down = (rows_further(rows) for rows in (1, 2, 4))


@inner
def count_points(strip: Any, rows: int) -> int:
    points = spread_bits(0)
    for at in range(0, rows, WORDS):
        points = points + ones_by_word(load_bits(strip, at))
    return word_sum(points)


@inner
def count_usual(strip: Any, rows: int) -> tuple[int, int]:
    """The points, and those on lines of USUAL_LINE, by the rule of `count_on_lines` in one pass.

    It goes from the last row up, so that the stretches 8 and 16 rows below are still in registers.
    """
    points = stretches = longer = none = spread_bits(0)
    twos = eights = none
    fours = fifths = (none, none)
    for at in range(rows // WORDS * WORDS, -1, -WORDS):
        bits = load_bits(strip, at)
        two = bits & load_bits(strip, at + 1)
        four = two & _two_down(two, twos)
        eight = four & _four_down(four, fours[0])
        twenty = eight & eights & fours[1]
        points = points + ones_by_word(bits)
        stretches = stretches + ones_by_word(twenty)
        longer = longer + ones_by_word(twenty & fifths[1])
        twos, eights = two, eight
        fours, fifths = (four, fours[0]), (load_bits(strip, at + 4), fifths[0])
    return word_sum(points), USUAL_LINE * word_sum(stretches) - (USUAL_LINE - 1) * word_sum(longer)


@inner
def _stretches_of_16(strip: Any, rows: int, work: Any) -> None:
    """Four doublings in one pass, from the last row up, with the rows below kept in registers."""
    ones = twos = fours = eights = spread_bits(0)
    for at in range(rows // WORDS * WORDS, -1, -WORDS):
        bits = load_bits(strip, at)
        ones, bits = bits, bits & _one_down(bits, ones)
        twos, bits = bits, bits & _two_down(bits, twos)
        fours, bits = bits, bits & _four_down(bits, fours)
        eights, bits = bits, bits & eights
        store_bits(work, at, bits)


@inner
def count_on_lines(strip: Any, rows: int, lines: Any, work: Any) -> None:
    """`lines` is some rising minimum lengths, how many, and where to add the points on such lines.

    ANDing a strip with itself, some rows further down, leaves the points that start a stretch. A
    line of n starts n - min_line + 1 stretches of `min_line`, and one fewer that are longer.
    """
    min_lines, count, totals = lines
    source, covered = strip, 1
    for index in range(count):
        min_line = min_lines[index]
        if covered == 1 and min_line >= 16:
            _stretches_of_16(strip, rows, work)
            source, covered = work, 16
        while 2 * covered < min_line:
            one = max(1, min(covered, (min_line - covered) // 3))
            two, three = 2 * one, min(3 * one, min_line - covered)
            covered, at = covered + three, 0
            while at <= rows - covered:
                bits = load_bits(source, at) & load_bits(source, at + one)
                bits = bits & load_bits(source, at + two) & load_bits(source, at + three)
                store_bits(work, at, bits)
                at += WORDS
            store_bits(work, at, spread_bits(0))  # The next round reads this far.
            source = work
        stretches = longer = spread_bits(0)
        for at in range(0, rows - min_line + 1, WORDS):
            bits = load_bits(source, at) & load_bits(source, at + min_line - covered)
            stretches = stretches + ones_by_word(bits)
            longer = longer + ones_by_word(bits & load_bits(strip, at + min_line))
        totals[index] += min_line * word_sum(stretches) - (min_line - 1) * word_sum(longer)


@inner
def points_and_lines(strip: Any, rows: int, min_line: int, work: Any) -> tuple[int, int]:
    """The points, and those on lines of one minimum length."""
    if min_line == USUAL_LINE:
        return count_usual(strip, rows)
    # The first words of `work` hold the arguments that are passed by their address.
    lines = as_signed(work)
    lines[0], lines[1] = min_line, 0
    count_on_lines(strip, rows, (lines, np.int64(1), moved(lines, 1)), moved(work, WORDS))
    return count_points(strip, rows), lines[1]
