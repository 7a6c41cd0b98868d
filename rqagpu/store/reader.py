"""Opening a store as an xarray Dataset whose chunks are checked as they are read."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard

import numpy as np

from rqagpu.checks import local_path
from rqagpu.errors import InputError, warn
from rqagpu.keywords import checked_keywords
from rqagpu.store import commits
from rqagpu.store.chunks import is_ours
from rqagpu.store.night_changes import Provenance, result_basis
from rqagpu.store.root import METADATA, Root, StorePath
from rqagpu.store.schema import DONE, IDS, MARKED_OUT, stored_options
from rqagpu.wording import command

if TYPE_CHECKING:
    import xarray as xr

# In a dataset's `encoding`: digests of what the store held when it was opened, and its path.
BASIS, SOURCE = "store_digests", "source"
# What users give for a store: its path, the opened store, or a selection from that.
Store: TypeAlias = "xr.Dataset | StorePath"


@checked_keywords
def open_store(path: Store, *, dask: bool = True) -> xr.Dataset:
    """The store as a lazy dataset, ready for `where`, `groupby`, `plot` and `to_netcdf`.

    Unlike `xarray.open_zarr`, this loads the text and the covariates, and raises `InputError` when
    a chunk is read that is damaged or missing. Its attributes have 1 and 0 for true and false, and
    "" for none, as netCDF requires; `parameters` gives them as Python has them.

    Parameters
    ----------
    path
        The path of a store, or of a selection that was saved with `to_zarr`. A dataset is returned
        as it is.
    dask
        Whether the long variables are Dask arrays. If not, they are read when you index them.

    Examples
    --------
    >>> import rqagpu
    >>> cohort = rqagpu.store.open_store("example.zarr")
    >>> low = cohort.where(cohort.mh_s1 < 50, drop=True)
    >>> low.sizes["recording"]
    4
    """
    import xarray as xr

    from rqagpu.store.lazy_arrays import Watch, lazy_variable

    if is_dataset(path):
        return path
    root = filled_root(path)
    root.path = root.path.resolve()
    watch = Watch(root)
    arrays = {x: y for x, y in root.members.items() if "/" not in x and y["node_type"] == "array"}
    ours = [name for name, item in arrays.items() if is_ours(item)]
    variables: dict[Any, xr.Variable] = {}
    coordinates = set(root.attrs.get("coordinates", "").split())
    if len(ours) < len(arrays):
        # Those that the user has added or saved may have any codec.
        chunks: Any = {} if dask else None
        others = xr.open_zarr(root.path, chunks=chunks, consolidated=False, drop_variables=ours)
        variables |= others.variables
        coordinates.update(others.coords)
    for array in map(root.array, ours):
        if _is_small(array.name, array.dims, array.dtype):
            variables[array.name] = _plain(array.dims, root.values(array.name), array.attrs)
        else:
            variables[array.name] = lazy_variable(root, array.name, watch, dask=dask)
    loaded = {name: one.values for name, one in variables.items() if one.dims == ("recording",)}
    variables = {name: _ready(name, variables[name]) for name in sorted(variables)}
    attrs = {
        key: "" if value is None else int(value) if isinstance(value, bool) else value
        for key, value in root.attrs.items()
        if key != "coordinates"
    }
    labels = {name: variables.pop(name) for name in sorted(coordinates & variables.keys())}
    dataset = xr.Dataset(variables, labels, attrs)
    dataset.encoding = {SOURCE: str(root.path), BASIS: json.dumps(digests(root, loaded))}
    # `where` and arithmetic drop a dataset's own encoding, but not that of its coordinates.
    dataset.variables[IDS.name].encoding |= dataset.encoding
    return dataset


def _plain(dims: tuple[Any, ...], values: np.ndarray, attrs: Any) -> xr.Variable:
    """Without xarray's search of text for dates, which goes through pandas and is slow."""
    import xarray as xr

    return xr.Variable(dims, values, attrs, fastpath=True)


def _is_small(name: str, dims: tuple[Any, ...], dtype: np.dtype) -> bool:
    """What is loaded on opening, so that `groupby` and `where` take it as it is."""
    return dims in ((name,), ("recording",)) or dtype.kind in "OTU" or name == "sampling_rate"


def _ready(name: str, variable: xr.Variable) -> xr.Variable:
    """xarray can plot along text of a fixed width only, and mask no text of NumPy's newest kind."""
    import xarray as xr

    if variable.dtype.kind not in "OTU":
        return variable.load() if _is_small(name, variable.dims, variable.dtype) else variable
    text = variable.values.astype(object)
    if variable.dims != (name,):
        return _plain(variable.dims, text, variable.attrs)
    # Zarr specifies no text of a fixed width, so it is saved again as text of any length.
    return xr.Variable(name, text.astype(str), variable.attrs, {"dtype": np.dtype(object)})


def with_plain_labels(dataset: xr.Dataset) -> xr.Dataset:
    """A result whose dimensions have labels that can be plotted along, as a store's have."""
    labels = {str(name): dataset.variables[name] for name in dataset.dims if name in dataset.coords}
    texts = (
        name
        for name, one in labels.items()
        if one.dtype.kind in "OTU" and all(isinstance(x, str) for x in one.values)
    )
    return dataset.assign_coords({x: _ready(x, labels[x]) for x in texts})


def origin(dataset: xr.Dataset) -> dict[str, str]:
    """The path and the digests of the store that a dataset is from, as far as it knows them."""
    own = dataset.variables[IDS.name].encoding if IDS.name in dataset.variables else {}
    found = own | dataset.encoding
    return {key: found[key] for key in (SOURCE, BASIS) if found.get(key)}


def is_dataset(store: object) -> TypeGuard[xr.Dataset]:
    """Without importing xarray for a path, which a run and its workers do without."""
    if isinstance(store, str | os.PathLike):
        return False
    import xarray as xr

    return isinstance(store, xr.Dataset)


def checked_path(store: object) -> StorePath:
    """What is not a dataset must be a path."""
    if not isinstance(store, str | os.PathLike):
        raise InputError(
            f"A store is given as its path, as what `open_store` returns or as a selection from "
            f"that, and not as a {type(store).__name__}. Choose variables with two pairs of "
            'brackets, as in `cohort[["stage_mean"]]`.'
        )
    if local_path(store).suffix.lower() == ".nc" and Path(store).is_file():
        raise InputError(f"{store} is not a store; in Python, open it with `xarray.open_dataset`.")
    return store


def filled_root(store: object) -> Root:
    """The root of a store that has its arrays."""
    path = checked_path(store)
    root = Root.read(path)
    if IDS.name not in root.members:
        raise InputError(f"{path} has no results yet; use {command('run')} to fill it.")
    if root.pieced_together:
        with (
            commits.locked(root.path, "rebuilding", patience=60) as staging,
            commits.writing(path),
            commits.exclusive(root.path),
        ):
            root = Root.read(path)
            root.publish(staging, {})
        message = f"{root.path / METADATA} was damaged, and has been rebuilt from its copy."
        warn(message)
    return root


def digests(root: Root, loaded: Mapping[str, np.ndarray] | None = None) -> dict[str, str]:
    """Of the recordings, each covariate and each analysis: what a cohort result is made from."""
    if root.is_copy:
        return {}  # No run changes it.
    column = loaded.__getitem__ if loaded else root.values
    ids, done = column("recording"), column("status") == DONE
    sources = [result_basis(Provenance.parse(text)) for text in column("provenance")[done]]
    parts = {"recording": [ids.tolist(), done.tolist(), sources, column("person").tolist()]}
    if MARKED_OUT in root.members and any(column(MARKED_OUT)):
        parts["recording"].append((column(MARKED_OUT) != "").tolist())
    for name in root.attrs["covariates"]:
        parts[name] = column(name).tolist()
    for analysis, options in stored_options(root.attrs).items():
        # Not those with their first value, or a version with a new option would outdate results.
        first = stored_options({"analyses": [analysis]})[analysis]
        parts[f"{analysis}.options"] = [
            x for x in sorted(options.items()) if x not in first.items()
        ]
    return {
        name: hashlib.sha256(json.dumps(part).encode()).hexdigest()[:16]
        for name, part in sorted(parts.items())
    }


@checked_keywords
def covariate_names(dataset: Store) -> list[str]:
    """The names of the covariates, which are coordinates on `recording`.

    Parameters
    ----------
    dataset
        The path of a store, the opened store, or a selection from it.

    Examples
    --------
    >>> import rqagpu
    >>> "age_s1" in rqagpu.store.covariate_names("example.zarr")
    True
    """
    dataset = open_store(dataset, dask=False)
    names = np.ravel(dataset.attrs.get("covariates", ())).tolist()
    return [name for name in names if name in dataset.variables]


def recording_coordinates(dataset: xr.Dataset) -> list[str]:
    """The names of the covariates, with any coordinate that the user has added."""
    own = [str(key) for key, item in dataset.coords.items() if item.dims == (IDS.name,)]
    names = dict.fromkeys(covariate_names(dataset) + own)
    return [name for name in names if name in dataset.coords and name != IDS.name]


@checked_keywords
def parameters(dataset: Store | Root) -> dict[str, dict[str, Any]]:
    """For each analysis of the store, the options that it ran with.

    An option that is newer than the store has the value that gives the store's results.

    Parameters
    ----------
    dataset
        The path of a store, the opened store, or a selection from it.

    Examples
    --------
    >>> import rqagpu
    >>> rqagpu.store.parameters("example.zarr")["recurrence"]["radius"]
    0.15
    """
    held = dataset if isinstance(dataset, Root) else open_store(dataset, dask=False)
    return stored_options(held.attrs)
