import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

from devtools.null_cohorts import null_cohort
from rqagpu import InputError
from rqagpu.cohort import reliability
from rqagpu.cohort.commands.reliability import intraclass
from tests.markers.builders import cohort

ONE = "state_markers.S1.r"
RANDOM = np.random.default_rng(0)
FIRST = RANDOM.normal(size=(12, 16))
SECOND = FIRST + RANDOM.normal(0.5, 0.6, size=(12, 16))


def two_channels(first, second):
    both = xr.concat([first, second.assign_coords(channel=["C3"])], "channel", data_vars="minimal")
    return both.transpose("recording", ...)


def test_the_correlations_of_shrout_and_fleisss_example_and_their_limits():
    ratings = [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]]
    found = intraclass(np.array(ratings, dtype=float), 0.95)
    for name, expected in (("icc", [0.29, 0.019, 0.761]), ("consistency", [0.715, 0.342, 0.946])):
        assert_allclose([found[name + end] for end in ("", "_low", "_high")], expected, atol=1e-3)


def test_two_visits_give_what_their_moments_do():
    found = reliability(cohort(FIRST), cohort(SECOND), markers=ONE).squeeze()
    one, two = FIRST[:, 0], SECOND[:, 0]
    moments, changes = np.cov(one, two), two - one
    shift = changes.mean() ** 2 - changes.var(ddof=1) / 12
    assert found["consistency"] == pytest.approx(2 * moments[0, 1] / moments.trace())
    assert found["icc"] == pytest.approx(2 * moments[0, 1] / (moments.trace() + shift))
    limits = changes.mean() + np.array([-1.96, 1.96]) * changes.std(ddof=1)
    assert_allclose([found["agreement_low"], found["agreement_high"]], limits, rtol=1e-3)
    interval = stats.ttest_rel(two, one).confidence_interval()
    assert_allclose([found["difference_low"], found["difference_high"]], interval)


def test_every_way_to_name_the_sides_pairs_the_same_nights():
    people = np.arange(12)
    first, second = cohort(FIRST, person=people), cohort(SECOND, person=people)
    expected = reliability(first, second, markers="state_markers")
    # In another order, and with a third night of one person and a lone night of another.
    store = cohort(
        np.r_[FIRST, SECOND[::-1], FIRST[:2] * 50],
        person=[*people, *people[::-1], 0, 99],
        visit=[1] * 12 + [2] * 14,
    )
    for found in (
        reliability(store, markers="state_markers"),
        reliability(store, by="visit", markers="state_markers"),
        reliability(two_channels(first, second), between="channels", markers="state_markers"),
        reliability(two_channels(first, second), channels=["c4", "c3"], markers="state_markers"),
    ):
        xr.testing.assert_allclose(found, expected)


def test_two_nights_of_a_person_count_once_between_channels():
    store = two_channels(*(cohort(np.r_[x, x], person=[*range(12)] * 2) for x in (FIRST, SECOND)))
    found = reliability(store, between="channels", markers=ONE)
    once = reliability(store.isel(recording=slice(12)), between="channels", markers=ONE)
    xr.testing.assert_allclose(found, once)


@pytest.mark.parametrize("shared", [0, 0.7])
def test_the_interval_holds_the_true_correlation_as_often_as_it_says(shared):
    first, second = (null_cohort(seed, 30, 500, "normal") for seed in (0, 1))
    second["index"].values = (
        shared * first["index"].values + (1 - shared**2) ** 0.5 * second["index"].values
    )
    store = two_channels(first, first.assign(index=second["index"].variable))
    found = reliability(store, between="channels", markers="index")
    assert 0.92 < ((found["icc_low"] < shared) & (shared < found["icc_high"])).mean() < 0.98
    assert (found["p_value"] < 0.05).mean() == pytest.approx(1 if shared else 0.05, abs=0.025)


def test_equal_constant_and_skewed_markers_are_told_apart():
    values = np.exp(2 * np.random.default_rng(0).normal(size=(100, 16)))
    values[:, 1] = 5
    found = reliability(cohort(values), cohort(values), markers="state_markers.S1")
    assert_allclose(found["icc_low"], [1, np.nan, 1, 1])
    assert "unreliable for skewed markers: state_markers.S1.r," in found.attrs["notes"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "No participant has two nights"),
        ({"by": "low"}, "needs 3 participants.*there are 0"),
        ({"between": "channels"}, "Name two different channels"),
        ({"between": "channels", "by": "low"}, "only one of"),
        ({"between": "nights"}, "one of visits, channels"),
    ],
)
def test_sides_that_cannot_be_paired_say_why(options, message):
    with pytest.raises(InputError, match=message):
        reliability(cohort(FIRST, low=[0, 1] * 6), markers=ONE, **options)


def test_a_night_in_both_stores_does_not_agree_with_itself():
    store = null_cohort(0, 60, 3, "normal")
    store["night_mean"] = store["index"]
    first, second = store.isel(recording=slice(60)), store.isel(recording=slice(60, None))
    # Five people have only the second visit, and the first store holds everything.
    both = store.drop_isel(recording=[0, 2, 4, 6, 8])
    found = reliability(both, second, markers="index")
    wanted = reliability(first, second.isel(recording=slice(5, None)), markers="index")
    assert_allclose(found["icc"], wanted["icc"])
    assert "Warning: Excluded 5 participants" in found.notes
    assert "agreement is meaningless" in reliability(first, first, markers="index").notes


def test_the_order_of_a_persons_nights_is_shown():
    store = null_cohort(0, 60, 3, "normal")
    assert "as night00000 and then night00060" in reliability(store, markers="index").notes
