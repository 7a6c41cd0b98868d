"""The recordings that were analysed, and what failed and why."""

import re
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from rqagpu.cohort.description import Table, Text, shortened
from rqagpu.cohort.mixtures import automatic_stagers, mixture_warnings
from rqagpu.phrases import count, listed
from rqagpu.report.blocks import MOST_ROWS, Section, table
from rqagpu.report.source import Source
from rqagpu.stages import UNSCORED
from rqagpu.store import covariate_names, marks
from rqagpu.store.people import persons, recording_ids
from rqagpu.store.schema import DONE, FAILED, PENDING
from rqagpu.wording import command

_REST = "`rqagpu status --all` lists them all."
_MOST_NAMES = 3


def cautions(source: Source) -> list[str]:
    """What a reader must know of the recordings before trusting any result."""
    dataset, status = source.dataset, source.dataset["status"].values
    pending, found = int((status == PENDING).sum()), []
    if pending:
        found.append(
            f"The run is not finished, with {count(pending, 'recording')} pending. To resume it, "
            f"give the same {command('run')} command again."
        )
    found += [*marks.doubt_sentences(dataset).values(), marks.unapplied_warning(dataset)]
    first = dataset.sel(channel=source.channels[:1])
    found += mixture_warnings(first, recording_ids(dataset)[status == DONE])
    return [words for words in found if words]


def recordings(source: Source) -> Section:
    dataset, done = source.dataset, source.dataset["status"].values == DONE
    failed, pending = (np.count_nonzero(dataset["status"].values == x) for x in (FAILED, PENDING))
    gist = f"{done.sum():,} of {count(len(done), 'recording')} done, {failed:,} failed"
    if pending:
        gist += f", {pending:,} pending"
    stagers = automatic_stagers(dataset)
    facts = {
        "Cohort definition": dataset.attrs.get("cohort"),
        "Analyses": ", ".join(dataset.attrs["analyses"]),
        "Channels": ", ".join(dataset["channel"].values),
    }
    if done.any():
        hours = dataset["duration"].values[done] / 3600
        rates = np.unique(dataset["sampling_rate"].values[done])
        scored = (dataset["stage"].values[done] != UNSCORED).any(axis=1)
        length = f"{hours.sum():,.2f} h in total"
        if len(set(hours)) > 1:
            length += f"; each recording {hours.min():.2f} to {hours.max():.2f} h"
        facts |= {
            "Participants": f"{persons(dataset)[done].nunique():,}",
            "Duration": length,
            "Sampling rates": ", ".join(f"{rate:g} Hz" for rate in rates[np.isfinite(rates)]),
            "With a hypnogram": f"{scored.sum():,} of {done.sum():,}",
            "Of these, staged automatically": len(stagers) and f"{len(stagers):,}",
            "Back end": ", ".join(sorted(set(dataset["backend"].values[done]))),
        }
    facts["Covariates"] = ", ".join(covariate_names(dataset))
    section = Section(
        "Recordings", [Text(x, "warning") for x in cautions(source)], "recordings", gist
    )
    rows = [(name, value) for name, value in facts.items() if value]
    section.blocks.append(table("The data and the run", ["Item", "Value"], rows, text_columns=2))
    reasons = marks.reasons_counted(marks.marked_out(dataset)[done])
    if reasons:
        rows = [(shortened(reason), f"{number:,}") for reason, number in reasons.items()]
        section.blocks.append(table("Nights excluded by the marks", ["Reason", "Nights"], rows))
    if len(stagers):
        section.blocks.append(
            table(
                "Staged automatically", ["Recording", "Program"], stagers.items(),
                total=len(stagers), rest="The column auto_stager of an export lists them all.",
                text_columns=2, folded=len(stagers) > MOST_ROWS,
            )
        )  # fmt: skip
    return section


def troubles(source: Source) -> Section:
    dataset, section = source.dataset, Section("Failures and warnings", anchor="failures")
    failed = np.flatnonzero(dataset["status"].values == FAILED)
    failures = [(source.ids[row], dataset["reason"].values[row]) for row in failed]
    if len(failures) > MOST_ROWS:
        section.blocks.append(_gathered("Failures by type", failures))
    if failures:
        rows = ((shortened(name, 120), reason) for name, reason in failures)
        section.blocks.append(
            table(
                "Failures", ["Recording", "Reason"], rows, total=len(failures), rest=_REST,
                text_columns=2, folded=len(failures) > MOST_ROWS,
            )
        )  # fmt: skip
    else:
        section.blocks.append(Text("No recording failed."))
    notes = zip(source.ids, dataset["notes"].values, strict=True)
    lines = [(name, line) for name, text in notes for line in text.splitlines()]
    if lines:
        section.blocks.append(_gathered("Warnings by type", lines))
    else:
        section.blocks.append(Text("There were no warnings."))
    warned = len({name for name, _ in lines})
    section.gist = f"{len(failures):,} failed, {warned:,} with warnings"
    return section


def _gathered(caption: str, messages: Iterable[tuple[str, str]]) -> Table:
    """The commonest first. Messages that differ only in numbers or paths are of one kind."""
    kinds: dict[str, dict[str, str]] = defaultdict(dict)
    for name, text in messages:
        kinds[re.sub(r"\S*[/\\]\S*|\b\d[\d.,]*", "", text)].setdefault(name, text)
    rows = []
    for found in sorted(kinds.values(), key=len, reverse=True):
        names = [shortened(name, 60) for name in list(found)[:_MOST_NAMES]]
        if len(found) > _MOST_NAMES:
            names.append(f"{len(found) - _MOST_NAMES:,} more")
        rows.append((listed(names), next(iter(found.values())), f"{len(found):,}"))
    header = ["Recordings", "Example message", "n"]
    return table(caption, header, rows, rest=_REST, text_columns=2)
