"""Recurrence analysis of windows that the caller has cut, at many settings at once."""

import math
from collections.abc import Sequence
from typing import Any

import psutil
import xarray as xr

from rqagpu.arrays import Array, array_module, beside, on_device
from rqagpu.engine.backends import choose_backend
from rqagpu.engine.batching import in_batches
from rqagpu.engine.grid_counts import BY_LINE, Axes, is_list, measure_grid
from rqagpu.engine.measures import attributes
from rqagpu.engine.preparation import window_array, window_batch
from rqagpu.engine.settings import Settings
from rqagpu.errors import InputError
from rqagpu.keywords import checked_keywords

# Finding out how much memory is free takes longer than a sweep of this size.
_ALWAYS_FITS = 2**26
_TYPES = {
    "recurrence": "float64",
    "determinism": "float64",
    "recurrent_pairs": "int64",
    "line_pairs": "int64",
    "radius": "float64",
}


@checked_keywords
def sweep(
    windows: Any,
    *,
    radius: float | Sequence[float] = 0.15,
    min_line: int | Sequence[int] = 20,
    dimension: int | Sequence[int] = 5,
    delay: int | Sequence[int] = 5,
    radius_mode: str = "largest",
    norm: str = "euclidean",
    theiler: int = 1,
    backend: str = "auto",
    threads: int | None = None,
) -> xr.Dataset:
    """Measure each row of `windows` at every combination of the values listed.

    The counts are those that `rqa_windows` gives for each combination, in much less time.

    Parameters
    ----------
    windows
        A NumPy or CuPy array with a window of samples in each row. With CuPy input the results stay
        on the GPU.
    radius, min_line, dimension, delay
        As in `rqa_windows`. Each is one value, or a list that becomes a dimension of that name.
    radius_mode, norm, theiler, backend, threads
        As in `rqa_windows`, with one value for the whole sweep.

    Returns
    -------
    Along `window` and the lists: `recurrence` and `determinism` in percent, the counts
    `recurrent_pairs` and `line_pairs`, and `radius_used` in the units of the signal. A window that
    is flat or not finite has NaN measures, counts of 0 and a flag in `quality`.

    Examples
    --------
    >>> import numpy as np
    >>> import rqagpu
    >>> windows = np.sin(np.arange(1000) / 9).reshape(2, 500)  # two synthetic windows
    >>> rqagpu.sweep(windows, radius=[0.1, 0.15, 0.2], min_line=[2, 20]).determinism.dims
    ('window', 'radius', 'min_line')
    """
    given = {"dimension": dimension, "delay": delay, "radius": radius, "min_line": min_line}
    axes = Axes(**given)  # type: ignore[arg-type]
    settings = Settings(
        axes.dimension[0],
        axes.delay[0],
        axes.radius[0],
        axes.min_line[0],
        radius_mode,
        norm,
        theiler,
    )
    windows = window_array(windows, settings)
    size, length = windows.shape
    axes.check(settings, length)
    engine = choose_backend(backend)
    results = _allocate(windows, axes)

    def work(rows: range) -> None:
        place = slice(rows.start, rows.stop)
        batch, unit = window_batch(engine.upload(windows[place]), Settings())
        found = measure_grid(batch, unit, settings, axes, engine, "float64")
        found["radius"] = found["radius"] * unit[:, None, None, None]
        for name, result in results.items():
            result[place] = beside(found[name], result)

    in_batches(work, size, item_bytes=axes.window_bytes(length), backend=engine, threads=threads)
    variables: dict[str, Any] = {}
    variables["quality"] = "window", results.pop("quality"), attributes("quality")
    for name, values in results.items():
        if name not in BY_LINE:  # A view, so that every result can be selected in the same way.
            values = array_module(values).broadcast_to(values[..., None], (size, *axes.shape))
        label = "radius_used" if name == "radius" else name
        variables[label] = (("window", *given), values, attributes(name))
    fixed = {name: getattr(settings, name) for name in ("radius_mode", "norm", "theiler")}
    dataset = xr.Dataset(
        variables,
        coords={name: list(getattr(axes, name)) for name in given},
        attrs=fixed | {"backend": engine.name},
    )
    return dataset.isel({name: 0 for name, values in given.items() if not is_list(values)})


def _allocate(windows: Array, axes: Axes) -> dict[str, Array]:
    """Room for the results, beside the windows. Refuses what would take over half of the memory."""
    xp, size = array_module(windows), len(windows)
    shapes = {name: (size, *axes.shape[: 4 if name in BY_LINE else 3]) for name in _TYPES}
    # Any batch has at least one window.
    needed = 8 * sum(map(math.prod, shapes.values())) + axes.window_bytes(windows.shape[1])
    if needed > _ALWAYS_FITS and needed > (free := _free_bytes(windows)) / 2:
        where = " on the GPU" if on_device(windows) else ""
        raise InputError(
            f"A sweep of {size:,} windows at {math.prod(axes.shape):,} settings needs "
            f"{needed / 1e9:,.1f} GB, which is over half of the {free / 1e9:,.1f} GB that are "
            f"free{where}; list fewer values, or sweep fewer windows at a time."
        )
    results = {name: xp.empty(shape, _TYPES[name]) for name, shape in shapes.items()}
    return results | {"quality": xp.empty(size, "uint8")}


def _free_bytes(windows: Array) -> int:
    if on_device(windows):
        from rqagpu.engine.cuda.memory import free_bytes

        return free_bytes()
    # Dask knows the limit of a container or a cluster job, which may be far below the machine's.
    from distributed.system import memory_limit

    return min(psutil.virtual_memory().available, memory_limit())
