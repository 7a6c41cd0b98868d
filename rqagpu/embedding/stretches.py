"""What the features are made from: a few numbers and a spectrum for each stretch at 100 Hz."""

import math
from typing import Any

import numpy as np

from rqagpu import device
from rqagpu.arrays import Array, array_module, fft_module, on_device
from rqagpu.loops import loop
from rqagpu.sleep_wake.epochs import equal_rows, turns

RATE = 100
# The first columns of a summary. The others are the power of the stretch at unit variance, at each
# of HERTZ, from 2 s segments under TAPER that overlap by half.
SCALARS = ("variance", "skewness", "kurtosis", "spindle_score", "cpei")
HERTZ = np.arange(RATE + 1) / 2
TAPER = np.hamming(2 * RATE + 1)[:-1]

_TIE_FRACTION = 0.01
# This settles alike, in every unit, a whole step that equals the threshold of a tie.
_ALLOWANCE = 1 - 1e-4
# The samples of an epoch, and a sorted copy: twice ROOM floats, in kernels/signal/summaries.cu.
_SHARED_BYTES = 2 * 4096 * 4


def _example(dtype: np.dtype) -> tuple[Any, ...]:
    bounds = np.array([[0, 3000], [3000, 2100], [5100, 1730]])
    return device.example_signal(dtype, faults=False), bounds, np.arange(75) % 7 > 0


@device.checked_first("the features", _example, 5e-3)
def summaries(signal: Array, bounds: np.ndarray, unbroken: np.ndarray | None = None) -> Array:
    """A row for each of `bounds`: a first sample, on a whole second, and a size of at most 30 s.

    If seconds were cut out, `unbroken` says which of those left are followed by their true next.
    """
    found = array_module(signal).empty((len(bounds), len(SCALARS) + len(HERTZ)))
    if on_device(signal):
        tables = np.concatenate([TAPER, turns(len(TAPER))], dtype=np.float32)
        device.launch(
            "summaries", len(bounds), signal, bounds, unbroken, tables,
            np.float32(_TIE_FRACTION * _ALLOWANCE), found, shared=_SHARED_BYTES,
        )  # fmt: skip
        return found
    for chosen, rows in equal_rows(signal, bounds):
        seconds = bounds[chosen, :1] // RATE + np.arange(rows.shape[1] // RATE - 1)
        found[chosen] = row_summaries(rows, None if unbroken is None else unbroken[seconds])
    return found


def row_summaries(windows: np.ndarray, unbroken: np.ndarray | None = None) -> np.ndarray:
    """The summary of each row on the host, from the segments that are `unbroken`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        centred = windows.astype(np.result_type(windows, np.float64))
        centred -= centred.mean(axis=1, keepdims=True)
        variance = (centred * centred).mean(axis=1)
        # At unit variance, float32 has room for the fourth power of any signal.
        centred /= np.sqrt(variance)[:, None]
        unit = centred.astype(np.float32)
        squares = unit * unit
        moments = (squares * unit).mean(axis=1), (squares * squares).mean(axis=1)
        scalars = variance, *moments, spindle_score(unit), cpei(unit)
        return np.column_stack([*scalars, _welch(unit, unbroken)])


def _welch(windows: np.ndarray, unbroken: np.ndarray | None) -> np.ndarray:
    halves = windows[:, : windows.shape[1] // RATE * RATE].reshape(len(windows), -1, RATE)
    segments = np.concatenate([halves[:, :-1], halves[:, 1:]], axis=2)
    segments -= segments.mean(axis=2, keepdims=True)
    segments *= TAPER.astype(np.float32)
    spectrum = fft_module(windows).rfft(segments, axis=2)
    power = spectrum.real**2 + spectrum.imag**2
    return power.mean(axis=1, where=True if unbroken is None else unbroken[:, :, None])


def spindle_score(windows: np.ndarray) -> np.ndarray:
    """The percentage of starts at which five differences at a lag of 5 alternate in sign."""
    steps = windows[:, 5:] - windows[:, :-5]
    turning = steps[:, 5:] * steps[:, :-5] < 0
    pairs = turning[:, 5:] & turning[:, :-5]
    hits = pairs[:, 10:] & pairs[:, :-10]
    return hits.sum(axis=1, dtype=np.int32) * (100 / hits.shape[1])


def cpei(windows: np.ndarray, tie_fraction: float = _TIE_FRACTION) -> np.ndarray:
    """The composite permutation entropy index. Ties are a fraction of the inter-quartile range."""
    ordered = np.sort(windows, axis=1)

    def quantile(share: float) -> np.ndarray:
        whole, part = divmod(share * (windows.shape[1] - 1), 1)
        return ordered[:, int(whole)] * (1 - part) + ordered[:, int(whole) + 1] * part

    ties = (quantile(0.75) - quantile(0.25)) * (tie_fraction * _ALLOWANCE)
    entropy = np.zeros(len(windows))
    for lag in (1, 2):
        shares = _count_motifs(windows, lag, ties) / (windows.shape[1] - 2 * lag)
        entropy -= (shares * np.log(np.maximum(shares, 1e-300))).sum(axis=1)
    return entropy / math.log(49)


@loop
def _count_motifs(windows: np.ndarray, lag: int, ties: np.ndarray) -> np.ndarray:
    """How often each row has each order of three samples, as a code of three rises or falls."""
    counts, motifs = np.zeros((len(windows), 8)), np.empty(windows.shape[1] - 2 * lag, np.uint8)
    for row in range(len(windows)):
        early, middle, late = windows[row], windows[row, lag:], windows[row, 2 * lag :]
        tie, own = ties[row], np.zeros(8, np.int64)
        for at in range(len(motifs)):
            first, second, both = (
                middle[at] - early[at],
                late[at] - middle[at],
                late[at] - early[at],
            )
            tied = (abs(first) < tie) | (abs(second) < tie) | (abs(both) < tie)
            tied |= (first == 0) | (second == 0) | (both == 0)
            # Two rises cannot add up to a fall, so the code 3 is free to stand for a tie.
            motifs[at] = 3 if tied else (first > 0) + 2 * (second > 0) + 4 * (both > 0)
        for motif in motifs:
            own[motif] += 1
        for code in range(8):
            counts[row, code] = own[code]
    return counts
