"""Recurrence analysis of windows that the caller has cut."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import xarray as xr

from rqagpu.arrays import array_module, beside
from rqagpu.engine.backends import choose_backend
from rqagpu.engine.batching import in_batches
from rqagpu.engine.measures import attributes, derive, result_bytes
from rqagpu.engine.preparation import window_array, window_batch
from rqagpu.engine.settings import Settings
from rqagpu.keywords import checked_keywords


@checked_keywords
def rqa_windows(
    windows: Any,
    *,
    dimension: int = 5,
    delay: int = 5,
    radius: float = 0.15,
    min_line: int = 20,
    radius_mode: str = "largest",
    norm: str = "euclidean",
    theiler: int = 1,
    min_vertical: int = 2,
    measures: Sequence[str] = (),
    backend: str = "auto",
    threads: int | None = None,
) -> xr.Dataset:
    """Measure the recurrence of each row of `windows`, with no resampling or filtering.

    Parameters
    ----------
    windows
        A NumPy or CuPy array with a window of samples in each row. With CuPy input the results stay
        on the GPU.
    dimension, delay
        Each moment of a window is described by a vector of `dimension` samples, `delay` samples
        apart.
    radius, radius_mode
        Two vectors recur if they are no farther apart than the radius. With "largest" it is a
        fraction of the window's largest distance, with "std" a number of its standard deviations,
        and with "absolute" a distance in the unit of the signal. With "rate" it is the share of
        the pairs that are to recur, from 0 to 1.
    min_line, min_vertical
        The shortest diagonal and vertical lines that count, in samples.
    norm
        How a distance is measured: "euclidean", "maximum" or "manhattan".
    theiler
        Pairs fewer than this many samples apart are left out. With 1, that is only each vector
        paired with itself.
    measures
        Further measures, by name or abbreviation (L, Lmax, DIV, ENTR, LAM, TT, Vmax), or "all".
    backend
        "cuda" for a GPU, "cpu", "numpy", or "auto" for the fastest that this machine has. The one
        used is the result's `backend` attribute.
    threads
        How many threads to use; by default, one for each core.

    Returns
    -------
    Along `window`: `recurrence` and `determinism` in percent, the counts `recurrent_pairs` and
    `line_pairs`, the `radius` used, `quality`, and the measures asked for. A window that is flat or
    not finite has NaN measures, counts of 0 and a flag in `quality`.

    Examples
    --------
    >>> import numpy as np
    >>> import rqagpu
    >>> windows = np.sin(np.arange(1000) / 9).reshape(2, 500)  # two synthetic windows
    >>> result = rqagpu.rqa_windows(windows, radius=0.05, radius_mode="rate")
    >>> print(result.recurrence.values.round())
    [5. 5.]
    """
    settings = Settings(
        dimension, delay, radius, min_line, radius_mode, norm, theiler, min_vertical, measures
    )
    windows = window_array(windows, settings)
    engine = choose_backend(backend)
    xp, (size, length) = array_module(windows), windows.shape
    types = dict.fromkeys(("recurrence", "determinism", *settings.measures), "float64")
    types |= {"recurrent_pairs": "int64", "line_pairs": "int64"}
    types |= {"radius": "float64", "quality": "uint8"}
    results = {name: xp.empty(size, dtype=dtype) for name, dtype in types.items()}

    def work(rows: range) -> None:
        place = slice(rows.start, rows.stop)
        batch, unit = window_batch(engine.upload(windows[place]), settings)
        counts = engine.count(batch, settings)
        found = counts._asdict() | derive(counts, settings, length, "float64")
        found["radius"] = counts.radius * unit
        for name, result in results.items():
            result[place] = beside(found[name], result)

    item_bytes = 16 * length + result_bytes(settings, length)
    if not engine.on_device and windows.dtype != "float32":
        item_bytes *= 4  # Converted batches that are small stay in cache. float32 is used in place.
    in_batches(work, size, item_bytes=item_bytes, backend=engine, threads=threads)
    return xr.Dataset(
        {name: ("window", values, attributes(name)) for name, values in results.items()},
        attrs=describe(settings, engine.name),
    )


def describe(settings: Settings, backend: str) -> dict[str, Any]:
    """The parameters, as attributes that netCDF and Zarr can both hold."""
    return asdict(settings) | {"measures": ",".join(settings.measures), "backend": backend}
