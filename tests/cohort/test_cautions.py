"""Warnings about values that may not mean what the user takes them for."""

import numpy as np
import pytest

from devtools.null_cohorts import null_cohort
from rqagpu import InputError
from rqagpu.cohort import (
    classify,
    compare,
    describe,
    regress,
    reliability,
)
from tests.cohort.builders import with_covariates


@pytest.fixture
def store():
    return null_cohort(0, 60, 3, "normal")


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
        assert (
            "In 36 of 72 scored recordings the time of lights off or lights on is missing"
        ) in found.notes
    assert "time of lights off" not in describe(store, where="lights_known == 2").notes
    assert "time of lights off" not in describe(store, variables="age").notes


def test_sleep_statistics_of_partly_scored_nights_are_pointed_out(store):
    store["total_sleep_time"] = store["score"].variable
    store["time_in_bed"] = "recording", np.resize([100.0, 110, 112, 400, np.nan], 90)
    store["stage_minutes"] = ("recording", "scored_stage"), np.full((90, 5), 20.0)
    assert "of the time in bed is unscored in 36 nights" in describe(store).notes
    assert "is unscored" not in describe(store, where="time_in_bed < 111").notes


def test_a_condition_that_empties_a_group_is_named(store):
    store = with_covariates(store, y=store["age"] > 62)
    with pytest.raises(InputError, match=r"only one group.*the condition age > 62 is not met"):
        compare(store, by="y", where="age > 62", markers="index.0")
