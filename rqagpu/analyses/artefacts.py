"""The faults of a channel, found once, and how each analysis is to treat them."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from rqagpu import wording
from rqagpu.analyses.declaration import Channel, Parameters
from rqagpu.checks import option
from rqagpu.conditioning.artefact_detection import flags_of_each
from rqagpu.conditioning.seconds import second_count
from rqagpu.conditioning.window_flags import (
    CLIPPED,
    DEAD,
    MARKED,
    RULE_BITS,
    SATURATED,
    UNUSABLE,
    exclusion_bits,
    exclusion_names,
    exclusion_text,
    left_out_bits,
    window_quality,
)
from rqagpu.errors import InputError
from rqagpu.readers.signal import Signal

_FOLLOW = "markers"


def exclude_option() -> Any:
    """The `exclude` of an analysis that can run, and be stored, without the markers."""
    text = "Exclude these artefacts, or none. The default follows markers.exclude."
    return option(_FOLLOW, text, released="none")


def checked_exclude(value: Any) -> str:
    """The stored spelling of a value of `exclude_option`."""
    if isinstance(value, str) and value == _FOLLOW:
        return value
    return exclusion_text(exclusion_bits(value))


def excluded_bits(parameters: Parameters, name: str) -> int:
    """The bits of `quality` that an analysis leaves out, besides flat, missing and marked."""
    exclude = parameters[name].exclude
    if exclude != _FOLLOW and name != "markers":
        return exclusion_bits(exclude)
    return left_out_bits(
        parameters["markers"].exclude if "markers" in parameters else None,
        rules_applied="recurrence" not in parameters or parameters["recurrence"].artefacts,
    )


def left_out_flags(attrs: Mapping[str, Any]) -> list[str]:
    """The names of the flags that the markers leave out, from the attributes of a store."""
    rules_applied = bool(attrs.get("recurrence.artefacts"))
    return exclusion_names(left_out_bits(attrs.get("markers.exclude"), rules_applied=rules_applied))


def notch_of(parameters: Parameters, name: str) -> float | None:
    """The notch of an analysis: its own, or else that of the recurrence analysis."""
    return parameters[name].notch or getattr(parameters.get("recurrence"), "notch", None)


def check_added(stored: Parameters, joined: Parameters) -> None:
    """Refuse new analyses whose options would change what a store's earlier ones follow."""
    for name, options in stored.items():
        if hasattr(options, "exclude"):
            before, after = (excluded_bits(each, name) for each in (stored, joined))
            if before != after:
                raise InputError(
                    f"The store's {name} were computed with exclude={exclusion_text(before)}, and "
                    f"would now follow exclude={exclusion_text(after)}. Give the first, another "
                    f"store, or {wording.flag('overwrite', True)} to start again."
                )
        if hasattr(options, "notch") and notch_of(stored, name) != notch_of(joined, name):
            raise InputError(
                f"The store's {name} were computed without a notch. Leave it out, or give another "
                f"store, or {wording.flag('overwrite', True)} to start again."
            )


def artefact_seconds(channel: Channel) -> np.ndarray:
    """The artefact bits of each second, with those that a derived channel has from its leads."""
    if "artefacts" not in channel.shared:
        signal = channel.signal
        leads = [
            (channel.backend.upload(lead.samples), lead.sampling_rate, lead.samples)
            for lead in _leads(signal)
        ]
        flags, *of_leads = flags_of_each(
            [(channel.samples, signal.sampling_rate, signal.samples), *leads]
        )
        # Not their extreme amplitude: what the leads have in common is gone from the difference.
        for found in of_leads:
            flags[: len(found)] |= found[: len(flags)] & (DEAD | SATURATED)
        channel.shared["artefacts"] = flags
    return channel.shared["artefacts"]


def marked_seconds(channel: Channel) -> np.ndarray:
    """MARKED for each second that a marked stretch touches."""
    flags = np.zeros(second_count(channel.signal.samples, channel.signal.sampling_rate), np.uint8)
    for stretch in channel.marked:
        # Rounded, or a sum such as 0.1 + 2.9 could reach into one more second.
        start, stop = (min(max(0, round(time, 6)), len(flags)) for time in stretch)
        flags[math.floor(start) : math.ceil(stop)] = MARKED
    return flags


def lead_quality(
    signal: Signal, count: int, rate: float = 1, length: int = 1, step: int = 1
) -> np.ndarray:
    """Flat, missing and clipped in any lead of a derived channel; by default for each second."""
    quality = np.zeros(count, np.uint8)
    for lead in _leads(signal):
        quality |= window_quality(
            lead.samples, lead.sampling_rate,
            rate=rate, length=length, step=step, windows=range(count), limits=lead.limits,
        )  # fmt: skip
    return quality


def lead_is_void(signal: Signal, times: np.ndarray) -> np.ndarray:
    """Whether a lead of a derived channel is flat or missing in the second of each of `times`."""
    quality = lead_quality(signal, second_count(signal.samples, signal.sampling_rate))
    return (quality & UNUSABLE != 0)[times.astype(np.intp)]


def excluded_seconds(channel: Channel, name: str) -> np.ndarray:
    """For each second, the flags for which an analysis leaves it out.

    The channel's own flat and missing seconds are not among them, as each analysis finds those.
    """
    signal, bits = channel.signal, excluded_bits(channel.parameters, name)
    flags = lead_quality(signal, second_count(signal.samples, signal.sampling_rate))
    if bits & RULE_BITS:
        flags |= artefact_seconds(channel)
    if bits & CLIPPED:
        flags |= CLIPPED & window_quality(
            signal.samples, signal.sampling_rate,
            rate=1, length=1, step=1, windows=range(len(flags)), limits=signal.limits,
        )  # fmt: skip
    return (flags & (bits | UNUSABLE)) | marked_seconds(channel)


def _leads(signal: Signal) -> Iterator[Signal]:
    for lead in signal.leads:
        yield lead
        yield from _leads(lead)
