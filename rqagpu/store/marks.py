"""What a store knows of the user's marks, and which of its nights are doubtful."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from rqagpu import wording
from rqagpu.errors import InputError
from rqagpu.phrases import count
from rqagpu.readers.marks import Mark, read_marks
from rqagpu.readers.text import listing
from rqagpu.stages import UNSCORED
from rqagpu.store.chunks import storable
from rqagpu.store.night_changes import Provenance, labels_digest, marks_digest
from rqagpu.store.reader import SOURCE, origin
from rqagpu.store.root import Root
from rqagpu.store.schema import DONE, IDS, MARKED_OUT

if TYPE_CHECKING:
    import xarray as xr

# The attributes: the table's absolute path, and the labels of the annotations that count as marks.
FILE, LABELS = "marks", "mark_labels"
NO_LABELS = "none"
LARGELY_FLAT, EXCLUDED, NOT_SCORED = "largely flat", "excluded", "unscored"
# The percentage of a channel's windows that makes a night largely flat.
_MUCH = 25
_NO_REASON = "no reason given"

# A run asks the root, as it does without xarray.
Held: TypeAlias = "xr.Dataset | Root"


def marks_file(store: Held) -> Path | None:
    """The table of marks that a store remembers."""
    path = store.attrs.get(FILE)
    return Path(path) if path else None


def mark_labels(store: Held) -> tuple[str, ...]:
    """The labels of the annotations that count as marks. A store of an early release has none."""
    labels = np.ravel(store.attrs.get(LABELS, ())).tolist()
    return tuple(label for label in labels if label != NO_LABELS)


def default_file(store: Path) -> Path:
    """Where the viewer keeps the marks of a store that remembers no table."""
    return store.with_name(f"{store.stem}-marks.csv")


def by_recording(marks: Iterable[Mark], ids: Iterable[str] = ()) -> dict[str, tuple[Mark, ...]]:
    """The marks of each id. A spreadsheet turns 001 into 1, which stands for it if for no other."""
    numbered = defaultdict(set)
    for name in ids:
        if name.isdigit():
            numbered[name.lstrip("0") or "0"].add(name)
    found = defaultdict(list)
    for mark in marks:
        meant = numbered.get(mark.recording, ())
        found[min(meant) if len(meant) == 1 else mark.recording].append(mark)
    return {name: tuple(own) for name, own in found.items()}


def unknown_warning(path: Path, names: Iterable[str], ids: Collection[str]) -> str:
    """What to say if the table's `names` are not all among the ids, or ""."""
    unknown = [name for name in names if name not in ids]
    if not unknown:
        return ""
    example = f" The ids are like {min(ids)!r}." if ids else ""
    return (
        f"{path.name} has marks for {count(len(unknown), 'unknown recording')}, which are not "
        f"used: {listing(unknown, 10)}.{example}"
    )


def whole_night_reason(marks: Iterable[Mark]) -> str:
    """What `marked_out` is to hold for a night with these marks."""
    reasons = {mark.reason or _NO_REASON for mark in marks if mark.start is None}
    return storable("; ".join(sorted(reasons)))


def marked_out(store: Held) -> np.ndarray:
    """For each recording, why the whole night is excluded, or ""."""
    return _texts(store, MARKED_OUT)


def reasons_counted(reasons: Iterable[str]) -> dict[str, int]:
    """How many nights are excluded for each reason, in any case, the commonest first."""
    spellings: dict[str, str] = {}
    found = Counter(spellings.setdefault(one.casefold(), one) for one in reasons if one)
    return dict(found.most_common())


def has_marks(root: Root) -> bool:
    """Whether any stored value rests on a table of marks."""
    stretches = (one.sources.marks for one in _provenances(root) if one)
    return any(stretches) or any(marked_out(root))


def unapplied(store: Held, table: Iterable[Mark] | None = None) -> list[str]:
    """The finished recordings whose stored values do not follow `table`, or else their own."""
    path, labels = marks_file(store), labels_digest(mark_labels(store))
    if table is None and path:
        table = read_marks(path)
    ids = _texts(store, IDS.name)
    marks = by_recording(table or (), ids)
    rows = zip(ids, marked_out(store), _provenances(store), _done(store), strict=True)
    found = []
    for name, reason, before, done in rows:
        if not done or before is None:
            continue
        own = marks.get(name)
        wanted = (whole_night_reason(own), marks_digest(own)) if own else ("", "")
        edited = table is not None and wanted != (reason, before.sources.marks)
        if edited or (LABELS in store.attrs and before.sources.labels != labels):
            found.append(name)
    return found


def unapplied_warning(store: Held) -> str:
    """What to say if the store's values do not follow the user's marks, or ""."""
    try:
        names = unapplied(store)
    except InputError as error:
        return f"The marks are still those of the last run. {error}"
    if not names:
        return _forgotten_warning(store)
    return (
        f"The marks of {count(len(names), 'recording')} have changed, and are not applied yet: "
        f"{listing(names, 3)}. Run the {wording.command('run')} command again."
    )


def _forgotten_warning(store: Held) -> str:
    """Of marks that were made in the viewer, and never given to a run."""
    source = store.path if isinstance(store, Root) else origin(store).get(SOURCE)
    if not source:
        return ""
    path, own = default_file(Path(source).resolve()), marks_file(store)
    try:
        forgotten = set(read_marks(path)) - set(read_marks(own) if own else ())
    except InputError:  # There is no such table.
        return ""
    ids = set(_texts(store, IDS.name))
    names = sorted(by_recording(forgotten, ids).keys() & ids)
    if not names:
        return ""
    return (
        f"{path.name} has marks that are not applied, for {listing(names, 3)}. Run the "
        f"{wording.command('run')} command again with {wording.flag('marks', path)}."
    )


def doubts(store: Held) -> dict[str, np.ndarray]:
    """Which finished recordings are largely flat, excluded or unscored.

    A night that is excluded counts as nothing else.
    """
    done = _done(store)
    excluded = done & (marked_out(store) != "")
    flat = np.zeros(len(done), bool)
    shares = [_values(store, f"{flag}_share") for flag in ("flat", "missing", "dead")]
    known = [np.nan_to_num(one) for one in shares if one is not None]
    if known and len(done):
        flat = (np.sum(known, axis=0) > _MUCH).reshape(len(done), -1).any(axis=1)
    used = done & ~excluded
    return {LARGELY_FLAT: used & flat, EXCLUDED: excluded, NOT_SCORED: used & _unscored(store)}


def doubt_sentences(store: Held, among: np.ndarray | None = None) -> dict[str, str]:
    """A sentence for each kind of doubt that there is, about the recordings `among`."""
    ids, sentences = _texts(store, IDS.name), {}
    among = _done(store) if among is None else among
    for kind, found in doubts(store).items():
        names = ids[found & among]
        if not len(names):
            continue
        verb = "is" if len(names) == 1 else "are"
        detail = {
            LARGELY_FLAT: f" (over {_MUCH}% of a channel is flat, dead or missing)",
            EXCLUDED: " from the cohort commands by the table of marks",
        }.get(kind, "")
        sentences[kind] = (
            f"{len(names):,} of {count(int(among.sum()), 'night')} {verb} {kind}{detail}: "
            f"{listing(map(str, names), 3)}."
        )
    if LARGELY_FLAT in sentences:
        sentences[LARGELY_FLAT] += " The rest of such a night is used, unless you mark it as bad."
    return sentences


def _unscored(store: Held) -> np.ndarray:
    """By the provenance where it says, which spares reading every stage."""
    said = [one.scored if one else None for one in _provenances(store)]
    unscored = np.array([scored is False for scored in said], bool)
    unknown = _done(store) & np.array([scored is None for scored in said], bool)
    stages = _values(store, "stage") if unknown.any() else None
    if stages is not None:
        unscored |= unknown & ~(stages.reshape(len(said), -1) > UNSCORED).any(axis=1)
    # The provenance speaks of a scorer's stages alone.
    return unscored & (_texts(store, "auto_stager") == "")


def _provenances(store: Held) -> list[Provenance | None]:
    return [Provenance.parse(text) for text in _texts(store, "provenance")]


def _done(store: Held) -> np.ndarray:
    return np.isin(_texts(store, "status"), (DONE, ""))


def _texts(store: Held, name: str) -> np.ndarray:
    """Blank where the store is older than the variable, or `where` has masked it."""
    values = _values(store, name)
    if values is None or values.ndim != 1:
        size = store.shape(IDS.name)[0] if isinstance(store, Root) else store[IDS.name].size
        return np.full(size, "", dtype=object)
    return np.array([one if isinstance(one, str) else "" for one in values.tolist()], dtype=object)


def _values(store: Held, name: str) -> np.ndarray | None:
    """With `recording` first; None if there is no such variable along it."""
    if name in np.ravel(store.attrs.get("covariates", ())).tolist():
        return None
    if isinstance(store, Root):
        return store.values(name) if name in store.members else None
    if name not in store.variables or IDS.name not in store[name].dims:
        return None
    return store[name].transpose(IDS.name, ...).values
