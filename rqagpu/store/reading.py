"""Opening a store."""

import dataclasses
from typing import TYPE_CHECKING, Any

from rqagpu.analyses import available
from rqagpu.errors import InputError
from rqagpu.store.chunks import is_ours
from rqagpu.store.root import Root, StorePath
from rqagpu.store.schema import IDS, RECORD

if TYPE_CHECKING:
    import xarray as xr


def open_store(path: StorePath, *, dask: bool = True) -> "xr.Dataset":
    """The store as a lazy dataset.

    Unlike `xarray.open_zarr`, this checks the format, and loads the covariates and the rest of
    what there is one of for each recording, so that `groupby` and `where` take them as they are.
    With `dask=False` the other variables are read when they are indexed, without a task graph.
    """
    import xarray as xr

    root = filled_root(path)
    small = [*root.attrs["covariates"], *(item.name for item in RECORD if not item.dims)]
    # Arrays that the user has added are left to xarray: they may have other codecs.
    small += [
        name
        for name, item in root.members.items()
        if item.get("dimension_names") == [name] and is_ours(item)
    ]
    chunks: Any = {} if dask else None
    # Reading these here takes a fraction of the time that zarr-python does.
    dataset = xr.open_zarr(root.path.resolve(), chunks=chunks, drop_variables=small)
    loaded = {
        array.name: xr.Variable(
            array.dims,
            array.read(root.path, (dataset.sizes[array.dims[0]],)),
            array.attrs,
        )
        for array in map(root.array, small)
    }
    dataset = dataset.assign(loaded).set_coords(root.attrs["coordinates"].split())
    dataset.attrs = {key: value for key, value in root.attrs.items() if key != "coordinates"}
    return dataset


def filled_root(path: StorePath) -> Root:
    """The root of a store that has its arrays."""
    root = Root.read(path)
    if IDS.name not in root.members:
        raise InputError(f"{path} holds no recording yet; let `rqagpu run` fill it.")
    return root


def covariate_names(dataset: "xr.Dataset") -> list[str]:
    """The names of the covariates, which are coordinates on `recording`."""
    return list(dataset.attrs.get("covariates", ()))


def parameters(dataset: "xr.Dataset | Root") -> dict[str, dict[str, Any]]:
    """For each analysis of the store, the options that it ran with.

    An option that is newer than the store has the value that gives the store's results.
    """
    found: dict[str, dict[str, Any]] = {name: {} for name in dataset.attrs.get("analyses", ())}
    for key, value in dataset.attrs.items():
        analysis, dot, name = str(key).partition(".")
        if dot and analysis in found:
            found[analysis][name] = tuple(value) if isinstance(value, list) else value
    for analysis in found.keys() & available().keys():
        for item in dataclasses.fields(available()[analysis].options):
            found[analysis].setdefault(item.name, item.metadata.get("released", item.default))
    return found
