"""Series that follow from %R and %D window by window: their change, and their smoothed course."""

from typing import Any

import numpy as np
import xarray as xr

from rqagpu.checks import whole_number
from rqagpu.errors import InputError
from rqagpu.keywords import checked_keywords
from rqagpu.markers.alignment import scatter, window_series
from rqagpu.markers.night import fragmentation_of
from rqagpu.variables import Variable


@checked_keywords
def fragmentation(data: xr.Dataset) -> xr.Dataset:
    """The change in %R and in %D from one second to the next, in percent.

    Like %R and %D themselves, these keep their values in windows that are flagged as artefacts.

    Parameters
    ----------
    data
        A result of `rqagpu.rqa` or a selection from a store, with `recurrence` and `determinism`.

    Returns
    -------
    `f_r` and `f_d` along `window`. They are NaN in the first second, and after a zero or a NaN.

    Examples
    --------
    >>> import numpy as np
    >>> import rqagpu
    >>> eeg = np.random.default_rng(0).normal(0, 20, 10 * 125)  # 10 s of synthetic noise
    >>> changes = rqagpu.markers.fragmentation(rqagpu.rqa(eeg, 125))
    >>> changes.f_r.count().item()
    9
    """
    series, timing, places = window_series(data)

    def change(values: np.ndarray) -> np.ndarray:
        return fragmentation_of(scatter(values, places), timing)[..., places].astype(np.float32)

    found = {}
    for short, name in (("f_r", "recurrence"), ("f_d", "determinism")):
        found[short] = _along("window", change, series[name], np.float32)
        found[short].attrs = Variable(
            short, ("window",), f"fragmentation of {name}", "percent"
        ).attrs
    return xr.Dataset(found, attrs=timing._asdict())


@checked_keywords
def smooth(series: xr.DataArray, points: int = 119, *, dim: str | None = None) -> xr.DataArray:
    """A series smoothed for display, by a cubic Savitzky-Golay filter.

    Each unbroken stretch is smoothed alone, so gaps stay gaps.

    Parameters
    ----------
    series
        A variable along time, such as `recurrence` or `epoch_mean`.
    points
        How many values the curve is fitted to at a time, which must be odd. Frilot 2018 has 119,
        and Wang 2013 has 59. A shorter stretch is fitted with as many as it has.
    dim
        The dimension to smooth along; by default `window` or `epoch`, whichever `series` has.

    Returns
    -------
    The curve, with the shape and the unit of `series`.

    Examples
    --------
    >>> import numpy as np
    >>> import rqagpu
    >>> eeg = np.random.default_rng(0).normal(0, 20, 120 * 125)  # 2 min of synthetic noise
    >>> series = rqagpu.rqa(eeg, 125).recurrence
    >>> curve = rqagpu.markers.smooth(series, 59)
    >>> print(curve.std().item() < series.std().item())
    True
    """
    from scipy.signal import savgol_filter

    if whole_number("points", points, 5) % 2 == 0:
        raise InputError(f"points must be odd, so that the curve is not shifted, not {points}.")
    dim = dim or ("window" if "window" in series.dims else "epoch")
    if dim not in series.dims:
        raise InputError(f"There is no dimension {dim!r}; give one of {series.dims} as `dim`.")

    def curve(values: np.ndarray) -> np.ndarray:
        result = values.astype(np.float64)
        for row in np.ndindex(values.shape[:-1]):
            edges = np.flatnonzero(np.diff(np.isfinite(values[row]), prepend=False, append=False))
            for start, stop in edges.reshape(-1, 2):
                stretch = result[row][start:stop]
                longest_odd = len(stretch) - 1 + len(stretch) % 2
                if longest_odd >= 5:
                    stretch[:] = savgol_filter(stretch, min(int(points), longest_odd), 3)
        return result

    return _along(dim, curve, series, np.float64).assign_attrs(series.attrs)


def _along(dim: str, function: Any, series: xr.DataArray, dtype: type) -> xr.DataArray:
    """Apply `function` along `dim`, lazily if `series` is lazy."""
    return xr.apply_ufunc(
        function,
        series.chunk({dim: -1}) if series.chunks else series,
        input_core_dims=[[dim]],
        output_core_dims=[[dim]],
        dask="parallelized",
        output_dtypes=[dtype],
    ).transpose(*series.dims)
