"""Starting or joining a Dask cluster, and handing recordings to its workers."""

import logging
import multiprocessing.resource_tracker
import os
import queue
import signal
import sys
import tempfile
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from copy import deepcopy
from functools import partial
from importlib.util import find_spec
from typing import Any

import dask
from distributed import Client, Future, KilledWorker, LocalCluster

from rqagpu.cores_and_memory import core_count, memory_limit
from rqagpu.engine.cuda.installation import Gpu
from rqagpu.errors import InputError
from rqagpu.runner.job import Job, Task, run_job
from rqagpu.store.status import printable
from rqagpu.store.writer import Row

_LOOPBACK = "127.0.0.1"
_WORKER_BYTES = 2**30
# A night asks several times as much of a core as of a GPU. On the device and on the host alike, a
# GPU worker needs room for CUDA itself and for two nights.
_WORKERS_A_GPU, _GPU_WORKER_BYTES = 4, 2 * 2**30
_SETTINGS = {
    # A worker holds no results to spill, so once paused it would never resume.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    # Dask's housekeeping is paced for tasks of milliseconds, and takes cores from the workers.
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.monitor-interval": "1s",
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
    # On a busy file system a restarted worker can take minutes to import its packages.
    "distributed.deploy.lost-worker-timeout": "10m",
    # Dask's default gives memory back so eagerly that every batch faults its pages in anew.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    "distributed.worker.multiprocessing-method": "spawn",
    # Dask asks NVML about the GPUs only for its dashboard, and dies where that is forbidden.
    "distributed.diagnostics.nvml": False,
}

_POLL_SECONDS = 0.25
# A worker can also be killed from outside, so one death is no proof.
_DEATHS_ALONE = 2
_KILLED = (
    "The worker crashed on every attempt at this recording; the file may be damaged, or need more "
    "memory than a worker has."
)


def share_cores(workers: int | None, threads: int | None, jobs: int) -> tuple[int, int]:
    """How many CPU workers to start, and the threads of each, to fill the cores and no more."""
    if workers is None:
        workers = max(1, min(core_count() // (threads or 1), memory_limit() // _WORKER_BYTES))
    workers = min(workers, jobs)
    return workers, threads or max(1, core_count() // workers)


def share_gpus(workers: int | None, gpus: Sequence[Gpu], jobs: int) -> list[str]:
    """The GPU of each worker. They take turns, and by default have a core each."""
    fitting = min(_WORKERS_A_GPU, *(gpu.memory // _GPU_WORKER_BYTES for gpu in gpus))
    if not all(gpu.shareable for gpu in gpus):
        fitting = 1
        if (workers or 0) > len(gpus):
            raise InputError(
                "The GPUs here are set to take one process each; ask for at most "
                f"{len(gpus)} workers."
            )
    if workers is None:
        most = min(fitting * len(gpus), core_count(), memory_limit() // _GPU_WORKER_BYTES)
        workers = max(len(gpus), most)
    return [gpus[number % len(gpus)].name for number in range(min(workers, jobs))]


@contextmanager
def local_client(
    workers: int, *, gpus: Sequence[str] = (), say: Callable[[str], None]
) -> Iterator[Client]:
    """A cluster that listens on loopback only. `gpus`, if any, has the GPU of each worker."""
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_SETTINGS))
        stack.enter_context(_main_module_hidden())
        # Dask sets OMP_NUM_THREADS=1 and the like here, for workers to inherit, and leaves them.
        stack.callback(_restore_environment, dict(os.environ))
        options: dict[str, Any] = {
            # On a GPU one thread goes on with its recording while the other waits for the device.
            "threads_per_worker": 2 if gpus else 1,
            "memory_limit": memory_limit() // (len(gpus) or workers),
            "host": _LOOPBACK,
            "dashboard_address": f"{_LOOPBACK}:0",
            "worker_dashboard_address": f"{_LOOPBACK}:0",
            "silence_logs": logging.CRITICAL,
            "local_directory": stack.enter_context(
                tempfile.TemporaryDirectory(prefix="rqagpu-", ignore_cleanup_errors=True)
            ),
        }
        with _deaf_to_ctrl_c():
            try:
                if gpus:
                    cluster = _gpu_cluster(stack, gpus, options, say)
                else:
                    cluster = stack.enter_context(LocalCluster(n_workers=workers, **options))
            except (RuntimeError, ValueError, OSError) as error:
                raise InputError(
                    f"The workers did not start ({error.__cause__ or error}); ask for fewer, or "
                    "for 0 to work in this process."
                ) from error
        client = stack.enter_context(Client(cluster, set_as_default=False))
        if find_spec("bokeh"):
            say(f"Dashboard: {client.dashboard_link}")
        yield client


def _gpu_cluster(
    stack: ExitStack, gpus: Sequence[str], options: dict[str, Any], say: Callable[[str], None]
) -> LocalCluster:
    """Several GPUs go to dask-cuda if it works, as it keeps each worker on cores near its GPU."""
    distinct = list(dict.fromkeys(gpus))
    cluster = None
    if len(distinct) > 1 and find_spec("dask_cuda"):
        try:
            from dask_cuda import LocalCUDACluster

            cluster = stack.enter_context(LocalCUDACluster(",".join(distinct), **options))
        except Exception as error:  # NVML's errors share no base with any other.
            say(
                f"Warning: dask-cuda did not start ({type(error).__name__}: {error}), so plain "
                "Dask workers use the GPUs."
            )
    if cluster is None:
        cluster = stack.enter_context(LocalCluster(n_workers=0, processes=True, **options))
        for gpu in distinct:
            cluster.worker_spec[gpu] = deepcopy(cluster.new_spec)
            cluster.worker_spec[gpu]["options"]["env"] = {"CUDA_VISIBLE_DEVICES": gpu}
    # Either kind now describes one worker for each GPU, and the others are copies of those.
    first = {
        spec["options"]["env"]["CUDA_VISIBLE_DEVICES"].split(",")[0]: spec
        for spec in cluster.worker_spec.values()
    }
    for number in range(len(distinct), len(gpus)):
        cluster.worker_spec[f"{gpus[number]}-{number}"] = deepcopy(first[gpus[number]])

    async def start() -> None:
        await cluster

    cluster.sync(start)
    return cluster


def is_scheduler_file(scheduler: str) -> bool:
    return scheduler.endswith(".json")


def remote_client(scheduler: str) -> Client:
    """A client of the scheduler at an address, or in a scheduler file."""
    where = {"scheduler_file" if is_scheduler_file(scheduler) else "address": scheduler}
    try:
        return Client(**where, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}); check the address, or leave it "
            "out to use this machine."
        ) from error


def _restore_environment(before: dict[str, str]) -> None:
    for name in os.environ.keys() - before.keys():
        del os.environ[name]
    os.environ.update(before)


@contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Keep new workers from running the user's script again, as multiprocessing has them do."""
    names = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {
        name: names.pop(name) for name in ("__file__", "__spec__") if name in names
    }
    names["__spec__"] = None
    try:
        yield
    finally:
        names.update(hidden)


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Threads started in here, and so their workers, block SIGINT: the run closes them itself."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    # Starting this helper unblocks SIGINT, so it must be running already.
    environment = dict(os.environ)
    # It frees the semaphores of a killed worker, which is no news to the user.
    os.environ["PYTHONWARNINGS"] = "ignore:resource_tracker"
    multiprocessing.resource_tracker.ensure_running()
    _restore_environment(environment)
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class Dispatcher:
    """Iterating gives each job's row, and None at intervals while nothing has finished.

    Each task is pinned to a worker. Left to itself, Dask retries the tasks of a dead worker
    together, until it gives up on all of them alike. Here each is tried alone, so that only the
    file which kills its worker fails.
    """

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
                "The Dask scheduler was lost; run the same command again to resume."
            ) from error
        self._polled = time.monotonic()
        if self._workers:
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = self._polled
            self._say("Waiting for a worker.")
        elif self._polled - self._empty_since > self._patience:
            raise InputError("No worker is left; run the same command again to resume.")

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
            spare = 1 if len(self._waiting) > len(self._workers) else 0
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
        # The first death is not counted, since another job on that worker may have caused it.
        self._deaths[job.row] = self._deaths.get(job.row, -1) + 1
        if self._deaths[job.row] >= _DEATHS_ALONE:
            return job.failure(_KILLED)
        self._suspects.append(job)
        self._say(printable(f"A worker was lost; {job.recording.id} will be tried again, alone."))
        return None
