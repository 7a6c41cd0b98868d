"""The cohort as a whole: its markers, and the results that the store holds."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from rqagpu import plot
from rqagpu.cohort.commands import description_of
from rqagpu.cohort.description import Text, View, for_readers, number, shortened
from rqagpu.errors import InputError, RqaWarning
from rqagpu.phrases import count
from rqagpu.plot.scalp import electrodes
from rqagpu.report import findings, robustness, sleep_statistics
from rqagpu.report.blocks import MOST_ROWS, Block, Item, Section, table
from rqagpu.report.methods import inclusion
from rqagpu.report.source import Source, guarded
from rqagpu.store import list_results, load_result
from rqagpu.store.people import person_covariate, persons
from rqagpu.wording import command

_MOST_RESULTS = 24
_CHANNELS_OF_A_MAP = 6
# The first word of a result's name, in the order of the page. Any other comes after these.
_ORDER = (
    "describe", "stages", "cluster", "compare", "regress", "classify", "reliability", "sleep_wake",
    "embed", "feature_ranking",
)  # fmt: skip
_SELECTION = "This report is on a selection. Results saved for the whole store are omitted."
_STALE = (
    "Out of date: the store's recordings or covariates have changed since this result was made. "
    "Run its command again."
)
_MISCOUNTED = (
    "Out of date: this result was made by a release that treated each night as a separate "
    "participant, though some have several, so its p-values are too small. Run its command again."
)


@dataclass
class Cohort:
    """What the saved results give to the rest of the page."""

    # Whether the page is on the whole store. Otherwise the results are not read.
    whole: bool = True
    sections: list[Block] = field(default_factory=list)
    # The title of each result, and its sentences.
    methods: list[tuple[str, str]] = field(default_factory=list)
    findings: list[Item] = field(default_factory=list)
    # The names of the results that are out of date, and of the others that have warnings.
    stale: list[str] = field(default_factory=list)
    warned: list[str] = field(default_factory=list)
    # Only if it is up to date and holds the model.
    embedding: xr.Dataset | None = None


def read(source: Source) -> Cohort:
    def rank(name: str) -> tuple[bool, int]:
        word = name.partition("-")[0]
        return word not in _ORDER, _ORDER.index(word) if word in _ORDER else 0

    cohort, names = Cohort(), sorted(list_results(source.path), key=rank)
    # However many named variants there are, each command's own result is shown.
    shown = sorted(names, key=lambda name: name not in _ORDER)[:_MOST_RESULTS]
    for name in (name for name in names if name in shown):
        part = Section(name, anchor=f"result-{name}")
        part.blocks = guarded(f"The result {name}", partial(_result, source, name, part, cohort))
        cohort.sections.append(part)
    hidden = [name for name in names if name not in shown]
    if hidden:
        words = f"{count(len(hidden), 'further result')} not shown: {', '.join(hidden)}."
        cohort.sections.append(Text(shortened(words), "note"))
    return cohort


def _result(source: Source, name: str, part: Section, cohort: Cohort) -> list[Block]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RqaWarning)  # The page says so.
        result = load_result(source.path, name)
    stale, description = result.attrs["stale"], description_of(result)
    blocks: list[Block] = [Text(_STALE, "warning")] if stale else []
    if not stale and _miscounted(source, result):
        stale, blocks = True, [Text(_MISCOUNTED, "warning")]
    if stale:
        part.badge = "out of date"
        cohort.stale.append(name)
    if description is None:
        variables = shortened(", ".join(map(str, result.data_vars)))
        return [
            *blocks,
            Text(f"The report has no figure for this result. It holds: {variables}."),
        ]
    part.title = f"{description.title} ({name})"
    # Whatever runs along the epochs of every recording stays on disk.
    small = [key for key, item in result.items() if not {"recording", "epoch"} <= set(item.dims)]
    small = [
        key for key in small if not str(key).startswith(("recording_", "subject_roc", "value_"))
    ]
    result.update(result[small].compute())
    view = View(source.dataset, source.channels, MOST_ROWS, in_words=True)
    blocks += map(source.block, description.parts(result, view))
    blocks += robustness.over_the_grid(source, result)
    if stale:
        return blocks
    found = findings.of_result(result, source.channels[0])
    sentences = for_readers(description.methods(result), result)
    if result.attrs.get("where"):
        sentences += f" {inclusion(result.attrs['where'].splitlines(), 'in this analysis')}"
    cohort.methods.append((description.title, sentences))
    if any(isinstance(block, Text) and block.tone == "warning" for block in blocks):
        part.badge = "warning"
        cohort.warned.append(name)
    if found is not None:
        part.gist = found.subject
        cohort.findings.append(Item(found.answer, part.anchor, found.subject, part.badge))
    if "composite" in result and "gain" in result:
        cohort.embedding = result
    return blocks


def _miscounted(source: Source, result: xr.Dataset) -> bool:
    return (
        "people_from" not in result.attrs
        and result.attrs.get("kind") in ("classification", "comparison", "sleep_wake")
        and person_covariate(source.dataset) is not None
        and persons(source.dataset).nunique() < len(set(source.dataset["person"].values))
    )


def section(source: Source, cohort: Cohort) -> Section:
    blocks: list[Block] = []
    if "stage_mean" in source.dataset:
        title = f"Markers, channel {shortened(source.channels[0], 60)}"
        blocks.append(Section(title, guarded("The markers", partial(_markers, source)), "markers"))
        maps = guarded("The scalp maps", partial(_scalp_maps, source))
        if maps:
            blocks.append(Section("Scalp maps", maps))
    blocks += sleep_statistics.cohort(source)
    if "first_zero_histogram" in source.dataset:
        zeros = guarded("The autocorrelation", partial(_first_zeros, source))
        if zeros:
            blocks.append(Section("Non-stationarity", zeros))
    blocks += robustness.sections(source)
    shown = sum(isinstance(part, Section) for part in cohort.sections)
    gist = f"Descriptive statistics, and {count(shown, 'saved result')}"
    if not cohort.sections:
        gist = "Descriptive statistics"
        words = (
            f"The store holds no saved results. {command('describe')}, {command('compare')} and "
            "the other cohort analyses make them."
        )
        blocks.append(Text(words if cohort.whole else _SELECTION, "note"))
    return Section("Cohort results", blocks + cohort.sections, "results", gist)


def _scalp_maps(source: Source) -> Iterator[Block]:
    if len(source.channels) < _CHANNELS_OF_A_MAP:
        return
    values = source.dataset["stage_mean"].sel(channel=source.channels, measure="r")
    values = values.compute()[source.done].dropna("channel", how="all")
    # The same nights in every channel, or a difference between people would look like a place.
    values = values.where(values.notnull().all("channel"))
    stages = [x for x in ("W", "N2", "N3", "REM") if values.sel(scored_stage=x).notnull().any()]
    if not stages:
        return
    try:
        electrodes(list(map(str, values["channel"].values)))
    except InputError as error:
        yield Text(f"No map is drawn. {error}", "note")
        return

    def draw(figure: Figure) -> None:
        for place, stage in enumerate(stages, 1):
            means = values.sel(scored_stage=stage).mean("recording", keep_attrs=True)
            plot.scalp_map(means, ax=figure.add_subplot(1, len(stages), place))

    caption = (
        "%R on the scalp, with the nose up: the mean of the nights that have every channel. A dot "
        "is an electrode, and each map has a scale of its own."
    )
    yield source.figure(2.2, draw, caption)


def _first_zeros(source: Source) -> Iterator[Block]:
    values = source.dataset["first_zero_histogram"].sel(channel=source.channels[0])
    values = values.compute()[source.done]
    nights = int(values.notnull().any("first_zero_bin").sum())
    if nights:

        def draw(figure: Figure) -> None:
            plot.first_zeros(values, ax=figure.add_subplot())

        yield source.figure(
            2.8,
            draw,
            f"Non-stationarity, channel {source.channels[0]}. The first zero of each window's "
            f"autocorrelation, averaged over {count(nights, 'night')}. Whiskers span 5% to 95% of "
            "the nights. A stationary signal would give a narrower peak.",
        )


def _markers(source: Source) -> Iterator[Block]:
    def finished(name: str) -> xr.DataArray:
        return source.dataset[name].sel(channel=source.channels[0]).compute()[source.done]

    key = "Boxes span the quartiles and whiskers 5% to 95%. Any points are single nights."
    found = {
        "scored stage": finished("stage_mean"),
        "each night's own states": finished("state_markers"),
    }
    found = {words: values for words, values in found.items() if values.notnull().any()}
    if not found:
        yield Text("No night has markers by stage or by state in this channel.")
    for words, values in found.items():

        def draw(figure: Figure, values: xr.DataArray = values) -> None:
            for ax, measure in zip(figure.subplots(1, 4), values["measure"].values, strict=True):
                plot.by_stage(values, measure, ax=ax).tick_params(axis="x", labelsize="small")

        nights = count(int(values.notnull().any(values.dims[1:]).sum()), "night")
        yield source.figure(3, draw, f"The four markers by {words}, in {nights}. {key}")
    if "scored stage" not in found:
        return
    stages = found["scored stage"]["scored_stage"].values
    indices = [
        finished("sleep_depth"),
        *(finished(f"arousal_index_{year}").sel(night_part=stages) for year in (2012, 2013)),
        finished("relative_arousal_index"),
    ]
    indices = [values for values in indices if values.notnull().any()]
    if indices:

        def draw_indices(figure: Figure) -> None:
            for place, values in enumerate(indices, 1):
                ax = figure.add_subplot(1, len(indices), place)
                plot.by_stage(values, ax=ax).tick_params(axis="x", labelsize="small")
                ax.yaxis.label.set_fontsize("small")

        yield source.figure(
            3,
            draw_indices,
            "Sleep depth and the generalised arousal indices. Sleep depth and "
            "the relative index are percentages of their value in wake after sleep onset.",
        )
    rows = []
    for stage in stages:
        own = found["scored stage"].sel(scored_stage=stage).to_pandas()
        cells = [f"{number(own[name].mean())} ± {number(own[name].std())}" for name in own]
        rows.append([stage, f"{np.max(own.count()):,}", *(c.replace(" ± -", "") for c in cells)])
    header = ["Stage", "Nights", "%R", "%D", "Fragmentation of %R (%)", "Fragmentation of %D (%)"]
    yield table("Markers by stage, mean ± SD across nights", header, rows)
    yield from _parts_of_depth(finished("sleep_depth"), finished("wake_mean"))


def _parts_of_depth(depth: xr.DataArray, wake_mean: xr.DataArray) -> Iterator[Block]:
    """Depth differs between people mostly by its denominator, so it is not shown without."""
    wake, rows = wake_mean.sel(wake_period="WASO", measure="r").to_series(), []
    for part in depth["sleep_part"].values:
        own = depth.sel(sleep_part=part).to_series().dropna()
        if len(own):
            columns = own, own * wake[own.index] / 100, wake[own.index]
            cells = (f"{number(x.mean())} ± {number(x.std())}".replace(" ± -", "") for x in columns)
            rows.append([part, f"{len(own):,}", *cells])
    if rows:
        header = ["Part of sleep", "Nights", "Sleep depth (%)", "%R in that part", "%R in WASO"]
        yield table("Sleep depth, with its numerator and denominator, mean ± SD", header, rows)
