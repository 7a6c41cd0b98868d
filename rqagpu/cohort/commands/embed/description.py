"""A result of `embed` in words, tables and figures."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from rqagpu.cohort.description import Description, Drawing, Part, Table, Text, View, number
from rqagpu.embedding.cortex_grid import NOISE_RISE
from rqagpu.embedding.model_neighbours import FAR, MATCHES
from rqagpu.phrases import count, listed
from rqagpu.stages import N1, STAGE_NAMES

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# Variable -> its title, the factor that it is shown by, and its style.
_COLUMNS = {
    "stage_epochs": ("Epochs", 1, ",.0f"),
    "stage_rejected": ("Rejected (%)", 100, ".1f"),
    "stage_mapped": ("With a position (%)", 100, ".1f"),
    "stage_gain": ("Mean L", 1, ".2f"),
    "stage_offset": ("Mean shift (mV)", 1, ".2f"),
    "stage_distance": ("Median distance (SD)", 1, ".2f"),
    "stage_poor_fit": ("Poor fit (%)", 100, ".1f"),
}


def _mapped(result: xr.Dataset) -> bool:
    return "composite" in result and bool((result["composite"] >= 0).any())


def _draw_points(result: xr.Dataset, figure: "Figure") -> None:
    from rqagpu import plot

    if result["point_rejected"].any():
        plot.embedding(result, reject=False, ax=figure.add_subplot(1, 2, 1))
        plot.embedding(result, ax=figure.add_subplot(1, 2, 2))
    else:
        plot.embedding(result, ax=figure.add_subplot())


def _draw_map(result: xr.Dataset, figure: "Figure") -> None:
    from rqagpu import plot

    plot.composite_map(result, ax=figure.add_subplot(box_aspect=0.8))


def _stable(result: xr.Dataset) -> bool:
    # A result of the first release names no recipe.
    return result.attrs.get("recipe", "paper") != "paper"


def _show(result: xr.Dataset, view: View) -> Iterator[Part]:
    epochs = result["point_grid"].values < 0
    nights = len(set(result["point_recording"].values[epochs]))
    yield Text(
        f"{'The saved embedding holds' if result.projected else 'Fitted on'} "
        f"{count(epochs.sum(), 'epoch')} of {count(nights, 'recording')} "
        f"({result.fitted_channel}) and {(~epochs).sum()} model points; "
        f"{int(result['point_rejected'].sum())} rejected."
    )
    yield Text(f"Features: {', '.join(result['feature'].values)}; {result.neighbours} neighbours.")
    if "gain" in result and _stable(result):
        names = ", ".join(result["matched_feature"].values)
        yield Text(f"Positions: the {MATCHES} model signals nearest in {names}.")
    elif "gain" in result:
        yield Text("Positions: the paper's recipe, which changes markedly with the seed.")
    caption = f"The points that the embedding was fitted on, channel {result.fitted_channel}."
    rejected = int(result["point_rejected"].sum())
    if rejected:
        caption += (
            f" First without rejection, where crosses mark the {count(rejected, 'point')} "
            "outside the largest connected component; then with those excluded."
        )
    yield Drawing(caption, 4.4, partial(_draw_points, result))
    if _mapped(result):
        caption = (
            "The composite map: the sleep stage most strongly associated with each point of the "
            "model, smaller where that is less certain and blank where no sleep epoch came near."
        )
        yield Drawing(caption, 4.4, partial(_draw_map, result))
    columns = {name: column for name, column in _COLUMNS.items() if name in result}
    rows = [
        [stage, *(number(by * result[name][at], style) for name, (_, by, style) in columns.items())]
        for at, stage in enumerate(result["scored_as"].values)
        if result["stage_epochs"][at]
    ]
    footer = ""
    if "stage_distance" in result:
        footer = f"An epoch over {FAR:g} standard deviations from every model signal is a poor fit."
    yield Table(
        f"Channel {result['channel'].item()}: {count(int(result['stage_epochs'].sum()), 'epoch')} "
        "placed, by stage",
        ["Scored stage", *(title for title, *_ in columns.values())],
        rows,
        footer=footer,
    )
    if "composite" in result and (result["composite"] >= N1).any():
        codes = result["composite"].values
        won = [f"{name} {np.sum(codes == x)}" for x, name in STAGE_NAMES.items() if x >= N1]
        yield Text(
            f"Composite map, in grid points: {', '.join(won)}; mean confidence "
            f"{float(result['confidence'].mean()):.2f}."
        )


def _methods(result: xr.Dataset) -> str:
    given, model = result.attrs, int((result["point_grid"] >= 0).sum())
    rise = given.get("noise_rise", NOISE_RISE)
    noise = f"noise level {given['noise']:g}, its amplitude rising {rise:g}-fold with depth"
    joined = f" and {model} signals of a cortical model ({noise})"
    return (
        f"A locally linear embedding with {given['neighbours']} neighbours was "
        f"{'earlier ' if given['projected'] else ''}fitted to the features "
        f"{listed(result['feature'].values)} of {result.sizes['point'] - model:,} epochs"
        f"{joined if model else ''}, and every epoch was placed in it (Lopour et al. 2011)."
        f"{_positions(result) if model else ''}"
    )


def _positions(result: xr.Dataset) -> str:
    start = " Each epoch's position on the model was the mean of the"
    if not _stable(result):
        return f"{start} model points among its nearest neighbours in the embedding."
    return (
        f"{start} {MATCHES} model signals nearest to it in "
        f"{listed(result['matched_feature'].values)} (powers as logarithms, in standard deviations "
        "of the model), after each recording's mean features were shifted on to the model's; this "
        "step departs from the paper."
    )


DESCRIPTION = Description("Embedding", _show, _methods, rows=("scored_as",))
