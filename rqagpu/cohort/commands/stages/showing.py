"""A result of `stages` in words, tables and figures."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from rqagpu.cohort.description import Description, Drawing, Part, Table, Text, View, count, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEVEL = 0.05
_NIGHTS = 4
_TITLES = ["%R", "%D", "f_r", "f_d"]


def _show(result: xr.Dataset, view: View) -> Iterator[Part]:
    yield Text(
        f"{count(result.sizes['recording'], 'scored night')}, channel {result.attrs['channel']}."
    )
    rows = []
    for stage in result["scored_stage"].values:
        own = result.sel(scored_stage=stage)
        means, spreads = (own[name].to_pandas().mean() for name in ("mean", "deviation"))
        sizes = f"{int((own['epochs'] > 0).sum()):,}", f"{int(own['epochs'].sum()):,}"
        cells = (f"{number(a)} ± {number(b)}" for a, b in zip(means, spreads, strict=True))
        rows.append([stage, *sizes, *cells])
    caption = "Mean ± SD of the epochs within a night, averaged over the nights"
    yield Table(caption, ["Stage", "Nights", "Epochs", *_TITLES], rows)
    if view.store is not None and not result.attrs.get("stale"):
        yield from _figures(view.store.sel(channel=result.attrs["channel"]), result)
    rows = []
    for pair in result["stage_pair"].values:
        tests = [
            result[name].sel(stage_pair=pair).to_pandas() for name in ("p_value", "p_independent")
        ]
        allowing, paper = (100 * (p < _LEVEL).sum() / p.count() for p in tests)
        cells = (
            f"{number(a, '.0f')} ({number(b, '.0f')})" for a, b in zip(allowing, paper, strict=True)
        )
        rows.append([pair.replace("_", " and "), f"{tests[0].count().max():,}", *cells])
    yield Table(
        f"Percent of the nights in which two stages differ at an uncorrected p below {_LEVEL}",
        ["Stages", "Nights", *_TITLES],
        rows,
        footer="In brackets, with epochs taken as independent, as in Carrubba 2012. Neighbouring "
        "epochs are alike, so that test rejects too often.",
    )
    columns = (result[name].values for name in ("state_name", "state_epochs", "state_by_class"))
    yield Table(
        "How the epochs of each night's own states were scored, pooled as in Frilot 2018",
        ["State", "Epochs", *(f"{name} (%)" for name in result["stage_class"].values)],
        [[name, f"{n:,}", *map(number, x)] for name, n, x in zip(*columns, strict=True)],
    )


def _figures(store: xr.Dataset, result: xr.Dataset) -> Iterator[Drawing]:
    usable = result["recording"].values[result["epochs"].values.any(axis=1)]
    ids = usable[np.linspace(0, len(usable) - 1, min(len(usable), _NIGHTS)).round().astype(int)]

    def epochs(figure: "Figure") -> None:
        from rqagpu import plot

        nights = store[["epoch_mean", "stage"]].sel(recording=ids).compute()
        for ax, measure in zip(figure.subplots(1, 2), "rd", strict=True):
            plot.stage_epochs(nights["epoch_mean"], nights["stage"], measure, ax=ax)

    def means(figure: "Figure") -> None:
        from rqagpu import plot

        for ax, measure in zip(figure.subplots(1, 2), "rd", strict=True):
            plot.by_stage(result["mean"], measure, joined=True, ax=ax)

    if len(ids):
        yield Drawing("Stage means, night by night. A line joins those of one night.", 3.3, means)
        caption = (
            f"Every epoch of {count(len(ids), 'night')}, by stage and in order of time, with the "
            "mean ± SD and the number of epochs. The grey line is the night's mean in wake."
        )
        yield Drawing(caption, 1 + 1.1 * len(ids), epochs)


def _methods(result: xr.Dataset) -> str:
    return (
        "Within each night, the epochs of each pair of stages were compared by Welch's t test "
        "(Carrubba et al. 2012), with their numbers reduced for the lag-1 autocorrelation."
    )


DESCRIPTION = Description("Stages within the night", _show, _methods)
