"""What a store already has of a cohort, and so what is left to do."""

import hashlib
import json
import stat
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from rqagpu.analyses import available
from rqagpu.errors import InputError
from rqagpu.readers.channels import ChannelChoice, locate
from rqagpu.readers.edf import read_header
from rqagpu.readers.recording import Recording
from rqagpu.readers.text import fold, listing
from rqagpu.runner.job import Job, Task
from rqagpu.runner.notes import lines_from
from rqagpu.store.chunks import storable
from rqagpu.store.schema import DONE, PENDING
from rqagpu.store.writer import Row, Writer

_SAMPLE_BYTES = 4096


def plan(
    writer: Writer, task: Task, recordings: Sequence[Recording], warn: Callable[[str], None]
) -> tuple[list[Job], list[Row]]:
    """The jobs, and the rows of the store that must first be set back to pending.

    Nothing is written. Recordings that are new to the store get the rows after its last.
    """
    rows = {name: row for row, name in enumerate(writer.ids)}
    columns = writer.columns
    labels = writer.root.values("channel_label") if rows else np.empty((0, 0))
    reasons = writer.root.values("channel_reason") if rows else np.empty((0, 0))
    everything = tuple(task.parameters)
    jobs, withdrawn, unreachable = [], [], []
    for recording in recordings:
        row = rows.setdefault(recording.id, len(rows))
        sources = _sources(recording)
        job = Job(row, recording, sources)
        if row >= len(writer.ids):
            jobs.append(job)
            continue
        before = json.loads(columns["provenance"][row] or "{}")
        if before and not sources["file"]:
            # A drive that is not mounted must not wipe out a night's results.
            unreachable.append(recording.id)
            continue
        if before:
            _refuse_a_namesake(recording, sources, columns["path"][row], before)
        kept = _still_valid(before, sources, everything)
        if kept and _labels_changed(recording, task.channels, labels[row]):
            kept = ()
        if columns["status"][row] == DONE and kept == everything and _same(before, sources):
            continue
        # That a channel in the file was refused is only found out again by doing everything again.
        if kept and not any(reasons[row][labels[row] != ""]):
            job = Job(row, recording, sources, kept, lines_from(columns["notes"][row], kept))
        jobs.append(job)
        if columns["status"][row] != PENDING or before:
            withdrawn.append(job.cleared(task, PENDING))
    if unreachable:
        warn(f"Kept as they were, since their files cannot be read: {listing(unreachable, 3)}.")

    planned = {job.row for job in jobs}
    lacking = [
        row
        for row in np.flatnonzero(columns["status"] == DONE).tolist()
        if row not in planned and set(everything) - set(_analyses(columns["provenance"][row]))
    ]
    if lacking:
        withdrawn += [Row(row, {"status": PENDING}) for row in lacking]
        warn(
            "Pending again, since they lack the new analyses and are not among the inputs: "
            f"{listing((writer.ids[row] for row in lacking), 3)}. Run on them to finish them."
        )
    return jobs, withdrawn


def _analyses(provenance: str) -> list[str]:
    return json.loads(provenance or "{}").get("analyses", [])


def _sources(recording: Recording) -> dict[str, str]:
    hypnogram = recording.hypnogram
    scored = f"{recording.scoring_text()} {hypnogram and _fingerprint(hypnogram)}"
    return {"file": _fingerprint(recording.path), "hypnogram": _digest(scored.encode())}


def _fingerprint(path: Path) -> str:
    """The size, a digest of the middle and the time of the last change; "" if unreadable."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            return ""
        with path.open("rb") as file:
            # An archive can give two files one size and one time.
            file.seek(max(0, (status.st_size - _SAMPLE_BYTES) // 2))
            return f"{status.st_size}-{_digest(file.read(_SAMPLE_BYTES))}-{status.st_mtime_ns}"
    except OSError:
        return ""


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def _same(before: Mapping[str, str], sources: Mapping[str, str]) -> bool:
    return all(before.get(name) == value for name, value in sources.items())


def _still_valid(
    before: Mapping[str, str], sources: Mapping[str, str], analyses: Sequence[str]
) -> tuple[str, ...]:
    if before.get("file") != sources["file"]:
        return ()
    kept: list[str] = []
    for name in analyses:
        analysis = available()[name]
        rescored = analysis.uses_stages and not _same(before, sources)
        if name in before["analyses"] and not rescored and set(analysis.needs) <= set(kept):
            kept.append(name)
    return tuple(kept)


def _labels_changed(
    recording: Recording, channels: Sequence[ChannelChoice], labels: np.ndarray
) -> bool:
    """Whether an edited cohort definition now picks other signals from the file."""
    pairs = list(zip(channels, labels, strict=True))
    if all(fold(choice.labels[0]) == fold(label) for choice, label in pairs):
        return False
    try:
        header = read_header(recording.path)
    except InputError:
        return True
    for choice, label in pairs:
        try:
            found = locate(header, choice).label
        except InputError:
            found = ""
        if found != label:
            return True
    return False


def _refuse_a_namesake(
    recording: Recording, sources: Mapping[str, str], stored: str, before: Mapping[str, str]
) -> None:
    """A file at a new path may take over a row, unless all that they share is a file name."""
    if stored == storable(recording.path):
        return
    old, new = Path(stored), recording.path
    copied = before["file"].rpartition("-")[0] == sources["file"].rpartition("-")[0]
    moved = old.parent.name == new.parent.name and not old.exists()
    named_by_manifest = fold(new.stem) not in fold(recording.id)
    if not (copied or moved or named_by_manifest):
        raise InputError(
            f"The store has {recording.id!r} from {stored}, and {recording.path} is another file "
            "with that id; rename it, give it an id of its own in a manifest, or use another store."
        )
