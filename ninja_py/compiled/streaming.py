"""Storing past the processor's cache, which saves reading what is about to be written over."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from ninja_py.arrays import CACHE_LINE, Array
from ninja_py.compiled.jit import inline
from ninja_py.compiled.vector_type import I32, LANES, vector_in, window


@inline
def can_store_to_memory(out: Array, row_starts: Array) -> bool:
    """Whether each of these rows of 32-bit values starts on a cache line, as it must."""
    odd = out.ctypes.data % CACHE_LINE != 0
    for start in row_starts:
        odd |= start % LANES != 0
    return not odd


@intrinsic
def store_to_memory(_: Any, array: Any, start: Any, vector: Any) -> Any:
    """`store_whole` to the start of a cache line. Call `finish_stores` after the last one."""
    if vector != vector_in(array):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = window(context, builder, signature.args, values)[0]
        emit_store_to_memory(builder, values[2], pointer)

    return types.none(array, start, vector), emit


@intrinsic
def finish_stores(_: Any) -> Any:
    """Only after this are other threads sure to see what went past the cache."""

    def emit(_: Any, builder: Any, *__: Any) -> None:
        builder.fence("seq_cst")

    return types.none(), emit


def emit_store_to_memory(builder: Any, vector: Any, pointer: Any) -> None:
    store = builder.store(vector, pointer, align=4 * vector.type.count)
    store.set_metadata("nontemporal", builder.module.add_metadata([I32(1)]))
