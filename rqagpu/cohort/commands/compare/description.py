"""A result of `compare` in words, tables and figures."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from rqagpu.cohort.commands.compare.marker_tests import OF_PAIRS
from rqagpu.cohort.commands.compare.sides import PART_NAMES, made_the_states
from rqagpu.cohort.description import (
    P_STYLE,
    Description,
    Part,
    Table,
    Text,
    View,
    by_marker,
    decimals,
    forest,
    group_figures,
    interval,
    leading_pairs,
    number,
    shortened,
)
from rqagpu.cohort.results import WARNING
from rqagpu.cohort.statistics import CORRECTIONS
from rqagpu.labels import unit
from rqagpu.phrases import count, listed
from rqagpu.significance import significance_level

CIRCULAR = (
    f"{WARNING}This comparison is circular. The states were made by clustering these same "
    "measures, so they differ even in white noise, and a small p is no evidence of anything."
)


def _test_names(result: xr.Dataset) -> str:
    tests = "Wilcoxon and paired t" if result.paired else "Mann-Whitney and Welch's t"
    if "group" in result.dims:
        tests = "Kruskal-Wallis and Welch's F"
    return (
        f"{tests} tests, with the {CORRECTIONS[result.correction]} correction for "
        f"{count(int(result['p_rank'].count()), 'marker')}"
    )


def is_of_parts(result: xr.Dataset) -> bool:
    """Whether parts of the same nights are compared, and not groups."""
    return result.attrs.get("first_group") == PART_NAMES[0]


def is_circular(result: xr.Dataset) -> bool:
    """Whether states are compared on the measures that defined them."""
    return is_of_parts(result) and made_the_states(result["marker"].values)


def _group_names(result: xr.Dataset) -> list[str]:
    if "group" in result.dims:
        return list(map(str, result["group"].values))
    return [result.first_group, result.second_group]


def _headings(result: xr.Dataset) -> list[str]:
    if is_of_parts(result):
        return ["Reference part", "Compared part"]
    return [shortened(name, 40) for name in _group_names(result)]


def _means(means: Sequence[float], deviations: Sequence[float]) -> list[str]:
    """Mean (SD) of each group, with the same decimals in all."""
    style = decimals(*deviations)
    return [
        "-" if np.isnan(mean) else f"{number(mean, style)} ({number(deviation, style)})"
        for mean, deviation in zip(means, deviations, strict=True)
    ]


def _show(result: xr.Dataset, view: View) -> Iterator[Part]:
    # A result of the first release lacks the note.
    if is_circular(result) and CIRCULAR not in result.attrs["notes"]:
        yield Text(CIRCULAR, "warning")
    names = [shortened(name) for name in _group_names(result)]
    compared = f"Groups: {listed(names)}"
    if "group" not in result.dims:
        compared = f"Each difference is {names[1]} minus {names[0]}"
    if is_of_parts(result):
        compared = "Each difference is one part of the night minus a reference part"
    yield Text(f"{compared}. Channel {result.attrs['channel']}; {_test_names(result)}.")
    if result.attrs.get("within") and not is_of_parts(result):
        yield Text(
            "Each marker is one part of the night minus another, so the tests ask whether the "
            "group difference is larger in one part than in the other."
        )
    level, corrected = significance_level(result.confidence), result["p_rank_corrected"].values
    differing = np.count_nonzero(corrected < level)
    verb = "differs" if differing == 1 else "differ"
    yield Text(
        f"{differing} of {count(np.isfinite(corrected).sum(), 'marker')} {verb} by the rank test "
        "at a corrected p below "
        f"{level:.2g}{', which follows from the clustering' if is_circular(result) else ''}.",
        "" if is_circular(result) else "lead",
    )
    leading, cut = view.leading(result, "p_rank")
    if not is_of_parts(result) and ("value" in result or "value_first" in result):
        yield from group_figures(result)
    if "group" in result.dims:
        yield from _show_several(leading, cut)
        return
    yield from forest(leading, "effect_size", "Effect sizes", cut)
    if result.paired:
        whose = "matched pair" if result.attrs.get("match") else "participant"
        caption = (
            f"The markers with the smallest p. Each line is a {whose}, and the bold line is the "
            "mean."
        )
        yield from leading_pairs(result, np.argsort(result["p_rank"].values), caption)
    limits = f"[{100 * result.confidence:g}% CI]"
    header = [
        "Marker",
        "Unit",
        "n",
        *_headings(result),
        f"Difference {limits}",
        f"Hedges' g {limits}",
    ]
    header += ["p, rank test", "p, t test"]
    if result.paired:
        header.append("Higher/lower")
    rows = []
    for name, one in by_marker(leading):
        sizes = [one["count_first"]]
        if not result.paired:
            sizes.append(one["count_second"])
        row = [name, unit(one["marker_units"]), "+".join(f"{size:.0f}" for size in sizes)]
        row += _means(
            [one["mean_first"], one["mean_second"]],
            [one["deviation_first"], one["deviation_second"]],
        )
        row += [interval(one, "difference"), interval(one, "effect_size")]
        row += [number(one[p], P_STYLE) for p in ("p_rank_corrected", "p_t_corrected")]
        if result.paired:
            row.append(f"{one['increased']:.0f}/{one['decreased']:.0f}")
        rows.append(row)
    yield Table("Mean (SD), with corrected p-values", header, rows, 2, cut, folded=True)


def _show_several(result: xr.Dataset, cut: str) -> Iterator[Part]:
    overall, pairs = [], []
    for name, p in by_marker(result):
        one = result.sel(marker=name)
        row = [name, unit(p["marker_units"]), "+".join(map(str, one["count"].values))]
        row += _means(list(one["mean"].values), list(one["deviation"].values))
        overall.append(row + [number(p[f"p_{x}_corrected"], P_STYLE) for x in ("rank", "anova")])
        for pair, own in one[[item.name for item in OF_PAIRS]].to_dataframe().iterrows():
            row = [name, unit(p["marker_units"]), shortened(pair, 90)]
            row += [interval(own, "difference"), interval(own, "effect_size")]
            pairs.append(
                row + [number(own[f"p_pair_{x}_corrected"], P_STYLE) for x in ("rank", "t")]
            )
    header = ["Marker", "Unit", "n", *_headings(result), "p, rank test", "p, F test"]
    yield Table("Mean (SD), with corrected overall p-values", header, overall, 2, cut)
    limits = f"[{100 * result.confidence:g}% CI]"
    header = [
        "Marker",
        "Unit",
        "Pair",
        f"Difference {limits}",
        f"Hedges' g {limits}",
        "p, rank test",
        "p, t test",
    ]
    caption = "Pairwise comparisons, with p-values corrected for all pairs and markers"
    yield Table(caption, header, pairs, 3, cut, folded=True)


def _methods(result: xr.Dataset) -> str:
    what, between = "Markers", listed(f"“{shortened(name)}”" for name in _group_names(result))
    if is_of_parts(result):
        between = "the parts of each night"
    elif result.attrs.get("within"):
        what = f"Differences between the parts of {shortened(result.attrs['within'])}"
    match = result.attrs.get("match")
    if match:
        between += f", matched on {listed(match.split(','))},"
    words = f"{what} were compared between {between} by {_test_names(result)}."
    if "group" in result.dims:
        words += (
            " Each pair of groups was compared by Mann-Whitney and Welch's t tests, with that "
            f"correction for all {int(result['p_pair_rank'].count()):,} comparisons."
        )
    if is_circular(result):
        words += " The states were defined by these measures, so this comparison is circular."
    return words


DESCRIPTION = Description("Comparison of markers", _show, _methods)
