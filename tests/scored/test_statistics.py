"""Sleep statistics and cycles. The statistics of `BROKEN` are YASA 0.8.1's."""

import math

import numpy as np
import pytest

from rqagpu.scored.sleep_statistics import in_bed, recorded_lights, sleep_cycles, sleep_statistics
from rqagpu.stages import NO_LIGHTS, Lights

CODES = {"?": -1, "W": 0, "N1": 1, "N2": 2, "N3": 3, "R": 4}
BROKEN = "W:10 N1:2 W:1 N2:20 ?:1.5 N3:30 N2:5 R:8 W:4 N2:25 ?:.5 W:.5 R:12 W:7"


def hypnogram(text):
    """From runs such as N2:20, in minutes."""
    runs = [run.split(":") for run in text.split()]
    return np.repeat([CODES[name] for name, _ in runs], [int(2 * float(n)) for _, n in runs])


def test_the_statistics_of_a_broken_night():
    found = sleep_statistics(hypnogram(BROKEN))
    wanted = {
        "time_in_bed": 126.5, "sleep_period_time": 109.5, "total_sleep_time": 102,
        "sleep_efficiency": 80.6324, "sleep_latency": 10, "rem_latency": 69.5 - 10, "waso": 5.5,
        "stage_minutes": [22.5, 2, 50, 30, 20], "stage_share": [1.9608, 49.0196, 29.4118, 19.6078],
        # Not YASA's, which has no such count. One of them follows an unscored epoch.
        "awakenings": 3,
    }  # fmt: skip
    assert found.keys() == wanted.keys()
    for name, value in wanted.items():
        np.testing.assert_allclose(found[name], value, atol=1e-4, err_msg=name)


def test_persistent_sleep_moves_the_onset_but_loses_no_sleep():
    found = sleep_statistics(hypnogram(BROKEN), 5)
    names = ("sleep_latency", "rem_latency", "waso", "total_sleep_time")
    assert [found[name] for name in names] == [13, 56.5, 4.5, 102]


def test_what_never_happens_has_no_latency():
    awake, no_rem = (sleep_statistics(hypnogram(text)) for text in ("W:20", "W:1 N2:5"))
    assert (awake["total_sleep_time"], awake["sleep_efficiency"]) == (0, 0)
    assert np.isnan([awake["sleep_latency"], awake["waso"], *awake["stage_share"]]).all()
    assert np.isnan(no_rem["rem_latency"]) and no_rem["stage_share"][-1] == no_rem["waso"] == 0


@pytest.mark.parametrize(
    ("lights", "wanted", "note"),
    [
        (NO_LIGHTS, range(4, 44), ""),
        (Lights(314, 1216), range(10, 41), ""),
        (Lights(0, math.nan), range(44), ""),
        (Lights(-500, 1e5), range(50), "20% of the time in bed is unscored"),
        (Lights(math.nan, 900), range(4, 30), "3 min of sleep with the lights on"),
        (Lights(1400, math.nan), range(0), "No epoch is scored while the lights are off"),
    ],
)
def test_time_in_bed_is_in_the_dark_or_else_what_is_scored(lights, wanted, note):
    notes = []
    assert in_bed(hypnogram("?:2 W:6 N2:10 W:4 ?:3"), lights, notes.append) == wanted
    assert [text[: len(note)] for text in notes] == [note] * bool(note)


@pytest.mark.parametrize(
    ("text", "minutes"),
    [
        ("N2:60 R:10 N2:70 R:20 N2:30", [(0, 70), (70, 160)]),
        ("N2:60", []),
        ("N2:60 R:.5 N2:60 R:4.5 N2:30 R:5", [(0, 60.5), (60.5, 160)]),  # Only the first is brief.
        ("N2:60 R:3 N2:14.5 W:20 R:3 N2:15 R:5", [(0, 100.5), (100.5, 120.5)]),
        ("N1:5 R:10 N2:60 R:10", [(0, 85)]),  # REM at sleep onset.
        ("N2:10 R:2 N2:10 R:20", [(0, 42)]),
        ("N2:60 R:10 W:30 N1:20 R:3 W:1 R:2", [(0, 70), (100, 126)]),
    ],
)
def test_cycles(text, minutes):
    cycles = sleep_cycles(hypnogram(text), 15, 5)
    assert [(cycle.start / 2, cycle.stop / 2) for cycle in cycles] == minutes


def test_lights_beyond_the_recording_do_not_bound_the_time_in_bed():
    notes = []
    lights = NO_LIGHTS, Lights(-10, 1510), Lights(60, math.nan)
    assert [recorded_lights(50, one, notes.append) for one in lights] == [0, 2, 1] and not notes
    assert recorded_lights(50, Lights(-600, 1800), notes.append) == 0
    assert "off 10 min before" in notes[0] and "on 5 min after" in notes[1]
