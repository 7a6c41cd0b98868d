"""Handing recordings to the workers of a Dask cluster, a few at a time.

Each task is pinned to a worker. Left to itself, Dask retries the tasks of a dead worker together,
until it gives up on all of them alike. Here each is tried alone, so a file that kills its worker
neither takes its neighbours along nor hides behind them.
"""

import queue
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial

from distributed import Client, Future, KilledWorker

from rqagpu.errors import InputError
from rqagpu.runner.job import Job, Task, run_job
from rqagpu.store.status import printable
from rqagpu.store.writer import Row

_POLL_SECONDS = 0.25
# A worker can also be killed from outside, so one death is no proof.
_DEATHS_ALONE = 2
_KILLED = (
    "The worker died each time that it was given this recording alone; the file may be damaged, "
    "or need more memory than a worker has."
)


class Dispatcher:
    """Iterating gives each job's row, and None at intervals while nothing has finished."""

    def __init__(
        self,
        client: Client,
        task: Task,
        jobs: Sequence[Job],
        *,
        patience: float,
        say: Callable[[str], None],
    ) -> None:
        """`patience` is how many seconds to wait when the cluster has no worker."""
        self._client, self._task, self._patience, self._say = client, task, patience, say
        self._waiting = deque(jobs)
        self._suspects: deque[Job] = deque()
        self._deaths: dict[int, int] = {}
        self._flying: dict[Future, tuple[Job, str]] = {}
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._workers: dict[str, int] = {}
        self._polled = -_POLL_SECONDS
        self._empty_since: float | None = None

    def __iter__(self) -> Iterator[Row | None]:
        while self._waiting or self._suspects or self._flying:
            if time.monotonic() - self._polled >= _POLL_SECONDS:
                self._poll()
                for future, (_, worker) in list(self._flying.items()):
                    if worker not in self._workers:
                        yield self._lost(future)
            self._fill()
            try:
                future = self._finished.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                yield None
            else:
                yield self._collect(future) if future in self._flying else None

    def close(self) -> None:
        """Withdraw what is in flight, since the cluster may be the caller's."""
        while self._flying:
            self._flying.popitem()[0].release()

    def _poll(self) -> None:
        try:
            self._workers = self._client.nthreads()
        except (OSError, RuntimeError, AttributeError) as error:
            raise InputError(
                "The Dask scheduler was lost; give the same command again to resume."
            ) from error
        self._polled = time.monotonic()
        if self._workers:
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = self._polled
            self._say("Waiting for a worker.")
        elif self._polled - self._empty_since > self._patience:
            raise InputError("No worker is left; give the same command again to resume.")

    def _fill(self) -> None:
        loads = Counter(worker for _, worker in self._flying.values())
        taken = {worker for job, worker in self._flying.values() if job.row in self._deaths}
        for worker in self._workers:
            if self._suspects and not loads[worker]:
                self._submit(self._suspects.popleft(), worker)
                taken.add(worker)
        free = [worker for worker in self._workers if worker not in taken]
        while free and self._waiting and not self._suspects:
            worker = min(free, key=lambda name: loads[name] / self._workers[name])
            # One task more than it can run keeps a worker busy, but would unbalance the last few.
            spare = len(self._waiting) > len(self._workers)
            if loads[worker] >= self._workers[worker] + spare:
                free.remove(worker)
            else:
                self._submit(self._waiting.popleft(), worker)
                loads[worker] += 1

    def _submit(self, job: Job, worker: str) -> None:
        future = self._client.submit(
            partial(run_job, self._task, job), key=f"recording-{uuid.uuid4().hex}", workers=[worker]
        )
        self._flying[future] = (job, worker)
        future.add_done_callback(self._finished.put)

    def _collect(self, future: Future) -> Row | None:
        async def fetch() -> list[Row]:
            # Unlike `future.result`, this can time out without leaving a traceback in the log.
            return await self._client.gather([future], errors="skip", asynchronous=True)

        worker, seconds = self._flying[future][1], 1
        # The worker may die between finishing and handing over, and Dask would wait for ever.
        while worker in self._workers and future.status not in ("error", "cancelled"):
            with suppress(TimeoutError):
                for row in self._client.sync(fetch, callback_timeout=seconds):
                    del self._flying[future]
                    future.release()
                    return row
            seconds *= 2
            self._poll()
        error = future.exception() if future.status == "error" else None
        if isinstance(error, InputError):
            raise error
        if error is not None and not isinstance(error, KilledWorker):
            raise InputError(
                f"The worker {worker} cannot run rqagpu ({type(error).__name__}: {error}); give "
                "every worker the same packages as this process."
            ) from error
        self._poll()
        return self._lost(future)

    def _lost(self, future: Future) -> Row | None:
        job, _ = self._flying.pop(future)
        future.release()
        # The first death counts for nothing, since the job had company.
        self._deaths[job.row] = self._deaths.get(job.row, -1) + 1
        if self._deaths[job.row] >= _DEATHS_ALONE:
            return job.failure(_KILLED)
        self._suspects.append(job)
        self._say(printable(f"A worker was lost; {job.recording.id} will be tried again, alone."))
        return None
