"""Launches the sweep kernel, on as many radii and shortest lines at a time as it has room for."""

from itertools import product

import numpy as np

from rqagpu.engine.contract import Backend, Batch, Counts, Grid
from rqagpu.engine.cuda.backend import LONGEST_FUSED, SWEPT_LINES, SWEPT_RADII, checked, launch
from rqagpu.engine.numpy_backend import sweep_radius_by_radius
from rqagpu.engine.settings import Settings

# The search for the largest distance keeps a vector in registers.
_MOST_COMPONENTS = 29


def has_kernel(length: int, settings: Settings) -> bool:
    """Whether the sweep kernel takes such windows. Others go through the ordinary kernels."""
    fits = length <= LONGEST_FUSED and settings.dimension <= _MOST_COMPONENTS
    return fits and settings.radius_mode != "rate"


def sweep(backend: Backend, batch: Batch, settings: Settings, grid: Grid) -> Counts:
    import cupy

    if not has_kernel(batch.length, settings):
        return sweep_radius_by_radius(backend, batch, settings, grid)
    if len(grid.radius) <= SWEPT_RADII and len(grid.min_line) <= SWEPT_LINES:
        return _sweep_part(batch, settings, grid)
    counts = _empty_counts(batch, grid)
    for radii, lines in product(
        _parts(grid.radius, SWEPT_RADII), _parts(grid.min_line, SWEPT_LINES)
    ):
        own = None if batch.radii is None else cupy.ascontiguousarray(batch.radii[:, radii])
        part = Grid(grid.radius[radii], grid.min_line[lines])
        found = _sweep_part(batch._replace(radii=own), settings, part)
        counts.quality[:], counts.radius[:, radii] = found.quality, found.radius
        counts.recurrent_pairs[:, radii] = found.recurrent_pairs
        counts.line_pairs[:, radii, lines] = found.line_pairs
    return counts


def _parts(values: tuple[float, ...], most: int) -> list[slice]:
    return [slice(first, first + most) for first in range(0, len(values), most)]


def _empty_counts(batch: Batch, grid: Grid) -> Counts:
    import cupy

    cells = batch.size, len(grid.radius)
    return Counts(
        cupy.empty(batch.size, np.uint8),
        cupy.empty(cells, np.float32),
        cupy.empty(cells, np.int32),
        cupy.empty((*cells, len(grid.min_line)), np.int32),
    )


def _sweep_part(batch: Batch, settings: Settings, grid: Grid) -> Counts:
    import cupy

    counts = _empty_counts(batch, grid)
    radii = None if batch.radii is None else batch.radii.reshape(counts.radius.size)
    checked(batch._replace(radii=radii))
    factors = np.array([each.factor for each in grid.each_radius(settings)])
    bins = np.searchsorted(grid.min_line, np.arange(settings.vectors(batch.length)), "right")
    launch(
        "sweep", settings, batch.length, batch.size,
        batch.samples, np.int64(batch.step), np.int32(batch.length),
        np.int32(len(factors)), cupy.asarray(factors), radii, np.int32(settings.theiler),
        np.int32(len(grid.min_line)), cupy.asarray(bins.astype(np.int32)), *counts[:4],
    )  # fmt: skip
    return counts
