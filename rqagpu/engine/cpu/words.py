"""Explicit vectors of 8 uint64, called `Bits`, and single such words."""

import operator
from typing import Any

from llvmlite import ir
from numba import types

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

WORDS = 8
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_WORDS, _BYTES = ir.VectorType(_INT64, WORDS), ir.VectorType(ir.IntType(8), 8 * WORDS)
Bits = Vector("rqagpu.Bits", _WORDS)


@operation(Bits, None, types.int64)
def load_bits(builder: Any, source: Any, index: Any) -> Any:
    return builder.load(place(builder, source, index, _WORDS), align=4)


@operation(types.void, None, types.int64, Bits)
def store_bits(builder: Any, target: Any, index: Any, bits: Any) -> None:
    builder.store(bits, place(builder, target, index, _WORDS), align=4)


@operation(types.uint64, Bits)
def filled_words(builder: Any, bits: Any) -> Any:
    """Bit k tells whether the k-th word has a bit set."""
    filled = builder.icmp_unsigned("!=", bits, _WORDS(None))
    return builder.zext(builder.bitcast(filled, ir.IntType(WORDS)), _INT64)


@operation(types.void, None, types.int64, types.uint8)
def keep_in_byte(builder: Any, words: Any, index: Any, keep: Any) -> None:
    """AND `keep` into the byte of that index."""
    byte = builder.gep(builder.bitcast(words, keep.type.as_pointer()), [index])
    builder.store(builder.and_(builder.load(byte), keep), byte)


def rows_further(rows: int) -> Any:
    """A function that gives the 8 words from `rows` into one vector, on into the next."""
    order = ir.VectorType(_INT32, WORDS)(list(range(rows, rows + WORDS)))
    return operation(Bits, Bits, Bits)(lambda builder, *pair: builder.shuffle_vector(*pair, order))


@operation(Bits, types.int64)
def spread_bits(builder: Any, word: Any) -> Any:
    return repeated(builder, word, _WORDS)


@operation(Bits, Bits)
def ones_by_word(builder: Any, bits: Any) -> Any:
    return call(builder, "llvm.ctpop.v8i64", _WORDS, bits)


@operation(Bits, Bits, Bits, Bits)
def if_zero(builder: Any, bits: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.icmp_unsigned("==", bits, _WORDS(None)), then, otherwise)


@operation(Bits, Bits, Bits)
def shifted_down(builder: Any, bits: Any, places: Any) -> Any:
    """0 for 64 places or more, where `>>` is not defined."""
    if has_feature("avx512f"):
        return call(builder, "llvm.x86.avx512.psrlv.q.512", _WORDS, bits, places)
    within = builder.icmp_unsigned("<", places, _WORDS([64] * WORDS))
    return builder.select(within, builder.lshr(bits, places), _WORDS(None))


@operation(Bits, Bits, Bits, Bits)
def shifted_up(builder: Any, bits: Any, below: Any, places: Any) -> Any:
    """Each word moved up by fewer than 64 places, and filled from the top of the word `below`."""
    return call(builder, "llvm.fshl.v8i64", _WORDS, bits, below, places)


@operation(types.CPointer(types.int64), None)
def as_signed(builder: Any, words: Any) -> Any:
    return words


@operation(types.int64, Bits)
def word_sum(builder: Any, bits: Any) -> Any:
    return call(builder, "llvm.vector.reduce.add.v8i64", _INT64, bits)


def _turn_by_bytes(builder: Any, rows: list[Any]) -> list[Any]:
    """Gather squares of 8 by 8 bits into words, turn each with one instruction, and spread them."""
    units = _BYTES([1 << at % 8 for at in range(64)])
    turned = []
    for row in rows:
        squares = shuffled(builder, row, [8 * (7 - at % 8) + at // 8 for at in range(64)])
        squares = call(
            builder, "llvm.x86.vgf2p8affineqb.512", _BYTES, units, squares, _BYTES.element(0)
        )
        turned.append(builder.bitcast(squares, _WORDS))
    for side in (4, 2, 1):
        kept = [WORDS + at - side if at & side else at for at in range(WORDS)]
        moved = [WORDS + at if at & side else at + side for at in range(WORDS)]
        turned = [
            builder.shuffle_vector(
                turned[at & ~side],
                turned[at | side],
                ir.VectorType(_INT32, WORDS)(moved if at & side else kept),
            )
            for at in range(WORDS)
        ]
    order = [8 * (at % 8) + at // 8 for at in range(64)]
    return [shuffled(builder, builder.bitcast(row, _BYTES), order) for row in turned]


@operation(types.void, None, None)
def transpose_64(builder: Any, source: Any, target: Any) -> None:
    """Bit b of word w becomes bit w of word b."""
    if has_feature("gfni") and has_feature("avx512vbmi"):
        rows = [
            builder.load(place(builder, source, _INT64(at), _BYTES), align=8)
            for at in range(0, 64, WORDS)
        ]
        for number, turned in enumerate(_turn_by_bytes(builder, rows)):
            builder.store(turned, place(builder, target, _INT64(WORDS * number), _BYTES), align=8)
        return
    # Ever smaller squares are swapped.
    square = ir.VectorType(_INT64, 64)
    words = builder.load(place(builder, source, _INT64(0), square), align=8)
    for side in (32, 16, 8, 4, 2, 1):
        low = sum(1 << bit for bit in range(64) if not bit & side)
        kept = square([low << side if word & side else low for word in range(64)])
        turns = square([64 - side if word & side else side for word in range(64)])
        others = shuffled(builder, words, [word ^ side for word in range(64)])
        others = call(builder, "llvm.fshl.v64i64", square, others, others, turns)
        words = builder.xor(others, builder.and_(builder.xor(words, others), kept))
    builder.store(words, place(builder, target, _INT64(0), square), align=8)


@operation(types.int64, types.uint64)
def ones(builder: Any, word: Any) -> Any:
    return builder.ctpop(word)


@operation(types.int64, types.uint64)
def lowest_bit(builder: Any, word: Any) -> Any:
    """The place of the lowest bit that is set; 64 if none is."""
    return builder.cttz(word, ir.IntType(1)(0))


@operation(types.uint64, types.uint64)
def without_lowest_bit(builder: Any, word: Any) -> Any:
    return builder.and_(word, builder.sub(word, _INT64(1)))


define_operator(operator.add, Bits, "add")
define_operator(operator.sub, Bits, "sub")
define_operator(operator.and_, Bits, "and_")
define_operator(operator.or_, Bits, "or_")
define_operator(operator.xor, Bits, "xor")
define_operator(operator.rshift, Bits, "lshr")
