"""`rqagpu embed --rank`."""

from collections.abc import Iterator

import xarray as xr

from rqagpu.cohort.description import Description, Part, Table, Text, View, count, number
from rqagpu.cohort.embedding import rank_features

__all__ = ["DESCRIPTION", "rank_features"]

_SHOWN = 10


def _show(result: xr.Dataset, view: View) -> Iterator[Part]:
    yield Text(
        f"{count(result.sizes['subset'], 'subset')} on {result.epochs:,} epochs of "
        f"{result['channel'].item()}, REM against {result.deep_sleep}; "
        f"{int(result['best'].sum())} lead by both criteria."
    )
    best = result.isel(subset=slice(min(_SHOWN, int(result["separation"].count()))))
    rows = [
        [",".join(result["feature"].values[members]), number(separation), number(mixing, ".3f")]
        for members, separation, mixing in zip(
            *(best[name].values for name in ("members", "separation", "mixing")), strict=True
        )
    ]
    header = ["Features, as --features takes them", "A: separation (%)", "B: mixing (share)"]
    yield Table("The leading subsets", header, rows)
    yield Text(
        "A and B are measured on the epochs that chose the subsets, so they flatter.", "note"
    )


def _methods(result: xr.Dataset) -> str:
    return (
        f"Subsets of the features were ranked by how well their embedding of {result.epochs:,} "
        f"epochs parted REM from {result.deep_sleep} (Lopour et al. 2011)."
    )


DESCRIPTION = Description("Ranking of features", _show, _methods)
