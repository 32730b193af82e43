"""Eight numbers that move through the processor together.

LLVM unrolls a plain loop to thirty-two values a turn and guards it with overlap checks, so a loop
over eight or fifteen products spends its time in the scalar remainder. Arithmetic on `Lanes` is one
vector instruction, or as few as the processor allows. Comparing gives a `Mask`.

Each function's body is what runs with the JIT off, on NumPy arrays of eight.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from fastdemand._kernels.compiler.jit import Flags, Floats, Function, Ints
from fastdemand._kernels.maths.exponential import MANTISSA_BITS, OCTAVE_START

LANES = 8
Lanes = Floats
Mask = Flags


class _VectorType(types.Type):
    def __init__(self, element: Any) -> None:
        self.vector = ir.VectorType(element, LANES)
        super().__init__(f"lanes({element})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)


_LANES, _MASK = _VectorType(ir.DoubleType()), _VectorType(ir.IntType(1))
_DOUBLES, _WORDS = _LANES.vector, ir.VectorType(cgutils.intp_t, LANES)
_LANE = ir.IntType(32)
_FUSE = ("contract",)


class _Emitter:
    """Writes one call's instructions."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context, self.builder = context, builder
        self.kinds, self.values = signature.args, values

    def lanes(self, place: int) -> Any:
        """An argument as a vector. A number fills every lane."""
        kind, value = self.kinds[place], self.values[place]
        if isinstance(kind, _VectorType):
            return value
        return self.spread(self.context.cast(self.builder, value, kind, types.float64))

    def spread(self, value: Any) -> Any:
        one = self.builder.insert_element(ir.VectorType(value.type, LANES)(None), value, _LANE(0))
        return self.shuffle(one, [0] * LANES)

    def shuffle(self, vector: Any, order: Any) -> Any:
        return self.builder.shuffle_vector(vector, vector, ir.VectorType(_LANE, len(order))(order))

    def index(self, place: int) -> Any:
        return self.context.cast(self.builder, self.values[place], self.kinds[place], types.intp)

    def array(self, place: int) -> Any:
        return self.context.make_array(self.kinds[place])(
            self.context, self.builder, self.values[place]
        )

    def address(self, place: int, index: Any, count: int = 1) -> Any:
        """Of `count` items, from an index that runs on through an array's rows."""
        array = self.array(place)
        if self.context.enable_boundscheck:
            last = self.builder.add(index, index.type(count - 1))
            cgutils.do_boundscheck(self.context, self.builder, last, array.nitems)
        return self.builder.gep(array.data, [index], inbounds=True)

    def whole(self) -> Any:
        """The address of a vector, from an array and a start."""
        return self.builder.bitcast(self.address(0, self.index(1), LANES), _DOUBLES.as_pointer())

    def part(self) -> tuple[Any, Any, Any]:
        """The same, with its alignment and the lanes that lie within the array."""
        left = self.spread(self.builder.sub(self.array(0).nitems, self.index(1)))
        inside = self.builder.icmp_signed("<", _WORDS(list(range(LANES))), left)
        address = self.builder.bitcast(self.address(0, self.index(1)), _DOUBLES.as_pointer())
        return address, _LANE(8), inside

    def places(self) -> list[Any]:
        """Eight unsigned indices, from the second and third arguments."""
        first = self.address(1, self.index(2), LANES)
        loaded = (self.builder.load(self.builder.gep(first, [_LANE(n)])) for n in range(LANES))
        return [self.builder.zext(each, cgutils.intp_t) for each in loaded]

    def call(self, name: str, result: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(result, [each.type for each in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, arguments)


def _compiled(result: Any, emit: Callable[[_Emitter], Any]) -> Callable[[Function], Function]:
    def register(function: Function) -> Function:
        def typer(
            first: Any = None, second: Any = None, third: Any = None, fourth: Any = None
        ) -> Any:
            kinds = first, second, third, fourth
            contiguous = all(each.layout == "C" for each in kinds if isinstance(each, types.Array))
            return result if contiguous else None

        def lower(context: Any, *call: Any) -> Any:
            value = emit(_Emitter(context, *call))
            return context.get_dummy_value() if result == types.void else value

        type_callable(function)(lambda context: typer)
        lower_builtin(function, types.VarArg(types.Any))(lower)
        return function

    return register


def _add_operator(function: Any, kind: Any, result: Any, emit: Callable[..., Any]) -> None:
    def lower(context: Any, builder: Any, *call: Any) -> Any:
        emitter = _Emitter(context, builder, *call)
        return emit(builder, emitter.lanes(0), emitter.lanes(1))

    type_callable(function)(lambda context: lambda a, b: result if kind in (a, b) else None)
    for pair in ((kind, kind), (kind, types.Float), (types.Float, kind)):
        lower_builtin(function, *pair)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=_FUSE)


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _add_operator(getattr(operator, _prefix + _name), _LANES, _LANES, _arithmetic(_instruction))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "eq": "==", "ne": "!="}.items():
    _add_operator(getattr(operator, _name), _LANES, _MASK, _comparison(_sign))
_add_operator(operator.and_, _MASK, _MASK, ir.IRBuilder.and_)
_add_operator(operator.or_, _MASK, _MASK, ir.IRBuilder.or_)


def _emit_short_loops(e: _Emitter) -> None:
    for attribute in ("optsize", "noinline"):
        e.builder.function.attributes.add(attribute)


@_compiled(types.void, _emit_short_loops)
def keep_loops_short() -> None:
    """Stop LLVM unrolling in this `step`, whose loops turn too few times to repay the set-up.

    Its callers must not be `inlined`: Numba would pass that on to it.
    """


def _emit_prefetch(e: _Emitter) -> None:
    address = e.builder.gep(e.array(0).data, [e.index(1)])
    for_reading, second_level, data = _LANE(0), _LANE(2), _LANE(1)
    e.call("llvm.prefetch.p0", ir.VoidType(), address, for_reading, second_level, data)


@_compiled(types.void, _emit_prefetch)
def prefetch(values: Floats, place: int) -> None:
    """Start bringing memory into the cache. Any place is safe, since nothing is read."""


def _emit_copy(e: _Emitter) -> None:
    source = e.array(0)
    if e.context.enable_boundscheck:
        last = e.builder.sub(source.nitems, cgutils.intp_t(1))
        with e.builder.if_then(e.builder.icmp_signed(">=", last, cgutils.intp_t(0))):
            e.address(1, last)
    cgutils.raw_memcpy(e.builder, e.array(1).data, source.data, source.nitems, 1)


@_compiled(types.void, _emit_copy)
def copy_bytes(source: Ints, target: Ints) -> None:
    """To the start of `target`. A loop would copy a short stretch one byte at a time."""
    target[: len(source)] = source


@_compiled(_LANES, lambda e: e.lanes(0))
def spread(value: float) -> Lanes:
    return np.full(LANES, value)


@_compiled(_LANES, lambda e: e.builder.load(e.whole(), align=8))
def load(values: Floats, start: int) -> Lanes:
    return values.ravel()[start + np.arange(LANES)]


@_compiled(types.void, lambda e: e.builder.store(e.lanes(2), e.whole(), align=8))
def store(values: Floats, start: int, lanes: Lanes | float) -> None:
    values.ravel()[start + np.arange(LANES)] = lanes


@_compiled(_LANES, lambda e: e.call("llvm.masked.load.v8f64.p0", _DOUBLES, *e.part(), e.lanes(2)))
def load_part(values: Floats, start: int, beyond: float) -> Lanes:
    """From an array that is not padded: lanes past its end hold `beyond`."""
    return np.append(values.ravel()[start : start + LANES], spread(beyond))[:LANES]


@_compiled(
    types.void, lambda e: e.call("llvm.masked.store.v8f64.p0", ir.VoidType(), e.lanes(2), *e.part())
)
def store_part(values: Floats, start: int, lanes: Lanes) -> None:
    values[start : start + LANES] = lanes[: len(values) - start]


def _emit_gather(e: _Emitter) -> Any:
    lanes = _DOUBLES(None)
    for lane, place in enumerate(e.places()):
        lanes = e.builder.insert_element(lanes, e.builder.load(e.address(0, place)), _LANE(lane))
    return lanes


@_compiled(_LANES, _emit_gather)
def gather(values: Floats, places: Ints, start: int) -> Lanes:
    return values[places.ravel()[start : start + LANES]]


def _emit_scatter(e: _Emitter) -> None:
    builder = e.builder
    width = builder.extract_value(e.array(0).shape, 1)
    for lane, place in enumerate(e.places()):
        address = e.address(0, builder.add(builder.mul(width, width.type(lane)), place))
        term = builder.extract_element(e.lanes(3), _LANE(lane))
        builder.store(builder.fadd(builder.load(address), term), address)


@_compiled(types.void, _emit_scatter)
def scatter_add(sums: Floats, places: Ints, start: int, lanes: Lanes) -> None:
    """`sums` has a row for each lane, so that no addition waits for its neighbour's."""
    sums[np.arange(LANES), places.ravel()[start : start + LANES]] += lanes


@_compiled(_LANES, lambda e: e.builder.select(e.lanes(0), e.lanes(1), e.lanes(2)))
def where(mask: Mask, chosen: Lanes | float, otherwise: Lanes | float) -> Lanes:
    return np.where(mask, chosen, otherwise)


@_compiled(
    types.int64,
    lambda e: e.builder.zext(e.builder.bitcast(e.lanes(0), ir.IntType(LANES)), cgutils.intp_t),
)
def bits(mask: Mask) -> int:
    """A bit for each lane, so 0 if none is set."""
    return int(np.packbits(mask, bitorder="little")[0])


@_compiled(
    types.int64, lambda e: e.call("llvm.cttz.i64", cgutils.intp_t, e.index(0), cgutils.true_bit)
)
def lowest_bit(word: int) -> int:
    return (word & -word).bit_length() - 1


def _emit_total(e: _Emitter) -> Any:
    lanes, count = e.lanes(0), LANES
    while count := count // 2:
        halves = (e.shuffle(lanes, list(range(first, first + count))) for first in (0, count))
        lanes = e.builder.fadd(*halves)
    return e.builder.extract_element(lanes, _LANE(0))


@_compiled(types.float64, _emit_total)
def total(lanes: Lanes) -> float:
    return lanes.sum()


@_compiled(types.float64, lambda e: e.builder.extract_element(e.lanes(0), e.index(1)))
def lane(lanes: Lanes, place: int) -> float:
    return lanes[place]


@_compiled(_LANES, lambda e: e.call("llvm.sqrt.v8f64", _DOUBLES, e.lanes(0)))
def sqrt(lanes: Lanes) -> Lanes:
    return np.sqrt(lanes)


@_compiled(_LANES, lambda e: e.call("llvm.fabs.v8f64", _DOUBLES, e.lanes(0)))
def size_of(lanes: Lanes) -> Lanes:
    return np.abs(lanes)


def _emit_octaves(e: _Emitter) -> Any:
    builder, shift = e.builder, _WORDS([MANTISSA_BITS] * LANES)
    words = builder.bitcast(e.lanes(0), _WORDS)
    octaves = builder.ashr(builder.sub(words, _WORDS([OCTAVE_START] * LANES)), shift)
    rest = builder.bitcast(builder.sub(words, builder.shl(octaves, shift)), _DOUBLES)
    count = builder.sitofp(builder.trunc(octaves, ir.VectorType(_LANE, LANES)), _DOUBLES)
    return cgutils.pack_array(builder, [count, rest])


@_compiled(types.UniTuple(_LANES, 2), _emit_octaves)
def split_octaves(lanes: Lanes) -> tuple[Lanes, Lanes]:
    """`(n, rest)`, where `rest * 2**n` is the value and `rest` is within half an octave of 1."""
    octaves = (lanes.view(np.int64) - OCTAVE_START) >> MANTISSA_BITS
    return octaves.astype(float), (lanes.view(np.int64) - (octaves << MANTISSA_BITS)).view(float)
