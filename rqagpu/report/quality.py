"""Signal quality and outlying nights, from the few numbers that a store has for each night."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rqagpu.analyses.artefacts import left_out_flags
from rqagpu.cohort.description import Text, number, shortened
from rqagpu.conditioning.window_flags import ARTEFACT_FLAGS, EXCLUDABLE
from rqagpu.phrases import count, listed
from rqagpu.plot import style
from rqagpu.plot.inputs import left_out
from rqagpu.report.blocks import Block, Section, table
from rqagpu.report.source import Source
from rqagpu.store import parameters
from rqagpu.wording import command, flag

_FLAGS = ["flat", "missing", *EXCLUDABLE, "marked"]
_PARTS = ["W", "WASO", "N1", "N2", "N3", "REM", "all"]
# Percent of a stage excluded, above which its markers rest on a chosen few windows.
_MUCH = 25
_MEASURES = {"r": "%R", "d": "%D", "f_r": "fragmentation of %R", "f_d": "fragmentation of %D"}
# Percent of windows flagged, above which a night is listed.
POOR = 5
# Iglewicz and Hoaglin's limit for the modified z-score, which needs a few nights to mean anything.
_LIMIT, _FEWEST = 3.5, 8
# Without stored means, the series of at most this many channel-nights are read.
_MOST_SERIES = 400
_EXPORT = f"{command('export')} gives every night's values."


def survey(source: Source) -> pd.DataFrame:
    """A row for each channel of each finished recording. Channels are judged apart."""
    rows, tables = np.flatnonzero(source.done), []
    for channel in source.channels:
        own = source.dataset.sel(channel=channel)
        found = pd.DataFrame({"row": rows, "channel": channel})
        found["reason"] = own["channel_reason"].values[rows]
        found[[*_FLAGS, *_MEASURES, "wake", "deep"]] = np.nan
        for kind in _FLAGS:
            if f"{kind}_share" in own:
                found[kind] = own[f"{kind}_share"].values[rows]
        if "stage_mean" in own:
            means = own["stage_mean"].sel(measure="r", scored_stage=["W", "N3"])
            found[["wake", "deep"]] = means.values[rows]
        few = len(rows) * len(source.channels) <= _MOST_SERIES
        if "night_mean" in own:
            found[list(_MEASURES)] = own["night_mean"].sel(measure=list(_MEASURES)).values[rows]
        elif few and {"recurrence", "determinism"} <= own.keys():
            kept = [~left_out(own.isel(recording=row)) for row in rows]
            for measure, name in (("r", "recurrence"), ("d", "determinism")):
                series = (pd.Series(own[name][row].values) for row in rows)
                found[measure] = [x[valid].mean() for x, valid in zip(series, kept, strict=True)]
        values = found[list(_MEASURES)].astype(float)
        distance = values - values.median()
        spread = 1.4826 * distance.abs().median()
        scores = distance / spread.where((spread > 0) & (values.count() >= _FEWEST))
        found[[f"z_{name}" for name in _MEASURES]] = scores
        found["farthest"] = scores.abs().max(axis=1)
        # A saturated window is mostly clipped too, or marked, and must not count twice.
        faulty = np.fmax(found["clipped"], found[list(ARTEFACT_FLAGS.values())].sum(axis=1))
        faulty = np.fmax(faulty, found["marked"])
        found["flagged"] = (found["flat"] + found["missing"] + faulty).clip(upper=100)
        found["reversed"] = (found["deep"] <= found["wake"]) & _rises_with_depth(source)
        found["outlying"] = (found["farthest"] > _LIMIT) | found["reversed"]
        tables.append(found)
    return pd.concat(tables, ignore_index=True)


def _rises_with_depth(source: Source) -> bool:
    """%R falls in deep sleep with an absolute radius, and is fixed by a target rate."""
    return source.dataset.attrs.get("recurrence.radius_mode") in ("largest", "std")


def signal(source: Source, nights: pd.DataFrame) -> Section:
    section = Section("Signal quality", anchor="quality", gist="Not assessed")
    if "flat_share" not in source.dataset:
        section.blocks.append(
            Text("Signal quality is assessed by the recurrence analysis, which was not run.")
        )
        return section
    flags = [flag for flag in _FLAGS if f"{flag}_share" in source.dataset]
    titles = [f"{flag.title()} (%)" for flag in flags]
    rows = [
        [
            channel,
            f"{(own['reason'] == '').sum():,}",
            f"{(own['reason'] != '').sum():,}",
            f"{(own['flagged'] > POOR).sum():,}",
            *(number(own[flag].mean(), ".2f") for flag in flags),
        ]
        for channel, own in nights.groupby("channel", sort=False)
    ]
    header = ["Channel", "Analysed", "Missing or unusable", f"Over {POOR}% flagged"]
    section.blocks += [
        Text(_fate(source)),
        table("Number of nights, and mean percentage of flagged windows", header + titles, rows),
        *_left_out(source),
    ]
    poor = nights[nights["flagged"] > POOR].sort_values("flagged", ascending=False, kind="stable")
    how_many = count(poor["row"].nunique(), "night") if len(poor) else "No night"
    section.gist = f"{how_many} with over {POOR}% of the windows flagged"
    if len(poor):
        listing = (
            [shortened(source.ids[one["row"]], 120), one["channel"], *map(number, one[flags])]
            for _, one in poor.iterrows()
        )
        section.blocks.append(
            table(
                f"Nights with over {POOR}% of their windows flagged, worst first",
                ["Recording", "Channel", *titles],
                listing, total=len(poor), rest=_EXPORT, text_columns=2,
            )
        )  # fmt: skip
    return section


def _fate(source: Source) -> str:
    words = "Flat and missing windows have no values."
    if not parameters(source.dataset)["recurrence"]["artefacts"]:
        return f"{words} Clipped windows are included, as artefact rejection was not used."
    if "markers" not in source.dataset.attrs["analyses"]:
        return f"{words} Other flagged windows have values."
    names = [*left_out_flags(source.dataset.attrs), "marked"]
    return (
        f"{words} The markers also exclude the windows flagged as {listed(names)}, and include "
        "those with other flags."
    )


def _left_out(source: Source) -> Iterator[Block]:
    """The share of each stage that enters no marker."""
    if "excluded_share" not in source.dataset:
        return
    rows = []
    for channel in source.channels:
        shares = source.dataset["excluded_share"].sel(channel=channel, night_part=_PARTS)
        shares = shares.compute()[source.done].to_pandas()
        if shares.notna().any(axis=None):
            rows += [
                [channel, "Mean (%)", *map(number, shares.mean())],
                [channel, "Worst night (%)", *map(number, shares.max())],
                [channel, f"Nights over {_MUCH}%", *(f"{n:,}" for n in (shares > _MUCH).sum())],
            ]
    if rows:
        header = ["Channel", "", *_PARTS[:-1], "All, with unscored time"]
        yield table(
            "Percentage of time excluded from the markers, by stage", header, rows, text_columns=2
        )
        yield Text(
            "This includes the flagged windows, and whole epochs with too few valid windows. To "
            "exclude the worst nights from an analysis, add "
            f"{flag('where', f'excluded_share.all < {_MUCH}')}.",
            "note",
        )


def outlying(source: Source, nights: pd.DataFrame) -> Section:
    section = Section("Outlying nights", anchor="outliers", gist="Not assessed")
    if nights["r"].isna().all():
        cause = "No night has valid means, so outliers were not assessed."
        if "night_mean" not in source.dataset:
            cause = f"Finding outliers needs the markers; add {flag('analyses', 'markers')}."
        section.blocks.append(Text(cause))
        return section
    odd = nights[nights["outlying"]].sort_values("farthest", ascending=False, kind="stable")
    section.gist = count(odd["row"].nunique(), "outlier") if len(odd) else "No outliers"
    backwards = (
        ", or if its %R is no higher in N3 than in wake, which can mean artefact or a shifted "
        "hypnogram"
    )
    rule = (
        f"A night is an outlier if one of its means is over {_LIMIT} robust standard deviations "
        f"from its channel's median{backwards if _rises_with_depth(source) else ''}. Outliers are "
        "not excluded; inspect them in the viewer."
    )
    if nights["farthest"].isna().all():
        rule += f" Distances from the median need at least {_FEWEST} different nights."
        if odd.empty:
            section.gist = "Too few nights to assess"
    section.blocks.append(Text(rule))
    if len(odd):
        rows = (
            [shortened(source.ids[one["row"]], 120), one["channel"], why(one),
             *map(number, one[["r", "d", "flagged"]])]
            for _, one in odd.iterrows()
        )  # fmt: skip
        header = ["Recording", "Channel", "Reason", "%R", "%D", "Flagged (%)"]
        section.blocks.append(
            table(
                "Outliers, most extreme first",
                header,
                rows,
                total=len(odd),
                rest=_EXPORT,
                text_columns=3,
            )
        )
    own = nights[(nights["channel"] == source.channels[0]) & nights["r"].notna()]
    if len(own) > 1:

        def draw(figure: Figure) -> None:
            left, right = map(style.axes, figure.subplots(1, 2))
            key = {}
            for name, part, colour, shape in (
                ("night", own[~own["outlying"]], "#555555", "o"),
                ("outlier", own[own["outlying"]], style.LINES[1][0], "D"),
            ):
                size = 5 if len(own) < 300 else 2
                (key[name],) = left.plot(part["r"], part["d"], shape, color=colour, ms=size, mew=0)
            style.label(left, "Mean recurrence (%)", "Mean determinism (%)")
            style.legend(left, key if own["outlying"].any() else {})
            right.hist(
                own["r"], int(np.clip(2 * len(own) ** 0.5, 6, 60)), color="#777777", rwidth=0.92
            )
            right.yaxis.set_major_locator(MaxNLocator(integer=True))
            style.label(right, "Mean recurrence (%)", "Number of nights")

        caption = f"Whole-night means of {count(len(own), 'night')}, channel {source.channels[0]}."
        section.blocks.append(source.figure(3.4, draw, caption))
    return section


def why(night: pd.Series) -> str:
    """What makes a row of the survey outlying."""
    reasons = []
    for name, title in _MEASURES.items():
        score = night[f"z_{name}"]
        if abs(score) > _LIMIT:
            reasons.append(f"{'high' if score > 0 else 'low'} {title} ({score:+.1f} SD)")
    if night["reversed"]:
        reasons.append(f"%R is {night['deep']:.1f} in N3 and {night['wake']:.1f} in wake")
    return "; ".join(reasons)
