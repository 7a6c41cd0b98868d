"""Changing a store's files as one, so that neither a kill nor a power cut leaves half a change.

The new files are written aside, and then a list of where they belong. From that moment the change
has happened: if its author is killed while renaming them, the next command finishes the list.
"""

import errno
import json
import os
import shutil
import threading
import uuid
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain
from pathlib import Path

from rqagpu.errors import InputError
from rqagpu.store.locks import BusyError, holding

# A file that is written and waiting, and where it belongs. None for a file that must go.
Move = tuple[str | None, str]
# Enough to keep a network's disk busy.
FILES_AT_ONCE = 8

# Inside an array's folder, because Zarr warns of anything that it does not know in a group's.
PRIVATE = Path("status", ".run")
_JOURNAL = PRIVATE / "journal.json"
_RANDOM = "[0-9a-f]" * 32
# Longer than a lock without `flock` can outlast its holder.
_PATIENCE = 300
_READER_PATIENCE = 10

_inside = threading.local()


class WriteError(InputError):
    """The store cannot be written to, which is no fault of any recording."""


def stage(folder: Path, content: bytes, *, durable: bool = True) -> str:
    """Write `content` under a new name in `folder`; return that name."""
    name = uuid.uuid4().hex
    with (folder / name).open("wb") as file:
        file.write(content)
        if durable:
            file.flush()
            os.fsync(file.fileno())
    return name


def place(folder: Path, root: Path, moves: Iterable[Move], *, durable: bool = True) -> None:
    """Rename what is in `folder` to its place under `root`, for good if `durable`."""
    changed = set()
    for name, key in moves:
        target = root / key
        if name is not None:
            # Only a result is a folder, and what was the user's in it has been carried over.
            if target.is_dir() and (folder / name).is_dir():
                target.rename(folder / uuid.uuid4().hex)
            (folder / name).replace(target)
        elif target.exists():
            target.unlink()
        else:
            continue
        changed.add(key.rpartition("/")[0])
    if durable:
        sync_all([root / parent for parent in changed])


def sync_all(paths: Sequence[Path]) -> None:
    """Flush many at once, since each flush is mostly waiting and the disk can join them."""
    count = min(FILES_AT_ONCE, len(paths) // 2)
    if count < 2:
        _sync_each(paths)
        return
    with ThreadPoolExecutor(count) as pool:
        list(pool.map(_sync_each, (paths[first::count] for first in range(count))))


def _sync_each(paths: Sequence[Path]) -> None:
    for path in paths:
        sync(path)


def sync(path: Path) -> None:
    """Flush a file, or the names in a folder, where the system allows it."""
    with suppress(PermissionError):  # Windows cannot open a folder.
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EBADF):
                raise
        finally:
            os.close(descriptor)


@contextmanager
def writing(store: str | os.PathLike[str]) -> Iterator[None]:
    """Turn a failure to write into one sentence."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            problem, remedy = "the disk or the quota is full", "free some space"
        else:
            problem, remedy = (error.strerror or str(error)).lower(), "correct that"
        raise WriteError(
            f"Cannot write to {store}: {problem}; {remedy} and run the same command again, which "
            "keeps what is done."
        ) from error


def stamp_of(path: Path) -> tuple[int, ...]:
    """What changes whenever a file is written again; empty if it is not there."""
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_mtime_ns, status.st_size


@contextmanager
def exclusive(path: Path, patience: float = _PATIENCE) -> Iterator[None]:
    """The short lock around every change to what readers see. It may be nested."""
    outer = getattr(_inside, "path", None)
    if outer == path:
        yield
        return
    with holding(path / PRIVATE / "commit", path, patience=patience):
        _inside.path = path
        try:
            if (path / _JOURNAL).exists():
                _replay(path, *_unfinished(path))
            yield
        finally:
            _inside.path = outer


def commit(path: Path, staging: Path, steps: Sequence[Sequence[Move]]) -> None:
    """Make all the moves or none. Their files are flushed here, and each step before the next."""
    if not any(steps):
        return
    content = json.dumps({"folder": staging.name, "steps": steps}).encode()
    name = stage(staging, content, durable=False)
    sync_all([staging, staging / name, *to_flush(staging, chain(*steps))])
    with exclusive(path):
        place(staging, path, [(name, _JOURNAL.as_posix())])
        _replay(path, staging.name, steps)


def to_flush(staging: Path, moves: Iterable[Move]) -> list[Path]:
    """The waiting files but the spare copies, which the next run mends after a power cut."""
    private = PRIVATE.as_posix()
    return [staging / name for name, key in moves if name and not key.startswith(private)]


def _replay(path: Path, folder: str, steps: Sequence[Sequence[Move]]) -> None:
    staging = path / PRIVATE / folder
    for moves in steps:
        left = [(name, key) for name, key in moves if name is None or (staging / name).exists()]
        place(staging, path, left)
    (path / _JOURNAL).unlink()


def is_unfinished(path: Path) -> bool:
    """Whether a change is under way, or was cut short."""
    return (path / _JOURNAL).is_file()


def finish(path: Path) -> None:
    """For readers: complete a change that was cut short, if this user may write here."""
    if is_unfinished(path):
        with suppress(OSError, BusyError), exclusive(path, _READER_PATIENCE):
            pass


@contextmanager
def locked(path: Path, lock: str = "lock", *, patience: float = 0) -> Iterator[Path]:
    """Hold the lock on the recordings, or another; yield a folder in which new files can wait.

    The folders of earlier holders are removed, so a worker that outlives its run has nowhere to
    write.
    """
    private = path / PRIVATE
    staging = private / f"{lock}-{uuid.uuid4().hex}"
    with ExitStack() as stack:
        with writing(path):
            private.mkdir(parents=True, exist_ok=True)
            stack.enter_context(holding(private / lock, path, patience=patience))
            with exclusive(path):
                # Format 1's writer named its folders with no prefix.
                leftovers = [*private.glob(f"{lock}-{_RANDOM}"), *private.glob(_RANDOM)]
            for leftover in leftovers:
                shutil.rmtree(leftover, ignore_errors=True)
            staging.mkdir()
        try:
            yield staging
        finally:
            # A change that was interrupted still needs its files.
            if _unfinished(path)[0] != staging.name:
                shutil.rmtree(staging, ignore_errors=True)


def _unfinished(path: Path) -> tuple[str, list[list[Move]]]:
    """The folder and the steps of a change. If its list is lost, its recordings stay pending."""
    try:
        journal = json.loads((path / _JOURNAL).read_bytes())
        return journal["folder"], journal["steps"]
    except (FileNotFoundError, ValueError, KeyError):
        return "", []
