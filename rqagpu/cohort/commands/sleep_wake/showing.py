"""A result of `sleep_wake` in words, tables and figures."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from rqagpu.cohort.description import Description, Drawing, Part, Table, Text, View, count, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ENERGY_NAMES = {"teager": "Teager-Kaiser", "curvature": "curvature"}
# Title -> variable and style. One that runs along people or recordings is averaged over them.
_COLUMNS = {
    "AUC": ("auc", ".3f"),
    "AUC, mean of people": ("subject_auc", ".3f"),
    "Accuracy (%)": ("accuracy", ".1f"),
    "Sensitivity (%)": ("sensitivity", ".1f"),
    "Specificity (%)": ("specificity", ".1f"),
    "Called wake (%)": ("wake_share", ".1f"),
    "Threshold": ("threshold", ".3g"),
}


def _draw(result: xr.Dataset, figure: "Figure") -> None:
    from rqagpu import plot

    lengths = result["length"].values[:4]
    for place, length in enumerate(lengths, 1):
        ax = figure.add_subplot(1, max(3, len(lengths)), place)
        plot.roc(result.sel(length=length), ax=ax)
        ax.text(97, 3, f"{length:g} s epochs", ha="right")


def _show(result: xr.Dataset, view: View) -> Iterator[Part]:
    yield Text(
        f"The fixed rule calls wake at a {ENERGY_NAMES[result.energy]} ECF of "
        f"{result.attrs['threshold']:g} or more."
        + f" The others are fitted, and tested on other people in {result.folds} folds."
        * (result.folds > 1)
    )
    for place, (channel, own) in enumerate(view.each_channel(result)):
        flagged = own["artefact_share"].isel(length=0).to_series().dropna()
        title = f"Channel {channel}, {count(len(flagged), 'recording')}"
        if flagged.empty:
            yield Text(f"{title}.")
            continue
        if place == 0 and own["auc"].notnull().any():
            caption = f"ROC curves over all scored epochs, channel {channel}."
            yield Drawing(caption, 3.8, partial(_draw, own))
        columns = [
            own[name].mean([dim for dim in own[name].dims if dim in ("subject", "recording")])
            for name, _ in _COLUMNS.values()
        ]
        values = np.stack([x.transpose("length", "classifier").values for x in columns], axis=-1)
        styles = [style for _, style in _COLUMNS.values()]
        rows = [
            [f"{length:g} s {method}", *map(number, row, styles)]
            for length, block in zip(own["length"].values, values, strict=True)
            for method, row in zip(own["classifier"].values, block, strict=True)
            if np.isfinite(row).any()
        ]
        fate = "left out" if result.reject_artefacts else "kept"
        title += f"; {flagged.mean():.1f}% of epochs are artefacts, and were {fate}"
        yield Table(title, ["Epoch and method", *_COLUMNS], rows, folded=place > 0)


def _methods(result: xr.Dataset) -> str:
    given = result.attrs
    fitted = (
        ", calibrated thresholds, and a support-vector machine on two band powers (sigma "
        f"{given['sigma']:g}), the last two tested on other people in {given['folds']} folds"
    )
    return (
        f"Sleep-wake calls were made, with artefacts "
        f"{'left out' if given['reject_artefacts'] else 'kept'}, "
        f"by a {ENERGY_NAMES[given['energy']]} ECF of {given['threshold']:g}"
        f"{fitted if given['folds'] > 1 else ''}."
    )


DESCRIPTION = Description("Sleep or wake", _show, _methods)
