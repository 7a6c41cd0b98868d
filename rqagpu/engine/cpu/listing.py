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
# Neighbouring lines are alike, and adding to one place again and again is slow. So short runs take
# turns among copies of the start of their histogram, which lie before it.
SHORT_RUN, COPIES = 64, 4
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


@operation(types.int64, None, Bits, Bits)
def write_bins(builder: Any, target: Any, first: Any, second: Any) -> Any:
    """Of 16 lengths, write the histogram's place for those that are positive, and count them."""
    halves = (builder.bitcast(bits, _PLACES) for bits in (first, second))
    lengths = builder.shuffle_vector(*halves, _PLACES(list(range(0, 2 * LANES, 2))))
    kept = builder.icmp_signed(">", lengths, _PLACES(None))
    short = builder.icmp_signed("<", lengths, _PLACES([SHORT_RUN] * LANES))
    copies = _PLACES([-SHORT_RUN * (slot % COPIES) for slot in range(LANES)])
    bins = builder.select(short, builder.add(lengths, copies), lengths)
    count = ir.IntType(64)(0)
    if has_feature("avx512f"):
        bins = call(builder, "llvm.x86.avx512.mask.compress.v16i32", _PLACES, bins, bins, kept)
        builder.store(bins, place(builder, target, count, _PLACES), align=4)
        return builder.ctpop(builder.zext(builder.bitcast(kept, ir.IntType(LANES)), count.type))
    for slot in map(count.type, range(LANES)):
        builder.store(builder.extract_element(bins, slot), builder.gep(target, [count]))
        count = builder.add(count, builder.zext(builder.extract_element(kept, slot), count.type))
    return count
