"""Sums up the places of a store's epochs by stage, and notes the recordings to distrust."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rqagpu.analyses.declaration import Variable
from rqagpu.cohort.results import filled
from rqagpu.embedding.matching import FAR
from rqagpu.embedding.scaling import FEWEST_EPOCHS
from rqagpu.stages import STAGE_NAMES, UNSCORED

_STAGE, _FAR = ("scored_as",), f"farther than {FAR:g} from the model"
_VARIABLES = [
    Variable("stage_epochs", _STAGE, "usable epochs of the stage"),
    Variable("stage_rejected", _STAGE, "share of them outside the connected component"),
    Variable("stage_mapped", _STAGE, "share of them with a model neighbour"),
    Variable("stage_gain", _STAGE, "mean L of those with a model neighbour"),
    Variable("stage_offset", _STAGE, "mean resting-potential offset of the same epochs", "mV"),
    Variable(
        "stage_distance", _STAGE, "median distance from the model, in its standard deviations"
    ),
    Variable("stage_poor_fit", _STAGE, f"share of the stage's epochs {_FAR}"),
    Variable("recording_poor_fit", ("recording",), f"share of the usable epochs {_FAR}"),
]
_MOST_NAMED = 5


def variables(placed: dict[str, np.ndarray], stages: np.ndarray) -> dict[str, Any]:
    """`stage_epochs` and the like, and `recording_poor_fit`, from (recording, epoch) arrays."""

    def mean(values: np.ndarray) -> float:
        return float(values.mean(dtype=np.float64)) if len(values) else np.nan

    rows = []
    for code in STAGE_NAMES:
        chosen = (stages == code) & (placed["rejected"] >= 0)
        row = {"epochs": np.count_nonzero(chosen), "rejected": mean(placed["rejected"][chosen])}
        if "gain" in placed:
            mapped = placed["model_neighbours"] > 0
            row["mapped"] = mean(mapped[chosen])
            row |= {name: mean(placed[name][chosen & mapped]) for name in ("gain", "offset")}
        if "model_distance" in placed:
            distances = placed["model_distance"][chosen]
            row["distance"] = float(np.median(distances)) if len(distances) else np.nan
            row["poor_fit"] = mean(distances > FAR)
        rows.append(row)
    found: dict[str, Any] = {f"stage_{name}": [row[name] for row in rows] for name in rows[0]}
    if "model_distance" in placed:
        found["recording_poor_fit"] = _poor_shares(placed)
    return filled([item for item in _VARIABLES if item.name in found], found)


def _poor_shares(placed: dict[str, np.ndarray]) -> np.ndarray:
    usable = (placed["rejected"] >= 0).sum(axis=1)
    return (placed["model_distance"] > FAR).sum(axis=1) / np.where(usable > 0, usable, np.nan)


def notes(
    placed: dict[str, np.ndarray], stages: np.ndarray, ids: np.ndarray, recipe: str
) -> Iterator[str]:
    """What a reader of the result should know, a sentence at a time."""
    usable, rejected = (placed["rejected"] >= 0).sum(axis=1), (placed["rejected"] > 0).sum(axis=1)
    of_all = f"of {len(usable)} recordings"
    if count := np.count_nonzero(usable == 0):
        yield f"{count} {of_all} are not done, or have fewer than {FEWEST_EPOCHS} usable epochs."
    if count := np.count_nonzero(2 * rejected > usable):
        yield (
            f"In {count} {of_all} most epochs lie outside the fitted ones, so their "
            f"{'positions' if recipe == 'paper' else 'coordinates'} are extrapolated."
        )
    if "model_distance" in placed:
        if len(poor := ids[_poor_shares(placed) > 0.5]):
            more = " and others; see recording_poor_fit" * (len(poor) > _MOST_NAMED)
            yield (
                f"The model is a poor fit to {len(poor)} {of_all} "
                f"({', '.join(map(str, poor[:_MOST_NAMED]))}{more}): most epochs lie over {FAR:g} "
                "standard deviations from every model signal, so their positions mean little. "
                "Check that the channel is clean EEG."
            )
    elif "gain" in placed:
        yield "The saved embedding cannot tell distances from the model; a new fit would."
    if (stages == UNSCORED).all():
        yield "No recording has a hypnogram, so there is no map by stage."
