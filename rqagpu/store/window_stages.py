"""The scored stages, which are stored by epoch, along the windows."""

from typing import TYPE_CHECKING

import numpy as np

from rqagpu.errors import InputError
from rqagpu.keywords import checked_keywords
from rqagpu.stages import UNSCORED
from rqagpu.store.reading import Store, open_store
from rqagpu.store.selections import time_axes

if TYPE_CHECKING:
    import xarray as xr


@checked_keywords
def window_stage(store: Store) -> "xr.DataArray":
    """The scored stage of each window, lazily, for masking the per-second series.

    `stage` runs along `epoch`, so `recurrence.where(stage == 3)` would pair every window with every
    epoch. A window has the stage of the epoch that holds its middle.

    Parameters
    ----------
    store
        The path of a store, the opened store, or a selection from it. It must have `stage`, and a
        series such as `recurrence`.

    Examples
    --------
    >>> import rqagpu
    >>> cohort = rqagpu.store.open_store("example.zarr")
    >>> deep = cohort.recurrence.where(rqagpu.store.window_stage(cohort) == 3)
    >>> deep.dims
    ('recording', 'channel', 'window')
    """
    dataset = open_store(store)
    if "stage" not in dataset or "epoch" not in dataset.dims or "window_time" not in dataset.coords:
        raise InputError(
            "The stage of each window needs `stage` and a series such as `recurrence`."
        )
    axis = time_axes(dataset)["window"]
    # Left as lazy as the times are, the result is chunked as the series are.
    epochs = axis.epochs((dataset["window_time"] / axis.step).round())
    stage = (
        dataset["stage"]
        .chunk()
        .fillna(UNSCORED)
        .astype(np.int8)
        .drop_vars("epoch_time", errors="ignore")
    )
    stage = stage.reindex(epoch=np.arange(int(epochs.max()) + 1), fill_value=UNSCORED)
    found = stage.drop_vars("epoch").isel(epoch=epochs)
    return found.rename("window_stage").assign_attrs(dataset["stage"].attrs)
