"""Figures that the descriptions of several commands share."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from rqagpu.cohort.description import Drawing, count

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANELS = 3


def forest(result: xr.Dataset, estimate: str, title: str, remark: str = "") -> Iterator[Drawing]:
    """A row for each marker that has the `estimate`, with its interval."""
    drawn = result.isel(marker=np.flatnonzero(result[estimate].notnull()))
    if lacking := result.sizes["marker"] - drawn.sizes["marker"]:
        remark += f" There is no estimate for {count(lacking, 'marker')}."

    def draw(figure: "Figure") -> None:
        from rqagpu import plot

        plot.effects(drawn, ax=figure.add_subplot())

    if drawn.sizes["marker"]:
        intervals = f"{100 * result.confidence:g}% intervals, which are not corrected"
        caption = f"{title} with their {intervals}. {remark.strip()}".strip()
        yield Drawing(caption, 1.3 + 0.17 * drawn.sizes["marker"], draw)


def leading_pairs(result: xr.Dataset, order: np.ndarray, caption: str) -> Iterator[Drawing]:
    """The pairs of values behind the first few markers of `order` that have any."""
    names = result["marker"].values[order[result["difference"].notnull().values[order]]][:_PANELS]

    def draw(figure: "Figure") -> None:
        from rqagpu import plot

        for place, name in enumerate(names, 1):
            plot.pairs(result, name, ax=figure.add_subplot(1, _PANELS, place))

    if len(names):
        yield Drawing(caption, 3.4, draw)
