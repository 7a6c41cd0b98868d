"""`compare`: markers between groups, between two nights, or within the night."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from rqagpu.checks import one_of, real_number
from rqagpu.cohort import statistics, stores
from rqagpu.cohort.categories import check_quantities, note_missing_codes
from rqagpu.cohort.description import (
    Description,
    Part,
    Table,
    Text,
    View,
    by_marker,
    forest,
    group_figures,
    interval,
    leading_pairs,
    number,
    shortened,
)
from rqagpu.cohort.groups import (
    Groups,
    eligible,
    first_nights,
    is_condition,
    known_values,
    leave_out,
    sorted_levels,
    split,
)
from rqagpu.cohort.matching import Pairs, check_unmatched, match_groups
from rqagpu.cohort.mixtures import note_unlike_groups
from rqagpu.cohort.results import (
    MARKER_UNITS,
    PAIRED_VALUES,
    WARNING,
    filled,
    finish,
    refusal,
    text_coordinate,
    with_limits,
    with_markers,
)
from rqagpu.cohort.state_order import note_doubtful_order
from rqagpu.cohort.statistics import CORRECTIONS
from rqagpu.cohort.stores import Store, persons
from rqagpu.cohort.values import (
    DEFAULT_MARKERS,
    MOST_SHOWN,
    Marker,
    find_markers,
    levels_of,
    listed_levels,
    marker_table,
    shown,
)
from rqagpu.errors import InputError
from rqagpu.keywords import checked_keywords
from rqagpu.phrases import count, listed
from rqagpu.variables import Variable
from rqagpu.wording import flag

_PART_NAMES = ("the part after the dash", "the part before it")
_CIRCULAR = (
    f"{WARNING}This comparison is circular. The states were made by clustering these same "
    "measures, so they differ even in white noise, and a small p is no evidence of anything."
)
# The name of a difference -> the earlier and the later of its two markers.
_Parts = dict[str, tuple[str, str]]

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
_OF_PAIRS = [
    *with_limits(Variable("difference", _BY_PAIR, "difference of the means", MARKER_UNITS)),
    *with_limits(Variable("effect_size", _BY_PAIR, "Hedges' g")),
    Variable("p_pair_rank", _BY_PAIR, "p of the Mann-Whitney test"),
    Variable("p_pair_rank_corrected", _BY_PAIR, "p of that, corrected for all pairs and markers"),
    Variable("p_pair_t", _BY_PAIR, "p of Welch's t test"),
    Variable("p_pair_t_corrected", _BY_PAIR, "p of that, corrected for all pairs and markers"),
]


class _Sides(NamedTuple):
    """Two tables with a row for each person. If `paired`, they have the same rows."""

    first: pd.DataFrame
    second: pd.DataFrame
    names: tuple[str, str]
    paired: bool
    matched: bool = False


@checked_keywords
def compare(
    store: Store,
    other: Store | None = None,
    *,
    by: str | None = None,
    paired: bool = False,
    within: str | None = None,
    where: str | Sequence[str] = (),
    match: str | Sequence[str] = (),
    caliper: float | None = None,
    categorical: str | Sequence[str] = (),
    continuous: str | Sequence[str] = (),
    markers: str | Sequence[str] | None = None,
    channel: str | None = None,
    correction: str = "bonferroni",
    confidence: float = 0.95,
) -> xr.Dataset:
    """Test each marker for a difference between groups or nights: of two sides, second minus first.

    Parameters
    ----------
    store
        The path of a store, the opened store, or a selection from it.
    other
        A second store. The two stores are then the two sides.
    by
        A covariate with two values, or a condition such as "mh_s1 < 50", that makes the two groups.
        They are then the two sides. A covariate with 3 to 12 values makes that many groups, which
        get an overall test and a test of each pair.
    paired
        Whether to compare each person's night on one side with their night on the other.
    within
        A variable whose parts are compared within the same night: each pair of states for
        "state_markers", of wake periods for "wake_mean", and so on. Together with `other` or `by`,
        the differences between those parts become the markers.
    where
        Conditions that a recording must meet to take part, such as "clipped_share < 5". Of two
        paired stores, only the first must meet them.
    match
        Covariates on which each person of one group is paired with one of the other, such as
        "age_s1,gender". The tests are then paired.
    caliper
        The most that a pair may differ in any of these covariates, in standard deviations.
    categorical, continuous
        Covariates to take as categories, and those to take as quantities. By default a covariate
        that holds only single digits is taken as categories.
    markers
        The markers to use. Give a whole name such as "sleep_depth.REM", a variable such as
        "stage_markers", or a pattern such as "stage_markers.*.r". By default they are sleep depth,
        the relative arousal index, and the markers by state and by stage.
    channel
        The channel whose markers are used. By default it is the first.
    correction
        How the p-values are corrected for the number of markers: "bonferroni", "holm" or "fdr"
        (Benjamini-Hochberg).
    confidence
        The level of the confidence intervals, which are not corrected for the number of markers.

    Returns
    -------
    Along `marker`: the means, the `difference` and `effect_size` with their limits, p-values before
    and after correction and, if paired, how many `increased` and `decreased`. `value_first` and
    `value_second` hold each person's values. Report `p_rank_corrected`, which holds its level on
    skewed markers too. `attrs["notes"]` has any warning, and says who was left out. With three or
    more groups, the p-values along `marker` are those of the overall tests, each `mean` runs along
    `group` too, and each `difference` along `pair`.

    Examples
    --------
    >>> import rqagpu
    >>> result = rqagpu.cohort.compare("example.zarr", by="mh_s1 < 50", markers="night_mean")
    >>> result.marker.values.tolist()
    ['night_mean.r', 'night_mean.d', 'night_mean.f_r', 'night_mean.f_d']
    >>> table = result[["difference", "effect_size", "p_rank_corrected"]].to_dataframe()
    """
    correction = one_of("correction", correction, statistics.CORRECTIONS)
    confidence = real_number("confidence", confidence, 0.5, 0.9999)
    match, markers = stores.texts(match), stores.texts(markers)
    if other is not None and by is not None:
        raise InputError(f"Give either a second store or {flag('by')}, and not both.")
    if match and (by is None or paired):
        raise InputError(
            f"{flag('match')} pairs the groups of {flag('by')}, and cannot be combined with "
            f"{flag('paired', True)}."
        )
    if not match:
        check_unmatched(caliper)
    if within is not None and markers:
        raise InputError(
            f"{flag('within')} already names the markers, and cannot be combined with "
            f"{flag('markers')}."
        )
    patterns = stores.texts(within or markers or DEFAULT_MARKERS)
    named = stores.all_texts(patterns, by, where, match)
    opened = stores.as_dataset(store, named)
    dataset, channel = stores.one_channel(opened, channel)
    notes: list[str] = []
    chosen = find_markers(dataset, patterns)
    table = marker_table(dataset, chosen).loc[eligible(dataset, where, notes, named)]
    check_quantities(dataset, table, categorical, continuous, notes)
    parts = {} if within is None else _pairs_of_parts(chosen)
    units = {marker.name: marker.units for marker in chosen}
    if parts:
        units = {name: units[earlier] for name, (earlier, _) in parts.items()}
    attrs: dict[str, Any] = {
        "channel": channel,
        "correction": correction,
        "confidence": confidence,
        "within": ",".join(patterns) if parts else "",
        "match": ",".join(match),
    }

    several = _several_groups(dataset, by, table.index, paired or bool(match), notes)
    if several:
        table = _part_differences(table, parts)
        nights = [(dataset, table.loc[ids]) for ids in several.values()]
        people = dict(zip(several, _one_row_a_person(nights, list(several), notes), strict=True))
        result = with_markers(_test_several(people, correction, confidence, notes), units)
        note_doubtful_order([(dataset, rows.index) for _, rows in nights], units, notes)
        note_unlike_groups({name: (dataset, ids) for name, ids in several.items()}, notes)
        return finish(result, opened, "comparison", notes, paired=0, **attrs)
    if other is not None:
        others = stores.as_dataset(other, named)
        stores.check_comparable(dataset, others)
        others, _ = stores.one_channel(others, channel, "the second store")
        second = marker_table(others, find_markers(others, patterns)).reindex(columns=table.columns)
        # Pairing carries a condition over to the second store. Without it, both must meet it.
        second = second.loc[eligible(others, () if paired else where, notes, patterns)]
        for _, values in second.items():
            note_missing_codes(others, values, notes)
        if paired and where:
            notes.append(stores.FIRST_STORE_ONLY)
        nights = [
            (dataset, _part_differences(table, parts)),
            (others, _part_differences(second, parts)),
        ]
        sides = _sides_of_people(nights, stores.store_names(store, other), paired, notes)
    elif by is None and parts:
        nights = [(dataset, table)]
        sides = _sides_of_parts(dataset, table, parts, notes)
    else:
        groups, table = split(dataset, by, table.index, notes), _part_differences(table, parts)
        if match:
            usable = leave_out(
                groups.labels.index, table.dropna(how="all").index, "the markers are missing", notes
            )
            groups = Groups(groups.labels[usable], groups.names)
            pairs = match_groups(dataset, groups, match, caliper, notes, categorical, continuous)
            nights = [(dataset, table.loc[side]) for side in pairs]
            sides = _sides_of_matches(table, pairs, groups.names)
        else:
            members = (groups.labels.index[groups.labels == side] for side in (False, True))
            nights = [(dataset, table.loc[ids]) for ids in members]
            sides = _sides_of_people(nights, groups.names, paired, notes)
    result = with_markers(_test(sides, correction, confidence, notes), units)
    if sides.names == _PART_NAMES and _made_the_states(units):
        notes.append(_CIRCULAR)
    used = [(source, _taking_part(source, rows, sides)) for source, rows in nights]
    note_doubtful_order(used, units, notes)
    note_unlike_groups(dict(zip(sides.names, used, strict=False)), notes)
    return finish(
        result,
        opened,
        "comparison",
        notes,
        second_store=None if other is None else others,
        first_group=sides.names[0],
        second_group=sides.names[1],
        paired=int(sides.paired),
        **attrs,
    )


def _several_groups(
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


def _made_the_states(markers: Iterable[object]) -> bool:
    """Whether a comparison within the night is of the very measures that made its parts."""
    return any(
        str(name).startswith(("state_markers.", "cohort_state_markers.")) for name in markers
    )


def _pairs_of_parts(markers: Sequence[Marker]) -> _Parts:
    """Every pair of markers that differ only in their first label, such as the state."""
    pairs = {}
    for one, two in combinations(markers, 2):
        if one.variable == two.variable and one.labels[1:] == two.labels[1:]:
            labels = (f"{two.labels[0]}-{one.labels[0]}", *one.labels[1:])
            pairs[one._replace(labels=labels).name] = one.name, two.name
    if not pairs:
        raise InputError(f"{flag('within')} needs a variable with parts, such as state_markers.")
    return pairs


def _part_differences(table: pd.DataFrame, parts: _Parts) -> pd.DataFrame:
    """Each night's differences between its parts; with no parts, the table itself."""
    columns = {name: table[later] - table[earlier] for name, (earlier, later) in parts.items()}
    return pd.DataFrame(columns) if parts else table


def _sides_of_parts(
    dataset: xr.Dataset, table: pd.DataFrame, parts: _Parts, notes: list[str]
) -> _Sides:
    earlier, later = (
        table[list(side)].set_axis(list(parts), axis=1)
        for side in zip(*parts.values(), strict=True)
    )
    # Both parts from the same nights, or a person's two means would differ by night too.
    both = earlier.notna() & later.notna()
    owners = persons(dataset)[table.index]
    first, second = _averaged([earlier.where(both), later.where(both)], [owners] * 2, notes)
    return _Sides(first, second, _PART_NAMES, paired=True)


def _sides_of_matches(table: pd.DataFrame, pairs: Pairs, names: tuple[str, str]) -> _Sides:
    rows = [f"{one} with {two}" for one, two in zip(*pairs, strict=True)]
    first, second = (table.loc[side].set_axis(rows) for side in pairs)
    return _Sides(first, second, names, paired=True, matched=True)


def _one_row_a_person(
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


def _sides_of_people(
    nights: Sequence[tuple[xr.Dataset, pd.DataFrame]],
    names: tuple[str, str],
    paired: bool,
    notes: list[str],
) -> _Sides:
    first, second = _one_row_a_person(nights, names, notes)
    both = first.index.intersection(second.index)
    if not paired:
        if len(both):
            raise InputError(
                f"{len(both)} participants, such as {both[0]}, have a night in both groups, so the "
                f"groups are not independent; compare with {flag('paired', True)}."
            )
        return _Sides(first, second, names, paired=False)
    if not len(both):
        raise InputError(
            f"No participant has a night in both {names[0]} ({len(first)} participants) and "
            f"{names[1]} ({len(second)}); give each recording's `person` in a manifest."
        )
    alone = len(first) + len(second) - 2 * len(both)
    if alone:
        notes.append(f"Excluded {count(alone, 'participant')}: one of the two nights is missing.")
    return _Sides(first.loc[both], second.loc[both], names, paired=True)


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


def _taking_part(dataset: xr.Dataset, table: pd.DataFrame, sides: _Sides) -> pd.Index:
    """The recordings of `table` whose person is on a side."""
    if sides.matched:
        return table.index
    people = sides.first.index.union(sides.second.index)
    return table.index[persons(dataset)[table.index].isin(people)]


def _test(sides: _Sides, correction: str, confidence: float, notes: list[str]) -> xr.Dataset:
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
    found = pd.DataFrame(rows).reindex(columns=[item.name for item in declared])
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


def _test_several(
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
    pairs = pairs.reindex(columns=[item.name for item in _OF_PAIRS])
    for name in ("p_pair_rank", "p_pair_t"):
        pairs[f"{name}_corrected"] = statistics.corrected(pairs[name].to_numpy(), correction)
    by_pair = {str(name): x.to_numpy().reshape(len(overall), -1) for name, x in pairs.items()}
    differences = [f"{second} minus {first}" for first, second in combinations(groups, 2)]
    members = [name for name, table in groups.items() for _ in table.index]
    return xr.Dataset(
        filled(_OVERALL, overall)
        | filled(_OF_GROUPS, summaries | {"value": everyone})
        | filled(_OF_PAIRS, by_pair),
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
    untested = int(found["p_rank"].isna().sum())
    if untested:
        notes.append(
            f"{untested} of {len(found)} markers have too few distinct values to be tested."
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
        notes.append(
            f"{WARNING}The groups are very unequal in size, and the markers are skewed "
            f"({len(unsafe)} of them, such as {unsafe[0]}). Welch's test then gives too many false "
            "positives, and the confidence intervals are unreliable. Report the rank test."
        )


def _test_names(result: xr.Dataset) -> str:
    tests = "Wilcoxon and paired t" if result.paired else "Mann-Whitney and Welch's t"
    if "group" in result.dims:
        tests = "Kruskal-Wallis and Welch's F"
    return (
        f"{tests} tests, with the {CORRECTIONS[result.correction]} correction for "
        f"{count(int(result['p_rank'].count()), 'marker')}"
    )


def _is_of_parts(result: xr.Dataset) -> bool:
    return result.attrs.get("first_group") == _PART_NAMES[0]


def _is_circular(result: xr.Dataset) -> bool:
    return _is_of_parts(result) and _made_the_states(result["marker"].values)


def _group_names(result: xr.Dataset) -> list[str]:
    if "group" in result.dims:
        return list(map(str, result["group"].values))
    return [result.first_group, result.second_group]


def _headings(result: xr.Dataset) -> list[str]:
    if _is_of_parts(result):
        return ["Reference part", "Compared part"]
    return [shortened(name, 40) for name in _group_names(result)]


def _mean_and_deviation(mean: float, deviation: float) -> str:
    return "-" if np.isnan(mean) else f"{number(mean, '.4g')} ({number(deviation, '.3g')})"


def _show(result: xr.Dataset, view: View) -> Iterator[Part]:
    # A result of the first release lacks the note.
    if _is_circular(result) and _CIRCULAR not in result.attrs["notes"]:
        yield Text(_CIRCULAR, "warning")
    names = [shortened(name) for name in _group_names(result)]
    compared = f"Groups: {listed(names)}"
    if "group" not in result.dims:
        compared = f"Each difference is {names[1]} minus {names[0]}"
    if _is_of_parts(result):
        compared = "Each difference is one part of the night minus a reference part"
    yield Text(f"{compared}. Channel {result.attrs['channel']}; {_test_names(result)}.")
    if result.attrs.get("within") and not _is_of_parts(result):
        yield Text(
            "Each marker is one part of the night minus another, so the tests ask whether the "
            "group difference is larger in one part than in the other."
        )
    level, corrected = 1 - result.confidence, result["p_rank_corrected"].values
    yield Text(
        f"{np.count_nonzero(corrected < level)} of {count(np.isfinite(corrected).sum(), 'marker')} "
        "differ by the rank test at a corrected p below "
        f"{level:.2g}{', which follows from the clustering' if _is_circular(result) else ''}.",
        "" if _is_circular(result) else "lead",
    )
    leading, cut = view.leading(result, "p_rank")
    if not _is_of_parts(result) and ("value" in result or "value_first" in result):
        yield from group_figures(result)
    if "group" in result.dims:
        yield from _show_several(leading, cut)
        return
    yield from forest(leading, "effect_size", "Effect sizes", cut)
    if result.paired:
        whose = "matched pair" if result.attrs.get("match") else "participant"
        caption = (
            f"The markers with the smallest p. Each line is a {whose}, and the bold line is the "
            "mean."
        )
        yield from leading_pairs(result, np.argsort(result["p_rank"].values), caption)
    limits = f"[{100 * result.confidence:g}% CI]"
    header = [
        "Marker",
        "Unit",
        "n",
        *_headings(result),
        f"Difference {limits}",
        f"Hedges' g {limits}",
    ]
    header += ["p, rank test", "p, t test"]
    if result.paired:
        header.append("Higher/lower")
    rows = []
    for name, one in by_marker(leading):
        sizes = [one["count_first"]]
        if not result.paired:
            sizes.append(one["count_second"])
        row = [name, one["marker_units"], "+".join(f"{size:.0f}" for size in sizes)]
        row += [
            _mean_and_deviation(one[f"mean_{x}"], one[f"deviation_{x}"])
            for x in ("first", "second")
        ]
        row += [interval(one, "difference"), interval(one, "effect_size")]
        row += [number(one[p], ".2g") for p in ("p_rank_corrected", "p_t_corrected")]
        if result.paired:
            row.append(f"{one['increased']:.0f}/{one['decreased']:.0f}")
        rows.append(row)
    yield Table("Mean (SD), with corrected p-values", header, rows, 2, cut, folded=True)


def _show_several(result: xr.Dataset, cut: str) -> Iterator[Part]:
    overall, pairs = [], []
    for name, p in by_marker(result):
        one = result.sel(marker=name)
        row = [name, p["marker_units"], "+".join(map(str, one["count"].values))]
        row += map(_mean_and_deviation, one["mean"].values, one["deviation"].values)
        overall.append(row + [number(p[f"p_{x}_corrected"], ".2g") for x in ("rank", "anova")])
        for pair, own in one[[item.name for item in _OF_PAIRS]].to_dataframe().iterrows():
            row = [name, p["marker_units"], shortened(pair, 90)]
            row += [interval(own, "difference"), interval(own, "effect_size")]
            pairs.append(row + [number(own[f"p_pair_{x}_corrected"], ".2g") for x in ("rank", "t")])
    header = ["Marker", "Unit", "n", *_headings(result), "p, rank test", "p, F test"]
    yield Table("Mean (SD), with corrected overall p-values", header, overall, 2, cut)
    limits = f"[{100 * result.confidence:g}% CI]"
    header = [
        "Marker",
        "Unit",
        "Pair",
        f"Difference {limits}",
        f"Hedges' g {limits}",
        "p, rank test",
        "p, t test",
    ]
    caption = "Pairwise comparisons, with p-values corrected for all pairs and markers"
    yield Table(caption, header, pairs, 3, cut, folded=True)


def _methods(result: xr.Dataset) -> str:
    what, between = "Markers", listed(f"“{shortened(name)}”" for name in _group_names(result))
    if _is_of_parts(result):
        between = "the parts of each night"
    elif result.attrs.get("within"):
        what = f"Differences between the parts of {shortened(result.attrs['within'])}"
    match = result.attrs.get("match")
    if match:
        between += f", matched on {listed(match.split(','))},"
    words = f"{what} were compared between {between} by {_test_names(result)}."
    if "group" in result.dims:
        words += (
            " Each pair of groups was compared by Mann-Whitney and Welch's t tests, with that "
            f"correction for all {int(result['p_pair_rank'].count()):,} comparisons."
        )
    if _is_circular(result):
        words += " The states were defined by these measures, so this comparison is circular."
    return words


DESCRIPTION = Description("Comparison of markers", _show, _methods)
