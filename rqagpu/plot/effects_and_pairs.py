"""An estimate for each marker, and the pairs of values behind one."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from rqagpu.checks import one_of
from rqagpu.errors import InputError
from rqagpu.keywords import checked_keywords
from rqagpu.labels import group_label, in_words, labels
from rqagpu.plot import style
from rqagpu.plot.inputs import require
from rqagpu.significance import significance_level

_MOST_LINES = 300


class _Forest(NamedTuple):
    variable: str
    title: str
    # The p value that decides whether a point is filled, and its name in the legend.
    p: str | None = None
    test: str = "corrected p"


def _forest(result: xr.Dataset) -> _Forest:
    names = set(result.data_vars) if isinstance(result, xr.Dataset) else set()
    if "icc" in names:
        return _Forest("icc", "Intraclass correlation (no unit)")
    if "coefficient" not in names:
        require(result, "effect_size", "a result of compare, regress or reliability")
        if "pair" in result.dims:
            raise InputError(
                "This comparison has several pairs of groups; choose one, as in "
                f"`result.sel(pair={str(result['pair'].values[0])!r})`."
            )
        unit = "SD of the changes" if result.attrs["paired"] else "SD"
        p = "p_pair_rank_corrected" if "pair" in result.coords else "p_rank_corrected"
        title = f"Hedges' g, {_subtraction(result)} ({unit})"
        return _Forest("effect_size", title, p, "corrected rank p")
    outcome = style.short(result.attrs["outcome"])
    if "hazard_ratio" in names:
        event = style.short(result.attrs["event"])
        return _Forest("hazard_ratio", f"Hazard ratio for {event} (per SD)", "p_corrected")
    if "odds_ratio" in names:
        return _Forest("odds_ratio", f"Odds ratio for {outcome} (per SD)", "p_corrected")
    return _Forest("coefficient", f"Change in {outcome} (per SD)", "p_corrected")


def _subtraction(result: xr.Dataset) -> str:
    if "pair" in result.coords:
        return style.short(result["pair"].item())
    if result.attrs["first_group"] == "the part after the dash":
        return "one part minus the other"
    return " minus ".join(reversed(_side_names(result, "")))


@checked_keywords
def effects(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """A forest plot: each marker's estimate, with its confidence interval.

    Parameters
    ----------
    result
        A result of `compare`, for effect sizes; of `regress`, for coefficients or ratios; or
        of `reliability`, for intraclass correlations. In the first two, a point is filled if its
        corrected p is significant.
    ax
        The axes to draw on. By default there is a new figure.

    Examples
    --------
    >>> import rqagpu
    >>> result = rqagpu.cohort.compare("example.zarr", by="mh_s1 < 50", markers="night_mean")
    >>> ax = rqagpu.plot.effects(result)
    """
    forest = _forest(result)
    names = [style.short(words, 56) for words in labels(np.atleast_1d(result["marker"].values))]
    size, low, high = (result[forest.variable + x].values.ravel() for x in ("", "_low", "_high"))
    rows, known = np.arange(len(names)), np.isfinite(size)

    ax, key = style.axes(ax, (7, 1.2 + 0.2 * len(names))), {}
    colour, ratio = style.LINES[0][0], forest.variable.endswith("_ratio")
    ax.axvline(int(ratio), color=style.GUIDE, linewidth=0.7)
    if ratio:
        # An interval without end would squeeze all the others, so it ends in an arrow.
        floor, ceiling = np.fmin(size / 3, 1e-3), np.fmax(3 * size, 1e3)
        for cut, end, arrow in ((low < floor, floor, "<"), (high > ceiling, ceiling, ">")):
            if cut.any():
                ax.plot(end[cut], rows[cut], arrow, color=colour, ms=4)
        low, high = np.maximum(low, floor), np.minimum(high, ceiling)
        _ratio_axis(ax, np.nanmax(high, initial=1) / np.nanmin(low, initial=1))
    ax.hlines(rows[known], low[known], high[known], color=colour, linewidth=1)
    if forest.p is None:
        ax.plot(size, rows, "o", color=colour, ms=5)
        ax.set_xlim(right=1.02)
    else:
        level = significance_level(result.confidence)
        significant = result[forest.p].values.ravel() < level
        for chosen, face, words in (
            (significant, colour, f"{forest.test} < {level:.2g}"),
            (~significant, "white", "not significant"),
        ):
            (key[words],) = ax.plot(size[chosen], rows[chosen], "o", color=colour, mfc=face, ms=5)
    for row in rows[~known]:
        ax.text(0.01, row, "no estimate", transform=ax.get_yaxis_transform(), va="center",
                size="x-small", color="#555555")  # fmt: skip
    ax.set_yticks(rows, names, size="small", **style.LITERAL)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.grid(axis="y", color="#eeeeee")
    ax.set_axisbelow(True)
    style.label(ax, "", "Marker")
    # The markers' labels take their room from the axes.
    letters = 1.15 * style.room(ax)[0] - 0.85 * max(map(len, names)) - 5
    ax.set_xlabel(style.wrapped(in_words(forest.title), letters), **style.LITERAL)
    style.legend(ax, key, 2 if letters > 48 else 1)
    return ax


def _ratio_axis(ax: Axes, span: float) -> None:
    ax.set_xscale("log")
    steps = (1,) if span > 1000 else (1, 2, 5) if span > 5 else (1, 1.2, 1.5, 2, 3, 4, 5, 6, 8, 9)
    ax.xaxis.set_major_locator(LogLocator(subs=steps))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())


@checked_keywords
def pairs(result: xr.Dataset, marker: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each person's two values of one marker.

    Parameters
    ----------
    result
        A result of a paired `compare`, for a line from each first value to the second, or of
        `reliability`, for a Bland-Altman plot. Of more than 300 lines, a random 300 are drawn.
    marker
        The name of the marker. You can leave it out if the result has only one.
    ax
        The axes to draw on. By default there is a new figure.

    Examples
    --------
    >>> import rqagpu
    >>> result = rqagpu.cohort.reliability("example.zarr", between="channels", markers="night_mean")
    >>> ax = rqagpu.plot.pairs(result, "night_mean.r")
    """
    require(result, "value_first", "a result of compare or reliability")
    if "icc" not in result and not result.attrs.get("paired"):
        raise InputError("This comparison has no pairs; make it with `paired=True` or `match`.")
    names = list(map(str, np.atleast_1d(result["marker"].values)))
    name = names[0] if marker is None and len(names) == 1 else one_of("marker", marker, names)
    one = result.sel(marker=name) if "marker" in result.dims else result
    values = np.column_stack([one["value_first"].values, one["value_second"].values])
    values, unit = values[np.isfinite(values).all(axis=1)], style.unit(one["marker_units"].item())

    ax = style.axes(ax, (4, 3.6))
    if not len(values):
        style.say_empty(ax, "No pair")
    elif "icc" in result:
        _bland_altman(ax, values, one)
    else:
        _lines(ax, values)
    if "icc" in result:
        style.label(ax, f"Mean of the two ({unit})", f"{_subtraction(result)} ({unit})")
        ax.set_title(
            style.wrapped(in_words(name), style.room(ax)[0]), size="medium", **style.LITERAL
        )
    else:
        ax.set_xticks([0, 1], _side_names(result, name), size="small", **style.LITERAL)
        ax.set_xlim(-0.3, 1.3)
        style.label(ax, in_words(name), f"Value ({unit})")
        ax.xaxis.label.set_size("small")
    return ax


def _side_names(result: xr.Dataset, marker: str) -> list[str]:
    names = [group_label(str(result.attrs[f"{side}_group"])) for side in ("first", "second")]
    if names[0] == "the part after the dash":
        later, _, earlier = marker.partition(".")[2].partition("-")
        # The name is "marker.later-earlier", and may have further labels after that.
        return [".".join(earlier.split(".")[: later.count(".") + 1]), later]
    return [name if len(name) <= 20 else f"…{name[-19:]}" for name in names]


def _lines(ax: Axes, values: np.ndarray) -> None:
    drawn, key = np.random.default_rng(0).permutation(values)[:_MOST_LINES], {}
    faint = {"linewidths": 0.9, "alpha": 0.8 if len(drawn) < 50 else 0.3}
    colours = {"up": style.LINES[0], "down": style.LINES[1], "equal": (style.GUIDE, ":")}
    for (word, (colour, dashes)), sign in zip(colours.items(), (1, -1, 0), strict=True):
        own = drawn[np.sign(drawn[:, 1] - drawn[:, 0]) == sign]
        lines = LineCollection(
            [[(0, a), (1, b)] for a, b in own], colors=colour, linestyles=dashes, **faint
        )
        total = np.count_nonzero(np.sign(values[:, 1] - values[:, 0]) == sign)
        if total or word != "equal":
            key[f"{total:,} {word}"] = ax.add_collection(lines)
    ax.plot([0, 1], values.mean(axis=0), "o-", color=style.INK, linewidth=2.2)
    style.legend(ax, key)


def _bland_altman(ax: Axes, values: np.ndarray, one: xr.Dataset) -> None:
    size, alpha = (16, 0.9) if len(values) < _MOST_LINES else (4, 0.4)
    changes = values[:, 1] - values[:, 0]
    ax.scatter(values.mean(axis=1), changes, size, style.LINES[0][0], alpha=alpha, linewidths=0)
    ax.axhline(0, color=style.GUIDE, linewidth=0.7)
    for name in ("agreement_low", "difference", "agreement_high"):
        level = float(one[name])
        if np.isfinite(level):
            ax.axhline(
                level, color=style.INK, linewidth=1, ls="-" if name == "difference" else "--"
            )
            # A hyphen would pass for the last dash of the line.
            words = f"{level:+.3g}".replace("-", "\N{MINUS SIGN}")
            ax.text(1.03, level, words, transform=ax.get_yaxis_transform(), va="center",
                    size="x-small")  # fmt: skip
    ax.margins(y=0.1)
