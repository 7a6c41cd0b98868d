"""The embedding, and the sleep manifold of the cortical model (Lopour 2011)."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from rqagpu.checks import real_number
from rqagpu.embedding import cortex_grid, lle
from rqagpu.errors import InputError
from rqagpu.keywords import checked_keywords
from rqagpu.plot import style
from rqagpu.plot.inputs import only, require
from rqagpu.stages import EPOCH_SECONDS, STAGE_NAMES, UNSCORED

_GAIN, _OFFSET = "Synaptic gain L (no unit)", "Resting-potential shift (mV)"
_GRID = ("synaptic_gain", "resting_offset")
# Points along each gain, in each of the two parts that the surface is drawn in.
_ROWS = 32
# The panels of Lopour's Fig. 7, after the first.
_FEATURE_TITLES = {
    "delta": "Delta power (mV²)", "cpei": "CPEI", "alpha_peak": "Alpha peak (dB)",
    "low_fraction": "Low fraction", "high_fraction": "High fraction",
}  # fmt: skip
_WITH_MODEL = "a result of embed that was made with the model"


@checked_keywords
def embedding(result: xr.Dataset, *, reject: bool = True, ax: Axes | None = None) -> Axes:
    """The points that `embed` was fitted on: epochs by scored stage, and the model's as rings.

    Parameters
    ----------
    result
        A result of `embed`.
    reject
        Whether to leave out the points that are not connected with the rest, as the fit did. If
        not, all the points are embedded afresh, and those that were rejected are crossed, as in
        Fig. 6a of Lopour 2011.
    ax
        The axes to draw on. By default there is a new figure.

    Examples
    --------
    >>> import rqagpu
    >>> result = rqagpu.cohort.embed("example.zarr", sample=100, model=False)
    >>> ax = rqagpu.plot.embedding(result)
    """
    require(result, "point_y1", "a result of embed")
    across, up = result["point_y1"].values, result["point_y2"].values
    kept, model = result["point_rejected"].values == 0, result["point_grid"].values >= 0
    crossed = ~kept & (not reject)
    if crossed.any():
        settings = {name: result.attrs[name] for name in ("neighbours", "regularisation")}
        across, up = lle(result["point_features"].values, **settings, reject=False).coordinates.T
        kept = kept | crossed
    stages = (
        np.full(len(up), UNSCORED) if "point_stage" not in result else result["point_stage"].values
    )
    epochs = np.random.default_rng(0).permutation(np.flatnonzero(kept & ~model))

    ax = style.axes(ax, (5, 4.5))
    size = float(np.clip(9000 / max(len(epochs), 1), 3, 14))
    ax.scatter(across[epochs], up[epochs], size, _colours(stages[epochs], "#999999"), linewidths=0)
    key: dict[str, Any] = style.stage_key(stages[epochs])
    if "unscored" in key:
        key["unscored"] = "#999999"
    rings = kept & model
    if rings.any():
        (key["model"],) = ax.plot(
            across[rings], up[rings], "o", c="#00785a", mfc="none", ms=3.5, mew=0.5, zorder=0
        )
    if crossed.any():
        (key["rejected"],) = ax.plot(
            across[crossed], up[crossed], "X", c="#d40000", mec="white", ms=7, mew=0.5
        )
    style.label(ax, "First coordinate (no unit)", "Second coordinate (no unit)")
    style.legend(ax, key, len(key) if len(key) < 7 else 4)
    return ax


@checked_keywords
def composite_map(
    result: xr.Dataset,
    recording: str | None = None,
    *,
    smooth: float = 1200,
    ax: Axes | None = None,
) -> Axes:
    """The manifold from above, each grid point in the colour of the sleep stage tied to it.

    The area of a square is the confidence in its stage.

    Parameters
    ----------
    result
        A result of `embed` that was made with the model.
    recording
        The id of a night whose path through the model is drawn too.
    smooth
        The seconds over which that path is averaged, with Hann weights.
    ax
        The axes to draw on. By default there is a new figure.

    Examples
    --------
    >>> import rqagpu
    >>> result = rqagpu.cohort.embed("example.zarr", sample=100)
    >>> ax = rqagpu.plot.composite_map(result, "shhs1-200001")
    """
    require(result, "composite", _WITH_MODEL)
    path = _trajectory(result, recording, smooth)
    codes, confidence = (
        only(result[x], _GRID).transpose(*_GRID) for x in ("composite", "confidence")
    )
    centres = np.stack(np.meshgrid(codes[_GRID[1]].values, codes[_GRID[0]].values), axis=-1)
    half = (centres[1, 1] - centres[0, 0]) / 2
    # By size, since a paler N2 would look like N1.
    sizes = 0.92 * np.sqrt(confidence.fillna(0).values).reshape(-1, 1, 1)
    squares = centres.reshape(-1, 1, 2) + sizes * half * [[-1, -1], [1, -1], [1, 1], [-1, 1]]

    ax = style.axes(ax, (5, 4.5))
    colours = _colours(codes.values.ravel(), "white")
    ax.add_collection(PolyCollection(list(squares), facecolors=colours, linewidths=0))
    low, high = centres[0, 0] - half, centres[-1, -1] + half
    limits = {"xlim": (low[0], high[0]), "ylim": (low[1], high[1])}
    fold = result["fold_offset"].values, result["fold_gain"].values
    ax.plot(*fold, color="white", linewidth=2)
    ax.plot(*fold, "--", color=style.INK, linewidth=0.9)
    key = _map_key(codes.values) | {"fold": Line2D([], [], ls="--", c=style.INK, lw=0.9)}
    key |= {} if path is None else _draw_path(ax, path[::-1])
    ax.set(**limits)
    style.label(ax, _OFFSET, _GAIN)
    style.legend(ax, key, 5)
    return ax


@checked_keywords
def manifold(
    result: xr.Dataset,
    recording: str | None = None,
    *,
    smooth: float = 1200,
    ax: Axes | None = None,
) -> Axes:
    """The sleep manifold in three dimensions, with the composite map on its upper sheet.

    Parameters
    ----------
    result
        A result of `embed`, or `rqagpu.embedding.manifold()` for the bare surface.
    recording
        The id of a night whose path through the model is drawn too.
    smooth
        The seconds over which that path is averaged, with Hann weights.
    ax
        Axes that were made with `projection="3d"`. By default there is a new figure.

    Examples
    --------
    >>> import rqagpu
    >>> ax = rqagpu.plot.manifold(rqagpu.embedding.manifold())
    """
    from scipy.interpolate import RegularGridInterpolator

    require(result, "surface_offset", _WITH_MODEL)
    if ax is not None and ax.name != "3d":
        raise InputError('The manifold needs axes made with projection="3d"; or use composite_map.')
    path = _trajectory(result, recording, smooth)
    grid = [result[dim].values for dim in _GRID]
    gain, offset, potential = _sheet(result)
    codes = np.full([len(values) for values in grid], UNSCORED)
    if "composite" in result:
        codes = only(result["composite"], _GRID).transpose(*_GRID).values
    # A face takes the stage of the grid point nearest to its middle.
    cells = [
        np.abs((values[:-1, :-1] + values[1:, 1:])[..., None] / 2 - points).argmin(axis=-1)
        for values, points in zip((gain, offset), grid, strict=True)
    ]
    # The model's signals come from the upper sheet: no higher potential has the same offset.
    upper = offset <= np.minimum.accumulate(offset[:, ::-1], axis=1)[:, ::-1] + 1e-9
    faces = np.where(upper[:-1, :-1] & upper[1:, :-1], codes[tuple(cells)], UNSCORED)
    colours = _colours(faces.ravel(), "#dcdcdc").reshape(*faces.shape, 4)
    # Where the fold runs off the grid, its two parts must not be joined by a wall.
    colours[:, _ROWS - 1, 3] = 0

    space = style.axes(ax, (6, 5), projection="3d")
    space.computed_zorder = False
    space.plot_surface(
        offset, gain, potential, facecolors=colours, rstride=1, cstride=1, shade=False,
        linewidth=0.3, zorder=1,
    )  # fmt: skip
    for row in range(0, len(gain), 6):
        for part in (np.s_[row, :_ROWS], np.s_[row, _ROWS:]):
            space.plot(offset[part], gain[part], potential[part], c=style.GUIDE, lw=0.4, zorder=2)
    key = _map_key(codes)
    if path is not None:
        top = result["steady_potential"].isel(branch=0).transpose(*_GRID).values
        heights = RegularGridInterpolator(grid, top, bounds_error=False)(path.T)
        key |= _draw_path(space, np.vstack([path[::-1], heights]))
    space.view_init(elev=28, azim=-128)
    # Matplotlib's layout makes no room for the label of the third axis.
    space.set_box_aspect((1, 1, 0.62), zoom=0.8)
    space.locator_params(nbins=4)
    space.tick_params(labelsize="small", pad=0)
    style.label(space, _OFFSET, _GAIN)
    space.set_zlabel("Steady potential (mV)", labelpad=0)
    style.legend(space, key, 4)
    return space


@checked_keywords
def model_features(grid: xr.Dataset, *, ax: Axes | None = None) -> list[Axes]:
    """The steady potential and five features over the model's grid, as in Fig. 7 of Lopour 2011.

    Parameters
    ----------
    grid
        What `rqagpu.embedding.model_grid` gives.
    ax
        The axes whose room the six panels share. By default there is a new figure.

    Examples
    --------
    >>> import rqagpu
    >>> panels = rqagpu.plot.model_features(rqagpu.embedding.model_grid())
    """
    require(grid, "signal", "what rqagpu.embedding.model_grid gives")
    maps = {"Steady potential (mV)": cortex_grid.manifold()["steady_potential"].isel(branch=0)}
    maps |= {title: grid["features"].sel(feature=name) for name, title in _FEATURE_TITLES.items()}
    return _grey_maps(maps, ax)


@checked_keywords
def stage_histograms(result: xr.Dataset, *, ax: Axes | None = None) -> list[Axes]:
    """How often each point of the model is a neighbour of each stage, as in Lopour's Fig. 10a.

    Parameters
    ----------
    result
        A result of `embed` that was made with the model, or of `rqagpu.embedding.stage_map`.
    ax
        The axes whose room the five panels share. By default there is a new figure.

    Examples
    --------
    >>> import rqagpu
    >>> panels = rqagpu.plot.stage_histograms(rqagpu.cohort.embed("example.zarr", sample=100))
    """
    require(result, "histogram", _WITH_MODEL)
    counts = only(result["histogram"], ("sleep_stage", *_GRID))
    stages = ("W", "REM", "N1", "N2", "N3")
    panels = _grey_maps({f"{x} (count)": counts.sel(sleep_stage=x) for x in stages}, ax)
    for panel in panels:
        shades = panel.collections[0]
        shades.set_clim(0, max(1, np.max(np.asarray(shades.get_array()))))
    return panels


def _grey_maps(maps: dict[str, xr.DataArray], ax: Axes | None) -> list[Axes]:
    """Up to six panels over the grid, each from white at its lowest to black at its highest."""
    panels = style.grid(ax, 3, 2, (6, 6.5))
    for spare in panels[len(maps) :]:
        spare.remove()
    for place, (title, values) in enumerate(maps.items()):
        panel, grid = panels[place], values.transpose(*_GRID)
        shades = panel.pcolormesh(grid[_GRID[1]], grid[_GRID[0]], grid, cmap="Greys")
        panel.figure.colorbar(shades, panel.inset_axes((1.04, 0, 0.05, 1)))
        panel.set_title(title, size="medium")
        lowest, leftmost = place >= len(maps) - 2, place % 2 == 0
        style.label(panel, "Shift (mV)" if lowest else "", "Gain L (no unit)" if leftmost else "")
    return panels[: len(maps)]


def _sheet(result: xr.Dataset) -> tuple[np.ndarray, ...]:
    """The surface over the grid's offsets, as (gain, potential) arrays of the three coordinates."""
    sheet = result["surface_offset"].transpose(_GRID[0], "surface_potential")
    gains, potentials = sheet[_GRID[0]].values, sheet["surface_potential"].values
    # Halved steps put the edges of the faces between grid points.
    finer = np.linspace(gains[0], gains[-1], 2 * len(gains) - 1)
    rows = np.column_stack([np.interp(finer, gains, column) for column in sheet.values.T])
    dense = np.linspace(potentials[0], potentials[-1], 2000)
    low, high = result[_GRID[1]].values[[0, -1]]
    offsets, heights = [], []
    for row in rows:
        along = np.interp(dense, potentials, row)
        inside = np.flatnonzero((along >= low) & (along <= high))
        # The parts meet at the fold's upper edge, or else where the surface is steepest.
        falling = np.flatnonzero(np.diff(along) < 0)
        seam = falling[-1] if len(falling) else np.diff(along).argmin().clip(inside[0], inside[-1])
        lower = inside[inside <= seam] if inside[0] <= seam else [along[:seam].argmax()]
        parts = (dense[part] for part in (lower, inside[inside >= seam]))
        heights.append(np.concatenate([np.linspace(part[0], part[-1], _ROWS) for part in parts]))
        offsets.append(np.interp(heights[-1], potentials, row).clip(low, high))
    return np.repeat(finer[:, None], 2 * _ROWS, axis=1), np.array(offsets), np.array(heights)


def _trajectory(result: xr.Dataset, recording: str | None, smooth: float) -> np.ndarray | None:
    """(gain, offset) by epoch; None if no night is named, or it has no position."""
    if recording is None:
        return None
    require(result, "gain", _WITH_MODEL)
    if recording not in result["recording"].values:
        raise InputError(f"The embedding has no recording {recording!r}.")
    reach = round(real_number("smooth", smooth, 0, 86_400) / EPOCH_SECONDS / 2)
    places = np.array([result[name].sel(recording=recording) for name in ("gain", "offset")])
    known = np.isfinite(places[0])
    if not known.any():
        return None
    weights = np.hanning(2 * reach + 3)[1:-1]
    *sums, total = (
        np.convolve(np.where(known, row, 0), weights)[reach : reach + len(known)]
        for row in (*places, 1.0)
    )
    first, last = np.flatnonzero(known)[[0, -1]]
    return (np.array(sums) / np.where(total > 0, total, np.nan))[:, first : last + 1]


def _draw_path(ax: Axes, path: np.ndarray) -> dict[str, Any]:
    halo = [withStroke(linewidth=2.4, foreground=style.INK)]
    (line,) = ax.plot(*path, color="#fff05a", linewidth=1.3, path_effects=halo, zorder=3)
    key = {"night": line}
    for name, end, shape in (("start", path[:, :1], "o"), ("end", path[:, -1:], "s")):
        (key[name],) = ax.plot(*end, shape, color=style.INK, mfc="white", ms=6, zorder=4)
    return key


def _map_key(codes: np.ndarray) -> dict[str, Any]:
    return style.stage_key(codes[codes != UNSCORED])


def _colours(codes: np.ndarray, unscored: str) -> np.ndarray:
    palette = style.STAGE_COLOURS | {"none": unscored}
    return to_rgba_array([palette[STAGE_NAMES[code]] for code in codes])
