"""Lists the places of the set bits in words, with hardly a branch that depends on the bits."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from rqagpu.engine.cpu.vectors import LANES
from rqagpu.engine.cpu.words import WORDS, Bits, lowest_bit, ones, without_lowest_bit
from rqagpu.intrinsics import (
    call,
    has_feature,
    moved,
    operation,
    place,
    repeated,
    shuffled,
)
from rqagpu.numba_cache import inlined

# A list needs this much room after its end: places are written whether they are there or not.
SPARE_PLACES = LANES
_CAN_COMPRESS = has_feature("avx512vbmi2")
_BYTES, _PLACES = ir.VectorType(ir.IntType(8), 64), ir.VectorType(ir.IntType(32), LANES)


@operation(types.void, None, types.uint64, types.int32)
def _write_lowest_16(builder: Any, places: Any, word: Any, base: Any) -> None:
    chosen = builder.bitcast(word, ir.VectorType(ir.IntType(1), 64))
    every = _BYTES(list(range(64)))
    found = call(builder, "llvm.x86.avx512.mask.compress.v64i8", _BYTES, every, every, chosen)
    lowest = builder.zext(shuffled(builder, found, range(LANES)), _PLACES)
    target = place(builder, places, word.type(0), _PLACES)
    builder.store(builder.add(lowest, repeated(builder, base, _PLACES)), target, align=4)


@inlined
def list_bits(word: np.uint64, base: int, places: Any, listed: int) -> int:
    """Append `base` plus the place of each set bit, and return the list's new length."""
    end = listed + ones(word)
    if _CAN_COMPRESS and ones(word) <= LANES:
        _write_lowest_16(moved(places, listed), word, base)
        return end
    while True:
        for slot in range(4):
            places[listed + slot] = base + lowest_bit(word)
            word = without_lowest_bit(word)
        if not word:
            return end
        listed += 4


@operation(types.int64, None, types.int64, Bits)
def append_filled(builder: Any, words: Any, listed: Any, bits: Any) -> Any:
    """Append the words that are not 0, and return the list's new length. It writes eight.

    Without AVX-512 all eight are appended, unless all are 0.
    """
    filled = builder.icmp_unsigned("!=", bits, bits.type(None))
    flags = builder.zext(builder.bitcast(filled, ir.IntType(WORDS)), listed.type)
    if has_feature("avx512f"):
        bits = call(builder, "llvm.x86.avx512.mask.compress.v8i64", bits.type, bits, bits, filled)
        count = builder.ctpop(flags)
    else:
        any_filled = builder.icmp_unsigned("!=", flags, listed.type(0))
        count = builder.select(any_filled, listed.type(WORDS), listed.type(0))
    builder.store(bits, place(builder, words, listed, bits.type), align=8)
    return builder.add(listed, count)


@operation(types.int64, None, None, types.int32)
def _keep_16(builder: Any, source: Any, target: Any, limit: Any) -> Any:
    values = builder.load(place(builder, source, limit.type(0), _PLACES), align=4)
    bound = repeated(builder, builder.sub(limit, limit.type(1)), _PLACES)
    kept = builder.icmp_unsigned("<", builder.sub(values, _PLACES([1] * LANES)), bound)
    values = call(builder, "llvm.x86.avx512.mask.compress.v16i32", _PLACES, values, values, kept)
    builder.store(values, place(builder, target, limit.type(0), _PLACES), align=4)
    return builder.ctpop(builder.zext(builder.bitcast(kept, ir.IntType(LANES)), ir.IntType(64)))


@inlined
def keep_within(values: Any, count: int, limit: int) -> int:
    """Close up the int32 that are above 0 and below `limit`, and count them. `count` is in 16s."""
    kept = 0
    if _CAN_COMPRESS:
        for at in range(0, count, LANES):
            kept += _keep_16(moved(values, at), moved(values, kept), limit)
        return kept
    for at in range(count):
        value = values[kept] = values[at]
        kept += (value > 0) & (value < limit)
    return kept
