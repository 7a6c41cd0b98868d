"""Tells two groups of people apart by their markers (Frilot 2018), with a held-out test."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from tqdm import tqdm

from rqagpu.checks import whole_number
from rqagpu.cohort import stores
from rqagpu.cohort.categories import check_quantities
from rqagpu.cohort.commands.classify import cross_validation
from rqagpu.cohort.commands.classify.cross_validation import FEWEST_BLOCKS, Plan
from rqagpu.cohort.commands.classify.discriminant import MOST_MARKERS, Search
from rqagpu.cohort.groups import eligible, leave_out, split
from rqagpu.cohort.matching import Pairs, check_unmatched, match_groups
from rqagpu.cohort.mixtures import note_unlike_groups
from rqagpu.cohort.results import filled, finish, refusal, text_coordinate, with_limits
from rqagpu.cohort.state_order import note_doubtful_order
from rqagpu.cohort.stores import Store
from rqagpu.cohort.values import find_markers, marker_table
from rqagpu.engine.batches import thread_count
from rqagpu.errors import InputError
from rqagpu.keywords import checked_keywords
from rqagpu.markers.options import LARGEST_SEED
from rqagpu.store.conditions import Groups
from rqagpu.store.people import persons
from rqagpu.variables import Variable
from rqagpu.wording import flag

_BY_COUNT, _SHUFFLED, _HELD_OUT = ("marker_count",), ("permutation",), ("repeat", "recording")

# Each of these also runs along `marker_set`.
_OF_A_SET = [
    Variable("nested_accuracy", (), "held-out mean of sensitivity and specificity", "percent"),
    Variable("nested_auc", (), "held-out area under the ROC curve"),
    Variable("p_value", (), "permutation p-value of the nested accuracy"),
    Variable("sensitivity", (), "held-out sensitivity, for the second group", "percent"),
    Variable("specificity", (), "held-out specificity", "percent"),
    Variable(
        "best_subset_accuracy", (), "accuracy of the best subset, with no held-out test", "percent"
    ),
    Variable("nested_accuracy_by_count", _BY_COUNT, "held-out accuracy", "percent"),
    Variable("best_subset_accuracy_by_count", _BY_COUNT, "accuracy, not held out", "percent"),
    Variable("permuted_accuracy", _SHUFFLED, "nested accuracy on permuted labels", "percent"),
    Variable(
        "permuted_best_subset_accuracy",
        _SHUFFLED,
        "best-subset accuracy on permuted labels",
        "percent",
    ),
    Variable("score", _HELD_OUT, "held-out score; above 0 calls the second group"),
    Variable("fold", _HELD_OUT, "outer fold in which the recording was held out"),
    Variable("chosen", ("marker",), "share of the outer folds that chose the marker", "percent"),
]
_ADVANTAGES = [
    *with_limits(
        Variable(
            "advantage", ("marker_set",), "nested accuracy of the first set minus this", "percent"
        )
    ),
    Variable("advantage_p", ("marker_set",), "p of the corrected resampled t test of advantage"),
]
_MARKER_COUNT = Variable("marker_count", _BY_COUNT, "markers in the subset")
_COORDINATES = [
    Variable("repeat", ("repeat",), "repeat, from 0"),
    Variable("permutation", _SHUFFLED, "permutation, from 0"),
    Variable("group", ("recording",), "0 first group, 1 second group"),
    Variable("block", ("recording",), "participant or matched pair, kept in one fold"),
]

# Beyond this many recordings one division into folds is as good as another.
_SMALL_COHORT = 200


@checked_keywords
def classify(
    store: Store,
    by: str,
    *,
    where: str | Sequence[str] = (),
    match: str | Sequence[str] = (),
    caliper: float | None = None,
    categorical: str | Sequence[str] = (),
    continuous: str | Sequence[str] = (),
    markers: str | Sequence[str] = ("state_markers", "stage_markers"),
    channel: str | None = None,
    min_markers: int = 3,
    folds: int = 5,
    repeats: int | None = None,
    permutations: int = 200,
    draws: int = 5,
    draw_size: int = 20,
    seed: int = 0,
    threads: int | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Classify two groups by linear discriminant analysis over every subset of the markers.

    Parameters
    ----------
    store
        The path of a store, the opened store, or a selection from it.
    by
        A covariate with two values, or a condition such as "mh_s1 < 50", that makes the two groups.
    where
        Conditions that a recording must meet to take part, such as "clipped_share < 5".
    match
        Covariates on which each person of one group is paired with one of the other, such as
        "age_s1,gender".
    caliper
        The most that a pair may differ in any of these covariates, in standard deviations.
    categorical, continuous
        Covariates to take as categories, and those to take as quantities. By default a covariate
        that holds only single digits is taken as categories. The two people of a pair are always in
        the same category.
    markers
        The sets of markers to classify with, side by side. Each is a variable, or names and
        patterns with commas between them: "sleep_depth,state_markers.*.r".
    channel
        The channel whose markers are used. By default it is the first.
    min_markers
        The fewest markers that a subset may have.
    folds
        The people are divided into this many parts, and each part is classified by what the others
        have taught.
    repeats
        How often that is repeated with another division. By default it is 3 times for up to 200
        recordings, and otherwise once.
    permutations
        How often the whole analysis is repeated with the groups shuffled, to get the p-value.
    draws, draw_size
        The paper's accuracy, which has no held-out test, is the mean over `draws` random draws of
        `draw_size` recordings from each group.
    seed
        The seed of the folds, draws and shuffles. The same seed gives the same result.
    threads
        How many shuffles are analysed at once. By default there is one for each core.
    progress
        Whether to show a progress bar.

    Returns
    -------
    Along `marker_set`: `nested_accuracy`, `nested_auc` and `p_value`; the paper's
    `best_subset_accuracy`; both accuracies by `marker_count`; and the held-out `score` of each
    recording. `advantage` and `advantage_p` test whether the first set does better than each of the
    others. `attrs["notes"]` says who was left out.

    Examples
    --------
    >>> import rqagpu
    >>> result = rqagpu.cohort.classify(
    ...     "example.zarr", "mh_s1 < 50", markers="night_mean", permutations=0
    ... )
    >>> result.nested_accuracy.dims
    ('marker_set',)
    """
    seed, threads = whole_number("seed", seed, 0, LARGEST_SEED), thread_count(threads)
    permutations = whole_number("permutations", permutations, 0, 10**6)
    min_markers = whole_number("min_markers", min_markers, 1, MOST_MARKERS)
    sets = [markers] if isinstance(markers, str) else list(dict.fromkeys(markers))
    match = stores.texts(match)
    named = stores.all_texts(sets, by, where, match)
    opened = stores.as_dataset(store, named)
    dataset, channel = stores.one_channel(opened, channel)
    notes: list[str] = []
    usable = eligible(dataset, where, notes, named)
    found = _marker_sets(dataset, sets, usable, notes)
    for name, table in found.items():
        check_quantities(dataset, table, categorical, continuous, notes)
        usable = leave_out(usable, table.dropna(how="all").index, f"{name} is missing", notes)
    groups = split(dataset, by, usable, notes)
    pairs = None
    if match:
        pairs = match_groups(dataset, groups, match, caliper, notes, categorical, continuous)
    else:
        check_unmatched(caliper)
    members, blocks = _take_part(dataset, groups, pairs, notes)
    note_doubtful_order([(dataset, members)], (x for t in found.values() for x in t), notes)
    labels = groups.labels[members].to_numpy(dtype=bool)
    sides = ((dataset, members[~labels]), (dataset, members[labels]))
    note_unlike_groups(dict(zip(groups.names, sides, strict=True)), notes)
    if repeats is None:
        repeats = 3 if len(members) <= _SMALL_COHORT else 1
    settings: dict[str, Any] = {
        "folds": whole_number("folds", folds, 2, 1000),
        "repeats": whole_number("repeats", repeats, 1, 1000),
        "draws": whole_number("draws", draws, 1, 1000),
        "draw_size": whole_number("draw_size", draw_size, 2),
    }

    results = []
    total = len(found) * permutations
    with tqdm(
        total=total, unit="permutation", leave=False, disable=None if progress else True
    ) as bar:
        for name, table in found.items():
            table = table.loc[members]
            gaps = int(table.isna().to_numpy().sum())
            if gaps:
                notes.append(
                    f"{gaps} of {table.size} values of {name} are missing, and are imputed by the "
                    "mean of the training set."
                )
            plan = Plan(np.arange(min(min_markers, table.shape[1]), table.shape[1] + 1), **settings)
            results.append(
                _test(table, labels, blocks, plan, permutations, seed, threads, bar.update)
            )
    result = xr.concat(results, "marker_set", data_vars="all", join="outer")
    result = result.reindex(marker=list(dict.fromkeys(x for t in found.values() for x in t)))
    numbered: dict[str, np.ndarray] = {
        dim: np.arange(result.sizes[dim]) for dim in ("repeat", "permutation")
    }
    numbered |= {"group": labels.astype(np.int8), "block": blocks}
    result = result.assign_coords(filled(_COORDINATES, numbered)).assign_coords(
        channel=channel,
        marker_set=text_coordinate("marker_set", found, "set of markers"),
        marker=text_coordinate("marker", result["marker"].values, "marker"),
        recording=text_coordinate("recording", members, "id of the recording"),
    )
    return finish(
        result.assign(_advantages(result, labels)),
        opened,
        "classification",
        notes,
        **settings,
        by=by,
        first_group=groups.names[0],
        second_group=groups.names[1],
        channel=channel,
        match=",".join(match),
        permutations=permutations,
        seed=seed,
    )


def _advantages(result: xr.Dataset, labels: np.ndarray) -> dict[str, xr.Variable]:
    """The first set of markers against each of the others."""
    first, *others = result["score"].values
    folds = result["fold"].values[0]
    rows = [(np.nan,) * 4, *(cross_validation.advantage(first, x, labels, folds) for x in others)]
    names = [item.name for item in _ADVANTAGES]
    return filled(_ADVANTAGES, dict(zip(names, np.transpose(rows), strict=True)))


def _marker_sets(
    dataset: xr.Dataset, sets: Sequence[str], usable: pd.Index, notes: list[str]
) -> dict[str, pd.DataFrame]:
    """The sets that have values, as a cohort with no hypnograms has no markers by stage."""
    found = {}
    for name in sets:
        table = marker_table(dataset, find_markers(dataset, stores.texts(name))).loc[usable]
        if table.shape[1] > MOST_MARKERS:
            raise InputError(
                f"{name} is {table.shape[1]} markers, and the search over subsets allows at most "
                f"{MOST_MARKERS}; choose fewer, as with {flag('markers', 'state_markers.*.r')}."
            )
        if table.notna().to_numpy().any():
            found[name] = table
        else:
            notes.append(f"No recording has {name}.")
    if not found:
        raise refusal("There are no markers to classify with.", notes=notes)
    return found


def _take_part(
    dataset: xr.Dataset, groups: Groups, pairs: Pairs | None, notes: list[str]
) -> tuple[pd.Index, np.ndarray]:
    """The recordings to classify, and the block of each."""
    if pairs is not None:
        members = pairs.first.append(pairs.second)
        blocks = np.tile(np.arange(len(pairs.first)), 2)
    else:
        # In the order of the ids, so that the order in the store does not change the folds.
        members = groups.labels.index.sort_values()
        blocks = persons(dataset)[members].factorize()[0]
    labels = groups.labels[members].to_numpy(dtype=bool)
    sizes = [len(np.unique(blocks[side])) for side in (~labels, labels)]
    if min(sizes) < FEWEST_BLOCKS:
        problem = (
            f"Nested cross-validation needs {FEWEST_BLOCKS} participants in each group, and there "
            f"are {sizes[0]} with {groups.names[0]} and {sizes[1]} with {groups.names[1]}."
        )
        raise refusal(problem, notes=notes)
    return members, blocks


def _test(
    table: pd.DataFrame,
    labels: np.ndarray,
    blocks: np.ndarray,
    plan: Plan,
    permutations: int,
    seed: int,
    threads: int,
    advance: Callable[[], Any],
) -> xr.Dataset:
    """Everything for one set of markers. Each set meets the same folds, draws and shuffles."""
    values, local = np.ascontiguousarray(table.to_numpy()), threading.local()

    def run(number: int) -> tuple[np.ndarray, cross_validation.Nested, np.ndarray]:
        if not hasattr(local, "search"):
            local.search = Search(values.shape[1])
        # A stream for each run, so that the threads do not change the result.
        random = np.random.default_rng([seed, number])
        given = cross_validation.permute(labels, blocks, random) if number else labels
        nested = cross_validation.cross_validate(local.search, values, given, blocks, plan, random)
        return (
            given,
            nested,
            cross_validation.best_subset_accuracy(local.search, values, given, plan, random),
        )

    def shuffled(number: int) -> tuple[float, float]:
        given, nested, fitted = run(number)
        advance()
        return float(cross_validation.accuracy(nested.scores, given)), fitted.max()

    _, nested, fitted = run(0)
    pool = ThreadPoolExecutor(threads)
    try:
        chance = np.reshape(list(pool.map(shuffled, range(1, permutations + 1))), (-1, 2))
    finally:
        pool.shutdown(cancel_futures=True)
    accuracy, called = cross_validation.accuracy(nested.scores, labels), nested.scores > 0
    as_good = np.count_nonzero(chance[:, 0] >= accuracy - 1e-9)
    found = {
        "nested_accuracy": accuracy,
        "nested_auc": cross_validation.area_under_curve(nested.scores, labels),
        "p_value": (as_good + 1) / (permutations + 1) if permutations else np.nan,
        "sensitivity": 100 * called[:, labels].mean(),
        "specificity": 100 * (~called[:, ~labels]).mean(),
        "best_subset_accuracy": fitted.max(),
        "nested_accuracy_by_count": cross_validation.accuracy(nested.scores_by_size, labels),
        "best_subset_accuracy_by_count": fitted,
        "permuted_accuracy": chance[:, 0],
        "permuted_best_subset_accuracy": chance[:, 1],
        "score": nested.scores,
        "fold": nested.folds,
        "chosen": 100 * (nested.subsets[:, None] >> np.arange(values.shape[1]) & 1).mean(axis=0),
    }
    counts = filled([_MARKER_COUNT], {"marker_count": plan.sizes})
    return xr.Dataset(filled(_OF_A_SET, found), {"marker": list(table.columns), **counts})
