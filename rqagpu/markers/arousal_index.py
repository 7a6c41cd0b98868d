"""The generalised arousal indices of Carrubba 2012 and Wang 2013."""

import math

import numpy as np

from rqagpu.markers.by_stage import periods
from rqagpu.markers.night import Night, percent
from rqagpu.markers.variables import PERIODS, SLEEP_PARTS
from rqagpu.stages import EPOCH_SECONDS


def _trailing_mean(values: np.ndarray, length: int, skip: int) -> np.ndarray:
    """For each place, the mean of `length` values that end `skip` before it; NaN if one is."""
    padded = np.concatenate([np.full(length + skip - 1, np.nan), values])
    # Not a running sum, whose rounding would make an event depend on the hours before it.
    total = np.zeros(len(values))
    for offset in range(length):
        total += padded[offset : offset + len(values)]
    return total / length


def arousal_tests(night: Night) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For the index of each year: the seconds that it tests, and those of them that are events."""
    options, timing = night.options, night.timing
    if timing.divides_second and math.isclose(timing.window, 1):
        each_second = night.recurrence[:: timing.lag][: len(night.stages) * EPOCH_SECONDS]
    else:
        night.note("The arousal indices are missing, as they need a window of 1 s at every second.")
        each_second = np.empty(0)
    recent = _trailing_mean(each_second, options.recent, 0)
    baseline = _trailing_mean(each_second, options.baseline, options.recent)
    valid = night.valid.repeat(EPOCH_SECONDS)[: len(each_second)]
    # A lead that comes off can give a %R near 100, which must not set the scale of the night.
    peak = np.fmax.reduce(each_second[valid], initial=0)
    testable = ~np.isnan(recent + baseline) & valid
    first = options.recent + options.baseline - 1
    stepped = np.zeros_like(testable)
    stepped[first :: options.arousal_step] = testable[first :: options.arousal_step]
    changed = 100 * np.abs(recent - baseline) > options.arousal_change * peak
    return {
        "2012": (testable, testable & changed),
        "2013": (stepped, stepped & (recent > options.arousal_ratio * baseline)),
    }


def arousal_results(night: Night) -> dict[str, np.ndarray]:
    """Events for each hour that could be tested. An event belongs to its last second's epoch."""
    found, epochs = arousal_tests(night), len(night.stages)
    masks = periods(night)
    parts = night.resting_on(np.array([masks[name] for name in PERIODS]))

    def hourly(year: str, step: int) -> np.ndarray:
        seconds = np.zeros((2, epochs * EPOCH_SECONDS), np.float32)
        seconds[:, : len(found[year][0])] = found[year]
        by_epoch = seconds.reshape(2, epochs, EPOCH_SECONDS) @ np.ones(EPOCH_SECONDS, np.float32)
        tests, hits = by_epoch.astype(float) @ parts.T
        return percent(hits, tests) / 100 * 3600 / step

    changes, ratios = hourly("2012", 1), hourly("2013", night.options.arousal_step)
    awake = ratios[PERIODS.index("WASO")]
    if night.scored and len(found["2012"][0]) and not awake > 0:
        cause = "WASO has no event" if awake == 0 else "there is no WASO to test"
        night.note(f"The relative arousal index is missing, as {cause}.")
    asleep = ratios[[PERIODS.index(name) for name in SLEEP_PARTS]]
    return {
        "arousal_index_2012": changes,
        "arousal_index_2013": ratios,
        "relative_arousal_index": percent(asleep, awake),
    }
