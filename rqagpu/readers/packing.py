"""Opening a recording that may be compressed, and naming those of other formats."""

import gzip
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path

from rqagpu.errors import InputError
from rqagpu.readers.limits import MAX_UNPACKED_BYTES
from rqagpu.readers.text import GZIP_MARK, open_file

_CHUNK = 1 << 20
# No stream of gzip's is packed more densely.
_BEST_RATIO = 1032
_FORMATS = {
    ".fif": "FIF", ".fif.gz": "FIF", ".vhdr": "BrainVision", ".set": "EEGLAB", ".gdf": "GDF",
    ".cnt": "Neuroscan or ANT",
}  # fmt: skip
# Files that come with a main one, which is the one to convert.
_PARTS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
_ARCHIVES = tuple(
    inner + outer for inner in (".edf", ".bdf") for outer in (".zip", ".bz2", ".xz", ".zst", ".7z")
)
OTHER_SUFFIXES = (*_FORMATS, *_ARCHIVES)


@contextmanager
def open_recording(path: Path) -> Iterator[BufferedIOBase]:
    """Open a file, unpacking it as it is read if gzip compressed it."""
    with open_file(path) as file:
        if not file.peek(2).startswith(GZIP_MARK):
            yield file
            return
        try:
            with gzip.GzipFile(fileobj=file) as unpacked:
                yield unpacked
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(
                f"{path} is a damaged or incomplete gzip file ({error}); copy or download it again."
            ) from None


def content_size(path: Path, file: BufferedIOBase, expected: float) -> int:
    """The bytes that an open file holds once unpacked, of which its header makes us expect some."""
    packed = os.fstat(file.fileno()).st_size
    if not isinstance(file, gzip.GzipFile):
        return packed
    # The trailer gives the size modulo 4 GiB. If it bears the header out, nothing need be unpacked.
    with open_file(path) as raw:
        raw.seek(packed - 4)
        stated = int.from_bytes(raw.read(4), "little")
    if 0 < expected <= packed * _BEST_RATIO and expected % 2**32 == stated:
        _check_size(path, expected)
        return int(expected)
    return read_to_end(path, file)


def read_to_end(path: Path, file: BufferedIOBase) -> int:
    """Unpack what is left of a compressed file, since its checksum comes last; give its size."""
    while isinstance(file, gzip.GzipFile) and file.read(_CHUNK):
        _check_size(path, file.tell())
    return file.tell()


def _check_size(path: Path, size: float) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e9:g} GB; unpack it "
            "first."
        )


def other_format(path: Path) -> str | None:
    """If the name is that of a recording that we cannot read, what it is and how to convert it."""
    name = path.name
    if name.lower().endswith(_ARCHIVES):
        return f"{path} is packed in a way that rqagpu does not read; unpack it, or use gzip."
    if main := _PARTS.get(path.suffix.lower()):
        name = path.stem + main
    suffix = next((one for one in _FORMATS if name.lower().endswith(one)), None)
    if suffix is None:
        return None
    return (
        f"{path} is in the {_FORMATS[suffix]} format, and rqagpu reads EDF and BDF. Convert it in "
        f"Python, with MNE: import mne; mne.io.read_raw({name!r}, preload=True)"
        f".export({name[: -len(suffix)] + '.edf'!r})"
    )
