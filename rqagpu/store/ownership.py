"""Which files in a store are rqagpu's. Nothing else is ever removed or replaced.

A file is rqagpu's if it has both a place and a name that rqagpu gives: the metadata and the chunks
of the store's arrays and saved results, and the spare copies. A link never is.
"""

import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from rqagpu.analyses import available
from rqagpu.engine.settings import MEASURES
from rqagpu.errors import InputError
from rqagpu.store.chunks import CHUNK_NAME, is_ours
from rqagpu.store.inventory import SPARE_PREFIX
from rqagpu.store.places import is_vacant
from rqagpu.store.reader import BASIS
from rqagpu.store.root import METADATA, RESULTS, Root, gather, listed_members, read_document
from rqagpu.store.schema import Schema

_SPARE_CHUNK = re.compile(re.escape(SPARE_PREFIX) + r"\w+\.\d+")
_HIDDEN_ON_WINDOWS = ("thumbs.db", "desktop.ini")
_IN_RESULT_ARRAY = re.compile(r"zarr\.json|c(/\d+)*")


def start_again(path: Path, staging: Path) -> Root:
    """An empty store in place of any at `path`. The user's files stay, or nothing changes."""
    own = [] if is_vacant(path) else list(_own_files(Root.read(path)))
    root = Root.start(path, staging, [file.relative_to(path).as_posix() for file in own])
    folders = {folder for file in own for folder in file.parents if path in folder.parents}
    for folder in sorted(folders, reverse=True):
        with suppress(OSError):  # It holds something else too.
            folder.rmdir()
    return root


def check_free(path: Path, names: Iterable[str]) -> None:
    """Refuse, before a store is changed, what the user keeps at the place of an array to come."""
    members = {} if is_vacant(path) else Root.read(path).members
    for folder in (path / name for name in names if name not in members):
        if not os.path.lexists(folder):
            continue
        own = array_files(folder)
        strangers = [file for file in sorted(folder.glob("[!.]*")) if file not in own]
        strangers = [file for file in strangers if file.name.lower() not in _HIDDEN_ON_WINDOWS]
        if strangers:
            raise InputError(
                f"The folder {folder} holds {strangers[0].name}, which was not written by rqagpu; "
                "move that out of it, and run the same command again."
            )


def array_files(folder: Path) -> list[Path]:
    """Our files in the folder of an array. The user's stay beside them, if they can."""
    if _is_foreign(folder):
        raise _in_the_way(folder, f"is where the store keeps {folder.name!r}")
    files = [x for x in folder.iterdir() if x.name == METADATA or CHUNK_NAME.fullmatch(x.name)]
    for file in files:
        if not _is_plain(file):
            raise _in_the_way(file, f"is where the store keeps {folder.name!r}")
    return files


def carry_over(root: Root, name: str, new: Path) -> None:
    """Copy the user's files from the folder of a result into the `new` one that replaces it."""
    folder, why = root.path / RESULTS / name, f"is where the result {name!r} would be saved"
    if folder.is_symlink() or folder.is_file():
        raise _in_the_way(folder, why)
    own = set(_result_files(root, folder))
    for file in (one for one in _files_below(folder) if one not in own):
        copy = new / file.relative_to(folder)
        if copy.exists() or any(parent.is_file() for parent in copy.parents):
            raise _in_the_way(file, why)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(file, copy, follow_symlinks=False)


def _own_files(root: Root) -> Iterator[Path]:
    """All that an empty store does not have. What would pass for part of a new one is refused."""
    if root.is_copy:
        raise InputError(
            f"{root.path} is a copy that another program saved from a store, and is left as it is; "
            "give a new name for the output."
        )
    for folder in sorted(root.path.iterdir()):
        name = folder.name
        if name == RESULTS:
            yield from _all_result_files(root, folder)
        elif name in root.attrs.get("covariates", ()):
            yield from array_files(folder)
        elif name in _array_names():
            # One that the root does not list is left by a killed run, or else is the user's.
            if name in root.members or _is_left_over(folder):
                yield from array_files(folder)
        elif read_document(folder / METADATA).get("node_type") == "array":
            raise _in_the_way(folder, "would be read as a variable of the new store")
    for file in root.path.glob(f"{SPARE_PREFIX}*"):
        if _SPARE_CHUNK.fullmatch(file.relative_to(root.path).as_posix()) and _is_plain(file):
            yield file


def _all_result_files(root: Root, results: Path) -> Iterator[Path]:
    for folder in sorted(results.glob("*/")):
        own = _result_files(root, folder)
        if (folder / METADATA).exists() and (folder / METADATA not in own or results.is_symlink()):
            stranger = results if results.is_symlink() else folder
            raise _in_the_way(stranger, "would be read as a result of the new store")
        yield from own
    document = read_document(results / METADATA)
    is_bare_group = document.get("node_type") == "group" and not document.get("attributes")
    if is_bare_group and not results.is_symlink():
        yield results / METADATA


def _result_files(root: Root, folder: Path) -> list[Path]:
    """Those that `save_result` wrote. What the root knows stands in for a damaged description."""
    key = f"{RESULTS}/{folder.name}"
    document = read_document(folder / METADATA)
    described: dict[str, Any] = document or root.members.get(key, {})
    if folder.is_symlink() or not folder.is_dir():
        return []
    if described and BASIS not in described.get("attributes", {}):
        return []
    listed = listed_members(document)
    arrays = set(gather(folder) if listed is None else listed)
    arrays |= {name.removeprefix(f"{key}/") for name in root.members if name.startswith(f"{key}/")}
    own = []
    for file in filter(_is_plain, _files_below(folder)):
        first, _, rest = file.relative_to(folder).as_posix().partition("/")
        if first == METADATA or (first in arrays and _IN_RESULT_ARRAY.fullmatch(rest)):
            own.append(file)
    return own


def _is_foreign(folder: Path) -> bool:
    """Whether an array's place has a link, a file, or what another Zarr writer saved."""
    if folder.is_symlink() or not folder.is_dir():
        return True
    # Metadata that cannot be understood is our own, damaged.
    metadata = read_document(folder / METADATA)
    with suppress(LookupError, TypeError, ValueError, AttributeError):
        return metadata["node_type"] == "group" or not is_ours(metadata)
    return False


def _is_left_over(folder: Path) -> bool:
    """Whether a folder holds nothing but the files of an array of ours."""
    return not _is_foreign(folder) and all(
        _is_plain(file) and (file.name == METADATA or CHUNK_NAME.fullmatch(file.name))
        for file in folder.glob("[!.]*")
    )


@cache
def _array_names() -> frozenset[str]:
    """Of all that any analysis can add to a store."""
    schema = Schema.build([], {name: one.options() for name, one in available().items()})
    return frozenset([*schema.names, *schema.dims, *MEASURES])


def _files_below(folder: Path) -> Iterator[Path]:
    """With the links, which are not followed."""
    for child in sorted(folder.iterdir()) if folder.is_dir() else ():
        if child.is_dir() and not child.is_symlink():
            yield from _files_below(child)
        else:
            yield child


def _is_plain(file: Path) -> bool:
    return file.is_file() and not file.is_symlink()


def _in_the_way(path: Path, why: str) -> InputError:
    return InputError(
        f"{path} was not written by rqagpu, and {why}; move it out of the store, and run the same "
        "command again."
    )
