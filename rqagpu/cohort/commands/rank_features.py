"""`rqagpu embed --rank`."""

from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr

from rqagpu.checks import whole_number
from rqagpu.cohort import stores
from rqagpu.cohort.commands.embed.sample import draw
from rqagpu.cohort.description import Description, Part, Table, Text, View, number
from rqagpu.cohort.results import CHANNEL, doubt_notes, finish
from rqagpu.cohort.stores import Store
from rqagpu.embedding import FEATURES, feature_ranking
from rqagpu.embedding.feature_scale import FEWEST_EPOCHS
from rqagpu.keywords import checked_keywords
from rqagpu.phrases import count
from rqagpu.stages import UNSCORED

_SHOWN = 10


@checked_keywords
def rank_features(
    store: Store,
    *,
    channel: str | None = None,
    reference: str | None = None,
    sample: int = 178,
    features: str | Iterable[str] = FEATURES,
    size: int = 6,
    neighbours: int = 13,
    seed: int = 0,
) -> xr.Dataset:
    """Rank subsets of the EEG's features by how well their embedding parts REM from deep sleep.

    Parameters
    ----------
    store
        The path of a store, the opened store, or a selection from it. It must have been run with
        the analysis `features`.
    channel
        The channel to use. By default it is the first.
    reference
        The id of the recording that gives the epochs. By default everyone gives some.
    sample
        How many scored epochs are used. The stages get equal shares, as far as their epochs go.
    features
        The features to choose from. By default they are all 17.
    size
        The number of features in each subset.
    neighbours
        How many neighbours describe each epoch in an embedding.
    seed
        The seed of the sample of epochs.

    Returns
    -------
    What `rqagpu.embedding.rank_features` returns: along `subset`, best first, its `members`,
    `separation` and `mixing`.

    Examples
    --------
    >>> import rqagpu
    >>> ranked = rqagpu.cohort.rank_features("example.zarr", sample=60, size=16)
    >>> ranked.sizes["subset"]
    17
    """
    dataset = stores.as_dataset(store)
    channel, seed = stores.choose_channel(dataset, channel), whole_number("seed", seed, 0)
    sample = whole_number("sample", sample, FEWEST_EPOCHS)
    drawn = draw(dataset, channel, reference, 100 * sample, seed)
    stages, stage4 = (stores.epoch_codes(dataset, name)[drawn[1:3]] for name in ("stage", "stage4"))
    order = np.random.default_rng(seed).permutation(np.flatnonzero(stages != UNSCORED))
    # Taking turns gives each stage, and stage 4 of its own, the same share until it runs out.
    strata = 2 * stages[order]
    strata[stage4[order] == 1] += 1
    turn = np.empty(len(order))
    for stratum in np.unique(strata):
        turn[strata == stratum] = np.arange(np.count_nonzero(strata == stratum))
    chosen = np.sort(order[np.argsort(turn, kind="stable")[:sample]])
    points = drawn.epochs[chosen] / drawn.divisors
    ranked = feature_ranking.rank_scaled(
        points, stages[chosen], stage4[chosen] == 1, size, neighbours, features
    )
    ranked = ranked.assign_coords(channel=xr.Variable((), channel, CHANNEL.attrs))
    notes = doubt_notes(dataset.sel(channel=[channel]))
    return finish(ranked, dataset, "feature_ranking", notes, seed=seed)


def _show(result: xr.Dataset, view: View) -> Iterator[Part]:
    yield Text(
        f"{count(result.sizes['subset'], 'subset')} on {result.epochs:,} epochs of "
        f"{result['channel'].item()}, REM against {result.deep_sleep}. Subsets that are best by "
        f"both criteria: {int(result['best'].sum())}."
    )
    best = result.isel(subset=slice(min(_SHOWN, int(result["separation"].count()))))
    # The terminal's list can be pasted into a command, and a page's must be able to wrap.
    comma = ", " if view.in_words else ","
    rows = [
        [comma.join(result["feature"].values[members]), number(separation), number(mixing, ".3f")]
        for members, separation, mixing in zip(
            *(best[name].values for name in ("members", "separation", "mixing")), strict=True
        )
    ]
    header = [
        "Features",
        "A: separation (%)",
        "B: mixing (share)",
    ]
    yield Table("The best subsets", header, rows)
    yield Text(
        "A and B are measured on the epochs that chose the subsets, so they are optimistic.", "note"
    )


def _methods(result: xr.Dataset) -> str:
    return (
        f"Subsets of the features were ranked by how well their embedding of {result.epochs:,} "
        f"epochs separated REM from {result.deep_sleep} (Lopour et al. 2011)."
    )


DESCRIPTION = Description(
    "Ranking of features", _show, _methods, rows=("subset",), across=("feature",)
)
