"""The ECFs of `poincare`, compiled. For a hundred lags, direct sums are faster than an FFT."""

from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from rqagpu.engine.cpu import vectors
from rqagpu.engine.cpu.vectors import LANES, Lanes, load, spread
from rqagpu.intrinsics import aligned, operation, pointer, shuffled
from rqagpu.numba_cache import cached, inner

# One pass over an epoch gives seven lags that lie LANES apart, so LANES passes give this many.
_LAGS_AT_ONCE = 7 * LANES
_ROUNDING = 32 * float(np.finfo(np.float32).eps)


@operation(types.float32, Lanes)
def _sum_of_lanes(builder: Any, lanes: Any) -> Any:
    for half in (8, 4, 2, 1):
        halves = (shuffled(builder, lanes, range(first, first + half)) for first in (0, half))
        lanes = builder.fadd(*halves)
    return builder.extract_element(lanes, ir.IntType(32)(0))


@inner
def _total(values: Any, length: int) -> float:
    sums = spread(0)
    for at in range(0, length, LANES):
        sums = sums + load(values, at)
    return _sum_of_lanes(sums)


@inner
def _lagged_products(centred: Any, length: int, max_lag: int, products: Any) -> None:
    """The sum of x(t) x(t + T) for each T up to `max_lag`. Zeros follow the epoch."""
    for first in range(0, max_lag + 1, _LAGS_AT_ONCE):
        for lag in range(first, first + LANES):
            # The vectors of x(t), from the newest to the oldest, and the sum for each.
            x0 = x1 = x2 = x3 = x4 = x5 = x6 = s0 = s1 = s2 = s3 = s4 = s5 = s6 = spread(0)
            for at in range(0, length - lag, LANES):
                x0, x1, x2, x3, x4, x5, x6 = load(centred, at), x0, x1, x2, x3, x4, x5
                later = load(centred, at + lag)
                s0, s1, s2, s3 = s0 + x0 * later, s1 + x1 * later, s2 + x2 * later, s3 + x3 * later
                s4, s5, s6 = s4 + x4 * later, s5 + x5 * later, s6 + x6 * later
            for number, sums in enumerate((s0, s1, s2, s3, s4, s5, s6)):
                products[lag + number * LANES] = _sum_of_lanes(sums)


@inner
def _regress(centred: Any, length: int, max_lag: int, products: Any, slopes: Any) -> None:
    energy, total = products[0], np.float64(_total(centred, length))
    early, late, early_energy = total, total, energy
    for lag in range(1, max_lag + 1):
        last = np.float64(centred[length - lag])
        early, late, early_energy = (
            early - last,
            late - centred[lag - 1],
            early_energy - last * last,
        )
        early_mean = early / (length - lag)
        scatter = early_energy - early * early_mean
        # Where x(t) is constant, all that is left of its spread is rounding.
        sound = scatter > _ROUNDING * energy
        slopes[lag - 1] = (products[lag] - late * early_mean) / scatter if sound else np.nan


def _measure(
    signal: np.ndarray,
    bounds: np.ndarray,
    max_lag: int,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray],
    found: np.ndarray,
) -> None:
    samples = pointer(signal)
    centred, products, slopes = pointer(scratch[0]), pointer(scratch[1]), pointer(scratch[2])
    for row in range(len(bounds)):
        start, length = bounds[row, 0], bounds[row, 1]
        # Taking a sample away first leaves a flat epoch exactly zero.
        first = samples[start]
        for at in range(length):
            centred[at] = samples[start + at] - first
        for at in range(length, length + LANES):
            centred[at] = 0
        mean = _total(centred, length) / np.float32(length)
        for at in range(length):
            centred[at] -= mean
        _lagged_products(centred, length, max_lag, products)
        _regress(centred, length, max_lag, products, slopes)
        teager = curvature = 0.0
        for at in range(1, max_lag - 1):
            before, slope, after = slopes[at - 1], slopes[at], slopes[at + 1]
            teager += abs(slope * slope - before * after)
            curvature += (before - 2 * slope + after) ** 2
        found[row, 0], found[row, 1] = teager, curvature


_compiled = cached(_measure, Path(vectors.__file__))


def fill_ecfs(signal: np.ndarray, bounds: np.ndarray, max_lag: int, found: np.ndarray) -> None:
    """Put the two ECFs of each stretch of a float32 signal in a row of `found`."""
    starts, sizes = bounds.T
    if ((starts < 0) | (starts + sizes > len(signal)) | (sizes < max_lag + 2)).any():
        raise ValueError("An epoch lies outside the signal, or is too short for its lags.")
    centred = aligned((int(sizes.max(initial=0)) + LANES,), np.float32)
    scratch = centred, np.empty(max_lag + 1 + _LAGS_AT_ONCE), np.empty(max_lag)
    _compiled(np.ascontiguousarray(signal, np.float32), bounds, max_lag, scratch, found)
