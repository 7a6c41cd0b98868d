"""The part of a recording that the markers describe."""

import math
from collections.abc import Callable

import numpy as np

from rqagpu.markers.options import MarkerOptions
from rqagpu.stages import EPOCH_SECONDS, WAKE, Lights
from rqagpu.wording import setting


def sleep_period(stages: np.ndarray, persistent_minutes: float) -> range:
    """From the first run of sleep that lasts so long to the last epoch of sleep; may be empty."""
    asleep = stages > WAKE
    edges = np.flatnonzero(np.diff(asleep, prepend=False, append=False))
    starts, stops = edges[::2], edges[1::2]
    lasting = starts[(stops - starts) * EPOCH_SECONDS >= persistent_minutes * 60 - 1e-6]
    return range(lasting[0], stops[-1]) if len(lasting) else range(0)


def analysed_period(
    stages: np.ndarray, lights: Lights, options: MarkerOptions, note: Callable[[str], None]
) -> range:
    """The epochs of `options.period`. If there are none, a note says why."""
    if options.period == "lights":
        return _in_the_dark(len(stages), lights, note)
    if options.period == "recording":
        return range(len(stages))
    period = sleep_period(stages, options.persistent_sleep)
    if not period:
        cause = "no sleep is scored"
        if (stages > WAKE).any():
            cause = f"sleep never lasts {options.persistent_sleep:g} min"
        note(f"There is no sleep period, as {cause}, so the markers are missing.")
    return period


def _in_the_dark(epochs: int, lights: Lights, note: Callable[[str], None]) -> range:
    """The epochs whose middle lies between lights off and on."""
    off, on = lights
    if math.isnan(off) or math.isnan(on):
        unknown = " and ".join(name for name, at in lights._asdict().items() if math.isnan(at))
        ends = " and ".join(
            end for end, at in zip(("start", "end"), lights, strict=True) if math.isnan(at)
        )
        note(
            f"The time of lights {unknown} is unknown, so the recording's {ends} is used instead; "
            "give it in the scoring file or the manifest, or use "
            f"{setting('markers.period', 'sleep')}."
        )
    middles = (np.arange(epochs) + 0.5) * EPOCH_SECONDS
    dark = np.flatnonzero(~(middles < off) & ~(middles >= on))
    if not len(dark):
        note(
            f"No epoch lies between lights off ({off:g} s from the start) and lights on ({on:g} "
            "s), so the markers are missing."
        )
        return range(0)
    return range(dark[0], dark[-1] + 1)
