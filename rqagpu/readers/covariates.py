"""A cohort's covariates, from tables, manifests and file names."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rqagpu import wording
from rqagpu.errors import InputError
from rqagpu.readers.cohort_definitions import Definition
from rqagpu.readers.containers import read_tables
from rqagpu.readers.file_patterns import Finder, field_names, natural_order
from rqagpu.readers.limits import MAX_TABLE_BYTES
from rqagpu.readers.recording import Recording
from rqagpu.readers.recording_ids import name_fields
from rqagpu.readers.tables import (
    ID_COLUMNS,
    PATH_COLUMNS,
    PERSON_COLUMNS,
    Table,
    TableRules,
    choose_sheet,
    column_name,
    find_table,
    is_missing,
    typed_column,
)
from rqagpu.readers.text import Note, code_key, listing

if TYPE_CHECKING:
    import pandas as pd

# Headings such as ID, PatientID and "Subject no.". A bare "No" is as likely to count the rows.
_NAMED_LIKE_AN_ID = re.compile(
    r"(?:sub|subj|subject|pat|patient|participant|person|proband|record|recording)"
    r"_?(?:id|no|nr|num|number|code)?|(?:study|case|nsrr|ppt|pt|p|s)?_?(?:id|code)"
)

# Covariate name -> recording id -> a float or a text.
Columns = dict[str, dict[str, Any]]

# A wider table is joined only by the columns asked for.
_MOST_COLUMNS = 200


class _Joined(NamedTuple):
    """What a table says of the recordings that have a row in it."""

    columns: Columns
    # Recording id -> person, if the rows are of recordings, and the column that says so.
    persons: dict[str, str]
    person_column: str | None
    # The column by which the rows were found.
    key: str


class _NoRowsError(InputError):
    """No row of a table belongs to any recording."""


def gather_covariates(
    recordings: Sequence[Recording],
    listed: Mapping[str, Mapping[str, Any]],
    definition: Definition,
    own: Path | None,
    key: str | None,
    wanted: Sequence[str],
    note: Note,
) -> tuple[tuple[Recording, ...], Columns, list[str], list[Path]]:
    """Join the cohort's tables, the values `listed` by id, and the user's `own` table.

    Where they share a column, the later one wins for the recordings that it has. The recordings
    come back with the persons that the tables give them. `key` is the id column of `own`. Last
    come the sentences that say which tables and columns were used, and the tables that were read.
    """
    if key is not None and not own:
        raise InputError(
            f"{wording.flag('covariate_key')} names a column of a covariate table; give the table "
            f"with {wording.flag('covariates')}."
        )
    found = _Gathering({one.id: one for one in recordings}, definition, key, wanted, note)
    theirs = found.join_the_cohorts(own)
    for recording, values in listed.items():
        for name, value in values.items():
            found.columns.setdefault(name, {})[recording] = value
    if own:
        table = found.read(own)
        names = found.names_in(table, listed_only=own in theirs)
        found.join(table, list(found.recordings), names, own=True)
    _check_wanted(wanted, [*found.known, *found.columns])
    declared = {name for name, _ in definition.tables.missing}
    for name in declared - {"", *found.known, *found.columns}:
        note(f"A missing value is declared for {name!r}, but no table has such a column.")
    choices = list(dict.fromkeys(found.choices))
    return tuple(found.recordings.values()), found.columns, choices, found.files


def as_frame(columns: Columns, ids: Sequence[str]) -> "pd.DataFrame":
    """A row for each id. Numbers are float64 with NaN for no value; texts have ""."""
    import pandas as pd

    arrays = {name: _as_array(column, ids) for name, column in columns.items()}
    return pd.DataFrame(arrays, index=pd.Index(ids, name="recording"))


@dataclass
class _Gathering:
    """The covariates and persons found so far, as one table after another is joined."""

    recordings: dict[str, Recording]
    definition: Definition
    key: str | None
    wanted: Sequence[str]
    note: Note
    choices: list[str] = field(default_factory=list)
    columns: Columns = field(default_factory=dict)
    # The tables that were read, and all their columns.
    files: list[Path] = field(default_factory=list)
    known: list[str] = field(default_factory=list)
    finder: Finder = field(default_factory=Finder)

    def join_the_cohorts(self, own: Path | None) -> list[Path]:
        """Join the definition's tables, and give the paths of its main ones."""
        definition = self.definition
        first = list(self._find(definition.covariate_files))
        for path, ids in first:
            table = self.read(path)
            self.join(table, ids, self.names_in(table, listed_only=True), own=path == own)
        asked = [*definition.covariate_columns, *self.wanted]
        further = [(pattern, asked) for pattern in definition.more_files]
        further += [(pattern, [*definition.tables.lasting]) for pattern in definition.lasting_files]
        for pattern, names in further:
            # These tables are large, and so are opened only for a column that is still wanting.
            lacking = [name for name in dict.fromkeys(names) if name not in self.columns]
            if lacking:
                for path, ids in self._find([pattern]):
                    table = self.read(path, only=names if names is not asked else None)
                    held = [name for name in lacking if name in table.names]
                    if held:
                        self.join(table, ids, held, own=False)
        absent = [name for name in definition.covariate_columns if name not in self.known]
        if self.files and absent:
            self.note(f"{self.files[0].name} has no column {listing(absent)}.")
        if definition.covariate_files and not self.files and not own:
            self.note(
                f"No covariate table like {definition.covariate_files[0]} was found; "
                f"give one with {wording.flag('covariates')}."
            )
        return [path for path, _ in first]

    def read(self, path: Path, only: Sequence[str] | None = None) -> Table:
        rules = self.definition.tables
        keys = rules.key, column_name(self.key or "")
        tables = _read_tables(path, keys, rules, self.note)
        if len(tables) > 1:
            # A code book is a table too, but none of its rows is a recording's.
            tables = [one for one in tables if self._names_a_recording(one)] or tables
        table = choose_sheet(tables, rules.sheet, self.note)
        if path not in self.files:
            self.files.append(path)
        self.known += [name for name in table.names if only is None or name in only]
        return table

    def _names_a_recording(self, table: Table) -> bool:
        recordings, rules = list(self.recordings.values()), self.definition.tables
        likely = {rules.key, column_name(self.key or ""), *PATH_COLUMNS} - {""}
        names = [name for name in table.names if name in likely or _may_be_an_id(name)]
        names += [table.names[0], next(filter(None, table.names))]
        names = [name for name in names if not name or table.names.count(name) == 1]
        _, cells = table.read(names, spill=True)
        return any(_rows_of(recordings, name, cells[name], rules) for name in cells)

    def names_in(self, table: Table, *, listed_only: bool) -> list[str]:
        names, listed = [name for name in table.names if name], self.definition.covariate_columns
        if len(names) <= _MOST_COLUMNS and not (listed_only and listed):
            return names
        chosen = dict.fromkeys((*listed, *self.wanted))
        if not chosen:
            raise InputError(
                f"{table.path} has {len(names)} columns; name those to join with "
                f"{wording.flag('covariate_columns')}."
            )
        return [name for name in chosen if name in names]

    def join(self, table: Table, ids: Sequence[str], names: Sequence[str], *, own: bool) -> None:
        recordings, rules = [self.recordings[one] for one in ids], self.definition.tables
        visits = {one.id: self._visit(one) for one in recordings} if rules.visit_column else {}
        if own and rules.visit_column not in table.names:
            rules = TableRules(rules.key, rules.exact_key, missing=rules.missing)
        key = _key_column(table, self.key) if own and self.key is not None else None
        try:
            joined = _join_table(
                table, recordings, visits, rules, names, self.note, given_key=key, by_flag=own
            )
        except _NoRowsError as error:
            if own:
                raise
            self.note(str(error))
            return
        sheet = f" (sheet {table.sheet!r})" if table.sheet else ""
        self.choices.append(
            f"The rows of {table.path.name}{sheet} are matched to the recordings by the column "
            f"{table.heading(joined.key)}."
        )
        for name, column in joined.columns.items():
            self.columns.setdefault(name, {}).update(column)
        # A column such as "subject" may be a second numbering of people who are known already.
        decisive = joined.person_column in ("person", rules.person)
        changed = False
        for one, person in joined.persons.items():
            recording = self.recordings[one]
            unknown = recording.person == one and not recording.person_given
            if unknown or (decisive and (own or not recording.person_given)):
                self.recordings[one] = replace(recording, person=person, person_given=True)
                changed = True
        if changed and joined.person_column:
            self.choices.append(
                f"The column {table.heading(joined.person_column)} of {table.path.name} identifies "
                "each recording's participant."
            )

    def _visit(self, recording: Recording) -> str:
        return name_fields(recording.path, self.definition).get("visit", "")

    def _find(self, patterns: Sequence[str]) -> Iterator[tuple[Path, list[str]]]:
        """The newest version of a table, near the recordings or the definition, and whom it serves.

        A pattern with {visit} describes a table for each visit.
        """
        by_visit = any("visit" in field_names(pattern) for pattern in patterns)
        groups: dict[str, list[Recording]] = {}
        for one in self.recordings.values():
            groups.setdefault(self._visit(one) if by_visit else "", []).append(one)
        for visit, group in groups.items():
            folders = [*dict.fromkeys(one.path.parent for one in group), self.definition.folder]
            places = (
                # A bare name may lie above the recordings too.
                self.finder.find(one if "/" in one else f"./{one}", folder, {"visit": visit})
                for one in patterns
                for folder in filter(None, folders)
            )
            found = next(filter(None, places), None)
            if found:
                newest = max(found, key=lambda path: natural_order(path.name))
                others = [path.name for path in found if path != newest]
                if others:
                    self.choices.append(
                        f"{newest.name} is used as the newest table, and not {listing(others, 3)}."
                    )
                yield newest, [one.id for one in group]


def _read_tables(
    path: Path, keys: Sequence[str | None], rules: TableRules, note: Note
) -> list[Table]:
    """Find each sheet's table, by its key column or else by its first row of several names."""
    # A column's number is no heading, and would make a row of values pass for the header.
    named = (key for key in keys if key and not key.isdigit())
    known = {*named, *ID_COLUMNS, *PERSON_COLUMNS}
    tables = []
    for source in read_tables(path, MAX_TABLE_BYTES, note, rules.missing):
        table = find_table(path, source, lambda names: _is_header(names, known), spaces=False)
        table = table or find_table(path, source, _has_several_names, spaces=False)
        if table:
            tables.append(table)
    if not tables:
        raise InputError(
            f"{path} is not a covariate table: it needs a header row, a column of ids and at "
            "least one other, separated by commas, semicolons or tabs."
        )
    return tables


def _key_column(table: Table, asked: str) -> str:
    """The column that the user names as the id, by its heading or else by its number."""
    name = column_name(asked)
    if name and name in table.names:
        return name
    for number, one in enumerate(table.names, 1):
        if name == str(number):
            return one
    raise InputError(
        f"{table.path} has no column {asked!r}; give {wording.flag('covariate_key')} one of "
        f"{listing(filter(None, table.names))}."
    )


def _join_table(
    table: Table,
    recordings: Sequence[Recording],
    visits: Mapping[str, str],
    rules: TableRules,
    names: Sequence[str],
    note: Note,
    *,
    given_key: str | None,
    by_flag: bool,
) -> _Joined:
    """The named columns for each recording that has a row.

    `by_flag` says whether the table was given by a flag, and not by a cohort definition.
    """
    keys = [n for n in (rules.key, *ID_COLUMNS, *PERSON_COLUMNS) if n and n in table.names]
    # R and pandas leave the first column without a name when it holds the ids.
    keys += [table.names[0], next(filter(None, table.names))]
    keys += [name for name in PATH_COLUMNS if name in table.names]
    like_ids = [name for name in table.names if _may_be_an_id(name)]
    like_ids = [name for name in like_ids if table.names.count(name) == 1]
    if given_key is not None:
        keys = [given_key]
    who = table.first_of([*filter(None, [rules.person]), *PERSON_COLUMNS])
    visit = table.first_of([*filter(None, [rules.visit_column])])
    lines, cells = table.read([*keys, *like_ids, *names, *filter(None, (who, visit))])
    # An id column may hold row numbers, so a key counts only if it finds recordings.
    found = ((name, _rows_of(recordings, name, cells[name], rules)) for name in keys)
    key, rows = next((pair for pair in found if pair[1]), (keys[0], {}))
    if not rows:
        raise _no_rows(table, cells, keys, recordings, rules, by_flag=by_flag)
    if given_key is None and key != rules.key:
        _check_key(table, cells, key, rows, recordings, rules, note, by_flag=by_flag)
    zeros = _lost_zeros(table, cells, key, [r for r in recordings if r.id not in rows], rules)
    if zeros:
        note(zeros)
    names = [name for name in names if name != key]
    persons = {}
    if who and who != key:
        named = {one: _plain_key(cells[who][own[0]]) for one, own in rows.items()}
        persons = {one: person for one, person in named.items() if not is_missing(person)}
    # A row of units or totals has no id, and must not turn a column into text.
    # Under a heading that is merged over two rows, it has that heading again.
    heading = table.heading(key)
    kept = [not is_missing(cell) and repr(cell) != heading for cell in cells[key]]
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
    lacking = [one.id for one in recordings if one.id not in rows]
    if lacking:
        spelt = {cell.casefold(): cell for cell in cells[key]}
        near = [spelt[one.casefold()] for one in lacking if spelt.get(one.casefold(), one) != one]
        hint = f" It has {near[0]!r}, but upper and lower case must match." if near else ""
        note(f"{table.path.name} has no row for {listing(lacking, most=3)}.{hint}")

    columns: Columns = {}
    for name in names:
        column = [cell if keep else "" for cell, keep in zip(cells[name], kept, strict=True)]
        values = typed_column(table, name, column, rules.missing, note)
        agreed = {one: own for one, own in rows.items() if len({column[row] for row in own}) == 1}
        doubtful = [one for one in rows if one not in agreed and name not in rules.lasting]
        if doubtful:
            note(
                f"{table.path.name} has several rows for {listing(doubtful, most=3)}, and "
                f"{rules.visit_column} does not tell which; values that differ are left missing."
            )
        columns[name] = {one: values[own[0]] for one, own in agreed.items()}
        if name not in rules.lasting:
            continue
        for one, own in all_visits.items():
            choices = (values[row] for row in (*agreed.get(one, ()), *own))
            columns[name][one] = next(filter(_has_value, choices), values[own[0]])
    return _Joined(columns, persons, who, key)


def _is_named_like_an_id(name: str) -> bool:
    return name in (*ID_COLUMNS, *PERSON_COLUMNS) or bool(_NAMED_LIKE_AN_ID.fullmatch(name))


def _may_be_an_id(name: str) -> bool:
    """A name such as psg_id makes a rival to the key. It earns no trust, as it may be row_id."""
    return _is_named_like_an_id(name) or name.endswith("_id")


def _check_key(
    table: Table,
    cells: Mapping[str, Sequence[str]],
    key: str,
    rows: Mapping[str, list[int]],
    recordings: Sequence[Recording],
    rules: TableRules,
    note: Note,
    *,
    by_flag: bool,
) -> None:
    """Refuse a key that nobody chose, if another column could be the id and gives other rows."""
    trusted = _is_named_like_an_id(key) or key in PATH_COLUMNS
    numbers = [_plain_key(cell) for cell in cells[key] if not is_missing(cell)]
    counts_rows = any(
        numbers == [str(first + row) for row in range(len(numbers))] for first in (0, 1)
    )
    unmatched = []
    for name, column in cells.items():
        named = _may_be_an_id(name) or name in PATH_COLUMNS
        filled = [cell for cell in column if not is_missing(cell)]
        distinct = len(set(filled)) == len(filled)
        if name == key or not (named or distinct) or (trusted and not (named and distinct)):
            continue
        theirs = _rows_of(recordings, name, column, rules)
        if named and distinct and filled and not theirs:
            unmatched.append(name)
        # A score or a second numbering holds a few of the ids by chance.
        could_be_id = 2 * len(theirs) > len(rows)
        # An id repeats with each visit. A flag such as "patient", of 0 and 1, finds one recording.
        if named and not trusted and (distinct or len(theirs) > 1):
            could_be_id = True
        # A column of people also finds their nights that have no row, which is no disagreement.
        compared = [one for one in theirs if one in rows or counts_rows or not trusted]
        differing = [one for one in compared if not set(theirs[one]) & set(rows.get(one, ()))]
        if could_be_id and differing:
            raise InputError(
                f"{table.path}: the columns {table.heading(key)} and {table.heading(name)} could "
                f"both hold the ids, and they disagree about the row of {differing[0]!r}. Choose "
                f"with {_how_to_name(table, [name, key], by_flag=by_flag)}."
            )
    if counts_rows and unmatched and not trusted:
        note(
            f"The column {table.heading(key)} of {table.path.name} is used as the id, but may be "
            f"only a row number. If {table.heading(unmatched[0])} holds the ids, write them as the "
            f"recordings have them, as in {recordings[0].id!r}."
        )


def _how_to_name(table: Table, names: Sequence[str], *, by_flag: bool) -> str:
    if by_flag:
        values = (name or str(table.names.index(name) + 1) for name in names)
        return " or ".join(wording.flag("covariate_key", value) for value in values)
    keys = " or ".join(f'`key = "{name}"`' for name in names if name)
    return f"{keys} under [covariates] in the cohort definition"


def _no_rows(
    table: Table,
    cells: Mapping[str, Sequence[str]],
    keys: Sequence[str],
    recordings: Sequence[Recording],
    rules: TableRules,
    *,
    by_flag: bool,
) -> _NoRowsError:
    problem = (
        f"No row of {table.path} belongs to a recording by the column {table.heading(keys[0])}: it "
        f"needs a column 'id' with values like {recordings[0].id!r}, or 'person' like "
        f"{recordings[0].person!r}."
    )
    counts = {name: len(_rows_of(recordings, name, cells[name], rules)) for name in cells}
    best = max(counts, key=lambda name: (counts[name], _is_named_like_an_id(name)))
    if counts[best]:
        return _NoRowsError(
            f"{problem} If {table.heading(best)} holds the ids, give "
            f"{_how_to_name(table, [best], by_flag=by_flag)}."
        )
    # Row numbers would pass for ids without their zeros, so the likelier columns come first.
    columns = [*filter(_is_named_like_an_id, cells), *keys]
    zeros = (_lost_zeros(table, cells, name, recordings, rules) for name in columns)
    return _NoRowsError(f"{problem} {next(filter(None, zeros), '')}".strip())


def _lost_zeros(
    table: Table,
    cells: Mapping[str, Sequence[str]],
    key: str,
    lacking: Sequence[Recording],
    rules: TableRules,
) -> str | None:
    """What to say if recordings lack a row only because a spreadsheet turned 007 into 7."""
    loosely = _rows_of(lacking, key, cells[key], replace(rules, exact_key=False))
    for one, rows in loosely.items():
        written = cells[key][rows[0]]
        if _plain_key(written).isdigit():
            return (
                f"The column {table.heading(key)} of {table.path.name} has {written!r} where the "
                f"recording is {one!r}, so leading zeros seem to have been lost. Write the ids "
                "alike, and keep that column as text in a spreadsheet."
            )
    return None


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


def _is_header(names: Sequence[str], keys: set[str]) -> bool:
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
        found = next((index[name] for name in map(form, names) if name in index), None)
        if found:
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
        matching = [row for row in own if not code or held[row] == code]
        if matching:
            kept[one] = matching
    return kept


def _check_wanted(wanted: Sequence[str], known: Sequence[str]) -> None:
    for name in wanted:
        if name not in known:
            near = get_close_matches(name, set(known), n=5)
            hint = f"give one with {wording.flag('covariates')}"
            if near:
                hint = f"the nearest are {listing(near)}"
            raise InputError(f"No covariate table has a column {name!r}; {hint}.")


def _as_array(column: Mapping[str, Any], ids: Sequence[str]) -> np.ndarray:
    values = [column.get(one, np.nan) for one in ids]
    # By the whole column, so that every shard of a cohort gives it the same type.
    if not any(isinstance(value, str) for value in column.values()):
        return np.array(values, dtype=np.float64)
    texts = [v if isinstance(v, str) else "" if np.isnan(v) else f"{v:.15g}" for v in values]
    return np.array(texts, dtype=object)
