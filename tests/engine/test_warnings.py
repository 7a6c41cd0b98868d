"""Results that stand, but that do not mean what the user will take them to mean."""

import numpy as np
import pytest

import rqagpu

pytestmark = pytest.mark.filterwarnings("error")

LEVELS = np.random.default_rng(0).integers(7, size=(2, 300))
WALKS = np.random.default_rng(0).normal(size=(40, 300)).cumsum(axis=1)
TARGET = {"radius_mode": "rate", "dimension": 1}


@pytest.mark.parametrize("function", [rqagpu.rqa_windows, rqagpu.sweep])
def test_ties_that_overshoot_a_target_rate_are_warned_of(function):
    with pytest.warns(rqagpu.RqaWarning, match=r"2 of 2 windows .* target of 2, up to 14\."):
        function(LEVELS, radius=0.02, **TARGET)
    function(WALKS[:2], radius=0.02, **TARGET)


@pytest.mark.parametrize("mode", ["rate", "neighbours"])
def test_ties_in_one_series_of_a_joint_plot_are_warned_of(backend, mode):
    """The joint %R stays far below the target, so only the series alone can show them."""
    options = TARGET | {"radius": 0.02, "radius_mode": mode, "backend": backend}
    with pytest.warns(rqagpu.RqaWarning, match=r"2 of 2 windows %R of y alone .* up to 14\."):
        tied = rqagpu.joint_rqa(WALKS[:2], LEVELS / 3, **options)
    assert (tied.recurrence < 1).all()
    assert list(tied) == list(rqagpu.joint_rqa(WALKS[:2], WALKS[2:4], radius=0.1))
    rqagpu.joint_rqa(WALKS[:2], [WALKS[2], np.zeros(300)], **options)


def test_a_target_below_one_pair_is_not_blamed_on_ties():
    assert rqagpu.rqa_windows(WALKS[:1, :9], radius=0.001, **TARGET).recurrent_pairs == 1


def test_determinism_at_its_ceiling_is_warned_of():
    smooth = WALKS.cumsum(axis=1)
    with pytest.warns(rqagpu.RqaWarning, match="at its ceiling.* lines of 2 or more"):
        rqagpu.rqa_windows(smooth, min_line=2)
    with pytest.warns(rqagpu.RqaWarning, match="at its ceiling"):
        rqagpu.rqa(WALKS.ravel(), 125, min_line=2)
    rqagpu.rqa(WALKS.ravel(), 125)


def test_real_eeg_gives_no_warning_with_the_defaults_or_a_target_rate(real_signal, real_windows):
    assert rqagpu.rqa(real_signal, 128).determinism.median() < 99
    assert rqagpu.rqa_windows(real_windows, radius=0.05, radius_mode="rate").recurrence.max() < 5.1
