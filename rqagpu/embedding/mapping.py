"""Fits an embedding to EEG epochs, alone or with the model."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from rqagpu.checks import one_of
from rqagpu.embedding import matching, scaling
from rqagpu.embedding.extraction import window_features
from rqagpu.embedding.grid import PLACES, grid_signals
from rqagpu.embedding.locally_linear import (
    Search,
    lle,
    tree_search,
)
from rqagpu.embedding.placing import RECIPES, Embedding
from rqagpu.errors import warn
from rqagpu.keywords import checked_keywords

# The paper's night had 1,200 epochs. More would crowd the 336 model points out of every
# neighbourhood, so no more than this many compete with them.
_MOST_RIVALS = 1200


@checked_keywords
def fit(
    reference: Any,
    *,
    features: str | Iterable[str] | None = None,
    neighbours: int | None = None,
    model: bool = True,
    noise: float = 1.0,
    seed: int = 0,
    recipe: str = "stable",
) -> Embedding:
    """Lay the epochs of one night out in a plane, together with the cortical model or without it.

    Parameters
    ----------
    reference
        The features of one channel of the night, as the function `features` gives them.
    features, neighbours
        The names of the features to embed, and how many neighbours each point has. As in the paper,
        the defaults are five features and 14 neighbours with the model, and six and 13 without.
        Features that you choose also serve to match epochs with the model.
    model
        Whether to embed the model's signals too. Without them there are no positions on the model.
    noise, seed
        The level and the seed of the model's noise.
    recipe
        How an epoch gets its position: "stable" takes the model signals with the most similar
        features, and "paper" those among its neighbours in the plane.

    Returns
    -------
    An `Embedding`, whose `project` places the epochs of this night or of any other.

    Examples
    --------
    >>> import numpy as np
    >>> import rqagpu
    >>> eeg = np.random.default_rng(0).normal(0, 20, 1800 * 100)  # synthetic noise
    >>> table = rqagpu.embedding.features(eeg, 100)
    >>> rqagpu.embedding.fit(table, features=["delta", "theta", "cpei"], model=False).features
    ('delta', 'theta', 'cpei')
    """
    table = scaling.levelled(scaling.feature_table(reference))
    epochs, divisors = table[scaling.usable(table)], scaling.rms(table)
    return fit_levelled(
        epochs, divisors, features, neighbours, model=model, noise=noise, seed=seed, recipe=recipe
    )


def fit_levelled(
    epochs: np.ndarray,
    divisors: np.ndarray,
    features: str | Iterable[str] | None,
    neighbours: int | None,
    *,
    model: bool,
    noise: float,
    seed: int,
    recipe: str = "stable",
    search: Search = tree_search,
) -> Embedding:
    """As `fit`, for usable levelled epochs of any recordings. They come first among the points."""
    default = scaling.HYBRID_FEATURES if model else scaling.EEG_FEATURES
    names = scaling.feature_names(default if features is None else features)
    points, cells = epochs / divisors, np.full(len(epochs), -1)
    recipe, signals = one_of("recipe", recipe, RECIPES), None
    if model:
        table = scaling.levelled(window_features(grid_signals(noise, seed)))
        matched = matching.MATCHED_FEATURES if features is None else names
        signals = matching.ModelSignals(matched, matching.comparable(table, matched))
        points = np.vstack([points, table / scaling.rms(table)])
        cells = np.append(cells, np.arange(len(PLACES)))
    chosen = scaling.columns(names)
    if neighbours is None:
        neighbours = 14 if model else 13
    fitted = lle(points[:, chosen], neighbours, search=search)
    for kind, members in (("epochs", cells < 0), ("model points", cells >= 0)):
        _check_kept(kind, fitted.rejected[members])
    landmark = np.isfinite(fitted.reach)
    rivals = np.random.default_rng(seed).permutation(np.flatnonzero(landmark & (cells < 0)))
    landmark[rivals[max(_MOST_RIVALS, fitted.neighbours + 1) :]] = False
    return Embedding(
        names,
        divisors[chosen],
        fitted,
        cells.astype(np.int16),
        landmark,
        recipe if model else "paper",
        signals,
    )


def _check_kept(kind: str, rejected: np.ndarray) -> None:
    if 2 * rejected.sum() > len(rejected):
        warn(
            f"{rejected.sum()} of the {len(rejected)} {kind} lie outside the largest connected "
            "component, so the embedding says little of them; raise neighbours, or choose other "
            "features."
        )
