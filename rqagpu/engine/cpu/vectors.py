"""Explicit vectors of 16 float32, called `Lanes`."""

import operator
from typing import Any

from llvmlite import ir
from numba import types

from rqagpu.intrinsics import (
    Vector,
    call,
    define_operator,
    operation,
    place,
    repeated,
    shuffled,
)

LANES = 16
_INT32 = ir.IntType(32)
_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(_INT32, LANES)
Lanes = Vector("rqagpu.Lanes", _FLOATS)


@operation(Lanes, None, types.int64)
def load(builder: Any, source: Any, index: Any) -> Any:
    return builder.load(place(builder, source, index, _FLOATS), align=4)


@operation(types.void, None, types.int64, Lanes)
def store(builder: Any, target: Any, index: Any, lanes: Any) -> None:
    builder.store(lanes, place(builder, target, index, _FLOATS), align=4)


@operation(Lanes, types.float32)
def spread(builder: Any, value: Any) -> Any:
    return repeated(builder, value, _FLOATS)


@operation(types.float32, Lanes, types.int64)
def lane(builder: Any, lanes: Any, index: Any) -> Any:
    return builder.extract_element(lanes, index)


@operation(Lanes, Lanes)
def magnitude(builder: Any, lanes: Any) -> Any:
    return call(builder, "llvm.fabs.v16f32", _FLOATS, lanes)


@operation(Lanes, Lanes)
def square_root(builder: Any, lanes: Any) -> Any:
    return call(builder, "llvm.sqrt.v16f32", _FLOATS, lanes)


@operation(Lanes, Lanes, Lanes)
def larger(builder: Any, first: Any, second: Any) -> Any:
    """The larger in each lane; the second if either is NaN."""
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


@operation(Lanes, Lanes, Lanes)
def larger_bits(builder: Any, first: Any, second: Any) -> Any:
    """The larger of two magnitudes, where NaN is larger than infinity."""
    pair = (builder.bitcast(lanes, _INTEGERS) for lanes in (first, second))
    return builder.bitcast(call(builder, "llvm.smax.v16i32", _INTEGERS, *pair), _FLOATS)


@operation(types.float32, Lanes)
def largest_lane(builder: Any, lanes: Any) -> Any:
    """The largest of 16 magnitudes, in the order of `larger_bits`."""
    bits = call(
        builder, "llvm.vector.reduce.smax.v16i32", _INT32, builder.bitcast(lanes, _INTEGERS)
    )
    return builder.bitcast(bits, ir.FloatType())


@operation(Lanes, Lanes)
def power_below(builder: Any, lanes: Any) -> Any:
    """The power of two at or below each magnitude; 0 for a subnormal one."""
    exponent = builder.and_(builder.bitcast(lanes, _INTEGERS), _INTEGERS([0x7F800000] * LANES))
    return builder.bitcast(exponent, _FLOATS)


@operation(types.uint16, Lanes, Lanes)
def at_most(builder: Any, first: Any, second: Any) -> Any:
    """Bit k tells whether lane k of the first is at most that of the second. False for NaN."""
    return builder.bitcast(builder.fcmp_ordered("<=", first, second), ir.IntType(LANES))


@operation(types.uint8, Lanes, Lanes)
def first_half_at_most(builder: Any, first: Any, second: Any) -> Any:
    """The same for lanes 0 to 7. LLVM then neither loads nor computes the others."""
    halves = (shuffled(builder, lanes, range(LANES // 2)) for lanes in (first, second))
    return builder.bitcast(builder.fcmp_ordered("<=", *halves), ir.IntType(LANES // 2))


@operation(Lanes, Lanes, Lanes, Lanes)
def if_at_most(builder: Any, first: Any, second: Any, value: Any) -> Any:
    """`value` in the lanes where the first is at most the second, and 0 in the others."""
    return builder.select(builder.fcmp_ordered("<=", first, second), value, _FLOATS(None))


@operation(Lanes, Lanes, Lanes, Lanes)
def tally(builder: Any, first: Any, second: Any, counts: Any) -> Any:
    """Add 1 where the first is at most the second."""
    more = builder.fadd(counts, _FLOATS([1.0] * LANES))
    return builder.select(builder.fcmp_ordered("<=", first, second), more, counts)


@operation(Lanes, Lanes)
def as_integers(builder: Any, lanes: Any) -> Any:
    """Whole numbers as int32, ready to be stored."""
    return builder.bitcast(builder.fptosi(lanes, _INTEGERS), _FLOATS)


define_operator(operator.add, Lanes, "fadd")
define_operator(operator.sub, Lanes, "fsub")
define_operator(operator.mul, Lanes, "fmul")
define_operator(operator.truediv, Lanes, "fdiv")
