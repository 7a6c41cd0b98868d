"""A result of `reliability` in words, tables and figures."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from rqagpu.cohort.description import (
    Description,
    Part,
    Table,
    Text,
    View,
    by_marker,
    count,
    decimals,
    interval,
    number,
    shortened,
    sides,
)
from rqagpu.cohort.drawings import forest, leading_pairs


def _show(result: xr.Dataset, view: View) -> Iterator[Part]:
    channel = f", channel {result.attrs['channel']}" * (result.between == "visits")
    yield Text(
        f"First: {shortened(result.first_group)}. Second: {shortened(result.second_group)}. "
        f"{result.sizes['subject']:,} people{channel}."
    )
    if len(known := result["icc"].to_series().dropna()):
        span = f"runs from {known.min():.2f} to {known.max():.2f} over {len(known):,} markers"
        yield Text(
            f"The intraclass correlation {span if len(known) > 1 else f'is {known.min():.2f}'}.",
            "lead",
        )
    # The first markers and not the best, which would flatter.
    shown = result.isel(marker=slice(view.most_rows))
    hidden = result.sizes["marker"] - shown.sizes["marker"]
    cut = f"{count(hidden, 'further marker')} not shown." * bool(hidden)
    yield from forest(shown, "icc", "Intraclass correlations for absolute agreement,", cut)
    level = f"{100 * result.confidence:g}%"
    yield from leading_pairs(
        result,
        np.arange(result.sizes["marker"]),
        f"Bland-Altman plots of the first markers, with the mean difference and the {level} limits "
        "of agreement. A point is a person.",
    )
    rows = []
    for name, one in by_marker(shown):
        limits = one["agreement_low"], one["agreement_high"]
        rows.append([
            name, f"{one['people']:,}", interval(one, "icc"), interval(one, "consistency"),
            number(one["rank_correlation"], ".2f"), interval(one, "difference"),
            " to ".join(number(limit, decimals(*limits)) for limit in limits),
        ])  # fmt: skip
    header = ["Marker", "People", "ICC, agreement", "ICC, consistency", "Rank correlation"]
    header += ["Second minus first", "Limits of agreement"]
    yield Table(f"With {level} intervals", header, rows, footer=cut, folded=True)


def _methods(result: xr.Dataset) -> str:
    return (
        f"Reliability between the {result.between} {sides(result)} was measured, on one pair of "
        "values a person, by the two-way intraclass correlation for the absolute agreement of "
        "single measurements, ICC(2,1), and by Bland-Altman limits of agreement."
    )


DESCRIPTION = Description("Reliability", _show, _methods)
