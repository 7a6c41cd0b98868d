"""`describe`: who is in the cohort and in its groups, as in a paper's Table 1."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from rqagpu.cohort import stores
from rqagpu.cohort.categories import find_categories, note_missing_codes
from rqagpu.cohort.description import Description, Part, Table, View, decimals, number
from rqagpu.cohort.groups import eligible, known_values, sorted_levels, split
from rqagpu.cohort.matching import check_unmatched, match_groups
from rqagpu.cohort.mixtures import note_unlike_groups
from rqagpu.cohort.results import filled, finish, refusal, text_coordinate
from rqagpu.cohort.stores import Store
from rqagpu.cohort.values import levels_of, value_table
from rqagpu.errors import InputError
from rqagpu.keywords import checked_keywords
from rqagpu.phrases import listed
from rqagpu.store.conditions import is_condition, name_in
from rqagpu.store.named_values import MOST_SHOWN, few, listed_levels, markers_named, shown
from rqagpu.store.people import NAMES_OF_PEOPLE, persons
from rqagpu.store.reader import recording_coordinates as covariates
from rqagpu.variables import Variable

_EVERYONE = "All"
_OF_SLEEP = ("total_sleep_time", "sleep_efficiency", "sleep_latency", "waso", "rem_latency")

_CELLS = ("item", "group")
_SUMMARIES = [
    Variable("known", _CELLS, "participants with a value"),
    Variable("missing", _CELLS, "participants with a missing value"),
    Variable("mean", _CELLS, "mean of a continuous variable", "its own"),
    Variable("deviation", _CELLS, "standard deviation of a continuous variable", "its own"),
    Variable("median", _CELLS, "median of a continuous variable", "its own"),
    Variable("lower_quartile", _CELLS, "lower quartile of a continuous variable", "its own"),
    Variable("upper_quartile", _CELLS, "upper quartile of a continuous variable", "its own"),
    Variable("members", _CELLS, "participants in a category"),
    Variable("share", _CELLS, "share of those with a value who are in a category", "percent"),
]
_SIZES = [
    Variable("people", ("group",), "participants in the group"),
    Variable("recordings", ("group",), "recordings in the group"),
]
_DIFFERENCE = Variable(
    "standardised_difference", ("item",), "second group minus first, in standard deviations"
)

_UNITS = {"1": "", "percent": " (%)"}


@checked_keywords
def describe(
    store: Store,
    *,
    by: str | None = None,
    variables: str | Sequence[str] | None = None,
    where: str | Sequence[str] = (),
    match: str | Sequence[str] = (),
    caliper: float | None = None,
    categorical: str | Sequence[str] = (),
    continuous: str | Sequence[str] = (),
    channel: str | None = None,
) -> xr.Dataset:
    """Describe the people of a cohort, and of each of its groups.

    Parameters
    ----------
    store
        The path of a store, the opened store, or a selection from it.
    by
        A covariate with up to 12 values, or a condition such as "mh_s1 < 50", that makes the
        groups.
    variables
        The covariates or markers to describe. By default they are all the covariates, and the sleep
        statistics.
    where
        Conditions that a recording must meet to take part, such as "clipped_share < 5".
    match
        Covariates on which each person of one group is paired with one of the other, such as
        "age_s1,gender". Only the pairs are then described.
    caliper
        The most that a pair may differ in any of these covariates, in standard deviations.
    categorical, continuous
        Covariates to take as categories, and those to take as quantities. By default a covariate
        that holds only single digits is taken as categories.
    channel
        The channel whose markers are used. By default it is the first.

    Returns
    -------
    Along `item` and `group`: the `mean`, `deviation`, `median` and quartiles of a quantity, or the
    `members` and `share` of a category, and the number `missing`. A person counts once in a group.
    Two groups also get the `standardised_difference` of each item.

    Examples
    --------
    >>> import rqagpu
    >>> result = rqagpu.cohort.describe("example.zarr", by="mh_s1 < 50", variables="age_s1")
    >>> result.people.to_series().to_dict()
    {'All': 8, 'mh_s1 >= 50': 4, 'mh_s1 < 50': 4}
    """
    names, match = stores.texts(variables), stores.texts(match)
    named = stores.all_texts(names, by, where, match)
    opened = stores.as_dataset(store, named)
    dataset, channel = stores.one_channel(opened, channel)
    notes: list[str] = []
    # Of the default rows, only the sleep statistics can need a caution.
    usable = eligible(dataset, where, notes, named if names else [*named, *_OF_SLEEP])
    used = {x.variable for text in named for x in markers_named(dataset, name_in(text))}
    if opened.sizes["channel"] > 1 and any("channel" in dataset[name].dims for name in used):
        notes.append(f"Values that depend on the channel are those of {channel}.")
    if match:
        two = split(dataset, by, usable, notes)
        pairs = match_groups(dataset, two, match, caliper, notes, categorical, continuous)
        groups = dict(zip(two.names, pairs, strict=True))
    else:
        check_unmatched(caliper)
        groups = {} if by is None else _groups(dataset, by, usable, notes)
    if groups:
        usable = usable[usable.isin(np.concatenate(list(groups.values())))]
    if usable.empty:
        raise refusal("There is no recording to describe.", notes=notes)
    note_unlike_groups({name: (dataset, ids) for name, ids in groups.items()}, notes)
    groups = {_EVERYONE: usable} | groups

    table = value_table(dataset, names or _default_variables(dataset))
    categories = find_categories(dataset, table, categorical, continuous, notes)
    many = [name for name in categories if table[name][usable].nunique() > 2 * MOST_SHOWN]
    if many:
        notes.append(f"Omitted, as they have too many categories: {few(many, MOST_SHOWN)}.")
    owners = persons(dataset)
    items: dict[str, list[dict[str, float]]] = {}
    for name, values in table.drop(columns=many).items():
        note_missing_codes(dataset, values[usable], notes)
        items |= _items(values, name in categories, groups, owners)
    if owners[usable].duplicated().any():
        notes.append(
            "Each participant counts once per group. Continuous variables are averaged over their "
            "nights, and categorical ones come from their first night in the store that has a "
            "value."
        )
    shape = len(items), len(groups)
    cells = {
        item.name: np.reshape(
            [[x.get(item.name, np.nan) for x in row] for row in items.values()], shape
        )
        for item in _SUMMARIES
    }
    sizes = {
        "people": [owners[ids].nunique() for ids in groups.values()],
        "recordings": [len(ids) for ids in groups.values()],
    }
    found = filled(_SUMMARIES, cells) | filled(_SIZES, sizes)
    if len(groups) == 3:
        found |= filled([_DIFFERENCE], {_DIFFERENCE.name: _standardised(cells)})
    sources = [name.partition(": ")[0].partition(".")[0] for name in items]
    units = [dataset[x].attrs.get("units", "1") if x in dataset.data_vars else "1" for x in sources]
    coordinates = {
        "item": text_coordinate("item", items, "continuous variable, or category of a covariate"),
        "item_units": text_coordinate(
            "item", units, "units of a continuous variable, if they are known"
        ),
        "group": text_coordinate("group", groups, "group"),
    }
    result = xr.Dataset(found, coordinates)
    return finish(result, opened, "describe", notes, channel=channel, match=",".join(match))


def _default_variables(dataset: xr.Dataset) -> list[str]:
    names = [name for name in covariates(dataset) if name not in NAMES_OF_PEOPLE]
    return names + [name for name in _OF_SLEEP if name in dataset]


def _groups(
    dataset: xr.Dataset, by: str, usable: pd.Index, notes: list[str]
) -> dict[str, pd.Index]:
    if is_condition(by) or not by.strip():
        labels, names = split(dataset, by, usable, notes)
        return {name: labels.index[labels == side] for side, name in enumerate(names)}
    values = levels_of(known_values(dataset, by, usable, notes))
    if not 0 < values.nunique() <= MOST_SHOWN:
        raise InputError(
            f"{values.name} must have up to {MOST_SHOWN} values to make groups, and has "
            f"{listed_levels(values)}; give a condition, such as 'score < 50'."
        )
    return {
        f"{values.name} == {shown(x)}": values.index[values == x] for x in sorted_levels(values)
    }


def _items(
    values: pd.Series, is_category: bool, groups: dict[str, pd.Index], owners: pd.Series
) -> dict[str, list[dict[str, float]]]:
    """The rows of one covariate or marker, each with a summary for every group."""
    values = levels_of(values)
    nights = [values[ids].groupby(owners[ids]) for ids in groups.values()]
    people = [own.first() if is_category else own.mean() for own in nights]
    sizes = [{"known": own.count(), "missing": own.isna().sum()} for own in people]
    if not is_category:
        summaries = [
            {"mean": own.mean(), "deviation": own.std(), "median": own.quantile(0.5)}
            | {"lower_quartile": own.quantile(0.25), "upper_quartile": own.quantile(0.75)}
            for own in people
        ]
        return {str(values.name): [a | b for a, b in zip(sizes, summaries, strict=True)]}
    return {
        f"{values.name}: {shown(level)}": [
            size | {"members": (own == level).sum(), "share": 100 * (own.dropna() == level).mean()}
            for size, own in zip(sizes, people, strict=True)
        ]
        for level in sorted_levels(values[groups[_EVERYONE]])
    }


def _standardised(cells: dict[str, np.ndarray]) -> np.ndarray:
    """The difference over the root of the two groups' mean variance."""
    is_share = ~np.isnan(cells["members"])
    means = np.where(is_share, cells["share"] / 100, cells["mean"])[:, 1:]
    variances = np.where(is_share[:, 1:], means * (1 - means), cells["deviation"][:, 1:] ** 2)
    spread = np.sqrt(np.maximum(variances.mean(axis=1), 0))
    return (means[:, 1] - means[:, 0]) / np.where(spread > 0, spread, np.nan)


def _rows(name: str, item: xr.Dataset) -> Iterator[list[str]]:
    def each(*names: str) -> Iterator[tuple[float, ...]]:
        return zip(*(item[one].values for one in names), strict=True)

    if item["members"].notnull().any():
        yield [f"{name}, n (%)", *(f"{n:,.0f} ({number(x)})" for n, x in each("members", "share"))]
        return
    mean, deviation = item["mean"].values[0], item["deviation"].values[0]
    style = ".1f" if max(deviation, abs(mean) / 10) >= 1 else decimals(mean, deviation)
    units = item["item_units"].item()
    yield [
        f"{name}{_UNITS.get(units, f' ({units})')}, mean (SD)",
        *(f"{number(x, style)} ({number(sd, style)})" for x, sd in each("mean", "deviation")),
    ]
    yield [
        "  median [IQR]",
        *(
            "{} [{}, {}]".format(*(number(x, style) for x in three))
            for three in each("median", "lower_quartile", "upper_quartile")
        ),
    ]


def _show(result: xr.Dataset, view: View) -> Iterator[Part]:
    two = "standardised_difference" in result
    header = ["", *result["group"].values]
    if two:
        header.append("Standardised difference")
    sizes = {"Participants": result["people"].values, "Recordings": result["recordings"].values}
    rows = [[title, *(f"{n:,}" for n in counts)] for title, counts in sizes.items()]
    names = list(map(str, result["item"].values))
    sources = [name.partition(": ")[0] for name in names]
    for place, name in enumerate(names):
        item = result.isel(item=place)
        first, *others = _rows(name, item)
        rows += [first + ([number(item["standardised_difference"], ".2f")] if two else []), *others]
        ends_covariate = place == len(names) - 1 or sources[place + 1] != sources[place]
        if ends_covariate and np.any(item["missing"].values):
            rows.append(["  missing", *(f"{n:,.0f}" for n in item["missing"].values)])
    yield Table(
        "Characteristics of the participants",
        header,
        [row + [""] * (len(header) - len(row)) for row in rows],
    )


def _methods(result: xr.Dataset) -> str:
    matched = f" after matching on {listed(result.match.split(','))}" if result.match else ""
    return (
        f"The cohort was described{matched} by means, standard deviations, quartiles and counts, "
        "with each participant counted once in a group."
    )


DESCRIPTION = Description("Description of the cohort", _show, _methods, rows=("item",))
