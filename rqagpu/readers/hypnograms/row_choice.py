"""Choosing the rows of one scorer, run or recording from a scoring table that holds several."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import pairwise

from rqagpu import wording
from rqagpu.errors import InputError
from rqagpu.readers.hypnograms.scoring_file import Context
from rqagpu.readers.tables import Table, column_name, is_missing
from rqagpu.readers.text import fold, listing

# Columns that tell the rows of one scoring from those of another.
PARTS = re.compile(r"(?:run|night|session|task|scorer|rater|subject|participant|recording)(?:_id)?")

RowChoice = str | Iterable[str] | Mapping[str, object]


def parse_row_choice(choice: RowChoice | None) -> tuple[tuple[str, str], ...]:
    """Pairs of a column and a value, from COLUMN=VALUE, a list of those, or a mapping."""
    if choice is None:
        return ()
    if isinstance(choice, Mapping):
        choice = [f"{column}={value}" for column, value in choice.items()]
    elif isinstance(choice, str) or not isinstance(choice, Iterable):
        choice = [choice]
    pairs: dict[str, str] = {}
    for item in choice:
        column, _, value = str(item).partition("=")
        if not column_name(column) or not value.strip() or column_name(column) in pairs:
            raise InputError(
                f"{wording.subject('hypnogram_rows')} takes one value for each column, as in "
                f"scorer=human or subject={{id}}, and {item!r} is not that."
            )
        pairs[column_name(column)] = value.strip()
    return tuple(sorted(pairs.items()))


def chosen_rows(context: Context, table: Table) -> Table:
    """The table with only the rows that the user chose. They keep their line numbers."""
    for column, value in context.scoring.rows:
        if column not in table.names:
            continue
        lines, cells = table.read([column], spill=True)
        wanted = _key(value)
        kept = [_key(cell) == wanted for cell in cells[column]]
        if not any(kept):
            raise InputError(
                f"{table.path} has no row with {value!r} in the column {table.heading(column)}, "
                f"which holds {listing(dict.fromkeys(cells[column]), 10)}; check "
                f"{wording.flag('hypnogram_rows')}."
            )
        if any(map(is_missing, cells[column])):
            context.note(
                f"The rows of {table.path.name} that have nothing in the column "
                f"{table.heading(column)} are ignored; fill it in if they belong to {value!r}."
            )
        text = list(table.lines)
        for keep, (first, after) in zip(kept, pairwise([*lines, len(text) + 1]), strict=True):
            if not keep:
                # As comments, since a blank line may stand for an unscored epoch.
                text[first - 1 : after - 1] = ["# -"] * (after - first)
        table = replace(table, lines=text)
    return table


def how_to_choose(table: Table | None) -> str:
    """The advice for a table that turns out to hold several scorings."""
    if table is not None:
        for name in table.names:
            if (PARTS.fullmatch(name) or name == "id") and table.names.count(name) == 1:
                values = dict.fromkeys(table.read([name], spill=True)[1][name])
                if len(values) > 1:
                    return several_scorings(name, values)
    flag = wording.flag("hypnogram_rows", "COLUMN=VALUE")
    return f"keep only the rows of one scorer and one recording, or choose them with {flag}"


def several_scorings(column: str, values: Iterable[str]) -> str:
    """The advice names no value, since the first is as likely as any to be the wrong one."""
    return (
        f"{column!r} holds {listing(values, 5)}, so choose with "
        f"{wording.flag('hypnogram_rows', f'{column}=VALUE')}"
    )


def _key(value: str) -> str:
    # pandas writes whole numbers as 1.0 once their column has a gap. 007 is not 7.
    return re.sub(r"^(\d+)\.0$", r"\1", fold(value))
