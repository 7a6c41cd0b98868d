"""The tests of every marker, between two groups or several."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from rqagpu.cohort import statistics
from rqagpu.cohort.commands.compare.sides import Sides
from rqagpu.cohort.results import (
    MARKER_UNITS,
    PAIRED_VALUES,
    WARNING,
    filled,
    refusal,
    text_coordinate,
    with_limits,
)
from rqagpu.errors import InputError
from rqagpu.store.named_values import few
from rqagpu.variables import Variable
from rqagpu.wording import flag

_FEWEST_PEOPLE = 3

_EACH = ("marker",)
_TESTS = [
    Variable("count_first", _EACH, "participants with a value in the first group"),
    Variable("count_second", _EACH, "participants with a value in the second group"),
    Variable("mean_first", _EACH, "mean of the first group", MARKER_UNITS),
    Variable("mean_second", _EACH, "mean of the second group", MARKER_UNITS),
    Variable("deviation_first", _EACH, "standard deviation of the first group", MARKER_UNITS),
    Variable("deviation_second", _EACH, "standard deviation of the second group", MARKER_UNITS),
    *with_limits(Variable("difference", _EACH, "second mean minus first mean", MARKER_UNITS)),
    *with_limits(
        Variable(
            "effect_size", _EACH, "Hedges' g; if paired, in standard deviations of the changes"
        )
    ),
    Variable("p_rank", _EACH, "p of the Mann-Whitney or Wilcoxon test"),
    Variable("p_rank_corrected", _EACH, "p of the rank test, corrected for the number of markers"),
    Variable("p_t", _EACH, "p of Welch's or the paired t test"),
    Variable("p_t_corrected", _EACH, "p of the t test, corrected for the number of markers"),
]
_MOVES = [
    Variable("increased", _EACH, "pairs in which the second is higher"),
    Variable("decreased", _EACH, "pairs in which the second is lower"),
    Variable("unchanged", _EACH, "pairs in which the two are equal"),
]

# Of three or more groups.
_BY_GROUP, _BY_PAIR = ("marker", "group"), ("marker", "pair")
_OVERALL = [
    Variable("p_rank", _EACH, "p of the Kruskal-Wallis test"),
    Variable("p_rank_corrected", _EACH, "p of the rank test, corrected for the number of markers"),
    Variable("p_anova", _EACH, "p of Welch's analysis of variance"),
    Variable("p_anova_corrected", _EACH, "p of Welch's F, corrected for the number of markers"),
]
_OF_GROUPS = [
    Variable("count", _BY_GROUP, "participants with a value"),
    Variable("mean", _BY_GROUP, "mean of the group", MARKER_UNITS),
    Variable("deviation", _BY_GROUP, "standard deviation of the group", MARKER_UNITS),
    Variable("value", ("subject", "marker"), "each participant's value", MARKER_UNITS),
]
OF_PAIRS = [
    *with_limits(Variable("difference", _BY_PAIR, "difference of the means", MARKER_UNITS)),
    *with_limits(Variable("effect_size", _BY_PAIR, "Hedges' g")),
    Variable("p_pair_rank", _BY_PAIR, "p of the Mann-Whitney test"),
    Variable("p_pair_rank_corrected", _BY_PAIR, "p of that, corrected for all pairs and markers"),
    Variable("p_pair_t", _BY_PAIR, "p of Welch's t test"),
    Variable("p_pair_t_corrected", _BY_PAIR, "p of that, corrected for all pairs and markers"),
]


def test_two(sides: Sides, correction: str, confidence: float, notes: list[str]) -> xr.Dataset:
    first, second = sides.first, sides.second
    sizes = [int(side.notna().any(axis=1).sum()) for side in (first, second)]
    if min(sizes) < _FEWEST_PEOPLE:
        problem = (
            f"A comparison needs {_FEWEST_PEOPLE} participants with markers in each group, and "
            f"there are {sizes[0]} in {sides.names[0]} and {sizes[1]} in {sides.names[1]}."
        )
        raise refusal(problem, notes=notes)
    test = statistics.paired if sides.paired else statistics.unpaired
    declared = _TESTS + (_MOVES if sides.paired else [])
    rows = [test(first[name].to_numpy(), second[name].to_numpy(), confidence) for name in first]
    found = pd.DataFrame(rows, first.columns).reindex(columns=[item.name for item in declared])
    for name in ("p_t", "p_rank"):
        found[f"{name}_corrected"] = statistics.corrected(found[name].to_numpy(), correction)
    _note_untested(found, notes)
    if not sides.paired:
        _note_skew([first, second], notes)
    people = first.index.union(second.index)
    values = {"value_first": first.reindex(people), "value_second": second.reindex(people)}
    return xr.Dataset(
        filled(declared, found) | filled(PAIRED_VALUES, values),
        {
            "subject": text_coordinate(
                "subject", people, "participant, or matched pair of recordings"
            )
        },
    )


def test_several(
    groups: dict[str, pd.DataFrame], correction: str, confidence: float, notes: list[str]
) -> xr.Dataset:
    """An overall test of each marker, and a test of each pair of groups."""
    _check_groups(groups, notes)
    tables, everyone = list(groups.values()), pd.concat(groups.values())
    rows = [statistics.overall([table[name].to_numpy() for table in tables]) for name in everyone]
    overall = pd.DataFrame(rows, everyone.columns, [item.name for item in _OVERALL], dtype=float)
    for name in ("p_rank", "p_anova"):
        overall[f"{name}_corrected"] = statistics.corrected(overall[name].to_numpy(), correction)
    _note_untested(overall, notes)
    _note_skew(tables, notes)
    summaries = {
        name: np.column_stack([table.agg(function) for table in tables])
        for name, function in (("count", "count"), ("mean", "mean"), ("deviation", "std"))
    }
    rows = [
        statistics.unpaired(first[name].to_numpy(), second[name].to_numpy(), confidence)
        for name in everyone
        for first, second in combinations(tables, 2)
    ]
    pairs = pd.DataFrame(rows).rename(columns={"p_rank": "p_pair_rank", "p_t": "p_pair_t"})
    pairs = pairs.reindex(columns=[item.name for item in OF_PAIRS])
    for name in ("p_pair_rank", "p_pair_t"):
        pairs[f"{name}_corrected"] = statistics.corrected(pairs[name].to_numpy(), correction)
    by_pair = {str(name): x.to_numpy().reshape(len(overall), -1) for name, x in pairs.items()}
    differences = [f"{second} minus {first}" for first, second in combinations(groups, 2)]
    members = [name for name, table in groups.items() for _ in table.index]
    return xr.Dataset(
        filled(_OVERALL, overall)
        | filled(_OF_GROUPS, summaries | {"value": everyone})
        | filled(OF_PAIRS, by_pair),
        {
            "group": text_coordinate("group", groups, "group"),
            "pair": text_coordinate("pair", differences, "pair of groups"),
            "subject": text_coordinate("subject", everyone.index, "person"),
            "subject_group": text_coordinate("subject", members, "the participant's group"),
        },
    )


def _check_groups(groups: dict[str, pd.DataFrame], notes: list[str]) -> None:
    for name, table in groups.items():
        size = int(table.notna().any(axis=1).sum())
        if size < _FEWEST_PEOPLE:
            problem = (
                f"A comparison needs {_FEWEST_PEOPLE} participants with markers in each group, and "
                f"{name} has {size}; exclude it with "
                f"{flag('where', name.replace(' == ', ' != ', 1))}, or give a condition that makes "
                "two groups."
            )
            raise refusal(problem, notes=notes)
    people = pd.concat(groups.values()).index
    repeated = people[people.duplicated()].unique()
    if len(repeated):
        raise InputError(
            f"{len(repeated)} participants, such as {repeated[0]}, have nights in several groups, "
            f"so the groups are not independent; keep two groups with {flag('where')}, and compare "
            f"them with {flag('paired', True)}."
        )


def _note_untested(found: pd.DataFrame, notes: list[str]) -> None:
    untested = list(found.index[found["p_rank"].isna()])
    if untested:
        notes.append(
            f"{len(untested)} of {len(found)} markers could not be tested, as they are missing in "
            f"most of a group or do not vary: {few(untested, 4)}."
        )


def _note_skew(groups: Sequence[pd.DataFrame], notes: list[str]) -> None:
    unsafe = [
        name
        for name in groups[0]
        if any(
            statistics.welch_is_unsafe(first[name].to_numpy(), second[name].to_numpy())
            for first, second in combinations(groups, 2)
        )
    ]
    if unsafe:
        withheld = " The F test is not given for those markers." if len(groups) > 2 else ""
        notes.append(
            f"{WARNING}The groups are very unequal in size, and the markers are skewed "
            f"({len(unsafe)} of them, such as {unsafe[0]}). Welch's test then gives too many false "
            "positives, and the confidence intervals are unreliable. Report the rank test."
            + withheld
        )
