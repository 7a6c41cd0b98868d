"""The one place where Excel, SPSS, Stata and SAS files are opened, and their rows become text.

The text is what a careful person would have saved, so the readers of text tables do the rest.
"""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from importlib import import_module
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rqagpu import wording
from rqagpu.errors import InputError
from rqagpu.readers.limits import BYTES_A_CELL
from rqagpu.readers.readstat_process import read_data_set
from rqagpu.readers.tables import MissingCodes, TableText, column_name
from rqagpu.readers.text import (
    Note,
    UnreadFileError,
    code_key,
    listing,
    open_file,
    read_bytes,
    read_text,
    tidied,
)

CONTAINER_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".sav", ".zsav", ".dta", ".xpt", ".sas7bdat")

# Formats that show leading zeros: Excel's 000, SPSS's N3, SAS's Z3. and Stata's %03.0f.
_ZEROS = re.compile(r"(0{2,30})|[NZ](\d\d?)(?:\.0?)?|%-?0(\d\d?)\.0f")
# Excel gives a bare time a day in 1900 or 1904, once it has passed midnight.
_LAST_YEAR_OF_TIMES = 1904
_XPORT_RECORD_BYTES = 80
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
# A formula whose result is empty text is of the type "str".
_UNCALCULATED = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^<]*</f>(?:<v ?/>|<v></v>)?</c>')

_Rows = Iterable[Sequence[object]]


class _Opened(NamedTuple):
    """A file's bytes, and what its engine must know."""

    path: Path
    content: bytes
    limit: int
    missing: MissingCodes
    note: Note


class _Kind(NamedTuple):
    name: str
    engine: str
    # Gives the name and the rows of each sheet.
    unpack: Callable[[Any, _Opened], Iterator[tuple[str, _Rows]]]


def read_tables(
    path: Path, limit: int, note: Note, missing: MissingCodes = frozenset()
) -> list[TableText]:
    """The text of a text file or a data set, or of each visible sheet of a workbook.

    `limit` bounds the file's bytes, packed and unpacked. `missing` codes get no value label.
    """
    kind = _kind_of(path)
    if kind is None:
        return [TableText(read_text(path, limit, note))]
    opened = _Opened(path, read_bytes(path, limit), limit, missing, note)
    try:
        engine = import_module(kind.engine)
    except ImportError:
        raise UnreadFileError(
            f"{path} is {kind.name}, which needs {kind.engine}. Install it with: pip install "
            f"{kind.engine}"
        ) from None
    try:
        # The engines warn of styles and extensions, which hold no values.
        with warnings.catch_warnings(action="ignore"):
            return _as_texts(opened, kind.unpack(engine, opened))
    except InputError:
        raise
    except Exception as error:  # On a damaged file, an engine may raise anything.
        raise UnreadFileError(
            f"{path} cannot be read as {kind.name} ({str(error)[:100]!r}); it may be damaged or "
            "have a password. Copy it again, or save it as CSV."
        ) from error


def is_container(path: Path) -> bool:
    """Whether the file is a workbook or a data set, by its first bytes."""
    return _kind_of(path) is not None


def as_text(rows: _Rows, sheet: str = "") -> TableText:
    """Rows of values as lines of text, one for each row."""
    cells = [_trimmed([cell_text(value) for value in row]) for row in rows]
    # One column may be a list, or a CSV file that a spreadsheet has not split.
    if all(len(row) < 2 for row in cells):
        return TableText(tidied("\n".join("".join(row) for row in cells)), sheet)
    text = io.StringIO()
    # A row of one cell ends with a tab, so that it is seen to have the separator too.
    padded = ([*row, ""] if len(row) == 1 else row for row in cells)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(padded)
    return TableText(tidied(text.getvalue()), sheet, separator="\t")


def cell_text(value: object) -> str:
    """A value as the readers of text would have it."""
    if isinstance(value, str):
        return re.sub("[\t\r\n\0]", " ", value).strip()
    if value is None:
        return ""
    if isinstance(value, float | np.floating):
        if np.isnan(value):
            return ""
        if value.is_integer() and abs(float(value)) < 2**53:
            return str(int(value))
        # As float64, a float32 27.1 would be 27.100000381.
        text = str(value) if isinstance(value, np.float32) else f"{value:.15g}"
        # With three decimals, the point could be taken for a thousands separator.
        return text + "0" if re.search(r"\.\d{3}$", text) else text
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
    return str(value)


def _kind_of(path: Path) -> _Kind | None:
    with open_file(path) as file:
        head = file.read(32)
    if head.startswith(b"PK\x03\x04"):
        return _Kind("an Excel workbook", "openpyxl", _xlsx)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        return _Kind("an Excel workbook", "xlrd", _xls)
    # Before version 13, a Stata file begins with its format's number and its byte order.
    if re.match(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", head):
        return _data_set("a Stata file", "read_dta")
    if head.startswith((b"$FL2", b"$FL3")):
        return _data_set("an SPSS file", "read_sav")
    if head.startswith(b"HEADER RECORD*******LIB"):
        return _data_set("a SAS transport file", "read_xport")
    if head.startswith(bytes(12) + b"\xc2\xea\x81\x60"):
        return _data_set("a SAS file", "read_sas7bdat")
    return None


def _as_texts(opened: _Opened, sheets: Iterable[tuple[str, _Rows]]) -> list[TableText]:
    """A small file can stand for any number of cells, so they are counted as they come."""
    size = 0

    def counted(rows: _Rows) -> Iterator[Sequence[object]]:
        nonlocal size
        for row in rows:
            texts = (len(cell) for cell in row if isinstance(cell, str))
            size += max(BYTES_A_CELL * max(len(row), 1), sum(texts))
            _check_size(opened, size)
            yield row

    texts = [as_text(counted(rows), name) for name, rows in sheets]
    return [one for one in texts if one.text.strip()] or [TableText("")]


def _check_size(opened: _Opened, size: int) -> None:
    if size > opened.limit:
        raise UnreadFileError(
            f"{opened.path} unpacks to more than the limit for such a file, which is "
            f"{opened.limit / 1e6:g} MB or {opened.limit // BYTES_A_CELL:,} cells. Check that it "
            "is the right file, and save only the table that is needed, as CSV."
        )


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _xlsx(openpyxl: Any, opened: _Opened) -> Iterator[tuple[str, _Rows]]:
    with zipfile.ZipFile(io.BytesIO(opened.content)) as archive:
        members = archive.infolist()
    # zipfile gives no more of a member than its stated size, if it is stored or deflated.
    _check_size(opened, sum(member.file_size for member in members))
    usual = {member.compress_type for member in members} <= {
        zipfile.ZIP_STORED,
        zipfile.ZIP_DEFLATED,
    }
    if not usual or not any(member.filename.endswith("workbook.xml") for member in members):
        raise UnreadFileError(
            f"{opened.path} is an archive, or a workbook of a kind that is not read; save the "
            "table as .xlsx or as CSV."
        )
    book = openpyxl.load_workbook(
        io.BytesIO(opened.content), read_only=True, data_only=True, keep_links=False
    )
    for sheet in book.worksheets:
        if sheet.sheet_state == "visible":
            # Some programs state a wrong size, at which the rows would be cut.
            sheet.reset_dimensions()
            rows = ([_shown(one.value, one.number_format) for one in row] for row in sheet.rows)
            # In read-only mode, openpyxl does not say which cells are merged.
            with sheet._get_source() as source:
                xml = source.read()
            ranges, formula = _MERGED.findall(xml), _UNCALCULATED.search(xml)
            if formula:
                opened.note(
                    f"{opened.path.name} has formulas without a saved result, as in cell "
                    f"{formula[1].decode()} of the sheet {sheet.title!r}, and these count as "
                    "missing; open it in a spreadsheet program and save it."
                )
            bounds = (openpyxl.utils.range_boundaries(one.decode()) for one in ranges)
            merged = [(top - 1, bottom, left - 1) for left, top, _, bottom in bounds]
            yield sheet.title, _filled_down(rows, merged)


def _xls(xlrd: Any, opened: _Opened) -> Iterator[tuple[str, _Rows]]:
    book = xlrd.open_workbook(
        file_contents=opened.content, formatting_info=True, ragged_rows=True, on_demand=True,
        logfile=io.StringIO(),
    )  # fmt: skip

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        if cell.ctype not in (xlrd.XL_CELL_DATE, xlrd.XL_CELL_NUMBER):
            return cell.value
        style = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
        if cell.ctype == xlrd.XL_CELL_DATE:
            return _shown(xlrd.xldate_as_datetime(cell.value, book.datemode), style)
        return _shown(cell.value, style)

    for sheet in book:
        if not sheet.visibility:
            rows = (list(map(value, row)) for row in sheet.get_rows())
            merged = [(top, after, left) for top, after, left, _ in sheet.merged_cells]
            yield sheet.name, _filled_down(rows, merged)


def _filled_down(rows: Iterable[list[object]], merged: Iterable[tuple[int, int, int]]) -> _Rows:
    """The rows, with a merged cell's value in each of its rows that holds anything else.

    A merged cell is given as its first row, the row after its last, and its column, all from 0.
    """
    starting: dict[int, list[tuple[int, int]]] = {}
    for top, after, column in merged:
        starting.setdefault(top, []).append((after, column))
    running: dict[int, tuple[int, object]] = {}
    for number, row in enumerate(rows):
        if running and any(map(cell_text, row)):
            running = {column: one for column, one in running.items() if number < one[0]}
            for column, (_, value) in running.items():
                row.extend([None] * (column + 1 - len(row)))
                row[column] = value
        for after, column in starting.get(number, ()):
            if column < len(row):
                running[column] = after, row[column]
        yield row


def _shown(value: object, style: str | None) -> object:
    """The value, with the leading zeros that its format shows, or as only a date or a time."""
    if not style:
        return value
    if isinstance(value, datetime.datetime):
        if value.year <= _LAST_YEAR_OF_TIMES and "y" not in style.lower():
            return value.time()
        is_a_date = value.time() == datetime.time() and "h" not in style.lower()
        return value.date() if is_a_date else value
    zeros = _ZEROS.fullmatch(style)
    if zeros and isinstance(value, int | float) and float(value).is_integer():
        width = len(zeros[1]) if zeros[1] else int(zeros[2] or zeros[3])
        return str(int(value)).zfill(width)
    return value


def _data_set(name: str, function: str) -> _Kind:
    def unpack(engine: Any, opened: _Opened) -> Iterator[tuple[str, _Rows]]:
        # It does not state its number of rows, so only this shows that it was cut.
        if function == "read_xport" and len(opened.content) % _XPORT_RECORD_BYTES:
            raise ValueError("its last record is cut short")
        columns, about = read_data_set(function, opened.path, opened.limit // BYTES_A_CELL)
        _check_size(opened, BYTES_A_CELL * about.number_columns * (about.number_rows or 0))
        yield "", chain([list(columns)], zip(*_labelled(opened, columns, about), strict=True))

    return _Kind(name, "pyreadstat", unpack)


def _labelled(opened: _Opened, columns: Mapping[str, Any], about: Any) -> list[list[str]]:
    """Each column as its value labels if all its values have one, and else as its values."""
    found, partly = [], {}
    for name, values in columns.items():
        style = about.original_variable_types.get(name)
        if about.readstat_variable_types.get(name) == "float":
            values = np.array(values, dtype=np.float32)
        cells = [cell_text(_shown(value, style)) for value in values]
        labels = {
            cell_text(_shown(code, style)): label
            for code, label in about.variable_value_labels.get(name, {}).items()
        }
        if labels:
            codes = {code for column, code in opened.missing if column in ("", column_name(name))}
            held = {cell for cell in set(cells) if cell and code_key(cell) not in codes}
            if held <= labels.keys():
                cells = [labels[cell] if cell in held else "" for cell in cells]
            elif held & labels.keys():
                code = max(held & labels.keys())
                partly[name] = code, labels[code]
        found.append(cells)
    if partly:
        name, (code, label) = next(iter(partly.items()))
        opened.note(
            f"In {opened.path.name}, only some values of {listing(partly, 10)} have a label, so "
            f"the values are read and not the labels. In {name!r}, {code} is labelled "
            f"{label[:40]!r}; if it is a code for a missing value, add "
            f"{wording.flag('missing_values', f'{column_name(name)}={code}')}."
        )
    return found
