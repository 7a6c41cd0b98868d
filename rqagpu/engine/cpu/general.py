"""Takes any batch through the tile kernels: scaling, thresholds and counts.

Windows of a few blocks go through a kernel together. A long plot goes alone, in short calls, which
threads share and between which it reports its progress.
"""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rqagpu.engine.contract import Batch, Counts, Effort, Joint
from rqagpu.engine.cpu import kernels, tiles
from rqagpu.engine.cpu.sources import MARGIN, Source
from rqagpu.engine.cpu.vectors import LANES
from rqagpu.engine.settings import Settings
from rqagpu.intrinsics import aligned

# Up to this many cells, a plot is counted in one call.
_SMALL_PLOT = 2**26
# A call takes about a tenth of a second over this many cells.
_CELLS_IN_A_CALL = 2**29
# Up to this length, the ring's own searches give the threshold of one channel soonest.
_SHORT_SERIES = 4096
_NO_RESULTS = (np.empty((0, 0), np.int32),) * 5
_INFINITE_BITS = int(np.float32(np.inf).view(np.int32))


class Scaled(NamedTuple):
    """A batch after step 1 of the contract, and once `prepared` after step 4."""

    source: Source
    quality: np.ndarray
    scales: np.ndarray

    @property
    def usable(self) -> np.ndarray:
        return np.flatnonzero(self.quality == 0)


def scaled(batch: Batch, settings: Settings, *, with_largest: bool = False) -> Scaled:
    room = (batch.width // LANES + 2) * LANES
    memory = aligned((batch.size * room + 2 * MARGIN,), np.float32, zeros=False)
    rows, columns = settings.sides(*batch.lengths)
    each = rows if settings.radius_mode == "neighbours" else 1
    source = Source(
        memory[MARGIN:-MARGIN].reshape(batch.size, room),
        np.full((batch.size, each), np.nan, np.float32),
        np.full(batch.size, np.nan, np.float32),
        kernels.shape_of(batch, settings),
        batch.channels,
        batch.channels * batch.length if batch.other_length else 0,
        columns,
    )
    results = np.empty(batch.size, np.uint8), np.empty(batch.size, np.float32)
    samples = kernels.samples_of(batch), batch.step, batch.width
    kernels.scale_windows(samples, source, with_largest, results)
    return Scaled(source, *results)


def prepared(batch: Batch, settings: Settings, joint: Joint | None, effort: Effort) -> list[Scaled]:
    """The plot's one or two sources, with their thresholds and with the quality of both."""
    found = [_with_thresholds(batch, settings, effort)]
    if joint is not None:
        found.append(_with_thresholds(*joint, effort))
        found[0].quality[:] = found[1].quality[:] = found[0].quality | found[1].quality
    for one in found:
        one.source.thresholds[one.quality != 0] = np.nan
    return found


def _with_thresholds(batch: Batch, settings: Settings, effort: Effort) -> Scaled:
    mode, short = settings.radius_mode, batch.length == batch.width <= _SHORT_SERIES
    windows = scaled(batch, settings, with_largest=short and mode == "largest")
    thresholds = windows.source.thresholds
    if batch.radii is not None:
        with np.errstate(over="ignore", invalid="ignore"):
            radii = batch.radii * windows.scales
            thresholds[:, 0] = radii * radii if settings.norm == "euclidean" else radii
    elif mode == "largest":
        if not short:
            windows.source.largest[:] = _largest(windows, effort)
        thresholds[:, 0] = settings.factor * windows.source.largest
    elif mode == "rate" and short:
        thresholds[:] = kernels.count_on_ring(batch, [settings], [settings.min_line])[1]
    elif mode == "rate":
        thresholds[:, 0] = _ranked(windows, batch, settings, effort)
    else:
        find = partial(kernels.find_neighbours, windows.source, windows.usable)
        neighbours = settings.neighbours(*batch.lengths)
        _by_rows(lambda rows: find(rows, neighbours), windows, "Finding neighbours", effort)
    return windows


def _largest(windows: Scaled, effort: Effort) -> np.ndarray:
    source, usable = windows.source, windows.usable
    room = max(source.shape.vectors, source.columns) + LANES
    reaches = np.empty((len(source.samples), 2, room), np.float32)
    largest, lock = np.zeros(len(reaches), np.float32), threading.Lock()
    kernels.find_reaches(source, usable, reaches, largest)

    def search(rows: tuple[int, int]) -> None:
        own = largest.copy()
        kernels.search_largest(source, usable, rows, reaches, own)
        with lock:
            np.maximum(largest, own, out=largest)

    _by_rows(search, windows, "Finding the radius", effort)
    return largest


def _ranked(windows: Scaled, batch: Batch, settings: Settings, effort: Effort) -> np.ndarray:
    """The thresholds for a target rate. Measures rise with their bits, which each pass narrows."""
    source, halved = windows.source, settings.halved(batch.other_length)
    rank, pairs = settings.rank(*batch.lengths), settings.pairs(*batch.lengths)
    places = 2**16 if _is_long(source) else 2**10
    low, high = _bracket(windows, rank / pairs, max(256, min(pairs // 128, 2**20)))
    chosen = windows.usable
    while len(chosen):
        shifts = np.ceil(np.log2(np.maximum((high - low) / places, 1))).astype(np.int64)
        tallies = _tallies(source, (low, high), chosen, (shifts, places), halved, effort)
        for index in chosen:
            place = int(np.searchsorted(tallies[index].cumsum(), rank))
            if place == 0:
                low[index], high[index] = -1, low[index]
            elif place > places:
                low[index], high[index] = high[index], _INFINITE_BITS
            else:
                low[index] += (place - 1) << shifts[index]
                high[index] = min(high[index], low[index] + (1 << shifts[index]))
        chosen = chosen[high[chosen] - low[chosen] > 1]
    return high.astype(np.int32).view(np.float32)


def _bracket(windows: Scaled, share: float, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The bits of two measures that very likely have that quantile between them, from a sample."""
    source, random = windows.source, np.random.default_rng(0)
    rows, columns = (random.integers(n, size=size) for n in (source.shape.vectors, source.columns))
    counted = np.abs(columns - rows) >= source.shape.theiler
    sample = np.zeros((len(source.samples), counted.sum()), np.float32)
    kernels.sample_measures(source, windows.usable, rows[counted], columns[counted], sample)
    sample.sort()
    bits, middle = sample.view(np.int32), share * sample.shape[1]
    error = 3.5 * math.sqrt(middle * (1 - share)) + 1
    first, last = int(middle - error) - 1, int(middle + error)
    low, high = np.full(len(bits), -1), np.full(len(bits), _INFINITE_BITS)
    if first >= 0:
        low[:] = bits[:, first] - 1
    if last < bits.shape[1]:
        high[:] = bits[:, last]
    return low, high


def _tallies(
    source: Source,
    bracket: tuple[np.ndarray, np.ndarray],
    chosen: np.ndarray,
    scale: tuple[np.ndarray, int],
    halved: bool,
    effort: Effort,
) -> np.ndarray:
    # The bits -1 are a NaN, within which no measure lies.
    low, high = (
        source._replace(thresholds=bits.astype(np.int32).view(np.float32)[:, None].copy())
        for bits in bracket
    )
    shifts, places = scale

    def make() -> tuple[tiles.Scratch, np.ndarray]:
        return tiles.make_scratch(low, high), np.zeros((len(shifts), places + 1), np.int64)

    def tally(blocks: np.ndarray, own: tuple[tiles.Scratch, np.ndarray]) -> None:
        kernels.tally_blocks(low, high, chosen, blocks, halved, own[0], shifts, own[1])

    shares = _by_blocks(tally, make, source, halved, "Finding the radius", effort)
    return np.sum([tallies for _, tallies in shares], axis=0)


def count(
    batch: Batch, settings: Settings, joint: Joint | None, effort: Effort, counts: Counts
) -> None:
    """Fill `counts`, which start as zeros. A long plot must be alone in its batch."""
    sources = prepared(batch, settings, joint, effort)
    counts.quality[:], counts.radius[:] = sources[0].quality, _radii(sources[0], settings)
    if joint is not None and counts.joint_radius is not None:
        counts.joint_radius[:] = _radii(sources[1], joint.settings)
    if not len(sources[0].usable):
        return
    plan = tiles.Plan(
        joint=joint is not None,
        halved=settings.halved(batch.other_length),
        diagonals=settings.needs_diagonals or settings.min_line > tiles.LONGEST_STRETCH,
        verticals=settings.needs_verticals,
        whites=settings.needs_whites,
        lags=settings.needs_lags,
        blank_band=settings.blank_band,
        inner_white=settings.inner_white,
    )
    kind = counts.recurrent_pairs.dtype
    totals, diagonals = np.zeros((batch.size, 2), kind), counts.diagonal_lines
    if plan.diagonals and diagonals is None:
        diagonals = np.zeros((batch.size, min(settings.sides(*batch.lengths)) + 1), kind)
    results = totals, diagonals, counts.vertical_lines, counts.white_lines, counts.lag_pairs
    _count_tiles(sources, plan, effort, results)
    if diagonals is not None:
        kernels.sum_lines(diagonals, settings.min_line, totals)
    counts.recurrent_pairs[:], counts.line_pairs[:] = totals.T
    if counts.triples is not None:
        size = max(1, 2**24 // batch.length**2)
        for first in range(0, batch.size, size):
            triples = counts.triples[first : first + size]
            kernels.count_triples(bits(sources, first, len(triples)), settings.theiler, triples)


def bits(sources: Sequence[Scaled], first: int, size: int) -> np.ndarray:
    """Whole plots from window `first` on, as (size, rows, words), with a multiple of 8 words."""
    source = sources[0].source
    shape = size, source.shape.vectors, -(-source.columns // 512) * 8
    plots = [aligned(shape, np.uint64) for _ in sources]
    for one, plot in zip(sources, plots, strict=True):
        kernels.fill_plots(one.source, first, plot)
    for plot in plots[1:]:
        plots[0] &= plot
    return plots[0]


def windows_at_once(batch: Batch, settings: Settings) -> int:
    """How many windows `count` should be given, to bound its memory and the time of a call."""
    cells = math.prod(settings.sides(*batch.lengths))
    return 1 if cells > _SMALL_PLOT else max(1, min(2**21 // max(batch.width, 512), 2**31 // cells))


def _radii(windows: Scaled, settings: Settings) -> np.ndarray:
    measures = windows.source.thresholds.max(axis=1)
    with np.errstate(over="ignore"):
        return (np.sqrt(measures) if settings.norm == "euclidean" else measures) / windows.scales


def _count_tiles(
    sources: Sequence[Scaled], plan: tiles.Plan, effort: Effort, results: Sequence[Any]
) -> None:
    first, second, usable = sources[0].source, sources[-1].source, sources[0].usable
    carry, make = tiles.make_carry(first, plan), partial(tiles.make_scratch, first, second)
    kernel = partial(kernels.count_blocks, first, second, usable)
    if not _is_long(first):
        wanted = tuple(_NO_RESULTS[0] if one is None else one for one in results)
        blocks = _all_blocks(first.shape.vectors, first.columns, plan.halved)
        kernel(blocks, plan, carry, make(), True, wanted)
        return

    def work(blocks: np.ndarray, scratch: tiles.Scratch) -> None:
        kernel(blocks, plan, carry, scratch, False, _NO_RESULTS)

    shares = _by_blocks(work, make, first, plan.halved, "Counting", effort)
    kernel(np.empty((0, 2), np.int64), plan, carry, shares[0], True, _NO_RESULTS)
    for scratch in shares:
        for result, own in zip(results[:4], (scratch.totals, *scratch.histograms), strict=True):
            if result is not None:
                filled = np.flatnonzero(own[: result.shape[1]])  # The rest stays untouched.
                result[0, filled] += own[filled]
    if plan.lags:
        start = 1 - first.shape.vectors - tiles.first_diagonal(first.shape.vectors)
        results[4][0] = carry.lags[start : start + results[4].shape[1]]


def _is_long(source: Source) -> bool:
    return source.shape.vectors * source.columns > _SMALL_PLOT


def _blocks(tops: range, lefts: range, halved: bool) -> np.ndarray:
    """The top left corners of these blocks, in an order in which they can be counted."""
    corners = [(top, left) for top in tops for left in lefts if left >= top or not halved]
    return np.array(corners, np.int64).reshape(-1, 2)


def _all_blocks(rows: int, columns: int, halved: bool) -> np.ndarray:
    return _blocks(range(0, rows, tiles.BLOCK), range(0, columns, tiles.BLOCK), halved)


def _by_blocks(
    work: Callable[[np.ndarray, Any], None],
    make: Callable[[], Any],
    source: Source,
    halved: bool,
    task: str,
    effort: Effort,
) -> list[Any]:
    """Call `work` on all blocks. Each thread has its own of `make`, and these are returned.

    A part is a rectangle of blocks. It waits for the parts above it and to its left, which are
    in the wave before its own, and so were handed to the threads earlier.
    """
    rows, columns, made = source.shape.vectors, source.columns, {}

    def call(blocks: np.ndarray, earlier: Sequence[Future[int]] = ()) -> int:
        for future in earlier:
            future.result()
        thread = threading.get_ident()
        if thread not in made:
            made[thread] = make()
        work(blocks, made[thread])
        return len(blocks)

    if not _is_long(source):
        call(_all_blocks(rows, columns, halved))
        return list(made.values())
    tops, lefts = range(0, rows, tiles.BLOCK), range(0, columns, tiles.BLOCK)
    # The first and the last waves have fewer parts than there are threads, so parts must be small.
    bands, parts = (_cut(starts, 4 * effort.threads + 12) for starts in (tops, lefts))
    done, total = 0, len(tops) * (len(tops) + 1) // 2 if halved else len(tops) * len(lefts)
    before: dict[int, Future[int]] = {}
    with _pool(effort.threads) as pool:
        for wave in range(len(bands) + len(parts)):
            now = {}
            for row in range(max(wave - len(parts) + 1, 0), min(wave + 1, len(bands))):
                blocks = _blocks(bands[row], parts[wave - row], halved)
                if len(blocks):
                    earlier = [before[each] for each in (row - 1, row) if each in before]
                    now[row] = pool.submit(call, blocks, earlier)
            for future in before.values():
                done += future.result()
                effort.report(task, done / total)
            before = now
    return list(made.values())


def _cut(starts: range, pieces: int) -> list[range]:
    size = min(math.ceil(len(starts) / pieces), math.isqrt(_CELLS_IN_A_CALL) // tiles.BLOCK)
    return [starts[first : first + size] for first in range(0, len(starts), size)]


def _by_rows(
    work: Callable[[tuple[int, int]], None], windows: Scaled, task: str, effort: Effort
) -> None:
    rows = windows.source.shape.vectors
    if not _is_long(windows.source):
        work((0, rows))
        return
    size = max(1, min(_CELLS_IN_A_CALL // windows.source.columns, -(-rows // effort.threads)))
    with _pool(effort.threads) as pool:
        # A few at a time, since a pool would otherwise hold a future for every part.
        for start in range(0, rows, 64 * size * effort.threads):
            firsts = range(start, min(start + 64 * size * effort.threads, rows), size)
            parts = [(first, min(first + size, rows)) for first in firsts]
            for part, _ in zip(parts, pool.map(work, parts), strict=True):
                effort.report(task, part[1] / rows)


@contextmanager
def _pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    """An interruption waits only for the calls that have begun."""
    pool = ThreadPoolExecutor(threads)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)
