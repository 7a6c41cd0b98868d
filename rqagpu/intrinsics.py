"""What it takes to give Numba explicit vectors, which LLVM maps on to AVX-512, AVX2, SSE or NEON.

They are loaded through bare pointers, which cost neither reference counts nor checks for negative
indices.
"""

import ctypes
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_INT32 = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, name: str, shape: ir.VectorType) -> None:
        super().__init__(name)
        self.shape = shape


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.shape)


def operation(result: Any, *arguments: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a Numba function of `emit(builder, *values)`. None stands for any pointer."""

    def declare(emit: Callable[..., Any]) -> Any:
        def typed(*given: Any) -> Any:
            def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
                value = emit(builder, *values)
                return context.get_dummy_value() if result == types.void else value

            wanted = (fixed or free for fixed, free in zip(arguments, given, strict=True))
            return result(*wanted), generate

        # Numba reads the number of arguments from the signature.
        by_count: list[Any] = [
            lambda _, a: typed(a),
            lambda _, a, b: typed(a, b),
            lambda _, a, b, c: typed(a, b, c),
        ]
        return intrinsic(by_count[len(arguments) - 1])

    return declare


def call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def has_feature(name: str) -> bool:
    """Whether Numba compiles for these instructions. Its cache is keyed on that."""
    return f"+{name}" in cpu_target.target_context.codegen().magic_tuple()[2].split(",")


def place(builder: Any, pointer: Any, index: Any, shape: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), shape.as_pointer())


def repeated(builder: Any, value: Any, shape: ir.VectorType) -> Any:
    first = builder.insert_element(shape(ir.Undefined), value, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, shape.count)(None))


def shuffled(builder: Any, vector: Any, order: Sequence[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INT32, len(order))(list(order)))


def _pointer(_: Any, array: Any) -> Any:
    """The address of an array's first item. The caller of the kernel keeps the array alive."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return types.CPointer(array.dtype)(array), generate


def _moved(_: Any, start: Any, items: Any) -> Any:
    """The address that many items further on."""
    return start(start, types.int64), lambda _, builder, __, at: builder.gep(at[0], at[1:])


pointer: Any = intrinsic(_pointer)
moved: Any = intrinsic(_moved)


@operation(types.int64, types.int64)
def opaque(builder: Any, index: Any) -> Any:
    """The same index, of which LLVM then knows nothing.

    So it neither unrolls the loop nor keeps a pointer of its own for each use of the index.
    """
    return builder.asm(ir.FunctionType(index.type, [index.type]), "", "=r,0", [index], False)


@operation(types.void, None, types.int64)
def prefetch(builder: Any, source: Any, index: Any) -> None:
    """Start reading an item into the cache. It need not exist."""
    address = place(builder, source, index, ir.IntType(8))
    call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _INT32(0), _INT32(2), _INT32(1))


def define_operator(symbol: Any, vector: Vector, instruction: str) -> None:
    @type_callable(symbol)
    def typed(context: Any) -> Any:
        return lambda first, second: vector if first == second == vector else None

    @lower_builtin(symbol, vector, vector)
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values)


def aligned(
    shape: tuple[int, ...], dtype: type, *, first: int = 0, zeros: bool = True
) -> np.ndarray:
    """An array whose item `first` starts a cache line, so no vector from there straddles two."""
    item = np.dtype(dtype).itemsize
    memory = (np.zeros if zeros else np.empty)(math.prod(shape) * item + 64, np.uint8)
    address = ctypes.addressof(ctypes.c_char.from_buffer(memory.data))  # Faster than `.ctypes`.
    return np.ndarray(shape, dtype, memory, -(address + first * item) % 64)
