"""Covariate tables: finding the row of each recording."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from rqagpu.errors import InputError
from rqagpu.readers.columns import ID_COLUMNS, PERSON_COLUMNS, MissingCodes, typed_column
from rqagpu.readers.delimited import Table, find_table, is_missing
from rqagpu.readers.limits import MAX_TABLE_BYTES
from rqagpu.readers.recording import Recording
from rqagpu.readers.text import Note, code_key, listing, read_text

PATH_COLUMNS = (
    "path", "file", "edf", "filename", "file_name", "filepath", "file_path", "edf_path",
)  # fmt: skip

# Covariate name -> recording id -> a float or a text.
Columns = dict[str, dict[str, Any]]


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


class Joined(NamedTuple):
    """What a table says of the recordings that have a row in it."""

    columns: Columns
    # Recording id -> person, if the rows are of recordings, and the column that says so.
    persons: dict[str, str]
    person_column: str | None


def read_covariate_table(path: Path, key: str | None, note: Note) -> Table:
    """Find the table in a file, by its key column or else by its first row of several names."""
    text = read_text(path, MAX_TABLE_BYTES, note)
    keys = {key, *ID_COLUMNS, *PERSON_COLUMNS}
    table = find_table(path, text, lambda names: _is_header(names, keys), spaces=False)
    table = table or find_table(path, text, _has_several_names, spaces=False)
    if table is None:
        raise InputError(
            f"{path} is not a covariate table: it needs a header row, a column of ids and at "
            "least one other, separated by commas, semicolons or tabs."
        )
    return table


def join_table(
    table: Table,
    recordings: Sequence[Recording],
    visits: Mapping[str, str],
    rules: TableRules,
    names: Sequence[str],
    note: Note,
) -> Joined | None:
    """The named columns for each recording that has a row; None if no recording has one."""
    keys = [n for n in (rules.key, *ID_COLUMNS, *PERSON_COLUMNS) if n and n in table.names]
    # R and pandas leave the first column without a name when it holds the ids.
    keys += [table.names[0], next(filter(None, table.names))]
    keys += [name for name in PATH_COLUMNS if name in table.names]
    who = table.first_of([*filter(None, [rules.person]), *PERSON_COLUMNS])
    visit = table.first_of([*filter(None, [rules.visit_column])])
    lines, cells = table.read([*keys, *names, *filter(None, (who, visit))])
    # An id column may hold row numbers, so a key counts only if it finds recordings.
    found = ((name, _rows_of(recordings, name, cells[name], rules)) for name in keys)
    key, rows = next((pair for pair in found if pair[1]), (keys[0], {}))
    if not rows:
        return None
    names = [name for name in names if name != key]
    persons = {}
    if who and who != key:
        named = {one: _plain_key(cells[who][own[0]]) for one, own in rows.items()}
        persons = {one: person for one, person in named.items() if not is_missing(person)}
    # A row of units or totals has no id, and must not turn a column into text.
    kept = [not is_missing(cell) for cell in cells[key]]
    if persons and who:
        kept = [
            keep or bool(rules.lasting and cell)
            for keep, cell in zip(kept, cells[who], strict=True)
        ]
    all_visits = _rows_of_persons(rows, cells[who]) if persons and who else rows
    codes = set(rules.visit_codes.values())
    if visit and (not codes or codes & set(map(code_key, cells[visit]))):
        rows = _rows_of_visits(rows, cells[visit], visits, rules.visit_codes)
    elif visit and len(set(visits.values())) > 1:
        note(
            f"{visit} in {table.path.name} holds none of the codes {listing(sorted(codes))}, so "
            "the nights of every visit get the same row; check their covariates."
        )
    if not rules.visit_column:
        _refuse_rival_rows(table, lines, cells, key, names, rows)
    if lacking := [one.id for one in recordings if one.id not in rows]:
        note(f"{table.path.name} has no row for {listing(lacking, most=3)}.")

    columns: Columns = {}
    for name in names:
        column = [cell if keep else "" for cell, keep in zip(cells[name], kept, strict=True)]
        values = typed_column(table, name, column, rules.missing, note)
        agreed = {one: own for one, own in rows.items() if len({column[row] for row in own}) == 1}
        if doubtful := [one for one in rows if one not in agreed and name not in rules.lasting]:
            note(
                f"{table.path.name} has several rows for {listing(doubtful, most=3)}, and "
                f"{rules.visit_column} does not tell which; values that differ are left missing."
            )
        columns[name] = {one: values[own[0]] for one, own in agreed.items()}
        for one, own in all_visits.items() if name in rules.lasting else ():
            choices = (values[row] for row in (*agreed.get(one, ()), *own))
            columns[name][one] = next(filter(_has_value, choices), values[own[0]])
    return Joined(columns, persons, who)


def _has_value(value: str | float) -> bool:
    return bool(value) if isinstance(value, str) else not math.isnan(value)


def _refuse_rival_rows(
    table: Table,
    lines: Sequence[int],
    cells: Mapping[str, Sequence[str]],
    key: str,
    names: Sequence[str],
    rows: Mapping[str, Sequence[int]],
) -> None:
    for first, *others in rows.values():
        for other in others:
            if any(cells[name][first] != cells[name][other] for name in names):
                raise InputError(
                    f"{table.path} has different rows for {cells[key][first]!r}, on lines "
                    f"{lines[first]} and {lines[other]}; keep one, or give each row its "
                    "recording's id in a column 'id'."
                )


def _is_header(names: Sequence[str], keys: set[str | None]) -> bool:
    return sum(map(bool, names)) > 1 and any(name in keys for name in names)


def _has_several_names(names: Sequence[str]) -> bool:
    return sum(map(bool, names)) > 1 and not any(name.isdigit() for name in names)


def _plain_key(key: str) -> str:
    # pandas writes whole numbers so once their column has a gap.
    return re.sub(r"^(\d+)\.0$", r"\1", key)


def _rows_of(
    recordings: Sequence[Recording], column: str, keys: Sequence[str], rules: TableRules
) -> dict[str, list[int]]:
    def form(key: str) -> str:
        return key if rules.exact_key else re.sub(r"^0+(?=\d)", "", key.casefold())

    index: dict[str, list[int]] = {}
    for row, key in enumerate(keys):
        index.setdefault(form(_plain_key(key)), []).append(row)
    rows = {}
    for one in recordings:
        by_person = column in PERSON_COLUMNS
        names = (one.person, one.id) if by_person else (one.id, one.path.name, one.person)
        if found := next((index[name] for name in map(form, names) if name in index), None):
            rows[one.id] = found
    return rows


def _rows_of_persons(rows: Mapping[str, list[int]], persons: Sequence[str]) -> dict[str, list[int]]:
    index: dict[str, list[int]] = {}
    for row, person in enumerate(persons):
        if not is_missing(person):
            index.setdefault(person, []).append(row)
    return {one: index.get(persons[own[0]], own) for one, own in rows.items()}


def _rows_of_visits(
    rows: dict[str, list[int]],
    cells: Sequence[str],
    visits: Mapping[str, str],
    codes: Mapping[str, str],
) -> dict[str, list[int]]:
    """Of each recording's rows, those of its own visit."""
    held = [code_key(cell) for cell in cells]
    kept = {}
    for one, own in rows.items():
        visit = code_key(visits.get(one, ""))
        code = codes.get(visit, codes.get("")) if codes else visit
        if own := [row for row in own if not code or held[row] == code]:
            kept[one] = own
    return kept
