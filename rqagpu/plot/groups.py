"""Markers by stage and group, with each person's point."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D

from rqagpu.checks import one_of
from rqagpu.errors import InputError
from rqagpu.keywords import checked_keywords
from rqagpu.labels import by_part, in_words
from rqagpu.plot import style
from rqagpu.plot.inputs import require
from rqagpu.significance import significance_level

_SHAPES = "os^Dv"
_FEWEST_FOR_BOX = 5


@checked_keywords
def by_group(result: xr.Dataset, markers: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A marker in each stage or state, with the groups side by side and a point for each person.

    Boxes span the quartiles, and whiskers 5% to 95%. A star marks a marker that differs between
    the groups by the corrected rank test.

    Parameters
    ----------
    result
        A result of `compare`.
    markers
        Which of its markers to draw, with a star for the stage: "stage_mean.*.r" or
        "sleep_depth.*". You can leave it out if the result has only one such set.
    ax
        The axes to draw on. By default there is a new figure.

    Examples
    --------
    >>> import rqagpu
    >>> result = rqagpu.cohort.compare("example.zarr", by="mh_s1 < 50", markers="stage_mean")
    >>> ax = rqagpu.plot.by_group(result, "stage_mean.*.r")
    """
    require(result, "p_rank_corrected", "a result of compare")
    if "marker" not in result.dims:
        raise InputError("Keep the dimension marker, by selecting a list: .sel(marker=[...]).")
    sets = by_part(result["marker"].values)
    chosen = sets[one_of("markers", markers or (min(sets) if len(sets) == 1 else None), [*sets])]
    result = result.sel(marker=list(chosen.parts))
    groups = _values(result)
    colours = [colour for colour, _ in style.LINES]
    if len(groups) > len(colours):
        colours = list(map(to_hex, colormaps["viridis"](np.linspace(0, 0.9, len(groups)))))

    ax, key = style.axes(ax, (4.5, 3.4)), {}
    places, width = np.arange(len(chosen.parts)), 0.8 / len(groups)
    # Points shrink and fade as they crowd, so that the boxes stay in sight.
    people = max(1, *map(len, groups.values()))
    size = float(np.clip(400 / people, 1, 12)) * (ax.xaxis.label.get_fontsize() / 10) ** 2
    for number, (name, table) in enumerate(groups.items()):
        colour, shape = colours[number], _SHAPES[number % len(_SHAPES)]
        middles = places - 0.4 + (number + 0.5) * width
        jitter = np.random.default_rng(number).uniform(-0.3, 0.3, (len(table), 1)) * width
        ax.scatter(
            (middles + jitter).ravel(), table.ravel(), size, colour, marker=shape, linewidths=0,
            alpha=0.85 if people < 100 else 0.3, rasterized=people > 1000,
        )  # fmt: skip
        for middle, values in zip(middles, table.T, strict=True):
            if np.isfinite(values).sum() >= _FEWEST_FOR_BOX:
                line = {"color": style.INK, "linewidth": 0.5}
                ax.boxplot(
                    values[np.isfinite(values)], positions=[middle], widths=0.85 * width,
                    whis=(5, 95), showfliers=False, showcaps=False, manage_ticks=False,
                    boxprops=line, whiskerprops=line, medianprops=line | {"linewidth": 1.2},
                )  # fmt: skip
        words = f"{number + 1}: " if len(set(map(_short, groups))) < len(groups) else ""
        sizes = np.isfinite(table).sum(axis=0)
        fewest = f"{sizes.min():,} to " if sizes.min() < sizes.max() else ""
        words += f"{_short(name)} (n = {fewest}{sizes.max():,})"
        key[words] = Line2D([], [], linestyle="", marker=shape, color=colour, markersize=4)
    for place in places[result["p_rank_corrected"].values < significance_level(result.confidence)]:
        ax.text(place, 0.99, "*", transform=ax.get_xaxis_transform(), ha="center", va="top")
    if not any(map(len, groups.values())):
        style.say_empty(ax, "No value")
    ax.margins(y=0.12)
    ax.set_xlim(-0.55, len(places) - 0.45)
    style.categories(ax, list(chosen.parts.values()))
    style.label(ax, "", chosen.title(result["marker_units"].values[0]))
    style.legend(ax, key)
    return ax


def _short(name: str) -> str:
    return style.short(in_words(name), 30)


def _values(result: xr.Dataset) -> dict[str, np.ndarray]:
    """For each group, the values of those who have any, as (person, marker)."""
    if "subject_group" in result.coords:
        values, members = result["value"].transpose("subject", ...), result["subject_group"].values
        found = {str(name): values.values[members == name] for name in result["group"].values}
    else:
        require(result, "value_first", "a result of compare that was made by this version")
        found = {
            str(result.attrs[f"{x}_group"]): result[f"value_{x}"].transpose("subject", ...).values
            for x in ("first", "second")
        }
    return {name: table[np.isfinite(table).any(axis=1)] for name, table in found.items()}
