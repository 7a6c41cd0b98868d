"""Bad-window flags, judged on the raw samples.

The measures ignore scale, so after filtering the ringing in a dead stretch looks like deep sleep.
"""

import math
from collections.abc import Iterable
from typing import Any

from rqagpu.arrays import Array, array_module
from rqagpu.conditioning.filtering import rate_ratio
from rqagpu.errors import InputError

FLAT, MISSING, CLIPPED = 1, 2, 4
# Windows with these flags have NaN measures. Clipped ones keep their values.
UNUSABLE = FLAT | MISSING
QUALITY_FLAGS = {FLAT: "flat", MISSING: "missing", CLIPPED: "clipped"}
# Artefacts keep their values too, and by default stay out of what is built on those.
DEAD, SATURATED, EXTREME = 8, 16, 32
ARTEFACT_FLAGS = {DEAD: "dead", SATURATED: "saturated", EXTREME: "extreme"}
ARTEFACTS = ",".join(ARTEFACT_FLAGS.values())
_EXCLUDABLE = {"clipped": CLIPPED} | {name: bit for bit, name in ARTEFACT_FLAGS.items()}

# A few equal samples in a row are ordinary in 8-bit data, and can fill a very short window.
_SHORTEST_FLAT_SECONDS = 0.2


def exclusion_bits(exclude: str | Iterable[str] | None) -> int:
    """The bits of `quality` that an `exclude` option names."""
    several = isinstance(exclude, Iterable) and not isinstance(exclude, str)
    words: Any = exclude if several else str(exclude).split(",")
    names = {str(word).strip().lower() for word in words} - {""}
    if names <= {"none"}:
        return 0
    if names - _EXCLUDABLE.keys():
        raise InputError(
            f"exclude must be none, or some of {', '.join(_EXCLUDABLE)} with commas between them, "
            f"not {exclude!r}. Flat and missing windows have no values, and are always left out."
        )
    return sum(_EXCLUDABLE[name] for name in names)


def exclusion_text(bits: int) -> str:
    """The one spelling of an `exclude` option that a store holds."""
    return ",".join(name for name, bit in _EXCLUDABLE.items() if bits & bit) or "none"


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
    """The uint8 flags of consecutive `windows`, whose `length` and `step` are samples at `rate`.

    Runs of bad samples are painted on to the windows, so that a step of one sample stays cheap.
    """
    xp = array_module(samples)
    ratio = rate_ratio(sampling_rate, rate)
    # Times are integers: a raw sample lasts `tick`.
    tick, span, stride = ratio.denominator, length * ratio.numerator, step * ratio.numerator
    shortest = max(2, math.ceil(_SHORTEST_FLAT_SECONDS * sampling_rate), span // tick)
    begin = max(0, windows.start * stride // tick - shortest)
    raw = samples[begin : ((windows.stop - 1) * stride + span) // tick + shortest + 1]
    quality = xp.zeros(len(windows), dtype=xp.uint8)

    def paint(flag: int, first: Array, stop: Array) -> None:
        first, stop = (xp.clip(edge - windows.start, 0, len(windows)) for edge in (first, stop))
        real = first < stop
        if bool(real.any()):
            opened, closed = (
                xp.bincount(edge[real], minlength=len(windows) + 1) for edge in (first, stop)
            )
            quality[:] |= (xp.cumsum(opened - closed)[:-1] > 0).astype(xp.uint8) * xp.uint8(flag)

    def paint_touching(flag: int, bad: Array) -> None:
        if bool(bad.any()):
            starts, stops = _runs(bad, begin)
            paint(flag, (starts * tick - span) // stride + 1, (stops * tick - 1) // stride + 1)

    starts, stops = _runs(raw[1:] == raw[:-1], begin)
    long = stops + 1 - starts >= shortest
    starts, stops = starts[long], stops[long] + 1
    paint(FLAT, (starts - 1) * tick // stride + 1, (stops * tick - span) // stride + 1)
    if raw.dtype.kind == "f":
        paint_touching(MISSING, ~xp.isfinite(raw))
    if limits is not None:
        paint_touching(CLIPPED, (raw <= min(limits)) | (raw >= max(limits)))
    return quality


def _runs(mask: Array, offset: int) -> tuple[Array, Array]:
    """Where each run of True starts and stops."""
    xp = array_module(mask)
    padded = xp.zeros(len(mask) + 2, dtype=bool)
    padded[1:-1] = mask
    edges = xp.flatnonzero(padded[1:] != padded[:-1]) + offset
    return edges[::2], edges[1::2]
