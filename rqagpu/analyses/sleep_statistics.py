"""The standard sleep statistics and the NREM-REM cycles, from the hypnogram."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rqagpu.analyses.declaration import (
    Analysis,
    Channel,
    Labels,
    Layout,
    Parameters,
    StoredOptions,
    Variable,
)
from rqagpu.analyses.nights import blank, marker_dims, scored_stages
from rqagpu.checks import option, real_number, true_or_false, whole_number
from rqagpu.markers.analysed_period import sleep_period
from rqagpu.markers.variables import SCORED_STAGES, SLEEP_PARTS
from rqagpu.scored.sleep_statistics import (
    EPOCH_MINUTES,
    in_bed,
    recorded_lights,
    sleep_cycles,
    sleep_statistics,
)
from rqagpu.stages import EPOCH_SECONDS, NO_LIGHTS, REM

if TYPE_CHECKING:
    import xarray as xr

_CYCLE = "sleep_cycle"
_of_night = partial(Variable, by_channel=False)
_VARIABLES = [
    _of_night("time_in_bed", (), "time in bed", "min"),
    _of_night("lights_known", (), "how many of lights off and lights on bound the time in bed"),
    _of_night("sleep_period_time", (), "from sleep onset to the last epoch of sleep", "min"),
    _of_night("total_sleep_time", (), "total sleep time", "min"),
    _of_night("sleep_efficiency", (), "total sleep time relative to time in bed", "percent"),
    _of_night("sleep_latency", (), "from the start of the time in bed to sleep onset", "min"),
    _of_night("rem_latency", (), "from sleep onset to the first epoch of REM", "min"),
    _of_night("waso", (), "wake after sleep onset, up to the last epoch of sleep", "min"),
    _of_night("awakenings", (), "runs of wake within the sleep period"),
    _of_night("stage_minutes", ("scored_stage",), "time in each stage while in bed", "min"),
    _of_night("stage_share", ("stage_of_sleep",), "share of the total sleep time", "percent"),
    _of_night("cycle_count", (), "complete NREM-REM cycles"),
    _of_night("cycle_start", (_CYCLE,), "start of the cycle, from the recording's start", "s"),
    _of_night("cycle_minutes", (_CYCLE,), "length of the cycle, with any wake in it", "min"),
    _of_night("cycle_rem_minutes", (_CYCLE,), "REM sleep in the cycle", "min"),
    Variable("cycle_recurrence", (_CYCLE, "sleep_part"), "mean r in the cycle's sleep", "percent"),
]


@dataclass(frozen=True)
class Options:
    """Sleep onset follows `markers.persistent_sleep`."""

    lights: bool = option(
        True, "Take the time in bed from the lights, where their times are known."
    )
    nrem_minutes: float = option(15.0, "Require this many minutes of NREM sleep in a cycle.")
    rem_minutes: float = option(
        5.0, "Require this many minutes of REM sleep in every cycle but the first."
    )
    cycles: int = option(8, "Store this many cycles of each night.")

    def __post_init__(self) -> None:
        checked = {
            "lights": true_or_false("lights", self.lights),
            "nrem_minutes": real_number("nrem_minutes", self.nrem_minutes, EPOCH_MINUTES, 600),
            "rem_minutes": real_number("rem_minutes", self.rem_minutes, 0, 600),
            "cycles": whole_number("cycles", self.cycles, 1, 100),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)


def _dims(options: Options) -> dict[str, Labels]:
    return marker_dims("scored_stage", "sleep_part") | {
        "stage_of_sleep": Labels(list(SCORED_STAGES)[1:], "scored stage of sleep"),
        _CYCLE: Labels(range(1, options.cycles + 1), "NREM-REM cycle, counted from 1"),
    }


def _layout(parameters: Parameters) -> Layout:
    return Layout(_VARIABLES, _dims(parameters["sleep_statistics"]))


def _compute(channel: Channel) -> Mapping[str, np.ndarray]:
    options, markers = channel.parameters["sleep_statistics"], channel.parameters["markers"]
    stages, lights = scored_stages(channel), channel.lights if options.lights else NO_LIGHTS
    found = blank(_VARIABLES, _dims(options))
    # Where there is no hypnogram, the markers say so.
    bed = in_bed(stages, lights, channel.note)
    if not bed:
        return found
    dark = stages[bed.start : bed.stop]
    found |= sleep_statistics(dark, markers.persistent_sleep)
    found["lights_known"] = np.asarray(recorded_lights(len(stages), lights, channel.note))

    period = sleep_period(dark, markers.persistent_sleep)
    onset = bed.start + period.start
    asleep = stages[onset : onset + len(period)]
    cycles = sleep_cycles(asleep, options.nrem_minutes, options.rem_minutes)
    found["cycle_count"] = np.asarray(len(cycles))
    if len(cycles) > options.cycles:
        channel.note(
            f"Only the first {options.cycles} of {len(cycles)} cycles are stored; "
            "sleep_statistics.cycles makes room for more."
        )
    recurrence = channel.results["epoch_mean"][:, 0].astype(np.float64)
    for at, cycle in enumerate(cycles[: options.cycles]):
        epochs = slice(onset + cycle.start, onset + cycle.stop)
        found["cycle_start"][at] = epochs.start * EPOCH_SECONDS
        found["cycle_minutes"][at] = len(cycle) * EPOCH_MINUTES
        found["cycle_rem_minutes"][at] = np.count_nonzero(stages[epochs] == REM) * EPOCH_MINUTES
        valid = ~np.isnan(recurrence[epochs])
        for part, codes in enumerate(SLEEP_PARTS.values()):
            values = recurrence[epochs][valid & (stages[epochs, None] == codes).any(axis=1)]
            if len(values) and len(values) * EPOCH_MINUTES >= markers.min_minutes:
                found["cycle_recurrence"][at, part] = values.mean()
    return found


def _methods(given: StoredOptions, store: "xr.Dataset") -> str:
    bed = "from lights off to lights on or, where those were unknown, " if given["lights"] else ""
    return (
        f"Sleep statistics were taken from the hypnogram, with time in bed {bed}from the first to "
        "the last scored epoch, REM latency from sleep onset, and wake after sleep onset up to the "
        f"last epoch of sleep. A NREM-REM cycle required {given['nrem_minutes']:g} min of NREM "
        f"sleep and, except for the first, {given['rem_minutes']:g} min of REM sleep (after "
        "Feinberg and Floyd 1979)."
    )


ANALYSIS = Analysis(
    name="sleep_statistics",
    summary="total sleep time, latencies, WASO, time by stage, and NREM-REM cycles with their %R",
    options=Options,
    layout=_layout,
    compute=_compute,
    methods=_methods,
    needs=("markers",),
    default=True,
    uses_stages=True,
)
