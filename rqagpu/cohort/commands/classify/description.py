"""A result of `classify` in words, tables and figures."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy import special

from rqagpu.cohort.description import (
    Description,
    Drawing,
    Part,
    Table,
    Text,
    View,
    number,
    shortened,
    sides,
)
from rqagpu.phrases import count, listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# The numbers of markers over which Frilot 2018 counts which set does better.
_PAPER_COUNTS = range(3, 11)


def _draw(result: xr.Dataset, figure: "Figure") -> None:
    from rqagpu import plot

    left, right = figure.subplots(1, 2, width_ratios=[2, 3])
    plot.roc(result, ax=left)
    plot.accuracy(result, ax=right)


def _show(result: xr.Dataset, view: View) -> Iterator[Part]:
    second = int(result["group"].sum())
    yield Text(
        f"{shortened(result.first_group)} "
        f"({count(result.sizes['recording'] - second, 'recording')}) against "
        f"{shortened(result.second_group)} ({second:,}, the positive class), channel "
        f"{result.attrs['channel']}."
    )
    names = [shortened(name, 120) for name in result["marker_set"].values[: view.most_rows]]
    sets = [result.isel(marker_set=at) for at in range(len(names))]
    for name, one in zip(names, sets, strict=True):
        chance = f"p = {number(one['p_value'], '.2g')}"
        yield Text(
            f"{name}: {number(one['nested_accuracy'])}% cross-validated accuracy "
            f"({chance if result.permutations else 'no permutation test'}).",
            "lead",
        )
    # A result of the first release has no such test.
    for name, one in zip(names[1:], sets[1:], strict=True) if "advantage" in result else ():
        yield Text(
            f"{names[0]} minus {name}: {float(one['advantage']):+.1f} percentage points of "
            f"cross-validated accuracy (95% CI {number(one['advantage_low'])} to "
            f"{number(one['advantage_high'])}, p = {number(one['advantage_p'], '.2g')})."
        )
    rows = [
        [title, *(number(one[name], style) for one in sets)]
        for title, name, style in (
            ("Balanced accuracy (%)", "nested_accuracy", ".1f"),
            ("AUC", "nested_auc", ".2f"),
            (f"p, from {count(result.permutations, 'permutation')}", "p_value", ".3g"),
            ("Sensitivity (%)", "sensitivity", ".1f"),
            ("Specificity (%)", "specificity", ".1f"),
        )
    ]
    yield Table("Performance in nested cross-validation", ["", *names], rows)
    caption = "Cross-validated ROC curves, and accuracy against the number of markers."
    yield Drawing(caption, 4.2, partial(_draw, result.isel(marker_set=slice(4))))
    kinds = ("nested_accuracy_by_count", "best_subset_accuracy_by_count")
    rows = [
        [str(size), *(" / ".join(number(one[kind][at]) for kind in kinds) for one in sets)]
        for at, size in enumerate(result["marker_count"].values)
    ]
    caption = (
        "Accuracy (%) by the number of markers: cross-validated / best subset without validation"
    )
    yield Table(caption, ["Markers", *names], rows, folded=True)
    yield from _as_in_the_paper(names, sets)


def _as_in_the_paper(names: list[str], sets: list[xr.Dataset]) -> Iterator[Text]:
    for name, one in zip(names, sets, strict=True):
        shuffled = one["permuted_best_subset_accuracy"].values
        yield Text(
            f"The best subset of {name}, tested on the participants it was chosen on as in Frilot "
            f"2018, reaches {number(one['best_subset_accuracy'])}%"
            + (f"; on permuted labels it reaches {shuffled.mean():.1f}%" if len(shuffled) else "")
            + ". It is not evidence of a difference.",
            "note",
        )
    first, *others = (
        one["best_subset_accuracy_by_count"].reindex(marker_count=_PAPER_COUNTS).values
        for one in sets
    )
    for name, other in zip(names[1:], others, strict=True):
        ahead, behind = (np.count_nonzero(gap > 1e-9) for gap in (first - other, other - first))
        if ahead + behind:
            yield Text(
                f"Among subsets of 3 to 10 markers, {names[0]} is ahead of {name} at {ahead} sizes "
                f"and behind at {behind}: a one-sided p of "
                f"{special.bdtr(behind, ahead + behind, 0.5):.2g} by the paper's binomial test. "
                "That test treats the sizes as independent, which they are not.",
                "note",
            )


def _methods(result: xr.Dataset) -> str:
    given = result.attrs
    # A small cohort can have fewer than were asked for.
    folds = len(set(result["fold"].values.ravel()))
    matched = f", matched on {listed(given['match'].split(','))}," if given["match"] else ""
    test = f", with a p-value from {count(given['permutations'], 'permutation')} of the labels"
    against = ""
    if "advantage" in result and result.sizes["marker_set"] > 1:
        against = " The sets' accuracies were compared by the corrected resampled t test."
    return (
        f"The groups {sides(result)}{matched} were classified by linear discriminant analysis over "
        f"subsets of {shortened(listed(result['marker_set'].values))} (Frilot et al. 2018), in "
        f"nested {folds}-fold cross-validation ({count(given['repeats'], 'repeat')}) that kept "
        f"each participant in one fold{test if given['permutations'] else ''}.{against}"
    )


DESCRIPTION = Description(
    "Classification of two groups", _show, _methods, rows=("marker_set",), across=()
)
