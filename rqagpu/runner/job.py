"""What a worker does with one recording: read it, analyse it, and hand back its row."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import rqagpu
from rqagpu import device, wording
from rqagpu.analyses import available
from rqagpu.analyses.declaration import Channel, Parameters
from rqagpu.engine.backends import choose_backend
from rqagpu.engine.contract import Backend
from rqagpu.errors import BackendError, DamageError, InputError
from rqagpu.readers.automatic_stages import stager, with_automatic_stages
from rqagpu.readers.channels import (
    AbsentChannelError,
    ChannelChoice,
    ChannelReader,
    how_to_choose,
    locate,
)
from rqagpu.readers.edf import Header, read_header
from rqagpu.readers.hypnograms.epochs import Hypnogram
from rqagpu.readers.recording import Recording
from rqagpu.readers.signal import Signal
from rqagpu.readers.text import listing
from rqagpu.runner import marks
from rqagpu.stages import UNSCORED
from rqagpu.store import commits, format1
from rqagpu.store.chunks import corner, storable
from rqagpu.store.marks import whole_night_reason
from rqagpu.store.night_changes import (
    Provenance,
    Sources,
    content_digest,
    ends_in_zeros,
    marks_digest,
    write_stamps,
)
from rqagpu.store.root import Root
from rqagpu.store.schema import DONE, FAILED, MARKED_OUT, READ_WITH, Schema
from rqagpu.store.writer import Row

# The source of the note that says why a recording keeps its earlier results.
_KEPT = "kept"

# A channel that this analysis refuses has failed. Any other refusal leaves NaN and a note, so
# that asking for one more analysis never costs a recording the results that it could have.
_ESSENTIAL = "recurrence"
_OF_THE_SIGNAL = ("duration", "backend", "channel_label", "channel_reason", "sampling_rate")
_TO_ACCEPT = f"or add {wording.flag('replace', True)} to accept that."


class Notes:
    """The warnings of a recording, one a line: `SOURCE (CHANNELS): TEXT`."""

    def __init__(self) -> None:
        self._channels: dict[tuple[str, str], dict[str, None]] = {}

    def add(self, source: str, text: str, channel: str | None = None) -> None:
        channels = self._channels.setdefault((source, " ".join(text.split())), {})
        if channel is not None:
            channels[channel] = None

    def add_all(self, source: str, texts: Iterable[str]) -> None:
        for text in texts:
            self.add(source, text)

    def add_failures(
        self, header: Header, failures: Mapping[str, InputError], *, channels: int
    ) -> None:
        """Note why each of these channels failed. Raises if that is all the `channels`."""
        faults = [error for error in failures.values() if not isinstance(error, AbsentChannelError)]
        if len(failures) == channels:
            # What is wrong with a channel that the file has says more than those that it lacks.
            if faults or channels == 1:
                raise next(iter(faults or failures.values()))
            raise InputError(
                f"{header.path} has none of the channels {listing(list(failures))}. "
                + how_to_choose(header)
            )
        absent = f"The file has no such channel. {how_to_choose(header)}"
        for channel, error in failures.items():
            self.add(
                "channel",
                f"Its values are missing. {error if error in faults else absent}",
                channel,
            )

    def text(self, earlier: str) -> str:
        """All lines, in an order that does not depend on which run wrote them."""
        lines = [
            f"{source} ({', '.join(channels)}): {text}" if channels else f"{source}: {text}"
            for (source, text), channels in self._channels.items()
        ]
        return storable("\n".join(sorted([*earlier.splitlines(), *lines])))


def lines_from(notes: str, sources: Collection[str]) -> str:
    """The lines that these sources wrote."""
    return "\n".join(line for line in notes.splitlines() if re.split("[ :]", line)[0] in sources)


def without_kept(notes: str) -> str:
    """Without the line that says why a recording could not be analysed again."""
    return "\n".join(line for line in notes.splitlines() if not line.startswith(f"{_KEPT}:"))


@dataclass(frozen=True)
class Task:
    """What the jobs of a run share."""

    store: Path
    staging: Path
    schema: Schema
    parameters: Parameters
    backend: str
    threads: int | None
    version: str = rqagpu.__version__

    def variables(self, analysis: str) -> list[str]:
        return [name for name, owner in self.schema.owners.items() if owner == analysis]


@dataclass(frozen=True)
class Stored:
    """What a store has of a recording, and must not lose to a job that gives less."""

    done: bool = False
    notes: str = ""
    scored: bool = False
    # Which channels have values.
    channels: tuple[bool, ...] = ()
    duration: float = 0.0
    # Covariates that go with the values, when another file takes the recording's place.
    covariates: tuple[str, ...] = ()
    provenance: Provenance | None = None
    labels: tuple[str, ...] = ()


@dataclass(frozen=True)
class Job:
    """One recording, and what the store already has of it."""

    row: int
    recording: Recording
    channels: tuple[ChannelChoice, ...]
    # The fingerprints of its files, from before they are read.
    sources: Sources
    read_with: str
    # The analyses whose stored results still hold, and their notes.
    kept: tuple[str, ...] = ()
    kept_notes: str = ""
    stored: Stored = Stored()

    def bookkeeping(self) -> dict[str, str]:
        """What is known of it without reading it."""
        person, path = storable(self.recording.person), storable(self.recording.path)
        reason = whole_night_reason(self.recording.marks)
        return {"person": person, "path": path, READ_WITH: self.read_with, MARKED_OUT: reason}

    def failure(self, reason: str) -> Row:
        """A row that changes no value."""
        if not self.stored.done:
            return Row(self.row, {"status": FAILED, "reason": storable(reason)}, failure=reason)
        notes = Notes()
        notes.add(_KEPT, f"It could not be reanalysed, so the earlier results are kept. {reason}")
        return Row(self.row, {"notes": notes.text(without_kept(self.stored.notes))}, failure=reason)


@wording.for_keeping()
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
    path, stamps = job.recording.path, write_stamps(job.recording)
    try:
        with _pooled(backend):
            row = _Work(task, job, backend, read_header(path)).row()
    except (BackendError, DamageError):
        raise
    except InputError as error:
        row = job.failure(str(error))
    except Exception as error:
        # A fault that has broken the device is not this recording's, and must stop the run.
        _checked_backend(task.backend)
        row = job.failure(f"{path}: {type(error).__name__}: {' '.join(str(error).split())}")
    if write_stamps(job.recording) != stamps or Sources.of(job.recording) != job.sources:
        return job.failure(
            f"{path} or its hypnogram changed during the run; run the same command again when "
            "nothing is writing to them."
        )
    with commits.writing(task.store):
        row.stage_series(task.schema, task.staging)
    return row


def _checked_backend(name: str) -> Backend:
    backend = choose_backend(name)
    if backend.on_device:
        from rqagpu.engine.selfcheck import verify

        with _pooled(backend), device.lock:
            verify(backend)
    return backend


def _pooled(backend: Backend) -> AbstractContextManager[Any]:
    if not backend.on_device:
        return nullcontext()
    from rqagpu.engine.cuda.memory import pooled

    return pooled()


@dataclass
class _Work:
    task: Task
    job: Job
    backend: Backend
    header: Header
    notes: Notes = field(default_factory=Notes)

    def row(self) -> Row:
        task, job, header = self.task, self.job, self.header
        if header.warnings and header.duration < job.stored.duration:
            raise InputError(
                f"{header.path} now ends after {header.duration:,.0f} of its "
                f"{job.stored.duration:,.0f} s; download or copy it again, {_TO_ACCEPT}"
            )
        hypnogram = job.recording.read_stages(header)
        scored = hypnogram.scored
        if job.stored.scored and not scored:
            raise InputError(
                f"{header.path} had stages and now has none; put its hypnogram back, {_TO_ACCEPT}"
            )
        note = partial(self.notes.add, "marks")
        annotations = []
        if job.recording.mark_labels:
            annotations = marks.annotations_of(header, hypnogram, note)
        annotated = marks.annotated_marks(job.recording, annotations, note)
        marked = marks.stretches_by_channel(job.recording, annotated, header, job.channels, note)
        if job.stored.provenance and job.stored.provenance.annotated != marks_digest(annotated):
            self.job = job = replace(job, kept=(), kept_notes="")
        automatic = False
        if job.recording.is_to_be_staged(hypnogram):
            hypnogram = with_automatic_stages(hypnogram, header, job.channels)
            automatic = hypnogram.scored
        # Even a blank is written, so that a chunk that is absent is known to be lost.
        names = [name for name, owner in task.schema.owners.items() if owner not in job.kept]
        row = Row(job.row, {name: self._blank(name) for name in (*names, "stage", "stage4")})
        self.notes.add_all("file", header.warnings)
        self.notes.add_all("channel", job.recording.channel_notes)
        self.notes.add_all("hypnogram", hypnogram.notes)
        labels, reasons = (np.full(len(job.channels), "", dtype=object) for _ in range(2))
        rates = np.full(len(job.channels), np.nan)
        failures: dict[str, InputError] = {}

        reader = ChannelReader(header, job.channels)
        for at, choice in enumerate(job.channels):
            try:
                source = locate(header, choice)
                labels[at], rates[at] = source.label, source.sampling_rate
                results = self._analyse(reader.read_signal(source), at, hypnogram, marked[at])
            except (BackendError, DamageError):
                raise
            except InputError as error:
                reasons[at] = storable(error)
                # A copy, as the traceback would keep the channel's samples in memory.
                failures[job.channels[at].name] = copy(error)
            else:
                self._keep(row, at, results)
        self.notes.add_failures(header, failures, channels=len(job.channels))
        for choice, had in zip(job.channels, job.stored.channels, strict=False):
            if had and choice.name in failures:
                raise InputError(
                    f"{failures[choice.name]} It had values for {choice.name}; correct that, "
                    + _TO_ACCEPT
                )

        of_the_signal = (header.duration, self.backend.name, labels, reasons, rates)
        row.values |= dict(zip(_OF_THE_SIGNAL, of_the_signal, strict=True))
        if hypnogram.stages is not None:
            row.values |= {"stage": hypnogram.stages, "stage4": hypnogram.stage4}
        staging = {"auto_staged": int(automatic), "auto_stager": stager() if automatic else ""}
        # A store goes without those whose names it had given to covariates.
        for name, values in (staging | _of_the_recorder(header, job.channels)).items():
            if name in task.schema.arrays:
                row.values[name] = values
        revision = job.stored.provenance.revision if job.stored.provenance else 0
        if self._revises(row):
            revision += 1
        row.values["provenance"] = Provenance(
            job.sources, tuple(task.parameters), scored, revision, content_digest(header.path),
            annotated=marks_digest(annotated),
        ).text()  # fmt: skip
        row.values |= {"status": DONE, "reason": "", "notes": self.notes.text(job.kept_notes)}
        row.values |= job.bookkeeping() | dict.fromkeys(job.stored.covariates)
        return row

    def _revises(self, row: Row) -> bool:
        """Whether the row has other signals than the store, or other values from the same files."""
        task, stored = self.task, self.job.stored
        labels = zip(stored.labels, row.values["channel_label"], strict=False)
        # Labels that are all blank were lost, and say nothing.
        if any(stored.labels) and any(before != now for before, now in labels):
            return True
        if stored.provenance is None or stored.provenance.sources != self.job.sources:
            return False
        redone = set(stored.provenance.analyses) - set(self.job.kept)
        for name in (name for name, owner in task.schema.owners.items() if owner in redone):
            array, now = task.schema.arrays[name], row.values[name]
            before = array.read(task.store, now.shape, self.job.row, required=lambda _: False)
            if not np.array_equal(before, now, equal_nan=now.dtype.kind == "f"):
                return True
        return False

    def _blank(self, name: str) -> np.ndarray:
        schema = self.task.schema
        return schema.arrays[name].blank(schema.row_shape(name, self.header.duration))

    def _analyse(
        self, signal: Signal, at: int, scored: Hypnogram, marked: tuple[tuple[float, float], ...]
    ) -> dict[str, np.ndarray]:
        task, name_of_channel = self.task, self.job.channels[at].name
        samples = self.backend.upload(signal.samples)
        threads = task.threads or 1
        channel = Channel(
            signal, samples, scored.stages, self.backend, threads, task.parameters,
            lights=scored.lights, events=scored.events, marked=marked,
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
                    for variable in task.variables(needed)
                }
                found = analysis.compute(replace(channel, results=given, note=note))
            except InputError as error:
                refusals[name] = error
                everything = len(refusals) == len(task.parameters)
                if (
                    name == _ESSENTIAL
                    or everything
                    or isinstance(error, BackendError | DamageError)
                ):
                    raise
                note(f"Not computed. {error}")
            else:
                results |= {variable: found[variable] for variable in task.variables(name)}
        return results

    def _load(self, name: str, at: int) -> np.ndarray:
        array = self.task.schema.arrays[name]
        shape = self.task.schema.row_shape(name, self.header.duration)
        certain = not format1.may_lack_chunks(array, self.task.schema.owners[name])
        values = array.read(self.task.store, shape, self.job.row, required=lambda _: certain)
        return values[at] if "channel" in array.dims else values

    def _keep(self, row: Row, at: int, results: Mapping[str, np.ndarray]) -> None:
        schema = self.task.schema
        for name, values in results.items():
            found, dims = np.asarray(values), schema.arrays[name].dims[1:]
            channel = (at,) if "channel" in dims else ()
            shape = row.values[name].shape[len(channel) :]
            # A rate that is no whole number can round the count of windows by one.
            slack = [schema.is_time(dim) for dim in dims[len(channel) :]]
            if found.ndim != len(slack) or any(abs(np.subtract(found.shape, shape)) > slack):
                raise ValueError(f"{name} has the shape {found.shape}, not {shape}.")
            common = corner(tuple(map(min, found.shape, shape)))
            row.values[name][(*channel, *common)] = found[common]


def _of_the_recorder(header: Header, choices: Sequence[ChannelChoice]) -> dict[str, np.ndarray]:
    """What the header says of each channel, or of the first lead of a derived one."""
    filters, transducers = (np.full(len(choices), "", dtype=object) for _ in range(2))
    low, high, bits = np.full((3, len(choices)), np.nan)
    for at, choice in enumerate(choices):
        with suppress(InputError):
            channel = header.channels[locate(header, choice).indices[0]]
            filters[at], transducers[at] = storable(channel.filters), storable(channel.transducer)
            (low[at], high[at]), bits[at] = channel.microvolt_range, channel.bits
    return {
        "recorder_filters": filters, "recorder_transducer": transducers, "recorder_min": low,
        "recorder_max": high, "recorder_bits": bits,
    }  # fmt: skip


def vetted(rows: Iterator[Row | None], jobs: Iterable[Job], root: Root) -> Iterator[Row | None]:
    """The rows, with a failure in place of any that comes from half-copied files."""
    guarded = {job.row: job for job in jobs if job.stored.channels}
    # A row changes only with its own job, so one reading serves the whole run.
    stored = cache(root.values)
    for row in rows:
        if row and not row.failure and row.index in guarded:
            job = guarded[row.index]
            fault = _half_copied(job, row, stored)
            if fault:
                row = job.failure(f"{fault}; download or copy it again, {_TO_ACCEPT}")
        yield row


def _half_copied(job: Job, row: Row, stored: Callable[[str], np.ndarray]) -> str:
    """What shows that a file is only partly there, or "" if nothing does."""
    recording = job.recording
    if job.stored.scored and _is_cut(stored("stage")[job.row], row.values["stage"]):
        return f"{recording.hypnogram or recording.path} now stops part-way"
    if "flat_share" in row.values and ends_in_zeros(recording.path):
        flatter = row.values["flat_share"] > stored("flat_share")[job.row] + 1e-3
        if flatter.any():
            return f"{recording.path} now ends in zeros"
    return ""


def _is_cut(before: np.ndarray, now: np.ndarray) -> bool:
    """Whether the stages are the stored ones up to some epoch, and unscored from there."""
    before, end = before[: len(now)], np.flatnonzero(now != UNSCORED).max(initial=0)
    # The line at which it was cut may read as another stage.
    return np.array_equal(before[:end], now[:end]) and bool((before[end + 1 :] != UNSCORED).any())
