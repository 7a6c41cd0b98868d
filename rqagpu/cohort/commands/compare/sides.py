"""What is compared: a row for each participant of each group, night or part of the night."""

from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import NamedTuple

import pandas as pd
import xarray as xr

from rqagpu.cohort import statistics
from rqagpu.cohort.groups import first_nights, known_values, sorted_levels
from rqagpu.cohort.matching import Pairs
from rqagpu.cohort.values import levels_of
from rqagpu.errors import InputError
from rqagpu.phrases import count
from rqagpu.store.conditions import is_condition
from rqagpu.store.named_values import MOST_SHOWN, Marker, listed_levels, shown
from rqagpu.store.people import persons
from rqagpu.wording import flag

PART_NAMES = ("the part after the dash", "the part before it")
# The name of a difference -> the earlier and the later of its two markers.
_Parts = dict[str, tuple[str, str]]


class Sides(NamedTuple):
    """Two tables with a row for each person. If `paired`, they have the same rows."""

    first: pd.DataFrame
    second: pd.DataFrame
    names: tuple[str, str]
    paired: bool
    matched: bool = False


def several_groups(
    dataset: xr.Dataset, by: str | None, among: pd.Index, paired: bool, notes: list[str]
) -> dict[str, pd.Index]:
    """The recordings of each group, if `by` makes three or more."""
    if not isinstance(by, str) or not by.strip() or is_condition(by):
        return {}
    own_notes: list[str] = []
    values = levels_of(known_values(dataset, by, among, own_notes))
    if values.nunique() <= 2:
        return {}
    notes += own_notes
    levels = sorted_levels(values)
    # Numbers that hardly recur are measurements, which `split` refuses with advice.
    measured = values.dtype != object and len(levels) > len(values) / 2
    if measured or len(levels) > MOST_SHOWN:
        return {}
    if paired:
        raise InputError(
            f"{flag('paired', True)} and {flag('match')} need two groups, and {values.name} has "
            f"{listed_levels(values)}; keep two by conditions such as "
            f"{flag('where', f'{values.name} != {shown(levels[-1])}')}."
        )
    return {f"{values.name} == {shown(x)}": values.index[values == x] for x in levels}


def made_the_states(markers: Iterable[object]) -> bool:
    """Whether a comparison within the night is of the very measures that made its parts."""
    return any(
        str(name).startswith(("state_markers.", "cohort_state_markers.")) for name in markers
    )


def pairs_of_parts(markers: Sequence[Marker]) -> _Parts:
    """Every pair of markers that differ only in their first label, such as the state."""
    pairs = {}
    for one, two in combinations(markers, 2):
        if one.variable == two.variable and one.labels[1:] == two.labels[1:]:
            labels = (f"{two.labels[0]}-{one.labels[0]}", *one.labels[1:])
            pairs[one._replace(labels=labels).name] = one.name, two.name
    if not pairs:
        raise InputError(f"{flag('within')} needs a variable with parts, such as state_markers.")
    return pairs


def part_differences(table: pd.DataFrame, parts: _Parts) -> pd.DataFrame:
    """Each night's differences between its parts; with no parts, the table itself."""
    columns = {name: table[later] - table[earlier] for name, (earlier, later) in parts.items()}
    return pd.DataFrame(columns) if parts else table


def sides_of_parts(
    dataset: xr.Dataset, table: pd.DataFrame, parts: _Parts, notes: list[str]
) -> Sides:
    earlier, later = (
        table[list(side)].set_axis(list(parts), axis=1)
        for side in zip(*parts.values(), strict=True)
    )
    # Both parts from the same nights, or a person's two means would differ by night too.
    both = earlier.notna() & later.notna()
    owners = persons(dataset)[table.index]
    first, second = _averaged([earlier.where(both), later.where(both)], [owners] * 2, notes)
    return Sides(first, second, PART_NAMES, paired=True)


def sides_of_matches(table: pd.DataFrame, pairs: Pairs, names: tuple[str, str]) -> Sides:
    rows = [f"{one} with {two}" for one, two in zip(*pairs, strict=True)]
    first, second = (table.loc[side].set_axis(rows) for side in pairs)
    return Sides(first, second, names, paired=True, matched=True)


def one_row_a_person(
    nights: Sequence[tuple[xr.Dataset, pd.DataFrame]], names: Sequence[str], notes: list[str]
) -> list[pd.DataFrame]:
    """Two nights of one person are not two observations."""
    owners = [persons(dataset)[table.index] for dataset, table in nights]
    counts = [own.value_counts().to_numpy() for own in owners]
    differ = all(map(len, counts)) and max(x.max() for x in counts) > min(x.min() for x in counts)
    # The mean of two skewed values tends to outrank one, so the sides must average alike.
    if differ and statistics.overall_rank_test(counts) < 0.01:
        notes.append(
            "The groups differ in the number of nights per participant, so only each participant's "
            "first night is used."
        )
        return [
            _of_first_nights(table, own, name, notes)
            for (_, table), own, name in zip(nights, owners, names, strict=True)
        ]
    return _averaged([table for _, table in nights], owners, notes)


def sides_of_people(
    nights: Sequence[tuple[xr.Dataset, pd.DataFrame]],
    names: tuple[str, str],
    paired: bool,
    notes: list[str],
) -> Sides:
    first, second = one_row_a_person(nights, names, notes)
    both = first.index.intersection(second.index)
    if not paired:
        if len(both):
            raise InputError(
                f"{len(both)} participants, such as {both[0]}, have a night in both groups, so the "
                f"groups are not independent; compare with {flag('paired', True)}."
            )
        return Sides(first, second, names, paired=False)
    if not len(both):
        raise InputError(
            f"No participant has a night in both {names[0]} ({len(first)} participants) and "
            f"{names[1]} ({len(second)}); give each recording's `person` in a manifest."
        )
    alone = len(first) + len(second) - 2 * len(both)
    if alone:
        notes.append(f"Excluded {count(alone, 'participant')}: one of the two nights is missing.")
    return Sides(first.loc[both], second.loc[both], names, paired=True)


def _of_first_nights(
    table: pd.DataFrame, owners: pd.Series, side: str, notes: list[str]
) -> pd.DataFrame:
    """A marker that the first night lacks stays missing, whatever a later night has."""
    firsts = first_nights(owners, f"in {side}", notes)
    return table.loc[firsts].set_axis(pd.Index(owners[firsts])).sort_index()


def _averaged(
    tables: Sequence[pd.DataFrame], owners: Sequence[pd.Series], notes: list[str]
) -> list[pd.DataFrame]:
    several = len({name for own in owners for name in own[own.duplicated()]})
    if several:
        notes.append(f"Repeated nights are averaged for {count(several, 'participant')}.")
    return [table.groupby(own).mean() for table, own in zip(tables, owners, strict=True)]


def taking_part(dataset: xr.Dataset, table: pd.DataFrame, sides: Sides) -> pd.Index:
    """The recordings of `table` whose person is on a side."""
    if sides.matched:
        return table.index
    people = sides.first.index.union(sides.second.index)
    return table.index[persons(dataset)[table.index].isin(people)]
