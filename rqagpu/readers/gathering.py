"""The recordings in files, folders and manifests, and a word on each that is left out."""

import os
import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from rqagpu.errors import InputError
from rqagpu.readers.definition import Definition, load_definition, shipped_definitions
from rqagpu.readers.header import Header, is_edf, read_header
from rqagpu.readers.manifest import Entry, read_manifest
from rqagpu.readers.naming import fits
from rqagpu.readers.packing import OTHER_SUFFIXES, other_format
from rqagpu.readers.patterns import RECORDING_SUFFIXES, match_path, unpacked, walk_recordings
from rqagpu.readers.text import Note, listing


def gather_recordings(
    paths: Sequence[Path], definition: Definition, note: Note
) -> tuple[list[Entry], dict[Path, Header | str]]:
    """Every recording once, and its header or why that cannot be read."""
    listed: list[Entry] = []
    found: list[Path] = []
    others: list[Path] = []
    seen: set[tuple[int, int]] = set()
    for path in dict.fromkeys(paths):
        if path.is_dir():
            for one in walk_recordings(path, seen, note):
                (others if one.name.lower().endswith(OTHER_SUFFIXES) else found).append(one)
        elif not os.path.lexists(path):
            raise InputError(f"{path} does not exist.")
        elif path.name.lower().endswith(RECORDING_SUFFIXES) or other_format(path) or is_edf(path):
            found.append(path)
        else:
            listed += read_manifest(path, definition.tables.missing, note)
    named = set(paths)
    taken = {path for entry in listed for path in (entry.path, entry.hypnogram)}
    others = _not_converted(others, found, note)
    found = _without_copies([path for path in dict.fromkeys(found) if path not in taken], note)
    fitting = {path for path in found if path in named or fits(path, definition)}
    # Another visit's files, in a folder of their own, are the only ones that need no word.
    folders = {path.parent for path in fitting}
    near = [path for path in found if path.parent in folders or not cohort_of(path)]
    headers = {path: _header_or_reason(path) for path in (*near, *(one.path for one in listed))}
    # A file of annotations alone is a hypnogram, even if a shell's *.edf names it.
    signals = [path for path in near if getattr(headers[path], "channels", True)]
    if strays := [path.name for path in signals if path not in fitting]:
        note(f"Left out, as not named like the cohort's recordings: {listing(strays, most=3)}.")
    if entries := [*listed, *(Entry(path) for path in signals if path in fitting)]:
        return entries, {entry.path: headers[entry.path] for entry in entries}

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
    raise InputError(f"There is no EDF or BDF recording in {where}.{advice}")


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
        note(f"Left out, as the unpacked file is there too: {names}.")
    return [path for path in found if unpacked(path) == path or unpacked(path) not in every]


def _not_converted(others: Sequence[Path], found: Sequence[Path], note: Note) -> list[Path]:
    """The recordings of other formats that have no EDF file of their name beside them."""
    converted = {unpacked(path).with_suffix("") for path in found}
    left = [path for path in others if not {*_stems(path)} & converted]
    for suffix in dict.fromkeys(path.suffix.lower() for path in left):
        first, *rest = (path for path in left if path.suffix.lower() == suffix)
        too = f" (and likewise {listing((path.name for path in rest), most=3)})" if rest else ""
        note(f"Left out{too}: {other_format(first)}")
    return left


def _stems(path: Path) -> tuple[Path, Path]:
    return path.with_suffix(""), path.with_suffix("").with_suffix("")


def cohort_of(path: Path) -> str | None:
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
