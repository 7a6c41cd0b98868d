"""Explicit vectors of 64 int16, whose sums wrap around."""

import operator
from typing import Any

from llvmlite import ir
from numba import types

from rqagpu.engine.cpu.vectors import LANES, Lanes
from rqagpu.engine.cpu.words import Bits
from rqagpu.intrinsics import (
    Vector,
    call,
    define_operator,
    has_feature,
    operation,
    place,
    repeated,
    shuffled,
)
from rqagpu.numba_cache import inlined

SHORTS = 64
_INT16, _INT32 = ir.IntType(16), ir.IntType(32)
_SHORTS, _WIDE = ir.VectorType(_INT16, SHORTS), ir.VectorType(_INT32, SHORTS)
_BYTES = ir.VectorType(ir.IntType(8), SHORTS)
Shorts = Vector("rqagpu.Shorts", _SHORTS)
# x86 packs two registers into one by taking eight lanes from each in turn.
PACKED_EIGHTS = (0, 4, 1, 5, 2, 6, 3, 7)


def _clamp(builder: Any, shorts: Any, least: Any, most: Any) -> Any:
    raised = call(builder, "llvm.smax.v64i16", _SHORTS, shorts, least)
    return call(builder, "llvm.smin.v64i16", _SHORTS, raised, most)


def _store_rounded(builder: Any, target: Any, index: Any, lanes: Any, copies: int) -> None:
    # Adding this leaves the nearest whole number in the low bits of the float.
    rounded = builder.fadd(lanes, lanes.type([1.5 * 2**23] * LANES))
    halves = builder.bitcast(rounded, ir.VectorType(_INT16, 2 * LANES))
    shorts = shuffled(builder, halves, [2 * (slot // copies) for slot in range(copies * LANES)])
    builder.store(shorts, place(builder, target, index, shorts.type), align=2)


@operation(types.void, None, types.int64, Lanes)
def store_levels(builder: Any, target: Any, index: Any, lanes: Any) -> None:
    """Store 16 floats, rounded, as int16."""
    _store_rounded(builder, target, index, lanes, 1)


@operation(types.void, None, types.int64, Lanes)
def store_pairs(builder: Any, target: Any, index: Any, lanes: Any) -> None:
    """The same, each twice over, for `spread_pair`."""
    _store_rounded(builder, target, index, lanes, 2)


@operation(Shorts, None, types.int64)
def load_shorts(builder: Any, source: Any, index: Any) -> Any:
    return builder.load(place(builder, source, index, _SHORTS), align=2)


@operation(types.void, None, types.int64, Shorts)
def store_shorts(builder: Any, target: Any, index: Any, shorts: Any) -> None:
    builder.store(shorts, place(builder, target, index, _SHORTS), align=2)


@operation(Shorts, types.int64)
def spread_short(builder: Any, value: Any) -> Any:
    return repeated(builder, builder.trunc(value, _INT16), _SHORTS)


@operation(Shorts, types.int32)
def spread_pair(builder: Any, pair: Any) -> Any:
    """Spreading 32 bits from memory is a plain load, where 16 bits would need a shuffle too."""
    return builder.bitcast(repeated(builder, pair, ir.VectorType(_INT32, SHORTS // 2)), _SHORTS)


@operation(Shorts, Shorts)
def high_square(builder: Any, shorts: Any) -> Any:
    """The upper 16 bits of each square."""
    wide = builder.sext(shorts, _WIDE)
    return builder.trunc(builder.lshr(builder.mul(wide, wide), _WIDE([16] * SHORTS)), _SHORTS)


@operation(Shorts, Shorts)
def absolute(builder: Any, shorts: Any) -> Any:
    return call(builder, "llvm.abs.v64i16", _SHORTS, shorts, ir.IntType(1)(0))


clamped = operation(Shorts, Shorts, Shorts, Shorts)(_clamp)


@operation(Shorts, Shorts)
def pinned(builder: Any, shorts: Any) -> Any:
    """The same lanes, which LLVM must compute here and not where they are used. Needs AVX-512."""
    half = ir.VectorType(_INT16, SHORTS // 2)
    parts = (shuffled(builder, shorts, range(at, at + half.count)) for at in (0, half.count))
    kind = ir.FunctionType(half, [half])
    held = [builder.asm(kind, "", "=v,0,~{memory}", [part], True) for part in parts]
    return builder.shuffle_vector(*held, _WIDE(list(range(SHORTS))))


def _pack(builder: Any, shorts: Any) -> Any:
    """Each lane as the nearest int8. LLVM does not find x86's instruction for this by itself."""

    def part(number: int, lanes: int) -> Any:
        return shuffled(builder, shorts, range(number * lanes, (number + 1) * lanes))

    if has_feature("avx512bw"):
        return call(builder, "llvm.x86.avx512.packsswb.512", _BYTES, part(0, 32), part(1, 32))
    if has_feature("avx2"):
        half = ir.VectorType(_BYTES.element, SHORTS // 2)
        low, high = (
            call(builder, "llvm.x86.avx2.packsswb", half, part(first, 16), part(first + 2, 16))
            for first in (0, 1)
        )
        return builder.shuffle_vector(low, high, _WIDE(list(range(SHORTS))))
    narrow = _clamp(builder, shorts, _SHORTS([-128] * SHORTS), _SHORTS([127] * SHORTS))
    order = [8 * eight + slot for eight in PACKED_EIGHTS for slot in range(8)]
    return shuffled(builder, builder.trunc(narrow, _BYTES), order)


@operation(types.uint64, Shorts, types.int32)
def packed_below(builder: Any, shorts: Any, limits: Any) -> Any:
    """A bit for each lane that is below a limit from 0 to 127, given in all four bytes of `limits`.

    Comparing as bytes halves the work. The bits come in the order of PACKED_EIGHTS.
    """
    packed = _pack(builder, shorts)
    limit = builder.bitcast(repeated(builder, limits, ir.VectorType(_INT32, SHORTS // 4)), _BYTES)
    return builder.bitcast(builder.icmp_signed("<", packed, limit), ir.IntType(SHORTS))


@inlined
def lane_of_bit(bit: int) -> int:
    """The lane that a bit from `packed_below` stands for."""
    return (bit & 8) << 2 | (bit & 48) >> 1 | bit & 7


@operation(Bits, Bits)
def unpacked(builder: Any, bits: Any) -> Any:
    """Words from `packed_below`, with bit k for lane k."""
    order = [8 * word + PACKED_EIGHTS.index(eight) for word in range(8) for eight in range(8)]
    return builder.bitcast(shuffled(builder, builder.bitcast(bits, _BYTES), order), bits.type)


define_operator(operator.add, Shorts, "add")
define_operator(operator.sub, Shorts, "sub")
define_operator(operator.rshift, Shorts, "ashr")
