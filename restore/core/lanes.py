"""Sixteen floats as one value, for kernels that the compiler cannot vectorise by itself.

These are LLVM's portable vectors: a processor with narrower registers takes several for each. They have ``+``, ``-``,
``*`` and ``/``. Arrays must be contiguous, an index counts from their first element, and nothing checks it.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

#: numba's own annotations keep the first argument, which callers do not pass.
intrinsic: Any = extending.intrinsic

LANES = 16
_LANE = ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), LANES))


def _define_arithmetic(function: Callable[[Any, Any], Any], instruction: str) -> None:
    type_callable(function)(lambda _: lambda a, b: a if isinstance(a, _Lanes) and a == b else None)
    lower_builtin(function, _Lanes, _Lanes)(
        lambda _, builder, __, values: getattr(builder, instruction)(*values, flags=["contract"])
    )


_define_arithmetic(operator.add, "fadd")
_define_arithmetic(operator.sub, "fsub")
_define_arithmetic(operator.mul, "fmul")
_define_arithmetic(operator.truediv, "fdiv")


def _address(context: Any, builder: Any, signature: Any, values: Any, count: int = LANES) -> Any:
    """Of ``count`` elements, for a call that begins with an array and an index."""
    kind = signature.args[0]
    first = context.make_array(kind)(context, builder, values[0]).data
    vector = ir.VectorType(context.get_value_type(kind.dtype), count)
    return builder.bitcast(builder.gep(first, [values[1]]), vector.as_pointer())


def called(builder: Any, name: str, returned: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(returned, [one.type for one in arguments])
    return builder.call(
        builder.module.globals.get(name) or ir.Function(builder.module, kind, name), arguments
    )


def picked(builder: Any, a: Any, b: Any, lanes: Iterable[int]) -> Any:
    order = list(lanes)
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_LANE, len(order)), order))


def _repeated(builder: Any, number: Any) -> Any:
    empty = ir.VectorType(number.type, LANES)(None)
    return picked(builder, builder.insert_element(empty, number, _LANE(0)), empty, [0] * LANES)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """array[index : index + 16]"""
    return _Lanes(array.dtype)(array, types.intp), lambda context, builder, *call: builder.load(
        _address(context, builder, *call), align=1
    )


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """array[index : index + 16] = lanes"""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=1)

    return types.void(array, types.intp, _Lanes(array.dtype)), build


@intrinsic
def load_halves(_: Any, array: Any, first: Any, second: Any) -> Any:
    """The eight elements from ``first`` on, and then the eight from ``second`` on."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        halves = (_address(context, builder, signature, (values[0], at), LANES // 2) for at in values[1:])
        a, b = (builder.load(half, align=1) for half in halves)
        return picked(builder, a, b, range(LANES))

    return _Lanes(array.dtype)(array, types.intp, types.intp), build


@intrinsic
def add_halves(_: Any, array: Any, first: Any, second: Any, lanes: Any) -> Any:
    """Add ``lanes`` to the elements of `load_halves`, which may overlap."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for at, start in zip(values[1:3], (0, LANES // 2), strict=True):
            address = _address(context, builder, signature, (values[0], at), LANES // 2)
            half = picked(builder, values[3], values[3], range(start, start + LANES // 2))
            builder.store(builder.fadd(builder.load(address, align=1), half), address, align=1)

    return types.void(array, types.intp, types.intp, _Lanes(array.dtype)), build


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for the cache line of array[index]. It may lie beyond the array."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature, values), ir.IntType(8).as_pointer())
        called(builder, "llvm.prefetch.p0", ir.VoidType(), address, _LANE(0), _LANE(3), _LANE(1))

    return types.void(array, types.intp), build


def _masked(builder: Any, name: str, address: Any, count: Any, *lanes: Any) -> Any:
    """LLVM's masked load, or its store of ``lanes``, for the first ``count`` lanes."""
    vector, counts = address.type.pointee, ir.VectorType(count.type, LANES)
    mask = builder.icmp_signed("<", counts(list(range(LANES))), _repeated(builder, count))
    arguments = [*lanes, address, _LANE(1), mask, *([] if lanes else [vector(None)])]
    name = f"llvm.masked.{name}.v{LANES}{vector.element.intrinsic_name}.p0"
    return called(builder, name, ir.VoidType() if lanes else vector, *arguments)


@intrinsic
def load_some(_: Any, array: Any, index: Any, count: Any) -> Any:
    """`load`, with zeros in the lanes from ``count`` on, whose elements are not read."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        with builder.goto_entry_block():  # Within a loop, each pass would take more of the stack.
            lanes = builder.alloca(address.type.pointee)
        # A mask is slow on a processor that has none, so only the end of a row takes one.
        with builder.if_else(builder.icmp_signed(">=", values[2], values[2].type(LANES)), likely=True) as (
            whole,
            part,
        ):
            with whole:
                builder.store(builder.load(address, align=1), lanes)
            with part:
                builder.store(_masked(builder, "load", address, values[2]), lanes)
        return builder.load(lanes)

    return _Lanes(array.dtype)(array, types.intp, types.intp), build


@intrinsic
def store_some(_: Any, array: Any, index: Any, count: Any, lanes: Any) -> Any:
    """`store`, of the first ``count`` lanes."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values)
        with builder.if_else(builder.icmp_signed(">=", values[2], values[2].type(LANES)), likely=True) as (
            whole,
            part,
        ):
            with whole:
                builder.store(values[3], address, align=1)
            with part:
                _masked(builder, "store", address, values[2], values[3])

    return types.void(array, types.intp, types.intp, _Lanes(array.dtype)), build


@intrinsic
def converted(_: Any, lanes: Any, like: Any) -> Any:
    """``lanes`` in the precision of ``like``, which is no lower."""
    return like(lanes, like), lambda _, builder, __, values: builder.fpext(values[0], values[1].type)


@intrinsic
def magnitude(_: Any, lanes: Any) -> Any:
    def build(_: Any, builder: Any, __: Any, values: Any) -> Any:
        kind = values[0].type
        return called(builder, f"llvm.fabs.v{LANES}{kind.element.intrinsic_name}", kind, *values)

    return lanes(lanes), build


@intrinsic
def gathered(_: Any, array: Any, indices: Any, start: Any) -> Any:
    """array[indices[start : start + 16]], for unsigned indices. Single loads were twice as fast as x86's gather."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers, places = (
            context.make_array(signature.args[k])(context, builder, values[k]).data for k in (0, 1)
        )
        found, offset = ir.Constant(context.get_value_type(signature.return_type), None), values[2].type
        for lane in range(LANES):
            place = builder.load(builder.gep(places, [builder.add(values[2], offset(lane))]))
            number = builder.load(builder.gep(numbers, [builder.zext(place, offset)]))
            found = builder.insert_element(found, number, _LANE(lane))
        return found

    return _Lanes(array.dtype)(array, indices, types.intp), build


@intrinsic
def repeated(_: Any, number: Any) -> Any:
    """A float in every lane."""
    return _Lanes(number)(number), lambda _, builder, __, values: _repeated(builder, values[0])


def _extreme(comparison: str) -> Any:
    def pick(_: Any, a: Any, b: Any) -> Any:
        return a(a, a), lambda _, builder, __, both: builder.select(
            builder.fcmp_ordered(comparison, *both), *both
        )

    return intrinsic(pick)


#: Where either is NaN, they give the second.
larger, smaller = _extreme(">"), _extreme("<")


@intrinsic
def where_greater(_: Any, a: Any, b: Any) -> Any:
    """1 where a > b, and otherwise 0."""
    return a(a, a), lambda _, builder, __, values: builder.uitofp(
        builder.fcmp_ordered(">", *values), values[0].type
    )


@intrinsic(prefer_literal=True)
def window(_: Any, a: Any, b: Any, first: Any) -> Any:
    """The 16 lanes from the constant ``first`` on, of two values that follow each other."""
    if not isinstance(first, types.IntegerLiteral):
        return None
    lanes = range(first.literal_value, first.literal_value + LANES)
    return a(a, a, first), lambda _, builder, __, values: picked(builder, values[0], values[1], lanes)


def _shuffle(order: Iterable[int]) -> Any:
    """A function of two values, whose lanes are numbered from 0 to 31, that picks these."""
    lanes = list(order)

    def pick(_: Any, a: Any, b: Any) -> Any:
        return a(a, a), lambda _, builder, __, values: picked(builder, values[0], values[1], lanes)

    return intrinsic(pick)


evens, odds = _shuffle(range(0, 2 * LANES, 2)), _shuffle(range(1, 2 * LANES, 2))
#: The inverse of those two: a₀ b₀ a₁ b₁ …, in two halves.
first_pairs, last_pairs = (
    _shuffle(start + lane // 2 + lane % 2 * LANES for lane in range(LANES)) for start in (0, LANES // 2)
)


# The rest work on the bits of float32 lanes. More of a processor's units do that than compare floats.
_BITS = ir.VectorType(_LANE, LANES)


def _on_bits(function: Callable[..., Any], count: int) -> Callable[..., Any]:
    """What builds an intrinsic from ``function(builder, *bits)``, for the bits of its first ``count`` arguments."""

    def build(_: Any, builder: Any, __: Any, values: Any) -> Any:
        bits = (builder.bitcast(value, _BITS) for value in values[:count])
        return builder.bitcast(function(builder, *bits), values[0].type)

    return build


def _merged(builder: Any, high: Any, low: Any, count: int) -> Any:
    mask = (1 << count) - 1
    return builder.or_(builder.and_(high, _BITS([~mask] * LANES)), builder.and_(low, _BITS([mask] * LANES)))


def _by_bits(builder: Any, comparison: str, a: Any, b: Any) -> Any:
    return builder.select(builder.icmp_signed(comparison, a, b), a, b)


@intrinsic(prefer_literal=True)
def with_low_bits(_: Any, a: Any, b: Any, count: Any) -> Any:
    """``a`` with the lowest bits of ``b``, a constant ``count`` of them."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    return a(a, a, count), _on_bits(lambda builder, a, b: _merged(builder, a, b, count.literal_value), 2)


@intrinsic
def bits_up(_: Any, a: Any) -> Any:
    """The lower 16 bits, moved into the upper 16."""
    return a(a), _on_bits(lambda builder, bits: builder.shl(bits, _BITS([16] * LANES)), 1)


@intrinsic
def bits_down(_: Any, a: Any) -> Any:
    """The upper 16 bits, moved into the lower 16."""
    return a(a), _on_bits(lambda builder, bits: builder.lshr(bits, _BITS([16] * LANES)), 1)


@intrinsic
def lesser_size(_: Any, a: Any, b: Any) -> Any:
    """`smaller`, for values with no sign. NaN is the largest."""
    return a(a, a), _on_bits(lambda builder, a, b: _by_bits(builder, "<", a, b), 2)


@intrinsic
def greater_size(_: Any, a: Any, b: Any) -> Any:
    """`larger`, for values with no sign. NaN is the largest."""
    return a(a, a), _on_bits(lambda builder, a, b: _by_bits(builder, ">", a, b), 2)


@intrinsic
def held_within(_: Any, a: Any, limit: Any) -> Any:
    """clip(a, ±limit), for a limit with no sign."""

    def hold(builder: Any, bits: Any, limit: Any) -> Any:
        size = builder.and_(bits, _BITS([0x7FFFFFFF] * LANES))
        return builder.or_(builder.xor(bits, size), _by_bits(builder, "<", size, limit))

    return a(a, a), _on_bits(hold, 2)
