"""A Zarr 3 array, as its metadata and the bytes of its chunks.

zarr-python takes milliseconds a call, which over the variables of one night would cost as much as
analysing it. It also puts each chunk in place at once and unflushed, where a recording's chunks
must arrive together. So the store is written here with the codecs alone, and read so too.
The tests hold both to zarr-python.
"""

import errno
import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Blosc, VLenUTF8, Zstd, blosc

from rqagpu import wording
from rqagpu.errors import DamageError

TEXT = "string"
# Blosc's own threads would oversubscribe the cores, and its one global state is not thread-safe.
blosc.use_threads = False
_NUMBERS = Blosc(cname="lz4", clevel=5, shuffle=Blosc.SHUFFLE)
# With dots an array is one folder, where slashes would add two for each recording.
_KEYS = {"name": "default", "configuration": {"separator": "."}}
CHUNK_NAME = re.compile(r"c(\.\d+)+")

Index = tuple[int, ...]
# Says whether a chunk must exist.
Required = Callable[[Index], bool]
MISSING, SPOILT = "missing", "cut short or altered"


@dataclass(frozen=True)
class ZarrArray:
    """All that is fixed about an array. Its shape follows from the sizes of its dimensions."""

    name: str
    dims: tuple[str, ...]
    chunks: tuple[int, ...]
    data_type: str
    fill: Any
    attrs: Mapping[str, Any]
    # With checksums. Numbers get a CRC-32C after their bytes and text gets Zstandard's own, since
    # both still decode by the metadata of format 1, which lets a store be upgraded in place.
    checked: bool = True

    @classmethod
    def from_metadata(cls, name: str, metadata: Mapping[str, Any]) -> "ZarrArray":
        kind, fill = metadata["data_type"], metadata["fill_value"]
        return cls(
            name,
            tuple(metadata["dimension_names"]),
            tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"]),
            kind,
            float(fill) if kind.startswith("float") else fill,
            metadata["attributes"],
            _has_checksum(metadata),
        )

    def metadata(self, sizes: Mapping[str, int]) -> dict[str, Any]:
        """The content of the array's zarr.json."""
        fill = self.fill
        if self.data_type == TEXT:
            codecs = [_named("vlen-utf8"), _named("zstd", level=0, checksum=self.checked)]
        else:
            fill = self.dtype.type(fill).item()
            fill = "NaN" if math.isnan(fill) else fill
            settings = {"cname": _NUMBERS.cname, "clevel": _NUMBERS.clevel, "blocksize": 0}
            codecs = [
                _named("bytes", endian="little"),
                _named("blosc", typesize=self.dtype.itemsize, shuffle="shuffle", **settings),
            ]
            if self.checked:
                codecs.append({"name": "crc32c"})
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": [sizes[dim] for dim in self.dims],
            "data_type": self.data_type,
            "chunk_grid": _named("regular", chunk_shape=list(self.chunks)),
            "chunk_key_encoding": _KEYS,
            "fill_value": fill,
            "codecs": codecs,
            "attributes": dict(self.attrs),
            "dimension_names": list(self.dims),
        }

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(object) if self.data_type == TEXT else np.dtype(self.data_type)

    def blank(self, shape: tuple[int, ...] | None = None) -> np.ndarray:
        """A chunk, or another shape, that holds no value."""
        return np.full(self.chunks if shape is None else shape, self.fill, dtype=self.dtype)

    def key(self, index: Index) -> str:
        """A chunk's path inside the store."""
        return f"{self.name}/c.{'.'.join(map(str, index))}"

    def tiles(self, shape: tuple[int, ...]) -> Iterator[tuple[Index, tuple[slice, ...]]]:
        """The chunks that cover `shape` in the last dimensions, and the part that each holds."""
        lengths = self.chunks[len(self.chunks) - len(shape) :]
        counts = (-(-size // length) for size, length in zip(shape, lengths, strict=True))
        for index in itertools.product(*map(range, counts)):
            parts = zip(index, lengths, strict=True)
            yield index, tuple(slice(at * length, (at + 1) * length) for at, length in parts)

    def encode(self, values: np.ndarray) -> bytes:
        """The file of a chunk that starts with `values`."""
        chunk = values
        if values.shape != self.chunks or values.dtype != self.dtype:
            chunk = self.blank()
            chunk[corner(values.shape)] = values
        if self.data_type == TEXT:
            return Zstd(checksum=self.checked).encode(VLenUTF8().encode(chunk.ravel()))
        content = _NUMBERS.encode(np.ascontiguousarray(chunk))
        return content + _checksum(content) if self.checked else content

    def decode(self, content: bytes) -> np.ndarray:
        """The values in a chunk's file; DamageError if they are not those that were written."""
        try:
            if self.data_type == TEXT:
                return VLenUTF8().decode(Zstd().decode(content)).reshape(self.chunks)
            chunk = np.empty(self.chunks, self.dtype)
            # Blosc trusts the two lengths in its header, and would read past a file that is cut.
            plain, packed = (int.from_bytes(content[at : at + 4], "little") for at in (4, 12))
            if plain != chunk.nbytes or packed > len(content):
                raise ValueError
            if self.checked and not _ends_in_checksum(content):
                raise ValueError
            _NUMBERS.decode(content, out=chunk)
        except (ValueError, RuntimeError, MemoryError) as error:
            raise DamageError from error
        return chunk

    def is_sound(self, content: bytes) -> bool:
        if self.checked and self.data_type != TEXT:
            return _ends_in_checksum(content)
        try:
            self.decode(content)
        except DamageError:
            return False
        return True

    def read_file(self, store: Path, index: Index, required: Required) -> bytes | None:
        """A chunk's file, unchecked; None if it is absent and need not be there."""
        path = store / self.key(index)
        content = content_of(path)
        if content is None and required(index):
            content = content_of(path)  # A run may have stored it between the two questions.
            if content is None:
                raise damage(store, self.key(index), MISSING)
        return content

    def read_chunk(self, store: Path, index: Index, required: Required) -> np.ndarray:
        content = self.read_file(store, index, required)
        try:
            return self.blank() if content is None else self.decode(content)
        except DamageError:
            raise damage(store, self.key(index), SPOILT) from None

    def read(
        self, store: Path, shape: tuple[int, ...], row: int | None = None, *, required: Required
    ) -> np.ndarray:
        """The start of the array, or of one `row` of it."""
        values = self.blank(shape)
        for index, part in self.tiles(shape):
            if row is None:
                chunk = self.read_chunk(store, index, required)
            else:
                block, offset = divmod(row, self.chunks[0])
                chunk = self.read_chunk(store, (block, *index), required)[offset]
            values[part] = chunk[corner(values[part].shape)]
        return values

    def select(self, store: Path, wanted: Sequence[np.ndarray], required: Required) -> np.ndarray:
        """Every combination of the places `wanted` along each dimension. No chunk is read twice."""
        values = np.empty([one.size for one in wanted], self.dtype)
        for piece in itertools.product(*map(_pieces, wanted, self.chunks)):
            index, inside, places = zip(*piece, strict=True)
            values[_outer(places)] = self.read_chunk(store, index, required)[_outer(inside)]
        return values


def _pieces(wanted: np.ndarray, length: int) -> list[tuple[int, np.ndarray, np.ndarray]]:
    """For each chunk along a dimension: its number, the items wanted of it, and where they go."""
    chunks = wanted // length
    places = ((int(chunk), np.flatnonzero(chunks == chunk)) for chunk in np.unique(chunks))
    return [(chunk, wanted[at] % length, at) for chunk, at in places]


def _outer(lists: tuple[np.ndarray, ...]) -> Any:
    """An index of every combination: by slices if that can be, which is many times faster."""
    if all((np.diff(one) == 1).all() for one in lists):
        return tuple(slice(one[0], one[-1] + 1) for one in lists)
    return np.ix_(*lists)


def content_of(path: Path) -> bytes | None:
    """A file's bytes: None if there is no such file."""
    try:
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return None
    except OSError as error:
        if error.errno != errno.EIO:
            raise
        # Not taken for lost, since a network's disk may answer next time.
        raise DamageError(
            f"{path} cannot be read from the disk; try again. If that lasts, delete the file, and "
            "the next run redoes what was in it."
        ) from error


def damage(store: Path, key: str, fault: str) -> DamageError:
    return DamageError(
        f"{store / key} is {fault}. {wording.command('verify', store)} says what that affects, and "
        f"running the {wording.command('run')} command again repairs it."
    )


def fault_in(metadata: Mapping[str, Any], content: bytes | None) -> str:
    """What is wrong with a chunk that zarr-python wrote, as in a saved result; "" if nothing."""
    last = metadata["codecs"][-1]["name"]
    if content is None:
        return MISSING if _has_checksum(metadata) else ""
    if last == "crc32c":
        return "" if _ends_in_checksum(content) else SPOILT
    if last == "zstd":
        try:
            Zstd().decode(content)
        except (RuntimeError, ValueError, MemoryError):
            return SPOILT
    return ""


def result_damage(folder: Path, key: str, fault: str) -> DamageError:
    return DamageError(
        f"{folder / key} is {fault}; compute the result {folder.name!r} again, or delete {folder}."
    )


def _has_checksum(metadata: Mapping[str, Any]) -> bool:
    last = metadata["codecs"][-1]
    return last["name"] == "crc32c" or bool(last.get("configuration", {}).get("checksum"))


def _ends_in_checksum(content: bytes) -> bool:
    # Four zeros are the right checksum of nothing.
    return len(content) > 4 and _checksum(content[:-4]) == content[-4:]


def _checksum(content: bytes) -> bytes:
    return google_crc32c.value(content).to_bytes(4, "little")


def is_ours(metadata: Mapping[str, Any]) -> bool:
    """Whether an array is encoded as `ZarrArray` encodes."""
    if metadata["chunk_key_encoding"] != _KEYS:
        return False
    sizes = dict(zip(metadata["dimension_names"], metadata["shape"], strict=True))
    return ZarrArray.from_metadata("", metadata).metadata(sizes)["codecs"] == metadata["codecs"]


def corner(shape: tuple[int, ...]) -> tuple[slice, ...]:
    """The index of the first `shape` items."""
    return tuple(map(slice, shape))


def storable(text: object) -> str:
    """`text` without the stray bytes of a file name that is not UTF-8."""
    return str(text).encode(errors="backslashreplace").decode()


def _named(name: str, **configuration: Any) -> dict[str, Any]:
    return {"name": name, "configuration": configuration}
