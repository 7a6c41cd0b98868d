"""The user's table of marks: the stretches of EEG, and the whole nights, to leave out.

The table is the user's own, and may be edited in a spreadsheet at any time. So each change reads it
afresh, touches one row, and leaves every other line as it is.
"""

import codecs
import csv
import io
import math
import os
import re
import shutil
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from rqagpu.errors import InputError
from rqagpu.outputs import FORMULA, check_place, replacing
from rqagpu.readers.containers import read_tables
from rqagpu.readers.limits import MAX_TABLE_BYTES
from rqagpu.readers.tables import Table, TableText, find_table, is_missing
from rqagpu.readers.text import Note, decoded, encoding_of, listing, read_bytes, tidied

# Each column, with the names that it may have.
_COLUMNS = {
    "recording": ("recording", "recording_id", "id"),
    "start": ("start", "start_s", "start_seconds", "onset"),
    "duration": ("duration", "duration_s", "duration_seconds"),
    "channel": ("channel", "channels", "ch_names"),
    "reason": ("reason", "description"),
}
_NEEDED = ("recording", "start", "duration")
_LINE = re.compile(r"[^\r\n]*(?:\r\r\n|\r\n|\r|\n)")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d{3}")
_editing = threading.Lock()


@dataclass(frozen=True)
class Mark:
    """One row of the table."""

    recording: str
    # In seconds from the start of the recording. Both are None for the whole night.
    start: float | None = None
    duration: float | None = None
    # "" stands for every channel.
    channel: str = ""
    reason: str = ""
    # Its line in the file, for messages.
    line: int = field(default=0, compare=False)


def read_marks(path: Path, note: Note = lambda text: None) -> list[Mark]:
    """The marks, in the order of their rows. A row that is not understood is refused."""
    return _marks(_table(path, *read_tables(path, MAX_TABLE_BYTES, note)))


def create_marks(path: Path) -> None:
    """Start a table without marks, unless the file exists."""
    check_place(path)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(",".join(_COLUMNS) + "\n")
    except FileExistsError:
        return
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error


def add_mark(path: Path, mark: Mark) -> list[Mark]:
    """Append a row, with its times to 0.01 s, and return the marks that the table then has."""
    mark = _as_saved(mark)
    with _editing:
        content, lines, table = _opened(path)
        names, before = list(table.names), _marks(table)
        columns = _columns(table)
        cells = _cells(mark, decimal=_decimal_mark(table))
        for role in ("channel", "reason"):
            if cells[role] and role not in columns:
                header = lines[table.header_line - 1]
                bare = header.rstrip("\r\n")
                lines[table.header_line - 1] = bare + table.separator + role + header[len(bare) :]
                names.append(role)
                columns[role] = role
        by_name = {name: cells[role] for role, name in columns.items()}
        row = io.StringIO()
        writer = csv.writer(row, delimiter=table.separator, lineterminator=_line_end(lines[0]))
        writer.writerow([by_name.get(name, "") for name in names])
        return _save(path, content, [*lines, row.getvalue()], [*before, mark])


def remove_mark(path: Path, mark: Mark) -> list[Mark]:
    """Delete the row of a mark that was read, and return the marks that the table then has."""
    with _editing:
        content, lines, table = _opened(path)
        marks = _marks(table)
        same = [one for one in marks if one == mark]
        if not same:
            raise InputError(
                f"{path} no longer has that mark, as it has been edited meanwhile; it is left as "
                "it is."
            )
        # Twins may differ in the user's other columns.
        going = next((one for one in same if one.line == mark.line), same[-1])
        rows = csv.reader(lines[going.line - 1 :], delimiter=table.separator, skipinitialspace=True)
        next(rows)
        del lines[going.line - 1 : going.line - 1 + rows.line_num]
        return _save(path, content, lines, [one for one in marks if one is not going])


def _table(path: Path, *sources: TableText) -> Table:
    def is_header(names: Sequence[str]) -> bool:
        return all(set(names) & set(_COLUMNS[role]) for role in _NEEDED)

    tables = list(filter(None, (find_table(path, x, is_header, spaces=False) for x in sources)))
    if len(tables) > 1:
        sheets = listing(table.sheet for table in tables)
        raise InputError(f"{path} has marks on the sheets {sheets}; put them all on one.")
    if not tables:
        raise InputError(
            f"{path} is not a table of marks, which has the columns recording, start and duration "
            "(in seconds), and may have channel and reason; give its columns those names."
        )
    return tables[0]


def _columns(table: Table) -> dict[str, str]:
    """The table's own name for each of the columns that it has."""
    found = {role: table.first_of(names) for role, names in _COLUMNS.items()}
    return {role: name for role, name in found.items() if name}


def _read(table: Table) -> tuple[list[int], dict[str, list[str]]]:
    columns = _columns(table)
    last = [name for name in table.names if name][-1]
    lines, cells = table.read(list(columns.values()), spill=last == columns.get("reason"))
    blank = [""] * len(lines)
    return lines, {role: cells[columns[role]] if role in columns else blank for role in _COLUMNS}


def _marks(table: Table) -> list[Mark]:
    lines, cells = _read(table)
    starts = table.numbers("start", cells["start"])
    durations = table.numbers("duration", cells["duration"])
    _check_thousands(table, cells["start"] + cells["duration"], starts + durations)
    marks = []
    for row, line in enumerate(lines):
        where = f"{table.path}, line {line},"
        text = {role: _unguarded(column[row]) for role, column in cells.items()}
        if not text["recording"]:
            raise InputError(f"{where} names no recording; fill in or delete the row.")
        start, duration = _times(where, text, starts[row], durations[row])
        channel = "" if is_missing(text["channel"]) else text["channel"]
        reason = "" if is_missing(text["reason"]) else " ".join(text["reason"].split())
        marks.append(Mark(text["recording"], start, duration, channel, reason, line))
    return marks


def _check_thousands(table: Table, texts: Sequence[str], values: Sequence[float | None]) -> None:
    """Where spreadsheets separate with semicolons, 1.510 is more likely 1510 than 1.51."""
    dotted = {text: value for text, value in zip(texts, values, strict=True) if "." in text}
    if table.separator != ";" or not all(map(_THOUSANDS.fullmatch, dotted)):
        return
    for text, value in dotted.items():
        if value == float(text):
            raise InputError(
                f"{table.path}: {text!r} may have a decimal point or a thousands separator; save "
                "the times without a separator, and with at most two decimals."
            )


def _times(
    where: str, text: Mapping[str, str], start: float | None, duration: float | None
) -> tuple[float, float] | tuple[None, None]:
    if start is None or duration is None or math.isinf(start) or math.isinf(duration):
        raise InputError(
            f"{where} has the start {text['start'][:40]!r} and the duration "
            f"{text['duration'][:40]!r}; give both as numbers of seconds, and count the start from "
            "the beginning of the recording."
        )
    if math.isnan(start):
        if duration > 0:
            raise InputError(
                f"{where} has a duration and no start; give the start, or leave both empty to "
                "exclude the whole night."
            )
        return None, None
    if not duration > 0:
        raise InputError(f"{where} has a start, and so needs a duration of more than 0 seconds.")
    return start, duration


def _as_saved(mark: Mark) -> Mark:
    """Three decimals could pass for thousands, and a reason keeps to one line."""
    reason = " ".join(tidied(mark.reason).split())
    mark = replace(mark, reason="" if is_missing(reason) else reason)
    if mark.start is None or mark.duration is None:
        return mark
    return replace(mark, start=round(mark.start, 2), duration=round(mark.duration, 2))


def _cells(mark: Mark, *, decimal: str) -> dict[str, str]:
    cells = {}
    for role in _COLUMNS:
        value = getattr(mark, role)
        if isinstance(value, str):
            cells[role] = f"'{value}" if re.match(FORMULA, value.lstrip("'")) else value
        else:
            cells[role] = "" if value is None else f"{value:.12g}".replace(".", decimal)
    return cells


def _unguarded(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it as a formula."""
    return cell[1:] if cell.startswith("'") and re.match(FORMULA, cell.lstrip("'")) else cell


def _decimal_mark(table: Table) -> str:
    """That of the other times. Spreadsheets that separate with semicolons use a comma."""
    _, cells = _read(table)
    times = cells["start"] + cells["duration"]
    # A mark before three digits may part the thousands.
    for time in times:
        found = re.search(r"([.,])(\d{1,2}|\d{4,})$", time)
        if found:
            return found[1]
    return "," if table.separator == ";" else "."


def _opened(path: Path) -> tuple[bytes, list[str], Table]:
    """The file's bytes, its lines with their own ends, and its table."""
    content = read_bytes(path, MAX_TABLE_BYTES)
    text = decoded(path, content).removeprefix("\ufeff")
    table = _table(path, TableText(tidied(text)))
    if not text.endswith(("\r", "\n")):
        text += "\r\n" if "\r\n" in text else "\n"
    return content, _LINE.findall(text), table


def _line_end(line: str) -> str:
    return line[len(line.rstrip("\r\n")) :]


def _save(path: Path, before: bytes, lines: Sequence[str], wanted: Sequence[Mark]) -> list[Mark]:
    """Replace the file in one step, if `lines` give the marks wanted and nobody has edited it."""
    text = "".join(lines)
    marks = _marks(_table(path, TableText(tidied(text))))
    if marks != wanted:
        raise InputError(
            f"{path} would not read back as it should after this change, and is left as it is; "
            "make the change in a spreadsheet."
        )
    encoding = encoding_of(before)
    # Without its mark, Excel reads UTF-8 as the local code page.
    if encoding == "utf-8" and (before.startswith(codecs.BOM_UTF8) or not text.isascii()):
        encoding = "utf-8-sig"
    target = path.resolve()  # A link stays a link.
    if not os.access(target, os.W_OK):
        raise InputError(f"{path} is read-only, and is left as it is.")
    with replacing(target) as partial:
        with partial.open("wb") as file:
            shutil.copymode(target, partial)
            file.write(text.encode(encoding))
            file.flush()
            os.fsync(file.fileno())
        if target.read_bytes() != before:
            raise InputError(
                f"{path} was saved by another program just now, and is left as it is; try again."
            )
    return marks
