"""Working memory that every market of a batch reuses, so that a fit allocates nothing."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.core import cgutils, types
from numba.extending import lower_builtin, type_callable

from fastdemand._kernels.compiler.jit import Floats, Function, Ints, helper
from fastdemand._kernels.compiler.lanes import LANES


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


def _carved(dtype: Any, zeroed: bool) -> Callable[[Function], Function]:
    """Compile a function as a view of the next free memory, with no reference to count."""

    def typer(scratch: Any, rows: Any, columns: Any = None) -> Any:
        return types.Array(dtype, 1 if columns is None else 2, "C")

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        memory, used = (
            context.make_array(kind)(context, builder, builder.extract_value(values[0], field))
            for field, kind in enumerate(signature.args[0])
        )
        given = zip(values[1:], signature.args[1:], strict=True)
        shape = [context.cast(builder, value, kind, types.intp) for value, kind in given]
        number = cgutils.intp_t
        item = number(dtype.bitwidth // 8)
        strides = [builder.mul(shape[1], item), item] if len(shape) == 2 else [item]
        size = builder.mul(shape[0], strides[0])
        lines = builder.udiv(builder.add(size, number(8 * LANES - 1)), number(8 * LANES))
        start = builder.load(used.data)
        stop = builder.add(start, builder.mul(lines, number(LANES)))
        with cgutils.if_unlikely(builder, builder.icmp_unsigned(">", stop, memory.nitems)):
            context.call_conv.return_user_exc(builder, MemoryError, ("The scratch is too small.",))
        builder.store(stop, used.data)
        array = context.make_array(signature.return_type)(context, builder)
        data = builder.bitcast(builder.gep(memory.data, [start]), array.data.type)
        if zeroed:
            cgutils.memset(builder, data, size, 0)
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=item, meminfo=None
        )
        return array._getvalue()

    def register(function: Function) -> Function:
        type_callable(function)(lambda context: typer)
        lower_builtin(function, types.VarArg(types.Any))(lower)
        return function

    return register


@_carved(types.float64, zeroed=False)
def empty(scratch: Scratch, *shape: int) -> Floats:
    return np.full(shape, math.nan)


@_carved(types.float64, zeroed=True)
def zeros(scratch: Scratch, *shape: int) -> Floats:
    return np.zeros(shape)


@_carved(types.uint32, zeroed=True)
def codes(scratch: Scratch, *shape: int) -> Ints:
    return np.zeros(shape, np.uint32)


@_carved(types.uint64, zeroed=False)
def words(scratch: Scratch, *shape: int) -> Ints:
    return np.empty(shape, np.uint64)
