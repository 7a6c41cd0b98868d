"""The ECFs and the levels of stretches of a float32 signal, on the host or on a device.

`bounds` has a row for each stretch, with its first sample and its size.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from rqagpu import device
from rqagpu.arrays import Array, array_module, fft_module, on_device
from rqagpu.conditioning import Band
from rqagpu.loops import has_numba
from rqagpu.sleep_wake.epochs import equal_rows, turns
from rqagpu.sleep_wake.poincare import ENERGIES, ecf, slopes, teager_energy

RATE = 200
BANDS = ((0.5, 7.0), (8.0, 50.0))


def _example(last: Any) -> device.Example:
    bounds = np.array([[0, 600], [1300, 6000], [650, 400], [700, 600]])
    return lambda dtype: (device.example_signal(dtype, faults=False) - 60, bounds, last)


@device.checked_first("the ECF", _example(150), 1e-3)
def ecfs(signal: Array, bounds: np.ndarray, max_lag: int) -> Array:
    """(stretches, ENERGIES)."""
    found = array_module(signal).empty((len(bounds), len(ENERGIES)))
    if on_device(signal):
        shared = 8 * max_lag + 4 * int(bounds[:, 1].max(initial=0))
        device.launch("ecfs", len(bounds), signal, bounds, np.int32(max_lag), found, shared=shared)
    elif has_numba():
        from rqagpu.sleep_wake.ecf_kernel import fill_ecfs

        fill_ecfs(signal, bounds, max_lag, found)
    else:
        for chosen, rows in equal_rows(signal, bounds):
            lagged = slopes(rows, max_lag)
            found[chosen] = np.column_stack([ecf(lagged, energy) for energy in ENERGIES])
    return found


@device.checked_first("the band powers", _example(Band(RATE, 0.5, 70, order=2)), 1e-4)
def levels(signal: Array, bounds: np.ndarray, band: Band) -> Array:
    """(stretches, 3): the mean Teager-Kaiser energy, and the power in each of the BANDS."""
    found = array_module(signal).empty((len(bounds), 3))
    if on_device(signal):
        for length in np.unique(bounds[:, 1]).tolist():
            chosen = np.flatnonzero(bounds[:, 1] == length)
            taper, weights = _band_weights(length, band)
            tables = np.concatenate([taper, turns(length), weights.ravel()], dtype=np.float32)
            device.launch(
                "levels", len(chosen), signal, np.column_stack([bounds[chosen, 0], chosen]),
                np.int32(length), np.int32(len(weights)), tables, found, shared=4 * length,
            )  # fmt: skip
        return found
    for chosen, rows in equal_rows(signal, bounds):
        taper, weights = _band_weights(rows.shape[1], band)
        found[chosen, 0] = teager_energy(rows).mean(axis=1)
        rows *= taper
        spectrum = fft_module(rows).rfft(rows, axis=1)[:, : len(weights)]
        found[chosen, 1:] = (spectrum.real**2 + spectrum.imag**2) @ weights
    return found


@lru_cache(maxsize=64)
def _band_weights(length: int, band: Band) -> tuple[np.ndarray, np.ndarray]:
    """A Hann taper, and the matrix that sums its squared spectrum into the power of each band."""
    taper = np.hanning(length + 1)[:-1]
    hertz = np.arange(length // 4 + 1) * RATE / length
    inside = np.stack([(hertz >= low) & (hertz <= high) for low, high in BANDS], axis=1)
    weights = inside * 2 / (length * (taper**2).sum())
    # The filter's roll-off reaches into the upper band, and is undone there.
    weights[inside[:, 1], 1] /= band.response(hertz[inside[:, 1]]) ** 2
    return taper.astype(np.float32), weights.astype(np.float32)
