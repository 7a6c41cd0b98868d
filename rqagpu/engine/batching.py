"""Splits a long job into batches that fit in memory, and spreads them over threads."""

import math
import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np

from rqagpu import device
from rqagpu.checks import whole_number
from rqagpu.engine.contract import Backend


def thread_count(threads: int | None) -> int:
    """`threads`, or for None the cores that this process may use."""
    if threads is not None:
        return whole_number("threads", threads, 1, 4096)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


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
) -> None:
    """Call `work` on ranges, of `most` items at most, that cover `range(total)`.

    A batch that runs out of memory is halved and tried again, so `work` must be repeatable.
    """
    threads = thread_count(threads)
    _keep_freed_memory()
    size = max(1, min(total, most, backend.batch_bytes() // item_bytes))

    def cover(items: range) -> None:
        nonlocal size
        size = device.halving(lambda batch, _: work(batch), items, size, backend.out_of_memory)

    if backend.on_device or threads == 1 or total <= 1:
        cover(range(total))
        return
    # The same number of equal batches for each thread, so that none waits at the end.
    share = math.ceil(total / (threads * math.ceil(total / (threads * size))))
    pool = ThreadPoolExecutor(threads)
    try:
        list(pool.map(cover, (range(total)[at : at + share] for at in range(0, total, share))))
    finally:
        pool.shutdown(cancel_futures=True)
