"""A scoring in a workbook, or in a data set of SPSS, Stata or SAS."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from rqagpu import wording
from rqagpu.errors import InputError
from rqagpu.readers.containers import CONTAINER_SUFFIXES, is_container, read_tables
from rqagpu.readers.hypnograms.onsets import summary_error
from rqagpu.readers.hypnograms.registry import Clue, Format, read_layout
from rqagpu.readers.hypnograms.scoring_file import Context
from rqagpu.readers.hypnograms.sheet import NoStagesError, Sheet
from rqagpu.readers.hypnograms.stages_and_events import interpret
from rqagpu.readers.limits import MAX_HYPNOGRAM_BYTES
from rqagpu.readers.tables import TableText
from rqagpu.readers.text import fold, listing

# Stands in --hypnogram-rows for a column that holds the name of each row's sheet.
_SHEET = "sheet"
_STAGE_COUNT = 5


class _Reading(NamedTuple):
    """What one sheet gave: its marks, or why they cannot be read."""

    name: str
    marks: Sheet | InputError
    notes: list[str]
    # Equal for sheets that agree.
    stages: object


def _read(context: Context) -> Sheet | None:
    if not is_container(context.path):
        return None
    status = context.path.stat()
    tables = _tables(context.path, status.st_size, status.st_ctime_ns)
    rows = dict(context.scoring.rows)
    by_sheet = [_SHEET] if _SHEET in rows and tables[0].sheet else []
    if by_sheet:
        tables = [_named(context, tables, rows.pop(_SHEET))]
        context = replace(context, scoring=replace(context.scoring, rows=tuple(rows.items())))
    readings = [_reading(context, table) for table in tables]
    scorings = [one for one in readings if not isinstance(one.marks, NoStagesError)]
    if any(one.stages != scorings[0].stages for one in scorings):
        raise InputError(
            f"{context.path} has different scorings on the sheets "
            f"{listing((one.name for one in scorings), 10)}; choose one with "
            f"{wording.flag('hypnogram_rows', f'{_SHEET}=NAME')}."
        )
    used = (scorings or readings)[0]
    if isinstance(used.marks, InputError):
        raise used.marks
    for note in used.notes:
        context.note(note)
    return replace(used.marks, chosen_by=[*used.marks.chosen_by, *by_sheet])


@lru_cache(maxsize=1)
def _tables(path: Path, size: int, changed: int) -> list[TableText]:
    """Kept, since one file may hold the scorings of a whole cohort."""
    tables = read_tables(path, MAX_HYPNOGRAM_BYTES, lambda note: None)
    first = tables[0]
    if first.sheet or first.separator or not first.text:
        return tables
    # A data set has no rows for spacing, so in its only column a missing value is an epoch.
    return [TableText("\n".join(line or "?" for line in first.text.split("\n")))]


def _named(context: Context, tables: list[TableText], name: str) -> TableText:
    for table in tables:
        if fold(table.sheet) == fold(name):
            return table
    raise InputError(
        f"{context.path} has no sheet {name!r}, only {listing((one.sheet for one in tables), 10)}; "
        f"check {wording.flag('hypnogram_rows')}."
    )


def _reading(context: Context, table: TableText) -> _Reading:
    notes: list[str] = []
    try:
        own = replace(context, unpacked=table, note=notes.append)
        marks = read_layout(own)
        labels = [mark.label for mark in marks.stages]
        # A short nap may name each of its stages once, but then has times, and not all five.
        could_be_a_nap = not marks.assumed_epoch and len(labels) < _STAGE_COUNT
        if len(set(labels)) == len(labels) and not could_be_a_nap:
            raise summary_error(context)
        return _Reading(table.sheet, marks, notes, sorted(interpret(own, marks).spans))
    except InputError as error:
        return _Reading(table.sheet, error, notes, str(error))


FORMAT = Format(_read, suffixes=CONTAINER_SUFFIXES, clue=Clue.BYTES)
