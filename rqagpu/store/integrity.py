"""Finding what is damaged in a store, and repairing it so that a run redoes only what was lost."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rqagpu.errors import DamageError
from rqagpu.keywords import checked_keywords
from rqagpu.readers.text import listing
from rqagpu.store import commits
from rqagpu.store.chunks import MISSING, SPOILT, Index, ZarrArray, content_of
from rqagpu.store.commits import FILES_AT_ONCE
from rqagpu.store.inventory import Inventory, spare_key
from rqagpu.store.night_changes import Provenance
from rqagpu.store.reader import Store
from rqagpu.store.results import result_document, result_faults
from rqagpu.store.root import (
    METADATA,
    RESULTS,
    Root,
    StorePath,
    encoded,
    listed_members,
    read_document,
)
from rqagpu.store.schema import DONE, IDS, PENDING, Schema, stored_parameters
from rqagpu.store.selections import path_for
from rqagpu.store.writer import Writer, stage_chunk


@dataclass(frozen=True)
class Damage:
    """A file of a store, what is wrong with it, and the recordings that have values in it."""

    file: str
    fault: str
    recordings: tuple[str, ...] = ()


@dataclass(frozen=True)
class BadChunk:
    array: ZarrArray
    index: Index
    fault: str

    def rows(self, inventory: Inventory) -> np.ndarray:
        """The recordings that have values in it."""
        if self.array.dims[0] != "recording":
            return np.empty(0, dtype=int)
        rows = np.flatnonzero(inventory.holders(self.array.name))
        return rows[rows // self.array.chunks[0] == self.index[0]]


@checked_keywords
def verify(store: Store) -> list[Damage]:
    """Read every file of a store, and list those that are damaged or missing.

    A store of format 1 has no checksums, so only files that are missing, cut short or unreadable
    are found in it. In no store is a whole file noticed that was copied over another of the same
    variable, or that is an older version of itself.

    Parameters
    ----------
    store
        The path of a store, or a dataset that was opened from it. The whole store is checked, even
        for a selection.

    Returns
    -------
    An item for each damaged file, with the `file`, its `fault`, and the `recordings` that have
    values in it. The list is empty if the store is sound.

    Examples
    --------
    >>> import rqagpu
    >>> rqagpu.store.verify("example.zarr")
    []
    """
    root = Root.read(path_for(store, "verify"))
    found = [Damage(key, _fault_of(root, key)) for key in _bad_metadata(root)]
    if IDS.name in root.members:
        ids = root.inventory.salvage(IDS.name)
        for bad in bad_chunks(root):
            names = (ids[row] or f"row {row}" for row in bad.rows(root.inventory))
            found.append(Damage(bad.array.key(bad.index), bad.fault, tuple(names)))
    for key, folder in root.result_folders().items():
        try:
            found += [Damage(*pair) for pair in result_faults(root, folder.name)]
        except DamageError:
            found.append(Damage(key, "without its description"))
    return found


def _bad_metadata(root: Root) -> Iterator[str]:
    """The zarr.json files that are lost. Each can be rebuilt from the others."""
    arrays = root.inventory.arrays if IDS.name in root.members else []
    if root.pieced_together:
        yield METADATA
    for array in arrays:
        if not _describes(read_document(root.path / array.name / METADATA), array):
            yield f"{array.name}/{METADATA}"
    for key, folder in root.result_folders().items():
        if listed_members(read_document(folder / METADATA)) is None and key in root.members:
            yield f"{key}/{METADATA}"


def _describes(metadata: dict[str, Any], array: ZarrArray) -> bool:
    """In all but the shape, which is a step ahead of the root's while a run grows the store."""
    sizes = dict.fromkeys(array.dims, 0)
    try:
        own = ZarrArray.from_metadata(array.name, metadata)
        return own.metadata(sizes) == array.metadata(sizes)
    except (LookupError, TypeError, ValueError, AttributeError):
        return False


def bad_chunks(root: Root) -> list[BadChunk]:
    """The chunks of the recordings' arrays that are missing or spoilt."""
    found = []

    def faults(array: ZarrArray, indices: list[Index]) -> list[BadChunk]:
        bad = []
        for index in indices:
            content = content_of(root.path / array.key(index))
            if content is None and root.expects(array, index):
                bad.append(BadChunk(array, index, MISSING))
            elif content is not None and not array.is_sound(content):
                bad.append(BadChunk(array, index, SPOILT))
        return bad

    with ThreadPoolExecutor(FILES_AT_ONCE) as pool:
        shares = []
        for array in root.inventory.arrays:
            indices = sorted(root.inventory.expected(array) | present_chunks(root, array))
            shares += [(array, indices[at : at + 64]) for at in range(0, len(indices), 64)]
        for bad in pool.map(lambda share: faults(*share), shares):
            found += bad
    return found


def present_chunks(root: Root, array: ZarrArray) -> set[Index]:
    """The chunks of an array that have a file."""
    folder = root.path / array.name
    names = (name.split(".") for name in (os.listdir(folder) if folder.is_dir() else ()))  # noqa: PTH208
    return {
        tuple(map(int, parts))
        for first, *parts in names
        if first == "c" and len(parts) == len(array.dims) and all(map(str.isdecimal, parts))
    }


def _fault_of(root: Root, key: str) -> str:
    return SPOILT if (root.path / key).exists() else MISSING


def repair(store: StorePath) -> list[str]:
    """Restore what has a copy, and set back to pending the recordings that lost values.

    Returns what was done, in sentences.
    """
    path = Root.read(store).path
    with commits.locked(path) as staging, commits.writing(path):
        return repair_locked(path, staging)


def repair_locked(path: Path, staging: Path) -> list[str]:
    """The same, for a caller that holds the lock."""
    root = Root.read(path)
    documents = list(_bad_metadata(root))
    chunks = bad_chunks(root) if IDS.name in root.members else []
    for key in (*documents, *(bad.array.key(bad.index) for bad in chunks)):
        (path / key).parent.mkdir(exist_ok=True)

    restored, lost, moves = [*documents], [], []
    for bad in chunks:
        key, spare = bad.array.key(bad.index), spare_key(bad.array, bad.index)
        content = content_of(path / spare) if spare else None
        if content and bad.array.is_sound(content):
            moves.append((commits.stage(staging, content), key))
        elif bad.array.name in (IDS.name, "channel"):
            raise DamageError(
                f"{path / key} is {bad.fault}, and nothing else says which {bad.array.name} is "
                "which; restore it from a backup, or run into a new store."
            )
        elif bad.array.dims[0] == "recording":
            lost.append(bad)
            continue
        else:
            (path / key).unlink(missing_ok=True)  # The writer works out a coordinate again.
        restored.append(key)
    for key in filter(lambda key: key.startswith(f"{RESULTS}/"), documents):
        document = result_document(root, key.split("/")[1])
        moves.append((commits.stage(staging, encoded(document)), key))
    commits.commit(path, staging, [moves])

    said = [f"Restored, with nothing lost: {listing(restored, 3)}."] if restored else []
    if lost:
        said += _set_back(Root.read(path), staging, lost)
    if IDS.name not in root.members:
        if documents:
            root.publish(staging, {})
        return said
    if said:
        root = Root.read(path)
        channels, parameters = list(root.values("channel")), stored_parameters(root.attrs)
        schema = Schema.build(channels, parameters, root.attrs["covariates"])
        Writer(root, staging, schema).extend([])
    _renew_spares(root, staging)
    return said


def _set_back(root: Root, staging: Path, lost: Sequence[BadChunk]) -> list[str]:
    """Blank the chunks, and take back what the store says of the recordings that were in them."""
    inventory, everything = root.inventory, root.attrs["analyses"]
    status, ids = inventory.salvage("status"), root.values(IDS.name)
    records = list(inventory.provenances)
    for row in np.flatnonzero(np.isfinite(inventory.salvage("duration"))):
        # The values are sound, even where nothing says any more which file they are from.
        records[row] = records[row] or Provenance()
    moves, again, blanked = [], set(), []
    for bad in sorted(lost, key=lambda one: one.array.name != "status"):
        name, rows = bad.array.name, bad.rows(inventory).tolist()
        if name == "status":
            whole = [row for row in rows if (records[row] or Provenance()).has(everything)]
            status[whole] = DONE
        elif name != "provenance":
            moves += stage_chunk(staging, bad.array, bad.index, bad.array.blank())
            if name in root.attrs["covariates"]:
                blanked.append(name)
                continue
            again.update(rows)
            for row in rows:
                records[row] = _after_losing(records[row], name, inventory.schema)
    status[sorted(again)] = PENDING

    def column(name: str, values: np.ndarray) -> list[commits.Move]:
        array = root.array(name)
        tiles = array.tiles(values.shape)
        return [x for at, part in tiles for x in stage_chunk(staging, array, at, values[part])]

    provenance = np.array([one.text() if one else "" for one in records], dtype=object)
    steps = [column("status", status), [*column("provenance", provenance), *moves]]
    commits.commit(root.path, staging, steps)
    said = [f"Damaged: {listing([bad.array.key(bad.index) for bad in lost], 3)}."]
    if again:
        said.append(
            "To be run again, as their values were in the damaged files: "
            f"{listing(ids[sorted(again)], 3)}."
        )
    if blanked:
        said.append(f"Missing until a run reads their table again: {listing(blanked, 3)}.")
    return [" ".join(said)]


def _after_losing(record: Provenance | None, array: str, schema: Schema) -> Provenance:
    """The record of a night whose values in `array` are gone."""
    record, owner = record or Provenance(), schema.owners.get(array)
    return record._replace(
        analyses=tuple(name for name in record.analyses if name != owner),
        redo=record.redo or array in ("notes", "channel_reason"),
    )


def _renew_spares(root: Root, staging: Path) -> None:
    """A spare copy can be lost as well, or be left behind by a tool that knows nothing of it."""
    moves: list[commits.Move] = []
    for array in (one for one in root.inventory.arrays if spare_key(one, (0,))):
        for index in present_chunks(root, array):
            key, content = str(spare_key(array, index)), content_of(root.path / array.key(index))
            if content and content != content_of(root.path / key):
                moves.append((commits.stage(staging, content), key))
    commits.place(staging, root.path, moves)
