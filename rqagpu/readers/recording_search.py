"""From the files, folders and manifests that the user names to a cohort of recordings."""

import os
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rqagpu import wording
from rqagpu.checks import real_number
from rqagpu.errors import InputError
from rqagpu.readers.automatic_stages import stager
from rqagpu.readers.channels import ChannelChoice, choose_channels, referential_warning
from rqagpu.readers.cohort_definitions import Definition, load_definition, shipped_definitions
from rqagpu.readers.covariates import Columns, as_frame, gather_covariates
from rqagpu.readers.edf import Header, is_edf, read_header
from rqagpu.readers.file_patterns import MNE_SUFFIXES, RECORDING_SUFFIXES, match_path, unpacked
from rqagpu.readers.hypnograms import given_stages
from rqagpu.readers.hypnograms.file_search import Pairing
from rqagpu.readers.hypnograms.row_choice import RowChoice, parse_row_choice
from rqagpu.readers.hypnograms.stage_labels import StageCodes, parse_stage_codes
from rqagpu.readers.manifest import Entry, absolute, read_manifest
from rqagpu.readers.mne_formats import companions, holds_no_recording
from rqagpu.readers.other_eeg_formats import OTHER_SUFFIXES, other_format
from rqagpu.readers.recording import Recording
from rqagpu.readers.recording_ids import assign_ids, fits, name_fields, person_of
from rqagpu.readers.tables import column_name, parse_missing_codes
from rqagpu.readers.text import Note, listing

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]

_READ_SUFFIXES = RECORDING_SUFFIXES + MNE_SUFFIXES


@dataclass(frozen=True)
class Cohort:
    """Everything that a run is to read."""

    name: str | None
    recordings: tuple[Recording, ...]
    channels: tuple[ChannelChoice, ...]
    # Each covariate's value for the recordings for which a table has a cell, be it blank or not.
    columns: Columns
    # What the user should be told once.
    notes: tuple[str, ...] = ()
    # Which tables and columns were used. The user is always told, though nothing is doubtful.
    choices: tuple[str, ...] = ()
    # The manifests, and the definition's covariate tables, that were read.
    tables: tuple[Path, ...] = ()

    @property
    def covariates(self) -> "pd.DataFrame":
        """Made on demand, as a run without covariates need not wait for pandas to load."""
        return as_frame(self.columns, [recording.id for recording in self.recordings])

    @property
    def synthetic(self) -> bool:
        """Whether any recording comes from the simulator."""
        return any(recording.synthetic for recording in self.recordings)


def find_recordings(
    inputs: PathLike | Iterable[PathLike],
    *,
    cohort: PathLike | None = None,
    channels: str | Sequence[str] | None = None,
    covariates: PathLike | None = None,
    covariate_columns: str | Sequence[str] | None = None,
    covariate_key: str | None = None,
    missing_values: object = None,
    stage_codes: StageCodes | None = None,
    epoch_seconds: float | None = None,
    hypnogram: Any = None,
    hypnogram_rows: RowChoice | None = None,
    sheet: str | None = None,
    auto_stages: bool | None = None,
    stored_channels: Sequence[str] | None = None,
    stored_ids: Mapping[str, str] | None = None,
    stored_listed: Collection[str] = (),
) -> Cohort:
    """Gather the recordings in files, folders and manifests. A bad file is kept, to fail alone.

    `stored_channels` and `stored_ids` (path -> id) are those of an earlier run, which files added
    since then must not change. `stored_listed` are the ids whose stages that run was given.
    """
    notes: list[str] = []
    note = notes.append
    if not isinstance(auto_stages, bool | None):
        raise InputError(f"auto_stages must be True or False, not {auto_stages!r}.")
    if auto_stages:
        stager()  # Refuses at once if YASA is missing.
    definition = Definition() if cohort is None else load_definition(cohort, note)
    if stage_codes:
        scoring = replace(definition.scoring, codes=parse_stage_codes(stage_codes))
        definition = replace(definition, scoring=scoring)
    if epoch_seconds is not None:
        seconds = real_number("epoch_seconds", epoch_seconds, 1, 3600)
        scoring = replace(definition.scoring, epoch_seconds=seconds, epoch_given=True)
        definition = replace(definition, scoring=scoring)
    missing = definition.tables.missing | parse_missing_codes(missing_values)
    definition = replace(
        definition,
        scoring=replace(definition.scoring, rows=parse_row_choice(hypnogram_rows)),
        tables=replace(definition.tables, missing=missing, sheet=str(sheet) if sheet else None),
    )
    paths = [_path("inputs", one) for one in _one_or_several(inputs)]
    entries, headers, manifests = _gather_recordings(paths, definition, note)
    likely = _cohort_of(entries[0].path) if cohort is None else None
    if likely:
        note(
            f"{entries[0].path.name} is named like a recording of {likely}; "
            f"{wording.flag('cohort', likely)} would name its channels and find its person and "
            "hypnogram."
        )

    readable = [header for header in headers.values() if isinstance(header, Header)]
    asked, stored = _texts("channels", channels), list(stored_channels or ())
    if not (readable or asked or definition.channels or stored):
        others = f" None of the {len(entries)} files can be read." if len(entries) > 1 else ""
        raise InputError(f"{headers[entries[0].path]}{others}")
    chosen = choose_channels(readable, asked, definition.channels, stored, note)

    ids = assign_ids(entries, definition, stored_ids or {})
    by_id = dict(zip(ids, entries, strict=True))
    for one, own in _named_hypnograms(hypnogram, ids, definition).items():
        if isinstance(own, str | os.PathLike):
            by_id[one] = replace(by_id[one], hypnogram=_path("hypnogram", own))
        else:
            given = given_stages.pack(own, one, own_codes=bool(stage_codes))
            by_id[one] = replace(by_id[one], hypnogram=None, given=given)
    recordings = _describe(by_id, headers, definition, stored_listed, note)
    if not (asked or definition.channels):
        recordings = tuple(_with_montage(one, headers[one.path], chosen) for one in recordings)
    if auto_stages:
        recordings = tuple(replace(one, auto_stages=True) for one in recordings)
    listed = {}
    for one, entry in zip(ids, entries, strict=True):
        fields = name_fields(entry.path, definition).items()
        named = {name: value for name, value in fields if name not in ("name", "person", "id")}
        listed[one] = named | entry.covariates
    own = None if covariates is None else _path("covariates", covariates)
    wanted = [column_name(name) for name in _texts("covariate_columns", covariate_columns)]
    if not isinstance(covariate_key, str | None):
        raise InputError(f"covariate_key must be the name of a column, not {covariate_key!r}.")
    recordings, columns, choices, tables = gather_covariates(
        recordings, listed, definition, own, covariate_key, wanted, note
    )
    said = tuple(dict.fromkeys(notes))
    read = (*manifests, *(path for path in tables if path != own))
    return Cohort(definition.name, recordings, chosen, columns, said, tuple(choices), read)


def _named_hypnograms(hypnogram: Any, ids: Sequence[str], definition: Definition) -> dict[str, Any]:
    """The file or the stages that `hypnogram` gives to each recording that it gives any."""
    if hypnogram is None:
        return {}
    if isinstance(hypnogram, Mapping):
        named = {str(one): own for one, own in hypnogram.items()}
        strangers = sorted(named.keys() - set(ids))
        if strangers:
            raise InputError(
                f"hypnogram has stages for {listing(strangers, 3)}, but the recordings' ids are "
                f"{listing(ids, 3)}; use those as its keys."
            )
        return {one: own for one, own in named.items() if own is not None}
    if len(ids) > 1 and not any("{id}" in value for _, value in definition.scoring.rows):
        raise InputError(
            f"{wording.flag('hypnogram')} is for one recording, and there are {len(ids):,}; name "
            "each one's in the column 'hypnogram' of a manifest, or in Python give a dictionary by "
            "id. If one table holds them all, say which rows are whose, as in "
            f"{wording.flag('hypnogram_rows', 'subject={id}')}."
        )
    return dict.fromkeys(ids, hypnogram)


def _with_montage(
    recording: Recording, header: Header | str, chosen: Sequence[ChannelChoice]
) -> Recording:
    names = tuple(choice.name for choice in chosen)
    warning = isinstance(header, Header) and referential_warning(header.labels, names)
    return replace(recording, channel_notes=(f"The file {warning}",)) if warning else recording


def _one_or_several(values: object) -> list[object]:
    return (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )


def _path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be given by path, not as a {type(value).__name__}.")
    # An unset shell variable must not stand for the whole working folder.
    if value == "":
        raise InputError(f"{name} has an empty path; write . for the working folder.")
    return absolute(value)


def _texts(name: str, values: object) -> list[str]:
    texts = [] if values is None else _one_or_several(values)
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"{name} must be a name or a list of names, not {values!r}.")
    return [str(text) for text in texts]


def _describe(
    entries: Mapping[str, Entry],
    headers: Mapping[Path, Header | str],
    definition: Definition,
    stored_listed: Collection[str],
    note: Note,
) -> tuple[Recording, ...]:
    doubts: list[str] = []
    pairing = Pairing(definition.hypnograms, definition.scoring, doubts.append)
    recordings = []
    for one, entry in sorted(entries.items()):
        path, header = entry.path, headers[entry.path]
        named = scored_in = entry.hypnogram
        if not (named or entry.given):
            named = pairing.by_pattern(path, name_fields(path, definition))
            scored_in = named or pairing.beside(
                path, header if isinstance(header, Header) else None
            )
        recordings.append(
            Recording(
                id=one,
                person=person_of(entry, definition) or one,
                path=path,
                hypnogram=scored_in,
                scoring=definition.scoring.of(one),
                picked_up=named is None,
                synthetic=isinstance(header, Header) and header.synthetic,
                stated=entry.stated,
                person_given=entry.person is not None,
                listed=bool(entry.hypnogram or entry.given),
                given=entry.given,
            )
        )
    if doubts:
        note(
            doubts[0]
            + (f" The same applies to {len(doubts)} recordings." if len(doubts) > 1 else "")
        )
    nights = []
    for recording in recordings:
        header, told = headers[recording.path], recording.listed or recording.id in stored_listed
        if isinstance(header, Header) and recording.picked_up and not told:
            nights.append((header, recording.hypnogram))
    used = (path for one in recordings for path in (one.path, one.hypnogram))
    for line in pairing.unread(nights, used):
        note(line)
    lacking = [
        recording.id for recording in recordings if not (recording.hypnogram or recording.given)
    ]
    if lacking and definition.hypnograms:
        note(f"No hypnogram like {definition.hypnograms[0]} was found for {listing(lacking, 3)}.")
    return tuple(recordings)


def _gather_recordings(
    paths: Sequence[Path], definition: Definition, note: Note
) -> tuple[list[Entry], dict[Path, Header | str], list[Path]]:
    """Every recording once, its header or why that cannot be read, and the manifests."""
    manifests: list[Path] = []
    listed: list[Entry] = []
    found: list[Path] = []
    others: list[Path] = []
    beside_edf: list[Path] = []
    seen: set[tuple[int, int]] = set()
    for path in dict.fromkeys(paths):
        if path.is_dir():
            files = list(_walk_recordings(path, seen, note))
            edfs = _ending_in(RECORDING_SUFFIXES, files)
            found += edfs
            others += _ending_in(OTHER_SUFFIXES, files)
            for_mne = _ending_in(MNE_SUFFIXES, files)
            if not files:
                # It may lie within an earlier input, and so has been searched already.
                edfs, for_mne = (
                    [one for one in earlier if path in one.parents]
                    for earlier in (_ending_in(RECORDING_SUFFIXES, found), beside_edf)
                )
            # Beside EDF recordings, such files are often processed copies of the same nights.
            if for_mne and any(_is_recording(one, definition) for one in edfs):
                beside_edf += for_mne
            else:
                found += _continuous(for_mne, note)
        elif not os.path.lexists(path):
            raise InputError(f"{path} does not exist.")
        elif path.name.lower().endswith(_READ_SUFFIXES) or other_format(path) or is_edf(path):
            found.append(path)
        else:
            manifests.append(path)
            listed += read_manifest(path, definition.tables, note)
    named = set(paths)
    taken = {path for entry in listed for path in (entry.path, entry.hypnogram)}
    others = _not_converted(others, found, note)
    _note_left_out(beside_edf, [*found, *(entry.path for entry in listed)], note)
    # The later parts of a split FIF file, and what a shell's * names beside a .vhdr or a .set.
    taken |= {part for path in found for part in companions(path)}
    found = _without_copies([path for path in dict.fromkeys(found) if path not in taken], note)
    fitting = {path for path in found if path in named or fits(path, definition)}
    # Files of another shipped cohort, in a folder of their own, are left out without a note.
    folders = {path.parent for path in fitting}
    near = [path for path in found if path.parent in folders or not _cohort_of(path)]
    headers = {path: _header_or_reason(path) for path in (*near, *(one.path for one in listed))}
    # A file of annotations alone is a hypnogram, even if a shell's *.edf names it.
    signals = [path for path in near if getattr(headers[path], "channels", True)]
    strays = [path.name for path in signals if path not in fitting]
    if strays:
        note(f"Skipped, as not named like the cohort's recordings: {listing(strays, most=3)}.")
    entries = [*listed, *(Entry(path) for path in signals if path in fitting)]
    if entries:
        return entries, {entry.path: headers[entry.path] for entry in entries}, manifests

    for path in paths:
        if not os.access(path, os.R_OK):
            raise InputError(f"{path} cannot be read; check its permissions.")
    where = ", ".join(map(str, paths[:3])) or "an empty list of inputs"
    if fitting:
        raise InputError(f"{min(fitting)} holds annotations only; name the recording instead.")
    if found:
        raise InputError(
            f"No file in {where} is named like {listing(definition.recordings)}, as the cohort "
            f"{definition.name} requires; one is named {found[0].name!r}."
        )
    advice = f" {other_format(others[0])}" if others else ""
    raise InputError(
        f"There is no EDF or BDF recording in {where}, nor one in FIF, BrainVision or EEGLAB "
        f"format.{advice}"
    )


def _walk_recordings(root: Path, seen: set[tuple[int, int]], note: Note) -> Iterator[Path]:
    """The files under `root` that are named like recordings, of any format.

    `seen` stops loops of links.
    """

    def report(error: OSError) -> None:
        note(f"{error.filename} is skipped, as it cannot be listed: {error.strerror}.")

    for folder, folders, files in os.walk(root, onerror=report, followlinks=True):
        here = Path(folder)
        status = here.stat()
        if (status.st_dev, status.st_ino) in seen or "zarr.json" in files:
            folders.clear()
            continue
        seen.add((status.st_dev, status.st_ino))
        folders[:] = sorted(one for one in folders if not one.startswith((".", "__MACOSX", "$")))
        for name in sorted(files):
            hidden = name.startswith(".")
            if name.lower().endswith(_READ_SUFFIXES + OTHER_SUFFIXES) and not hidden:
                yield here / name


def _ending_in(suffixes: tuple[str, ...], paths: Sequence[Path]) -> list[Path]:
    return [path for path in paths if path.name.lower().endswith(suffixes)]


def _is_recording(path: Path, definition: Definition) -> bool:
    """Whether an EDF file is one of the cohort's, and holds more than annotations."""
    return fits(path, definition) and bool(getattr(_header_or_reason(path), "channels", True))


def _continuous(paths: Sequence[Path], note: Note) -> list[Path]:
    """Without the files of epochs, averages and the like, which have the same suffixes."""
    parts = {part for path in paths for part in companions(path)}
    paths = [path for path in paths if path not in parts]
    left_out = dict.fromkeys(filter(holds_no_recording, paths))
    if left_out:
        names = listing((path.name for path in left_out), most=3)
        note(f"Skipped, as they hold no whole, continuous recording: {names}.")
    kept = [path for path in paths if path not in left_out]
    stems = Counter(unpacked(path).with_suffix("") for path in set(map(unpacked, kept)))
    twins = [stem.name for stem, count in stems.items() if count > 1]
    if twins:
        note(
            f"There are files of several formats named {listing(twins, most=3)}, and each counts "
            "as a recording. If they hold the same night, name only the files of one format."
        )
    return kept


def _note_left_out(beside_edf: Sequence[Path], used: Sequence[Path], note: Note) -> None:
    stems = {unpacked(path).with_suffix("") for path in used}
    left = [path.name for path in beside_edf if unpacked(path).with_suffix("") not in stems]
    if left:
        note(
            f"Skipped, as a folder with EDF recordings gives only those: {listing(left, most=3)}. "
            "To analyse these too, name them after the folder, or list them in a manifest."
        )


def _header_or_reason(path: Path) -> Header | str:
    try:
        return read_header(path)
    except InputError as error:
        return str(error)


def _without_copies(found: Sequence[Path], note: Note) -> list[Path]:
    """A night that lies there both packed and unpacked must not count twice."""
    every = set(found)
    copies = [path for path in found if unpacked(path) != path and unpacked(path) in every]
    if copies:
        names = listing((path.name for path in copies), most=3)
        note(f"Skipped, as the unpacked file is there too: {names}.")
    return [path for path in found if unpacked(path) == path or unpacked(path) not in every]


def _not_converted(others: Sequence[Path], found: Sequence[Path], note: Note) -> list[Path]:
    """The recordings of other formats that have no EDF file of their name beside them."""
    converted = {unpacked(path).with_suffix("") for path in found}
    left = [path for path in others if not {*_stems(path)} & converted]
    for suffix in dict.fromkeys(path.suffix.lower() for path in left):
        first, *rest = (path for path in left if path.suffix.lower() == suffix)
        too = f" (and likewise {listing((path.name for path in rest), most=3)})" if rest else ""
        note(f"Skipped{too}: {other_format(first)}")
    return left


def _stems(path: Path) -> tuple[Path, Path]:
    return path.with_suffix(""), path.with_suffix("").with_suffix("")


def _cohort_of(path: Path) -> str | None:
    """The shipped cohort whose recordings are named like this one."""
    fitting = (name for name, one in _telling_patterns() if match_path(one, path) is not None)
    return next(fitting, None)


@cache
def _telling_patterns() -> list[tuple[str, str]]:
    """A pattern of fields alone, such as {person}.edf, fits the files of any study."""
    return [
        (name, pattern)
        for name in shipped_definitions()
        for pattern in load_definition(name, lambda note: None).recordings
        if re.search("[A-Za-z]", re.sub(r"\{.*?\}|\.edf$", "", pattern))
    ]
