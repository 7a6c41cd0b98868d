"""A complex FFT on explicit vectors, for compiled code.

NumPy's and SciPy's are built for vectors of four floats, and take three times as long. This is
Stockham's form: each pass goes from one array to another, and the result is in its natural order.
Before a pass, `width` transforms lie woven together, and after it `radix` times as many.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from rqagpu.intrinsics import (
    Vector,
    aligned,
    define_operator,
    moved,
    operation,
    place,
    repeated,
    shuffled,
)
from rqagpu.numba_cache import inlined, inner

# Complex numbers in a vector, each as its real and then its imaginary part.
LANES = 8
_FLOATS = ir.VectorType(ir.FloatType(), 2 * LANES)
_PARTS = np.arange(2 * LANES).reshape(LANES, 2)
Numbers = Vector("rqagpu.Numbers", _FLOATS)
define_operator(operator.add, Numbers, "fadd")
define_operator(operator.sub, Numbers, "fsub")

_COSINES = tuple(np.float32(math.cos(2 * math.pi * fifths / 5)) for fifths in (1, 2))
_SINES = tuple(np.float32(math.sin(2 * math.pi * fifths / 5)) for fifths in (1, 2))


@operation(Numbers, types.float32)
def filled(builder: Any, value: Any) -> Any:
    """`value` in both parts of every lane."""
    return repeated(builder, value, _FLOATS)


def _picked(builder: Any, numbers: Any, parts: np.ndarray) -> Any:
    return shuffled(builder, numbers, parts.ravel().tolist())


@operation(Numbers, None, types.int64)
def load(builder: Any, source: Any, index: Any) -> Any:
    return builder.load(place(builder, source, index, _FLOATS), align=4)


@operation(types.void, None, types.int64, Numbers)
def store(builder: Any, target: Any, index: Any, numbers: Any) -> None:
    builder.store(numbers, place(builder, target, index, _FLOATS), align=4)


@operation(Numbers, None, types.int64)
def _spread(builder: Any, source: Any, index: Any) -> Any:
    """One number in every lane."""
    one = builder.load(place(builder, source, index, ir.VectorType(ir.FloatType(), 2)), align=4)
    return _picked(builder, one, _PARTS % 2)


@operation(Numbers, Numbers)
def backward(builder: Any, numbers: Any) -> Any:
    return _picked(builder, numbers, _PARTS[::-1])


@operation(Numbers, Numbers)
def conjugate(builder: Any, numbers: Any) -> Any:
    return builder.fmul(numbers, _FLOATS([1.0, -1.0] * LANES))


@operation(Numbers, Numbers)
def _over_i(builder: Any, numbers: Any) -> Any:
    return builder.fmul(_picked(builder, numbers, _PARTS ^ 1), _FLOATS([1.0, -1.0] * LANES))


@operation(Numbers, Numbers, types.float32)
def _scaled(builder: Any, numbers: Any, factor: Any) -> Any:
    return builder.fmul(numbers, repeated(builder, factor, _FLOATS))


@operation(Numbers, Numbers, Numbers)
def times(builder: Any, first: Any, second: Any) -> Any:
    real, imaginary = _picked(builder, second, _PARTS & ~1), _picked(builder, second, _PARTS | 1)
    signed = builder.fmul(imaginary, _FLOATS([-1.0, 1.0] * LANES))
    crossed = builder.fmul(_picked(builder, first, _PARTS ^ 1), signed)
    return builder.fadd(builder.fmul(first, real), crossed)


def weaver(floats: int) -> Any:
    """The operation that takes so many `floats` from each of two vectors in turn."""
    halves = np.arange(4 * LANES).reshape(2, -1, floats).swapaxes(0, 1).reshape(2, -1)
    masks = [ir.VectorType(ir.IntType(32), 2 * LANES)(half.tolist()) for half in halves]

    @operation(types.UniTuple(Numbers, 2), Numbers, Numbers)
    def weave(builder: Any, first: Any, second: Any) -> Any:
        woven = [builder.shuffle_vector(first, second, mask) for mask in masks]
        return cgutils.pack_array(builder, woven)

    return weave


_weave_ones, _weave_fours = weaver(2), weaver(8)


def suits(size: int) -> bool:
    """Whether `size` is 32 times a product of twos and fives."""
    return size % (4 * LANES) == 0 and 10**32 % size == 0


def twiddles_for(size: int) -> np.ndarray:
    """The factors that `transform` needs, in the order in which its passes read them."""
    steps, width = [], 1
    while size // width > 2:
        radix = 4 if size // width % 4 == 0 else 5
        starts = np.arange(size // radix) // width * width
        # A narrow pass has a factor for each lane, and the others have one for all.
        starts = starts.reshape(-1, 1, LANES) if width < LANES else starts[::width, None, None]
        steps.append((starts * np.arange(1, radix)[:, None]).ravel())
        width *= radix
    return table(np.exp(-2j * np.pi / size * np.concatenate(steps)))


def table(values: np.ndarray) -> np.ndarray:
    """`values` as complex64, placed so that vectors of them load fast."""
    placed = aligned(values.shape, np.complex64, zeros=False)
    placed[:] = values
    return placed


@inner
def transform(size: int, values: Any, spare: Any, other: Any, factors: Any) -> tuple[Any, Any]:
    """The pointers `spare` and `other`, with the one first that now has the FFT of `values`.

    `other` may be `values`. The `factors` are the twiddles for this size.
    """
    _narrow_pass(values, spare, size // 4, factors, _weave_ones)
    factors = moved(factors, 3 * size // 4)
    _narrow_pass(spare, other, size // 4, factors, _weave_fours)
    factors = moved(factors, 3 * size // 4)
    width = np.int64(16)  # Numba would compile each pass a second time for a plain constant.
    while width < size:
        if size // width % 4 == 0:
            radix = 4
            _pass_of_four(other, spare, size // 4, width, factors)
        elif size // width % 5 == 0:
            radix = 5
            _pass_of_five(other, spare, size // 5, width, factors)
        else:
            radix = 2
            _last_pass_of_two(other, spare, width)
        width *= radix
        factors = moved(factors, (radix - 1) * size // width)
        spare, other = other, spare
    return other, spare


@inlined
def _four_points(source: Any, at: int, part: int) -> tuple[Any, Any, Any, Any]:
    a, b = load(source, at), load(source, at + part)
    c, d = load(source, at + 2 * part), load(source, at + 3 * part)
    even, odd, across, turned = a + c, b + d, a - c, _over_i(b - d)
    return even + odd, across + turned, even - odd, across - turned


@inlined
def _narrow_pass(source: Any, target: Any, part: int, factors: Any, weave: Any) -> None:
    """A pass of four whose width is less than a vector's."""
    for at in range(0, part, LANES):
        a, b, c, d = _four_points(source, at, part)
        b = times(b, load(factors, 3 * at))
        c = times(c, load(factors, 3 * at + LANES))
        d = times(d, load(factors, 3 * at + 2 * LANES))
        (a, c), (b, d) = weave(a, c), weave(b, d)
        (a, b), (c, d) = weave(a, b), weave(c, d)
        store(target, 4 * at, a)
        store(target, 4 * at + LANES, b)
        store(target, 4 * at + 2 * LANES, c)
        store(target, 4 * at + 3 * LANES, d)


@inlined
def _pass_of_four(source: Any, target: Any, part: int, width: int, factors: Any) -> None:
    for group in range(part // width):
        own, shifted = moved(factors, 3 * group), moved(target, 3 * group * width)
        first, second, third = _spread(own, 0), _spread(own, 1), _spread(own, 2)
        for at in range(group * width, (group + 1) * width, LANES):
            a, b, c, d = _four_points(source, at, part)
            store(shifted, at, a)
            store(shifted, at + width, times(b, first))
            store(shifted, at + 2 * width, times(c, second))
            store(shifted, at + 3 * width, times(d, third))


@inlined
def _pass_of_five(source: Any, target: Any, part: int, width: int, factors: Any) -> None:
    for group in range(part // width):
        own, shifted = moved(factors, 4 * group), moved(target, 4 * group * width)
        first, second = _spread(own, 0), _spread(own, 1)
        third, fourth = _spread(own, 2), _spread(own, 3)
        for at in range(group * width, (group + 1) * width, LANES):
            a, b, c = load(source, at), load(source, at + part), load(source, at + 2 * part)
            d, e = load(source, at + 3 * part), load(source, at + 4 * part)
            outer, middle, outer_gap, middle_gap = b + e, c + d, _over_i(b - e), _over_i(c - d)
            near = a + (_scaled(outer, _COSINES[0]) + _scaled(middle, _COSINES[1]))
            far = a + (_scaled(outer, _COSINES[1]) + _scaled(middle, _COSINES[0]))
            near_gap = _scaled(outer_gap, _SINES[0]) + _scaled(middle_gap, _SINES[1])
            far_gap = _scaled(outer_gap, _SINES[1]) - _scaled(middle_gap, _SINES[0])
            store(shifted, at, a + (outer + middle))
            store(shifted, at + width, times(near + near_gap, first))
            store(shifted, at + 2 * width, times(far + far_gap, second))
            store(shifted, at + 3 * width, times(far - far_gap, third))
            store(shifted, at + 4 * width, times(near - near_gap, fourth))


@inlined
def _last_pass_of_two(source: Any, target: Any, width: int) -> None:
    for at in range(0, width, LANES):
        a, b = load(source, at), load(source, at + width)
        store(target, at, a + b)
        store(target, at + width, a - b)
