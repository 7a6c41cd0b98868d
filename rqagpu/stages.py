"""Scored sleep stages, as they are coded everywhere in rqagpu."""

import math
from typing import NamedTuple

EPOCH_SECONDS = 30

UNSCORED, WAKE, N1, N2, N3, REM = -1, 0, 1, 2, 3, 4
STAGE_NAMES = {UNSCORED: "none", WAKE: "W", N1: "N1", N2: "N2", N3: "N3", REM: "REM"}


class Event(NamedTuple):
    """Something that was scored besides the stages, in seconds from the recording's start."""

    onset: float
    duration: float
    # As the scoring file words it.
    label: str


class Lights(NamedTuple):
    """When the lights went off and on, in seconds from the recording's start; NaN if unknown."""

    off: float = math.nan
    on: float = math.nan


NO_LIGHTS = Lights()
