"""The ECF, the sleep-wake call, the artefact flag and two band powers, at each epoch length."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from rqagpu.analyses.artefacts import checked_exclude, exclude_option, excluded_seconds, notch_of
from rqagpu.analyses.declaration import (
    EPOCH_AXIS,
    Analysis,
    Channel,
    Labels,
    Layout,
    Parameters,
    StoredOptions,
    TimeAxis,
    Variable,
)
from rqagpu.analyses.units import unit_note
from rqagpu.conditioning import Band
from rqagpu.conditioning.mains import measure_mains
from rqagpu.errors import InputError
from rqagpu.phrases import listed_numbers
from rqagpu.sleep_wake import scores
from rqagpu.sleep_wake.scores import VALUES, measure_epochs, rate_warning
from rqagpu.stages import EPOCH_SECONDS

if TYPE_CHECKING:
    import xarray as xr


VALUE = "sleep_wake_value"
ENERGY_NAMES = {"teager": "Teager-Kaiser", "curvature": "curvature"}
# Hum of this many percent of the EEG is 1% of its power, and about as much as its gamma band.
_MAINS_LIMIT = 10.0


@dataclass(frozen=True)
class Options(scores.Options):
    """How epochs are cut, measured and called, and which are left out."""

    exclude: str = exclude_option()

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "exclude", checked_exclude(self.exclude))


def variable_name(length: float) -> str:
    """The stored variable for epochs of this length: sleep_wake_3s, or sleep_wake_7p5s."""
    return f"sleep_wake_{length:g}s".replace(".", "p")


def _axis(length: float) -> tuple[str, TimeAxis]:
    if length == EPOCH_SECONDS:
        return "epoch", EPOCH_AXIS
    return variable_name(length).replace("sleep_wake", "epoch"), TimeAxis(length, length)


def _layout(parameters: Parameters) -> Layout:
    dims: dict[str, TimeAxis | Labels] = {VALUE: Labels(list(VALUES), "sleep-wake measure")}
    variables = []
    for length in parameters["sleep_wake"].lengths:
        name, dims[name] = _axis(length)
        text = f"ECF, call (1 wake), artefact flag (1 yes) and band powers of {length:g} s epochs"
        variables.append(
            Variable(variable_name(length), (name, VALUE), text, "powers in uV^2, the rest 1")
        )
    return Layout(variables, dims)


def check_signal(channel: Channel, warning: str | None, shortest: float) -> float:
    """Note what limits the band powers of a channel; return the gain that puts them in µV²."""
    signal = channel.signal
    if signal.duration < shortest - 1e-6:
        raise InputError(f"The signal is shorter than the {shortest:g} s that an epoch needs.")
    if warning:
        channel.note(warning)
    if signal.microvolts_per_step is None:
        channel.note(unit_note(signal.unit, "band powers are"))
    return signal.microvolts_per_step or signal.gain


def check_mains(channel: Channel, band: Band, flags: np.ndarray, moved: str) -> None:
    """Note if enough hum passes `band` to move the values called `moved`."""
    signal = channel.signal
    mains = measure_mains(signal.samples, signal.sampling_rate, band, flags)
    warning = mains.warning(moved, _MAINS_LIMIT)
    if warning:
        channel.note(warning)


def _compute(channel: Channel) -> Mapping[str, np.ndarray]:
    options: Options = channel.parameters["sleep_wake"]
    signal = channel.signal
    gain = check_signal(channel, rate_warning(signal.sampling_rate), options.lengths[0])
    options = replace(options, notch=notch_of(channel.parameters, "sleep_wake"))
    flags = excluded_seconds(channel, "sleep_wake")
    check_mains(channel, options.filter, flags, "the ECF")
    tables = measure_epochs(channel.samples, signal.sampling_rate, options, gain, flags)
    results = {}
    for length, table in zip(options.lengths, tables, strict=True):
        # The scored epochs may end with a part of one, whose ECF would not be comparable.
        size = _axis(length)[1].size(signal.duration)
        padded = np.pad(table, ((0, 1), (0, 0)), constant_values=np.nan)
        results[variable_name(length)] = padded[:size]
    return results


def _methods(given: StoredOptions, store: "xr.Dataset") -> str:
    return (
        f"For sleep-wake calls the EEG was band-passed at {given['high_pass']:g}-"
        f"{given['low_pass']:g} Hz at 200 Hz. In epochs of {listed_numbers(given['lengths'])} s, "
        f"the slopes of the Poincaré plots at lags of 1 to {given['max_lag']} samples were reduced "
        f"to their summed {ENERGY_NAMES[given['energy']]} energy (ECF), and an epoch was wake at "
        f"an ECF of {given['threshold']:g} or more (after Brignol et al. 2012, who do not define "
        f"the energy). Epochs with over {given['artefact_factor']:g} times the median "
        "Teager-Kaiser energy were flagged as artefacts."
    )


ANALYSIS = Analysis(
    name="sleep_wake",
    summary="sleep or wake from Poincaré plots, with band powers, for epochs of 3 to 30 s",
    options=Options,
    layout=_layout,
    compute=_compute,
    methods=_methods,
)
