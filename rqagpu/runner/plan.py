"""What a store already has of a cohort, what is left to do, and making room for it.

Nothing that is stored is cleared to make way for a job. Old values go only when the new arrive.
"""

import hashlib
import json
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

import rqagpu
from rqagpu import wording
from rqagpu.analyses.declaration import Parameters
from rqagpu.errors import InputError
from rqagpu.readers.channels import ChannelChoice, locate
from rqagpu.readers.edf import read_header
from rqagpu.readers.recording import Recording
from rqagpu.readers.text import fold, listing
from rqagpu.runner.job import Job, Stored, lines_from, without_kept
from rqagpu.runner.marks import Marking
from rqagpu.runner.remembered_options import Part, memories
from rqagpu.stages import UNSCORED
from rqagpu.store import format1
from rqagpu.store.chunks import storable
from rqagpu.store.covariates import changed_columns
from rqagpu.store.marks import whole_night_reason
from rqagpu.store.night_changes import Provenance, Sources, fingerprint, without_time
from rqagpu.store.schema import DONE, MARKED_OUT, PENDING, READ_WITH, attributes
from rqagpu.store.writer import Row, Writer

_REPLACE = wording.flag("replace", True)


@dataclass(frozen=True)
class Shard:
    """One job's share of a cohort in a job array: `number` of `count`, counted from 1."""

    number: int = 1
    count: int = 1

    @classmethod
    def parse(cls, given: object) -> "Shard":
        text = "/".join(map(str, given)) if isinstance(given, tuple | list) else str(given)
        match = re.fullmatch(r"\s*(\d{1,6})\s*/\s*(\d{1,6})\s*", text, re.ASCII)
        if not match or not 1 <= int(match[1]) <= int(match[2]):
            raise InputError(
                f"The shard {text!r} is not understood; write I/N with I from 1 to N, such as 3/8."
            )
        return cls(int(match[1]), int(match[2]))

    def __str__(self) -> str:
        return f"{self.number}/{self.count}"

    def __contains__(self, name: str) -> bool:
        """By the id alone, so that no recording changes its shard when files come or go."""
        digest = hashlib.sha256(name[:-1].encode(errors="backslashreplace")).digest()
        # The last character is added apart, which deals numbered recordings out evenly.
        return (int.from_bytes(digest[:8]) + ord(name[-1])) % self.count == self.number - 1


@dataclass
class Plan:
    """The jobs, and what can be written without reading a signal."""

    jobs: list[Job] = field(default_factory=list)
    # Rows that are done, but lack an analysis that the store is about to get.
    lacking: list[Row] = field(default_factory=list)
    updates: list[Row] = field(default_factory=list)
    # Rows with no results that go to another file, and so lose their covariates.
    handed_over: list[Row] = field(default_factory=list)
    # Ids whose stored values are of another file than the input: their covariates are not ours.
    foreign: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)


def plan(
    writer: Writer,
    analyses: Sequence[str],
    parts: Sequence[Part],
    marking: Marking,
    *,
    replacing: bool,
) -> Plan:
    """Nothing is written. Recordings that are new to the store get the rows after its last."""
    planner = _Planner(writer, tuple(analyses), replacing)
    inputs = [(recording, part) for part in parts for recording in part.cohort.recordings]
    for recording, part in sorted(inputs, key=lambda pair: pair[0].id):
        planner.add(recording, part)
    planner.mark_nights(marking)
    return planner.finish()


class _Planner:
    def __init__(self, writer: Writer, analyses: tuple[str, ...], replacing: bool) -> None:
        self._root, self._columns, self._ids = writer.root, writer.columns, writer.ids
        self._analyses, self._replacing = analyses, replacing
        self._rows = {name: row for row, name in enumerate(writer.ids)}
        self._provenances = [Provenance.parse(text) for text in writer.columns["provenance"]]
        self._newcomers: dict[str, str] = {}
        self._memories = memories(writer.root) if writer.ids else []
        self._seen: dict[str, Path] = {}
        self._plan = Plan()
        self._warned: dict[str, list[str]] = {}

    @cached_property
    def _labels(self) -> np.ndarray:
        return self._root.values("channel_label")

    @cached_property
    def _reasons(self) -> np.ndarray:
        return self._root.values("channel_reason")

    @cached_property
    def _staged(self) -> np.ndarray:
        return (self._root.values("stage") != UNSCORED).any(axis=1)

    def add(self, recording: Recording, part: Part) -> None:
        other = self._seen.setdefault(recording.id, recording.path)
        if other != recording.path:
            raise InputError(
                f"{other} and {recording.path} would both have the id {recording.id!r}; leave one "
                "out, or give each its own in the column 'id' of a manifest."
            )
        row = self._rows.setdefault(recording.id, len(self._rows))
        known = row < len(self._ids)
        before = self._provenances[row] if known else None
        if before:
            return self._revisit(row, recording, part, before)
        file = without_time(fingerprint(recording.path))
        if not known:
            self._newcomers[recording.id] = file
        elif self._columns["path"][row] in (storable(recording.path), "") or (
            file and file == self._memories[row].get("file")
        ):
            recording = self._as_told(row, recording, before)
        elif self._root.attrs["covariates"]:
            self._plan.handed_over.append(Row(row, dict.fromkeys(self._root.attrs["covariates"])))
        job = _job(row, recording, part)
        self._plan.jobs.append(job)
        # Until it has a provenance, this fingerprint identifies its file after a move.
        memory = json.dumps(json.loads(job.read_with) | {"file": file})
        waiting = {"status": PENDING, "reason": "", READ_WITH: memory}
        return self._update(row, job.bookkeeping() | waiting)

    def _revisit(self, row: int, recording: Recording, part: Part, before: Provenance) -> None:
        columns = self._columns
        moved = columns["path"][row] != storable(recording.path)
        file = fingerprint(recording.path)
        if not file:
            # A drive that is not mounted must not wipe out a night's results.
            if moved:
                self._plan.foreign.add(recording.id)
            return self._warn("Kept as they were, since their files cannot be read", recording)
        done = columns["status"][row] == DONE
        stored = Stored(
            done and not self._lacks(row), columns["notes"][row],
            provenance=before, labels=tuple(self._labels[row]),
        )  # fmt: skip
        if moved and not before.is_of_file(recording.path, stored_path=Path(columns["path"][row])):
            if not self._replacing:
                raise InputError(
                    f"The store has {recording.id!r} from {columns['path'][row]}, and "
                    f"{recording.path} is another file with that id. Give it an id of its own in a "
                    f"manifest, use another store, or add {_REPLACE} to replace the stored one."
                )
            self._plan.foreign.add(recording.id)
            covariates = tuple(self._root.attrs["covariates"])
            job = _job(row, recording, part, stored=replace(stored, covariates=covariates))
            return self._plan.jobs.append(job)

        recording = self._as_told(row, recording, before)
        job = _job(row, recording, part)
        rescored = job.sources.hypnogram != before.sources.hypnogram
        kept = before.still_valid(job.sources, self._analyses)
        if kept and _labels_changed(recording, job.channels, self._labels[row]):
            kept = ()
        current = {"notes": without_kept(stored.notes)} | job.bookkeeping()
        if done and kept == self._analyses and job.sources == before.sources:
            return self._update(row, current)
        if not self._replacing:
            usable = (self._labels[row] != "") & (self._reasons[row] == "")
            stored = replace(stored, scored=self._was_scored(row, before), channels=tuple(usable))
            stored = replace(stored, duration=columns["duration"][row])
        if done and stored.scored and before.sources.file == file and _has_no_scoring(recording):
            if self._lacks(row):
                raise InputError(
                    f"The hypnogram of {recording.path} cannot be found, so no analysis is added; "
                    f"put it back, leave that recording out, or add {_REPLACE} to drop its stages."
                )
            self._warn(
                f"The stored stages are kept, since their hypnograms cannot be found ({_REPLACE} "
                "would drop them)", recording,
            )  # fmt: skip
            return self._update(row, {name: current[name] for name in ("notes", "path", "person")})
        # Only a full analysis finds out again why a channel of the file was refused.
        if any(self._reasons[row][self._labels[row] != ""]):
            kept = ()
        if rescored and stored.scored and before.sources.file == file:
            self._warn(
                "Stages read again, as their hypnograms or stage codes have changed", recording
            )
        if job.sources.marks != before.sources.marks:
            self._warn("Analysed again, as their marks have changed", recording)
        notes = lines_from(stored.notes, kept)
        return self._plan.jobs.append(replace(job, kept=kept, kept_notes=notes, stored=stored))

    def mark_nights(self, marking: Marking) -> None:
        """A whole night is left out, or taken in again, even if it is not among the inputs."""
        for row, name in enumerate(self._ids):
            reason = whole_night_reason(marking.rows.get(name, ()))
            if self._columns[MARKED_OUT][row] and not reason:
                self._warned.setdefault("No longer excluded by the marks", []).append(name)
            self._update(row, {MARKED_OUT: reason})

    def _as_told(self, row: int, recording: Recording, before: Provenance | None) -> Recording:
        """With what an earlier manifest or flag said of it, where this run does not say."""
        memory, person = self._memories[row], self._columns["person"][row]
        tables = tuple(path for path in memory.get("tables", ()) if Path(path).exists())
        recording = replace(recording, earlier_tables=tables)
        told = memory.get("person_given", False)
        if person and not recording.person_given and (told or recording.person == recording.id):
            recording = replace(recording, person=person, person_given=told)
        if not recording.stated:
            recording = replace(recording, stated=tuple(map(tuple, memory.get("stated", ()))))
        if "given" in memory and not recording.listed:
            return replace(recording, hypnogram=None, given=memory["given"], listed=True)
        listed = memory.get("listed", False)
        if "hypnogram" not in memory or recording.listed or (recording.hypnogram and not listed):
            return recording
        earlier = replace(
            recording, hypnogram=Path(memory["hypnogram"]), listed=listed,
            picked_up=memory.get("picked_up", False),
        )  # fmt: skip
        if Path(memory["hypnogram"]).is_file():
            return earlier
        if self._replacing:
            return recording
        # It may have moved with its recording. If not, another beside it is no substitute.
        if before is None or earlier.picked_up:
            return recording
        lost = Sources.of(recording).hypnogram != before.sources.hypnogram
        return earlier if lost and self._was_scored(row, before) else recording

    def _was_scored(self, row: int, before: Provenance) -> bool:
        return bool(self._staged[row]) if before.scored is None else before.scored

    def _lacks(self, row: int) -> bool:
        before = self._provenances[row]
        return before is None or not before.has(self._analyses)

    def _update(self, row: int, values: Mapping[str, str]) -> None:
        if row < len(self._ids):
            before = {name: self._columns[name][row] for name in values}
        else:
            before = dict.fromkeys(values, "") | {"status": PENDING}
        changed = {name: value for name, value in values.items() if value != before[name]}
        if changed:
            self._plan.updates.append(Row(row, changed))

    def _warn(self, text: str, recording: Recording) -> None:
        self._warned.setdefault(text, []).append(recording.id)

    def _stored_twice(self) -> list[str]:
        """The new recordings whose files the store has already, under other ids."""
        if not self._newcomers:
            return []
        others = {
            without_time(before.sources.file)
            for name, before in zip(self._ids, self._provenances, strict=True)
            if before and name not in self._seen
        }
        return [name for name, file in self._newcomers.items() if file and file in others]

    def finish(self) -> Plan:
        found = self._plan
        done = np.flatnonzero(self._columns["status"] == DONE).tolist()
        found.lacking = [Row(row, {"status": PENDING}) for row in done if self._lacks(row)]
        planned = {job.row for job in found.jobs}
        if found.lacking and not planned:
            raise InputError(
                f"None of the inputs can be read, so no analysis is added to {self._root.path}; "
                "check that their disk is mounted."
            )
        twice = self._stored_twice()
        if twice:
            self._warned["Stored a second time, as the store has these files under other ids"] = (
                twice
            )
        left = [self._ids[row.index] for row in found.lacking if row.index not in planned]
        if left:
            self._warned["Pending until they are run with the new analyses"] = left
        found.warnings = [f"{text}: {listing(ids, 3)}." for text, ids in self._warned.items()]
        # Where `read_with` is blank it follows from the store's cohort, which this run may change.
        written = {row.index for row in found.updates if READ_WITH in row.values}
        for row in set(np.flatnonzero(self._columns[READ_WITH] == "").tolist()) - written:
            found.updates.append(Row(row, {READ_WITH: json.dumps(self._memories[row])}))
        return found


def _job(row: int, recording: Recording, part: Part, **more: Any) -> Job:
    fingerprints, channels = Sources.of(recording), part.cohort.channels
    return Job(row, recording, channels, fingerprints, part.read_with(recording), **more)


def _has_no_scoring(recording: Recording) -> bool:
    if recording.hypnogram:
        return not fingerprint(recording.hypnogram)
    try:
        return recording.read_stages(read_header(recording.path)).stages is None
    except InputError:
        return False  # The job will say why.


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


def prepare(
    writer: Writer, plan: Plan, parts: Sequence[Part], parameters: Parameters, duration: float
) -> list[str]:
    """Make room for the jobs, and write what is known without reading a signal.

    Returns what the user should be told. `duration` is that of some job, or 0 if unknown.
    """
    root, stored = writer.root, list(writer.ids)
    first, updates = ([], plan.updates) if stored else (plan.updates, [])
    tables = [memory.get("covariates") for memory in memories(root)] if stored else []
    writer.commit(plan.lacking)
    marked = any(MARKED_OUT in row.values for row in updates)
    if plan.jobs or marked or not format1.stays_as_it_is(root, list(parameters)):
        root.attrs |= {"rqagpu_version": rqagpu.__version__, **attributes(parameters)}
        root.attrs["synthetic"] |= any(part.cohort.synthetic for part in parts)
        names = {*root.attrs.get("cohort", "").split(", "), *(part.cohort.name for part in parts)}
        cohorts = sorted(filter(None, names))
        if cohorts:
            root.attrs["cohort"] = ", ".join(cohorts)
        added = [job.recording.id for job in plan.jobs if job.row >= len(stored)]
        writer.extend(added, first, duration)
    else:
        root.publish(writer.staging, {})
    if READ_WITH not in root.members:
        for row in updates:
            row.values.pop(READ_WITH, None)

    writer.commit(plan.handed_over)
    said = []
    for part in parts:
        # A table that is named again is followed even where it has lost a row.
        table = None if "covariates" in part.inherited else part.settings.get("covariates")
        followed = {name for name, one in zip(stored, tables, strict=True) if one and one == table}
        left_alone = {*plan.foreign, *(stored if part.table_lost else ())}
        said += write_covariates(writer, part, left_alone, followed)
    writer.commit([row for row in updates if row.values])
    return said


def write_covariates(
    writer: Writer, part: Part, left_alone: Collection[str], followed: Collection[str] = ()
) -> list[str]:
    """A stored value gives way only to a table that has a cell for it, or that is `followed`."""
    cohort = part.keeping(lambda recording: recording.id not in left_alone).cohort
    if not cohort.columns or not cohort.recordings:
        return []
    covered = {name: {*column, *followed} for name, column in cohort.columns.items()}
    changed = changed_columns(writer.root, writer.ids, cohort.covariates, covered)
    writer.set_columns(changed)
    return [
        f"The covariate {array.attrs['long_name']!r} is stored as {array.name!r}."
        for array, _ in changed
        # A column of people has been used as the person, and its copy is of no interest.
        if array.attrs["long_name"] not in (array.name, "person")
    ]
