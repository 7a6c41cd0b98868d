"""The first screen: what was studied, what needs attention and what was found."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from rqagpu import plot
from rqagpu.cohort.description import Drawing, Text, shortened
from rqagpu.cohort.mixtures import automatic_stagers
from rqagpu.phrases import count, listed
from rqagpu.plot import style
from rqagpu.plot.inputs import left_out
from rqagpu.report import findings, nights, overview, quality
from rqagpu.report.blocks import Block, Item, Section
from rqagpu.report.cohort_sections import Cohort
from rqagpu.report.source import Source, guarded
from rqagpu.stages import UNSCORED
from rqagpu.store.people import persons
from rqagpu.store.schema import FAILED
from rqagpu.wording import command

_MOST_FINDINGS, _MOST_NAMES = 7, 4
# In inches.
_PICTURE_WIDTH, _PICTURE_HEIGHT = 6.4, 2.9


@dataclass
class Summary:
    # A number, and what it counts.
    counts: list[tuple[str, str]]
    studied: list[str]
    attention: list[Item]
    found: list[Item]
    footnote: str
    picture: list[Block]


def summarise(
    source: Source, survey: pd.DataFrame | None, cohort: Cohort, sections: Sequence[Section]
) -> Summary:
    """`survey` is None if no recording was analysed. `sections` are the rest of the page."""
    attention = list(_of_run(source))
    if survey is None:
        return Summary(
            _counts(source), [], attention, [], "There are no analysed recordings to report on.", []
        )
    attention += [*_of_nights(survey), *_of_results(cohort), *_of_page(sections)]
    first = source.dataset.sel(channel=source.channels[0])
    described = findings.of_markers(first, source.done)
    found = list(cohort.findings)
    if described is not None:
        found.insert(0, Item(described.answer, "markers", described.subject))
    typical = nights.choose(source, survey, [], 1)
    picture = guarded("A night", partial(_picture, source, typical[0])) if typical else []
    return Summary(
        _counts(source),
        list(_studied(source)),
        attention,
        found[:_MOST_FINDINGS],
        _footnote(source, cohort, len(found) - _MOST_FINDINGS),
        picture,
    )


def _counts(source: Source) -> list[tuple[str, str]]:
    dataset, done = source.dataset, source.done
    analysed = int(done.sum())
    of_all = f" of {len(done):,}" if analysed < len(done) else ""
    counts = [(f"{analysed:,}{of_all}", f"{'night' if len(done) == 1 else 'nights'} analysed")]
    if analysed:
        people, seconds = persons(dataset)[done].nunique(), dataset["duration"].values[done].sum()
        counts.append((f"{people:,}", "participant" if people == 1 else "participants"))
        if seconds < 2 * 3600:
            counts.append((f"{seconds / 60:.3g}", "minutes recorded"))
        else:
            counts.append((f"{seconds / 3600:,.0f}", "hours recorded"))
    return counts


def _studied(source: Source) -> Iterator[str]:
    dataset, channels = source.dataset, [shortened(name, 40) for name in source.channels]
    scored = int((dataset["stage"].values[source.done] != UNSCORED).any(axis=1).sum())
    words = f"{'Channel' if len(channels) == 1 else 'Channels'}: {_few(channels)}."
    if dataset.attrs.get("cohort"):
        words += f" Cohort: {shortened(dataset.attrs['cohort'], 60)}."
    yield f"{words} Nights with a hypnogram: {scored:,}."
    if source.inclusion:
        yield source.inclusion
    if "recurrence" in dataset:
        yield (
            "Recurrence (%R) measures how often the EEG returns to an earlier state within a short "
            "window, and determinism (%D) how often it then follows the same course."
        )


def _few(names: list[str]) -> str:
    if len(names) > _MOST_NAMES:
        names = [*names[: _MOST_NAMES - 1], f"{len(names) - _MOST_NAMES + 1:,} more"]
    return listed(names)


def _of_run(source: Source) -> Iterator[Item]:
    dataset = source.dataset
    failed = np.count_nonzero(dataset["status"].values == FAILED)
    if failed:
        yield Item(f"{failed:,} of {count(len(source.ids), 'recording')} failed.", "failures")
    for words in overview.cautions(source):
        yield Item(words, "recordings")
    automatic = len(automatic_stagers(dataset.isel(recording=source.done)))
    if automatic:
        yield Item(f"Sleep was staged automatically in {count(automatic, 'night')}.", "recordings")
    warned = int((dataset["notes"].values != "").sum())
    if warned:
        yield Item(f"The run gave warnings for {count(warned, 'recording')}.", "failures")


def _of_nights(survey: pd.DataFrame) -> Iterator[Item]:
    absent, poor, odd = (
        survey["row"][rows].nunique()
        for rows in (survey["reason"] != "", survey["flagged"] > quality.POOR, survey["outlying"])
    )
    if absent:
        yield Item(f"A channel is missing or unusable in {count(absent, 'night')}.", "quality")
    if poor:
        words = f"Over {quality.POOR}% of the signal is flat, artefact or marked as bad"
        yield Item(f"{words} in {count(poor, 'night')}.", "quality")
    if odd:
        verb = "is an outlier, and was" if odd == 1 else "are outliers, and were"
        yield Item(f"{count(odd, 'night')} {verb} not excluded for that.", "outliers")


def _of_results(cohort: Cohort) -> Iterator[Item]:
    for names, words in (
        (cohort.stale, "These results are out of date, and omitted from this summary: {}."),
        (cohort.warned, "Read the warnings before you report these results: {}."),
    ):
        if names:
            few = _few([shortened(name, 40) for name in names])
            yield Item(words.format(few), f"result-{names[0]}")


def _of_page(sections: Sequence[Section]) -> Iterator[Item]:
    for section in sections:
        for part in section.blocks:
            if isinstance(part, Section) and any(map(_is_failure, part.blocks)):
                yield Item(f"{part.title} could not be read.", part.anchor or section.anchor)


def _is_failure(block: Block) -> bool:
    return isinstance(block, Text) and block.tone == "failure"


def _footnote(source: Source, cohort: Cohort, hidden: int) -> str:
    words = "P-values are corrected within each analysis, not across analyses."
    if not cohort.whole:
        words = "This report is on a selection, so results saved for the whole store are omitted."
    elif source.done.sum() == 1 and not cohort.findings:
        words = "Tests of groups and outcomes need more than one night."
    elif not cohort.findings:
        words = (
            "The store holds no up-to-date test of groups or outcomes. To add one, run "
            f"{command('compare')} or {command('regress')}, and write the report again."
        )
    if source.dataset.sizes["channel"] > 1:
        words = f"The channel is {shortened(source.channels[0], 40)} unless stated. {words}"
    if hidden > 0:
        words = f"See Cohort results for {count(hidden, 'further result')}. {words}"
    return words


def _picture(source: Source, choice: nights.Choice) -> Iterator[Block]:
    night = source.dataset.isel(recording=choice.row).sel(channel=choice.channel)
    if "recurrence" not in night:
        return
    values, stage = night["recurrence"].compute(), night["stage"].compute()
    values = values.copy(data=np.where(left_out(night), np.nan, values.values))
    if values.isnull().all():
        return
    scored = bool((stage >= 0).any())

    def draw(figure: Figure) -> None:
        stack = style.panels(figure.add_subplot(), [1.7, 1] if scored else [1])
        plot.series(values, stage, ax=stack[0]).set_ylabel("%R")
        for note in list(stack[0].texts):
            note.remove()  # On the smoothing, which the caption mentions.
        if scored:
            plot.hypnogram(stage, ax=stack[1]).set_ylabel("Stage")
        stack[0].set_xlim(0, night["duration"].item() / 3600)
        style.label_once(stack)

    caption = (
        f"Smoothed %R{' and hypnogram' if scored else ''} of "
        f"{shortened(source.ids[choice.row], 60)}, channel {shortened(choice.channel, 40)}. "
        f"{choice.reason}."
    )
    yield source.picture(Drawing(caption, _PICTURE_HEIGHT, draw), _PICTURE_WIDTH)
