"""`distance_matrices` and `recurrence_plots`, whose results hold every pair of vectors."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from rqagpu.arrays import Array, array_module, beside
from rqagpu.checks import true_or_false
from rqagpu.engine.backends import choose_backend
from rqagpu.engine.batches import ALWAYS_FITS, free_bytes, in_batches, thread_count
from rqagpu.engine.contract import Backend, Batch, Joint
from rqagpu.engine.plots import (
    Plots,
    cross_plot,
    each_series,
    joint_plot,
    one_plot,
)
from rqagpu.engine.settings import LONGEST_WINDOW, Settings
from rqagpu.errors import InputError
from rqagpu.keywords import checked_keywords
from rqagpu.variables import Variable

_MATRIX_DIMS = ("window", "i", "j")
_DISTANCE = Variable("distance", _MATRIX_DIMS, "distance", "units of the signal")
_RECURRENT = Variable("recurrent", _MATRIX_DIMS, "recurrence plot")


class _NotGiven(int):
    """A default that can be told from the same number given by the caller."""


_USUAL_THEILER = _NotGiven(1)


@checked_keywords
def distance_matrices(
    windows: Any,
    other: Any = None,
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
        As in `rqa_windows`.
    other
        A second array, as in `cross_rqa`, for the distances from `windows` to it.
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
    theiler = 1 if other is None else 0
    settings = Settings(dimension=dimension, delay=delay, norm=norm, theiler=theiler)
    plots = one_plot(windows, settings) if other is None else cross_plot(windows, other, settings)

    def distances(engine: Backend, batch: Batch, second: Joint | None, unit: Array) -> Array:
        matrices = engine.distances(batch, settings)
        with np.errstate(over="ignore"):
            matrices *= unit[:, None, None]
        return matrices

    result = _matrices(distances, "float32", plots, backend, threads)
    return result.rename(_DISTANCE.name).assign_attrs(_DISTANCE.attrs)


@checked_keywords
def recurrence_plots(
    windows: Any,
    other: Any = None,
    *,
    joint: bool = False,
    dimension: int | Sequence[int] = 5,
    delay: int | Sequence[int] = 5,
    radius: float | Sequence[float] = 0.15,
    radius_mode: str = "largest",
    norm: str | Sequence[str] = "euclidean",
    theiler: int = _USUAL_THEILER,
    backend: str = "auto",
    threads: int | None = None,
) -> xr.DataArray:
    """The whole recurrence plot of each window, which `rqagpu.plot.recurrence_plot` draws.

    These are the very points that `rqa_windows`, `cross_rqa` or `joint_rqa` counts with the same
    parameters, and those in the Theiler window.

    Parameters
    ----------
    windows
        As in `rqa_windows`.
    other, joint
        A second array, for the cross plot of the two, or with `joint` for their joint plot.
    dimension, delay, radius, radius_mode, norm, backend, threads
        As in `rqa_windows`, or for a joint plot as in `joint_rqa`.
    theiler
        It matters only with `radius_mode` "rate" or "neighbours". For a cross plot the default is
        0, as in `cross_rqa`.

    Returns
    -------
    True for each pair of vectors that recurs, along `window`, `i` and `j`. In a cross plot `i` goes
    along `windows` and `j` along `other`. A flat or missing window has no points.

    Examples
    --------
    >>> import numpy as np
    >>> import rqagpu
    >>> windows = np.sin(np.arange(1000) / 9).reshape(2, 500)  # two synthetic windows
    >>> plots = rqagpu.recurrence_plots(windows)
    >>> plots.shape, plots.dtype.name
    ((2, 480, 480), 'bool')
    """
    given: list[Any] = [dimension, delay, radius]
    if true_or_false("joint", joint):
        if other is None:
            raise InputError("A joint plot needs two series; give the second after the first.")
        both = each_series(dimension, delay, radius, norm, radius_mode=radius_mode, theiler=theiler)
        plots = joint_plot(windows, other, *both)
    else:
        if other is not None and theiler is _USUAL_THEILER:
            theiler = 0
        settings = Settings(*given, radius_mode=radius_mode, norm=norm, theiler=theiler)  # type: ignore[arg-type, misc]
        plots = (
            one_plot(windows, settings) if other is None else cross_plot(windows, other, settings)
        )

    def draw(engine: Backend, batch: Batch, second: Joint | None, unit: Array) -> Array:
        return engine.plots(batch, plots.settings, second)

    result = _matrices(draw, "bool", plots, backend, threads)
    result = result.rename(_RECURRENT.name).assign_attrs(_RECURRENT.attrs)
    return result if other is None else result.assign_attrs(kind="joint" if joint else "cross")


def _matrices(
    make: Callable[[Backend, Batch, Joint | None, Array], Array],
    dtype: str,
    plots: Plots,
    backend: str,
    threads: int | None,
) -> xr.DataArray:
    engine, (rows, columns) = choose_backend(backend), plots.settings.sides(*plots.lengths)
    size, at_once = len(plots.x), 1 if engine.on_device else thread_count(threads)
    # One matrix is kept as it is made, and several are copied into the result. Bits take a little.
    copies = 1.125 if size == 1 else size + 1.125 * min(size, at_once)
    needed = copies * rows * columns * np.dtype(dtype).itemsize
    too_long = max(plots.lengths) > LONGEST_WINDOW and rows * columns > LONGEST_WINDOW**2
    if too_long or (needed > ALWAYS_FITS and needed > free_bytes(plots.x)):
        raise InputError(
            f"A result of {size:,} by {rows:,} by {columns:,} points is too large to hold; pass "
            f"fewer or shorter windows, of {LONGEST_WINDOW:,} samples at most. `rqa_windows` "
            "measures a long series without storing its plot."
        )

    def made(chosen: range) -> Array:
        batch, second, units = plots.batch(chosen, engine)
        return beside(make(engine, batch, second, units[0]), plots.x)

    def work(chosen: range) -> None:
        result[chosen.start : chosen.stop] = made(chosen)

    if size == 1:
        result = made(range(1))
    else:
        result = array_module(plots.x).empty((size, rows, columns), dtype=dtype)
        item_bytes = 16 * (rows * columns + plots.samples)
        in_batches(work, size, item_bytes=item_bytes, backend=engine, threads=threads)
    matrices = xr.DataArray(result, dims=_MATRIX_DIMS, attrs={"backend": engine.name})
    return matrices[0] if plots.single else matrices
