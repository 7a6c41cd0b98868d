"""Lets one piece of array code serve NumPy and CuPy."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeAlias

import numpy as np

# A NumPy array, or a CuPy array on the current device.
Array: TypeAlias = Any


def on_device(array: Array) -> bool:
    """Tell a CuPy array from a host array without importing CuPy."""
    kind = type(array)
    return kind is not np.ndarray and kind.__module__.partition(".")[0] == "cupy"


def array_module(array: Array) -> Any:
    """`cupy` for a device array, else `numpy`."""
    return import_module("cupy") if on_device(array) else np


def fft_module(array: Array) -> Any:
    """The FFT that suits `array`. Both keep float32, and SciPy's is faster than NumPy's."""
    return import_module("cupyx.scipy.fft" if on_device(array) else "scipy.fft")


def to_host(array: Array) -> np.ndarray:
    """`array` as a NumPy array."""
    return array.get() if on_device(array) else np.asarray(array)


def beside(array: Array, other: Array) -> Array:
    """`array` on the device that `other` is on."""
    return array_module(other).asarray(array) if on_device(other) else to_host(array)


def fetch(*values: Any) -> Any:
    """`values`, with all device arrays in them brought to the host in one wait.

    The arrays may lie in lists and dictionaries.
    """
    arrays: list[Array] = []
    _replaced(list(values), arrays.append)
    if len(arrays) < 2:
        return _replaced(list(values), to_host)
    packed = array_module(arrays[0]).concatenate([one.ravel().view(np.uint8) for one in arrays])
    parts = iter(np.split(packed.get(), np.cumsum([one.nbytes for one in arrays])))
    return _replaced(
        list(values), lambda one: next(parts).copy().view(one.dtype).reshape(one.shape)
    )


def _replaced(value: Any, change: Callable[[Array], Any]) -> Any:
    if isinstance(value, dict):
        return {key: _replaced(item, change) for key, item in value.items()}
    if isinstance(value, list):
        return [_replaced(item, change) for item in value]
    if not on_device(value):
        return value
    return change(value) if value.size else np.empty(value.shape, value.dtype)
