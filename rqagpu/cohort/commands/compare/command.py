"""`compare`: markers between groups, between two nights, or within the night."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from rqagpu.checks import one_of, real_number
from rqagpu.cohort import statistics, stores
from rqagpu.cohort.categories import check_quantities, note_missing_codes
from rqagpu.cohort.commands.compare.description import CIRCULAR
from rqagpu.cohort.commands.compare.marker_tests import test_several, test_two
from rqagpu.cohort.commands.compare.sides import (
    PART_NAMES,
    made_the_states,
    one_row_a_person,
    pairs_of_parts,
    part_differences,
    several_groups,
    sides_of_matches,
    sides_of_parts,
    sides_of_people,
    taking_part,
)
from rqagpu.cohort.groups import eligible, leave_out, split
from rqagpu.cohort.matching import check_unmatched, match_groups
from rqagpu.cohort.mixtures import note_unlike_groups
from rqagpu.cohort.results import finish, with_markers
from rqagpu.cohort.state_order import note_doubtful_order
from rqagpu.cohort.stores import Store
from rqagpu.cohort.values import DEFAULT_MARKERS, find_markers, marker_table
from rqagpu.errors import InputError
from rqagpu.keywords import checked_keywords
from rqagpu.store.conditions import Groups
from rqagpu.wording import flag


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
    parts = {} if within is None else pairs_of_parts(chosen)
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

    several = several_groups(dataset, by, table.index, paired or bool(match), notes)
    if several:
        table = part_differences(table, parts)
        nights = [(dataset, table.loc[ids]) for ids in several.values()]
        people = dict(zip(several, one_row_a_person(nights, list(several), notes), strict=True))
        result = with_markers(test_several(people, correction, confidence, notes), units)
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
            (dataset, part_differences(table, parts)),
            (others, part_differences(second, parts)),
        ]
        sides = sides_of_people(nights, stores.store_names(store, other), paired, notes)
    elif by is None and parts:
        nights = [(dataset, table)]
        sides = sides_of_parts(dataset, table, parts, notes)
    else:
        groups, table = split(dataset, by, table.index, notes), part_differences(table, parts)
        if match:
            usable = leave_out(
                groups.labels.index, table.dropna(how="all").index, "the markers are missing", notes
            )
            groups = Groups(groups.labels[usable], groups.names)
            pairs = match_groups(dataset, groups, match, caliper, notes, categorical, continuous)
            nights = [(dataset, table.loc[side]) for side in pairs]
            sides = sides_of_matches(table, pairs, groups.names)
        else:
            members = (groups.labels.index[groups.labels == side] for side in (False, True))
            nights = [(dataset, table.loc[ids]) for ids in members]
            sides = sides_of_people(nights, groups.names, paired, notes)
    result = with_markers(test_two(sides, correction, confidence, notes), units)
    if sides.names == PART_NAMES and made_the_states(units):
        notes.append(CIRCULAR)
    used = [(source, taking_part(source, rows, sides)) for source, rows in nights]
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
