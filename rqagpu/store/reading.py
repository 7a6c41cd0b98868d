"""Opening a store."""

import hashlib
import json
import warnings
from functools import partial
from typing import TYPE_CHECKING, Any

from rqagpu.errors import InputError, RqaWarning
from rqagpu.store import files, journal
from rqagpu.store.chunks import SPOILT, content_of, damage, is_ours
from rqagpu.store.root import METADATA, Root, StorePath, encoded, group
from rqagpu.store.schema import DONE, IDS, RECORD, stored_options

if TYPE_CHECKING:
    import xarray as xr

# In a dataset's `encoding`: digests of what the store held when it was opened.
BASIS = "store_digests"


def open_store(path: StorePath, *, dask: bool = True) -> "xr.Dataset":
    """The store as a lazy dataset.

    Unlike `xarray.open_zarr`, this checks the format, and loads the covariates and the rest of
    what there is one of for each recording, so that `groupby` and `where` take them as they are.
    With `dask=False` the other variables are read when they are indexed, without a task graph.
    A chunk that is damaged or missing raises `InputError` when it is read.
    """
    import xarray as xr

    from rqagpu.store.guarding import GuardedStore

    root = filled_root(path)
    root.path = root.path.resolve()
    basis = json.dumps(digests(root))
    small = [*root.attrs["covariates"], *(item.name for item in RECORD if not item.dims)]
    # Arrays that the user has added are left to xarray: they may have other codecs.
    small += [
        name
        for name, item in root.members.items()
        if item.get("dimension_names") == [name] and is_ours(item)
    ]
    chunks: Any = {} if dask else None
    # Reading these here takes a fraction of the time that zarr-python does.
    guarded: Any = GuardedStore(root.path, partial(_fetch, root))
    dataset = xr.open_zarr(guarded, chunks=chunks, drop_variables=small)
    loaded = {
        array.name: xr.Variable(array.dims, root.values(array.name), array.attrs)
        for array in map(root.array, filter(root.members.__contains__, small))
    }
    dataset = dataset.assign(loaded).set_coords(root.attrs["coordinates"].split())
    dataset.attrs = {key: value for key, value in root.attrs.items() if key != "coordinates"}
    dataset.encoding = {"source": str(root.path), BASIS: basis}
    return dataset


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
    return list(dataset.attrs.get("covariates", ()))


def parameters(dataset: "xr.Dataset | Root") -> dict[str, dict[str, Any]]:
    """For each analysis of the store, the options that it ran with.

    An option that is newer than the store has the value that gives the store's results.
    """
    return stored_options(dataset.attrs)
