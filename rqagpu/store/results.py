"""Cohort results, which are groups of their own under `results/`."""

import itertools
import json
import math
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from rqagpu.errors import InputError, warn
from rqagpu.keywords import checked_keywords
from rqagpu.store import commits
from rqagpu.store.chunks import SPOILT, content_of, fault_in, result_damage
from rqagpu.store.ownership import carry_over
from rqagpu.store.reader import (
    BASIS,
    SOURCE,
    Store,
    digests,
    filled_root,
    is_dataset,
    with_plain_labels,
)
from rqagpu.store.root import (
    METADATA,
    RESULTS,
    Root,
    encoded,
    gather,
    group,
    listed_members,
    read_document,
)
from rqagpu.store.selections import has_every_night, path_for

if TYPE_CHECKING:
    import xarray as xr

CLUSTER_RESULT = "cluster"
# In the encoding of a result: the paths of the stores that it is from.
STORES = "rqagpu_stores"
# In a result's basis, beside the store's digests. No covariate has a space in its name.
_SECOND_STORE, _STATES = "second store", "cohort states"


@checked_keywords
def save_result(path: Store, name: str, dataset: "xr.Dataset") -> None:
    """Keep a result in the store, in place of any that has the same name.

    The report shows it, and an export includes what it has for each recording. If saving fails, the
    earlier result stays. You can save during a run, but a result that was computed before the store
    last changed counts as out of date.

    Parameters
    ----------
    path
        The path of a store, or a dataset that was opened from it.
    name
        The name to keep it under, made of letters, digits, hyphens and underscores.
    dataset
        The result of a function of `rqagpu.cohort`, or any other dataset.

    Examples
    --------
    >>> import rqagpu
    >>> table = rqagpu.cohort.describe("example.zarr", variables="age_s1")
    >>> rqagpu.store.save_result("example.zarr", "ages", table)
    >>> rqagpu.store.list_results("example.zarr")
    ['ages']
    """
    from zarr.codecs import Crc32cCodec, ZstdCodec

    if not re.fullmatch(r"\w[\w-]{0,99}", name, re.ASCII):
        raise InputError(f"A result's name is made of letters, digits, - and _, unlike {name!r}.")
    if not is_dataset(dataset):
        raise InputError(
            f"A result is an xarray Dataset, and not a {type(dataset).__name__}; a DataArray "
            "gives one with `to_dataset()`, and a DataFrame with `to_xarray()`."
        )
    path = path_for(path, "save_result")
    root = filled_root(path)
    basis = dataset.encoding.get(BASIS) or json.dumps(digests(root))
    attrs = {key: value for key, value in dataset.attrs.items() if key != "stale"}
    dataset = _writable(dataset)
    dataset.attrs = attrs | {BASIS: basis}
    codecs = {"compressors": (ZstdCodec(), Crc32cCodec())}
    with commits.locked(root.path, "saving", patience=math.inf) as staging, commits.writing(path):
        new = staging / "new"
        # With every chunk written, one that is absent has been lost.
        dataset.to_zarr(
            new, zarr_format=3, consolidated=False, write_empty_chunks=True,
            encoding=dict.fromkeys(dataset.variables, codecs),
        )  # fmt: skip
        attrs = read_document(new / METADATA)["attributes"]
        (new / METADATA).write_bytes(encoded(group(attrs, gather(new))))
        carry_over(Root.read(path), name, new)
        commits.sync_all([one for one in new.rglob("*") if not one.is_symlink()])
        with commits.exclusive(root.path):
            (root.path / RESULTS).mkdir(exist_ok=True)
            moves = [(new.name, f"{RESULTS}/{name}")]
            Root.read(path).publish(staging, {RESULTS: group({})}, moves)


@checked_keywords
def load_result(path: Store, name: str) -> "xr.Dataset":
    """Open a saved result. Its values are read when you ask for them.

    If the recordings or covariates have changed since it was made, you get a warning, and
    `attrs["stale"]` is True.

    Parameters
    ----------
    path
        The path of a store, or a dataset that was opened from it. For a selection you get the
        result as it was saved, and a warning.
    name
        The name that the result was saved under.

    Examples
    --------
    >>> import rqagpu
    >>> table = rqagpu.cohort.describe("example.zarr", variables="age_s1")
    >>> rqagpu.store.save_result("example.zarr", "ages", table)
    >>> rqagpu.store.load_result("example.zarr", "ages").people.values.tolist()
    [8]
    """
    import xarray as xr

    from rqagpu.store.result_reader import ResultReader

    given, path = path, path_for(path, "load_result")
    root, saved = filled_root(path), list_results(path)
    if name not in saved:
        raise InputError(f"{path} has no result {name!r}; it has {', '.join(saved) or 'none'}.")
    folder, document = (root.path / RESULTS / name).resolve(), result_document(root, name)
    reader: Any = ResultReader(folder, document)
    dataset = with_plain_labels(xr.open_zarr(reader))
    dataset.encoding = {BASIS: dataset.attrs.pop(BASIS, "{}"), STORES: [str(root.path)]}
    dataset.attrs["stale"] = _is_stale(dataset.encoding[BASIS], _digests_now(root))
    if dataset.attrs["stale"]:
        message = (
            f"The recordings in {path} have changed since {name!r} was computed; compute it again."
        )
        warn(message)
    if is_dataset(given) and not has_every_night(given, root):
        warn(
            f"This is the result {name!r} as it was saved in {path}, and not one of your "
            "selection. For that, give the selection to the function that made it."
        )
    for variable in dataset.variables.values():
        if variable.dtype.kind == "T" and variable.chunks is not None:
            variable.data = variable.values.astype(object)
    return dataset


@checked_keywords
def list_results(path: Store) -> list[str]:
    """The names of the saved results.

    Parameters
    ----------
    path
        The path of a store, or a dataset that was opened from it.

    Examples
    --------
    >>> import rqagpu
    >>> table = rqagpu.cohort.describe("example.zarr", variables="age_s1")
    >>> rqagpu.store.save_result("example.zarr", "ages", table)
    >>> rqagpu.store.list_results("example.zarr")
    ['ages']
    """
    root = Root.read(path_for(path, "list_results"))
    return sorted(folder.name for folder in root.result_folders().values())


@checked_keywords
def stale_results(path: Store) -> list[str]:
    """The results that were made before the store's recordings or covariates last changed.

    So are those whose cohort-wide states, or whose second store, have changed since.

    Parameters
    ----------
    path
        The path of a store, or a dataset that was opened from it.

    Examples
    --------
    >>> import rqagpu
    >>> table = rqagpu.cohort.describe("example.zarr", variables="age_s1")
    >>> rqagpu.store.save_result("example.zarr", "ages", table)
    >>> rqagpu.store.stale_results("example.zarr")
    []
    """
    path = path_for(path, "stale_results")
    root = filled_root(path)
    now = _digests_now(root)
    return [
        name
        for name in list_results(path)
        if _is_stale(result_document(root, name)["attributes"].get(BASIS, "{}"), now)
    ]


def result_document(root: Root, name: str) -> dict[str, Any]:
    """The zarr.json of a result, from what the root knows of it if its own is damaged."""
    key = f"{RESULTS}/{name}"
    document = read_document(root.path / key / METADATA)
    if listed_members(document) is not None:
        return document
    attrs = (document or root.members.get(key, {})).get("attributes")
    if not attrs:
        raise result_damage(root.path / key, METADATA, SPOILT)
    inner = {
        x.removeprefix(f"{key}/"): y for x, y in root.members.items() if x.startswith(key + "/")
    }
    return group(attrs, inner | gather(root.path / key))


def result_faults(root: Root, name: str) -> Iterator[tuple[str, str]]:
    """Each chunk of a result that is damaged, and how."""
    folder = root.path / RESULTS / name
    for variable, metadata in (listed_members(result_document(root, name)) or {}).items():
        if metadata["node_type"] != "array":
            continue
        sizes = zip(
            metadata["shape"], metadata["chunk_grid"]["configuration"]["chunk_shape"], strict=True
        )
        for index in itertools.product(*(range(-(-size // max(1, step))) for size, step in sizes)):
            key = "/".join([variable, "c", *map(str, index)])
            fault = fault_in(metadata, content_of(folder / key))
            if fault:
                yield f"{RESULTS}/{name}/{key}", fault


def _writable(dataset: "xr.Dataset") -> "xr.Dataset":
    """With the even chunks and the strings of any length that Zarr 3 specifies."""
    import numpy as np

    dataset = dataset.drop_encoding()
    for name, variable in dataset.variables.items():
        if variable.dtype.kind in "UO":
            text = variable.values.astype(np.dtypes.StringDType())
            dataset[name] = (variable.dims, text, variable.attrs)
        elif variable.chunks is not None:
            sizes = {dim: max(1, *lengths) for dim, lengths in variable.chunksizes.items()}
            dataset[name] = variable.chunk(sizes)
    return dataset


def basis_of(source: "xr.Dataset", second: "xr.Dataset | None") -> str | None:
    """What a result was made from: its store, and any cohort-wide states or second store."""
    if not source.encoding.get(BASIS):
        return None
    basis = json.loads(source.encoding[BASIS])
    if "centres_digest" in source.attrs:
        basis[_STATES] = source.attrs["centres_digest"]
    if second is not None and second.encoding.get(SOURCE) and second.encoding.get(BASIS):
        basis[_SECOND_STORE] = [second.encoding[SOURCE], second.encoding[BASIS]]
    return json.dumps(basis)


def _digests_now(root: Root) -> dict[str, str]:
    states = read_document(root.path / RESULTS / CLUSTER_RESULT / METADATA).get("attributes", {})
    return digests(root) | {_STATES: states.get("centres_digest", "")}


def _is_stale(basis: str, now: dict[str, str]) -> bool:
    made_from = json.loads(basis)
    if _SECOND_STORE in made_from and _has_changed(*made_from.pop(_SECOND_STORE)):
        return True
    return any(now.get(name) != digest for name, digest in made_from.items())


def _has_changed(path: str, basis: str) -> bool:
    """A store that has been moved away, or cannot be read, is not known to have changed."""
    try:
        root = Root.read(path)
        return "recording" in root.members and _is_stale(basis, digests(root))
    except (InputError, OSError):
        return False
