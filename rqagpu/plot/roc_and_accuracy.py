"""How well groups, or sleep and wake, are told apart."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from rqagpu.keywords import checked_keywords
from rqagpu.labels import in_words
from rqagpu.plot import style
from rqagpu.plot.inputs import only, require

_Curve = tuple[str, np.ndarray, np.ndarray, float]


@checked_keywords
def roc(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """ROC curves: the share of true positives against that of false ones, in held-out people.

    Parameters
    ----------
    result
        A result of `classify`, or one channel and epoch length of a result of `sleep_wake`.
    ax
        The axes to draw on. By default there is a new figure.

    Examples
    --------
    >>> import rqagpu
    >>> result = rqagpu.cohort.classify(
    ...     "example.zarr", "mh_s1 < 50", markers="night_mean", permutations=0
    ... )
    >>> ax = rqagpu.plot.roc(result)
    """
    if not (isinstance(result, xr.Dataset) and "roc" in result):
        require(result, "nested_auc", "a result of classify or sleep_wake")
    curves = list(_wake_curves(result) if "roc" in result else _group_curves(result))
    ax, key = style.axes(ax, (4.2, 4.8)), {}
    ax.plot([0, 100], [0, 100], color=style.GUIDE, linewidth=0.7)
    for (name, false, true, area), (colour, dashes) in zip(curves, cycle(style.LINES)):
        if np.isfinite(area):
            (line,) = ax.plot(100 * false, 100 * true, color=colour, linestyle=dashes)
            key[f"{name}, AUC {area:.2f}"] = line
    if not key:
        style.say_empty(ax, "Nothing could be tested")
    ax.set(xlim=(-2, 102), ylim=(-2, 102))
    if "roc" in result:
        style.label(ax, "Sleep classified as wake (%)", "Sensitivity for wake (%)")
    else:
        style.label(ax, "False positive rate (%)", "Sensitivity (%)")
    style.legend(ax, key, 1)
    return ax


def _wake_curves(result: xr.Dataset) -> Iterator[_Curve]:
    curves = only(result["roc"], ["classifier", "false_positive_rate"])
    methods, false = (
        np.atleast_1d(curves["classifier"].values),
        curves["false_positive_rate"].values,
    )
    areas = only(result["auc"], ["classifier"]).values.ravel()
    rows = curves.transpose(..., "false_positive_rate").values.reshape(len(methods), -1)
    for method, true, area in zip(methods, rows, areas, strict=True):
        # The fixed rule is one point on the curve of its energy.
        if method != "fixed_threshold" or len(methods) == 1:
            yield in_words(method), np.append(0, false), np.append(0, true), area


def _group_curves(result: xr.Dataset) -> Iterator[_Curve]:
    """The mean of the repeats' curves, whose area is the mean of their areas."""
    from sklearn.metrics import roc_curve

    second = result["group"].values.astype(bool)
    # Each curve bends only at these, so it is exact to take its height on either side of them.
    bends = np.linspace(0, 1, np.count_nonzero(~second) + 1)
    false = (bends[:, None] + [-1e-9, 1e-9]).ravel()
    for name, one in _marker_sets(result):
        heights = [
            np.interp(false, *roc_curve(second, scores)[:2])
            for scores in one["score"].transpose("repeat", "recording").values
        ]
        yield name, false, np.mean(heights, axis=0), float(one["nested_auc"])


def _marker_sets(result: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    if "marker_set" not in result.dims:
        yield style.short(in_words(result["marker_set"].item())), result
        return
    for place, name in enumerate(result["marker_set"].values):
        yield style.short(in_words(name)), result.isel(marker_set=place)


@checked_keywords
def accuracy(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The accuracy of `classify` against the number of markers.

    The held-out figure is bold. The best subset's, which has no held-out test, is faint.

    Parameters
    ----------
    result
        A result of `classify`.
    ax
        The axes to draw on. By default there is a new figure.

    Examples
    --------
    >>> import rqagpu
    >>> result = rqagpu.cohort.classify(
    ...     "example.zarr", "mh_s1 < 50", markers="night_mean", permutations=0
    ... )
    >>> ax = rqagpu.plot.accuracy(result)
    """
    require(result, "nested_accuracy_by_count", "a result of classify")
    ax, key = style.axes(ax, (5.5, 4.8)), {}
    counts = result["marker_count"].values
    for (name, one), (colour, _), shape in zip(
        _marker_sets(result), cycle(style.LINES), cycle("os^D")
    ):
        (key[f"{name}, cross-validated"],) = ax.plot(
            counts, one["nested_accuracy_by_count"], color=colour, marker=shape, markersize=4
        )
        fitted = one["best_subset_accuracy_by_count"]
        ax.plot(counts, fitted, ":", color=colour, marker=shape, ms=2, linewidth=1, alpha=0.7)
    key["best subset, not validated"] = Line2D([], [], linestyle=":", color=style.INK, linewidth=1)
    ax.axhline(50, color=style.GUIDE, linewidth=0.7, zorder=1)
    ax.text(1, 49, "chance", transform=ax.get_yaxis_transform(), ha="right", va="top", size="small")
    ax.set_ylim(min(ax.get_ylim()[0], 40), 102)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    style.label(ax, "Markers in the subset (count)", "Balanced accuracy (%)")
    style.legend(ax, key, 1)
    return ax
