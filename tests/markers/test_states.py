"""States within a night, and over a cohort."""

import hashlib
import random

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.cluster import KMeans

from rqagpu import InputError, markers
from rqagpu.cohort import cluster
from rqagpu.markers import kmeans
from rqagpu.markers.states import mann_whitney
from tests.markers.builders import CENTRES, epoch_cohort, series


def rippled(levels):
    """Epochs that alternate between a level and a tenth more."""
    return series(np.repeat(levels, 30) * np.tile([1, 1.1], 15 * len(levels)))


def test_states_are_named_by_rising_r_and_described():
    night = rippled([20, 21, 10, 20, 11, 10, np.nan])
    found = markers.find_states(
        night, ["N3", "N3", "W", "N2", "W", "?", "W"], states=2, standardise=False
    )
    assert_array_equal(found["state"], [2, 2, 1, 2, 1, 1, -1])
    assert_allclose(found["state_markers"].sel(measure="r"), [31 * 0.35, 61 * 0.35], rtol=1e-6)
    assert_allclose(found["state_share"], [50, 50])
    assert_allclose(found["state_by_stage"], [[100, 0, 0, 0, 0], [0, 0, 100 / 3, 200 / 3, 0]])
    assert_allclose(found["state_runs"], [100 / 3, 0, 0])
    expected = stats.mannwhitneyu([10, 10, 11], [20, 20, 21], method="asymptotic").pvalue
    assert found["state_test_p"].sel(state_pair="S1_S2", measure="r") == pytest.approx(expected)


def test_the_labels_are_the_same_on_every_run_and_platform():
    draw = random.Random(5).random
    night = series([5 + 20 * draw() for _ in range(9000)], [40 + 40 * draw() for _ in range(9000)])
    # One run on noise, which has many equally poor groupings, shows any change in the draws.
    state = markers.find_states(night, restarts=1)["state"].values
    assert hashlib.sha256(state.tobytes()).hexdigest()[:12] == "135575cf10de"
    assert (markers.find_states(night, restarts=1, seed=1)["state"] != state).any()


@pytest.mark.parametrize("k", [2, 4, 6])
def test_our_kmeans_is_as_tight_as_scikit_learns(k):
    points = np.random.default_rng(k).gamma(2, size=(500, 4))
    centres = kmeans.fit(points, k, restarts=10, seed=0)
    inertia = kmeans.nearest(points.T, centres)[1].sum()
    assert inertia < 1.01 * KMeans(k, n_init=10, random_state=0).fit(points).inertia_
    assert_allclose(KMeans(k, init=centres).fit(points).cluster_centers_, centres)


@pytest.mark.parametrize("sizes", [(1, 1), (3, 40), (200, 150)])
@pytest.mark.parametrize("levels", [3, 1000])
def test_mann_whitney_agrees_with_scipy(sizes, levels):
    first, second = (
        np.sort(np.random.default_rng(n).integers(levels, size=n) * 1.0) for n in sizes
    )
    expected = stats.mannwhitneyu(first, second + 1, method="asymptotic").pvalue
    assert mann_whitney(first, second + 1) == pytest.approx(expected, rel=1e-9)


def test_cohort_states_mean_the_same_in_a_night_that_lacks_one():
    store, truth = epoch_cohort()
    store["epoch_mean"][0, :, truth[0] == 1] = np.nan
    found = cluster(store)
    expected = np.where((truth == 1) & (np.arange(6) == 0)[:, None], -1, truth)
    for channel, offset in (("C4", 0), ("C3", 100)):
        own = found.sel(channel=channel)
        assert_array_equal(own["cohort_state"], expected)
        assert_allclose(own["centres"], CENTRES + offset, atol=0.4)
        assert_allclose(own["state_by_stage"], 100 * np.eye(4, 5))
        assert own["cohort_state_markers"][0, 0].isnull().all()
        assert_allclose(own["cohort_state_markers"][1], CENTRES + offset, atol=1)


def test_stored_centres_label_new_recordings_without_moving():
    fitted = cluster(epoch_cohort()[0], channel="c3")
    new, truth = epoch_cohort(nights=1, epochs=3, seed=1)
    found = cluster(new, centres=fitted)
    xr.testing.assert_identical(found["centres"], fitted["centres"])
    assert_array_equal(found["cohort_state"].sel(channel="C3"), truth)


def test_a_recording_that_is_not_done_stays_out():
    store, _ = epoch_cohort()
    store["status"] = ("recording", ["failed"] + ["done"] * 5)
    found = cluster(store)
    assert (found["cohort_state"][0] == -1).all()
    assert_array_equal(found["state_epochs"].sum("state_name"), [400, 400])


def test_centres_do_not_serve_other_parameters_or_channels():
    store, _ = epoch_cohort()
    fitted = cluster(store.sel(channel="C4"))
    with pytest.raises(InputError, match=r"recurrence\.radius, 0\.15 and 0\.2"):
        cluster(store.assign_attrs({"recurrence.radius": 0.2}), centres=fitted)
    with pytest.raises(InputError, match="no channel 'C3' in the saved centres; choose from C4"):
        cluster(store, centres=fitted, channel="C3")
    with pytest.raises(InputError, match="fix the states"):
        cluster(store, centres=fitted, states=5)


def test_too_few_epochs_are_counted_in_the_message():
    with pytest.raises(InputError, match="C4 has 3 valid epochs, and 4 states"):
        cluster(epoch_cohort(nights=1, epochs=3)[0])


def test_recordings_chosen_with_where_give_what_those_chosen_by_position_do():
    store, _ = epoch_cohort()
    masked = store.where(store["recording"] < "night3", drop=True)
    assert masked["stage"].dtype.kind == "f"
    xr.testing.assert_equal(cluster(masked), cluster(store.isel(recording=slice(3))))
