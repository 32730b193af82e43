"""Reading numbers out of bytes."""

import numpy as np

from fastdemand._kernels.compiler.jit import Ints, inlined, intrinsic

# A buffer ends in this many spare bytes, so that a word can be read from any real one.
PADDING = 64


@intrinsic
def word_at(data: Ints, place: int) -> np.uint64:
    """Eight bytes, little-endian."""
    word = np.uint64(0)
    for byte in range(8):
        word |= np.uint64(data[place + byte]) << np.uint64(8 * byte)
    return word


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
