"""A store's arrays as xarray variables that read their chunks when asked, and check them."""

import itertools
import uuid
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from rqagpu.store.root import Root


class _Chunks:
    """An array on the disk, indexed along each dimension apart by a number, slice or list."""

    def __init__(self, root: Root, name: str) -> None:
        self.root, self.array = root, root.array(name)
        self.shape, self.dtype = root.shape(name), self.array.dtype

    def read(self, key: tuple[Any, ...]) -> np.ndarray:
        array, required = self.array, partial(self.root.expects, self.array)
        wanted = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        values = np.empty([one.size for one in wanted], self.dtype)
        pieces = (
            _pieces(np.ravel(x), length) for x, length in zip(wanted, array.chunks, strict=True)
        )
        for piece in itertools.product(*pieces):
            index, inside, places = zip(*piece, strict=True)
            values[_outer(places)] = array.read_chunk(self.root.path, index, required)[
                _outer(inside)
            ]
        return values.reshape([one.size for one in wanted if one.ndim])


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


class _Indexed(BackendArray):
    def __init__(self, chunks: _Chunks) -> None:
        self.chunks_on_disk, self.shape, self.dtype = chunks, chunks.shape, chunks.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        support, read = indexing.IndexingSupport.OUTER, self.chunks_on_disk.read
        return indexing.explicit_indexing_adapter(key, self.shape, support, read)


def lazy_variable(root: Root, name: str, *, dask: bool) -> xr.Variable:
    """With a Dask task for each chunk, or else read where it is indexed."""
    chunks = _Chunks(root, name)
    array = chunks.array
    lengths = dict(zip(array.dims, array.chunks, strict=True))
    encoding = {"chunks": array.chunks, "preferred_chunks": lengths}
    if not dask or 0 in chunks.shape:
        data: Any = indexing.LazilyIndexedArray(_Indexed(chunks))
        cached = indexing.MemoryCachedArray(indexing.CopyOnWriteArray(data))
        return xr.Variable(array.dims, cached, array.attrs, encoding)
    from dask.array import Array

    # `from_array` would take longer over this than all the rest of opening a small store.
    key = f"{name}-{uuid.uuid4().hex}"
    graph = {(key, *at): (partial(chunks.read, part),) for at, part in array.tiles(chunks.shape)}
    sizes = [
        tuple(min(length, size - start) for start in range(0, size, length))
        for size, length in zip(chunks.shape, array.chunks, strict=True)
    ]
    tasks = Array(graph, key, sizes, meta=np.empty((0,) * len(sizes), chunks.dtype))
    return xr.Variable(array.dims, tasks, array.attrs, encoding)
