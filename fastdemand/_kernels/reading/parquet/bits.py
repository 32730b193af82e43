"""Reading numbers out of bytes."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, overload

from fastdemand._kernels.compiler.jit import Ints, inlined

# A buffer ends in this many spare bytes, so that a word can be read from any real one.
PADDING = 64


def word_at(data: Ints, place: int) -> np.uint64:
    """Eight bytes, little-endian."""
    return np.uint64(int.from_bytes(data[place : place + 8].tobytes(), "little"))


@intrinsic
def _load_word(typing_context: Any, data: Any, place: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, first = context.make_array(data)(context, builder, arguments[0]), arguments[1]
        if context.enable_boundscheck:
            for byte in (first, builder.add(first, first.type(7))):
                cgutils.do_boundscheck(context, builder, byte, array.nitems)
        word = builder.bitcast(builder.gep(array.data, [first]), ir.IntType(64).as_pointer())
        return builder.load(word, align=1)

    return types.uint64(data, types.int64), emit


@overload(word_at, strict=False, jit_options={"forceinline": True})
def _word_at(data: Any, place: Any) -> Any:
    return lambda data, place: _load_word(data, place)


@inlined
def byte_at(data: Ints, place: int) -> int:
    # In Numba `int` alone would keep the byte's narrow, unsigned type.
    return int(np.int64(data[np.uint64(place)]))


@inlined
def length_at(data: Ints, place: int) -> int:
    """Four bytes, little-endian."""
    return int(np.int64(word_at(data, place) & np.uint64(0xFFFFFFFF)))


@inlined
def varint_at(data: Ints, place: int) -> tuple[int, int]:
    """A base-128 number of up to nine bytes, and the place after it."""
    value = 0
    for shift in range(0, 63, 7):
        byte = byte_at(data, place)
        value |= (byte & 127) << shift
        place += 1
        if byte < 128:
            break
    return value, place
