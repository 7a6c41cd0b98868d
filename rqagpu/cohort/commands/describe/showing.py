"""A result of `describe` as a paper's Table 1."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from rqagpu.cohort.description import Description, Part, Table, View, decimals, listed, number

_UNITS = {"1": "", "percent": " (%)"}


def _rows(name: str, item: xr.Dataset) -> Iterator[list[str]]:
    def each(*names: str) -> Iterator[tuple[float, ...]]:
        return zip(*(item[one].values for one in names), strict=True)

    if item["members"].notnull().any():
        yield [f"{name}, n (%)", *(f"{n:,.0f} ({number(x)})" for n, x in each("members", "share"))]
        return
    mean, deviation = item["mean"].values[0], item["deviation"].values[0]
    style, units = (
        ".1f" if max(deviation, abs(mean) / 10) >= 1 else decimals(mean, deviation),
        item["item_units"].item(),
    )
    yield [
        f"{name}{_UNITS.get(units, f' ({units})')}, mean (SD)",
        *(f"{number(x, style)} ({number(sd, style)})" for x, sd in each("mean", "deviation")),
    ]
    yield [
        "  median [quartiles]",
        *(
            "{} [{}, {}]".format(*(number(x, style) for x in three))
            for three in each("median", "lower_quartile", "upper_quartile")
        ),
    ]


def _show(result: xr.Dataset, view: View) -> Iterator[Part]:
    two = "standardised_difference" in result
    header = ["", *result["group"].values, *["Standardised difference"] * two]
    rows = [[x.title(), *(f"{n:,}" for n in result[x].values)] for x in ("people", "recordings")]
    names = list(map(str, result["item"].values))
    sources = [name.partition(": ")[0] for name in names]
    for place, name in enumerate(names):
        item = result.isel(item=place)
        first, *others = _rows(name, item)
        rows += [first + ([number(item["standardised_difference"], ".2f")] if two else []), *others]
        if sources[place + 1 : place + 2] != [sources[place]] and np.any(item["missing"].values):
            rows.append(["  missing", *(f"{n:,.0f}" for n in item["missing"].values)])
    yield Table("The people", header, [row + [""] * (len(header) - len(row)) for row in rows])


def _methods(result: xr.Dataset) -> str:
    matched = f" after matching on {listed(result.match.split(','))}" if result.match else ""
    return (
        f"The cohort was described{matched} by means, standard deviations, quartiles and counts, "
        "with each person counted once in a group."
    )


DESCRIPTION = Description("Description of the cohort", _show, _methods)
