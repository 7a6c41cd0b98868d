"""From a back end's integer counts to the RQA measures, on the same device."""

from typing import NamedTuple

import numpy as np

from rqagpu import device, wording
from rqagpu.arrays import Array, array_module, on_device, to_host
from rqagpu.conditioning.window_flags import QUALITY_FLAGS, UNUSABLE
from rqagpu.engine.contract import Counts
from rqagpu.engine.settings import Settings
from rqagpu.errors import warn
from rqagpu.loops import loop
from rqagpu.variables import Variable

# Name -> long name and units.
DESCRIPTIONS = {
    "recurrence": ("percent recurrence (%R)", "percent"),
    "determinism": ("percent determinism (%D)", "percent"),
    "mean_line": ("mean length of diagonal lines (L)", "samples"),
    "longest_line": ("longest diagonal line (Lmax)", "samples"),
    "divergence": ("divergence (DIV)", "1/samples"),
    "entropy": ("entropy of diagonal line lengths (ENTR)", "nat"),
    "laminarity": ("laminarity (LAM)", "percent"),
    "trapping_time": ("trapping time (TT)", "samples"),
    "longest_vertical": ("longest vertical line (Vmax)", "samples"),
    "mean_white_line": ("mean length of white lines, or recurrence time (W)", "samples"),
    "longest_white_line": ("longest white line (Wmax)", "samples"),
    "white_entropy": ("entropy of white line lengths (Wentr)", "nat"),
    "vertical_entropy": ("entropy of vertical line lengths (Ventr)", "nat"),
    "ratio": ("determinism over recurrence (RATIO)", "1"),
    "trend": ("change of the recurrent share with the lag (TREND)", "1/(1000 samples)"),
    "transitivity": ("transitivity of the recurrence network", "1"),
    "recurrent_pairs": ("recurrent pairs", "1"),
    "line_pairs": ("recurrent pairs on diagonal lines", "1"),
    "radius": ("radius", "units of the signal"),
    "radius_y": ("radius of the second series", "units of the signal"),
    "diagonal_lines": ("diagonal lines of each length", "1"),
    "vertical_lines": ("vertical lines of each length", "1"),
    "white_lines": ("white lines of each length", "1"),
    "lag_recurrence": ("percent recurrence at each lag", "percent"),
}
QUALITY_NAME = "quality of the window's raw samples"
_FEWEST_TO_JUDGE = 30
# TREND leaves out this many diagonals in the plot's corner, which have too few cells.
_TREND_BORDER = 10
_N_LOG_N = np.arange(4096) * np.log(np.arange(4096).clip(1))


class _Lines(NamedTuple):
    """For each window, in float64. The last three are of the lines that reach the minimum."""

    longest: Array
    points: Array
    long_points: Array
    count: Array
    weighted: Array  # The sum of n log n, where n lines share a length.

    @property
    def mean(self) -> Array:
        return ratio(self.long_points, self.count)

    @property
    def entropy(self) -> Array:
        xp = array_module(self.count)
        return xp.maximum(xp.log(xp.maximum(self.count, 1)) - ratio(self.weighted, self.count), 0)


def attributes(name: str) -> dict[str, object]:
    """The CF attributes of one result."""
    if name == "quality":
        return Variable(name, (), QUALITY_NAME, flag_masks=QUALITY_FLAGS).attrs
    return Variable(name, (), *DESCRIPTIONS[name]).attrs


def result_bytes(settings: Settings, length: int) -> int:
    """Roughly the memory that counting and deriving take for one window."""
    histograms = settings.needs_diagonals + settings.needs_verticals + settings.needs_whites
    return 40 + 12 * (histograms + 3 * settings.needs_lags) * settings.vectors(length)


def derive(
    counts: Counts, settings: Settings, length: int, dtype: str, other_length: int = 0
) -> dict[str, Array]:
    """Recurrence, determinism and the measures asked for; NaN where one is undefined."""
    xp = array_module(counts.recurrent_pairs)
    rows, columns = settings.sides(length, other_length)
    recurrent = counts.recurrent_pairs.astype(dtype)
    values = {"recurrence": recurrent * 100 / settings.pairs(length, other_length)}
    if settings.min_line <= min(rows, columns, max(rows, columns) - settings.theiler):
        values["determinism"] = ratio(counts.line_pairs.astype(dtype) * 100, recurrent)
    else:  # The plot has no room for a line, which is not the same as having none.
        values["determinism"] = xp.full(len(recurrent), xp.nan, dtype=dtype)

    if counts.diagonal_lines is not None:
        lines = _summary(counts.diagonal_lines, settings.min_line)
        values["mean_line"], values["longest_line"] = lines.mean, lines.longest
        values["divergence"], values["entropy"] = ratio(1, lines.longest), lines.entropy
    if counts.vertical_lines is not None:
        with_entropy = "vertical_entropy" in settings.measures
        lines = _summary(counts.vertical_lines, settings.min_vertical, with_entropy=with_entropy)
        values["trapping_time"], values["longest_vertical"] = lines.mean, lines.longest
        if settings.min_vertical <= columns:
            values["laminarity"] = ratio(100 * lines.long_points, lines.points)
        else:
            values["laminarity"] = xp.full(len(recurrent), xp.nan, dtype=dtype)
        if with_entropy:
            values["vertical_entropy"] = lines.entropy
    if counts.white_lines is not None:
        lines = _summary(counts.white_lines, settings.min_white)
        values["mean_white_line"], values["longest_white_line"] = lines.mean, lines.longest
        values["white_entropy"] = lines.entropy
    if "ratio" in settings.measures:
        values["ratio"] = ratio(values["determinism"], values["recurrence"])
    if counts.lag_pairs is not None:
        values["trend"] = _trend(counts.lag_pairs, settings, length, other_length)
    if counts.triples is not None:
        values["transitivity"] = ratio(counts.triples[:, 0], counts.triples[:, 1])

    names = ("recurrence", "determinism", *settings.measures)
    measures = {name: values[name].astype(dtype, copy=False) for name in names}
    unusable = (counts.quality & UNUSABLE) != 0
    if on_device(unusable) or np.count_nonzero(unusable):  # Asking a device would wait for it.
        measures = {name: xp.where(unusable, xp.nan, value) for name, value in measures.items()}
    return measures


def ratio(numerator: Array, denominator: Array) -> Array:
    xp = array_module(denominator)
    return numerator / xp.where(denominator > 0, denominator, xp.nan)


def lag_recurrence(counts: Counts, settings: Settings, length: int, other_length: int) -> Array:
    """The percent of each diagonal that is recurrent, from the lowest on; NaN in the band."""
    xp, (rows, columns) = array_module(counts.quality), settings.sides(length, other_length)
    pairs, lags = counts.lag_pairs, np.arange(1 - rows, columns)
    if pairs is None:
        raise ValueError("The pairs at each lag have not been counted.")
    if settings.halved(other_length):
        pairs = pairs + pairs[:, ::-1]
    cells = np.where(np.abs(lags) < settings.theiler, np.nan, _cells_on(lags, rows, columns))
    return xp.where(counts.quality[:, None] == 0, 100.0 * pairs / xp.asarray(cells), xp.nan)


def _cells_on(diagonals: np.ndarray, rows: int, columns: int) -> np.ndarray:
    return np.minimum(rows, columns - diagonals) - np.maximum(-diagonals, 0)


def _trend(lag_pairs: Array, settings: Settings, length: int, other_length: int) -> Array:
    """1000 times the slope of the recurrent share on the lag, with lags k and -k pooled."""
    xp, (rows, columns) = array_module(lag_pairs), settings.sides(length, other_length)
    first, stop, main = settings.theiler, min(rows, columns) - _TREND_BORDER, rows - 1
    if stop - first < 2:
        return xp.full(len(lag_pairs), xp.nan)
    lags = np.arange(first, stop)
    pairs, cells = lag_pairs[:, main + first : main + stop], _cells_on(lags, rows, columns)
    if not settings.halved(other_length):
        pairs = pairs + lag_pairs[:, main - stop + 1 : main - first + 1][:, ::-1]
        cells = cells + _cells_on(-lags, rows, columns)
    centred = lags - lags.mean()
    return (pairs * xp.asarray(1000 * centred / (centred**2).sum() / cells)).sum(axis=1)


def _summary(histograms: Array, shortest: int, *, with_entropy: bool = True) -> _Lines:
    if not on_device(histograms):
        found = np.empty((len(_Lines._fields), len(histograms)))
        _summarise(histograms, shortest, with_entropy, found)
        return _Lines(*found)
    xp = array_module(histograms)
    lines, lengths = histograms.astype(np.float64), xp.arange(histograms.shape[1], dtype=np.float64)
    points, long = lines * lengths, lines[:, shortest:]
    return _Lines(
        longest=xp.where(lines > 0, lengths, 0).max(axis=1),
        points=points.sum(axis=1),
        long_points=points[:, shortest:].sum(axis=1),
        count=long.sum(axis=1),
        weighted=(long * xp.log(xp.maximum(long, 1))).sum(axis=1),
    )


@loop
def _summarise(
    histograms: np.ndarray, shortest: int, with_entropy: bool, found: np.ndarray
) -> None:
    for window in range(len(histograms)):
        lines, narrow, last_shared, points = histograms[window], np.int32(0), np.int32(0), 0
        for length in range(len(lines)):  # Narrow numbers, and no branch, let this be vectorised.
            narrow = max(narrow, np.int32(length if lines[length] else 0))
            last_shared = max(last_shared, np.int32(length if lines[length] > 1 else 0))
        longest, long_points, count, weighted = int(narrow), 0, 0, 0.0
        for length in range(min(shortest, longest + 1)):
            points += length * int(lines[length])
        long = lines[shortest : longest + 1]
        for at in range(len(long)):
            long_points += (shortest + at) * int(long[at])
            count += int(long[at])
        if with_entropy and count < len(_N_LOG_N):
            for shared in lines[shortest : last_shared + 1]:
                weighted += _N_LOG_N[np.uint32(shared)]
        elif with_entropy:
            for shared in lines[shortest : last_shared + 1]:
                if shared > 1:
                    weighted += shared * np.log(shared)
        found[0, window], found[1, window] = longest, points + long_points
        found[2, window], found[3, window], found[4, window] = long_points, count, weighted


def fill_percentages(
    counts: Counts, flags: Array, settings: Settings, length: int, *results: Array
) -> None:
    """Fill the `results`: recurrence, determinism, and quality with the raw samples' `flags`.

    They are what `derive` gives in float32, but take one pass, or one launch on a device.
    """
    # A plot may have no room for a line, which is not the same as having none.
    lines_fit = settings.min_line <= settings.vectors(length) - settings.theiler
    arguments = (
        counts.recurrent_pairs, counts.line_pairs, counts.quality, flags, np.int64(len(flags)),
        np.float32(settings.pairs(length)), np.bool_(lines_fit), *results,
    )  # fmt: skip
    if on_device(flags):
        device.check_first(_of_made_up_counts, "%R and %D", _example, 1e-6, counts.recurrent_pairs)
        device.launch("percentages", device.blocks_for(len(flags)), *arguments)
    else:
        _percentages(*arguments)


@loop
def _percentages(
    recurrent_pairs: np.ndarray,
    line_pairs: np.ndarray,
    own_flags: np.ndarray,
    raw_flags: np.ndarray,
    count: int,
    pairs: np.float32,
    lines_fit: bool,
    recurrence: np.ndarray,
    determinism: np.ndarray,
    quality: np.ndarray,
) -> None:
    hundred, unknown = np.float32(100), np.float32(np.nan)
    for at in range(count):
        quality[at] = own_flags[at] | raw_flags[at]
    for at in range(count):
        recurrent = unknown if quality[at] & UNUSABLE else np.float32(recurrent_pairs[at])
        recurrence[at] = recurrent * hundred / pairs
        divisor = recurrent if lines_fit and recurrent > 0 else unknown
        determinism[at] = np.float32(line_pairs[at]) * hundred / divisor


def _example(dtype: np.dtype) -> tuple[np.ndarray]:
    return (np.arange(300, dtype=dtype) % 50 * 7,)


def _of_made_up_counts(pairs: Array) -> Array:
    xp = array_module(pairs)
    own, raw = ((pairs % divisor == 1).astype(np.uint8) for divisor in (5, 9))
    results = [xp.empty(len(pairs), dtype) for dtype in (np.float32, np.float32, np.uint8)]
    fill_percentages(Counts(own, None, pairs, pairs // 3), 4 * raw, Settings(), 500, *results)
    return xp.stack(results, axis=1)


def warn_if(warning: str | None) -> None:
    if warning:
        warn(warning)


def ties_warning(
    recurrence: Array, settings: Settings, length: int, other_length: int = 0, *, of: str = ""
) -> str | None:
    """A warning if ties put %R over a tenth above what a target rate or the neighbours ask for."""
    pairs = settings.pairs(length, other_length)
    if settings.radius_mode == "rate":
        wanted, target = settings.rank(length, other_length), 100 * settings.radius
    elif settings.radius_mode == "neighbours":
        wanted = settings.neighbours(length, other_length) * settings.vectors(length)
        target = 100 * wanted / pairs
    else:
        return None
    values = to_host(recurrence)
    above = values[values > 1.1 * 100 * wanted / pairs]
    if above.size == 0:
        return None
    return (
        f"In {above.size:,} of {values.size:,} windows %R{of} is well above the target of "
        f"{target:.3g}, up to {above.max():.3g}, because many pairs are tied at the "
        "radius. That happens where a signal takes few distinct values; choose a higher "
        f"{wording.flag('dimension')} or another {wording.flag('radius_mode')}."
    )


def ceiling_warning(determinism: Array, settings: Settings) -> str | None:
    """A warning if %D is over 99 in most windows, of 30 or more, and so hardly tells them apart."""
    if determinism.size < _FEWEST_TO_JUDGE:
        return None
    values = to_host(determinism)
    values = values[~np.isnan(values)]
    if values.size < _FEWEST_TO_JUDGE or np.count_nonzero(values > 99) <= values.size / 2:
        return None
    return (
        f"%D is at its ceiling: its median is {np.median(values):.1f}, so it can hardly tell "
        f"windows apart. Nearly all recurrent points lie on lines of {settings.min_line} or more; "
        f"choose a longer {wording.flag('min_line')} or a smaller {wording.flag('radius')}."
    )
