"""Eight float64 or complex64 numbers as one value, for kernels whose loops are too short for the compiler to vectorise.

They are to the sparse factor what `lanes` are to the sweeps. Its panels are too short for sixteen rows at a time, and
need a complex product. Nothing checks an index.
"""

from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from .lanes import called, intrinsic, picked

PACK = 8
_INDEX = ir.IntType(32)
#: Either kind of number has 64 bits, so it can be moved about as a double.
_WORDS = ir.VectorType(ir.DoubleType(), PACK)
_PAIRS = ir.VectorType(ir.FloatType(), 2 * PACK)


class _Pack(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.is_complex = dtype, dtype == types.complex64
        self.vector = _PAIRS if self.is_complex else _WORDS
        super().__init__(f"Pack({dtype})")


@register_model(_Pack)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: _Pack) -> None:
        super().__init__(manager, pack, pack.vector)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, target: Any) -> Any:
    first = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(first, [index]), target.as_pointer())


def _shuffled(builder: Any, vector: Any, lanes: Iterable[int]) -> Any:
    return picked(builder, vector, vector, lanes)


def _fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    name = "llvm.fmuladd.v16f32" if a.type == _PAIRS else "llvm.fmuladd.v8f64"
    return called(builder, name, a.type, a, b, c)


def _scattered_addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    addresses = []
    for lane in range(PACK):
        place = builder.add(arguments[2], arguments[2].type(lane))
        index = builder.load(_address(context, builder, signature.args[1], arguments[1], place, _INDEX))
        index = builder.zext(index, arguments[2].type)
        addresses.append(_address(context, builder, signature.args[0], arguments[0], index, _WORDS.element))
    return addresses


@intrinsic
def zeros(_: Any, array: Any) -> Any:
    """A pack of zeros, of the array's type."""
    pack = _Pack(array.dtype)
    return pack(array), lambda *_: ir.Constant(pack.vector, None)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """array[index : index + 8]"""
    pack = _Pack(array.dtype)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(
            _address(context, builder, array, arguments[0], arguments[1], pack.vector), align=4
        )

    return pack(array, types.intp), generate


@intrinsic
def repeat(_: Any, array: Any, index: Any) -> Any:
    """array[index], eight times."""
    pack = _Pack(array.dtype)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        word = builder.load(
            _address(context, builder, array, arguments[0], arguments[1], _WORDS.element), align=4
        )
        words = builder.insert_element(ir.Constant(_WORDS, None), word, _INDEX(0))
        return builder.bitcast(_shuffled(builder, words, [0] * PACK), pack.vector)

    return pack(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, index: Any, pack: Any) -> Any:
    """array[index : index + 8] = pack"""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        builder.store(
            arguments[2], _address(context, builder, array, arguments[0], arguments[1], pack.vector), align=4
        )

    return types.none(array, types.intp, pack), generate


@intrinsic
def gather(_: Any, array: Any, indices: Any, start: Any) -> Any:
    """array[indices[start : start + 8]], for indices of 32 bits."""
    pack = _Pack(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = ir.Constant(_WORDS, None)
        for lane, address in enumerate(_scattered_addresses(context, builder, signature, arguments)):
            words = builder.insert_element(words, builder.load(address, align=4), _INDEX(lane))
        return builder.bitcast(words, pack.vector)

    return pack(array, indices, types.intp), generate


@intrinsic
def scatter(_: Any, array: Any, indices: Any, start: Any, pack: Any) -> Any:
    """array[indices[start : start + 8]] = pack"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        words = builder.bitcast(arguments[3], _WORDS)
        for lane, address in enumerate(_scattered_addresses(context, builder, signature, arguments)):
            builder.store(builder.extract_element(words, _INDEX(lane)), address, align=4)

    return types.none(array, indices, types.intp, pack), generate


@intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    """a + b, which the compiler may not regroup."""
    return a(a, b), lambda _, builder, __, arguments: builder.fadd(*arguments)


@intrinsic
def add_product(_: Any, total: Any, a: Any, b: Any) -> Any:
    """total + a·b, lane by lane. A complex ``b`` takes more work than ``a``, so let it be the one that is reused."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        start, left, right = arguments
        if not total.is_complex:
            return _fused(builder, left, right, start)
        lanes = range(2 * PACK)
        real, imaginary = (
            _shuffled(builder, right, (lane // 2 * 2 + part for lane in lanes)) for part in (0, 1)
        )
        turned = builder.fmul(_shuffled(builder, left, (lane ^ 1 for lane in lanes)), imaginary)
        signs = ir.Constant(_PAIRS, [-1.0, 1.0] * PACK)
        # The running total waits for one addition only, and not for both products.
        return builder.fadd(start, _fused(builder, turned, signs, builder.fmul(left, real)))

    return total(total, a, b), generate


@intrinsic
def store_sum(_: Any, array: Any, index: Any, pack: Any) -> Any:
    """array[index] = the sum of the pack's lanes"""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        vector = arguments[2]
        for _ in range(PACK.bit_length() - 1):
            half = vector.type.count // 2
            vector = builder.fadd(*(_shuffled(builder, vector, range(at, at + half)) for at in (0, half)))
        builder.store(
            vector, _address(context, builder, array, arguments[0], arguments[1], vector.type), align=4
        )

    return types.none(array, types.intp, pack), generate
