"""Tables as people and spreadsheets save them, and their cells as numbers or text."""

import csv
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from rqagpu import wording
from rqagpu.errors import InputError
from rqagpu.readers.text import Note, code_key, fold, listing, parse_number

_SEPARATORS = "\t;,|"
_HEADER_WITHIN_LINES = 50
_SAMPLE_ROWS = 200
_MISSING = {"", ".", "-", "na", "n/a", "nan", "null", "#n/a", "#na", "<na>", "#null!", "#div/0!"}
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:[, ']\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:[. ']\d{3})+(?:,\d*)?"),
}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")

ID_COLUMNS = ("id", "recording", "recording_id")
PERSON_COLUMNS = (
    "person", "person_id", "subject", "subject_id", "participant", "participant_id", "nsrrid",
)  # fmt: skip

# Pairs of a column, or "" for every column, and a code that stands for no value there.
MissingCodes = frozenset[tuple[str, str]]

NEGATIVE_CODES = {-1, -2, -6, -7, -8, -9, -66, -77, -88, -97, -98, -99, -888, -999, -9999}
LARGE_CODES = {8, 9, 88, 97, 98, 99, 777, 888, 997, 998, 999, 7777, 8888, 9998, 9999, 99999}
# Stata and SAS tell the reasons for no value apart, as .a to .z.
_LETTERED_MISSING = re.compile(r"\.[A-Za-z_]")
_WITH_UNIT = re.compile(r"([+-]?\d[\d.,]*)( *)([^\W\d_][\w/^.]{0,11}|%|°[CF]?|/\w+)")
# Without a space, other letters make a name, as in room 4b.
_UNITS = {"%", "s", "ms", "sec", "min", "mins", "h", "hr", "hrs", "y", "yr", "yrs", "kg", "cm",
          "mg", "hz", "bpm", "mmhg", "/h", "kg/m2", "kg/m²"}  # fmt: skip

PATH_COLUMNS = (
    "path", "file", "edf", "filename", "file_name", "filepath", "file_path", "edf_path",
)  # fmt: skip


class TableText(NamedTuple):
    """The text of a file, or of one sheet of a workbook."""

    text: str
    sheet: str = ""
    # Known only if the text was made from rows of cells.
    separator: str = ""


@dataclass(frozen=True)
class Table:
    """A header and the lines under it. Rows are split on demand, since tables can be wide."""

    path: Path
    # As `column_name` gives them; blank where the header is.
    names: tuple[str, ...]
    separator: str
    lines: Sequence[str]
    header_line: int
    sheet: str = ""

    def first_of(self, names: Sequence[str]) -> str | None:
        """The first of `names` that is a column."""
        return next((name for name in names if name in self.names), None)

    def heading(self, name: str) -> str:
        """A column's name as the file spells it, for a message."""
        place = self.names.index(name)
        if not name:
            return f"{place + 1} (which has no name)"
        return repr(_split(self.lines[self.header_line - 1], self.separator)[place].strip()[:60])

    def read(
        self, names: Sequence[str], *, spill: bool = False
    ) -> tuple[list[int], dict[str, list[str]]]:
        """The line number of each row that is not blank, and the trimmed cells of some columns.

        With `spill`, the last column is free text, and takes any cells beyond it.
        """
        for name in names:
            if name and self.names.count(name) > 1:
                raise InputError(f"{self.path} has two columns named {name!r}; rename one.")
        places = {name: self.names.index(name) for name in names}
        numbers: list[int] = []
        columns: dict[str, list[str]] = {name: [] for name in places}
        for number, row in self._rows(spill=spill):
            numbers.append(number)
            for name, place in places.items():
                columns[name].append(row[place].strip() if place < len(row) else "")
        return numbers, columns

    def numbers(self, name: str, cells: Sequence[str]) -> list[float | None]:
        """A column's values: NaN where one is missing, None where it is not a number."""
        marks = _decimal_marks(cells)
        doubtful = next(filter(_EITHER.fullmatch, cells), None)
        if doubtful and len(marks) != 1:
            marks = self._marks_elsewhere()
            if len(marks) != 1 and ("," in doubtful or marks):
                raise InputError(
                    f"{self.path}: {doubtful!r} in column {name!r} may have a decimal mark or a "
                    "thousands separator; save the numbers with decimal points and no separator."
                )
        mark = "," if marks == {","} else "."
        return [_value(cell, mark) for cell in cells]

    def _marks_elsewhere(self) -> set[str]:
        cells = {
            cell.strip() for _, row in islice(self._rows(spill=True), _SAMPLE_ROWS) for cell in row
        }
        return _decimal_marks(cells)

    def _rows(self, *, spill: bool) -> Iterator[tuple[int, list[str]]]:
        lines = (line + "\n" for line in self.lines[self.header_line :])
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        start, width = self.header_line + 1, _width(self.names)
        try:
            for row in reader:
                number, start = start, self.header_line + reader.line_num + 1
                if start - number > 1 and sum(map(_quotes, self.lines[number - 1 : start - 1])) % 2:
                    raise csv.Error("a quotation mark is not closed")
                if not any(map(str.strip, row)) or _is_comment(row):
                    continue
                if spill and any(map(str.strip, row[width:])):
                    row[width - 1 :] = [
                        self.separator.join(row[width - 1 :]).rstrip(self.separator)
                    ]
                elif any(map(str.strip, row[len(self.names) :])):
                    if self.sheet:
                        raise InputError(
                            f"{self.path}, row {number} of the sheet {self.sheet!r}, has a value "
                            "to the right of the last heading; give each column a heading, all in "
                            "one row."
                        )
                    raise InputError(
                        f"{self.path}, line {number}, has more cells than the header; put quotes "
                        f"around any value that holds {self.separator!r}."
                    )
                yield number, row
        except csv.Error as error:
            raise InputError(f"{self.path}, near line {start}, is not a table: {error}.") from None


@dataclass(frozen=True)
class TableRules:
    """How a cohort's tables say which row is whose. docs/inputs.md describes each field."""

    key: str | None = None
    exact_key: bool = True
    person: str | None = None
    visit_column: str | None = None
    # The field {visit} of a recording's name, or "" if it has none -> the table's code for it.
    visit_codes: Mapping[str, str] = field(default_factory=dict)
    lasting: tuple[str, ...] = ()
    missing: MissingCodes = frozenset()
    # The sheet to read, in a workbook with several tables.
    sheet: str | None = None


def find_table(
    path: Path,
    source: TableText | str,
    is_header: Callable[[Sequence[str]], bool],
    *,
    spaces: bool = True,
    within: int = _HEADER_WITHIN_LINES,
) -> Table | None:
    """The table under the first line whose column names satisfy `is_header`.

    With `spaces`, these may separate the columns too.
    """
    if isinstance(source, str):
        source = TableText(source)
    fallbacks = ["\t", " "] if spaces and not source.separator else ["\t"]
    separators = set(source.separator or _SEPARATORS)
    lines = source.text.split("\n")
    filled = ((n, line) for n, line in enumerate(lines, 1) if line.strip(' "' + _SEPARATORS))
    head = list(islice(filled, within))
    found = None
    for place, (number, line) in enumerate(head):
        below = [row for _, row in head[place + 1 : place + 6] if not row.startswith("#")]
        # With one column, a comma in a row is part of the value.
        present = sorted(separators & set(line), key=lambda one: (-len(_split(line, one)), one))
        for separator in [*present, *fallbacks]:
            names = tuple(map(column_name, _split(line, separator)))
            # Prose that happens to hold a column's name has no rows of its shape under it.
            shaped = _width(names) < 2 or not below or any(separator in row for row in below)
            if shaped and is_header(names):
                break
        else:
            if found and not line.startswith("#"):
                break
            continue
        # A title may pass for a header, but the true one follows it and is wider.
        if found and _width(names) <= _width(found.names):
            break
        found = Table(path, names, separator, lines, number, source.sheet)
    return found


def choose_sheet(tables: Sequence[Table], asked: str | None, note: Note) -> Table:
    """Of the tables in one file that could be the one wanted, that on the sheet `asked` for."""
    first, sheets = tables[0], listing((table.sheet for table in tables), 10)
    for table in tables:
        if asked and fold(table.sheet) == fold(asked):
            return table
    if len({_body(table) for table in tables}) > 1:
        raise InputError(
            f"{first.path} has different tables on the sheets {sheets}; choose one of them with "
            f"{wording.flag('sheet', 'NAME')}."
        )
    if asked and first.sheet:
        note(f"{first.path.name} has no such table on a sheet {asked!r}; {first.sheet!r} is read.")
    return first


def _body(table: Table) -> tuple[str, ...]:
    return tuple(filter(None, table.lines[table.header_line - 1 :]))


def column_name(text: str) -> str:
    """A name in lower case, with _ for each run of spaces and punctuation."""
    return re.sub(r"\W+", "_", text.lower()).strip("_")


def is_missing(cell: str) -> bool:
    """Whether the cell is blank, or one of the usual marks for no value."""
    return cell.lower() in _MISSING


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _is_comment(row: Sequence[str]) -> bool:
    # "#12" may be an id.
    return row[0].startswith("# ") or (
        row[0].startswith("#") and not any(row[1:]) and not is_missing(row[0])
    )


def _width(names: Sequence[str]) -> int:
    return max((place for place, name in enumerate(names, 1) if name), default=0)


def _quotes(line: str) -> int:
    return line.count('"')


def _decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that the cells prove. 1,234 and 1.234 prove neither."""
    marks = set()
    for cell in cells:
        if ("," in cell or "." in cell) and not _EITHER.fullmatch(cell):
            plain = parse_number(cell) is not None
            marks |= {m for m in ".," if (m in cell if plain else _GROUPED[m].fullmatch(cell))}
    return marks


def _value(cell: str, mark: str) -> float | None:
    if is_missing(cell):
        return float("nan")
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(rf"[^-\d{mark}]", "", cell)
    return parse_number(cell)


def parse_missing_codes(values: object) -> MissingCodes:
    """Read codes such as -9, or age=999 for one column: one, a list, or a mapping by column."""
    if isinstance(values, Mapping):
        return frozenset(
            (column_name(str(name)), code)
            for name, codes in values.items()
            for _, code in parse_missing_codes(codes)
        )
    if isinstance(values, Iterable) and not isinstance(values, str):
        return frozenset().union(*map(parse_missing_codes, values))
    if values is None:
        return frozenset()
    name, found = "", set()
    # A column holds for the codes after it, as in age=998,999,bmi=-9.
    for item in str(values).rstrip(", ").split(","):
        column, named, code = item.rpartition("=")
        if isinstance(values, bool) or not code.strip():
            raise InputError(
                f"The missing value {values!r} is not understood; give a code such as -9, or a "
                "column and its code, such as age=999."
            )
        name = column_name(column) if named else name
        found.add((name, code_key(code)))
    return frozenset(found)


def typed_column(
    table: Table, name: str, cells: Sequence[str], missing: MissingCodes, note: Note
) -> Sequence[Any]:
    """A column as numbers if all of it is numbers, else as text."""
    # Beside "+", a "-" is a result and not a dash for no value.
    signs = any(re.fullmatch(r"\(?\+[+/-]*\)?", cell) for cell in cells)
    texts = ["" if is_missing(cell) and not (signs and cell == "-") else cell for cell in cells]
    if name in (*ID_COLUMNS, *PERSON_COLUMNS):
        return texts
    texts = ["" if _LETTERED_MISSING.fullmatch(text) else text for text in texts]
    codes = {code for column, code in missing if column in ("", name)}
    if codes:
        texts = ["" if code_key(text) in codes else text for text in texts]
    # Codes such as 007 are text.
    if signs or any(re.fullmatch(r"0\d+|\d{16,}", text) for text in texts):
        return texts
    where = f"{table.path.name}: {name}"
    numbers = table.numbers(name, texts)
    words = [text for text, number in zip(texts, numbers, strict=True) if number is None]
    units = [_unit(word) for word in words]
    if words and all(units) and len(set(units)) == 1:
        numbers = table.numbers(name, [_without_unit(text) for text in texts])
        if None not in numbers:
            note(f"{where} is read as numbers, without the unit in {words[0][:40]!r}.")
            words = []
    if not words:
        values = [math.nan if v is None or f"{v:.15g}" in codes else v for v in numbers]
        _note_likely_code(where, name, values, note)
        return values
    if len(set(filter(None, units))) > 1 and 2 * sum(map(bool, units)) > len(words):
        other = next(w for w, unit in zip(words, units, strict=True) if unit != units[0])
        note(f"{where} is kept as text, since {words[0][:40]!r} and {other[:40]!r} differ in unit.")
    elif 2 * (len(words) - sum(map(bool, units))) <= sum(map(bool, texts)):
        word = next((w for w, unit in zip(words, units, strict=True) if not unit), words[0])
        note(f"{where} is kept as text, since it holds {word[:40]!r}.")
    return texts


def _without_unit(text: str) -> str:
    match = _WITH_UNIT.fullmatch(text)
    return match[1] if match else text


def _unit(text: str) -> str:
    match = _WITH_UNIT.fullmatch(text)
    if not match or parse_number(re.sub("[.,]", "", match[1])) is None:
        return ""
    unit = match[3].casefold().rstrip(".")
    return unit if match[2] or unit in _UNITS else ""


def _note_likely_code(where: str, name: str, values: Sequence[float], note: Note) -> None:
    distinct = {value for value in values if not math.isnan(value)}
    others = distinct - NEGATIVE_CODES - LARGE_CODES
    if not others:
        return
    likely = {code for code in distinct & LARGE_CODES if code > 3 * max(map(abs, others))}
    if min(others) >= 0:
        # -1 and -2 are also the low end of contrasts and of scales centred on zero.
        likely |= {code for code in distinct & NEGATIVE_CODES if max(others) > -code or code < -2}
    for code in sorted(likely):
        note(
            f"{where} holds {code:g}, which is read as a number; if it is a code for a missing "
            f"value, add {wording.flag('missing_values', f'{name}={code:g}')}."
        )
