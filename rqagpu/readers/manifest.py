"""Manifests: tables that list recordings, with their ids, hypnograms and covariates."""

import os
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rqagpu.checks import local_path
from rqagpu.errors import InputError
from rqagpu.readers.containers import read_tables
from rqagpu.readers.file_patterns import MNE_SUFFIXES, RECORDING_SUFFIXES
from rqagpu.readers.hypnograms.clock_times import parse_stamp
from rqagpu.readers.limits import MAX_TABLE_BYTES
from rqagpu.readers.tables import (
    ID_COLUMNS,
    PATH_COLUMNS,
    PERSON_COLUMNS,
    TableRules,
    choose_sheet,
    find_table,
    is_missing,
    typed_column,
)
from rqagpu.readers.text import Note, parse_number

_TIME_COLUMNS = ("start", "lights_off", "lights_on")
_HYPNOGRAM_COLUMNS = ("hypnogram", "hypnogram_path", "hypnogram_file")
_ROLES = {
    "recordings": PATH_COLUMNS, "ids": ID_COLUMNS, "persons": PERSON_COLUMNS,
    "hypnograms": _HYPNOGRAM_COLUMNS,
}  # fmt: skip


@dataclass(frozen=True)
class Entry:
    """A recording, with whatever the user said about it."""

    path: Path
    id: str | None = None
    person: str | None = None
    hypnogram: Path | None = None
    covariates: dict[str, Any] = field(default_factory=dict)
    stated: tuple[tuple[str, str], ...] = ()
    # Stages from Python, in place of a `hypnogram`.
    given: str = ""


def read_manifest(path: Path, rules: TableRules, note: Note) -> list[Entry]:
    """The recordings in a table with a `path` column, or in a plain list of paths."""
    sources = read_tables(path, MAX_TABLE_BYTES, note, rules.missing)
    found = (find_table(path, source, _has_paths, spaces=False) for source in sources)
    tables = list(filter(None, found))
    if not tables:
        return _read_list(path, "\n".join(source.text for source in sources))
    table = choose_sheet(tables, rules.sheet, note)
    lines, cells = table.read([name for name in table.names if name])
    roles = []
    for role, names in _ROLES.items():
        used = table.first_of(names)
        roles.append(used)
        for name in names:
            if used and name in cells and cells[name] != cells[used]:
                note(
                    f"{path.name}: the {role} are those in the column {table.heading(used)}, and "
                    f"{table.heading(name)} is only a covariate; to use it, delete the other."
                )
    files, ids, persons, hypnograms = (cells.pop(name or "", [""] * len(lines)) for name in roles)
    columns = {name: typed_column(table, name, cells[name], rules.missing, note) for name in cells}
    times = [name for name in _TIME_COLUMNS if name in cells]
    for name in times:
        cell = next((c for c in cells[name] if not is_missing(c) and not _is_time(name, c)), None)
        if cell is not None:
            note(
                f"{path.name}: {cell[:40]!r} in {name} is not a clock time, and is only a "
                "covariate."
            )
    entries = []
    for row, line in enumerate(lines):
        if not files[row]:
            raise InputError(f"{path}, line {line}, names no file; fill in or delete the row.")
        entries.append(
            Entry(
                _locate(path, files[row]),
                ids[row] or None,
                None if is_missing(persons[row]) else persons[row],
                None if is_missing(hypnograms[row]) else _locate(path, hypnograms[row]),
                {name: column[row] for name, column in columns.items()},
                tuple(
                    (name, cells[name][row]) for name in times if _is_time(name, cells[name][row])
                ),
            )
        )
    return entries


def absolute(path: str | os.PathLike[str]) -> Path:
    """An absolute path. Links are kept, since a link's name is its recording's id."""
    path = local_path(path).absolute()
    if ".." not in path.parts:
        return path
    return path.resolve() if path.name == ".." else path.parent.resolve() / path.name


def _has_paths(names: Sequence[str]) -> bool:
    return any(name in PATH_COLUMNS for name in names)


def _is_time(name: str, cell: str) -> bool:
    # Seconds count from the start, and so cannot give it.
    return bool(parse_stamp(cell)) or (name != "start" and parse_number(cell) is not None)


def _read_list(path: Path, text: str) -> list[Entry]:
    lines = (line.strip(' \t"') for line in text.split("\n"))
    files = [line for line in lines if line and not line.startswith("#")]
    suffixes = RECORDING_SUFFIXES + MNE_SUFFIXES
    if not files or not all(file.lower().endswith(suffixes) for file in files):
        raise InputError(
            f"{path} is not an EDF or BDF file, nor a manifest: a table with a column 'path', or "
            "a list of EDF files."
        )
    return [Entry(_locate(path, file)) for file in files]


def _locate(manifest: Path, cell: str) -> Path:
    """A path from the manifest's folder, as written on any system. A missing file fails later."""
    plain = cell.replace("\\", "/")
    spellings = dict.fromkeys((plain, cell, unicodedata.normalize("NFD", plain)))
    paths = [absolute(manifest.parent / local_path(one)) for one in spellings]
    return next(filter(os.path.exists, paths), paths[0])
