"""Whether the markers depend on the parameters, and whether they are more than the spectrum."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from rqagpu import plot
from rqagpu.cohort.description import Text, shortened
from rqagpu.markers.surrogates import LEVEL
from rqagpu.phrases import count
from rqagpu.plot import sweeps
from rqagpu.plot.style import GUIDE
from rqagpu.report.blocks import Block, Section
from rqagpu.report.source import Source, guarded

# The most values that are read for each stage. A large cohort is thinned to stay below it.
_MOST_VALUES = 2**21
# The figure takes the first pair that some night has.
_STAGES = (("W", "N3"), ("W", "N2"), ("N2", "N3"), ("W", "N1"), ("N2", "REM"))


def sections(source: Source) -> Iterator[Section]:
    """One for each of the two analyses that the store has."""
    for name, title, make in (
        ("sweep", "Sweep", _sweep),
        ("surrogates", "Surrogates", _surrogates),
    ):
        if name in source.dataset.attrs["analyses"]:
            blocks = guarded(f"The {name}", partial(make, source))
            yield Section(f"{title}, channel {shortened(source.channels[0], 60)}", blocks)


def over_the_grid(source: Source, result: xr.Dataset) -> Iterator[Block]:
    """The estimates of a saved result, if it has markers at several settings of the sweep."""
    if "marker" not in result.dims:
        return
    cells = sweeps.estimates(result)[0]
    if len(cells) > 1:

        def draw(figure: Figure) -> None:
            plot.sweep(result, ax=figure.add_subplot())

        yield source.figure(
            sweeps.height(cells),
            draw,
            "The estimate at each setting of the sweep. One that keeps its sign and size is robust "
            "to the parameters. Neighbouring settings are not independent confirmations.",
        )


def _sweep(source: Source) -> Iterator[Block]:
    store = source.dataset.sel(channel=source.channels[0])
    done, settings = np.flatnonzero(source.done), math.prod(store["sweep_determinism"].shape[2:])
    rows = done[:: -(-len(done) * settings // _MOST_VALUES)]
    names = [f"sweep_{name}{end}" for name in ("recurrence", "determinism") for end in ("", "_sd")]
    store = store[names].isel(recording=rows).compute()
    has = store["sweep_recurrence_sd"].notnull().any(["dimension", "delay", "radius"])
    for pair in _STAGES:
        nights = int(has.sel(scored_stage=list(pair)).all("scored_stage").sum())
        if nights:

            def draw(figure: Figure, pair: tuple[str, str] = pair) -> None:
                plot.sweep(store, stages=pair, ax=figure.add_subplot())

            some = ""
            if len(rows) < len(done):
                some = f", among {len(rows):,} spread evenly over the store"
            yield source.figure(
                sweeps.height(sweeps.separation(store, pair)[0]),
                draw,
                f"How far %R and %D separate {pair[1]} from {pair[0]} at each setting: the "
                "difference of a night's two means, in standard deviations of its epochs. Each "
                f"cell is the median of {count(nights, 'night')}{some}.",
            )
            return
    yield Text("No night has two stages to compare in this channel.")


def _surrogates(source: Source) -> Iterator[Block]:
    store = source.dataset.sel(channel=source.channels[0])
    shares = store["surrogate_night_rejected"].compute()[source.done]
    nights = int(shares.sel(measure="r").count())
    if not nights:
        yield Text("No epoch could be tested in this channel.")
        return
    means = shares.to_pandas().mean()
    yield Text(
        f"Averaged over {count(nights, 'night')}, {means['r']:.0f}% of the epochs differ from "
        f"their surrogates in %R and {means['d']:.0f}% in %D. By chance, "
        f"{100 * LEVEL:g}% would. A difference shows only that an epoch is not stationary "
        "Gaussian noise, and a spindle or an arousal can cause it. It does not prove nonlinear "
        "dynamics."
    )
    if not store["surrogate_excess"].notnull().any():
        return

    def draw(figure: Figure) -> None:
        panels = iter(figure.subplots(1, 4))
        for name, words in (
            ("excess", "Excess of {} (points)"),
            ("rejected", "Rejected by {} (%)"),
        ):
            values = store[f"surrogate_{name}"].compute()[source.done]
            for measure, symbol in (("r", "%R"), ("d", "%D")):
                ax = plot.by_stage(values, measure, ax=next(panels))
                ax.axhline(100 * LEVEL if name == "rejected" else 0, color=GUIDE, linewidth=0.7)
                ax.set_ylabel(words.format(symbol))

    yield source.figure(
        3,
        draw,
        "The observed mean minus the surrogate mean, and the percentage of epochs that differ from "
        "their surrogates, by scored stage. The grey line is expected from the spectrum alone.",
    )
