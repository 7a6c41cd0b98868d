"""What the markers are called, with their dimensions and units."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from rqagpu.stages import N1, N2, N3, REM, STAGE_NAMES, WAKE

NO_STATE = -1
# Below this `state_order_margin`, small changes to a night can swap the names of two states.
DOUBTFUL_MARGIN = 0.5

MEASURES = ("r", "d", "f_r", "f_d")
SCORED_STAGES = {STAGE_NAMES[code]: (code,) for code in (WAKE, N1, N2, N3, REM)}
STAGE_CLASSES = {"W": (WAKE,), "REM": (REM,), "light": (N1, N2), "deep": (N3,)}
SLEEP_PARTS = {"sleep": (N1, N2, N3, REM), "NREM": (N1, N2, N3), "REM": (REM,)}
WAKE_PERIODS = ("pre_sleep", "WASO", "post_sleep")
PERIODS = (*SCORED_STAGES, "NREM", "sleep", *WAKE_PERIODS, "all")
RUNS = ("singlet", "doublet", "triplet")


class Description(NamedTuple):
    dims: tuple[str, ...]
    long_name: str
    units: str = "percent"
    dtype: str = "float32"


VARIABLES = {
    "epoch_mean": Description(("epoch", "measure"), "mean over each 30 s epoch"),
    "night_mean": Description(("measure",), "mean over all valid epochs"),
    "stage_mean": Description(("scored_stage", "measure"), "mean by scored stage"),
    "wake_mean": Description(("wake_period", "measure"), "mean by wake period"),
    "stage_markers": Description(("stage_class", "measure"), "the markers by scored stage"),
    "valid_minutes": Description(("night_part",), "time in valid epochs", "min"),
    "excluded_share": Description(("night_part",), "share of the windows that enter no marker"),
    "period_start": Description((), "start of the period analysed", "s"),
    "period_end": Description((), "end of the period analysed", "s"),
    "sleep_depth": Description(("sleep_part",), "sleep depth: mean r relative to that of WASO"),
    "arousal_index_2012": Description(("night_part",), "generalised arousal index of 2012", "1/h"),
    "arousal_index_2013": Description(("night_part",), "generalised arousal index of 2013", "1/h"),
    "relative_arousal_index": Description(
        ("sleep_part",), "generalised arousal index of 2013 relative to that of WASO"
    ),
    "state": Description(("epoch",), "recurrence state of each epoch", "1", "int8"),
    "state_markers": Description(("state_name", "measure"), "the markers by state"),
    "state_share": Description(("state_name",), "share of the labelled epochs in each state"),
    "state_order_margin": Description(
        (), "smallest gap in mean r between neighbouring states, in standard deviations", "1"
    ),
    "state_by_stage": Description(
        ("state_name", "scored_stage"), "share of a state's scored epochs in each stage"
    ),
    "state_runs": Description(
        ("run_length",), "share of epochs in runs of one state of this length"
    ),
    "stage_runs": Description(
        ("run_length",), "share of epochs in runs of one stage class of this length"
    ),
    "state_test_p": Description(
        ("state_pair", "measure"), "uncorrected Mann-Whitney p between two states", "1", "float64"
    ),
}


def state_names(states: int) -> list[str]:
    return [f"S{number}" for number in range(1, states + 1)]


def state_flags(states: int) -> dict[int, str]:
    """The meaning of each value of `state`."""
    return {NO_STATE: "none"} | dict(enumerate(state_names(states), 1))


def labels(states: int) -> dict[str, tuple[Sequence[str], str]]:
    """For each dimension but `epoch`: its labels and its long name."""
    names = state_names(states)
    return {
        "measure": (MEASURES, "recurrence, determinism, and the fragmentation of each"),
        "scored_stage": (list(SCORED_STAGES), "scored stage"),
        "stage_class": (list(STAGE_CLASSES), "scored stage, with N1 and N2 joined as light sleep"),
        "wake_period": (WAKE_PERIODS, "wake before, during and after the sleep period"),
        "sleep_part": (list(SLEEP_PARTS), "all sleep, or a part of it"),
        "night_part": (PERIODS, "scored stage, group of stages, wake period or whole recording"),
        "state_name": (names, "state, by rising mean r"),
        "state_pair": (["_".join(pair) for pair in combinations(names, 2)], "pair of states"),
        "run_length": (RUNS, "run of one, two or three epochs"),
    }
