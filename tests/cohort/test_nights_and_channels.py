"""Which night of a person, and which channel, a command takes, and that it says so."""

import numpy as np
import pytest
import xarray as xr

from rqagpu.cohort import classify, compare, describe, reliability
from rqagpu.store.people import persons
from tests.cohort.builders import noise
from tests.markers.builders import cohort

ONE, OTHER = "state_markers.S1.r", "state_markers.S1.d"


ONE_STATE = {"markers": "state_markers.S1", "permutations": 0, "repeats": 1, "threads": 1}


def test_a_marker_that_a_first_night_lacks_is_not_taken_from_the_second():
    person = np.r_[np.repeat(np.arange(12), 2), 12:24]
    values = noise(36)
    values[0, 0], values[1, 0] = np.nan, 1000
    found = compare(cohort(values, person=person, low=person < 12), by="low", markers=[ONE, OTHER])
    np.testing.assert_allclose(found["mean_second"], np.nanmean(values[:24:2, :2], axis=0))
    assert "such as night000 rather than night001" in found.notes


def test_matching_says_that_it_passed_over_a_night_without_markers():
    values = noise(10)
    values[0] = np.nan
    person = np.r_[0, 0, 0, 1:8]
    store = cohort(values, person=person, low=person % 2, age=40.5 + person)
    found = compare(store, by="low", match="age", markers=ONE)
    assert "Excluded 1 recording: the markers are missing." in found.notes
    assert "such as night001 rather than night002" in found.notes
    assert any(pair.startswith("night001 with") for pair in found["subject"].values)


def test_reliability_says_when_later_nights_stand_in_for_the_first_two():
    store = cohort(noise(12), person=np.repeat(np.arange(4), 3), visit=np.tile([1, 2, 2], 4))
    assert "that remain" not in reliability(store, markers=ONE).notes
    assert "night001 rather than night002" in reliability(store, by="visit", markers=ONE).notes
    store["status"][3] = "failed"
    assert "For 1 of the participants, such as p001, one" in reliability(store, markers=ONE).notes


def test_a_condition_that_is_tested_in_one_of_two_stores_is_pointed_out():
    first, second = (cohort(noise(8, seed=seed), age=np.arange(8) + 0.5) for seed in (0, 1))
    given, said = {"markers": ONE, "where": "age > 1"}, "and not in the second"
    assert said in compare(first, second, paired=True, **given).notes
    assert said in reliability(first, second, **given).notes


def test_a_description_names_the_channel_of_its_markers():
    one = cohort(noise(4), age=[40.5, 50, 60, 70])
    store = xr.concat([one, one.assign_coords(channel=["C3"])], "channel", data_vars="minimal")
    assert "those of C4." in describe(store, variables=ONE).notes
    assert "those of C3." in describe(store, where=f"{ONE} < 9", channel="C3").notes
    assert not describe(store, variables="age").notes


@pytest.mark.parametrize("column", ["person_covariate", "subject", "nsrrid"])
def test_a_person_that_was_stored_as_a_covariate_is_the_person(column):
    person = np.repeat(np.arange(10), 2)
    right = cohort(noise(20), person=person, low=person % 2)
    released = cohort(noise(20), low=person % 2, **{column: right["person"].values})
    for command in (compare, lambda store, by: classify(store, by, **ONE_STATE)):
        options = {"markers": ONE} if command is compare else {}
        found = command(released, by="low", **options)
        xr.testing.assert_equal(found, command(right, by="low", **options))
        assert f"identified by the covariate {column}" in found.attrs["notes"]


def test_two_nights_are_one_persons_if_either_the_store_or_the_covariate_says_so():
    store = cohort(noise(4), person=[1, 1, 2, 3], person_covariate=["a", "", "a", ""])
    assert list(persons(store)) == ["a", "a", "a", "p003"]
    store = cohort(noise(3), person=[1, 1, 2], person_covariate=["a", "b", "b"])
    assert persons(store).nunique() == 1
    assert persons(cohort(noise(2), person=[1, 2], subject=["a", "a"])).nunique() == 2


def test_more_nights_in_one_group_do_not_make_a_difference():
    # Means of four skewed values outrank single ones, though all come from one distribution.
    person = np.r_[np.arange(400), np.repeat(np.arange(400, 800), 4)]
    store = cohort(np.exp(2 * noise(len(person))), person=person, low=person >= 400)
    found = compare(store, by="low", markers="state_markers")
    assert (found["p_rank_corrected"] > 0.05).all() and "first night" in found.attrs["notes"]
