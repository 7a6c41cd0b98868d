"""Sleep statistics, scored events and band power, of the cohort and of a night."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from rqagpu.analyses.units import has_unknown_unit, power_excluded
from rqagpu.cohort.description import Text, number, shortened
from rqagpu.phrases import count
from rqagpu.plot.events import event_course
from rqagpu.report.blocks import Block, Section, table
from rqagpu.report.source import Source, guarded
from rqagpu.scored.event_names import TITLES
from rqagpu.scored.sleep_statistics import MUCH_UNSCORED, partly_scored, unscored_share

_STATISTICS = {
    "time_in_bed": "Time in bed (min)",
    "total_sleep_time": "Total sleep time (min)",
    "sleep_efficiency": "Sleep efficiency (%)",
    "sleep_latency": "Sleep latency (min)",
    "rem_latency": "REM latency (min)",
    "waso": "Wake after sleep onset (min)",
    "awakenings": "Awakenings",
    "cycle_count": "Complete NREM-REM cycles",
}
_MEDIANS = "Values are the median [interquartile range] across nights."


def cohort(source: Source) -> list[Block]:
    """A section for each of the three analyses that the store has."""
    channel = shortened(source.channels[0], 60)
    parts = {
        "total_sleep_time": ("Sleep statistics", _statistics),
        "event_count": (f"Scored events, channel {channel}", _events),
        "band_power": (f"Band power, channel {channel}", _bands),
    }
    nights = source.dataset.sel(channel=source.channels[0])
    nights = nights.isel(recording=np.flatnonzero(source.done))
    return [
        Section(title, guarded(title, partial(show, source, nights)))
        for name, (title, show) in parts.items()
        if name in nights.data_vars
    ]


def night(source: Source, one: xr.Dataset) -> Iterator[Block]:
    """The same for one channel of one night, as far as it has them."""
    if "total_sleep_time" in one.data_vars and one["total_sleep_time"].notnull():
        rows = [(name, _cell(values)) for name, values in _each_statistic(one)]
        yield table("Sleep statistics", ["Statistic", "Value"], rows, folded=True)
        yield from _cycles(one)
    if "event_count" in one.data_vars and one["event_count"].notnull().any():
        yield from _event_blocks(source, one)


def _cell(values: xr.DataArray) -> str:
    """One night's value, or the median and quartiles of several."""
    known = values.values[np.isfinite(values.values)]
    style = ".0f" if "count" in str(values.name) or values.name == "awakenings" else ".1f"
    if len(known) < 2:
        return number(known[0], style) if len(known) else "-"
    median, low, high = (number(value) for value in np.percentile(known, (50, 25, 75)))
    return f"{median} [{low}, {high}]"


def _nights(values: xr.DataArray) -> str:
    return f"{np.isfinite(values.values).sum():,}"


def _each_statistic(nights: xr.Dataset) -> Iterator[tuple[str, xr.DataArray]]:
    for name, title in _STATISTICS.items():
        yield title, nights[name]
    shares = nights["stage_share"].compute()
    for stage in shares["stage_of_sleep"].values:
        yield f"{stage} (% of sleep)", shares.sel(stage_of_sleep=stage)
    yield "Unscored (% of time in bed)", unscored_share(nights)


def _statistics(_: Source, nights: xr.Dataset) -> Iterator[Block]:
    scored = int(nights["total_sleep_time"].count())
    if not scored:
        yield Text("No night has a hypnogram.")
        return
    lit = int((nights["lights_known"] == 2).sum())
    words = (
        f"{_MEDIANS} Time in bed is from lights off to lights on in {lit:,} of "
        f"{count(scored, 'scored night')}."
    )
    if lit < scored:
        words += " Otherwise the start or end of the scoring replaces the missing or unused time."
    yield Text(words)
    partly = int((unscored_share(nights) > MUCH_UNSCORED).sum())
    if partly:
        yield Text(partly_scored(partly), "warning")
    rows = [(name, _cell(values), _nights(values)) for name, values in _each_statistic(nights)]
    yield table("Sleep architecture", ["Statistic", "Value", "Nights"], rows)
    yield from _cycles(nights)


def _cycles(nights: xr.Dataset) -> Iterator[Block]:
    found = nights[["cycle_start", "cycle_minutes", "cycle_rem_minutes", "cycle_recurrence"]]
    found, several, rows = found.compute(), "recording" in nights.dims, []
    for cycle in found["sleep_cycle"].values:
        one = found.sel(sleep_cycle=cycle)
        if one["cycle_start"].notnull().any():
            parts = (one["cycle_recurrence"].sel(sleep_part=part) for part in ("NREM", "REM"))
            cells = one["cycle_start"] / 60, one["cycle_minutes"], one["cycle_rem_minutes"], *parts
            rows.append([cycle, *map(_cell, cells)])
            if several:
                rows[-1].append(_nights(one["cycle_start"]))
    header = ["Cycle", "Start (min)", "Length (min)", "REM (min)", "%R in NREM", "%R in REM"]
    if several:
        header.append("Nights")
    if rows:
        caption = f"NREM-REM cycles, channel {shortened(nights['channel'].item(), 60)}"
        yield table(caption, header, rows, folded=not several)


def _events(source: Source, nights: xr.Dataset) -> Iterator[Block]:
    scored = int(nights["event_count"].notnull().any("event").sum())
    if not scored:
        yield Text("No night has scored events.")
        return
    yield Text(
        f"Events are scored in {count(scored, 'night')}. {_MEDIANS} A type of event that was "
        "not scored in a night counts as zero there."
    )
    yield from _event_blocks(source, nights)
    means = nights[["stage_mean", "event_free_mean"]].sel(measure="r").compute()
    means["minutes"] = nights["event_free_minutes"].compute()
    # Both columns are of the same nights.
    means = means.where(means["event_free_mean"].notnull())
    rows = [
        [stage, *(_cell(values.sel(scored_stage=stage)) for values in means.values())]
        for stage in means["scored_stage"].values
    ]
    header = ["Stage", "%R", "%R without the events", "Time remaining (min)"]
    yield table("Mean %R by stage, with and without the scored events", header, rows)


def _event_blocks(source: Source, nights: xr.Dataset) -> Iterator[Block]:
    names = ["event_count", "event_rate", "event_change", "event_course", "arousal_detection"]
    found, several, rows = nights[names].compute(), "recording" in nights.dims, []
    for kind in found["event"].values:
        one = found.sel(event=kind, sleep_part="sleep")
        if (one["event_count"] > 0).any():
            changes = (one["event_change"].sel(event_measure=name) for name in ("r", "d"))
            cells = one["event_count"], one["event_rate"], *changes
            rows.append([TITLES[kind], *map(_cell, cells)])
            if several:
                rows[-1].append(f"{int((one['event_count'] > 0).sum()):,}")
    header = ["Event", "Count", "Per hour of sleep", "Change in %R", "Change in %D"]
    if several:
        header.append("Nights with events")
    yield table(
        "Scored events, and the change in %R and %D during them", header, rows, folded=not several
    )
    if found["event_course"].notnull().any():

        def draw(figure: Figure) -> None:
            for ax, measure in zip(figure.subplots(1, 2), "rd", strict=True):
                event_course(found["event_course"], measure, ax=ax)

        over = "each night's mean, averaged over the nights, with one standard error"
        caption = over if several else "the mean over this night's events"
        yield source.figure(3.2, draw, f"%R and %D around the scored events in sleep: {caption}.")
    scores = found["arousal_detection"]
    if several and scores.notnull().any():
        rows = [
            [year, *map(_cell, scores.sel(index_year=year).transpose("detection_score", ...))]
            for year in scores["index_year"].values
        ]
        header = ["Arousal index", "Sensitivity (%)", "Expected by chance (%)"]
        header += ["Positive predictive value (%)", "Expected by chance (%)"]
        yield table("Detection of the scored arousals by the arousal indices", header, rows)


def _bands(source: Source, nights: xr.Dataset) -> Iterator[Block]:
    yield Text(_MEDIANS)
    unknown = has_unknown_unit(source.dataset.sel(channel=source.channels[:1]), "features")
    unknown = unknown[source.done, 0]
    if unknown.any():
        yield Text(power_excluded(nights["recording"].values[unknown]), "warning")
    header = ["Stage", *(str(band).capitalize() for band in nights["power_band"].values)]
    for name, caption, among in (
        ("relative_band_power", "Relative power (%)", nights),
        ("band_power", "Absolute power (µV²)", nights.isel(recording=np.flatnonzero(~unknown))),
    ):
        values = among[name].compute().transpose("night_part", "power_band", ...)
        rows = [
            [part, *map(_cell, values.sel(night_part=part))]
            for part in (*nights["scored_stage"].values, "all")
        ]
        yield table(caption, header, rows, folded=name == "band_power")
