"""Filtering and resampling one block in compiled code, for the sizes that `vector_fft` takes.

Two real samples pass for one complex number, which halves each FFT. A smooth signal is transformed
back to half the rate only, and a short filter then doubles that.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types

from rqagpu.conditioning import vector_fft
from rqagpu.conditioning.vector_fft import (
    LANES,
    Numbers,
    backward,
    conjugate,
    filled,
    load,
    store,
    table,
    times,
)
from rqagpu.intrinsics import aligned, operation, pointer
from rqagpu.numba_cache import cached, inlined

# Real samples in a vector.
_SAMPLES = 2 * LANES
_weave_samples = vector_fft.weaver(1)

# A new sample is made from this many old ones on either side, by a sinc under a Kaiser window.
_REACH = 10
_DISTANCES = np.arange(_REACH) + 0.5
_WINDOW = np.kaiser(4 * _REACH + 1, 16)[2 * _REACH + 1 :: 2]
_WEIGHTS = (np.sinc(_DISTANCES) * _WINDOW).astype(np.float32)
_ROUNDING = 2.0**-24


class Plan(NamedTuple):
    """All that the blocks of a signal share."""

    # The sizes of the two transforms, and their twiddles.
    pairs_in: int
    pairs_out: int
    twiddles_in: np.ndarray
    twiddles_out: np.ndarray
    # For each frequency: the turn from the even samples to the odd ones in the input, the gain,
    # and that turn in the output.
    turns_in: np.ndarray
    gains: np.ndarray
    turns_out: np.ndarray
    doubles: bool
    margin: int

    def filter(self, blocks: np.ndarray, middles: Sequence[np.ndarray]) -> None:
        """Put each float32 block in `middles`: filtered, at the new rate, without its margins."""
        shape = (2, LANES + max(self.pairs_in, self.pairs_out) + LANES)
        first, second = aligned(shape, np.complex64, zeros=False)[:, LANES:]
        for block, middle in zip(blocks.view(np.complex64), middles, strict=True):
            _filter_block(block, self, first, second, middle)


def plan_for(size_in: int, size_out: int, margin: int, gains: np.ndarray) -> Plan | None:
    """None if the sizes do not suit. `gains` are those of the frequencies that both sizes have."""
    doubles = (
        2 * size_in < size_out
        and margin >= 2 * _SAMPLES
        and vector_fft.suits(size_out // 4)
        and _error_of_doubling(size_out, gains) <= _ROUNDING
    )
    pairs_in, pairs_out = size_in // 2, size_out // (4 if doubles else 2)
    if not (vector_fft.suits(pairs_in) and vector_fft.suits(pairs_out)):
        return None
    bins = np.arange(len(gains) + LANES - 1)
    # `_shape_spectrum` finds each frequency twice over, and the output's first and last four times.
    scaled = np.pad(gains, (0, LANES - 1)) / (2 * size_in)
    scaled[bins % pairs_out == 0] /= 2
    return Plan(
        pairs_in, pairs_out, vector_fft.twiddles_for(pairs_in), vector_fft.twiddles_for(pairs_out),
        table(-1j * np.exp(-1j * np.pi * bins / pairs_in)),
        table(scaled),
        table(1j * np.exp(1j * np.pi * bins / pairs_out)),
        bool(doubles), margin,
    )  # fmt: skip


def _error_of_doubling(size_out: int, gains: np.ndarray) -> float:
    """The most by which a tone would come out wrong, as a part of its amplitude as recorded."""
    angles = 4 * np.pi * np.arange(len(gains)) / size_out
    between = 2 * np.cos(np.outer(angles, _DISTANCES)) @ _WEIGHTS
    return float((np.abs(between - 1) * gains).max())


@cached
def _filter_block(
    block: np.ndarray, plan: Plan, first: np.ndarray, second: np.ndarray, middle: np.ndarray
) -> None:
    spectrum, spare = vector_fft.transform(
        plan.pairs_in, pointer(block), pointer(first), pointer(second), pointer(plan.twiddles_in)
    )
    _shape_spectrum(spectrum, plan, spare)
    pairs, _ = vector_fft.transform(
        plan.pairs_out, spare, spectrum, spare, pointer(plan.twiddles_out)
    )
    samples, target = _as_samples(pairs), pointer(middle)
    if plan.doubles:
        _double(samples, plan.margin, target, len(middle))
    else:
        for at in range(len(middle)):
            target[at] = samples[plan.margin + at]


@inlined
def _shape_spectrum(spectrum: Any, plan: Plan, shaped: Any) -> None:
    """From the FFT of the input's pairs, make the values whose FFT is the output's pairs.

    Those are the output's spectrum in reverse, so that no inverse transform is needed. A spectrum
    is a circle, and the vector of room at either end stands for its other end.
    """
    size_in, size_out = plan.pairs_in, plan.pairs_out
    store(spectrum, size_in, load(spectrum, 0))
    store(spectrum, -LANES, load(spectrum, size_in - LANES))
    for at in range(-LANES, size_out + LANES, LANES):
        store(shaped, at, filled(0))
    for at in range(0, len(plan.gains), LANES):
        own = load(spectrum, at)
        mirrored = conjugate(backward(load(spectrum, size_in - at - (LANES - 1))))
        whole = (own + mirrored) + times(own - mirrored, load(pointer(plan.turns_in), at))
        even = times(whole, load(pointer(plan.gains), at))
        odd = times(even, load(pointer(plan.turns_out), at))
        store(shaped, at, load(shaped, at) + conjugate(even - odd))
        opposite = size_out - at - (LANES - 1)
        store(shaped, opposite, load(shaped, opposite) + backward(even + odd))
    store(shaped, 0, load(shaped, 0) + load(shaped, size_out))


@inlined
def _double(coarse: Any, first: int, fine: Any, count: int) -> None:
    """Put in `fine` an even `count` of samples at twice the rate, from sample `first` on."""
    for start in range(0, count // 2, _SAMPLES):
        at = min(start, count // 2 - _SAMPLES)  # The last vector overlaps the one before.
        here = first // 2 + at
        own = load(coarse, here)
        between = _between(load(coarse, here - _SAMPLES), own, load(coarse, here + _SAMPLES))
        if first % 2 == 0:
            early, late = _weave_samples(own, between)
        else:
            early, late = _weave_samples(between, load(coarse, here + 1))
        store(fine, 2 * at, early)
        store(fine, 2 * at + _SAMPLES, late)


@operation(Numbers, Numbers, Numbers, Numbers)
def _between(builder: Any, before: Any, own: Any, after: Any) -> Any:
    """The samples halfway between each of `own` and the next, from three vectors in a row."""
    terms = []
    for step, weight in enumerate(_WEIGHTS.tolist()):
        earlier = _straddling(builder, before, own, _SAMPLES - step)
        later = _straddling(builder, own, after, step + 1)
        terms.append(builder.fmul(builder.fadd(earlier, later), own.type([weight] * _SAMPLES)))
    return reduce(builder.fadd, reversed(terms))  # The small terms first, which rounds least.


def _straddling(builder: Any, first: Any, second: Any, start: int) -> Any:
    """A vector from `start` in two that are joined. Loading it would cross a cache line."""
    places = ir.VectorType(ir.IntType(32), _SAMPLES)(list(range(start, start + _SAMPLES)))
    return builder.shuffle_vector(first, second, places)


@operation(types.CPointer(types.float32), None)
def _as_samples(builder: Any, pairs: Any) -> Any:
    return builder.bitcast(pairs, ir.FloatType().as_pointer())
