"""Vector arithmetic on short arrays whose length is a multiple of LANES.

LLVM unrolls a plain loop to sixteen values a turn and guards it with overlap checks, so a loop over
eight or fifteen products spends its time in the scalar remainder. These emit one vector operation
for every four values and nothing else. With bounds checks on, the plain loops are compiled instead.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, overload

from fastdemand._kernels.jit import Floats, step

LANES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FUSE = ("contract",)


@step
def padded(size: int) -> int:
    return (size + LANES - 1) // LANES * LANES


def dot(first: Floats, second: Floats) -> float:
    """Over the length of `first`."""
    total = 0.0
    for place in range(len(first)):
        total += first[place] * second[place]
    return total


def add_scaled(target: Floats, scale: float, source: Floats) -> None:
    """`target += scale * source`, over the length of `target`."""
    for place in range(len(target)):
        target[place] += scale * source[place]


def _vectors(context: Any, builder: Any, kind: Any, value: Any) -> tuple[Any, Any]:
    """An array as a pointer to vectors, and how many it holds."""
    array = context.make_array(kind)(context, builder, value)
    count = builder.udiv(array.nitems, array.nitems.type(LANES))
    return builder.bitcast(array.data, _VECTOR.as_pointer()), count


def _load(builder: Any, vectors: Any, index: Any) -> Any:
    return builder.load(builder.gep(vectors, [index]), align=8)


@intrinsic
def _vector_dot(typing_context: Any, first: Any, second: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, count = _vectors(context, builder, first, arguments[0])
        right, _ = _vectors(context, builder, second, arguments[1])
        total = cgutils.alloca_once_value(builder, _VECTOR(None))
        with cgutils.for_range(builder, count) as loop:
            pair = _load(builder, left, loop.index), _load(builder, right, loop.index)
            product = builder.fmul(*pair, flags=_FUSE)
            builder.store(builder.fadd(builder.load(total), product, flags=_FUSE), total)
            _forbid_unrolling(builder, loop)
        sums = builder.load(total)
        a, b, c, d = (builder.extract_element(sums, ir.IntType(32)(n)) for n in range(LANES))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(first, second), emit


@intrinsic
def _vector_add_scaled(typing_context: Any, target: Any, scale: Any, source: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums, count = _vectors(context, builder, target, arguments[0])
        terms, _ = _vectors(context, builder, source, arguments[2])
        scales = _VECTOR(None)
        for lane in range(LANES):
            scales = builder.insert_element(scales, arguments[1], ir.IntType(32)(lane))
        with cgutils.for_range(builder, count) as loop:
            term = builder.fmul(scales, _load(builder, terms, loop.index), flags=_FUSE)
            total = builder.fadd(_load(builder, sums, loop.index), term, flags=_FUSE)
            builder.store(total, builder.gep(sums, [loop.index]), align=8)
            _forbid_unrolling(builder, loop)
        return context.get_dummy_value()

    return types.void(target, types.float64, source), emit


def _forbid_unrolling(builder: Any, loop: Any) -> None:
    """An empty instruction that LLVM may not copy: unrolling only adds set-up to so few turns."""
    barrier = builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)
    barrier.attributes.add("convergent")


def _vectorises(*arrays: Any) -> bool:
    contiguous = all(each.layout == "C" and each.dtype == types.float64 for each in arrays)
    return contiguous and not numba.config.BOUNDSCHECK


@overload(dot, strict=False, jit_options={"_nrt": False, "forceinline": True})
def _compile_dot(first: Any, second: Any) -> Callable[..., Any]:
    return (lambda first, second: _vector_dot(first, second)) if _vectorises(first, second) else dot


@overload(add_scaled, strict=False, jit_options={"_nrt": False, "forceinline": True})
def _compile_add_scaled(target: Any, scale: Any, source: Any) -> Callable[..., Any]:
    if _vectorises(target, source):
        return lambda target, scale, source: _vector_add_scaled(target, scale, source)
    return add_scaled
