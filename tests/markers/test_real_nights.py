"""The figures of an independent implementation, on public recordings."""

import edfio
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rqagpu
from devtools import planted_faults
from rqagpu import markers
from rqagpu.markers.variables import DOUBTFUL_MARGIN

pytestmark = pytest.mark.slow


def summarise(path):
    signal = edfio.read_edf(path).signals[0]
    stages = path.with_suffix(".eannot").read_text().split()
    return markers.summarise(rqagpu.rqa(signal.digital, signal.sampling_frequency), stages)


@pytest.fixture(scope="module")
def night(data):
    return summarise(data / "nights" / "ucddb018.edf")


def test_stage_means(night):
    expected = np.array([
        [12.1, 57.1, 81.7, 23.6], [12.2, 58.4, 56.7, 18.4], [14.1, 63.6, 53.0, 17.6],
        [20.6, 76.8, 34.2, 13.9], [15.0, 63.4, 51.5, 17.3],
    ])  # fmt: skip
    assert_allclose(night["stage_mean"][:, :2], expected[:, :2], atol=0.5)
    assert_allclose(night["stage_mean"][:, 2:], expected[:, 2:], atol=2)


@pytest.mark.parametrize(
    ("year", "expected"), [(2012, [20, 2, 1, 0, 0]), (2013, [79, 12, 21, 0, 13])]
)
def test_arousal_indices(night, year, expected):
    found = night[f"arousal_index_{year}"].sel(night_part=["W", "N1", "N2", "N3", "REM"])
    assert found.values == pytest.approx(expected, rel=0.2, abs=3)


def test_the_first_state_is_mostly_wake_and_the_last_deep_sleep(night):
    assert night["state_by_stage"].sel(state_name="S4", scored_stage="N3") >= 80
    assert night["state_by_stage"].sel(state_name="S1", scored_stage="W") >= 65
    assert night["state_runs"].sel(run_length="singlet") == pytest.approx(15, abs=2)


def test_n3_exceeds_wake_in_every_partial_night_that_has_both(data):
    compared = 0
    for path in sorted((data / "partial-nights").glob("*.edf")):
        means = summarise(path)["stage_mean"].sel(measure=["r", "d"])
        excess = means.sel(scored_stage="N3") - means.sel(scored_stage="W")
        if path.stem == "ucddb014":
            assert excess.isnull().all()
        else:
            assert (excess > 0).all(), path.name
            compared += 1
    assert compared == 9


def test_spindles_sit_on_the_plateau_of_phasic_recurrence(data):
    signal = np.loadtxt(data / "snippets" / "data_N2_spindles_15sec_200Hz.txt")
    found = markers.phasic(signal, 200).sel(span=0.2).swap_dims(phasic="phasic_time")
    for middle in (3.5, 13.3):
        assert found.sel(phasic_time=slice(middle - 0.1, middle + 0.1)).min() > 19
    assert found.min() < 15 and found.max() < 21


@pytest.fixture(scope="module", params=["as it is", "as SHHS"])
def forms(data, request):
    """Both whole nights in one form, each with its windows."""
    nights = {
        x: planted_faults.read_night(data / "nights" / f"{x}.edf") for x in ("ucddb018", "dynamo")
    }
    if request.param == "as SHHS":
        nights = {name: planted_faults.as_shhs(night) for name, night in nights.items()}
    return {name: (night, night.measured()) for name, night in nights.items()}


def test_planted_faults_leave_sleep_depth_and_the_deepest_state_alone(forms):
    night, clean = forms["ucddb018"]
    faulty = planted_faults.with_faults(night).measured()
    depth = markers.summarise(clean, night.stages)["sleep_depth"]
    found, kept = (markers.summarise(faulty, night.stages, **x) for x in ({}, {"exclude": None}))
    assert_allclose(found["sleep_depth"], depth, rtol=0.05)
    assert found["state_by_stage"].sel(state_name="S4", scored_stage="N3") >= 80
    assert (kept["sleep_depth"] < 0.9 * depth).all()
    assert kept["state_by_stage"].sel(state_name="S4", scored_stage="N3") < 50


def test_the_rules_spare_real_sleep(forms):
    for night, windows in forms.values():
        found, kept = (
            markers.stage_means(windows, night.stages, **x) for x in ({}, {"exclude": None})
        )
        change = (found["stage_mean"] - kept["stage_mean"]).sel(measure="r")
        assert (abs(change.sel(scored_stage=["N2", "N3", "REM"])) <= 0.5).all()


def test_added_wake_does_not_shape_the_states_of_the_sleep_period(data):
    night = planted_faults.read_night(data / "nights" / "ucddb018.edf")
    long = planted_faults.with_wake(night)
    windows = long.measured()
    before = markers.find_states(night.measured(), night.stages, period="sleep")
    after = markers.find_states(windows, long.stages, period="sleep")
    assert_allclose(after["state_markers"][:, 0], before["state_markers"][:, 0], atol=0.3)
    assert "influence the states" not in after["notes"].item()
    assert "influence the states" in markers.find_states(windows, long.stages)["notes"].item()


def test_the_night_whose_states_swap_is_doubtful(night):
    assert night["state_order_margin"] < DOUBTFUL_MARGIN
    assert "influence the states" not in night["notes"].item()
