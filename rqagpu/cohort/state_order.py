"""How far a night's own states can be compared with those of another night."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from rqagpu.cohort.results import WARNING
from rqagpu.cohort.stores import MAKE_STATES
from rqagpu.markers.states import order_margin
from rqagpu.markers.variables import DOUBTFUL_MARGIN
from rqagpu.store.people import recording_ids
from rqagpu.wording import flag

_BY_OWN_STATE = ("state_markers", "state_share", "state_by_stage", "state_test_p")
# Recordings read at a time.
_BLOCK = 512


def margins(dataset: xr.Dataset, used: pd.Index) -> np.ndarray:
    """`state_order_margin` of the first channel, worked out where the store lacks it."""
    dataset = dataset.isel(channel=0)
    rows = recording_ids(dataset).get_indexer(used)
    found = np.full(len(rows), np.nan)
    if "state_order_margin" in dataset:
        found[:] = dataset["state_order_margin"].values[rows]
    if not ({"epoch_mean", "state"} <= set(dataset) and "r" in dataset.indexes.get("measure", ())):
        return found
    lacking = np.flatnonzero(np.isnan(found))
    for start in range(0, len(lacking), _BLOCK):
        places = lacking[start : start + _BLOCK]
        block = dataset[["epoch_mean", "state"]].isel(recording=rows[places]).sel(measure="r")
        block = block.transpose("recording", "epoch").compute()
        states = block["state"].fillna(-1).values.astype(np.int8)
        for place, means, state in zip(places, block["epoch_mean"].values, states, strict=True):
            if state.max(initial=0) > 1:
                found[place] = order_margin(means, state, int(state.max()))
    return found


def note_doubtful_order(
    nights: Iterable[tuple[xr.Dataset, pd.Index]], markers: Iterable[object], notes: list[str]
) -> None:
    """Count the nights whose states may have swapped names, if any marker rests on those names."""
    if not any(str(name).partition(".")[0] in _BY_OWN_STATE for name in markers):
        return
    found = np.concatenate([margins(dataset, used) for dataset, used in nights])
    known = np.count_nonzero(~np.isnan(found))
    if not known:
        return
    doubtful = np.count_nonzero(found < DOUBTFUL_MARGIN)
    words = f"The order of the states is uncertain in {doubtful:,} of {known:,} nights"
    if doubtful:
        words = (
            f"{WARNING}{words}: two states have nearly the same %R, so S2 in one night may be S3 "
            "in another. Cohort-wide states are the same in everyone: make them with "
            f"{MAKE_STATES}, and give {flag('markers', 'cohort_state_markers')}"
        )
    notes.append(f"{words}.")
