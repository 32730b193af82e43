"""Working memory that every market of a batch reuses, so that a fit allocates nothing.

The arrays are carved from it by `intrinsics.py`. Their plain forms, here, allocate.
"""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.constants import LANES
from fastdemand._kernels.compiler.jit import Floats, Ints, helper, intrinsic


class Scratch(NamedTuple):
    memory: Floats
    # One number: where the free part of the memory starts.
    used: Ints


@helper
def cleared(scratch: Scratch, size: int) -> Scratch:
    """With room for `size` numbers. Arrays taken earlier are no longer valid."""
    memory = scratch.memory
    if len(memory) < size + LANES:
        memory = np.empty(size + size // 4 + LANES)
    # A vector that straddles two cache lines takes twice as long.
    scratch.used[0] = -np.int64(memory.ctypes.data // 8) % LANES
    return Scratch(memory, scratch.used)


@helper
def new_scratch() -> Scratch:
    return Scratch(np.empty(0), np.empty(1, np.int64))


@intrinsic
def empty(scratch: Scratch, *shape: int) -> Floats:
    return np.full(shape, math.nan)


@intrinsic
def zeros(scratch: Scratch, *shape: int) -> Floats:
    return np.zeros(shape)


@intrinsic
def codes(scratch: Scratch, *shape: int) -> Ints:
    return np.zeros(shape, np.uint32)


@intrinsic
def words(scratch: Scratch, *shape: int) -> Ints:
    return np.empty(shape, np.uint64)
