"""`stages`: how the scored stages differ inside each night, and how its states map on to them."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy import stats

from rqagpu.cohort import stores
from rqagpu.cohort.description import Description, Drawing, Part, Table, Text, View, number
from rqagpu.cohort.groups import eligible, leave_out
from rqagpu.cohort.results import filled, finish, refusal, text_coordinate, with_markers
from rqagpu.cohort.stores import Store
from rqagpu.errors import InputError
from rqagpu.keywords import checked_keywords
from rqagpu.markers.dataset_functions import marker_coordinates
from rqagpu.markers.night import percent
from rqagpu.markers.states import stage_counts
from rqagpu.markers.variables import MEASURES, SCORED_STAGES, STAGE_CLASSES
from rqagpu.phrases import count
from rqagpu.stages import N1, N2, N3, UNSCORED
from rqagpu.store.people import recording_ids
from rqagpu.store.selections import check_labels
from rqagpu.variables import Variable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PAIRS = list(combinations(range(len(SCORED_STAGES)), 2))
# Recordings read at a time.
_BLOCK = 256

_BY_STAGE, _BY_PAIR = ("recording", "scored_stage"), ("recording", "stage_pair", "measure")
_OF_A_NIGHT = [
    Variable("epochs", _BY_STAGE, "valid epochs of the stage"),
    Variable("mean", (*_BY_STAGE, "measure"), "mean of the stage's epochs", "percent"),
    Variable("deviation", (*_BY_STAGE, "measure"), "standard deviation of its epochs", "percent"),
    Variable("p_value", _BY_PAIR, "p of Welch's t test, allowing for autocorrelation"),
    Variable("p_independent", _BY_PAIR, "the same with epochs taken as independent"),
    Variable(
        "agreement",
        ("recording", "measure"),
        "share of the NREM epochs in their own stage's range of the measure",
        "percent",
        export_order=6,
    ),
    Variable(
        "chance_agreement",
        ("recording",),
        "share of the NREM epochs in the commonest stage",
        "percent",
        export_order=6,
    ),
]
_POOLED = [
    Variable("state_epochs", ("state_name",), "scored epochs in each night's own state"),
    Variable(
        "state_by_class",
        ("state_name", "stage_class"),
        "share of those epochs in each class of stages",
        "percent",
    ),
]

_LEVEL = 0.05
_NIGHTS_DRAWN = 4
_MEASURE_TITLES = ["%R", "%D", "Fragmentation of %R", "Fragmentation of %D"]


@checked_keywords
def stages(
    store: Store, *, where: str | Sequence[str] = (), channel: str | None = None
) -> xr.Dataset:
    """Describe the stages of each night, test between them, and set the states beside them.

    Parameters
    ----------
    store
        The path of a store, the opened store, or a selection from it.
    where
        Conditions that a recording must meet to take part, such as "clipped_share < 5".
    channel
        The channel whose markers are used. By default it is the first.

    Returns
    -------
    For each recording: the `epochs`, `mean` and `deviation` of each stage, and for each pair of
    stages `p_value` and the `p_independent` of Carrubba 2012, with our reading of its `agreement`.
    Over the cohort: `state_epochs` and `state_by_class`, as in Table 2 of Frilot 2018.

    Examples
    --------
    >>> import rqagpu
    >>> result = rqagpu.cohort.stages("example.zarr")
    >>> result.p_value.sel(stage_pair="W_N3", measure="r").dims
    ('recording',)
    """
    opened = stores.as_dataset(store, stores.texts(where))
    dataset, channel = stores.one_channel(opened, channel)
    if "epoch_mean" not in dataset or "state" not in dataset:
        raise InputError(stores.NO_MARKERS)
    stores.check_whole_epochs(dataset)
    check_labels(dataset, ["state_name"])
    notes: list[str] = []
    ids, codes = recording_ids(dataset), stores.epoch_codes(dataset)
    kept = eligible(dataset, where, notes)
    kept = leave_out(kept, ids[(codes >= 0).any(axis=1)], "the hypnogram is missing", notes)
    if kept.empty:
        raise refusal("Stages can be compared only in scored nights.", notes=notes)
    rows, states = ids.get_indexer(kept), dataset.sizes["state_name"]
    # A selection of epochs may have gaps.
    adjacent = np.abs(np.diff(dataset["epoch"].values)) == 1
    nights, counts = [], np.zeros((states, len(SCORED_STAGES)), dtype=np.int64)
    for start in range(0, len(rows), _BLOCK):
        block = dataset[["epoch_mean", "state"]].isel(
            recording=rows[start : start + _BLOCK], channel=0
        )
        block = block.sel(measure=list(MEASURES)).transpose("recording", "epoch", ...).compute()
        scored = codes[rows[start : start + _BLOCK]]
        means = block["epoch_mean"].values.astype(np.float64)
        nights.append(_by_stage(means, scored, adjacent) | _agreement(means, scored))
        counts += stage_counts(block["state"].fillna(-1).values.astype(np.int8), scored, states)
    found = {name: np.concatenate([night[name] for night in nights]) for name in nights[0]}
    classes = np.column_stack([counts[:, list(x)].sum(axis=1) for x in STAGE_CLASSES.values()])
    found["state_epochs"] = counts.sum(axis=1)
    found["state_by_class"] = percent(classes, classes.sum(axis=1, keepdims=True))
    result, names = xr.Dataset(filled(_OF_A_NIGHT + _POOLED, found)), list(SCORED_STAGES)
    pairs = (f"{names[one]}_{names[two]}" for one, two in _PAIRS)
    result = result.assign_coords(
        recording=text_coordinate("recording", kept, "id of the recording"),
        stage_pair=text_coordinate("stage_pair", pairs, "pair of scored stages"),
        **marker_coordinates(result.dims, states, 0),
    )
    return finish(result, opened, "stages", notes, channel=channel)


def _by_stage(means: np.ndarray, codes: np.ndarray, adjacent: np.ndarray) -> dict[str, np.ndarray]:
    """`means` is (recording, epoch, measure), and `codes` (recording, epoch)."""
    found = []
    with np.errstate(invalid="ignore", divide="ignore"):
        for (code,) in SCORED_STAGES.values():
            own = (codes == code)[..., None] & ~np.isnan(means)
            size = own.sum(axis=1)
            mean = np.where(own, means, 0).sum(axis=1) / size
            centred = np.where(own, means - mean[:, None], 0)
            squares = np.square(centred).sum(axis=1)
            products = (centred[:, 1:] * centred[:, :-1])[:, adjacent].sum(axis=1)
            # The lag-1 autocorrelation, less its bias, sets how many independent epochs these are.
            likeness = products / squares
            likeness = np.clip(likeness + (1 + 3 * likeness) / size, 0, 1)
            worth = np.maximum(size * (1 - likeness) / (1 + likeness), 2)
            found.append((size, mean, squares / np.where(size > 1, size - 1, np.nan), worth))
        size, mean, variance, worth = (np.stack(part, axis=1) for part in zip(*found, strict=True))
        return {
            "epochs": size[..., 0],
            "mean": mean,
            "deviation": np.sqrt(variance),
            "p_value": _welch(mean, variance, worth),
            "p_independent": _welch(mean, variance, size),
        }


def _agreement(means: np.ndarray, codes: np.ndarray) -> dict[str, np.ndarray]:
    """How many NREM epochs the two best cuts in a measure sort into N1, N2 and N3."""
    known = np.isin(codes, (N1, N2, N3))[..., None] & ~np.isnan(means)
    # Fragmentation falls as sleep deepens.
    deeper = np.where(known, means * np.where(np.isin(MEASURES, ("r", "d")), 1, -1), np.nan)
    order = np.argsort(deeper, axis=1)
    stage = np.take_along_axis(np.where(known, codes[..., None], UNSCORED), order, axis=1)
    # How many epochs of each stage lie below each possible cut.
    n1, n2, n3 = (np.insert(stage == x, 0, False, axis=1).cumsum(axis=1) for x in (N1, N2, N3))
    ordered = np.take_along_axis(deeper, order, axis=1)
    between_equals = np.diff(ordered, axis=1, prepend=np.nan, append=np.nan) == 0
    lower = np.maximum.accumulate(np.where(between_equals, -np.inf, n1 - n2), axis=1)
    right = np.where(between_equals, -np.inf, lower + n2 - n3).max(axis=1) + n3[:, -1]
    commonest, total = np.max([n1[:, -1], n2[:, -1], n3[:, -1]], axis=0), known.sum(axis=1)
    # With one stage there is nothing to tell apart.
    total = np.where(commonest < total, total, 0)
    return {"agreement": percent(right, total), "chance_agreement": percent(commonest, total)[:, 0]}


def _welch(mean: np.ndarray, variance: np.ndarray, size: np.ndarray) -> np.ndarray:
    """For each pair of the stages along the second axis."""
    one, two = (
        [x[:, side] for x in (mean, np.sqrt(variance), size)] for side in np.transpose(_PAIRS)
    )
    p = stats.ttest_ind_from_stats(*one, *two, equal_var=False).pvalue
    # Two stages without any spread have no test, where SciPy gives 0.
    return np.where(one[1] + two[1] > 0, p, np.nan)


def _show(result: xr.Dataset, view: View) -> Iterator[Part]:
    yield Text(
        f"{count(result.sizes['recording'], 'scored night')}, channel {result.attrs['channel']}."
    )
    rows = []
    for stage in result["scored_stage"].values:
        own = result.sel(scored_stage=stage)
        means, spreads = (own[name].to_pandas().mean() for name in ("mean", "deviation"))
        sizes = f"{int((own['epochs'] > 0).sum()):,}", f"{int(own['epochs'].sum()):,}"
        cells = (f"{number(a)} ± {number(b)}" for a, b in zip(means, spreads, strict=True))
        rows.append([stage, *sizes, *cells])
    caption = "Mean ± SD of the epochs within a night, averaged over the nights"
    yield Table(caption, ["Stage", "Nights", "Epochs", *_MEASURE_TITLES], rows)
    if view.store is not None and not result.attrs.get("stale"):
        yield from _figures(view.store.sel(channel=result.attrs["channel"]), result)
    rows = []
    for pair in result["stage_pair"].values:
        tests = [
            result[name].sel(stage_pair=pair).to_pandas() for name in ("p_value", "p_independent")
        ]
        allowing, paper = (100 * (p < _LEVEL).sum() / p.count() for p in tests)
        cells = (
            f"{number(a, '.0f')} ({number(b, '.0f')})" for a, b in zip(allowing, paper, strict=True)
        )
        rows.append([pair.replace("_", " and "), f"{tests[0].count().max():,}", *cells])
    yield Table(
        f"Percentage of nights in which two stages differ at an uncorrected p below {_LEVEL}",
        ["Stages", "Nights", *_MEASURE_TITLES],
        rows,
        footer="The values in brackets treat epochs as independent, as in Carrubba 2012. "
        "Neighbouring epochs are correlated, so that test gives too many false positives.",
    )
    if "agreement" in result:
        shares = result["agreement"].to_pandas().assign(chance=result["chance_agreement"].values)
        yield Table(
            "Agreement with the scored stage, as a percentage of NREM epochs",
            ["Over the nights", *_MEASURE_TITLES, "By chance"],
            [["Mean", *map(number, shares.mean())], ["Lowest", *map(number, shares.min())]],
            footer="Each night's cut-offs are fitted to that night, so this does not measure "
            "staging accuracy.",
        )
    columns = (result[name].values for name in ("state_name", "state_epochs", "state_by_class"))
    yield Table(
        "Scored stages of the epochs in each recurrence state, pooled over nights as in Frilot "
        "2018",
        ["State", "Epochs", *(f"{name} (%)" for name in result["stage_class"].values)],
        [[name, f"{n:,}", *map(number, x)] for name, n, x in zip(*columns, strict=True)],
    )


def _figures(store: xr.Dataset, result: xr.Dataset) -> Iterator[Drawing]:
    usable = result["recording"].values[result["epochs"].values.any(axis=1)]
    ids = usable[
        np.linspace(0, len(usable) - 1, min(len(usable), _NIGHTS_DRAWN)).round().astype(int)
    ]

    def epochs(figure: "Figure") -> None:
        from rqagpu import plot

        nights = store[["epoch_mean", "stage"]].sel(recording=ids).compute()
        for ax, measure in zip(figure.subplots(1, 2), "rd", strict=True):
            plot.stage_epochs(nights["epoch_mean"], nights["stage"], measure, ax=ax)

    def means(figure: "Figure") -> None:
        from rqagpu import plot

        for ax, measure in zip(figure.subplots(1, 2), "rd", strict=True):
            plot.by_stage(result["mean"], measure, joined=True, ax=ax)

    if len(ids):
        yield Drawing("Means by stage. Each line is one night.", 3.3, means)
        caption = (
            f"Every epoch of {count(len(ids), 'night')}, by stage and in order of time, with the "
            "mean ± SD and the number of epochs. The grey line is the night's mean in wake."
        )
        yield Drawing(caption, 1 + 1.1 * len(ids), epochs)


def _over_nights(result: xr.Dataset) -> xr.Dataset:
    """The first table's numbers, with a marker for each stage and measure."""
    means = result[["mean", "deviation"]].mean("recording", keep_attrs=True)
    for values in means.values():
        values.attrs["long_name"] += ", averaged over the nights"
    sizes = {
        "nights": (result["epochs"] > 0).sum("recording"),
        "epochs": result["epochs"].sum("recording"),
    }
    for name, values in sizes.items():
        means[name] = values.broadcast_like(means["mean"]).drop_attrs()
    stacked = means.stack(marker=["scored_stage", "measure"], create_index=False)
    pairs = zip(stacked["scored_stage"].values, stacked["measure"].values, strict=True)
    return with_markers(stacked, {f"stage_mean.{stage}.{x}": "percent" for stage, x in pairs})


def _methods(result: xr.Dataset) -> str:
    return (
        "Within each night, the epochs of each pair of stages were compared by Welch's t test "
        "(Carrubba et al. 2012), with effective sample sizes that allow for the lag-1 "
        "autocorrelation."
    )


DESCRIPTION = Description("Stages within the night", _show, _methods, summary=_over_nights)
