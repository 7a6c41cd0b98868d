"""The slopes of lagged Poincaré plots, and their summed energy (Brignol 2012)."""

from typing import Any

import numpy as np

from rqagpu import device
from rqagpu.arrays import Array, array_module, fft_module
from rqagpu.checks import one_of, whole_number
from rqagpu.engine.preparation import real_array
from rqagpu.errors import InputError

ENERGIES = ("teager", "curvature")


def slopes(epochs: Any, max_lag: int = 100) -> Array:
    """e(T) for T = 1 to `max_lag`: the least-squares slope of x(t + T) on x(t).

    `epochs` holds samples along its last axis, and is taken as it is. The result is float64, with
    lags along the last axis, and NaN for an epoch that is flat or not finite.
    """
    values = real_array("epochs", epochs)
    max_lag = whole_number("max_lag", max_lag, 1)
    if values.ndim == 0 or values.shape[-1] < max_lag + 2:
        raise InputError(
            f"A lag of {max_lag} needs epochs of at least {max_lag + 2} samples, and their shape "
            f"is {values.shape}; put the samples on the last axis, or lower max_lag."
        )
    xp = array_module(values)
    if values.dtype != np.float32:
        values = values.astype(xp.float64)
    with np.errstate(invalid="ignore", divide="ignore"):
        # Taking a sample away first leaves a flat epoch exactly zero.
        values = values - values[..., :1]
        values -= values.mean(axis=-1, keepdims=True)
        return _regress(values, max_lag)


def _example(dtype: np.dtype) -> tuple[Any, ...]:
    return device.example_signal(dtype, faults=False).reshape(-1, 500) - 60, 100


@device.checked_first("the Poincaré slopes", _example, 1e-3)
def _regress(values: Array, max_lag: int) -> Array:
    """Every lag's regression at once: one FFT gives the products, and the ends give the rest."""
    from scipy.fft import next_fast_len

    xp, fft = array_module(values), fft_module(values)
    length = values.shape[-1]
    size = 16 * next_fast_len(-(-(length + max_lag) // 16), real=True)
    spectrum = fft.rfft(values, size, axis=-1)
    spectrum *= spectrum.conj()
    products = fft.irfft(spectrum, size, axis=-1)[..., : max_lag + 1].astype(xp.float64)
    head = values[..., :max_lag].astype(xp.float64)
    tail = values[..., : -max_lag - 1 : -1].astype(xp.float64)
    total = values.sum(axis=-1, keepdims=True).astype(xp.float64)
    early, late = total - xp.cumsum(tail, axis=-1), total - xp.cumsum(head, axis=-1)
    early_mean = early / (length - xp.arange(1, max_lag + 1))
    energy = products[..., :1]
    spread = energy - xp.cumsum(tail * tail, axis=-1) - early * early_mean
    # Where x(t) is constant, all that is left of its spread is rounding.
    spread = xp.where(spread > 32 * float(np.finfo(values.dtype).eps) * energy, spread, xp.nan)
    return (products[..., 1:] - late * early_mean) / spread


def ecf(slopes: Any, energy: str = "teager") -> Array:
    """The energy classification function: the energy of e(T), summed over the inner lags.

    "teager" is |e[T]² - e[T-1] e[T+1]|, and "curvature" is (e[T-1] - 2 e[T] + e[T+1])².
    """
    values = real_array("slopes", slopes)
    if values.ndim == 0 or values.shape[-1] < 3:
        raise InputError(f"slopes needs three lags on its last axis; its shape is {values.shape}.")
    if one_of("energy", energy, ENERGIES) == "teager":
        return teager_energy(values).sum(axis=-1)
    return ((values[..., :-2] - 2 * values[..., 1:-1] + values[..., 2:]) ** 2).sum(axis=-1)


def teager_energy(values: Array) -> Array:
    """The size of the Teager-Kaiser operator, along the last axis less its two ends."""
    return abs(values[..., 1:-1] * values[..., 1:-1] - values[..., :-2] * values[..., 2:])
