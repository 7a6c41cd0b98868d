"""States whose order is in doubt, and comparisons of them that are circular."""

import numpy as np
import xarray as xr
from numpy import nan

from rqagpu.cohort import classify, compare
from rqagpu.cohort.terminal import as_text
from tests.cohort.builders import noise
from tests.markers.builders import cohort, epoch_cohort

ONE = "state_markers.S1.r"
ONE_STATE = {"markers": "state_markers.S1", "permutations": 0, "repeats": 1, "threads": 1}


def test_states_against_each_other_are_called_circular_in_old_results_too():
    store = cohort(noise(8), low=np.arange(8) % 2)
    found = compare(store, within="state_markers")
    assert "circular" in found.attrs["notes"]
    for result in (found, found.assign_attrs(notes="")):
        assert as_text(result).startswith("Warning: This comparison is circular")
        assert as_text(result).count("circular") == 1
    assert "circular" not in as_text(compare(store, by="low", within="state_markers"))


def test_nights_with_a_doubtful_order_of_states_are_counted():
    store = cohort(noise(10), low=[0, 1] * 4 + [nan, nan])
    store["state_order_margin"] = ("recording", "channel"), np.c_[[0, 0, 0, 9, 9, 9, 9, 9, 0, 0.0]]
    store["other"] = store["state_markers"]
    for found in (compare(store, by="low", markers=ONE), classify(store, "low", **ONE_STATE)):
        assert "uncertain in 3 of 8 nights" in as_text(found) and "cluster(store)" in as_text(found)
    assert "doubtful" not in as_text(compare(store, by="low", markers="other"))


def test_the_order_of_states_is_judged_in_a_store_that_has_no_margins():
    epochs, truth = epoch_cohort(nights=8)
    means = epochs["epoch_mean"].values
    means[:2, 0, :, 0] = np.where(truth[:2] == 3, means[:2, 0, :, 0] - 2, means[:2, 0, :, 0])
    state = xr.DataArray(truth, dims=("recording", "epoch")).expand_dims(channel=2)
    store = epochs.assign(state=state, state_markers=epochs["epoch_mean"].mean("epoch"))
    found = compare(
        store.assign_coords(low=("recording", [0, 1] * 4)), by="low", markers="state_m*"
    )
    assert "uncertain in 2 of 8 nights" in found.attrs["notes"]
