"""The state of a store in a few lines of text."""

import json
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import cache, partial

import numpy as np

from rqagpu import wording
from rqagpu.phrases import count
from rqagpu.store import format1, marks
from rqagpu.store.integrity import Damage
from rqagpu.store.mixtures import differences, kinds_of_night
from rqagpu.store.night_changes import Provenance
from rqagpu.store.reader import filled_root
from rqagpu.store.results import list_results, stale_results
from rqagpu.store.root import METADATA, RESULTS, Root, StorePath
from rqagpu.store.schema import DONE, FAILED, PENDING, READ_WITH

_MOST_LINES = 20


def describe(path: StorePath, *, everything: bool = False) -> list[str]:
    """What a store holds, what failed and why, and the warnings."""
    root = filled_root(path)
    stale = stale_results(path)
    results = [f"{name} (out of date)" if name in stale else name for name in list_results(path)]
    hours = np.nansum(root.values("duration")) / 3600
    facts = {
        "Signal": f"{hours:,.1f} h, channels {', '.join(root.values('channel'))}",
        "Analyses": ", ".join(root.attrs["analyses"]),
        "Shard": root.attrs.get("shard"),
        "Marks": root.attrs.get(marks.FILE),
        "Covariates": ", ".join(root.attrs["covariates"]),
        "Cohort results": ", ".join(results),
    }
    lines = [printable(f"{name}: {text}") for name, text in facts.items() if text]
    return [headline(root), *lines, *cautions(root), *troubles(root, everything=everything)]


def verdict(path: StorePath, damage: Sequence[Damage], *, everything: bool) -> list[str]:
    """What `verify` found, and the way out."""
    older = format1.cautions(Root.read(path), path)
    if not damage:
        return [printable(line) for line in (f"{path} is sound.", *older)]
    most = None if everything else _MOST_LINES
    affected = sorted({name for one in damage for name in one.recordings})
    results = sorted({x.file.split("/")[1] for x in damage if x.file.startswith(f"{RESULTS}/")})
    ways = []
    if any(not one.file.startswith(f"{RESULTS}/") or one.file.endswith(METADATA) for one in damage):
        ways.append(
            "Run the `rqagpu run` command again, which repairs the store and redoes only what was "
            "lost. Without the recordings at hand, `rqagpu verify --repair` makes the rest usable."
        )
    ways += [
        (f"Compute the result {x!r} again, or delete its folder in {RESULTS}/.") for x in results
    ]
    return [
        printable(f"{path} is damaged."),
        *_section("Files", [f"{one.file} is {one.fault}" for one in damage], most, "--all"),
        *_section("Recordings affected", affected, most, "--all"),
        *map(printable, (*ways, *older)),
    ]


def headline(root: Root) -> str:
    status = root.values("status")
    counts = [f"{(status == word).sum():,} {word}" for word in (DONE, FAILED, PENDING)]
    backends = sorted(set(root.values("backend")[status == DONE]))
    kind = " (synthetic data)" if root.attrs["synthetic"] else ""
    using = f"; back end {' and '.join(backends)}" if backends else ""
    return printable(f"{root.path}{kind}: {', '.join(counts)}{using}.")


def cautions(root: Root) -> list[str]:
    """How many nights are largely flat, left out or unscored, and whether marks wait for a run."""
    lines = [*marks.doubt_sentences(root).values(), marks.unapplied_warning(root)]
    return [printable(line) for line in lines if line]


def troubles(root: Root, *, everything: bool = False) -> list[str]:
    """The warnings, with like ones gathered, and the failures."""
    ids, failed = root.values("recording"), root.values("status") == FAILED
    warnings = zip(ids, root.values("notes"), strict=True)
    failures = zip(ids[failed], root.values("reason")[failed], strict=True)
    lines = report(warnings, failures, everything=everything, rest="`rqagpu status --all`")
    return [*map(printable, _of_the_whole(root)), *lines]


def _of_the_whole(root: Root) -> list[str]:
    """What no single recording shows: a mixture of recorders or of stagers, and unstaged nights."""
    done = root.values("status") == DONE

    @cache
    def stored(name: str) -> np.ndarray | None:
        is_ours = name in root.members and name not in root.attrs["covariates"]
        return root.values(name)[done] if is_ours else None

    def column(channel: int, name: str) -> np.ndarray | None:
        values = stored(name)
        return values[:, channel] if values is not None and values.ndim > 1 else values

    lines: list[str] = []
    # The channels of a night nearly always share their recorder, so one of them will do.
    for channel in range(root.shape("channel")[0]):
        found = differences({"": kinds_of_night(partial(column, channel))})
        if len(found) > len(lines):
            lines = [f"Warning: {text}" for text in found]
    unscored = 0
    memories = stored(READ_WITH)
    for row, text in enumerate(root.values("provenance")[done]):
        provenance = Provenance.parse(text)
        if provenance and provenance.scored is False:
            memory = "" if memories is None else memories[row]
            unscored += not json.loads(memory or "{}").get("auto_stages")
    return [*lines, *staging_advice(unscored, root.attrs["analyses"])]


def staging_advice(unscored: int, analyses: Collection[str]) -> list[str]:
    """What to suggest for this many recordings that have no hypnogram."""
    if not unscored or "markers" not in analyses:
        return []
    return [
        f"Without a hypnogram, and so without sleep depth: {count(unscored, 'recording')}. With "
        f"{wording.flag('auto_stages', True)}, YASA stages such nights."
    ]


def report(
    notes: Iterable[tuple[str, str]],
    failures: Iterable[tuple[str, str]],
    *,
    everything: bool,
    rest: str,
) -> list[str]:
    """Lines for pairs of an id and its notes or its reason. `rest` is how to see them all."""
    alike: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    for name, text in notes:
        for line in text.splitlines():
            source, _, words = line.partition(": ")
            # Warnings that differ only in their numbers or paths are of one kind.
            kind = f"{name} {words}" if everything else re.sub(r"\S*/\S*|\b\d[\d.,]*", "", words)
            alike[source, kind].setdefault(name, line)
    warned = []
    for lines in sorted(alike.values(), key=len, reverse=True):
        name, others = next(iter(lines)), len(lines) - 1
        who = f"{name} and {others:,} more" if others else name
        details = f" (Shown for {name}.)" if len(set(lines.values())) > 1 else ""
        warned.append(f"{who}: {lines[name]}{details}")
    failed = [f"{name}: {reason}" for name, reason in failures]
    most = None if everything else _MOST_LINES
    return [*_section("Warnings", warned, most, rest), *_section("Failed", failed, most, rest)]


def printable(text: str) -> str:
    """`text` with nothing in it that a terminal would obey."""
    return "".join(
        char if char.isprintable() else ascii(char)[1:-1] for char in wording.shown(text)
    )


def _section(title: str, lines: Sequence[str], most: int | None, rest: str) -> list[str]:
    shown = [f"  {printable(line)}" for line in lines[:most]]
    if len(shown) < len(lines):
        shown.append(f"  ... and {len(lines) - len(shown):,} more; see {rest}.")
    return [f"{title}:", *shown] if lines else []
