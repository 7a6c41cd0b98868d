"""The tables behind docs/validation.md for Lopour 2011, each as its header and its rows.

A figure is the worst over ten seeds of the model's noise, or over their 45 pairs.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.metrics import roc_auc_score

from rqagpu import cohort
from rqagpu.stages import N3, UNSCORED

NIGHT, SHORT = "ucddb018", "dynamo"
STAGES = ["W", "N1", "N2", "N3", "REM"]
SEEDS = range(10)
Table = tuple[list[str], list[list[str]]]


def tables(store: xr.Dataset) -> Iterator[Table]:
    """For a store of the public nights, with `features`."""
    fits = {
        recipe: [cohort.embed(store, reference=NIGHT, seed=seed, recipe=recipe) for seed in SEEDS]
        for recipe in ("stable", "paper")
    }
    yield _stability(store, fits)
    yield _by_stage(store, fits)

    rejected = [int(fit["point_rejected"].sum()) for fit in fits["paper"]]
    ranking = cohort.rank_features(store.sel(recording=[NIGHT]))
    best = ranking.isel(subset=ranking["best"].values)
    unmixed = f"{best.sizes['subset']}, {int((best['mixing'] == 0).sum())}"
    rows = [
        ["Points rejected in the fit", "3", f"{min(rejected)} to {max(rejected)}"],
        ["Best subsets of six features, and those with B = 0", "11, 11", unmixed],
    ]
    yield ["", "The paper", NIGHT], rows


def _stability(store: xr.Dataset, fits: dict[str, list[xr.Dataset]]) -> Table:
    rows = []
    for name in dict.fromkeys([NIGHT, SHORT, *store["recording"].values]):
        stages = store["stage"].sel(recording=name).values
        stable, paper = (
            _figures([fit.sel(recording=name) for fit in fits[recipe]], stages) for recipe in fits
        )
        first = fits["stable"][0].sel(recording=name)
        rows.append([
            name, *(f"{ours} / {theirs}" for ours, theirs in zip(stable, paper, strict=True)),
            f"{float(first['model_distance'].median()):.2f}",
            f"{float(first['recording_poor_fit']):.0%}",
        ])  # fmt: skip
    titles = ["Correlation of L between seeds", "With a position", "AUC of low L for N3"]
    return ["Stable / the paper's recipe", *titles, "Median distance", "Poor fit"], rows


def _figures(seeds: list[xr.Dataset], stages: np.ndarray) -> list[str]:
    """The shares count every scored epoch, so one that has no features has no position."""
    gains = pd.DataFrame([seed["gain"].values for seed in seeds]).T[stages != UNSCORED]
    deep = stages[stages != UNSCORED] == N3
    areas = [
        roc_auc_score(deep[gain.notna()], -gain.dropna()) for _, gain in gains.items() if deep.any()
    ]
    return [
        f"{gains.corr().min(axis=None):.3f}",
        f"{gains.notna().mean().min():.1%}",
        f"{min(areas):.2f}" if areas else "-",
    ]


def _by_stage(store: xr.Dataset, fits: dict[str, list[xr.Dataset]]) -> Table:
    rows = []
    for name in (NIGHT, SHORT):
        stages = store["stage"].sel(recording=name).values
        for code, stage in enumerate(STAGES):
            row = [name if code == 0 else "", stage, f"{np.count_nonzero(stages == code)}"]
            for recipe, variable in (("stable", "gain"), ("stable", "offset"), ("paper", "gain")):
                own = (fit[variable].sel(recording=name)[stages == code] for fit in fits[recipe])
                means = pd.Series([float(values.mean()) for values in own])
                row.append(f"{means.min():.2f} to {means.max():.2f}")
            rows.append(row)
    return ["", "Stage", "Epochs", "Mean L", "Mean offset, mV", "Mean L, the paper's recipe"], rows
