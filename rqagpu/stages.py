"""Scored sleep stages, as they are coded everywhere in rqagpu."""

import math
from typing import Any, NamedTuple

import numpy as np

from rqagpu.errors import InputError

EPOCH_SECONDS = 30

UNSCORED, WAKE, N1, N2, N3, REM = -1, 0, 1, 2, 3, 4
STAGE_NAMES = {UNSCORED: "none", WAKE: "W", N1: "N1", N2: "N2", N3: "N3", REM: "REM"}
# After Okabe and Ito, with NREM darkening as it deepens, so that it reads in grey too.
STAGE_COLOURS = {
    "W": "#e69f00", "N1": "#7cc7f2", "N2": "#0072b2", "N3": "#14143c", "REM": "#c2457e",
    "none": "#d0d0d0",
}  # fmt: skip
_CODES: dict[Any, int] = {name.upper(): code for code, name in STAGE_NAMES.items()}
_CODES |= {"?": UNSCORED, "R": REM, "WAKE": WAKE} | {code: code for code in STAGE_NAMES}
# As YASA names and codes artefacts and unscored epochs.
_CODES |= {"ART": UNSCORED, "UNS": UNSCORED, -2: UNSCORED}
# Turning only 5 into 4 would count stage 4, which is deep sleep, as REM.
_OTHER_NUMBERING = " If 5 is REM, as in the NSRR's files, first turn 4 into 3, and then 5 into 4."


def as_codes(stages: Any) -> np.ndarray:
    """Stages that a user gave as names or as codes, as int8 codes of the same shape.

    None, NaN and masked values are unscored.
    """
    import pandas as pd

    # As objects, or the codes in a list that also has names would become text.
    given = np.asanyarray(stages, dtype=object if isinstance(stages, list | tuple) else None)
    if isinstance(given, np.ma.MaskedArray):
        given = np.ma.filled(given.astype(object), UNSCORED)
    try:
        places, kinds = pd.factorize(given.astype(object).ravel())
    except TypeError as error:
        raise InputError("stages must hold one name or code for each epoch.") from error
    # pandas gives a missing value the place -1, which picks the UNSCORED at the end.
    return np.array([*map(_code, kinds.tolist()), UNSCORED], np.int8)[places].reshape(given.shape)


def _code(stage: Any) -> int:
    stage = stage.decode(errors="replace") if isinstance(stage, bytes) else stage
    key = stage.strip().upper() if isinstance(stage, str) else stage
    if isinstance(key, bool | np.bool_) or key not in _CODES:
        message = (
            f"{stage!r} is not a stage; use W, N1, N2, N3, REM and ?, or 0, 1, 2, 3, 4 and -1."
        )
        if key == 5:
            message += _OTHER_NUMBERING
        raise InputError(message)
    return _CODES[key]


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
