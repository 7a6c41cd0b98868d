"""The kernels that scale the windows of any plot, and find their largest and nearest measures."""

from typing import Any

import numpy as np

from rqagpu.conditioning.window_flags import FLAT
from rqagpu.engine.cpu.arithmetic import distance_of, load_window
from rqagpu.engine.cpu.largest import largest_measure
from rqagpu.engine.cpu.listing import SPARE_PLACES, list_bits
from rqagpu.engine.cpu.sources import (
    Source,
    Window,
    lowest_bits,
    measures_at,
    measures_between,
    window_of,
    y_length,
)
from rqagpu.engine.cpu.target_rate import select
from rqagpu.engine.cpu.vectors import (
    LANES,
    at_most,
    if_at_most,
    lane,
    larger,
    largest_lane,
    load,
    spread,
    store,
)
from rqagpu.engine.cpu.words import lowest_bit
from rqagpu.intrinsics import moved, pointer
from rqagpu.numba_cache import inlined, inner

_PLACES = np.arange(LANES, dtype=np.float32)


@inlined
def _varies(series: Any, channels: int, length: int) -> bool:
    for channel in range(channels):
        for at in range(channel * length + 1, (channel + 1) * length):
            if series[at] != series[at - 1]:
                return True
    return False


def scale_windows(
    raw: tuple[np.ndarray, int, int],
    source: Source,
    with_largest: bool,
    results: tuple[np.ndarray, np.ndarray],
) -> None:
    """Fill the samples of `source`, and `results`: the quality and scale of each window.

    `raw` is a batch's samples, step and width. `with_largest` is for one series of one channel.
    """
    (samples, step, width), (quality, scales) = raw, results
    room = source.shape.length + 4 * LANES if with_largest else 0
    floats, places = np.zeros((2, room), np.float32), np.zeros(2 * room, np.int32)
    for index in range(len(quality)):
        window = window_of(source, index)
        quality[index], scales[index], _ = load_window(
            pointer(samples), index * step, window.x, width
        )
        if quality[index]:
            continue
        x_varies = _varies(window.x, window.channels, window.shape.length)
        y_varies = _varies(moved(window.x, window.y_start), window.channels, y_length(window))
        if not (x_varies and y_varies):
            quality[index] = FLAT
        elif with_largest:
            space = pointer(floats[0]), pointer(floats[1]), pointer(places)
            source.largest[index] = largest_measure(window.x, space, window.shape)


@inlined
def _first_lanes(values: Any, count: int) -> Any:
    """0 in the other lanes."""
    return if_at_most(load(pointer(_PLACES), 0), spread(min(count, LANES) - 1), values)


@inner
def _farthest(point: Any, series: Any, window: Window, reach: Any) -> tuple[int, np.float32]:
    """The vector of a series that is farthest from a point, and their measure.

    `point` is a pointer and its pitch, and `series` also has its number of vectors. `reach` gets
    the distance of each of them.
    """
    start, pitch, count = series
    farthest, most = 0, np.float32(0)
    for at in range(0, count, LANES):
        measures = measures_between(point[0], point[1], moved(start, at), pitch, window)
        measures = _first_lanes(measures, count - at)
        store(reach, at, distance_of(measures, window.shape.norm))
        if at_most(measures, spread(most)) != 0xFFFF:
            most = largest_lane(measures)
            farthest = at + lowest_bit(at_most(spread(most), measures))
    return farthest, most


def find_reaches(
    source: Source, chosen: np.ndarray, reaches: np.ndarray, largest: np.ndarray
) -> None:
    """Find a long pair in each window, and each vector's distance from the middle of that pair.

    `reaches` is (windows, 2, room), for x and y. `largest` gets the pair's measure.
    """
    shape = source.shape
    pitch = shape.length - shape.vectors + 1
    centre = np.zeros(source.channels * pitch, np.float32)
    for index in chosen:
        window = window_of(source, index)
        x = window.x, shape.length, shape.vectors
        y = moved(window.x, window.y_start), y_length(window), window.columns
        x_reach, y_reach = pointer(reaches[index, 0]), pointer(reaches[index, 1])
        column, _ = _farthest(x[:2], y, window, y_reach)
        row, _ = _farthest((moved(y[0], column), y[1]), x, window, x_reach)
        column, largest[index] = _farthest((moved(x[0], row), x[1]), y, window, y_reach)
        for channel in range(source.channels):
            for at in range(0, pitch, shape.delay):
                ends = x[0][channel * x[1] + row + at] + y[0][channel * y[1] + column + at]
                centre[channel * pitch + at] = ends / 2
        _farthest((pointer(centre), pitch), x, window, x_reach)
        _farthest((pointer(centre), pitch), y, window, y_reach)


def search_largest(
    source: Source,
    chosen: np.ndarray,
    rows: tuple[int, int],
    reaches: np.ndarray,
    largest: np.ndarray,
) -> None:
    """Raise `largest` to the largest measure in these rows, after `find_reaches`.

    By the triangle inequality, the reaches of a longer pair add up to more than its length.
    """
    shape, blocks = source.shape, (source.columns + LANES - 1) // LANES
    outermost, kept = np.empty(blocks, np.float32), np.empty(blocks, np.int64)
    # Several times what rounding can add to three distances, so it cannot hide a pair.
    margin = 1 - (source.channels * shape.dimension + 8) * 2.0**-20
    for index in chosen:
        window, found = window_of(source, index), spread(largest[index])
        x_reach, y_reach = reaches[index, 0], pointer(reaches[index, 1])
        longest = lane(distance_of(found, shape.norm), 0) * margin
        widest_x, widest_y, count = x_reach[rows[0] : rows[1]].max(), np.float32(0), 0
        for at in range(0, source.columns, LANES):
            reach = largest_lane(load(y_reach, at))
            if reach + widest_x >= longest:
                outermost[count], kept[count], widest_y = reach, at, max(reach, widest_y)
                count += 1
        for row in range(rows[0], rows[1]):
            if x_reach[row] + widest_y < longest:
                continue
            for block in range(count):
                at = kept[block]
                mirrored = window.y_start == 0 and at + LANES <= row
                if x_reach[row] + outermost[block] >= longest and not mirrored:
                    measures = _first_lanes(measures_at(window, row, at), source.columns - at)
                    found = larger(measures, found)
            longest = lane(distance_of(spread(largest_lane(found)), shape.norm), 0) * margin
        largest[index] = largest_lane(found)


def find_neighbours(
    source: Source, chosen: np.ndarray, rows: tuple[int, int], neighbours: int
) -> None:
    """Fill the thresholds of these rows.

    A row's threshold is seldom far above that of the row before, so only few measures are ranked.
    """
    columns, theiler = source.columns, source.shape.theiler
    measures = np.empty(columns + LANES, np.float32)
    near, places = np.empty(columns, np.float32), np.empty(columns + SPARE_PLACES, np.int32)
    for index in chosen:
        window, limit = window_of(source, index), np.float32(np.inf)
        for row in range(rows[0], rows[1]):
            for at in range(0, columns, LANES):
                store(pointer(measures), at, measures_at(window, row, at))
            measures[max(row - theiler + 1, 0) : row + theiler] = np.nan
            count = 0
            for factor in (1.3, 3.0, 20.0, np.inf):
                bound, count = spread(np.inf if factor == np.inf else limit * factor), 0
                for at in range(0, columns, LANES):
                    within = np.uint64(at_most(load(pointer(measures), at), bound))
                    count = list_bits(
                        within & lowest_bits(columns - at), at, pointer(places), count
                    )
                if count >= neighbours:
                    break
            for item in range(count):
                near[item] = measures[places[item]]
            limit = window.thresholds[row] = select(pointer(near), count, neighbours)


def sample_measures(
    source: Source, chosen: np.ndarray, rows: np.ndarray, columns: np.ndarray, sample: np.ndarray
) -> None:
    for index in chosen:
        window = window_of(source, index)
        for cell in range(len(rows)):
            sample[index, cell] = lane(measures_at(window, rows[cell], columns[cell]), 0)
