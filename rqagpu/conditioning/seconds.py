"""A few statistics of each raw second, taken in one pass wherever the samples are."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from rqagpu import device
from rqagpu.arrays import Array, array_module, on_device
from rqagpu.conditioning.filtering import folded

MAINS_FREQUENCIES = (50.0, 60.0)


class Seconds(NamedTuple):
    """Host arrays with a value for each second; NaN where a sample is missing."""

    mean: np.ndarray
    # The RMS about the mean, without mains hum.
    swing: np.ndarray
    # The same without a straight line too, so that a dead lead cannot hide behind its drift.
    activity: np.ndarray
    # The fraction of samples that equal the one before.
    held: np.ndarray


def spread_over(chosen: np.ndarray, most: int) -> np.ndarray:
    """The places of at most `most` of the `chosen`, evenly spread."""
    places = np.flatnonzero(chosen)
    return places[np.linspace(0, len(places) - 1, min(most, len(places))).astype(np.intp)]


def second_count(samples: Array, sampling_rate: float) -> int:
    """How many seconds a signal has, with a last one that is incomplete."""
    return math.ceil(len(samples) / sampling_rate - 1e-6)


def rows_at(samples: Array, sampling_rate: float, seconds: np.ndarray, length: int) -> Array:
    """`length` samples from the start of each of `seconds`, or else the signal's last ones."""
    starts = np.minimum(np.ceil(seconds * sampling_rate - 1e-6), len(samples) - length)
    shape, strides = (len(samples) - length + 1, length), samples.strides * 2
    every = array_module(samples).lib.stride_tricks.as_strided(samples, shape, strides)
    return every[starts.astype(np.intp)]


def _example(dtype: np.dtype) -> tuple[Any, ...]:
    return device.example_signal(dtype), 127.5


@device.checked_first("the statistics of seconds", _example, 1e-4)
def measure_seconds(samples: Array, sampling_rate: float) -> Array:
    """The `Seconds` of a signal that lasts at least one, as columns, where the samples are."""
    length, count = int(sampling_rate), second_count(samples, sampling_rate)
    if on_device(samples):
        found = array_module(samples).empty((len(Seconds._fields), count))
        basis = _basis(sampling_rate)
        device.launch(
            "seconds", device.blocks_for(count), samples, len(samples),
            np.float64(sampling_rate), np.int32(length), count,
            basis, np.int32(len(basis)), found,
        )  # fmt: skip
        return found.T
    # float32 holds 16-bit samples exactly. Others may have any offset and any unit.
    dtype = np.float32 if samples.itemsize <= 2 else np.float64
    basis = _basis(sampling_rate).astype(dtype)
    size = max(1, 2**17 // length)
    sums = np.empty((4 + len(basis), count))
    for first in range(0, count, size):
        stop = min(first + size, count)
        if length == sampling_rate and stop * length <= len(samples):
            rows = samples[first * length : stop * length].reshape(-1, length)
        else:
            rows = rows_at(samples, sampling_rate, np.arange(first, stop), length)
        _sum_up(np.ascontiguousarray(rows), basis, sums[:, first:stop])
    return np.array(_statistics(sums, length)).T


def _statistics(sums: np.ndarray, length: int) -> Seconds:
    (start, unit, ties, energy), along = sums[:4], sums[4:]
    with np.errstate(invalid="ignore", over="ignore"):
        shares = np.square(along)
        swing = (energy - shares[0] - shares[2:].sum(axis=0)) / length
        swing[~np.isfinite(swing)] = np.nan
        return Seconds(
            mean=np.where(np.isnan(swing), np.nan, start + unit * along[0] / math.sqrt(length)),
            swing=unit * np.sqrt(np.maximum(swing, 0)),
            activity=unit * np.sqrt(np.maximum(swing - shares[1] / length, 0)),
            held=ties / (length - 1),
        )


def _sum_up(rows: np.ndarray, basis: np.ndarray, sums: np.ndarray) -> None:
    """Along the rows: the first sample, a unit, the ties, the energy, the parts along `basis`."""
    start, unit, ties, energy = sums[:4]
    with np.errstate(invalid="ignore", over="ignore"):
        centred = rows.astype(basis.dtype)
        start[:], unit[:] = centred[:, 0], 1
        centred -= centred[:, :1].copy()
        if rows.itemsize > 4:  # Their squares can overflow, or vanish.
            unit[:] = np.maximum(np.abs(centred).max(axis=1), np.finfo(float).tiny)
            centred /= unit[:, None]
        sums[4:] = (centred @ basis.T).T
        energy[:] = np.vecdot(centred, centred)
    # One long comparison is several times faster than one for each row, and a product than a sum.
    equal, joined = np.empty(rows.shape, bool), rows.ravel()
    np.equal(joined[1:], joined[:-1], out=equal.ravel()[1:])
    equal[:, 0] = False
    ties[:] = equal.astype(np.float32) @ np.ones(rows.shape[1], np.float32)


@lru_cache(maxsize=16)
def _basis(sampling_rate: float) -> np.ndarray:
    """Orthonormal rows: a constant, a line, and hum that may be a little off its frequency."""
    times = np.arange(int(sampling_rate)) / sampling_rate
    line = times - times.mean()
    shapes = [np.ones(len(times)), line]
    for hertz in MAINS_FREQUENCIES:
        if folded(hertz, sampling_rate):
            tones = [wave(2 * np.pi * hertz * times) for wave in (np.cos, np.sin)]
            shapes += [*tones, *(tone * line for tone in tones)]
    rows: list[np.ndarray] = []
    for shape in shapes:
        rest = shape - sum((shape @ row) * row for row in rows)
        # At half the sampling rate there is no sine, and two tones can fold on to each other.
        size = np.linalg.norm(rest)
        if size > 1e-3:
            rows.append(rest / size)
    return np.array(rows)


def without_drift(rows: np.ndarray, sampling_rate: float) -> np.ndarray:
    """Seconds on the host, less their hum and a polynomial that follows anything below 1 Hz."""
    shapes, centred = _drift_and_hum(sampling_rate), rows - rows[:, :1]
    return centred - centred @ shapes @ shapes.T


@lru_cache(maxsize=16)
def _drift_and_hum(sampling_rate: float) -> np.ndarray:
    slow = np.polynomial.legendre.legvander(np.linspace(-1, 1, int(sampling_rate)), 5)
    return np.linalg.qr(np.hstack([slow, _basis(sampling_rate)[2:].T]))[0]
