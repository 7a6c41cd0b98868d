"""The marks of a run: the user's table, and the annotations that count as marks."""

import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from rqagpu import wording
from rqagpu.errors import InputError
from rqagpu.phrases import count
from rqagpu.readers.channels import ChannelChoice, locate
from rqagpu.readers.edf import Header, read_annotations
from rqagpu.readers.hypnograms.epochs import Hypnogram
from rqagpu.readers.manifest import absolute
from rqagpu.readers.marks import Mark, read_marks
from rqagpu.readers.recording import Recording
from rqagpu.readers.recording_search import Cohort
from rqagpu.readers.text import Note, fold, listing
from rqagpu.stages import Event
from rqagpu.store import marks as stored
from rqagpu.store.root import Root

# As MNE reads them: in any case, and whatever follows.
_BAD = "BAD*"
# MNE writes an annotation of one channel as LABEL@@CHANNEL.
_OF_CHANNEL = "@@"
_ARTEFACT = re.compile(r"art[ei]fa[ck]t|\bbad", re.IGNORECASE)
_OTHER_SIGNAL = re.compile(
    r"s[ap]?o2|co2|oxi|pleth|puls|resp|flow|nasal|thor|abd|snor|\bph\b|pressure|temperature|"
    r"e[ckmo]g|heart|leg\b|limb|position",
    re.IGNORECASE,
)
# Seconds by which a mark may overshoot through rounding.
_SLACK = 1.0


@dataclass(frozen=True)
class Marking:
    """Which table and which labels a run follows."""

    path: Path | None = None
    # The table's rows, by id.
    rows: Mapping[str, tuple[Mark, ...]] = field(default_factory=dict)
    # None in a store from before annotations counted, until the user names a label.
    labels: tuple[str, ...] | None = None
    # The keywords that were taken from the store, and what is doubtful about the table.
    inherited: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def on(self, cohort: Cohort) -> Cohort:
        """The cohort, with each recording's own marks."""
        recordings = tuple(
            replace(one, marks=self.rows.get(one.id, ()), mark_labels=self.labels or ())
            for one in cohort.recordings
        )
        return replace(cohort, recordings=recordings)

    def attributes(self) -> dict[str, Any]:
        """What the store is to remember."""
        attrs: dict[str, Any] = {}
        if self.path:
            attrs[stored.FILE] = str(self.path)
        if self.labels is not None:
            attrs[stored.LABELS] = list(self.labels or [stored.NO_LABELS])
        return attrs

    def among(self, ids: Collection[str]) -> "Marking":
        """With its rows matched to the ids of the inputs and the store, and notes on strays."""
        if self.path is None:
            return self
        rows = stored.by_recording((mark for own in self.rows.values() for mark in own), ids)
        notes = list(self.notes)
        restored = [name for name, own in rows.items() if any(x.recording != name for x in own)]
        if restored:
            notes.append(
                f"{self.path.name} has ids without their leading zeros, which are read as "
                f"{listing(restored, 5)}."
            )
        notes.append(stored.unknown_warning(self.path, rows, ids))
        return replace(self, rows=rows, notes=tuple(filter(None, notes)))


def resolve(marks: object, labels: object, store: Root | None) -> Marking:
    """What the user gave, and for the rest what `store` has. None stands for a new store."""
    inherited: dict[str, Any] = {}
    chosen = _labels(labels)
    if chosen is None and store is None:
        chosen = (_BAD,)
    elif chosen is None and store is not None and stored.LABELS in store.attrs:
        chosen = stored.mark_labels(store)
        if chosen != (_BAD,):
            inherited["mark_labels"] = list(chosen[1:] or [stored.NO_LABELS])

    notes: list[str] = []
    remembered = stored.marks_file(store) if store else None
    if marks is not None:
        if not isinstance(marks, str | os.PathLike) or marks == "":
            raise InputError(f"{wording.subject('marks')} must be the path of a table of marks.")
        path = absolute(marks)
    elif remembered and os.path.exists(remembered):  # noqa: PTH110 (never raises)
        path, inherited["marks"] = remembered, str(remembered)
    elif store and (remembered or stored.has_marks(store)):
        lost = "several tables"
        if remembered:
            lost = f"the marks in {remembered}, which no longer exists"
        raise InputError(
            f"{store.path} was made with {lost}, and marks are never dropped unless you ask. Give "
            f"the table with {wording.flag('marks')}; one with only its header undoes them all."
        )
    else:
        return Marking(labels=chosen, inherited=inherited)
    rows = read_marks(path, notes.append)
    for mark in rows:
        if mark.start is None and mark.channel:
            notes.append(
                f"{path.name}, line {mark.line}, has no start, and so excludes the whole night and "
                f"not only {mark.channel!r}; to mark one channel, give a start and a duration."
            )
    return Marking(path, stored.by_recording(rows), chosen, inherited, tuple(notes))


def _labels(given: object) -> tuple[str, ...] | None:
    if given is None:
        return None
    several = isinstance(given, Iterable) and not isinstance(given, str)
    texts: list[Any] = list(given) if several else [given]  # type: ignore[call-overload]
    if not all(isinstance(text, str) and text.strip("* ") for text in texts):
        raise InputError(
            f"{wording.subject('mark_labels')} must be the labels of annotations, such as "
            f"artifact, not {given!r}."
        )
    named = {fold(text): text.strip() for text in texts}
    if not named:
        return None
    if named.keys() == {stored.NO_LABELS}:
        return ()
    others = sorted(named.keys() - {fold(_BAD), stored.NO_LABELS})
    return (_BAD, *(named[key] for key in others))


def annotations_of(header: Header, hypnogram: Hypnogram, note: Note) -> list[Event]:
    """Those of the recording itself, and the events of its scoring."""
    found = list(hypnogram.events or ())
    try:
        for onset, duration, text in read_annotations(header):
            found.append(Event(onset - header.first_onset, duration, text))
    except InputError as error:
        note(f"The recording's annotations were not searched for marks. {error}")
    return sorted(set(found))


def annotated_marks(recording: Recording, annotations: Iterable[Event], note: Note) -> list[Mark]:
    """The annotations that count as marks, with their labels for reasons."""
    marks, instants = [], []
    for onset, duration, text in annotations:
        label, _, channel = text.partition(_OF_CHANNEL)
        if not _is_named(label, recording.mark_labels):
            continue
        if duration > 0:
            marks.append(Mark(recording.id, onset, duration, channel, label))
        else:
            instants.append(label)
    if marks:
        labels = listing(sorted({mark.reason for mark in marks}), 5)
        note(f"The stretches annotated {labels} count as marked ({count(len(marks), 'time')}).")
    if instants:
        labels = listing(sorted(set(instants)), 5)
        note(f"Annotations {labels} have no duration, and so exclude nothing.")
    return marks


def note_uncounted(recording: Recording, annotations: Iterable[Event], note: Note) -> None:
    """Point out the labels that look like artefacts of the EEG, and do not count as marks."""
    for label in sorted({one.label.partition(_OF_CHANNEL)[0] for one in annotations}):
        likely = _ARTEFACT.search(label) and not _OTHER_SIGNAL.search(label)
        if likely and not _is_named(label, recording.mark_labels):
            note(
                f"Annotations {label[:60]!r} do not count as marks; if they are about the EEG, add "
                f"{wording.flag('mark_labels', label)}."
            )


def _is_named(label: str, names: Iterable[str]) -> bool:
    """A name that ends in a star stands for every label that begins so."""
    return any(
        fold(label).startswith(fold(name[:-1])) if name.endswith("*") else fold(label) == fold(name)
        for name in names
    )


def stretches_by_channel(
    recording: Recording,
    annotated: Sequence[Mark],
    header: Header,
    channels: Sequence[ChannelChoice],
    note: Note,
) -> list[tuple[tuple[float, float], ...]]:
    """For each channel, the start and the end of its marked stretches. A stray row is noted."""
    names = [_names_of(header, choice) for choice in channels]
    found: list[set[tuple[float, float]]] = [set() for _ in channels]
    for mark in (*recording.marks, *annotated):
        if mark.start is None or mark.duration is None:
            continue
        start, stop = mark.start, mark.start + mark.duration
        own = [at for at, its in enumerate(names) if fold(mark.channel) in its]
        for at in own:
            found[at].add((start, stop))
        # An annotation may well be of another channel, or of a longer recording.
        if not mark.line:
            continue
        what = f"The mark from {start:.10g} to {stop:.10g} s"
        extent = f"the recording, which lasts {header.duration:.10g} s"
        if not own:
            known = listing(choice.name for choice in channels)
            note(f"{what} is not used, as its channel {mark.channel!r} is none of {known}.")
        elif start >= header.duration or stop <= 0:
            note(f"{what} is not used, as it lies outside {extent}.")
        elif start < -_SLACK or stop > header.duration + _SLACK:
            note(f"{what} lies partly outside {extent}.")
    return [tuple(sorted(own)) for own in found]


def _names_of(header: Header, choice: ChannelChoice) -> set[str]:
    """What a mark may call a channel: nothing, its name, its label, or that of one of its leads."""
    try:
        source = locate(header, choice)
    except InputError:
        return {"", fold(choice.name)}
    leads = (header.labels[index] for index in source.indices)
    return set(map(fold, ("", choice.name, source.label, *leads)))
