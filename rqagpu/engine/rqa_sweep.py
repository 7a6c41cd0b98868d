"""`sweep`: %R and %D of windows at every combination of some parameters."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from rqagpu.arrays import Array, array_module, beside, on_device, to_host
from rqagpu.engine.backends import choose_backend
from rqagpu.engine.batches import ALWAYS_FITS, free_bytes, in_batches, window_batch
from rqagpu.engine.inputs import window_array
from rqagpu.engine.measures import attributes, ties_warning, warn_if
from rqagpu.engine.settings import Settings
from rqagpu.engine.sweeps import BY_LINE, Axes, is_list, measure_grid
from rqagpu.errors import InputError
from rqagpu.keywords import checked_keywords

_SWEEP_TYPES = {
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
        One series, or a window of samples in each row, as in `rqa_windows`.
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
    windows, single = window_array("windows", windows)
    if windows.ndim == 3:
        raise InputError(
            f"A sweep takes windows of one channel, not the shape {windows.shape}; for several "
            "channels as one state, call `rqa_windows` once for each setting."
        )
    size, length = windows.shape
    axes.check(settings, length)
    engine = choose_backend(backend)
    results = _sweep_results(windows, axes)

    def work(rows: range) -> None:
        place = slice(rows.start, rows.stop)
        batch, unit = window_batch(engine.upload(windows[place]), Settings())
        found = measure_grid(batch, unit, settings, axes, engine, "float64")
        found["radius"] = found["radius"] * unit[:, None, None, None]
        for name, result in results.items():
            result[place] = beside(found[name], result)

    in_batches(work, size, item_bytes=axes.window_bytes(length), backend=engine, threads=threads)
    if settings.radius_mode in ("rate", "neighbours"):
        warn_if(_ties_in_sweep(results["recurrence"], settings, axes, length))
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
    dropped = [name for name, values in given.items() if not is_list(values)]
    return dataset.isel(dict.fromkeys([*dropped, "window"] if single else dropped, 0))


def _ties_in_sweep(recurrence: Array, settings: Settings, axes: Axes, length: int) -> str | None:
    """The warning of the first point of the grid that has one."""
    recurrence = to_host(recurrence)
    for row, column, index in np.ndindex(axes.shape[:3]):
        point = replace(
            settings,
            dimension=axes.dimension[row],
            delay=axes.delay[column],
            radius=axes.radius[index],
        )
        warning = ties_warning(recurrence[:, row, column, index], point, length)
        if warning:
            return warning
    return None


def _sweep_results(windows: Array, axes: Axes) -> dict[str, Array]:
    """Room for the results, beside the windows. Refuses what would take over half of the memory."""
    xp, size = array_module(windows), len(windows)
    shapes = {name: (size, *axes.shape[: 4 if name in BY_LINE else 3]) for name in _SWEEP_TYPES}
    # Any batch has at least one window.
    needed = 8 * sum(map(math.prod, shapes.values())) + axes.window_bytes(windows.shape[1])
    free = free_bytes(windows) if needed > ALWAYS_FITS else math.inf
    if needed > free / 2:
        where = " on the GPU" if on_device(windows) else ""
        raise InputError(
            f"A sweep of {size:,} windows at {math.prod(axes.shape):,} settings needs "
            f"{needed / 1e9:,.1f} GB, which is over half of the {free / 1e9:,.1f} GB that are "
            f"free{where}; list fewer values, or sweep fewer windows at a time."
        )
    results = {name: xp.empty(shape, _SWEEP_TYPES[name]) for name, shape in shapes.items()}
    return results | {"quality": xp.empty(size, "uint8")}
