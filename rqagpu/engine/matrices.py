"""Distance matrices and recurrence plots, for looking at windows."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from rqagpu.arrays import Array, array_module, beside
from rqagpu.engine.backends import choose_backend
from rqagpu.engine.batching import in_batches
from rqagpu.engine.contract import Backend, Batch
from rqagpu.engine.preparation import window_array, window_batch
from rqagpu.engine.settings import Settings
from rqagpu.errors import InputError
from rqagpu.keywords import checked_keywords
from rqagpu.variables import Variable

_DIMS = ("window", "i", "j")
_DISTANCE = Variable("distance", _DIMS, "distance", "units of the signal")
_RECURRENT = Variable("recurrent", _DIMS, "recurrence plot")


@checked_keywords
def distance_matrices(
    windows: Any,
    *,
    dimension: int = 5,
    delay: int = 5,
    norm: str = "euclidean",
    backend: str = "auto",
    threads: int | None = None,
) -> xr.DataArray:
    """The distances between all the vectors of each window.

    Parameters
    ----------
    windows
        A NumPy or CuPy array with a window of samples in each row. With CuPy input the results stay
        on the GPU.
    dimension, delay, norm, backend, threads
        As in `rqa_windows`.

    Returns
    -------
    Distances in the unit of the signal and in single precision, along `window`, `i` and `j`. A
    window with a sample that is not finite gives NaN.

    Examples
    --------
    >>> import numpy as np
    >>> import rqagpu
    >>> windows = np.sin(np.arange(1000) / 9).reshape(2, 500)  # two synthetic windows
    >>> rqagpu.distance_matrices(windows).shape
    (2, 480, 480)
    """
    settings = Settings(dimension=dimension, delay=delay, norm=norm)

    def distances(engine: Backend, batch: Batch, unit: Array) -> Array:
        with np.errstate(over="ignore"):
            return (engine.distances(batch, settings) * unit[:, None, None]).astype("float32")

    result = _matrices(distances, "float32", windows, settings, backend, threads)
    return result.rename(_DISTANCE.name).assign_attrs(_DISTANCE.attrs)


@checked_keywords
def recurrence_plots(
    windows: Any,
    *,
    dimension: int = 5,
    delay: int = 5,
    radius: float = 0.15,
    radius_mode: str = "largest",
    norm: str = "euclidean",
    theiler: int = 1,
    backend: str = "auto",
    threads: int | None = None,
) -> xr.DataArray:
    """The whole recurrence plot of each window, which `rqagpu.plot.recurrence_plot` draws.

    These are the very points that `rqa_windows` counts with the same parameters, and the main
    diagonal.

    Parameters
    ----------
    windows
        A NumPy or CuPy array with a window of samples in each row. With CuPy input the results stay
        on the GPU.
    dimension, delay, radius, radius_mode, norm, backend, threads
        As in `rqa_windows`.
    theiler
        As in `rqa_windows`. Here it matters only with `radius_mode="rate"`.

    Returns
    -------
    True for each pair of vectors that recurs, along `window`, `i` and `j`. A flat or missing window
    has no points.

    Examples
    --------
    >>> import numpy as np
    >>> import rqagpu
    >>> windows = np.sin(np.arange(1000) / 9).reshape(2, 500)  # two synthetic windows
    >>> plots = rqagpu.recurrence_plots(windows)
    >>> plots.shape, plots.dtype.name
    ((2, 480, 480), 'bool')
    """
    settings = Settings(
        dimension, delay, radius, radius_mode=radius_mode, norm=norm, theiler=theiler
    )

    def plots(engine: Backend, batch: Batch, unit: Array) -> Array:
        return engine.plots(batch, settings)

    result = _matrices(plots, "bool", windows, settings, backend, threads)
    return result.rename(_RECURRENT.name).assign_attrs(_RECURRENT.attrs)


def _matrices(
    make: Callable[[Backend, Batch, Array], Array],
    dtype: str,
    windows: Any,
    settings: Settings,
    backend: str,
    threads: int | None,
) -> xr.DataArray:
    windows = window_array(windows, settings)
    engine, vectors = choose_backend(backend), settings.vectors(windows.shape[1])
    try:
        result = array_module(windows).empty((len(windows), vectors, vectors), dtype=dtype)
    except MemoryError as error:
        raise InputError(
            f"{len(windows):,} matrices of {vectors} by {vectors} do not fit in memory; pass fewer "
            "windows at a time."
        ) from error

    def work(rows: range) -> None:
        place = slice(rows.start, rows.stop)
        batch, unit = window_batch(engine.upload(windows[place]), settings)
        result[place] = beside(make(engine, batch, unit), result)

    item_bytes = 16 * (vectors**2 + windows.shape[1])
    in_batches(work, len(windows), item_bytes=item_bytes, backend=engine, threads=threads)
    return xr.DataArray(result, dims=_DIMS, attrs={"backend": engine.name})
