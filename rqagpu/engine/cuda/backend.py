"""Chooses the kernels for a batch, and checks them before their first use."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from rqagpu import device
from rqagpu.arrays import Array
from rqagpu.engine import reductions, selfcheck
from rqagpu.engine.contract import QUIETLY, Batch, Counts, Effort, Grid, Joint, zero_counts
from rqagpu.engine.cuda import memory, tiles
from rqagpu.engine.cuda.kernels import SWEPT_LINES, SWEPT_RADII, THREADS, Kernel
from rqagpu.engine.settings import RADIUS_MODES, Settings

# With these, no kernel asks for more than the 48 kB of shared memory that every GPU gives unasked.
LONGEST_SLIDING = 64
LONGEST_FUSED = 4096
# The fused kernel keeps the terms that a vector spans in registers, and two words of a line.
WIDEST_FUSED = 28
LONGEST_FUSED_LINE = 64
# The sweep's search for the largest distance keeps a vector in registers.
_MOST_SWEPT_COMPONENTS = 29
# A GPU that also draws a screen ends any kernel that runs for a few seconds. Windows that overlap
# take little memory, so the size of a batch is no bound. A default night has under half of this.
_PAIRS_IN_A_LAUNCH = 2**33


def choose_path(batch: Batch, settings: Settings, joint: Joint | None = None) -> str:
    """Which kernels count such windows: "sliding", "fused" or "tiles"."""
    if joint is not None or batch.channels > 1 or not settings.symmetric(batch.other_length):
        return "tiles"
    if settings.needs_whites or settings.needs_lags or settings.needs_network:
        return "tiles"
    if batch.length <= LONGEST_SLIDING and not settings.blank_band:
        return "sliding"
    fits = (
        LONGEST_SLIDING < batch.length <= LONGEST_FUSED
        and batch.length - settings.vectors(batch.length) <= WIDEST_FUSED
        and settings.min_line <= LONGEST_FUSED_LINE
    )
    histograms = settings.needs_diagonals or settings.needs_verticals
    if fits and not histograms and settings.radius_mode != "rate":
        return "fused"
    return "tiles"


def has_sweep_kernel(length: int, settings: Settings) -> bool:
    """Whether the sweep kernel takes such windows. Others go through the ordinary kernels."""
    fits = length <= LONGEST_FUSED and settings.dimension <= _MOST_SWEPT_COMPONENTS
    return fits and settings.halved() and settings.radius_mode != "rate"


@dataclass(frozen=True)
class CudaBackend:
    """Works on whichever device is current.

    The check of some kernels is made on a small plot, by a back end that is held to their `path`
    and has small tiles. Such a one makes no checks itself.
    """

    path: str | None = None
    tile_side: int = tiles.TILE_SIDE

    name = "cuda"
    on_device = True
    batch_bytes = staticmethod(memory.batch_bytes)
    out_of_memory = staticmethod(device.out_of_memory)

    def upload(self, array: Array) -> Array:
        import cupy

        if array.dtype.kind == "f" and array.dtype.itemsize > 8:  # A GPU has no long double.
            array = array.astype(np.float64)
        return cupy.asarray(array)

    def count(
        self, batch: Batch, settings: Settings, joint: Joint | None = None, effort: Effort = QUIETLY
    ) -> Counts:
        path = self.path or choose_path(batch, settings, joint)
        self._check_first(path, batch, settings, joint)
        if settings.symmetric(batch.other_length) and settings.theiler == 0:
            return reductions.count_by_mirroring(self, batch, settings, joint, effort)
        if path == "tiles":
            return tiles.count(batch, settings, joint, effort, self.tile_side)
        counts = zero_counts(batch, settings)
        launch = _count_sliding if path == "sliding" else _count_fused
        for windows, part in _launches(batch, settings, counts):
            launch(windows, settings, part)
        return counts

    def sweep(self, batch: Batch, settings: Settings, grid: Grid) -> Counts:
        if not has_sweep_kernel(batch.length, settings):
            return reductions.sweep_radius_by_radius(self, batch, settings, grid)
        if len(grid.radius) <= SWEPT_RADII and len(grid.min_line) <= SWEPT_LINES:
            return _sweep_part(batch, settings, grid)
        return _sweep_in_parts(batch, settings, grid)

    def distances(self, batch: Batch, settings: Settings) -> Array:
        self._check_first("tiles", batch, settings, None, matrices=True)
        return tiles.distances(batch, settings, self.tile_side)

    def plots(self, batch: Batch, settings: Settings, joint: Joint | None = None) -> Array:
        self._check_first("tiles", batch, settings, joint, matrices=True)
        return tiles.plots(batch, settings, joint, self.tile_side)

    def _check_first(
        self,
        path: str,
        batch: Batch,
        settings: Settings,
        joint: Joint | None,
        *,
        matrices: bool = False,
    ) -> None:
        _require_plain(batch)
        if joint is not None:
            _require_plain(joint.batch)
        if self.path is not None:
            return
        whole = tiles.fits_one_tile(*settings.sides(*batch.lengths), self.tile_side)
        checking = CudaBackend(path, self.tile_side if whole else 2)
        line = settings.min_line if path == "fused" else None
        code = checking, matrices, line, _code(batch, settings), joint and _code(*joint)
        compare = partial(selfcheck.compare_kernels, batch, settings, joint, matrices)
        device.check_once(code, partial(selfcheck.once, checking, code, compare))


def _code(batch: Batch, settings: Settings) -> Hashable:
    """What makes a plot run other code, and so need a check of its own."""
    embedding = batch.channels, settings.dimension, settings.delay, settings.norm
    switches = (
        batch.other_length > 0,
        settings.theiler > 0,
        settings.blank_band,
        settings.inner_white,
    )
    return embedding, switches, settings.radius_mode, tuple(settings.measures)


def _require_plain(batch: Batch) -> None:
    """A kernel would read a wrong batch as other numbers, and say nothing."""
    needed = (batch.size - 1) * batch.step + batch.width
    for array, size in ((batch.samples, needed), (batch.radii, batch.size)):
        if array is None:
            continue
        plain = array.dtype == np.float32 and array.ndim == 1 and array.flags.c_contiguous
        if not plain or len(array) < size:
            raise ValueError(f"A batch needs {size} contiguous float32 values on the device.")


def _launches(batch: Batch, settings: Settings, counts: Counts) -> Iterator[tuple[Batch, Counts]]:
    """The windows for each launch of a kernel that takes whole ones, and their rows of `counts`."""
    most = 2 * _PAIRS_IN_A_LAUNCH // settings.vectors(batch.length) ** 2
    for first in range(0, batch.size, most):
        yield batch.part(first, most), tiles.rows_of(counts, slice(first, first + most))


def _count_fused(batch: Batch, settings: Settings, counts: Counts) -> None:
    Kernel("fused", settings).launch(
        batch.size, batch.samples, np.int64(batch.step), batch.length,
        settings.factor, batch.radii, settings.theiler, *counts[:4], length=batch.length,
    )  # fmt: skip


def _count_sliding(batch: Batch, settings: Settings, counts: Counts) -> None:
    mode = settings.radius_mode
    rank = settings.rank(batch.length) if mode == "rate" else 0
    Kernel("sliding", settings).launch(
        -(-batch.size // THREADS["sliding"]), batch.samples, np.int64(batch.step), batch.size,
        batch.length, RADIUS_MODES.index(mode), settings.factor, rank, batch.radii,
        settings.theiler, settings.min_line, *counts[:6], length=batch.length,
    )  # fmt: skip


def _sweep_in_parts(batch: Batch, settings: Settings, grid: Grid) -> Counts:
    """As many radii and shortest lines at a time as the kernel has room for."""
    import cupy

    counts = _empty_sweep(batch, grid)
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


def _empty_sweep(batch: Batch, grid: Grid) -> Counts:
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

    counts = _empty_sweep(batch, grid)
    factors = np.array([each.factor for each in grid.each_radius(settings)])
    bins = np.searchsorted(grid.min_line, np.arange(settings.vectors(batch.length)), "right")
    factors, bins = cupy.asarray(factors), cupy.asarray(bins.astype(np.int32))
    for windows, part in _launches(batch, settings, counts):
        radii = None if windows.radii is None else windows.radii.reshape(part.radius.size)
        _require_plain(windows._replace(radii=radii))
        Kernel("sweep", settings).launch(
            windows.size, windows.samples, np.int64(batch.step), batch.length,
            len(factors), factors, radii, settings.theiler,
            len(grid.min_line), bins, *part[:4], length=batch.length,
        )  # fmt: skip
    return counts
