"""The first zero of the autocorrelation, compiled. Unlike an FFT, it stops at that lag."""

from pathlib import Path
from typing import Any

import numpy as np

from rqagpu.engine.cpu import vectors
from rqagpu.engine.cpu.vectors import LANES, lane, load, spread
from rqagpu.intrinsics import aligned, pointer
from rqagpu.numba_cache import cached, inner

# Samples taken at a time, each into a sum of its own, which hides the latency of adding.
_AT_ONCE = 4


@inner
def _sums(centred: Any, length: int, first: int) -> Any:
    """The autocorrelation at 16 lags from `first`. Zeros follow the window."""
    one = two = three = four = spread(0)
    for at in range(0, length - first, _AT_ONCE):
        one = one + spread(centred[at]) * load(centred, at + first)
        two = two + spread(centred[at + 1]) * load(centred, at + first + 1)
        three = three + spread(centred[at + 2]) * load(centred, at + first + 2)
        four = four + spread(centred[at + 3]) * load(centred, at + first + 3)
    return (one + two) + (three + four)


@inner
def _first_zero(centred: Any, length: int) -> float:
    above = np.float32(np.nan)  # A constant window is at 0 from the start, and so has no zero.
    for first in range(0, length, LANES):
        sums = _sums(centred, length, first)
        for slot in range(LANES):
            value = lane(sums, slot)
            if value <= 0:
                return first + slot + value / (above - value)
            above = value
    return np.nan


def _search(
    signal: np.ndarray, step: int, length: int, scratch: np.ndarray, lags: np.ndarray
) -> None:
    samples, centred = pointer(signal), pointer(scratch)
    for index in range(len(lags)):
        parts, start = spread(0), index * step
        for at in range(length):
            centred[at] = samples[start + at]
        for at in range(0, length, LANES):
            parts = parts + load(centred, at)
        total = np.float32(0)
        for slot in range(LANES):
            total += lane(parts, slot)
        for at in range(length):
            centred[at] -= total / np.float32(length)
        lags[index] = _first_zero(centred, length)


_compiled = cached(_search, Path(vectors.__file__))


def compiled_first_zeros(signal: np.ndarray, length: int, step: int) -> np.ndarray:
    """`first_zeros` for every window of a float32 signal."""
    lags = np.empty((len(signal) - length) // step + 1, np.float32)
    scratch = aligned((length + _AT_ONCE + LANES,), np.float32)
    _compiled(np.ascontiguousarray(signal, np.float32), step, length, scratch, lags)
    return lags
