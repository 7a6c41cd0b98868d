"""An effect at every setting of a sweep."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from rqagpu.checks import one_of
from rqagpu.engine.series import SeriesSettings
from rqagpu.errors import InputError
from rqagpu.keywords import checked_keywords
from rqagpu.markers.sweep import FIXED
from rqagpu.plot import style
from rqagpu.plot.inputs import only, opened, require
from rqagpu.significance import significance_level
from rqagpu.stages import STAGE_NAMES, as_codes
from rqagpu.store.reader import Store
from rqagpu.wording import flag

_AXES = {"dimension": "dimension", "delay": "delay", "radius": "radius", "min_line": "line"}
_MARKER = re.compile(
    r"sweep_(?P<variable>\w+)(?:\.(?P<part>[A-Za-z][\w-]*))?\.(?P<dimension>\d+)\.(?P<delay>\d+)"
    r"\.(?P<radius>\d+\.\d+|\d(?:\.\d+)?e-\d+)(?:\.(?P<min_line>\d+))?"
)
_WORDS = {
    "recurrence": "%R",
    "determinism": "%D",
    "f_r": "Fragmentation of %R",
    "f_d": "Fragmentation of %D",
    "_sd": " SD",
    "night_": "Night ",
    "depth": "Depth",
}
# The estimate of each kind of result, the p value that decides its star, and its title.
_ESTIMATES = {
    "effect_size": ("p_rank_corrected", "Hedges' g, second minus first"),
    "coefficient": ("p_corrected", "Coefficient, per SD of the marker"),
    "icc": (None, "Intraclass correlation"),
}
_MOST_ROWS, _MOST_COLUMNS = 60, 12


@checked_keywords
def sweep(
    source: Store, *, stages: Sequence[str | int] = ("W", "N3"), ax: Axes | None = None
) -> Axes:
    """An effect at every setting of a sweep, with a frame around the papers' setting.

    Parameters
    ----------
    source
        One channel of a store with the sweep, for how far %R and %D separate two stages: the
        difference of a night's two means, in standard deviations of its epochs, and of that the
        median over nights. Or a result of `compare`, `regress` or `reliability` on the sweep's
        markers, for its estimates. A star marks those whose corrected p is significant.
    stages
        For a store, the two stages as names or codes. The separation is the second minus the first.
    ax
        The axes to draw on. By default there is a new figure.

    Examples
    --------
    >>> import rqagpu
    >>> folder = rqagpu.simulate("one", nights=1, hours=0.25)
    >>> cohort = rqagpu.run(
    ...     folder, "sweep.zarr", analyses="sweep", workers=0, progress=False,
    ...     options={"sweep": {"radius": [0.1, 0.15], "min_line": [20]}},
    ... )
    >>> ax = rqagpu.plot.sweep(cohort.isel(channel=0), stages=("W", "N3"))
    """
    source = opened(source)
    if isinstance(source, xr.Dataset) and "marker" in source.dims:
        cells, title = estimates(source)
        if cells.empty:
            raise InputError(
                "This result has no marker of a whole sweep; make it with markers such as "
                "sweep_determinism.N3."
            )
    else:
        cells, title = separation(source, stages)
    table = _arranged(cells)
    ax = style.axes(ax, (8, height(cells)))
    values = table["value"].to_numpy(float)
    # Short of the darkest colours, on which the frame would be lost.
    reach = 1.35 * np.abs(values[np.isfinite(values)]).max(initial=0) or 1
    colours = colormaps["RdBu_r"].with_extremes(bad=style.STAGE_COLOURS["none"])
    image = ax.imshow(values, colours, vmin=-reach, vmax=reach, aspect="auto", interpolation="none")
    ax.figure.colorbar(image, ax=ax, pad=0.02).set_label(title, size="small", **style.LITERAL)
    _write_in(ax, values, table["starred"].eq(True).to_numpy(), reach)
    _label(ax, table["value"], source.attrs)
    fixed = [
        axis for axis in _AXES if cells[axis].nunique() == 1 and axis != table.columns.names[1]
    ]
    words = ", ".join(f"{_AXES[axis]} {cells[axis].max():g}" for axis in fixed)
    ax.set_title(words, loc="right", size="small", pad=4)

    papers = table["papers"].eq(True).to_numpy() & _as_the_papers(source.attrs)
    for row, column in np.argwhere(papers):
        corner = column - 0.5, row - 0.5
        ax.add_patch(Rectangle(corner, 1, 1, fill=False, ec="black", lw=2, zorder=4, clip_on=False))
    key = {"the papers' setting is not in this grid": Line2D([], [], linestyle="")}
    if papers.any():
        key = {
            "the papers' setting": Line2D([], [], ls="", marker="s", mfc="none", c="black", mew=2)
        }
    if cells["starred"].any():
        words = f"corrected p < {1 - source.attrs['confidence']:.2g}"
        key[words] = Line2D([], [], linestyle="", marker="*", color=style.INK)
    style.legend(ax, key)
    return ax


def separation(store: xr.Dataset, stages: Sequence[str | int]) -> tuple[pd.DataFrame, str]:
    """A row for each measure and setting, and what its value is."""
    require(store, "sweep_recurrence_sd", f"a store that was run with {flag('analyses', 'sweep')}")
    known = list(map(str, np.atleast_1d(store["scored_stage"].values)))
    codes = as_codes(stages).ravel().tolist() if np.ndim(stages) else []
    pair = [one_of("A stage", STAGE_NAMES[code], known) for code in codes]
    if len(pair) != 2 or pair[0] == pair[1]:
        raise InputError(f"stages must be two stages, such as ('W', 'N3'), not {stages!r}.")
    parts = []
    for name in ("recurrence", "determinism"):
        mean, spread = (
            only(store[key].sel(scored_stage=pair), ["recording", "scored_stage", *_AXES])
            for key in (f"sweep_{name}", f"sweep_{name}_sd")
        )
        pooled = (spread**2).mean("scored_stage", skipna=False) ** 0.5
        gaps = mean.sel(scored_stage=pair[1]) - mean.sel(scored_stage=pair[0])
        gaps = gaps / pooled.where(pooled > 0)
        axes = [axis for axis in _AXES if axis != "min_line" or name == "determinism"]
        gaps = gaps.expand_dims([axis for axis in axes if axis not in gaps.dims])
        gaps = gaps.transpose(..., *axes)
        grid = pd.MultiIndex.from_product([gaps[axis].values for axis in axes], names=axes)
        medians = pd.DataFrame(gaps.values.reshape(-1, len(grid))).median().to_numpy()
        parts.append(grid.to_frame(index=False).assign(what=_WORDS[name], value=medians))
    return pd.concat(parts).assign(starred=False), f"{pair[1]} minus {pair[0]} (SD of epochs)"


def estimates(result: xr.Dataset) -> tuple[pd.DataFrame, str]:
    """The same for the markers of a result that belong to a sweep, if any do."""
    name = next(filter(result.__contains__, _ESTIMATES), None)
    found = [_MARKER.fullmatch(str(marker)) for marker in result["marker"].values] if name else []
    # A selection that has lost a dimension of the grid gives names that would be misread.
    rows = {
        row: one.groupdict()
        for row, one in enumerate(found)
        if one and bool(one["min_line"]) == bool(re.search("determinism|f_d", one["variable"]))
    }
    if name is None or not rows:
        return pd.DataFrame(), ""
    cells, (p, title) = pd.DataFrame(rows.values()), _ESTIMATES[name]
    what = cells["variable"].replace(_WORDS, regex=True) + (" " + cells["part"]).fillna("")
    starred = p is not None and result[p].values[list(rows)] < significance_level(result.confidence)
    values = result[name].values[list(rows)]
    return cells[list(_AXES)].astype(float).assign(what=what, value=values, starred=starred), title


def height(cells: pd.DataFrame) -> float:
    """The inches that the figure of these cells needs."""
    return max(2.6, 1.2 + 0.22 * min(len(_arranged(cells)), _MOST_ROWS))


def _arranged(cells: pd.DataFrame) -> pd.DataFrame:
    """Radii across, or else what does vary; each marker and the other axes down."""
    papers = SeriesSettings()
    at_papers = [cells[axis].eq(getattr(papers, axis)) | cells[axis].isna() for axis in _AXES]
    varying = [axis for axis in _AXES if cells[axis].nunique() > 1]
    across = next((axis for axis in ("radius", "delay", "dimension") if axis in varying), "radius")
    down = [axis for axis in varying if axis != across]
    cells = cells.assign(papers=np.all(at_papers, axis=0), order=cells["what"].factorize()[0])
    cells = cells.sort_values(["order", *down], kind="stable")
    rows = [
        ", ".join([row["what"], *(f"{_AXES[x]} {row[x]:g}" for x in down if pd.notna(row[x]))])
        for row in cells.to_dict("records")
    ]
    table = cells.assign(row=rows).pivot(index="row", columns=across)
    return table.loc[list(dict.fromkeys(rows))]


def _as_the_papers(attrs: Mapping[Any, Any]) -> bool:
    papers = SeriesSettings()
    return all(
        np.array_equal(
            attrs.get(f"recurrence.{name}", getattr(papers, name)), getattr(papers, name)
        )
        for name in FIXED
    )


def _write_in(ax: Axes, values: np.ndarray, starred: np.ndarray, reach: float) -> None:
    """Each value in its cell, where there is room, and else the stars alone."""
    if not np.isfinite(values).any():
        style.say_empty(ax, "No value")
    if len(values) > _MOST_ROWS or values.shape[1] > _MOST_COLUMNS:
        rows, columns = np.nonzero(starred)
        ax.scatter(columns, rows, 8, style.INK, marker="*", linewidths=0)
        return
    for row, column in np.argwhere(np.isfinite(values)):
        value = values[row, column]
        words = f"{value:.2f}*" if starred[row, column] else f"{value:.2f}"
        colour = "white" if abs(value) > 0.6 * reach else style.INK
        ax.text(column, row, words, ha="center", va="center", size="small", color=colour)


def _label(ax: Axes, table: pd.DataFrame, attrs: Mapping[Any, Any]) -> None:
    rows = range(0, len(table), -(-len(table) // _MOST_ROWS))
    columns = range(0, table.shape[1], -(-table.shape[1] // _MOST_COLUMNS))
    ax.set_yticks(rows, table.index[rows], size="small", **style.LITERAL)
    ax.set_xticks(columns, [f"{value:g}" for value in table.columns[columns]])
    unit = {
        "largest": "fraction of the largest distance", "std": "SD of the window",
        "absolute": "µV", "rate": "fraction of pairs that recur", "neighbours": "neighbours",
    }[attrs.get("recurrence.radius_mode", "largest")]  # fmt: skip
    names = {"radius": f"Radius ({unit})", "delay": "Delay (samples)", "dimension": "Dimension"}
    style.label(ax, names[str(table.columns.name)], "")
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
