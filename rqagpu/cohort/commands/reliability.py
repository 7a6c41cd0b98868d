"""`reliability`: whether a marker gives the same answer at two visits, or in two channels."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats

from rqagpu.checks import one_of, real_number
from rqagpu.cohort import statistics, stores
from rqagpu.cohort.categories import note_missing_codes
from rqagpu.cohort.description import (
    Description,
    Part,
    Table,
    Text,
    View,
    by_marker,
    decimals,
    forest,
    interval,
    leading_pairs,
    number,
    shortened,
    sides,
)
from rqagpu.cohort.groups import eligible, first_nights, split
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
from rqagpu.cohort.stores import Store
from rqagpu.cohort.values import DEFAULT_MARKERS, find_markers, marker_table, value_table
from rqagpu.errors import InputError
from rqagpu.keywords import checked_keywords
from rqagpu.phrases import count
from rqagpu.readers.file_patterns import natural_order
from rqagpu.store.named_values import few
from rqagpu.store.people import persons
from rqagpu.variables import Variable
from rqagpu.wording import flag

_FEWEST_PEOPLE = 3
_SKEWED = 1

_EACH = ("marker",)
_VARIABLES = [
    Variable("people", _EACH, "participants with both measurements"),
    *with_limits(Variable("icc", _EACH, "intraclass correlation for absolute agreement, ICC(2,1)")),
    *with_limits(
        Variable("consistency", _EACH, "intraclass correlation for consistency, ICC(3,1)")
    ),
    Variable("p_value", _EACH, "one-sided p of the F test that the intraclass correlation is 0"),
    Variable("rank_correlation", _EACH, "Spearman's correlation of the two measurements"),
    Variable("p_rank", _EACH, "one-sided p of the rank correlation"),
    Variable("mean_first", _EACH, "mean of the first measurement", MARKER_UNITS),
    Variable("mean_second", _EACH, "mean of the second measurement", MARKER_UNITS),
    *with_limits(Variable("difference", _EACH, "bias: second minus first", MARKER_UNITS)),
    Variable("agreement_low", _EACH, "lower limit of agreement", MARKER_UNITS),
    Variable("agreement_high", _EACH, "upper limit of agreement", MARKER_UNITS),
]


class _Side(NamedTuple):
    name: str
    dataset: xr.Dataset
    recordings: pd.Index


@checked_keywords
def reliability(
    store: Store,
    other: Store | None = None,
    *,
    between: str | None = None,
    by: str | None = None,
    markers: str | Sequence[str] | None = None,
    where: str | Sequence[str] = (),
    channels: str | Sequence[str] = (),
    confidence: float = 0.95,
) -> xr.Dataset:
    """Intraclass correlations and limits of agreement, between two visits or two channels.

    Parameters
    ----------
    store
        The path of a store, the opened store, or a selection from it.
    other
        A second store. The two stores are then the two visits.
    between
        Whether "visits" or "channels" are compared. By default it is the channels if you name two,
        and otherwise the visits.
    by
        A covariate or a condition that tells the two visits of one store apart. Without it, they
        are each person's first two nights in the order of their ids.
    markers
        The markers to use. Give a whole name such as "sleep_depth.REM", a variable such as
        "stage_markers", or a pattern such as "stage_markers.*.r". By default they are sleep depth,
        the relative arousal index, and the markers by state and by stage.
    where
        Conditions that a recording must meet to take part, such as "clipped_share < 5". Of two
        stores only the first must meet them, and of two channels both.
    channels
        The two channels to compare, or the one to follow over the visits, which by default is the
        first.
    confidence
        The level of the confidence intervals, and the share of people that the limits of agreement
        hold.

    Returns
    -------
    Along `marker`: `icc`, which asks for absolute agreement, and `consistency`, each with its
    limits; the mean `difference`; and `agreement_low` and `agreement_high`. `value_first` and
    `value_second` hold each person's values. `attrs["notes"]` says who was left out.

    Examples
    --------
    >>> import rqagpu
    >>> result = rqagpu.cohort.reliability("example.zarr", between="channels", markers="night_mean")
    >>> result.first_group, result.second_group
    ('C4-A1', 'C3-A2')
    >>> table = result[["icc", "icc_low", "icc_high"]].to_dataframe()
    """
    confidence = real_number("confidence", confidence, 0.5, 0.9999)
    patterns = stores.texts(markers) or list(DEFAULT_MARKERS)
    channels = [channels] if isinstance(channels, str) else list(channels)
    default = "channels" if len(channels) > 1 else "visits"
    between = one_of("between", between or default, ("visits", "channels"))
    if [other is not None, by is not None, between == "channels"].count(True) > 1:
        raise InputError(
            f"Give only one of a second store, {flag('by')} and {flag('between', 'channels')}."
        )
    named = stores.all_texts(patterns, by, where)
    opened = stores.as_dataset(store, named)
    notes: list[str] = []
    if between == "channels":
        sides = _channels(opened, channels, where, named, notes)
    elif len(channels) > 1:
        raise InputError(f"Visits are compared in one channel; give {flag('channels')} only one.")
    else:
        dataset, channel = stores.one_channel(opened, channels[0] if channels else None)
        usable = eligible(dataset, where, notes, named)
        if other is None:
            sides = _visits(dataset, usable, by, notes)
        else:
            others = stores.as_dataset(other, named)
            stores.check_comparable(dataset, others)
            others, _ = stores.one_channel(others, channel, "the second store")
            one, two = stores.store_names(store, other)
            later = eligible(others, (), notes, patterns)
            if where:
                notes.append(stores.FIRST_STORE_ONLY)
            sides = [_Side(one, dataset, usable), _Side(two, others, later)]

    chosen = find_markers(sides[0].dataset, patterns)
    same = [one.name for one in chosen if "channel" not in opened[one.variable].dims]
    if same and between == "channels":
        raise InputError(
            f"{few(same, 4)} does not depend on the channel; remove it from the markers."
        )
    units = {one.name: one.units for one in chosen}
    first, second = _paired(sides, patterns, list(units), between == "channels", notes)
    found = _measure(first, second, confidence, notes)
    note_doubtful_order([(side.dataset, side.recordings) for side in sides], units, notes)
    result = xr.Dataset(
        filled(_VARIABLES, found)
        | filled(PAIRED_VALUES, {"value_first": first, "value_second": second}),
        {"subject": text_coordinate("subject", first.index, "person")},
    )
    return finish(
        with_markers(result, units),
        opened,
        "reliability",
        notes,
        second_store=None if other is None else others,
        between=between,
        first_group=sides[0].name,
        second_group=sides[1].name,
        channel=", ".join(dict.fromkeys(str(x.dataset["channel"].item()) for x in sides)),
        confidence=confidence,
    )


def intraclass(values: np.ndarray, confidence: float) -> dict[str, float]:
    """ICC(A,1) and ICC(C,1) of (people, occasions), with the limits of McGraw and Wong 1996."""
    people, occasions = values.shape
    centred, tail = values - values.mean(), (1 + confidence) / 2
    rows, columns = centred.mean(axis=1), centred.mean(axis=0)
    between, shift = occasions * rows.var(ddof=1), people * columns.var(ddof=1)
    own, rest = people - 1, (people - 1) * (occasions - 1)
    # The floor keeps the limits finite where the sides agree exactly.
    error = max(np.square(centred - rows[:, None] - columns).sum() / rest, 1e-14 * between)
    icc = (between - error) / (
        between + (occasions - 1) * error + occasions * (shift - error) / people
    )
    # Satterthwaite's degrees of freedom. A negative estimate would make a weight negative.
    weight = occasions * max(icc, 0) / (people * (1 - icc))
    parts = np.array([weight * shift, (1 + weight * own) * error])
    degrees = parts.sum() ** 2 / (parts**2 / [occasions - 1, rest]).sum()
    noise = (occasions * shift + (occasions * people - occasions - people) * error) / people
    found = {"icc": icc, "p_value": special.fdtrc(own, rest, between / error)}
    for end, share in (("_low", tail), ("_high", 1 - tail)):
        scaled = between / special.fdtri(own, degrees, share)
        found[f"icc{end}"] = (scaled - error) / (scaled + noise)
    for end, share in (("", math.nan), ("_low", tail), ("_high", 1 - tail)):
        ratio = between / error / (special.fdtri(own, rest, share) if end else 1)
        found[f"consistency{end}"] = (ratio - 1) / (ratio + occasions - 1)
    return found


def _agreement(first: np.ndarray, second: np.ndarray, confidence: float) -> dict[str, float]:
    """Of complete pairs: the intraclass and rank correlations, and Bland and Altman's limits."""
    changes, tail = second - first, (1 + confidence) / 2
    bias, spread = changes.mean(), changes.std(ddof=1)
    reach = special.stdtrit(len(changes) - 1, tail) * spread / math.sqrt(len(changes))
    found = {
        "mean_first": first.mean(),
        "mean_second": second.mean(),
        "difference": bias,
        "difference_low": bias - reach,
        "difference_high": bias + reach,
        "agreement_low": bias - special.ndtri(tail) * spread,
        "agreement_high": bias + special.ndtri(tail) * spread,
    }
    if np.ptp(first) and np.ptp(second):
        found |= intraclass(np.column_stack([first, second]), confidence)
        ranked = stats.spearmanr(first, second, alternative="greater")
        found |= {"rank_correlation": ranked.statistic, "p_rank": ranked.pvalue}
    return found


def _channels(
    dataset: xr.Dataset,
    channels: list[str],
    where: str | Sequence[str],
    named: list[str],
    notes: list[str],
) -> list[_Side]:
    stored = list(map(str, dataset["channel"].values))
    names = [stores.choose_channel(dataset, name) for name in channels] or stored
    if len(names) != 2 or names[0] == names[1]:
        raise InputError(
            f"Name two different channels, as in {flag('channels', ['C3', 'C4'])}; the store "
            f"has {few(stored)}."
        )
    own = [stores.one_channel(dataset, name)[0] for name in names]
    first, second = (eligible(one, where, notes, named) for one in own)
    both = first[first.isin(second)]
    return [_Side(name, one, both) for name, one in zip(names, own, strict=True)]


def _visits(dataset: xr.Dataset, usable: pd.Index, by: str | None, notes: list[str]) -> list[_Side]:
    if by is not None:
        labels, names = split(dataset, by, usable, notes)
        return [_Side(name, dataset, labels.index[labels == at]) for at, name in enumerate(names)]
    ids = pd.Index(sorted(usable, key=lambda name: natural_order(str(name))), dtype=object)
    owners = persons(dataset)[ids]
    turns = owners.groupby(owners).cumcount().to_numpy()
    if not turns.any():
        raise InputError(
            "No participant has two nights in the store. Give the other visit as a second store, "
            "identify the participants in a column `person`, or ask for "
            f"{flag('between', 'channels')}."
        )
    one, two = ids[owners == owners[turns == 1].iloc[0]][:2]
    notes.append(
        f"Each participant's nights are ordered by their ids, such as {one} and then {two}; "
        f"{flag('by')} gives another order."
    )
    everyone = persons(dataset)
    earliest = everyone[sorted(everyone.index, key=lambda name: natural_order(str(name)))]
    earliest = earliest.groupby(earliest).head(2)
    moved = owners[(turns == 1) & ~ids.isin(earliest.index)]
    if len(moved):
        notes.append(
            f"For {len(moved):,} of the participants, such as {moved.iloc[0]}, one of the first "
            "two nights is excluded, and the first two that remain are used."
        )
    later = int(np.count_nonzero(turns > 1))
    if later:
        notes.append(
            f"Excluded {count(later, 'recording')}: only two nights of each participant are used."
        )
    return [
        _Side(f"{x} night", dataset, ids[turns == at]) for at, x in enumerate(("first", "second"))
    ]


def _paired(
    sides: list[_Side], patterns: list[str], names: list[str], same_night: bool, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One night of each person on each side: a mean of nights would seem more reliable than one."""
    nights = [
        marker_table(side.dataset, find_markers(side.dataset, patterns))
        .reindex(side.recordings, columns=names)
        .dropna(how="all")
        for side in sides
    ]
    if same_night:
        shared = nights[0].index.intersection(nights[1].index, sort=False)
        nights = [table.loc[shared] for table in nights]
    chosen = []
    for side, table in zip(sides, nights, strict=True):
        owners = persons(side.dataset)[table.index]
        later = int(owners.duplicated().sum())
        if later:
            notes.append(
                f"Excluded {count(later, 'recording')} of {side.name}: only one night of each "
                "participant is used."
            )
        firsts = first_nights(owners, f"of {side.name} that have markers", notes)
        chosen.append(pd.Series(firsts, owners[firsts].values))
        for _, values in table.items():
            note_missing_codes(side.dataset, values, notes)
    both = chosen[0].index.intersection(chosen[1].index).sort_values()
    everyone = {name for side in sides for name in persons(side.dataset)[side.recordings]}
    alone = len(everyone) - len(both)
    if alone:
        notes.append(
            f"Excluded {count(alone, 'participant')}: one or both measurements are missing."
        )
    twice = np.zeros(len(both), dtype=bool)
    if not same_night:
        twice = _same_night(sides, [ids[both] for ids in chosen])
    if twice.any():
        fault = (
            "Both visits hold the same night for every participant, so the agreement is meaningless"
        )
        if not twice.all():
            fault = (
                f"Excluded {count(int(twice.sum()), 'participant')}, such as {both[twice][0]}: "
                "both visits hold the same night"
            )
            both = both[~twice]
        notes.append(f"{WARNING}{fault}. Give each visit a store of its own, or use {flag('by')}.")
    if len(both) < _FEWEST_PEOPLE:
        problem = (
            f"Reliability needs {_FEWEST_PEOPLE} participants with markers in both {sides[0].name} "
            f"and {sides[1].name}, and there are {len(both)}. Nights are paired by their `person`."
        )
        raise refusal(problem, notes=notes)
    first, second = (x.loc[ids[both]].set_axis(both) for x, ids in zip(nights, chosen, strict=True))
    return first, second


def _same_night(sides: list[_Side], pairs: list[pd.Series]) -> np.ndarray:
    """Which pairs are one night twice. Ids cannot tell, as two visits may use the same ones."""
    unknown = np.zeros(len(pairs[0]), dtype=bool)
    if not all("night_mean" in side.dataset.data_vars for side in sides):
        return unknown
    first, second = (
        value_table(side.dataset, ["night_mean"]).loc[ids].to_numpy()
        for side, ids in zip(sides, pairs, strict=True)
    )
    return (first == second).all(axis=1) if first.shape == second.shape else unknown


def _measure(
    first: pd.DataFrame, second: pd.DataFrame, confidence: float, notes: list[str]
) -> pd.DataFrame:
    rows, skewed = [], []
    for name in first:
        both = first[name].notna() & second[name].notna()
        one, two = first[name][both].to_numpy(), second[name][both].to_numpy()
        enough = len(one) >= _FEWEST_PEOPLE
        rows.append({"people": len(one)} | (_agreement(one, two, confidence) if enough else {}))
        if abs(statistics.skewness(one, two)) > _SKEWED:
            skewed.append(name)
    found = pd.DataFrame(rows).reindex(columns=[item.name for item in _VARIABLES])
    lacking = int(found["icc"].isna().sum())
    if lacking:
        notes.append(
            f"{lacking} of {len(found)} markers have too few distinct values to be assessed."
        )
    if skewed:
        notes.append(
            f"{WARNING}The confidence intervals, limits of agreement and F test assume a normal "
            f"distribution, and are unreliable for skewed markers: {few(skewed, 4)}. Report the "
            "rank correlation too."
        )
    return found


def _show(result: xr.Dataset, view: View) -> Iterator[Part]:
    channel = f", channel {result.attrs['channel']}" if result.between == "visits" else ""
    yield Text(
        f"Each difference is {shortened(result.second_group)} minus "
        f"{shortened(result.first_group)}. {result.sizes['subject']:,} participants{channel}."
    )
    known = result["icc"].to_series().dropna()
    if len(known):
        span = f"ranges from {known.min():.2f} to {known.max():.2f} over {len(known):,} markers"
        yield Text(
            f"The intraclass correlation {span if len(known) > 1 else f'is {known.min():.2f}'}.",
            "lead",
        )
    # The first markers and not the best, which would flatter.
    shown = result.isel(marker=slice(view.most_rows))
    hidden = result.sizes["marker"] - shown.sizes["marker"]
    cut = f"{count(hidden, 'further marker')} not shown." if hidden else ""
    yield from forest(shown, "icc", "Intraclass correlations for absolute agreement,", cut)
    level = f"{100 * result.confidence:g}%"
    yield from leading_pairs(
        result,
        np.arange(result.sizes["marker"]),
        f"Bland-Altman plots of the first markers, with the mean difference and the {level} limits "
        "of agreement. Each point is a participant.",
    )
    rows = []
    for name, one in by_marker(shown):
        limits = one["agreement_low"], one["agreement_high"]
        rows.append([
            name, f"{one['people']:,}", interval(one, "icc"), interval(one, "consistency"),
            number(one["rank_correlation"], ".2f"), interval(one, "difference"),
            " to ".join(number(limit, decimals(*limits)) for limit in limits),
        ])  # fmt: skip
    header = [
        "Marker",
        "Participants",
        "ICC, agreement",
        "ICC, consistency",
        "Spearman's correlation",
    ]
    header += ["Mean difference", "Limits of agreement"]
    yield Table(
        f"Intraclass correlations (ICC) and Bland-Altman statistics, with {level} confidence "
        "intervals",
        header,
        rows,
        footer=cut,
        folded=True,
    )


def _methods(result: xr.Dataset) -> str:
    return (
        f"Reliability between the {result.between} {sides(result)} was measured, on one pair of "
        "values per participant, by the two-way intraclass correlation for the absolute agreement "
        "of single measurements, ICC(2,1), and by Bland-Altman limits of agreement."
    )


DESCRIPTION = Description("Reliability", _show, _methods)
