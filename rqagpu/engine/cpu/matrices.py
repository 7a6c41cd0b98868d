"""The kernels that need a whole matrix: distances, plots, and the triangles of a network."""

from typing import Any

import numpy as np

from rqagpu.engine.cpu.arithmetic import distance_of
from rqagpu.engine.cpu.sources import (
    Source,
    lowest_bits,
    measures_at,
    outside_band,
    window_of,
    word_at,
)
from rqagpu.engine.cpu.vectors import LANES, spread, store
from rqagpu.engine.cpu.words import (
    WORDS,
    load_bits,
    lowest_bit,
    ones,
    ones_by_word,
    spread_bits,
    without_lowest_bit,
    word_sum,
)
from rqagpu.intrinsics import moved, pointer
from rqagpu.numba_cache import inner


def fill_distances(source: Source, scales: np.ndarray, matrices: np.ndarray) -> None:
    values = np.empty(source.columns + LANES, np.float32)
    for index in range(len(matrices)):
        window = window_of(source, index)
        for row in range(source.shape.vectors):
            for at in range(0, source.columns, LANES):
                distances = distance_of(measures_at(window, row, at), source.shape.norm)
                store(pointer(values), at, distances / spread(scales[index]))
            target = pointer(matrices[index, row])
            for column in range(source.columns):
                target[column] = values[column]


def fill_plots(source: Source, first: int, plots: np.ndarray) -> None:
    """Fill (windows, rows, words) with the plots of the windows from `first` on, as bits."""
    for index in range(len(plots)):
        window = window_of(source, first + index)
        for row in range(source.shape.vectors):
            for at in range(0, source.columns, 64):
                word = word_at(window, row, at) & lowest_bits(source.columns - at)
                plots[index, row, at // 64] = word


@inner
def _shared(one: Any, other: Any, words: int) -> Any:
    counts = spread_bits(0)
    for at in range(0, words, WORDS):
        counts = counts + ones_by_word(load_bits(one, at) & load_bits(other, at))
    return counts


def count_triples(plots: np.ndarray, theiler: int, triples: np.ndarray) -> None:
    """Fill `Counts.triples` from symmetric `plots`, whose rows have a multiple of 8 words.

    Each row is cut down to its links with earlier vectors, so that a triangle is found only once.
    """
    rows, words = plots.shape[1:]
    for index in range(len(plots)):
        plot, triangles, paths = pointer(plots[index]), spread_bits(0), 0
        for row in range(rows):
            own, links = moved(plot, row * words), 0
            for at in range(words):
                own[at] &= outside_band(64 * at - row, theiler)
                links += ones(own[at])
                own[at] &= lowest_bits(row - 64 * at)
            paths += links * (links - 1)
            for at in range(row // 64 + 1):
                word = own[at]
                while word:
                    other = moved(plot, (64 * at + lowest_bit(word)) * words)
                    triangles = triangles + _shared(own, other, at + 1)
                    word = without_lowest_bit(word)
        triples[index, 0], triples[index, 1] = 6 * word_sum(triangles), paths
