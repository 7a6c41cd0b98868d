"""Batches of windows: made float32 with the least loss, sized to memory, spread over threads."""

import math
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np

from rqagpu import device
from rqagpu.arrays import Array, array_module, on_device
from rqagpu.checks import whole_number
from rqagpu.cores_and_memory import core_count, memory_limit
from rqagpu.engine.contract import Backend, Batch
from rqagpu.engine.settings import Settings

# Finding out how much memory is free takes longer than filling this many bytes.
ALWAYS_FITS = 2**26


def thread_count(threads: int | None) -> int:
    """`threads`, or for None the cores that this process may use."""
    if threads is not None:
        return whole_number("threads", threads, 1, 4096)
    return core_count()


def free_bytes(array: Array) -> int:
    """The memory that is free where `array` is."""
    if on_device(array):
        from rqagpu.engine.cuda import memory

        return memory.free_bytes()
    import psutil

    # The limit of a container or a cluster job may be far below the machine's.
    return min(psutil.virtual_memory().available, memory_limit())


@cache
def _keep_freed_memory() -> None:
    """Stop glibc from returning each batch's arrays to the system, only to fault them in again.

    It keeps twice the largest block that it has seen freed, up to 32 MB. This one is never touched.
    """
    np.empty(2**25 - 2**16, np.uint8)


def in_batches(
    work: Callable[[range], None],
    total: int,
    *,
    item_bytes: int,
    backend: Backend,
    threads: int | None,
    most: int = sys.maxsize,
    report: Callable[[float], None] = lambda share: None,
) -> None:
    """Call `work` on ranges, of `most` items at most, that cover `range(total)`.

    A batch that runs out of memory is halved and tried again, so `work` must be repeatable. After
    each, `report` gets the share that is done, on the calling thread.
    """
    threads = thread_count(threads)
    _keep_freed_memory()
    size = max(1, min(total, most, backend.batch_bytes() // item_bytes))

    def cover(items: range) -> int:
        nonlocal size
        size = device.halving(lambda batch, _: work(batch), items, size, backend.out_of_memory)
        return items.stop

    if backend.on_device or threads == 1 or total <= 1:
        done = 0
        while done < total:
            done = cover(range(done, min(done + size, total)))
            report(done / total)
        return
    # The same number of equal batches for each thread, so that none waits at the end.
    share = math.ceil(total / (threads * math.ceil(total / (threads * size))))
    pool = ThreadPoolExecutor(threads)
    try:
        shares = (range(total)[at : at + share] for at in range(0, total, share))
        for done in pool.map(cover, shares):
            report(done / total)
    finally:
        pool.shutdown(cancel_futures=True)


def window_batch(
    windows: Array, settings: Settings, other: Array | None = None
) -> tuple[Batch, Array]:
    """A batch of these windows, and the float64 unit of each: the true value of a sample of 1.

    The shape is (window, time) or (window, channel, time). `other` makes it a cross plot's batch.
    """
    xp = array_module(windows)
    size, length = len(windows), windows.shape[-1]
    channels = windows.shape[1] if windows.ndim == 3 else 1
    both = windows if other is None else xp.concatenate([windows, other], axis=-1)
    both, unit = both.reshape(size, channels, both.shape[-1]), xp.ones(size)
    if not _fits_float32(both.reshape(size, -1)):
        both, unit = _normalised(both.astype(xp.float64))
    other_length = both.shape[2] - length
    if other_length and channels > 1:  # All channels of x come before those of y.
        parts = both[..., :length], both[..., length:]
        both = xp.concatenate([part.reshape(size, -1) for part in parts], axis=1)
    samples = xp.ascontiguousarray(both, dtype=xp.float32).ravel()
    batch = Batch(samples, length, len(samples) // size, size, None, channels, other_length)
    return with_radii(batch, settings, unit), unit


def with_radii(
    batch: Batch, settings: Settings, unit: Array | float, swept: Sequence[float] = ()
) -> Batch:
    """Give each window its radius, in the modes where that does not depend on the distances.

    Radii that are `swept` take the place of that of `settings`, as a second axis.
    """
    if settings.radius_mode not in ("absolute", "std"):
        return batch
    xp = array_module(batch.samples)
    radius = xp.asarray(np.array(swept)[:, None]) if swept else settings.radius
    with np.errstate(over="ignore", invalid="ignore"):
        if settings.radius_mode == "absolute":
            radii = xp.ones(batch.size) * radius / unit
        else:
            radii = radius * _deviations(batch)
        radii = xp.where(radii >= 2.0**-126, radii, 0).T
        return batch._replace(radii=xp.ascontiguousarray(radii, dtype=xp.float32))


def _deviations(batch: Batch) -> Array:
    """The root of the channels' mean variance, in each window. A channel pools x and y."""
    xp = array_module(batch.samples)
    windows = xp.lib.stride_tricks.as_strided(
        batch.samples, (batch.size, batch.width), (4 * batch.step, 4)
    ).astype(xp.float64)
    if batch.channels == 1:
        return windows.std(axis=1)
    edge = batch.channels * batch.length
    x = windows[:, :edge].reshape(batch.size, batch.channels, batch.length)
    y = windows[:, edge:].reshape(batch.size, batch.channels, batch.other_length)
    return xp.sqrt((xp.concatenate([x, y], axis=2).std(axis=2) ** 2).mean(axis=1))


def _fits_float32(windows: Array) -> bool:
    if windows.dtype.itemsize <= 2:
        return True
    if windows.dtype != np.float32:
        return False
    # At either end of its range float32 has no room for small samples, or for distances.
    smallest, largest = 2.0**-80, 2.0**100
    if not on_device(windows) and -largest <= windows.min() and windows.max() <= largest:
        doubtful = np.abs(windows[:, 0]) < smallest  # Going row by row is slow.
        if not np.count_nonzero(doubtful):
            return True
        windows = windows[doubtful]
    peak = array_module(windows).maximum(windows.max(axis=1), -windows.min(axis=1))
    return not bool((((peak > 0) & (peak < smallest)) | ((peak > largest) & (peak < np.inf))).any())


def _normalised(windows: Array) -> tuple[Array, Array]:
    """Shift each channel and scale each window exactly, so that float32 keeps the differences."""
    xp = array_module(windows)
    low, high = windows.min(axis=2), windows.max(axis=2)
    finite = xp.isfinite(low) & xp.isfinite(high)
    # Numbers within a factor of two of each other subtract without rounding.
    close = finite & (((low > 0) & (high / 2 <= low)) | ((high < 0) & (low / 2 >= high)))
    offset = xp.where(close, low, 0)
    peak = xp.where(finite, xp.maximum(xp.abs(low - offset), xp.abs(high - offset)), 1)
    peak = peak.max(axis=1)
    unit = xp.ldexp(xp.ones(len(peak)), xp.frexp(peak)[1] - 1)
    windows -= xp.where(finite, offset, xp.nan)[:, :, None]
    windows /= unit[:, None, None]
    return windows, unit
