"""A few single nights."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from rqagpu import plot
from rqagpu.cohort.description import Text, number, shortened
from rqagpu.phrases import count
from rqagpu.report import close_ups, quality, sleep_statistics
from rqagpu.report.blocks import NARROW, Block, Section, table
from rqagpu.report.source import Source, guarded
from rqagpu.store.schema import DONE
from rqagpu.wording import command, flag


class Choice(NamedTuple):
    row: int
    channel: str
    reason: str


def requested(source: Source, rows: Sequence[int]) -> list[Choice]:
    """The nights that the user named, each in the first channel that it has."""
    chosen = []
    for row in rows:
        reasons = source.dataset["channel_reason"][row].sel(channel=source.channels).values
        chosen.append(Choice(row, source.channels[np.argmax(reasons == "")], "Shown on request"))
    return chosen


def choose(source: Source, survey: pd.DataFrame, rows: Sequence[int], further: int) -> list[Choice]:
    """Those of `rows`, then by turns the most typical, the most outlying and the most flagged."""
    usable = survey[survey["reason"] == ""].assign(poor=survey["flagged"] > quality.POOR)
    usable["other"] = usable["channel"] != source.channels[0]
    durations = source.dataset["duration"].values[usable["row"]]
    usable["short"] = durations < pd.Series(durations).median() / 2
    usable["faulty"] = usable["flagged"].where(usable["poor"], 0)
    typical = usable.sort_values(
        ["outlying", "short", "faulty", "other", "farthest", "flagged"], kind="stable"
    )
    odd = usable[usable["outlying"]].sort_values("farthest", ascending=False, kind="stable")
    poor = usable[usable["poor"]].sort_values("flagged", ascending=False, kind="stable")

    def choices(nights: pd.DataFrame) -> list[Choice]:
        firsts = nights.drop_duplicates("row").head(further + len(rows))
        return [Choice(one["row"], one["channel"], _reason(one)) for _, one in firsts.iterrows()]

    chosen = {choice.row: choice for choice in requested(source, rows)}
    for turn in zip_longest(*map(choices, (typical, odd, poor))):
        for choice in turn:
            if choice and len(chosen) < len(rows) + further:
                chosen.setdefault(choice.row, choice)
    return list(chosen.values())


def _reason(night: pd.Series) -> str:
    if night["outlying"]:
        return f"An outlier: {quality.why(night)}"
    if night["poor"]:
        return f"{night['flagged']:.0f}% of its windows are flagged"
    return "An example night" if np.isnan(night["farthest"]) else "A typical night"


def section(source: Source, chosen: Sequence[Choice], embedding: xr.Dataset | None) -> Section:
    blocks: list[Block] = []
    for choice in chosen:
        name = shortened(source.ids[choice.row], 120)
        shown = guarded(name, partial(_night, source, choice, embedding))
        blocks.append(Section(name, shown, gist=choice.reason, folded=len(chosen) > 1))
    advice = f"To see another night, add {flag('recordings', 'ID')} to {command('report')}."
    gist = f"{len(chosen):,} of {count(len(source.ids), 'night')} in detail"
    return Section("Single nights", [*blocks, Text(advice, "note")], "nights", gist)


def _night(source: Source, choice: Choice, embedding: xr.Dataset | None) -> Iterator[Block]:
    night = source.dataset.isel(recording=choice.row).sel(channel=choice.channel)
    status = night["status"].item()
    if status != DONE:
        yield Text(f"Status: {status}. {shortened(night['reason'].item())}", "warning")
        return
    reason = night["channel_reason"].item()
    if reason:
        yield Text(f"Channel {choice.channel} has no values. {shortened(reason)}", "warning")
        return
    yield Text(
        f"{choice.reason}. Channel {choice.channel}, {night['duration'].item() / 3600:.2f} h at "
        f"{night['sampling_rate'].item():g} Hz."
    )
    for line in night["notes"].item().splitlines()[:10]:
        yield Text(shortened(line), "note")
    if "recurrence" in night and night["recurrence"].notnull().any():
        yield from _course(source, night)
        yield from close_ups.blocks(source, night)
    elif "recurrence" in night:
        yield Text("This night has no valid window, so there is no figure.", "warning")
    elif (night["stage"] >= 0).any():

        def draw(figure: Figure) -> None:
            plot.hypnogram(night["stage"], ax=figure.add_subplot())

        stager = night["auto_stager"].item() if "auto_stager" in night.data_vars else ""
        caption = f"The automatic hypnogram, by {stager}." if stager else "The scored hypnogram."
        yield source.figure(1.9, draw, caption)
    yield from sleep_statistics.night(source, night)
    if embedding is not None:
        yield from _trajectory(source, night, embedding)


def _course(source: Source, night: xr.Dataset) -> Iterator[Block]:
    found = [name for name in ("stage", "state") if name in night and (night[name] >= 0).any()]

    def draw(figure: Figure) -> None:
        plot.night(night, ax=figure.add_subplot())

    titles = {"stage": "the scored hypnogram", "state": "the night's own recurrence states"}
    under = f", above {' and '.join(titles[name] for name in found)}" if found else ""
    caption = f"%R and %D through the night{under}. Red marks show excluded windows"
    if "excluded_share" in night:
        shares = night["excluded_share"].to_series().dropna()
        stages = [
            name for name in (*night["scored_stage"].values, "WASO") if shares.get(name, 0) > 0
        ]
        if "all" in shares:
            caption += f": {shares['all']:.1f}% of the time analysed"
        if stages:
            caption += f" ({', '.join(f'{shares[name]:.1f}% of {name}' for name in stages)})"
    yield source.figure(3.9 + 0.95 * len(found), draw, f"{caption}.")
    if "state" not in found:
        return

    def draw_epochs(figure: Figure) -> None:
        axes = figure.subplots(1, 3)
        plot.clusters(night["epoch_mean"], night["state"], y="d", ax=axes[0])
        plot.clusters(night["epoch_mean"], night["state"], ax=axes[1])
        if "stage" in found:
            plot.clusters(night["epoch_mean"], night["stage"], ax=axes[2])
        else:
            plot.clusters(night["epoch_mean"], night["state"], x="d", y="f_d", ax=axes[2])

    caption = ", and in the last panel by scored stage" if "stage" in found else ""
    yield source.figure(3.3, draw_epochs, f"The night's epochs by recurrence state{caption}.")
    if "stage" in found:
        names = ["valid_minutes", "stage_mean", "arousal_index_2012", "arousal_index_2013"]
        if "excluded_share" in night:
            names.append("excluded_share")
        stages = list(map(str, night["scored_stage"].values))
        values = np.column_stack(
            [night[name].sel({night[name].dims[0]: stages}).values for name in names]
        )
        header = ["Stage", "Valid time (min)", "%R", "%D"]
        header += ["Fragmentation of %R (%)", "Fragmentation of %D (%)"]
        header += ["Arousal index of 2012 (/h)", "Arousal index of 2013 (/h)"]
        if "excluded_share" in night:
            header.append("Excluded (%)")
        rows = [[stage, *map(number, row)] for stage, row in zip(stages, values, strict=True)]
        yield table("Markers by stage", header, rows, folded=True)


def _trajectory(source: Source, night: xr.Dataset, embedding: xr.Dataset) -> Iterator[Block]:
    name = night["recording"].item()
    gain = embedding["gain"].sel(recording=name).compute()
    if gain.isnull().all():
        return
    over = ", over the cohort's composite map" if (embedding["composite"] >= 0).any() else ""

    def draw(figure: Figure) -> None:
        rows, columns = (2, 1) if figure.get_figwidth() < NARROW else (1, 2)
        figure.set_figheight(figure.get_figheight() * (1 + 2.1 * rows) / 3.1)
        top, bottom = figure.subfigures(2, 1, height_ratios=[1, 2.1 * rows], squeeze=False)[:, 0]
        plot.series(gain, night["stage"], ax=top.add_subplot()).set_ylabel("Gain L (no unit)")
        # Layout does not see the labels of axes in three dimensions.
        places = bottom.add_gridspec(rows, columns, hspace=0.12)
        plot.manifold(embedding, name, ax=bottom.add_subplot(places[0], projection="3d"))
        plot.composite_map(embedding, name, ax=bottom.add_subplot(places[1]))

    yield source.figure(
        6.3,
        draw,
        f"The night in the cortical model, channel {embedding['channel'].item()}. Top: each "
        "epoch's synaptic gain. Bottom: the trajectory smoothed over 20 min, on the sleep "
        f"manifold and seen from above{over}.",
    )
