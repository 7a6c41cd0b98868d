"""Lists the places of the set bits in words, with hardly a branch that depends on the bits."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from rqagpu.compiling import inlined
from rqagpu.engine.cpu.intrinsics import (
    call,
    has_feature,
    moved,
    operation,
    place,
    repeated,
    shuffled,
)
from rqagpu.engine.cpu.vectors import LANES
from rqagpu.engine.cpu.words import lowest_bit, ones, without_lowest_bit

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
