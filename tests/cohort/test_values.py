"""Names, patterns and conditions that stand for the values of a recording."""

import numpy as np
import pytest
import xarray as xr
from numpy import nan

from devtools.null_cohorts import null_cohort
from rqagpu import InputError
from rqagpu.cohort import compare, stores
from rqagpu.cohort.groups import eligible
from rqagpu.cohort.values import find_markers, marker_table


@pytest.fixture
def store():
    """Six recordings, with values of every shape that a store has."""
    sweep = np.arange(6 * 2 * 6.0).reshape(6, 2, 3, 2)
    store = xr.Dataset(
        {
            "clipped_share": (("recording", "channel"), np.c_[0.0:6, 5:-1:-1]),
            "duration": ("recording", np.float32([1, 2, 3, 4, 5.1, nan])),
            "backend": ("recording", ["cpu"] * 5 + ["cuda"]),
            "event_count": (("recording", "event"), np.c_[[0, 3, -1, 9, 1, 2], [7] * 6]),
            "sweep": (("recording", "channel", "radius", "min_line"), sweep),
        },
        {
            "recording": list("abcdef"), "channel": ["C4", "C3"], "event": ["arousal", "limb"],
            "radius": [0.1, 0.15, 0.2], "min_line": [2.0, 20.0], "low": ("recording", [0, 1] * 3),
        },
    )  # fmt: skip
    store["event_count"].encoding["fill_value"] = -1
    return store


@pytest.mark.parametrize(
    ("where", "channel", "expected"),
    [
        ("clipped_share < 2", "C4", "ab"),
        ("clipped_share < 2", "C3", "ef"),
        ("duration >= 5.1", "C4", "e"),
        ("backend != CUDA", "C3", "abcde"),
        ("event_count.arousal < 2", "C3", "ae"),
        ("event_count_arousal < 2", "C3", "ae"),
        ("sweep.0.15.20 == 15", "C4", "b"),
    ],
)
def test_a_condition_takes_any_value_of_a_recording(store, where, channel, expected):
    assert "".join(eligible(stores.one_channel(store, channel)[0], where, [])) == expected


def test_a_condition_is_on_the_channel_that_is_analysed(store):
    store = store.isel(recording=np.tile(np.arange(6), 2)).assign_coords(recording=range(12))
    found = compare(
        store, by="low", markers="clipped_share", channel="C3", where="clipped_share < 4"
    )
    assert (found["mean_first"].item(), found["mean_second"].item()) == (2, 1)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("event_count > 1", "name one of event_count.arousal, event_count.limb"),
        ("event_count.snore > 1", "choose from event_count.arousal, event_count.limb"),
        ("cliped_share > 1", "such as clipped_share"),
    ],
)
def test_a_wrong_value_is_told_what_there_is(store, where, message):
    with pytest.raises(InputError, match=message):
        eligible(store, where, [])


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("sweep.0.1", ["sweep.0.1.2.0", "sweep.0.1.20.0"]),
        ("sweep.*.2", ["sweep.0.1.2.0", "sweep.0.15.2.0", "sweep.0.2.2.0"]),
        ("sweep.0.15.20.0", ["sweep.0.15.20.0"]),
        ("duration", ["duration"]),
        ("*t", ["event_count.arousal", "event_count.limb"]),
        ("*n", None),
        ("sweep.0", None),
    ],
)
def test_a_pattern_takes_whole_labels_even_if_they_are_decimals(store, pattern, expected):
    if expected is None:
        with pytest.raises(InputError, match="There is no marker"):
            find_markers(store, [pattern])
    else:
        assert list(marker_table(store, find_markers(store, [pattern]))) == expected


def test_parts_of_a_night_may_have_decimal_labels(store):
    found = compare(store, within="sweep.*.20")
    assert found["difference"].to_series().to_dict() == {
        "sweep.0.15-0.1.20.0": 2, "sweep.0.2-0.1.20.0": 4, "sweep.0.2-0.15.20.0": 2,
    }  # fmt: skip


def test_a_condition_that_nobody_meets_is_named_as_the_cause():
    with pytest.raises(InputError, match=r"No recording remains.*age > 200 is not met\.$"):
        compare(null_cohort(0, 100, 1), by="case", markers="index", where="age > 200")
