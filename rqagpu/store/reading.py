"""Opening a store."""

import hashlib
import json
import warnings
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from rqagpu.errors import InputError, RqaWarning
from rqagpu.store import files, journal
from rqagpu.store.chunks import SPOILT, TEXT, content_of, damage, is_ours
from rqagpu.store.root import METADATA, Root, StorePath, encoded, group
from rqagpu.store.schema import DONE, IDS, stored_options

if TYPE_CHECKING:
    import xarray as xr

# In a dataset's `encoding`: digests of what the store held when it was opened, and its path.
BASIS, SOURCE = "store_digests", "source"


def open_store(path: StorePath, *, dask: bool = True) -> "xr.Dataset":
    """The store as a lazy dataset, ready for `where`, `groupby`, `plot` and `to_netcdf`.

    Unlike `xarray.open_zarr`, this loads the text and the covariates, and raises `InputError` when
    a chunk is read that is damaged or missing. Its attributes have 1 and 0 for true and false, and
    "" for none, as netCDF requires; `parameters` gives them as Python has them.

    Parameters
    ----------
    path
        A store, or a selection from one that was saved with `to_zarr`.
    dask
        If False, variables are read when they are indexed, without a task graph.
    """
    import xarray as xr

    from rqagpu.store.guarding import GuardedStore

    root = filled_root(path)
    root.path = root.path.resolve()
    found = {SOURCE: str(root.path), BASIS: json.dumps(digests(root))}
    chunks: Any = {} if dask else None
    if root.is_copy:
        dataset = xr.open_zarr(root.path, chunks=chunks, consolidated=False)
    else:
        small = [
            name
            for name, item in root.members.items()
            # Arrays that the user has added are left to xarray: they may have other codecs.
            if "/" not in name and item["node_type"] == "array" and is_ours(item)
            if item["data_type"] == TEXT or item["dimension_names"] in ([name], ["recording"])
        ]
        # Reading these here takes a fraction of the time that zarr-python does.
        guarded: Any = GuardedStore(root.path, partial(_fetch, root))
        dataset = xr.open_zarr(guarded, chunks=chunks, drop_variables=small)
        loaded = {
            array.name: xr.Variable(array.dims, root.values(array.name), array.attrs)
            for array in map(root.array, small)
        }
        dataset = dataset.assign(loaded).set_coords(root.attrs["coordinates"].split())
    dataset = _with_plain_text(dataset)
    dataset.attrs = {
        key: "" if value is None else int(value) if isinstance(value, bool) else value
        for key, value in root.attrs.items()
        if key != "coordinates"
    }
    # `where` and arithmetic drop a dataset's own encoding, but not that of its coordinates.
    dataset.encoding = found
    dataset.variables[IDS.name].encoding |= found
    return dataset


def _with_plain_text(dataset: "xr.Dataset") -> "xr.Dataset":
    """xarray can plot along text of a fixed width only, and mask no text of NumPy's newest kind."""
    texts = {
        name: variable.copy(data=variable.values.astype(object))
        for name, variable in dataset.variables.items()
        if variable.dtype.kind in "OTU" and name not in dataset.dims
    }
    # Zarr specifies no text of a fixed width, so it is saved again as text of any length.
    saved = {"dtype": np.dtype(object)}
    labels = {
        dim: (dim, np.array(dataset[dim].values.tolist(), dtype=str), dataset[dim].attrs, saved)
        for dim in dataset.dims
        if dataset[dim].dtype.kind in "OTU"
    }
    for variable in texts.values():
        variable.encoding = {}
    dataset = dataset.assign(texts).assign_coords(labels)
    for name, variable in dataset.variables.items():
        if (
            variable.dims == ("recording",) or name == "sampling_rate"
        ) and name not in dataset.dims:
            variable.load()
    return dataset


def origin(dataset: "xr.Dataset") -> dict[str, str]:
    """The path and the digests of the store that a dataset is from, as far as it knows them."""
    own = dataset.variables[IDS.name].encoding if IDS.name in dataset.variables else {}
    found = own | dataset.encoding
    return {key: found[key] for key in (SOURCE, BASIS) if found.get(key) and BASIS in found}


def _fetch(root: Root, key: str) -> bytes | None:
    if key == METADATA:
        # As it was when it was checked, though a run may have grown the store since.
        return encoded(group(root.attrs, root.members))
    name, _, chunk = key.partition("/c.")
    if not chunk or not is_ours(root.members[name]):
        return content_of(root.path / key)
    array, index = root.array(name), tuple(map(int, chunk.split(".")))
    content = array.read_file(root.path, index, partial(root.expects, array))
    if content is not None and not array.is_sound(content):
        raise damage(root.path, key, SPOILT)
    return content


def filled_root(path: StorePath) -> Root:
    """The root of a store that has its arrays."""
    root = Root.read(path)
    if IDS.name not in root.members:
        raise InputError(f"{path} holds no recording yet; let `rqagpu run` fill it.")
    if root.pieced_together:
        with (
            journal.locked(root.path, "rebuilding", patience=60) as staging,
            files.writing(path),
            journal.exclusive(root.path),
        ):
            root = Root.read(path)
            root.publish(staging, {})
        message = f"{root.path / METADATA} was damaged, and has been rebuilt from its copy."
        warnings.warn(message, RqaWarning, stacklevel=3)
    return root


def digests(root: Root) -> dict[str, str]:
    """Of the recordings, each covariate and each analysis: what a cohort result is made from."""
    if root.is_copy:
        return {}  # No run changes it.
    ids, done = root.values("recording"), root.values("status") == DONE
    # Without the list of analyses: a further one changes nothing that a result was made from.
    sources = [
        {"file": one.get("file"), "hypnogram": one.get("hypnogram"), "analyses": None}
        for one in (json.loads(text or "{}") for text in root.values("provenance")[done])
    ]
    parts = {"recording": [ids.tolist(), done.tolist(), sources, root.values("person").tolist()]}
    for name in root.attrs["covariates"]:
        parts[name] = root.values(name).tolist()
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


def covariate_names(dataset: "xr.Dataset") -> list[str]:
    """The names of the covariates, which are coordinates on `recording`."""
    names = np.ravel(dataset.attrs.get("covariates", ())).tolist()
    return [name for name in names if name in dataset.variables]


def parameters(dataset: "xr.Dataset | Root") -> dict[str, dict[str, Any]]:
    """For each analysis of the store, the options that it ran with.

    An option that is newer than the store has the value that gives the store's results.
    """
    return stored_options(dataset.attrs)
