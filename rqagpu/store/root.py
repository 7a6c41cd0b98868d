"""The root of a store: its format, and the one file that says what it holds.

xarray reads all metadata from the root's zarr.json, so replacing that file changes the shape of
every array in one step.
"""

import json
import os
import zlib
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from rqagpu import wording
from rqagpu.checks import local_path
from rqagpu.errors import DamageError, InputError
from rqagpu.store import commits
from rqagpu.store.chunks import CHUNK_NAME, Index, ZarrArray, content_of, is_ours
from rqagpu.store.format1 import SPARE_ATTRIBUTES, Format1Inventory
from rqagpu.store.inventory import SPARE_PREFIX, Catalogue, Inventory

# Format 2 adds checksums and spare copies to format 1.
FORMAT = 2
METADATA = "zarr.json"
RESULTS = "results"
# The root can be cut, and xarray's `to_zarr(mode="a")` wipes its attributes. Neither may cost a
# user the store, so there is a copy of it.
_SPARE_ROOT = f"{SPARE_PREFIX}{METADATA}"
# The copy ends in its own checksum, which tells the changed one if the two disagree. The root can
# have none: Zarr allows no further key, and other writers would leave an attribute out of date.
_SEAL = "checksum"

StorePath = str | os.PathLike[str]


@dataclass
class Root(Catalogue):
    """A store's catalogue, as it is read from the disk and written back."""

    # True while the root's own file is damaged, and all this comes from its copies.
    pieced_together: bool = False

    @classmethod
    def read(cls, store: StorePath) -> "Root":
        """The root of a store that this version can read; InputError for anything else."""
        path = local_path(store)
        if not path.exists():
            raise InputError(
                f"There is no store at {store}; make one with {wording.command('run')}."
            )
        commits.finish(path)
        document = _sound_root(path)
        attrs, members = document.get("attributes", {}), listed_members(document)
        spare: dict[str, Any] = {}
        if "rqagpu_format" not in attrs or members is None:
            spare = _unsealed(content_of(path / _SPARE_ROOT) or b"")
            attrs = (spare.get("attributes") or read_document(path / SPARE_ATTRIBUTES)) | attrs
        if "rqagpu_format" not in attrs:
            if (path / "provenance").is_dir() and (path / "status").is_dir():
                raise DamageError(
                    f"{path / METADATA} is damaged, and so is its spare copy; restore it from a "
                    "backup, or run into a new store."
                )
            raise InputError(
                f"{store} is not an rqagpu store, and is left as it is; give another path."
            )
        if attrs["rqagpu_format"] not in range(1, FORMAT + 1):
            raise InputError(
                f"{store} has store format {attrs['rqagpu_format']} and this rqagpu knows formats "
                f"up to {FORMAT}; use rqagpu {attrs.get('rqagpu_version')}, which wrote it."
            )
        if members is None:
            # Other Zarr writers drop the consolidated metadata when they touch a store.
            members = _pieced_together(path, listed_members(spare) or {})
        return cls(path, attrs, members, pieced_together=not document)

    @classmethod
    def start(cls, path: Path, staging: Path, going: Sequence[str] = ()) -> "Root":
        """An empty store. `going` are the files of an earlier one, as `ownership` names them."""
        root = cls(path, {"rqagpu_format": FORMAT, "covariates": [], "synthetic": False})
        removals: list[commits.Move] = [(None, key) for key in (*going, SPARE_ATTRIBUTES)]
        with commits.exclusive(path):
            if going:
                # The root is emptied first, so that a half-removed store cannot pass for whole.
                commits.commit(path, staging, [root._own_moves(staging), removals])
            else:
                commits.place(staging, path, [*root._own_moves(staging), *removals], durable=False)
        return root

    @property
    def is_copy(self) -> bool:
        """Whether xarray saved it from a store, so that it can be read but not kept up."""
        return "recording" in self.members and not is_ours(self.members["recording"])

    @cached_property
    def inventory(self) -> Inventory:
        if self.is_copy:
            raise InputError(
                f"{self.path} is a copy that another program saved from a store. It can be read "
                f"and analysed, but for this, give the store that {wording.command('run')} wrote."
            )
        return self.new_inventory()

    def new_inventory(self) -> Inventory:
        """One that has read nothing yet, for a store that is being written to."""
        return Inventory(self) if self.checked else Format1Inventory(self)

    def expects(self, array: ZarrArray, index: Index) -> bool:
        """Whether a chunk must exist."""
        return index in self.inventory.expected(array)

    def values(self, name: str) -> np.ndarray:
        """The whole of a small array."""
        if self.is_copy:
            import zarr

            if name not in self.members:
                raise InputError(f"{self.path} was saved without {name}, which this needs.")
            found = np.asarray(zarr.open_array(self.path / name, mode="r")[...])
            return np.atleast_1d(found.astype(object) if found.dtype.kind in "TU" else found)
        array = self.array(name)
        return array.read(self.path, self.shape(name), required=partial(self.expects, array))

    def publish(
        self,
        staging: Path,
        changes: Mapping[str, dict[str, Any]],
        moves: Sequence[commits.Move] = (),
    ) -> None:
        """Add or change members, and write the attributes as they now are.

        `moves` are the chunks, or the folder of a result, that must arrive with this or not at all.
        """
        results = {key: staging / str(name) for name, key in moves if _is_result(key)}
        retyped = [
            name
            for name, metadata in changes.items()
            if metadata.get("data_type") != self.members.get(name, metadata).get("data_type")
        ]
        own: list[commits.Move] = []
        for name, metadata in changes.items():
            if metadata != self.members.get(name) or metadata != read_document(
                self.path / name / METADATA
            ):
                # Readers that ignore the root need this copy. The next run mends a lost one.
                copy = commits.stage(staging, encoded(metadata), durable=False)
                own.append((copy, f"{name}/{METADATA}"))
        with commits.exclusive(self.path):
            self.members |= changes
            # A result may have been saved since this root was read.
            self._list_results(results)
            if not moves:
                commits.place(staging, self.path, [*own, *self._own_moves(staging)], durable=False)
            else:
                # The root must never describe one thing while the folder holds another.
                hidden = [*results, *retyped]
                first = self._own_moves(staging, hidden) if hidden else []
                commits.commit(
                    self.path, staging, [first, [*moves, *own], self._own_moves(staging)]
                )
        self.pieced_together = False

    def _own_moves(self, staging: Path, hidden: Collection[str] = ()) -> list[commits.Move]:
        members = {
            key: item
            for key, item in self.members.items()
            if not any(f"{key}/".startswith(f"{name}/") for name in hidden)
        }
        content = encoded(group(self.attrs, members))
        if self.checked:
            copy, where = _sealed(content), _SPARE_ROOT
        else:
            copy, where = encoded(self.attrs), SPARE_ATTRIBUTES
        spare = commits.stage(staging, copy, durable=False)
        return [(commits.stage(staging, content), METADATA), (spare, where)]

    def result_folders(self) -> dict[str, Path]:
        """The saved results, by their names as members."""
        folders = sorted(self.path.glob(f"{RESULTS}/*/"))
        keys = {f"{RESULTS}/{folder.name}": folder for folder in folders}
        return {
            key: folder
            for key, folder in keys.items()
            if key in self.members or (folder / METADATA).exists()
        }

    def _list_results(self, arriving: Mapping[str, Path]) -> None:
        folders = self.result_folders() | dict(arriving)
        before = {key: self.members.pop(key) for key in list(self.members) if _is_result(key)}
        self.members.pop(RESULTS, None)
        for key, folder in folders.items():
            self.members[RESULTS] = group({}, {})
            document = read_document(folder / METADATA)
            if document:
                inner = listed_members(document) or gather(folder)
                self.members[key] = group(document.get("attributes", {}), {})
                self.members |= {f"{key}/{name}": item for name, item in inner.items()}
            else:
                # Its description is damaged, and the root's copy is kept to repair it from.
                self.members |= {x: y for x, y in before.items() if f"{x}/".startswith(f"{key}/")}


def _sound_root(path: Path) -> dict[str, Any]:
    """The root's own file, or nothing if it is cut or has been altered."""
    seen = None
    while True:
        # In this order the copy is never the newer one, as it is written last.
        copy = content_of(path / _SPARE_ROOT) or b""
        content = content_of(path / METADATA) or b""
        document = _parsed(content)
        if not all(map(_is_whole, (listed_members(document) or {}).values())):
            return {}
        attrs = document.get("attributes", {})
        if copy in (content, _sealed(content)) or attrs.get("rqagpu_format") not in (1, FORMAT):
            return document
        spare = _unsealed(copy) if copy else {"attributes": read_document(path / SPARE_ATTRIBUTES)}
        setting = _changed_setting(document, spare.get("attributes", {}))
        altered = _is_misspelt(path, document, spare) or _has_changed_array(path, document, spare)
        if not setting and not altered:
            return document
        if seen == (copy, content):
            break
        seen = copy, content  # A run may have written between the two readings.
    if setting and _SEAL not in spare:
        other = path / (_SPARE_ROOT if copy else SPARE_ATTRIBUTES)
        raise DamageError(
            f"{setting} is {attrs.get(setting)} in {path / METADATA} and "
            f"{spare['attributes'][setting]} in its copy, {other}, so one of the two has been "
            "altered. Delete the file that has the wrong value, and run the same command again."
        )
    return {}


def _is_misspelt(path: Path, document: Mapping[str, Any], spare: Mapping[str, Any]) -> bool:
    """Whether the root names another Zarr format, or has an array under a name that is not its."""
    members, kept = listed_members(document) or {}, listed_members(spare) or {}
    unknown = any(not (path / name).exists() for name in members.keys() - kept.keys())
    return document.get("zarr_format") != 3 or (unknown and bool(kept.keys() - members.keys()))


def _changed_setting(document: Mapping[str, Any], spare: Mapping[str, Any]) -> str | None:
    """The first attribute that differs from its copy in a way that no run, even killed, leaves."""
    attrs, members = document["attributes"], listed_members(document)
    if attrs.keys() == {"rqagpu_format", "covariates", "synthetic"}:
        return None  # The store has just been started again.
    for key, kept in spare.items():
        value = attrs.get(key)
        if key == "analyses":
            changed = not set(kept) <= set(value or ())
        elif key == "covariates" and members is not None:
            changed = value != kept and (value is None or not set(value) <= members.keys())
        elif key == "shard":
            changed = value not in (None, kept)
        elif key == "rqagpu_format":
            changed = attrs[key] < kept
        elif "." in key and key.partition(".")[0] in spare.get("analyses", ()):
            # What was opened with `open_store` and written back has "" for none.
            changed = key not in attrs or (value != kept and (value, kept) != ("", None))
        else:
            continue
        if changed:
            return key
    return None


def _has_changed_array(path: Path, document: Mapping[str, Any], spare: Mapping[str, Any]) -> bool:
    """Whether the copy and an array's own file agree against the root, which is written between."""
    members = listed_members(document) or {}
    return any(
        "/" not in name
        and "shape" in kept
        and any(members[name].get(key) != value for key, value in kept.items())
        and read_document(path / name / METADATA) == kept
        for name, kept in (listed_members(spare) or {}).items()
        if name in members
    )


def _sealed(content: bytes) -> bytes:
    return content[:-1] + f', "{_SEAL}": {zlib.crc32(content)}}}'.encode()


def _unsealed(copy: bytes) -> dict[str, Any]:
    """The copy of the root, or nothing if it fails its checksum. An older one has none."""
    content, seal, _ = copy.rpartition(f', "{_SEAL}": '.encode())
    document = _parsed(copy)
    if _SEAL in document and (not seal or _sealed(content + b"}") != copy):
        return {}
    return document


def _pieced_together(path: Path, spare: Mapping[str, Any]) -> dict[str, Any]:
    """The members of a store, from the spare copy of its root and from their own files."""
    members = gather(path) | {x: y for x, y in spare.items() if "shape" in y and is_ours(y)}
    for folder in (one for one in path.iterdir() if one.name not in members):
        if any(CHUNK_NAME.fullmatch(file.name) for file in folder.glob("c.*")):
            raise DamageError(
                f"{folder / METADATA} is damaged, and {path / METADATA} does not describe that "
                "array either; restore one from a backup, or run into a new store."
            )
    # A kill can leave some arrays with a new shape. Nothing is stored yet past the smaller one.
    arrays = [item for item in members.values() if "shape" in item and is_ours(item)]
    sizes: dict[str, int] = {}
    for item in arrays:
        for dim, size in zip(item["dimension_names"], item["shape"], strict=True):
            sizes[dim] = min(size, sizes.get(dim, size))
    for item in arrays:
        item["shape"] = [sizes[dim] for dim in item["dimension_names"]]
    return members


def _is_whole(metadata: Mapping[str, Any]) -> bool:
    needed = {"shape", "data_type", "chunk_grid", "chunk_key_encoding", "fill_value", "codecs"}
    return metadata.get("node_type") == "group" or needed | {"node_type"} <= metadata.keys()


def _is_result(key: str) -> bool:
    return key.startswith(f"{RESULTS}/")


def group(attrs: Mapping[str, Any], members: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The zarr.json of a group, with the metadata of all that is below it."""
    document: dict[str, Any] = {"zarr_format": 3, "node_type": "group", "attributes": dict(attrs)}
    if members is not None:
        document["consolidated_metadata"] = {
            "kind": "inline",
            "must_understand": False,
            "metadata": dict(sorted(members.items())),
        }
    return document


def listed_members(document: Mapping[str, Any]) -> dict[str, Any] | None:
    """The members that a group's zarr.json lists; None if it has no list."""
    return (document.get("consolidated_metadata") or {}).get("metadata")


def encoded(document: Mapping[str, Any]) -> bytes:
    return json.dumps(document, check_circular=False).encode()


def read_document(path: Path) -> dict[str, Any]:
    """A JSON file, or nothing if it is missing or damaged."""
    try:
        return _parsed(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return {}


def _parsed(content: bytes) -> dict[str, Any]:
    try:
        document = json.loads(content)
    except ValueError:
        return {}
    if not isinstance(document, dict):
        return {}
    for metadata in (document, *(listed_members(document) or {}).values()):
        _restore_byte_order(metadata)
    return document


def _restore_byte_order(metadata: dict[str, Any]) -> None:
    """zarr-python leaves it out for one-byte types whenever it writes the metadata again."""
    with suppress(LookupError, TypeError):
        if metadata["data_type"] in ("int8", "uint8") and metadata["codecs"][0] == {
            "name": "bytes"
        }:
            metadata["codecs"][0]["configuration"] = {"endian": "little"}


def gather(folder: Path, prefix: str = "") -> dict[str, dict[str, Any]]:
    """The metadata of everything below a group, from each member's own file."""
    members = {}
    for child in sorted(folder.iterdir()):
        metadata = read_document(child / METADATA)
        if _is_whole(metadata):
            members[prefix + child.name] = metadata
            if metadata["node_type"] == "group":
                members[prefix + child.name] = group(metadata.get("attributes", {}), {})
                members |= gather(child, f"{prefix}{child.name}/")
    return members
