"""Locks that do not outlive their holder, on file systems with `flock` and without."""

import hashlib
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rqagpu.errors import InputError

# A marker is touched this often, and one from another machine counts until it is this old.
_BEAT_SECONDS, _SILENT_SECONDS = 10, 120

Release = Callable[[], None]


class BusyError(InputError):
    """Another command holds the lock."""


@contextmanager
def holding(lock: Path, store: Path, *, patience: float = 0) -> Iterator[None]:
    """Hold `lock`, after waiting up to `patience` seconds for it."""
    take = _take_flock if _has_flock(lock.parent) else _take_marker
    deadline = time.monotonic() + patience
    release = take(lock)
    while isinstance(release, str):
        if time.monotonic() >= deadline:
            raise BusyError(
                f"{store} is in use by another rqagpu command; wait for that one, or stop it."
                + release
            )
        # Uneven, so that two who withdrew for each other do not meet again.
        time.sleep(random.uniform(0.01, 0.05))
        release = take(lock)
    try:
        yield
    finally:
        release()


def _has_flock(folder: Path) -> bool:
    """Lustre and NFS can be mounted without it."""
    try:
        import fcntl
    except ImportError:
        return True  # Windows has locks of its own, which filelock uses.
    with (folder / "probe").open("a+b") as probe:
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def _take_flock(lock: Path) -> Release | str:
    """What releases the lock, or else what more there is to say about its holder."""
    from filelock import FileLock, Timeout

    taken = FileLock(lock, timeout=0)
    try:
        taken.acquire()
    except Timeout:
        return ""
    return taken.release


def _take_marker(lock: Path) -> Release | str:
    """Each contender leaves a file of its own, and withdraws if it sees a living one's."""
    own = lock.with_name(f"{lock.name}.{_machine()}.{os.getpid()}.{uuid.uuid4().hex}")
    own.touch()
    # The file server's time, since the clocks of two machines may differ.
    now = own.stat().st_mtime
    for other in lock.parent.glob(f"{lock.name}.*.[0-9]*.*"):
        if other == own:
            continue
        if _is_alive(other, now):
            own.unlink()
            return (
                f" If it has crashed, its lock expires within {_SILENT_SECONDS} s, or as soon as "
                f"you delete {other}."
            )
        other.unlink(missing_ok=True)
    released = threading.Event()

    def beat() -> None:
        while not released.wait(_BEAT_SECONDS):
            with suppress(OSError):
                os.utime(own)

    def release() -> None:
        released.set()
        own.unlink(missing_ok=True)

    threading.Thread(target=beat, daemon=True).start()
    return release


def _machine() -> str:
    """The same for processes that can see each other, which those of two containers cannot."""
    namespace = Path("/proc/self/ns/pid")
    name = f"{socket.gethostname()} {namespace.stat().st_ino if namespace.exists() else ''}"
    return hashlib.sha256(name.encode()).hexdigest()[:12]


def _is_alive(marker: Path, now: float) -> bool:
    import psutil

    machine, number, _ = marker.name.split(".")[-3:]
    try:
        silence = now - marker.stat().st_mtime
        if machine != _machine():
            return silence < _SILENT_SECONDS
        process = psutil.Process(int(number))
        # A process that is younger than the marker's last touch only has the holder's number.
        younger = time.time() - process.create_time() < silence - _BEAT_SECONDS
        return process.status() != psutil.STATUS_ZOMBIE and not younger
    except (FileNotFoundError, psutil.NoSuchProcess):
        return False
