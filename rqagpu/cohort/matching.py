"""Pairs each person of one group with the most similar person of the other."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from rqagpu.checks import real_number, whole_number
from rqagpu.cohort import stores
from rqagpu.cohort.categories import find_categories, note_missing_codes
from rqagpu.cohort.groups import eligible, first_nights, leave_out, split
from rqagpu.cohort.results import WARNING
from rqagpu.cohort.stores import Store
from rqagpu.cohort.values import value_table
from rqagpu.errors import InputError, warn
from rqagpu.keywords import checked_keywords
from rqagpu.store.conditions import Groups
from rqagpu.store.people import persons, recording_ids
from rqagpu.wording import flag


class Pairs(NamedTuple):
    """The recordings of the first group and, in the same order, their partners."""

    first: pd.Index
    second: pd.Index


@checked_keywords
def matched(
    store: Store,
    *,
    by: str,
    match: str | Sequence[str],
    pairs: int | None = None,
    seed: int = 0,
    where: str | Sequence[str] = (),
    caliper: float | None = None,
    categorical: str | Sequence[str] = (),
    continuous: str | Sequence[str] = (),
) -> xr.Dataset:
    """Select the recordings of matched pairs, so that several analyses can use the same people.

    Parameters
    ----------
    store
        The path of a store, the opened store, or a selection from it.
    by, match, where, caliper, categorical, continuous
        The two groups and how they are matched, as in `compare`.
    pairs, seed
        How many of the pairs to keep, drawn at random with this seed. By default all are kept.

    Returns
    -------
    A selection from the store. Its covariate `matched_pair` numbers the pairs from 1.

    Examples
    --------
    >>> import rqagpu
    >>> some = rqagpu.cohort.matched("example.zarr", by="mh_s1 < 50", match="age_s1", pairs=3)
    >>> sorted(some.matched_pair.values.tolist())
    [1.0, 1.0, 2.0, 2.0, 3.0, 3.0]
    """
    names, named = stores.texts(match), stores.all_texts(by, match, where)
    if not names:
        raise InputError(f"Give {flag('match')} the covariates to match on.")
    dataset = stores.as_dataset(store, named)
    notes: list[str] = []
    groups = split(dataset, by, eligible(dataset, where, notes, named), notes)
    first, second = match_groups(dataset, groups, names, caliper, notes, categorical, continuous)
    wanted = len(first) if pairs is None else whole_number("pairs", pairs, 1)
    if wanted > len(first):
        notes.append(f"{WARNING}Only {len(first)} of the {wanted} pairs could be matched.")
    for note in notes:
        if note.startswith(WARNING):
            warn(note.removeprefix(WARNING))
    random = np.random.default_rng(whole_number("seed", seed, 0))
    drawn = np.sort(random.permutation(len(first))[:wanted])
    numbers = pd.Series(np.tile(1.0 + np.arange(len(drawn)), 2), first[drawn].append(second[drawn]))
    ids = recording_ids(dataset)
    rows = np.flatnonzero(ids.isin(numbers.index))
    selection = dataset.isel(recording=rows)
    return selection.assign_coords(matched_pair=("recording", numbers[ids[rows]].to_numpy()))


def check_unmatched(caliper: float | None) -> None:
    """Refuse a caliper where nothing is matched."""
    if caliper is not None:
        raise InputError(
            f"A caliper applies only to matching; give {flag('match')} the covariates to match on."
        )


def match_groups(
    dataset: xr.Dataset,
    groups: Groups,
    names: Sequence[str],
    caliper: float | None,
    notes: list[str],
    categorical: str | Sequence[str] = (),
    continuous: str | Sequence[str] = (),
) -> Pairs:
    """As many pairs as can be made, with the least total distance. Each person is used once.

    Categories must be equal. The rest are measured in standard deviations,
    and none may differ by more than `caliper` of them.
    """
    from scipy.optimize import linear_sum_assignment

    limit = np.inf if caliper is None else real_number("caliper", caliper, 0)
    table = value_table(dataset, names)
    exact = find_categories(dataset, table, categorical, continuous, notes)
    missing = f"{' or '.join(table)} is missing"
    kept = leave_out(groups.labels.index, table.dropna().index, missing, notes)
    firsts = first_nights(persons(dataset)[kept], "that are included", notes)
    kept = leave_out(kept, firsts, "only one night of each participant is matched", notes)
    table, labels = table.loc[kept], groups.labels[kept].to_numpy()
    squared = np.zeros((np.count_nonzero(~labels), np.count_nonzero(labels)))
    barred = np.zeros(squared.shape, dtype=bool)
    graded = [x for x in table if x not in exact and table[x].nunique() > 1]
    for name, column in table.items():
        note_missing_codes(dataset, column, notes)
        if name in graded:
            scaled = column.to_numpy() / column.std()
            gaps = np.abs(scaled[~labels, None] - scaled[labels])
            squared += gaps**2
            barred |= gaps > limit
        else:
            codes = column.astype(str).str.casefold().factorize()[0]
            barred |= codes[~labels, None] != codes[labels]
    costs = np.sqrt(squared, out=squared)
    # Dearer than all allowed pairs together, so that no allowed pair is given up for distance.
    costs[barred] = 1 + costs.max(initial=0) * min(costs.shape)
    rows, columns = linear_sum_assignment(costs)
    allowed = ~barred[rows, columns]
    pairs = Pairs(kept[~labels][rows[allowed]], kept[labels][columns[allowed]])
    if not allowed.any():
        raise InputError(
            f"No participant with {groups.names[0]} ({len(costs)} participants) matches one with "
            f"{groups.names[1]} ({costs.shape[1]}) on {', '.join(table)}; match on fewer "
            "covariates."
        )
    leave_out(kept, pairs.first.append(pairs.second), "no match was found", notes)
    notes.append(f"Matched {len(pairs.first)} pairs on {', '.join(table)}.")
    for name in graded:
        first, second = (table[name][side].mean() for side in pairs)
        notes.append(f"After matching, mean {name} is {first:.4g} and {second:.4g}.")
    return pairs
