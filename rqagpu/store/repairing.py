"""Making a damaged store true again, so that a run has only to redo what was lost."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rqagpu.errors import DamageError
from rqagpu.readers.text import listing
from rqagpu.store import files, journal
from rqagpu.store.chunks import content_of
from rqagpu.store.inventory import spare_key
from rqagpu.store.results import result_document
from rqagpu.store.root import RESULTS, Root, StorePath, encoded
from rqagpu.store.schema import DONE, IDS, PENDING, Schema, stored_parameters
from rqagpu.store.verifying import BadChunk, bad_chunks, bad_metadata, present_chunks
from rqagpu.store.writer import Writer, stage_chunk


def repair(store: StorePath) -> list[str]:
    """Restore what has a copy, and set back to pending the recordings that lost values.

    Returns what was done, in sentences.
    """
    path = Root.read(store).path
    with journal.locked(path) as staging, files.writing(path):
        return repair_locked(path, staging)


def repair_locked(path: Path, staging: Path) -> list[str]:
    """The same, for a caller that holds the lock."""
    root = Root.read(path)
    documents = list(bad_metadata(root))
    chunks = bad_chunks(root) if IDS.name in root.members else []
    for key in (*documents, *(bad.array.key(bad.index) for bad in chunks)):
        (path / key).parent.mkdir(exist_ok=True)

    restored, lost, moves = [*documents], [], []
    for bad in chunks:
        key, spare = bad.array.key(bad.index), spare_key(bad.array, bad.index)
        content = content_of(path / spare) if spare else None
        if content and bad.array.is_sound(content):
            moves.append((files.stage(staging, content), key))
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
        moves.append((files.stage(staging, encoded(document)), key))
    journal.commit(path, staging, [moves])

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
    sources = [json.loads(text or "{}") for text in inventory.salvage("provenance")]
    for row in np.flatnonzero((status == DONE) | np.isfinite(inventory.salvage("duration"))):
        # The values are sound, but nothing says any more which file they are from.
        done = everything * (status[row] == DONE)
        sources[row] = sources[row] or {"file": "", "hypnogram": "", "analyses": list(done)}
    moves, again, blanked = [], set(), []
    for bad in sorted(lost, key=lambda one: one.array.name != "status"):
        name, rows = bad.array.name, bad.rows(inventory).tolist()
        if name == "status":
            whole = [row for row in rows if set(everything) <= set(sources[row]["analyses"])]
            status[whole] = DONE
        elif name != "provenance":
            moves += stage_chunk(staging, bad.array, bad.index, bad.array.blank())
            if name in root.attrs["covariates"]:
                blanked.append(name)
                continue
            again.update(rows)
            for source in (sources[row] for row in rows):
                owner = inventory.schema.owners.get(name)
                source["analyses"] = [one for one in source["analyses"] if one != owner]
                if name in ("notes", "channel_reason"):
                    source["redo"] = True  # These are found out only by doing everything.
    status[sorted(again)] = PENDING

    def column(name: str, values: np.ndarray) -> list[files.Move]:
        array = root.array(name)
        tiles = array.tiles(values.shape)
        return [x for at, part in tiles for x in stage_chunk(staging, array, at, values[part])]

    provenance = np.array([json.dumps(one) if one else "" for one in sources], dtype=object)
    steps = [column("status", status), [*column("provenance", provenance), *moves]]
    journal.commit(root.path, staging, steps)
    said = [f"Damaged: {listing([bad.array.key(bad.index) for bad in lost], 3)}."]
    if again:
        said.append(f"Pending again, as they had values there: {listing(ids[sorted(again)], 3)}.")
    if blanked:
        said.append(f"Blank until a run reads their table again: {listing(blanked, 3)}.")
    return [" ".join(said)]


def _renew_spares(root: Root, staging: Path) -> None:
    """A spare copy can be lost as well, or be left behind by a tool that knows nothing of it."""
    moves: list[files.Move] = []
    for array in (one for one in root.inventory.arrays if spare_key(one, (0,))):
        for index in present_chunks(root, array):
            key, content = str(spare_key(array, index)), content_of(root.path / array.key(index))
            if content and content != content_of(root.path / key):
                moves.append((files.stage(staging, content), key))
    files.place(staging, root.path, moves)
