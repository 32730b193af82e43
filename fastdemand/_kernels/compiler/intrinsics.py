"""All the hand-written LLVM IR: a faster form of each function that is marked `intrinsic`.

The functions themselves say what each does, and are compiled instead where this module fails.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from fastdemand._kernels.compiler.constants import LANES, MANTISSA_BITS, OCTAVE_START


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


def _emit_prefetch(e: _Emitter) -> None:
    address = e.builder.gep(e.array(0).data, [e.index(1)])
    for_reading, second_level, data = _LANE(0), _LANE(2), _LANE(1)
    e.call("llvm.prefetch.p0", ir.VoidType(), address, for_reading, second_level, data)


def _emit_copy(e: _Emitter) -> None:
    source = e.array(0)
    if e.context.enable_boundscheck:
        last = e.builder.sub(source.nitems, cgutils.intp_t(1))
        with e.builder.if_then(e.builder.icmp_signed(">=", last, cgutils.intp_t(0))):
            e.address(1, last)
    cgutils.raw_memcpy(e.builder, e.array(1).data, source.data, source.nitems, 1)


def _emit_gather(e: _Emitter) -> Any:
    lanes = _DOUBLES(None)
    for lane, place in enumerate(e.places()):
        lanes = e.builder.insert_element(lanes, e.builder.load(e.address(0, place)), _LANE(lane))
    return lanes


def _emit_scatter(e: _Emitter) -> None:
    builder = e.builder
    width = builder.extract_value(e.array(0).shape, 1)
    for lane, place in enumerate(e.places()):
        address = e.address(0, builder.add(builder.mul(width, width.type(lane)), place))
        term = builder.extract_element(e.lanes(3), _LANE(lane))
        builder.store(builder.fadd(builder.load(address), term), address)


def _emit_total(e: _Emitter) -> Any:
    lanes, count = e.lanes(0), LANES
    while count := count // 2:
        halves = (e.shuffle(lanes, list(range(first, first + count))) for first in (0, count))
        lanes = e.builder.fadd(*halves)
    return e.builder.extract_element(lanes, _LANE(0))


def _emit_octaves(e: _Emitter) -> Any:
    builder, shift = e.builder, _WORDS([MANTISSA_BITS] * LANES)
    words = builder.bitcast(e.lanes(0), _WORDS)
    octaves = builder.ashr(builder.sub(words, _WORDS([OCTAVE_START] * LANES)), shift)
    rest = builder.bitcast(builder.sub(words, builder.shl(octaves, shift)), _DOUBLES)
    count = builder.sitofp(builder.trunc(octaves, ir.VectorType(_LANE, LANES)), _DOUBLES)
    return cgutils.pack_array(builder, [count, rest])


def _emit_word(e: _Emitter) -> Any:
    if e.context.enable_boundscheck:
        e.address(0, e.index(1))
    word = e.builder.bitcast(e.address(0, e.index(1), 8), ir.IntType(64).as_pointer())
    return e.builder.load(word, align=1)


def _emit_carved(kind: Any, zeroed: bool, e: _Emitter) -> Any:
    """A view of a scratch's next free memory, with no reference to count."""
    context, builder = e.context, e.builder
    memory, used = (
        context.make_array(each)(context, builder, builder.extract_value(e.values[0], field))
        for field, each in enumerate(e.kinds[0])
    )
    shape = [e.index(place) for place in range(1, len(e.values))]
    number = cgutils.intp_t
    item = number(kind.bitwidth // 8)
    strides = [builder.mul(shape[1], item), item] if len(shape) == 2 else [item]
    size = builder.mul(shape[0], strides[0])
    lines = builder.udiv(builder.add(size, number(8 * LANES - 1)), number(8 * LANES))
    start = builder.load(used.data)
    stop = builder.add(start, builder.mul(lines, number(LANES)))
    with cgutils.if_unlikely(builder, builder.icmp_unsigned(">", stop, memory.nitems)):
        context.call_conv.return_user_exc(builder, MemoryError, ("The scratch is too small.",))
    builder.store(stop, used.data)
    array = context.make_array(types.Array(kind, len(shape), "C"))(context, builder)
    data = builder.bitcast(builder.gep(memory.data, [start]), array.data.type)
    if zeroed:
        cgutils.memset(builder, data, size, 0)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=item, meminfo=None
    )
    return array._getvalue()


def _carved(kind: Any, zeroed: bool) -> tuple[Any, Callable[[_Emitter], Any]]:
    return types.Array(kind, 1, "C"), partial(_emit_carved, kind, zeroed)


# By a function's name, the type of its result and what writes its instructions.
_FORMS: dict[str, tuple[Any, Callable[[_Emitter], Any]]] = {
    "keep_loops_short": (types.void, _emit_short_loops),
    "prefetch": (types.void, _emit_prefetch),
    "copy_bytes": (types.void, _emit_copy),
    "word_at": (types.uint64, _emit_word),
    "spread": (_LANES, lambda e: e.lanes(0)),
    "load": (_LANES, lambda e: e.builder.load(e.whole(), align=8)),
    "store": (types.void, lambda e: e.builder.store(e.lanes(2), e.whole(), align=8)),
    "load_part": (
        _LANES,
        lambda e: e.call("llvm.masked.load.v8f64.p0", _DOUBLES, *e.part(), e.lanes(2)),
    ),
    "store_part": (
        types.void,
        lambda e: e.call("llvm.masked.store.v8f64.p0", ir.VoidType(), e.lanes(2), *e.part()),
    ),
    "gather": (_LANES, _emit_gather),
    "scatter_add": (types.void, _emit_scatter),
    "where": (_LANES, lambda e: e.builder.select(e.lanes(0), e.lanes(1), e.lanes(2))),
    "bits": (
        types.int64,
        lambda e: e.builder.zext(e.builder.bitcast(e.lanes(0), ir.IntType(LANES)), cgutils.intp_t),
    ),
    "lowest_bit": (
        types.int64,
        lambda e: e.call("llvm.cttz.i64", cgutils.intp_t, e.index(0), cgutils.true_bit),
    ),
    "total": (types.float64, _emit_total),
    "lane": (types.float64, lambda e: e.builder.extract_element(e.lanes(0), e.index(1))),
    "sqrt": (_LANES, lambda e: e.call("llvm.sqrt.v8f64", _DOUBLES, e.lanes(0))),
    "size_of": (_LANES, lambda e: e.call("llvm.fabs.v8f64", _DOUBLES, e.lanes(0))),
    "split_octaves": (types.UniTuple(_LANES, 2), _emit_octaves),
    "empty": _carved(types.float64, zeroed=False),
    "zeros": _carved(types.float64, zeroed=True),
    "codes": _carved(types.uint32, zeroed=True),
    "words": _carved(types.uint64, zeroed=False),
}


def register(function: Callable[..., Any], name: str) -> None:
    """Have kernels use the form of this name wherever they call `function`."""
    result, emit = _FORMS[name]

    def typer(first: Any = None, second: Any = None, third: Any = None, fourth: Any = None) -> Any:
        if isinstance(result, types.Array):
            return result.copy(ndim=1 if third is None else 2)
        kinds = first, second, third, fourth
        contiguous = all(each.layout == "C" for each in kinds if isinstance(each, types.Array))
        return result if contiguous else None

    def lower(context: Any, *call: Any) -> Any:
        value = emit(_Emitter(context, *call))
        return context.get_dummy_value() if result == types.void else value

    type_callable(function)(lambda context: typer)
    lower_builtin(function, types.VarArg(types.Any))(lower)
