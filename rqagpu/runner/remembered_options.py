"""Finding a run's recordings, with what the command leaves out taken from the store.

Each recording remembers how it was read, since one store can hold sites that differ in that.
"""

import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rqagpu import wording
from rqagpu.errors import InputError
from rqagpu.readers.cohort_definitions import shipped_definitions
from rqagpu.readers.manifest import absolute
from rqagpu.readers.recording import Recording
from rqagpu.readers.recording_search import Cohort, find_recordings
from rqagpu.runner.marks import Marking
from rqagpu.store import format1
from rqagpu.store.chunks import storable
from rqagpu.store.root import Root
from rqagpu.store.schema import IDS, READ_WITH

# The keywords of `find_recordings` that are remembered.
_KEPT = (
    "cohort", "stage_codes", "epoch_seconds", "covariates", "covariate_columns", "missing_values",
    "covariate_key", "hypnogram_rows", "sheet", "auto_stages",
)  # fmt: skip

Settings = dict[str, Any]


@dataclass(frozen=True)
class Part:
    """Recordings that are read alike."""

    cohort: Cohort
    settings: Settings
    # Those of `settings` that come from the store.
    inherited: Settings
    # True if the store's own covariate table could not be read again.
    table_lost: bool = False

    def keeping(self, wanted: Callable[[Recording], bool]) -> "Part":
        recordings = tuple(filter(wanted, self.cohort.recordings))
        return replace(self, cohort=replace(self.cohort, recordings=recordings))

    def marked(self, marking: Marking) -> "Part":
        return replace(self, cohort=marking.on(self.cohort))

    def read_with(self, recording: Recording) -> str:
        """What the store is to remember of a recording."""
        own = {
            "hypnogram": recording.hypnogram and str(recording.hypnogram),
            "given": recording.given,
            "listed": recording.listed,
            "picked_up": recording.picked_up and recording.hypnogram is not None,
            "stated": recording.stated,
            "person_given": recording.person_given,
            "tables": sorted({*map(str, self.cohort.tables), *recording.earlier_tables}),
        }
        # A switch that was turned off is as if it had never been on.
        settings = {key: value for key, value in self.settings.items() if value is not False}
        return json.dumps(settings | {key: value for key, value in own.items() if value})


def memories(root: Root) -> list[Settings]:
    """What each recording was read with."""
    ids, persons = root.values(IDS.name), root.values("person")
    texts = root.values(READ_WITH) if READ_WITH in root.members else [""] * len(ids)
    return [
        json.loads(text) if text else format1.read_with(root, name, person)
        for text, name, person in zip(texts, ids, persons, strict=True)
    ]


def find(finding: Mapping[str, Any], store: Root | None) -> list[Part]:
    """The recordings that `find_recordings(**finding)` gives, read as `store` has read them."""
    plain = {key: _plain(key, finding.get(key)) for key in _KEPT}
    given = {key: value for key, value in plain.items() if value is not None}
    if store is None:
        return [Part(find_recordings(**finding), given, {})]
    finding = dict(finding)
    inputs = finding["inputs"]
    if isinstance(inputs, Iterable) and not isinstance(inputs, str):
        finding["inputs"] = list(inputs)  # It may be read several times.
    paths = list(store.values("path"))
    remembered = memories(store)
    ways = [json.dumps(_inherited(memory, given)) for memory in remembered]
    near = _among(paths, finding["inputs"]) or range(len(ways))
    # A new recording takes no settings from those of another cohort than the one named.
    handed = [ways[row] for row in near if _same_cohort(remembered[row], given)] or ["{}"]
    handed = list(dict.fromkeys(handed))
    tried = dict.fromkeys([*(ways[row] for row in near), *handed])

    found: dict[str, Part] = {}
    errors: dict[str, InputError] = {}
    for way in tried:
        try:
            found[way] = _find(finding, given, json.loads(way), store)
        except InputError as error:
            errors[way] = error
    if not found.keys() & handed:
        raise errors[handed[-1]]

    # A stored recording is read as it was. A new one is read as its neighbours, else as the last.
    by_id = dict(zip(store.values(IDS.name), ways, strict=True))
    by_path = dict(zip(paths, ways, strict=True))
    by_folder = {str(Path(path).parent): way for path, way in by_path.items()}
    offers: dict[Path, dict[str, list[Recording]]] = {}
    for way, part in found.items():
        for recording in part.cohort.recordings:
            offers.setdefault(recording.path, {}).setdefault(way, []).append(recording)
    taken: dict[str, set[str]] = {way: set() for way in found}
    for path, offered in offers.items():
        own = by_path.get(storable(path))
        if own in errors:
            raise errors[str(own)]
        known = (way for way, (first, *_) in offered.items() if by_id.get(first.id) == way)
        neighbours = {by_folder.get(storable(path.parent))} & set(handed)
        choices = (own, *known, *neighbours, *reversed(handed), *offered)
        way = str(next(one for one in choices if one in offered))
        taken[way] |= {recording.id for recording in offered[way]}
    return [found[way].keeping(_is_one_of(ids)) for way, ids in taken.items() if ids]


def notice(parts: Sequence[Part]) -> list[str]:
    """What the user is told of the flags that were taken from the store, and of the tables used."""
    taken = [f"Using the store's saved {wording.flags(x.inherited)}." for x in parts if x.inherited]
    return [*taken, *dict.fromkeys(line for part in parts for line in part.cohort.choices)]


def _is_one_of(ids: set[str]) -> Callable[[Recording], bool]:
    return lambda recording: recording.id in ids


def _plain(key: str, value: Any) -> Any:
    """A setting as JSON holds it, and as it means the same from any working folder."""
    if isinstance(value, str | os.PathLike) and key in ("cohort", "covariates"):
        name = str(value).strip().lower()
        return name if key == "cohort" and name in shipped_definitions() else str(absolute(value))
    if isinstance(value, Mapping):
        return {str(name): _plain("", item) for name, item in value.items()} or None
    if isinstance(value, list | tuple | set | frozenset):
        return [_plain("", item) for item in value] or None
    return value if isinstance(value, int | float | None) else str(value) or None


def _same_cohort(memory: Settings, given: Settings) -> bool:
    """By name, since a definition can move with its study."""
    own: str = memory.get("cohort", "")
    return Path(given.get("cohort") or own).stem == Path(own).stem


def _inherited(memory: Settings, given: Settings) -> Settings:
    found = {key: memory[key] for key in _KEPT if key in memory and key not in given}
    if given.get("covariates", memory.get("covariates")) != memory.get("covariates"):
        # They were another table's.
        found.pop("covariate_columns", None)
        found.pop("covariate_key", None)
        if "covariates" in memory:
            found.pop("sheet", None)
    return found


def _among(paths: Sequence[str], inputs: Any) -> list[int]:
    """The stored recordings that lie at or below the inputs."""
    names = inputs if isinstance(inputs, list) else [inputs]
    tops = {storable(absolute(one)) for one in names if isinstance(one, str | os.PathLike)}
    if any(Path(top).is_file() and top not in paths for top in tops):
        return []  # A manifest can list any of them.
    folders = tuple(top.rstrip(os.sep) + os.sep for top in tops)
    return [row for row, path in enumerate(paths) if path in tops or path.startswith(folders)]


def _find(finding: Settings, given: Settings, inherited: Settings, store: Root) -> Part:
    channels = list(store.values("channel"))
    ids = dict(zip(store.values("path"), store.values(IDS.name), strict=True))
    arguments: Settings = finding | inherited | {"stored_channels": channels, "stored_ids": ids}
    told = zip(store.values(IDS.name), memories(store), strict=True)
    arguments["stored_listed"] = {name for name, memory in told if memory.get("listed")}
    tables: Settings = {
        key: finding.get(key)
        for key in ("covariates", "covariate_columns", "covariate_key")
        if key in inherited
    }
    notes: tuple[str, ...] = ()
    try:
        try:
            cohort = find_recordings(**arguments)
        except InputError as error:
            if not tables or "covariate_key" in given:
                raise
            arguments |= tables
            cohort = find_recordings(**arguments)
            notes = (f"The stored covariates are unchanged. {error}",)
    except InputError as error:
        if "cohort" not in inherited:
            raise
        raise InputError(
            f"{store.path} was made with {wording.flag('cohort', inherited['cohort'])}. {error}"
        ) from error
    names = [choice.name for choice in cohort.channels]
    if finding["channels"] is None and names != channels and set(names) & set(channels):
        arguments["channels"] = channels
        cohort = find_recordings(**arguments)
    cohort = replace(cohort, notes=(*notes, *cohort.notes))
    both = inherited | given
    return Part(cohort, {key: both[key] for key in _KEPT if key in both}, inherited, bool(notes))
