"""A result of `cluster` in words, tables and figures."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from rqagpu.cohort.description import Description, Drawing, Part, Table, View, count, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NIGHTS_OF_POINTS = 16


def _show(result: xr.Dataset, view: View) -> Iterator[Part]:
    for place, (channel, own) in enumerate(view.each_channel(result)):
        header = ["State", "Epochs", "%R", "%D", "f_r (%)", "f_d (%)"]
        header += [f"{stage} (%)" for stage in own["scored_stage"].values]
        names = ("state_name", "state_epochs", "centres", "state_by_stage")
        rows = [
            [name, f"{epochs:,}", *map(number, [*centre, *shares])]
            for name, epochs, centre, shares in zip(*(own[x].values for x in names), strict=True)
        ]
        labelled = own["cohort_state_markers"].notnull().any(["state_name", "measure"]).values
        yield Table(
            f"Channel {channel}, {count(int(own['state_epochs'].sum()), 'epoch')} of "
            f"{count(labelled.sum(), 'recording')} ({result.library}). Each state's centre, and "
            "how its epochs were scored",
            header,
            rows,
        )
        # Old labels must not be drawn on new values.
        if not place and view.store is not None and not result.attrs.get("stale"):
            yield _clusters(view.store.sel(channel=channel), own, np.flatnonzero(labelled))


def _clusters(store: xr.Dataset, result: xr.Dataset, labelled: np.ndarray) -> Drawing:
    spread = np.linspace(0, len(labelled) - 1, min(len(labelled), _NIGHTS_OF_POINTS))
    ids = result["recording"].values[labelled[spread.round().astype(int)]]

    def draw(figure: "Figure") -> None:
        from rqagpu import plot

        states = result["cohort_state"].sel(recording=ids).compute()
        means = store["epoch_mean"].sel(recording=ids).compute()
        axes = figure.subplots(1, 3)
        plot.clusters(means, states, y="d", ax=axes[0])
        plot.clusters(means, states, ax=axes[1])
        plot.by_stage(result["cohort_state_share"].rename("share of the night"), ax=axes[2])

    caption = (
        f"The epochs of {count(len(ids), 'night')} by cohort-wide state, and each state's share "
        "of every night."
    )
    return Drawing(caption, 3.3, draw)


def _methods(result: xr.Dataset) -> str:
    how = "one k-means over the epochs of all recordings"
    if result.library == "stored centres":
        how = "the nearest centre of an earlier k-means"
    scaled = "unscaled" if (result["scale"] == 1).all() else "standardised"
    return (
        f"Epochs were assigned to {result.sizes['state_name']} cohort-wide states by {how}, on "
        f"{scaled} means."
    )


DESCRIPTION = Description("Cohort-wide states", _show, _methods)
