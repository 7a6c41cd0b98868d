"""What a hurried user gives the cohort commands, and would not notice."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.null_cohorts import null_cohort
from rqagpu import InputError
from rqagpu.cohort import classify, compare, describe, regress, reliability
from tests.cohort.test_regress import with_covariates


@pytest.fixture
def store():
    return null_cohort(0, 60, 3, "normal")


@pytest.mark.parametrize(("yes", "no"), [("case", "control"), (1, 2)])
def test_an_outcome_whose_later_value_is_the_healthy_one_is_pointed_out(store, yes, no):
    store = with_covariates(store, y=np.where(store["score"] > 1, yes, no))
    found = regress(store, outcome="y", markers="index")
    assert f"Warning: The odds are those of y == {no}." in found.notes
    reverse = regress(store, outcome=found.notes.split("'")[1], markers="index")
    assert_allclose(reverse["coefficient"], -found["coefficient"])
    assert "odds are those" not in reverse.notes


def test_answers_that_are_neither_yes_nor_no_are_named(store):
    store = with_covariates(store, y=np.resize([1, 2, 1, 2, 9], 90))
    for found in (
        regress(store, outcome="y == 1", markers="index"),
        describe(store, by="y == 1", variables="age"),
    ):
        assert "y != 1 has 2, 9" in found.notes and "Warning: y is 9 in 18" in found.notes
    assert "such as 'y == 1'" in regress(store, outcome="y", markers="index").notes


def test_the_cause_of_an_unusable_outcome_is_named(store):
    store = with_covariates(store, y=["<5", *map(str, range(5, 94))])
    with pytest.raises(InputError, match="is text and no quantity because of <5"):
        regress(store, outcome="y", markers="index")
    with pytest.raises(InputError, match=r"No recording is left.*age > 600"):
        regress(store, outcome="score", markers="index", where="age > 600")


def test_a_markers_gaps_that_leave_a_category_without_a_case_are_no_separation(store):
    rare, y = np.arange(90) < 10, store["score"].values > 1
    store = with_covariates(store, y=y, race=np.where(rare, "b", "a"))
    store["index"].values[rare & y, 0, 0] = np.nan
    found = regress(store, outcome="y", markers="index", adjust="race")
    alone = regress(store, outcome="y", markers="index.0", where="race == a")
    assert found["coefficient"][0] == pytest.approx(alone["coefficient"].item())
    assert list(found["left_out"]) == [10, 0, 0] and "Among the recordings" in found.notes


def test_an_estimate_that_a_few_people_decide_gets_a_warning(store):
    store["index"][:2, 0, 1] = [15, 20]
    notes = regress(store, outcome="score", markers="index").notes
    assert "decide the estimate for index.1, so" in notes


def test_a_column_that_lost_its_name_to_a_stored_value_is_pointed_out(store):
    store = with_covariates(store, duration_covariate=store["age"], y=store["age"] > 62)
    store["duration"] = store["score"].variable
    options = {"markers": "index.0"}
    for found in (
        regress(store, outcome="age", adjust="Duration", **options),
        compare(store, by="y", where="duration > 0", **options),
        classify(store, "y", match="duration", permutations=0, **options),
        reliability(store, where="duration > 0", **options),
        describe(store, variables="duration"),
    ):
        assert "Warning: duration is rqagpu's own value" in found.notes
    assert "Warning" not in describe(store, variables="duration_covariate").notes


def test_a_covariate_from_an_export_does_not_stand_in_for_the_marker(store):
    store = with_covariates(store, index_1=store["age"])
    for name in ("index.1", "index_1"):
        assert regress(store, outcome="score", markers="index.0", adjust=name).adjust == name


def test_events_that_were_never_scored_are_not_passed_off_as_absent(store):
    counts = np.c_[np.arange(90) % 30, np.zeros(90)]
    store = store.assign_coords(event=["arousal", "limb_movement"])
    store["event_count"] = ("recording", "event"), counts
    notes = describe(store, variables="event_count").notes
    assert "Warning: No recording has any limb_movement" in notes
    assert "3 of 90 recordings have no arousal" in notes
    found = regress(
        store, outcome="score", markers="event_count.arousal", where="event_count.arousal > 0"
    )
    assert "have no arousal" not in found.notes and "limb" not in found.notes


def test_a_night_in_both_stores_does_not_agree_with_itself(store):
    store["night_mean"] = store["index"]
    first, second = store.isel(recording=slice(60)), store.isel(recording=slice(60, None))
    # Five people have only the second visit, and the first store holds everything.
    both = store.drop_isel(recording=[0, 2, 4, 6, 8])
    found = reliability(both, second, markers="index")
    wanted = reliability(first, second.isel(recording=slice(5, None)), markers="index")
    assert_allclose(found["icc"], wanted["icc"])
    assert "Warning: Left out 5 of the people" in found.notes
    assert "agreement means nothing" in reliability(first, first, markers="index").notes


def test_the_order_of_a_persons_nights_is_shown(store):
    assert "as night00000 and then night00060" in reliability(store, markers="index").notes


def test_band_power_of_differently_filtered_signals_is_not_compared(store):
    def run_with(high_pass, *analyses):
        return store.assign_attrs({"analyses": analyses, "features.high_pass": high_pass})

    reliability(run_with(0.5, "features"), run_with(1.0, "features"), markers="index")
    with pytest.raises(InputError, match=r"features\.high_pass"):
        reliability(*(run_with(x, "features", "band_power") for x in (0.5, 1.0)), markers="index")


def test_the_markers_of_one_result_can_be_given_to_the_next(store):
    names = regress(store, outcome="score", markers="index.[01]", where=None)["marker"].values
    for found in (
        regress(store, outcome="score", markers=names),
        reliability(store, markers=names),
        compare(store, by="age > 62", markers=names),
    ):
        assert list(found["marker"].values) == list(names)


def test_a_latency_without_the_lights_is_pointed_out(store):
    store["sleep_latency"] = store["score"].variable
    store["lights_known"] = "recording", np.resize([2, 2, 1, 0, np.nan], 90)
    for found in (describe(store), regress(store, outcome="age", markers="sleep_latency")):
        assert "In 36 of 72 scored recordings a time of the lights is not known" in found.notes
    assert "time of the lights" not in describe(store, where="lights_known == 2").notes
    assert "time of the lights" not in describe(store, variables="age").notes
