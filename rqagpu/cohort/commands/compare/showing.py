"""A result of `compare` in words, tables and figures."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from rqagpu.cohort.commands.compare.sides import CIRCULAR, PARTS, is_circular
from rqagpu.cohort.description import (
    Description,
    Part,
    Table,
    Text,
    View,
    by_marker,
    count,
    interval,
    listed,
    number,
    shortened,
    sides,
)
from rqagpu.cohort.drawings import forest, leading_pairs
from rqagpu.cohort.statistics import CORRECTIONS


def _tests(result: xr.Dataset) -> str:
    tests = "Wilcoxon and paired t" if result.paired else "Mann-Whitney and Welch's t"
    return (
        f"{tests} tests, with the {CORRECTIONS[result.correction]} correction for "
        f"{count(int(result['p_rank'].count()), 'marker')}"
    )


def _of_parts(result: xr.Dataset) -> bool:
    return result.first_group == PARTS[0]


def _circular(result: xr.Dataset) -> bool:
    return _of_parts(result) and is_circular(result["marker"].values)


def _show(result: xr.Dataset, view: View) -> Iterator[Part]:
    # A result of the first release lacks the note.
    if _circular(result) and CIRCULAR not in result.attrs["notes"]:
        yield Text(CIRCULAR, "warning")
    yield Text(
        f"First: {shortened(result.first_group)}. Second: {shortened(result.second_group)}. "
        f"Channel {result.attrs['channel']}; {_tests(result)}."
    )
    if result.attrs.get("within") and not _of_parts(result):
        yield Text(
            "Each marker is one part of the night minus another, so the tests ask whether the "
            "sides differ by more in one part than in the other."
        )
    level, corrected = 1 - result.confidence, result["p_rank_corrected"].values
    yield Text(
        f"{np.count_nonzero(corrected < level)} of {count(np.isfinite(corrected).sum(), 'marker')} "
        f"differ by the rank test at a corrected p below {level:.2g}"
        f"{', as the clustering makes them do' * _circular(result)}.",
        "" if _circular(result) else "lead",
    )
    shown, cut = view.leading(result, "p_rank")
    yield from forest(shown, "effect_size", "Effect sizes", cut)
    if result.paired:
        whose = "matched pair" if result.attrs.get("match") else "person"
        caption = f"The markers with the smallest p. A line is a {whose}; the bold one is the mean."
        yield from leading_pairs(result, np.argsort(result["p_rank"].values), caption)
    limits = f"[{100 * result.confidence:g}% CI]"
    header = ["Marker", "Unit", "n", "First", "Second", f"Difference {limits}", f"g {limits}"]
    header += ["p rank", "p t", *["Up/down"] * result.paired]
    rows = []
    for name, one in by_marker(shown):
        sizes = [one["count_first"]] + [one["count_second"]] * (not result.paired)
        row = [name, one["marker_units"], "+".join(f"{size:.0f}" for size in sizes)]
        row += [number(one[mean], ".4g") for mean in ("mean_first", "mean_second")]
        row += [interval(one, "difference"), interval(one, "effect_size")]
        row += [number(one[p], ".2g") for p in ("p_rank_corrected", "p_t_corrected")]
        if result.paired:
            row.append(f"{one['increased']:.0f}/{one['decreased']:.0f}")
        rows.append(row)
    yield Table("Means, and corrected p-values", header, rows, 2, cut, folded=True)


def _methods(result: xr.Dataset) -> str:
    what, between = "Markers", sides(result)
    if _of_parts(result):
        between = "the parts of each night"
    elif within := result.attrs.get("within"):
        what = f"Differences between the parts of {shortened(within)}"
    if match := result.attrs.get("match"):
        between += f", matched on {listed(match.split(','))},"
    caveat = " The states were defined by these measures, so this comparison is circular."
    return (
        f"{what} were compared between {between} by {_tests(result)}.{caveat * _circular(result)}"
    )


DESCRIPTION = Description("Comparison of markers", _show, _methods)
