"""Bad-window flags, judged on the raw samples.

The measures ignore scale, so after filtering the ringing in a dead stretch looks like deep sleep.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from rqagpu import device
from rqagpu.arrays import Array, array_module, on_device
from rqagpu.conditioning.filtering import rate_ratio
from rqagpu.errors import InputError
from rqagpu.wording import subject

FLAT, MISSING, CLIPPED = 1, 2, 4
# Windows with these flags have NaN measures. Clipped ones keep their values.
UNUSABLE = FLAT | MISSING
QUALITY_FLAGS = {FLAT: "flat", MISSING: "missing", CLIPPED: "clipped"}
# Artefacts keep their values too, and by default stay out of what is built on those.
DEAD, SATURATED, EXTREME = 8, 16, 32
# What the user has marked keeps its values as well, and stays out whatever `exclude` says.
MARKED = 64


class Excludable(NamedTuple):
    """A flag whose windows have values, and which an `exclude` option can name."""

    bit: int
    # As the methods put it, after "windows with".
    words: str
    # Whether the artefact rules set it, so that a run without them lacks it.
    by_rules: bool
    by_default: bool


EXCLUDABLE = {
    "clipped": Excludable(CLIPPED, "clipping", by_rules=False, by_default=False),
    "dead": Excludable(DEAD, "a dead or nearly flat lead", by_rules=True, by_default=True),
    "saturated": Excludable(SATURATED, "saturation", by_rules=True, by_default=True),
    "extreme": Excludable(
        EXTREME, "an amplitude that was extreme for the night", by_rules=True, by_default=True
    ),
}
ARTEFACT_FLAGS = {flag.bit: name for name, flag in EXCLUDABLE.items() if flag.by_rules}
RULE_BITS = sum(ARTEFACT_FLAGS)
# The default of every `exclude` option.
ARTEFACTS = ",".join(name for name, flag in EXCLUDABLE.items() if flag.by_default)

# A few equal samples in a row are ordinary in 8-bit data, and can fill a very short window.
_SHORTEST_FLAT_SECONDS = 0.2
_SAMPLES_AT_ONCE = 2**19


def exclusion_bits(exclude: str | Iterable[str] | None) -> int:
    """The bits of `quality` that an `exclude` option names."""
    several = isinstance(exclude, Iterable) and not isinstance(exclude, str)
    words: Any = exclude if several else str(exclude).split(",")
    names = {str(word).strip().lower() for word in words} - {""}
    if names <= {"none"}:
        return 0
    if names - EXCLUDABLE.keys():
        raise InputError(
            f"{subject('exclude')} must be none, or some of {', '.join(EXCLUDABLE)} with commas "
            f"between them, not {exclude!r}. Flat and missing windows have no values, and are "
            "always excluded."
        )
    return sum(EXCLUDABLE[name].bit for name in names)


def left_out_bits(exclude: str | None, *, rules_applied: bool) -> int:
    """The flags that a run's markers leave out: those that `exclude` names and the run sets.

    `exclude` is None in a run without markers, which follows the default.
    """
    bits = exclusion_bits(ARTEFACTS if exclude is None else exclude)
    return bits if rules_applied else bits & ~RULE_BITS


def exclusion_names(bits: int) -> list[str]:
    """The names of the excludable flags among `bits`."""
    return [name for name, flag in EXCLUDABLE.items() if bits & flag.bit]


def exclusion_text(bits: int) -> str:
    """The one spelling of an `exclude` option that a store holds."""
    return ",".join(exclusion_names(bits)) or "none"


class _Times(NamedTuple):
    """Whole numbers, in a unit of time in which a raw sample lasts `tick`."""

    tick: int
    span: int  # of a window
    stride: int  # between windows
    shortest: int  # the raw samples in a flat run


def window_quality(
    samples: Array,
    sampling_rate: float,
    *,
    rate: float,
    length: int,
    step: int,
    windows: range,
    limits: tuple[float, float] | None = None,
) -> Array:
    """The uint8 flags of consecutive `windows`, whose `length` and `step` are samples at `rate`."""
    ratio = rate_ratio(sampling_rate, rate)
    tick, span, stride = ratio.denominator, length * ratio.numerator, step * ratio.numerator
    shortest = max(2, math.ceil(_SHORTEST_FLAT_SECONDS * sampling_rate), span // tick)
    low, high = (math.nan, math.nan) if limits is None else sorted(limits)
    return _flags(samples, _Times(tick, span, stride, shortest), windows, low, high)


def second_quality(samples: Array, sampling_rate: float) -> Array:
    """FLAT and MISSING for each second, and for one more after the end."""
    seconds = range(math.ceil(len(samples) / sampling_rate) + 1)
    return window_quality(samples, sampling_rate, rate=1, length=1, step=1, windows=seconds)


def _example(dtype: np.dtype) -> tuple[Any, ...]:
    return device.example_signal(dtype), _Times(4, 130, 47, 32), range(5, 630), 19.0, 101.0


@device.checked_first("the flags of windows", _example, 0)
def _flags(samples: Array, times: _Times, windows: range, low: float, high: float) -> Array:
    if on_device(samples):
        flags = array_module(samples).empty(len(windows), np.uint8)
        device.launch(
            "quality", device.blocks_for(len(windows)), samples,
            len(samples), windows.start, len(windows), *times,
            np.float64(low), np.float64(high), flags,
        )  # fmt: skip
        return flags
    flags = np.zeros(len(windows), np.uint8)
    size = max(1, _SAMPLES_AT_ONCE * times.tick // times.stride)
    for at in range(0, len(windows), size):
        _paint_faults(flags[at : at + size], windows.start + at, samples, times, low, high)
    return flags


def _paint_faults(
    flags: np.ndarray, window: int, samples: np.ndarray, times: _Times, low: float, high: float
) -> None:
    """Paint runs of bad samples on to the windows, so that a step of one sample stays cheap."""
    tick, span, stride, shortest = times
    begin = max(0, window * stride // tick - shortest)
    raw = samples[begin : ((window + len(flags) - 1) * stride + span) // tick + shortest + 1]

    def paint(flag: int, first: np.ndarray, stop: np.ndarray) -> None:
        edges = np.maximum.accumulate(np.clip(np.ravel([first, stop], "F") - window, 0, len(flags)))
        pattern = np.tile(np.array([flag, 0], np.uint8), len(first))[:-1]
        flags[edges[0] : edges[-1]] |= np.repeat(pattern, np.diff(edges))

    def paint_touching(flag: int, bad: np.ndarray) -> None:
        if bad.any():
            starts, stops = _runs(bad, begin)
            paint(flag, (starts * tick - span) // stride + 1, (stops * tick - 1) // stride + 1)

    # Whether `reach` equal samples start at each place. Doubling it soon leaves none.
    equal, reach = raw[1:] == raw[:-1], 2
    while reach < shortest and equal.any():
        more = min(reach - 1, shortest - reach)
        equal, reach = equal[:-more] & equal[more:], reach + more
    if equal.any():
        starts, stops = _runs(equal, begin)
        stops += shortest - 1
        paint(FLAT, (starts - 1) * tick // stride + 1, (stops * tick - span) // stride + 1)
    if raw.dtype.kind == "f":
        paint_touching(MISSING, ~np.isfinite(raw))
    if not math.isnan(low) and len(raw) and not low < raw.min() <= raw.max() < high:
        if raw.dtype.kind in "iu" and math.isfinite(high - low):
            # Against a float, every sample would be converted first.
            low, high = math.floor(low), math.ceil(high)
        paint_touching(CLIPPED, (raw <= low) | (raw >= high))


def _runs(mask: np.ndarray, offset: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each run of True starts and stops."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)) + offset
    return edges[::2], edges[1::2]
