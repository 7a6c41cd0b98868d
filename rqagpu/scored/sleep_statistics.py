"""The standard statistics of a hypnogram, and its NREM-REM cycles."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from rqagpu.markers.analysed_period import sleep_period
from rqagpu.markers.night import percent
from rqagpu.phrases import count
from rqagpu.stages import EPOCH_SECONDS, N1, REM, UNSCORED, WAKE, Lights
from rqagpu.wording import setting

if TYPE_CHECKING:
    import xarray as xr

EPOCH_MINUTES = EPOCH_SECONDS / 60
# Percent of the time in bed. A few epochs of movement are usual.
MUCH_UNSCORED = 10
_TOO_LOW = "Total sleep time, sleep efficiency and WASO leave that time out, and may be too low."


def in_bed(stages: np.ndarray, lights: Lights, note: Callable[[str], None]) -> range:
    """The epochs whose middle is in the dark. For an unknown time, the scoring's end stands in."""
    scored = np.flatnonzero(stages != UNSCORED)
    if not len(scored):
        return range(0)
    middles = (np.arange(len(stages)) + 0.5) * EPOCH_SECONDS
    start = scored[0] if math.isnan(lights.off) else middles.searchsorted(lights.off)
    stop = scored[-1] + 1 if math.isnan(lights.on) else middles.searchsorted(lights.on)
    bed = range(start, max(start, stop))
    remedy = f"check their times, or use {setting('sleep_statistics.lights', False)}."
    if (stages[start : bed.stop] == UNSCORED).all():
        note(
            f"No epoch is scored while the lights are off, so the statistics are missing; {remedy}"
        )
        return range(0)
    lit = np.count_nonzero(stages > WAKE) - np.count_nonzero(stages[start:stop] > WAKE)
    # Lights may switch in the middle of an epoch of sleep, so one such epoch needs no note.
    if lit > 1:
        note(f"{lit * EPOCH_MINUTES:g} min of sleep with the lights on are excluded; {remedy}")
    unscored = 100 * np.mean(stages[start : bed.stop] == UNSCORED)
    if unscored > MUCH_UNSCORED:
        note(f"{unscored:.0f}% of the time in bed is unscored. {_TOO_LOW}")
    return bed


def unscored_share(nights: "xr.Dataset") -> "xr.DataArray":
    """The percentage of the time in bed that has no stage, from the stored statistics."""
    scored = nights["stage_minutes"].sum("scored_stage", skipna=False)
    return 100 * (1 - scored / nights["time_in_bed"])


def partly_scored(nights: int) -> str:
    """The warning that goes with a summary of so many nights' statistics."""
    which = count(nights, "night")
    return f"Over {MUCH_UNSCORED}% of the time in bed is unscored in {which}. {_TOO_LOW}"


def recorded_lights(epochs: int, lights: Lights, note: Callable[[str], None]) -> int:
    """How many of the lights bound the time in bed, which is cut to the recording."""
    beyond = {
        "off {:g} min before the recording starts": -lights.off,
        "on {:g} min after the recording ends": lights.on - epochs * EPOCH_SECONDS,
    }
    for words, seconds in beyond.items():
        if seconds > EPOCH_SECONDS:
            when = words.format(round(seconds / 60, 1))
            note(f"The lights go {when}, and that time is missing from the sleep statistics.")
    return sum(seconds <= EPOCH_SECONDS for seconds in beyond.values())


def sleep_statistics(stages: np.ndarray, persistent_minutes: float = 0) -> dict[str, np.ndarray]:
    """The statistics of the epochs in bed, in minutes and percent. Unscored epochs are no sleep."""
    period = sleep_period(stages, persistent_minutes)
    within = stages[period.start : period.stop]
    minutes = np.bincount(stages[stages != UNSCORED], minlength=REM + 1) * EPOCH_MINUTES
    asleep, rem = minutes[N1:].sum(), np.flatnonzero(within == REM)
    # Sleep, then an unscored epoch, then wake still counts as an awakening.
    known = within[within != UNSCORED]
    from_onset = {
        "sleep_latency": period.start * EPOCH_MINUTES,
        "rem_latency": rem[0] * EPOCH_MINUTES if len(rem) else math.nan,
        "waso": np.count_nonzero(within == WAKE) * EPOCH_MINUTES,
        "awakenings": np.count_nonzero((known[:-1] > WAKE) & (known[1:] == WAKE)),
    }
    found = {
        "time_in_bed": len(stages) * EPOCH_MINUTES,
        "sleep_period_time": len(period) * EPOCH_MINUTES,
        "total_sleep_time": asleep,
        "sleep_efficiency": percent(asleep, len(stages) * EPOCH_MINUTES),
        **(from_onset if period else dict.fromkeys(from_onset, math.nan)),
        "stage_minutes": minutes,
        "stage_share": percent(minutes[N1:], asleep),
    }
    return {name: np.asarray(value, dtype=np.float64) for name, value in found.items()}


def sleep_cycles(stages: np.ndarray, nrem_minutes: float, rem_minutes: float) -> list[range]:
    """The epochs of each complete NREM-REM cycle, after Feinberg and Floyd 1979.

    A cycle is at least `nrem_minutes` of NREM sleep and then a REM period. REM sleep that less
    NREM sleep interrupts is one period, which needs `rem_minutes` of REM unless it is the first.
    """
    asleep = np.flatnonzero(stages > WAKE)
    nrem_so_far = np.cumsum((stages > WAKE) & (stages != REM)) * EPOCH_MINUTES
    # REM sleep at the onset of sleep closes no cycle.
    rem = np.flatnonzero((stages == REM) & (nrem_so_far >= nrem_minutes))
    if not len(rem):
        return []
    cycles: list[range] = []
    for period in np.split(rem, np.flatnonzero(np.diff(nrem_so_far[rem]) >= nrem_minutes) + 1):
        if not cycles or len(period) * EPOCH_MINUTES >= rem_minutes:
            start = asleep[asleep.searchsorted(cycles[-1].stop if cycles else 0)]
            cycles.append(range(start, period[-1] + 1))
    return cycles
