"""What a worker does with one recording: read it, analyse it, and hand back its row."""

import json
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import rqagpu
from rqagpu.analyses import available
from rqagpu.analyses.declaration import Channel, Parameters
from rqagpu.engine.backends import choose_backend
from rqagpu.engine.contract import Backend
from rqagpu.errors import BackendError, InputError
from rqagpu.readers.channels import ChannelChoice, locate
from rqagpu.readers.edf import Header, read_header
from rqagpu.readers.hypnogram import Hypnogram
from rqagpu.readers.recording import Recording
from rqagpu.readers.signal import Signal
from rqagpu.runner.notes import Notes
from rqagpu.store import files
from rqagpu.store.chunks import corner, storable
from rqagpu.store.schema import DONE, FAILED, Schema
from rqagpu.store.writer import Row

# A channel that this analysis refuses has failed. Any other refusal leaves NaN and a note, so
# that asking for one more analysis never costs a recording the results that it could have.
_ESSENTIAL = "recurrence"
_OF_THE_SIGNAL = ("duration", "backend", "channel_label", "channel_reason", "sampling_rate")
_STAGES = ("stage", "stage4")

_device, _checking = threading.Lock(), threading.Lock()


@dataclass(frozen=True)
class Task:
    """What the jobs of a run share."""

    store: Path
    staging: Path
    schema: Schema
    channels: tuple[ChannelChoice, ...]
    parameters: Parameters
    # Analysis -> its variables.
    variables: Mapping[str, tuple[str, ...]]
    backend: str
    threads: int | None
    version: str = rqagpu.__version__


@dataclass(frozen=True)
class Job:
    """One recording, and what the store already has of it."""

    row: int
    recording: Recording
    # The fingerprints of its files, from before they are read.
    sources: Mapping[str, str]
    # The analyses whose stored results still hold, and their notes.
    kept: tuple[str, ...] = ()
    kept_notes: str = ""

    def provenance(self, analyses: tuple[str, ...]) -> str:
        return json.dumps({**self.sources, "analyses": analyses}) if analyses else ""

    def cleared(self, task: Task, status: str, reason: str = "") -> Row:
        """A row that holds nothing but what is kept."""
        names = [name for one in task.variables.keys() - self.kept for name in task.variables[one]]
        values: dict[str, Any] = dict.fromkeys([*names, *(() if self.kept else _OF_THE_SIGNAL)])
        values |= dict.fromkeys(_STAGES) | {"status": status, "reason": storable(reason)}
        values |= {"notes": self.kept_notes, "provenance": self.provenance(self.kept)}
        return Row(self.row, values)

    def failure(self, task: Task, reason: str) -> Row:
        return self.cleared(task, FAILED, reason)


def run_job(task: Task, job: Job) -> Row:
    """The row of a recording, done or failed. Raises only what should stop the whole run."""
    if task.version != rqagpu.__version__:
        raise InputError(
            f"A worker has rqagpu {rqagpu.__version__} and the run {task.version}; install the "
            "same version everywhere."
        )
    if not task.staging.is_dir():
        raise InputError(
            f"A worker cannot see {task.store}; put the store and the recordings on a file system "
            "that all workers share, under the same paths."
        )
    backend = _checked_backend(task.backend)
    try:
        row = _Work(task, job, backend, read_header(job.recording.path)).row()
    except BackendError:
        raise
    except InputError as error:
        return job.failure(task, str(error))
    except Exception as error:
        # A fault that has broken the device is not this recording's, and must stop the run.
        _checked_backend(task.backend)
        detail = " ".join(str(error).split())
        return job.failure(task, f"{job.recording.path}: {type(error).__name__}: {detail}")
    with files.writing(task.store):
        row.stage_series(task.schema, task.staging)
    return row


def _checked_backend(name: str) -> Backend:
    backend = choose_backend(name)
    if backend.on_device:
        from rqagpu.engine.selfcheck import verify

        # Not the device's lock: once it has passed, this is instant and must not delay reading.
        with _checking:
            verify(backend)
    return backend


@dataclass
class _Work:
    task: Task
    job: Job
    backend: Backend
    header: Header
    notes: Notes = field(default_factory=Notes)

    def row(self) -> Row:
        task, job, header = self.task, self.job, self.header
        row = job.cleared(task, DONE)
        hypnogram = job.recording.read_stages(header)
        self.notes.add_all("file", header.warnings)
        self.notes.add_all("hypnogram", hypnogram.notes)
        labels, reasons = (np.full(len(task.channels), "", dtype=object) for _ in range(2))
        rates = np.full(len(task.channels), np.nan)
        failures: dict[str, InputError] = {}

        loaders: list[Callable[[], Signal]] = []
        for at, choice in enumerate(task.channels):
            loaders.append(partial(self._read, choice, at, labels, rates))
        if self.backend.on_device:
            loaders = list(_read_ahead(loaders))
        with _device if self.backend.on_device else nullcontext():
            for at, load in enumerate(loaders):
                try:
                    results = self._analyse(load(), at, hypnogram)
                except BackendError:
                    raise
                except InputError as error:
                    reasons[at] = storable(error)
                    # A copy, as the traceback would keep the channel's samples in memory.
                    failures[task.channels[at].name] = copy(error)
                else:
                    self._keep(row, at, results)
        self.notes.add_failures(header, failures, channels=len(task.channels))

        of_the_signal = (header.duration, self.backend.name, labels, reasons, rates)
        row.values |= dict(zip(_OF_THE_SIGNAL, of_the_signal, strict=True))
        row.values |= {"stage": hypnogram.stages, "stage4": hypnogram.stage4}
        row.values["notes"] = self.notes.text(job.kept_notes)
        row.values["provenance"] = job.provenance(tuple(task.parameters))
        return row

    def _read(self, choice: ChannelChoice, at: int, labels: Any, rates: Any) -> Signal:
        source = locate(self.header, choice)
        labels[at], rates[at] = source.label, source.sampling_rate
        return source.read()

    def _analyse(self, signal: Signal, at: int, scored: Hypnogram) -> dict[str, np.ndarray]:
        task, name_of_channel = self.task, self.task.channels[at].name
        samples = self.backend.upload(signal.samples)
        threads = task.threads or 1
        channel = Channel(
            signal, samples, scored.stages, self.backend, threads, task.parameters,
            lights=scored.lights, events=scored.events,
        )  # fmt: skip
        results: dict[str, np.ndarray] = {}
        refusals: dict[str, InputError] = {}
        for name in task.parameters:
            if name in self.job.kept:
                continue
            analysis = available()[name]
            note = partial(self.notes.add, name, channel=name_of_channel)
            try:
                for needed in refusals.keys() & analysis.needs:
                    raise refusals[needed]
                given = {
                    variable: results[variable] if variable in results else self._load(variable, at)
                    for needed in analysis.needs
                    for variable in task.variables[needed]
                }
                found = analysis.compute(replace(channel, results=given, note=note))
            except InputError as error:
                refusals[name] = error
                everything = len(refusals) == len(task.parameters)
                if name == _ESSENTIAL or everything or isinstance(error, BackendError):
                    raise
                note(f"Not computed. {error}")
            else:
                results |= {variable: found[variable] for variable in task.variables[name]}
        return results

    def _load(self, name: str, at: int) -> np.ndarray:
        shape = self.task.schema.row_shape(name, self.header.duration)
        return self.task.schema.arrays[name].read(self.task.store, shape, self.job.row)[at]

    def _keep(self, row: Row, at: int, results: Mapping[str, np.ndarray]) -> None:
        schema = self.task.schema
        for name, values in results.items():
            shape = schema.row_shape(name, self.header.duration)
            found, array = np.asarray(values), schema.arrays[name]
            # A rate that is no whole number can round the count of windows by one.
            slack = [schema.is_time(dim) for dim in array.dims[2:]]
            if found.ndim != len(slack) or any(abs(np.subtract(found.shape, shape[1:])) > slack):
                raise ValueError(f"{name} has the shape {found.shape}, not {shape[1:]}.")
            if row.values[name] is None:
                row.values[name] = array.blank(shape)
            common = corner(tuple(map(min, found.shape, shape[1:])))
            row.values[name][(at, *common)] = found[common]


def _read_ahead(loaders: list[Callable[[], Signal]]) -> Iterator[Callable[[], Signal]]:
    """Read every channel now, while another thread has the device. Errors wait their turn."""
    for load in loaders:
        try:
            signal = load()
        except InputError:
            yield load
        else:
            yield partial(lambda ready: ready, signal)
