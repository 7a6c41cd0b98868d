"""A store as its user holds it in xarray: whole, in part, or saved again under another name."""

from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from rqagpu.errors import InputError
from rqagpu.stages import EPOCH_SECONDS, UNSCORED
from rqagpu.store.reading import SOURCE, covariate_names, open_store, origin
from rqagpu.store.root import StorePath
from rqagpu.store.schema import DONE, RECORD, Schema, stored_parameters

if TYPE_CHECKING:
    import xarray as xr

Store: TypeAlias = "xr.Dataset | StorePath"


def window_stage(store: Store) -> "xr.DataArray":
    """The scored stage of each window, lazily, for masking the per-second series.

    `stage` runs along `epoch`, so `recurrence.where(stage == 3)` would pair every window with every
    epoch. A window has the stage of the epoch that holds its middle.

    Parameters
    ----------
    store
        A store's path, the opened store, or a selection from it that has `stage`.

    Examples
    --------
    >>> cohort = rqagpu.store.open_store(store)
    >>> deep = cohort.recurrence.where(rqagpu.store.window_stage(cohort) == 3)
    >>> deep.dims
    ('recording', 'channel', 'window')
    """
    import xarray as xr

    dataset = store if isinstance(store, xr.Dataset) else open_store(store)
    if "stage" not in dataset or "epoch" not in dataset.dims or "window_time" not in dataset.coords:
        raise InputError(
            "The stage of each window needs `stage` and a series such as `recurrence`."
        )
    times = dataset["window_time"]
    epochs = ((times + times.attrs["span"] / 2) // EPOCH_SECONDS).astype(int)
    stage = dataset["stage"].chunk().fillna(UNSCORED).astype(np.int8).drop_vars("epoch_time")
    stage = stage.reindex(epoch=np.arange(int(epochs.max()) + 1), fill_value=UNSCORED)
    found = stage.drop_vars("epoch").isel(epoch=epochs)
    return found.rename("window_stage").assign_attrs(dataset["stage"].attrs)


def path_of(store: Store) -> Path | None:
    """Where a store is, or where a dataset was opened from, if it still knows."""
    import xarray as xr

    path = origin(store).get(SOURCE) if isinstance(store, xr.Dataset) else store
    return None if path is None else Path(path).expanduser()


def as_store(store: Store) -> "xr.Dataset":
    """A store, or a selection from one put back into a store's shape, with every dimension.

    Time axes start at 0 again, with no values at the times that were left out.
    """
    import xarray as xr

    if not isinstance(store, xr.Dataset):
        store = open_store(store, dask=False)
    if "recording" not in store.coords or "analyses" not in store.attrs:
        raise InputError(
            "This dataset is not a store, or has lost its attributes; give a store's path, or what "
            "`open_store` returns, or a selection from that."
        )
    schema = Schema.build(["channel"], stored_parameters(store.attrs), covariate_names(store))
    declared = {name: array for name, array in schema.arrays.items() if name in store.variables}
    dataset = store if "channel" in store.coords else store.assign_coords(channel="")
    for dim in (x for x in ("recording", *schema.dims) if x in dataset.coords):
        if dim not in dataset.dims:
            along = [name for name, array in declared.items() if dim in array.dims]
            along += [*dataset.attrs.get("covariates", ())] * (dim == "recording")
            dataset = _with_dimension(dataset, dim, [*along, f"{dim}_time"])
    for name, array in declared.items():
        if set(dataset[name].dims) != set(array.dims):
            raise InputError(
                f"In this dataset {name} runs along {', '.join(map(str, dataset[name].dims))}, and "
                f"not {', '.join(array.dims)}; select with `sel`, or a `where` on recordings."
            )
    if "status" in declared:
        # `where` without `drop` leaves the other recordings with no status.
        present = dataset["status"].notnull().values
        dataset = dataset if present.all() else dataset.isel(recording=present)
    dataset = _from_zero(dataset)
    restored: dict[str, Any] = {}
    for name, array in declared.items():
        variable = dataset[name].variable.transpose(*array.dims)
        if array.dtype.kind != "f" and variable.dtype.kind == "f":
            variable = variable.fillna(array.fill).astype(array.dtype)
        restored[name] = variable
    for item in (one for one in RECORD if one.name not in declared):
        dims = ("recording", *item.dims)
        fill = {"status": DONE, "duration": _longest(dataset)}.get(item.name)
        array = schema.arrays[item.name]
        values = array.blank(tuple(dataset.sizes.get(dim, 0) for dim in dims))
        if fill is not None:
            values[:] = fill
        restored[item.name] = (dims, values, array.attrs)
    dataset = dataset.assign(restored)
    dataset.encoding = origin(store)
    return dataset


def _with_dimension(dataset: "xr.Dataset", dim: str, names: list[str]) -> "xr.Dataset":
    """Undo the selection of a single label."""
    label = dataset[dim].variable.set_dims(dim)
    wider = {
        name: (one := dataset[name].variable).set_dims((dim, *one.dims))
        for name in names
        if name in dataset.variables
    }
    coordinates = {name: wider.pop(name) for name in wider.keys() & dataset.coords.keys()}
    return dataset.drop_vars(dim).assign(wider).assign_coords(coordinates | {dim: label})


def _from_zero(dataset: "xr.Dataset") -> "xr.Dataset":
    for dim, places in time_places(dataset).items():
        if np.array_equal(places, np.arange(len(places))):
            continue
        attrs, whole = dataset[f"{dim}_time"].attrs, np.arange(places.max() + 1)
        dataset = dataset.assign_coords({dim: places}).reindex({dim: whole})
        dataset = dataset.assign_coords({f"{dim}_time": (dim, whole * float(attrs["step"]), attrs)})
    return dataset


def time_places(dataset: "xr.Dataset") -> Mapping[Hashable, np.ndarray]:
    """For each time axis, the places in the night of the items that a selection has."""
    return {
        str(name).removesuffix("_time"): np.rint(np.ravel(times) / times.attrs["step"]).astype(int)
        for name, times in dataset.coords.items()
        if str(name).endswith("_time") and "step" in times.attrs
    }


def _longest(dataset: "xr.Dataset") -> float:
    """As long as the time axes, for a selection that has no `duration`."""
    ends = (
        (places.max(initial=-1)) * axis.attrs["step"] + axis.attrs["span"]
        for dim, places in time_places(dataset).items()
        for axis in [dataset[f"{dim}_time"]]
    )
    return max(ends, default=0.0)
