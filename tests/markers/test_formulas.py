"""Each definition, on a series small enough to work out by hand."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy import nan
from numpy.testing import assert_allclose
from scipy import signal

from rqagpu import InputError, markers
from rqagpu.markers.by_stage import run_shares
from tests.markers.builders import series, steady


def test_fragmentation_is_the_percent_change_and_nan_at_first_and_after_zero_or_nan():
    found = markers.fragmentation(series([10, 15, 12, 0, 5, nan, 8, 4], [50] * 7 + [75]))
    assert_allclose(found["f_r"], [nan, 50, 20, 100, nan, nan, nan, 50])
    assert_allclose(found["f_d"], [nan, 0, 0, 0, 0, 0, 0, 50])


def test_fragmentation_looks_back_a_second_whatever_the_step():
    halves = markers.fragmentation(series([10, 99, 15, 99], step=0.5))
    assert_allclose(halves["f_r"], [nan, nan, 50, 0])
    doubles = markers.fragmentation(series([10, 15], window=2, step=2))
    assert_allclose(doubles["f_r"], [nan, 25])


def test_fragmentation_does_not_reach_across_windows_that_were_dropped():
    found = markers.fragmentation(series([10, 20, 30, 40, 60]).isel(window=[0, 1, 3, 4]))
    assert_allclose(found["f_r"], [nan, 100, nan, 50])


def test_an_epoch_is_the_mean_of_its_thirty_seconds():
    # From 10 to 20 is 100% and back is 50%. The first epoch has no change at its first second.
    found = markers.epoch_means(series([10, 20] * 30))
    first = (15 * 100 + 14 * 50) / 29
    assert_allclose(found, [[15, 30, first, first], [15, 30, 75, 75]], rtol=1e-6)
    assert list(found["measure"].values) == ["r", "d", "f_r", "f_d"]
    assert found.attrs["units"] == "percent"


def test_an_epoch_needs_half_of_its_windows_and_otherwise_stays_out_of_means():
    night = series([10] * 15 + [nan] * 15 + [90] * 14 + [nan] * 16 + [20] * 15)
    found = markers.summarise(night, ["N2"] * 3)
    assert_allclose(found["epoch_mean"].sel(measure="r"), [10, nan, 20])
    assert found["stage_mean"].sel(scored_stage="N2", measure="r") == 15
    assert found["valid_minutes"].sel(night_part="N2") == 1


STAGES = ["W", "?", "W", "N1", "N2", "N2", "W", "N3", "REM", "W"]
LEVELS = [4, 99, 6, 12, 14, 16, 10, 30, 18, 7]


def test_means_follow_the_scored_stage_and_the_wake_period():
    found = markers.stage_means(steady(*LEVELS), STAGES).sel(measure="r")
    assert_allclose(found["stage_mean"], [(4 + 6 + 10 + 7) / 4, 12, 15, 30, 18])
    assert_allclose(found["wake_mean"], [5, 10, 7])
    assert_allclose(found["stage_markers"].sel(stage_class=["REM", "light", "deep"]), [18, 14, 30])


def test_sleep_depth_is_relative_to_wake_after_sleep_onset():
    found = markers.sleep_depth(steady(*LEVELS), STAGES)
    assert_allclose(found["sleep_depth"].sel(sleep_part=["sleep", "NREM", "REM"]), [180, 180, 180])
    assert_allclose(found["depth"][::30], np.multiply(LEVELS, 10))
    other = markers.sleep_depth(steady(12, 8, 20, 10), ["N1", "W", "N3", "REM"])
    assert_allclose(other["sleep_depth"], [175, 200, 125])


@pytest.mark.parametrize("levels", [(10, 20), (20, 10)])
def test_the_2012_index_counts_each_second_with_a_change_over_25_either_way(levels):
    # The jump is 50 of the maximum. The two means differ by 17, 33, 50, 45, 40, 35, 30, then 25.
    found = markers.arousal_indices(steady(*levels), ["W", "N2"])["arousal_index_2012"]
    assert_allclose(found.sel(night_part=["W", "N2"]), [0, 6 * 120])


@pytest.mark.parametrize(("after", "events"), [(20, 0), (21, 1), (41, 1), (100, 3), (1, 0)])
def test_the_2013_index_tests_every_third_second_for_a_ratio_over_two(after, events):
    # Tests end at seconds 12, 15, ... A rise at 31 s fills the recent mean at 33 s. For a rise to
    # 100 the ratios at 33, 36, 39 and 42 s are 10, 2.7, 1.6 and 1.1, and again for one at 46 s.
    values = np.array([10.0] * 31 + [after] * 29)
    if after == 100:
        values[46:] = 250
    if after == 41:
        values[34:] = 30
    found = markers.arousal_indices(series(values), ["W", "N2"])["arousal_index_2013"]
    assert_allclose(found.sel(night_part="N2"), events * 120, rtol=1e-6)


def test_the_relative_index_is_a_percentage_of_that_in_waso():
    values = np.full(150, 10.0)
    values[[33, 48, 93]] = 50  # Two events in WASO, and one in the second of two NREM epochs.
    found = markers.arousal_indices(series(values), ["N2", "W", "?", "N2", "REM"])
    # 6 tests fit in the first epoch and 10 in the others.
    assert_allclose(found["relative_arousal_index"], [100 * 5 / 26, 100 * 5 / 16, 0], rtol=1e-6)


def test_time_that_cannot_be_tested_does_not_dilute_an_index():
    values = np.repeat([10.0, 20, 20], 30)
    values[45:] = nan
    found = markers.arousal_indices(series(values), ["W", "N2", "N2"])["arousal_index_2012"]
    assert found.sel(night_part="N2") == pytest.approx(6 / 15 * 3600)


def test_half_second_steps_give_the_indices_of_whole_seconds():
    values = np.random.default_rng(0).gamma(2, 6, 1200)
    stages = ["N2", "W"] * 10
    fine = markers.arousal_indices(series(values, step=0.5), stages)
    xr.testing.assert_equal(fine, markers.arousal_indices(series(values[::2]), stages))
    assert fine["arousal_index_2013"].sel(night_part="all") > 0


def test_runs_count_only_between_two_labelled_epochs():
    labels = np.array([1, 2, 3, 3, 1, 4, 4, 4, 2, -1, 3])
    assert_allclose(run_shares(labels), [20, 20, 30])


def test_smoothing_is_savitzky_golay_and_leaves_gaps_as_gaps():
    values = np.random.default_rng(0).normal(size=300)
    values[[200, 203]] = nan
    found = markers.smooth(series(values)["recurrence"]).values
    assert_allclose(found[:200], signal.savgol_filter(values[:200], 119, 3), atol=1e-6)
    assert_allclose(found[204:], signal.savgol_filter(values[204:], 95, 3), atol=1e-6)
    assert_allclose(found[200:204], values[200:204], atol=1e-6)
    with pytest.raises(InputError, match="odd"):
        markers.smooth(series(values)["recurrence"], 58)


@pytest.mark.parametrize(
    ("night", "stages", "undefined", "reason"),
    [
        (steady(*LEVELS), None, "stage_mean", "no hypnogram"),
        (steady(*LEVELS), ["W"] * 5 + ["N2"] * 5, "sleep_depth", "no WASO"),
        (steady(*LEVELS), ["W"] * 10, "sleep_depth", "no sleep is scored"),
        (steady(10, 10, 10), ["N2", "W", "N2"], "relative_arousal_index", "has no event"),
        (steady(5, 6, 7), None, "state_markers", "there are 3"),
        (steady(*[5] * 9), None, "state_markers", "there are 1"),
        (steady(nan, nan), ["W", "N2"], "epoch_mean", "No epoch"),
        (series([10] * 14), None, "night_mean", "No epoch"),
        (series([10] * 90, window=2, step=2), None, "arousal_index_2012", "window of 1 s"),
        (series([10] * 9, window=60, step=60), None, "epoch_mean", "longer than an epoch"),
    ],
)
def test_what_is_undefined_is_nan_with_a_reason(night, stages, undefined, reason):
    found = markers.summarise(night, stages)
    assert found[undefined].isnull().all()
    assert reason in found["notes"].item()


def test_a_night_with_no_rem_keeps_its_other_markers():
    found = markers.summarise(steady(*LEVELS), [x.replace("REM", "N2") for x in STAGES])
    assert_allclose(found["sleep_depth"], [180, 180, nan])
    assert "no valid epoch of REM" in found["notes"].item()


def test_each_position_along_other_dimensions_is_a_night_of_its_own():
    nights = [steady(*LEVELS), steady(*LEVELS[::-1])]
    stages = xr.DataArray([STAGES, STAGES[::-1]], dims=("recording", "epoch"))
    both = xr.concat(nights, "recording").expand_dims(channel=["C3"]).transpose("window", ...)
    found = markers.summarise(both.chunk(window=100), stages)
    for number, night in enumerate(nights):
        alone = markers.summarise(night, stages[number].values)
        xr.testing.assert_identical(found.isel(recording=number, channel=0, drop=True), alone)


def test_a_later_stretch_keeps_its_place_in_the_hypnogram():
    found = markers.stage_means(steady(*LEVELS).isel(window=slice(210, None)), STAGES)
    assert_allclose(found["stage_mean"].sel(measure="r"), [7, nan, nan, 30, 18])


@pytest.mark.parametrize(
    ("night", "arguments", "message"),
    [
        (steady(1, 2), {"stages": ["W", "S4"]}, "'S4' is not a stage"),
        (steady(1, 2), {"stages": [0, 5]}, "5 is not a stage"),
        (steady(1, 2), {"stages": [0] * 60}, "60 stages for 2 epochs"),
        (steady(1, 2), {"clusters": 3}, "no keyword 'clusters'"),
        (steady(1, 2), {"states": 1}, "from 2 to 12"),
        (steady(1, 2).drop_vars("window_time"), {}, "window_time"),
        (steady(1, 2).coarsen(window=2).mean(), {}, "multiples of the step"),
        (steady(1, 2)["recurrence"], {}, "need a Dataset"),
    ],
)
def test_wrong_input_is_refused(night, arguments, message):
    with pytest.raises(InputError, match=message):
        markers.summarise(night, **arguments)


def test_a_second_of_an_invalid_epoch_does_not_set_the_scale_of_the_2012_index():
    values = np.repeat([10.0, 20, nan], 30)
    values[60] = 95
    found = markers.arousal_indices(series(values), ["W", "N2", "N2"])["arousal_index_2012"]
    assert found.sel(night_part="N2") == pytest.approx(6 * 120)


def test_stages_of_20_s_are_refused_and_an_unscored_tail_is_not():
    night = steady(*[10] * 20)
    with pytest.raises(InputError, match="30 stages for 20 epochs"):
        markers.stage_means(night, ["N2"] * 30)
    found = markers.stage_means(night, ["N2"] * 21 + ["?"] * 100)
    assert found["valid_minutes"].sel(night_part="N2") == 10


def test_the_markers_can_be_drawn_along_their_labels():
    means = markers.stage_means(steady(*LEVELS), STAGES)["stage_mean"].sel(measure="r")
    (line,) = means.plot(ax=Figure().add_subplot())
    assert list(line.get_xdata()) == ["W", "N1", "N2", "N3", "REM"]


@pytest.mark.parametrize(("wake_epochs", "noted"), [(9, True), (10, False)])
def test_a_depth_that_rests_on_under_five_minutes_of_wake_is_kept_with_a_note(wake_epochs, noted):
    stages = ["N2", *["W"] * wake_epochs, "N2"]
    found = markers.sleep_depth(steady(15, *[10] * wake_epochs, 15), stages=stages)
    assert found["sleep_depth"].sel(sleep_part="NREM") == 150
    assert ("less than 5 minutes of WASO" in found["notes"].item()) == noted
