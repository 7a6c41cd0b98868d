"""Finished rows that must not replace the stored ones, as their files look half copied."""

from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np

from rqagpu import wording
from rqagpu.runner import sources
from rqagpu.runner.job import Job
from rqagpu.stages import UNSCORED
from rqagpu.store.root import Root
from rqagpu.store.writer import Row


def vetted(rows: Iterator[Row | None], jobs: Iterable[Job], root: Root) -> Iterator[Row | None]:
    """The rows, with a failure in place of each such one."""
    guarded = {job.row: job for job in jobs if job.stored.channels}
    # A row changes only with its own job, so one reading serves the whole run.
    stored = cache(root.values)
    for row in rows:
        job = row and not row.failure and guarded.get(row.index)
        if row and job:
            cut = None
            if job.stored.scored and _is_cut(stored("stage")[job.row], row.values["stage"]):
                cut = f"{job.recording.hypnogram or job.recording.path} now stops part-way"
            elif "flat_share" in row.values and sources.ends_in_zeros(job.recording.path):
                flatter = row.values["flat_share"] > stored("flat_share")[job.row] + 1e-3
                cut = f"{job.recording.path} now ends in zeros" * bool(flatter.any())
            if cut:
                accept = wording.flag("replace", True)
                row = job.failure(f"{cut}; fetch it again, or add {accept} to accept that.")
        yield row


def _is_cut(before: np.ndarray, now: np.ndarray) -> bool:
    """Whether the stages are the stored ones up to some epoch, and unscored from there."""
    before, end = before[: len(now)], np.flatnonzero(now != UNSCORED).max(initial=0)
    # The line at which it was cut may read as another stage.
    return np.array_equal(before[:end], now[:end]) and bool((before[end + 1 :] != UNSCORED).any())
