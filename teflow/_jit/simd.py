"""A SIMD value for Numba kernels: LANES float32 numbers with + - * /, which scalars mix with.

LLVM's own vectoriser gives up on loops over many rows of the same arrays, since it cannot tell that they
do not overlap. With this type a kernel is vectorised as written, and LLVM fits it to the CPU's registers.
The functions work only inside kernels. An index is a tuple that names the first lane; it is not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
Lanes = Any
"""For annotations: LANES float32 numbers, on which arithmetic works lane by lane."""

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_PAIRS = ir.VectorType(ir.FloatType(), 2 * LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_BYTES = ir.VectorType(ir.IntType(8), LANES)


class _Lanes(types.Type):
    pass


_lanes = _Lanes("teflow.Lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(order))(list(order)))


def _broadcast(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _lanes:
        return value
    scalar = context.cast(builder, value, numba_type, types.float32)
    vector = builder.insert_element(_FLOATS(None), scalar, ir.IntType(32)(0))
    return _shuffle(builder, vector, vector, [0] * LANES)


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """A Numba code generator, from a function of an IR builder and vectors."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(
            builder,
            *(_broadcast(context, builder, *each) for each in zip(values, signature.args, strict=True)),
        )

    return generate


def _define(operation: Callable[..., Any], instruction: str) -> None:
    # Setting a flag also keeps Numba from adding the kernel's, so the order of operations is as written.
    generate = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))
    type_callable(operation)(lambda _: lambda a, b: _lanes if _lanes in (a, b) else None)
    for operands in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(operation, *operands)(generate)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, "i" + _name), _instruction)


def _call(builder: Any, name: str, *values: Any) -> Any:
    signature = ir.FunctionType(_FLOATS, [_FLOATS] * len(values))
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{LANES}f32"), values
    )


def _if_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


@intrinsic
def broadcast(_: Any, value: Any) -> Any:
    """A scalar in every lane."""
    return _lanes(value), _lanewise(lambda builder, vector: vector)


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` where a < b, `otherwise` elsewhere."""
    return _lanes(a, b, then, otherwise), _lanewise(_if_less)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """The lesser, or b if either is NaN."""
    return _lanes(a, b), _lanewise(lambda builder, a, b: _if_less(builder, a, b, a, b))


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """The greater, or b if either is NaN."""
    return _lanes(a, b), _lanewise(lambda builder, a, b: _if_less(builder, b, a, a, b))


@intrinsic
def floor(_: Any, value: Any) -> Any:
    """Round down."""
    return _lanes(value), _lanewise(lambda builder, vector: _call(builder, "floor", vector))


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    """The square root."""
    return _lanes(value), _lanewise(lambda builder, vector: _call(builder, "sqrt", vector))


@intrinsic
def times_complex(_: Any, pairs: Any, real: Any, imaginary: Any) -> Any:
    """Multiply complex numbers, whose parts lie side by side as in an array, by one."""

    def emit(builder: Any, vector: Any, real: Any, imaginary: Any) -> Any:
        signed = builder.fmul(imaginary, _FLOATS([-1.0, 1.0] * (LANES // 2)), flags=["contract"])
        swapped = _shuffle(builder, vector, vector, [lane ^ 1 for lane in range(LANES)])
        return _call(builder, "fmuladd", vector, real, builder.fmul(swapped, signed, flags=["contract"]))

    return _lanes(pairs, real, imaginary), _lanewise(emit)


@intrinsic
def gray(_: Any, value: Any) -> Any:
    """The Gray code of small whole numbers."""

    def emit(builder: Any, vector: Any) -> Any:
        whole = builder.fptosi(vector, _INTEGERS)
        return builder.sitofp(builder.xor(whole, builder.lshr(whole, _INTEGERS([1] * LANES))), _FLOATS)

    return _lanes(value), _lanewise(emit)


@intrinsic
def rough_log(_: Any, value: Any) -> Any:
    """A positive number's bits as a number, which grows as its logarithm does, to within 0.3 dB."""
    return _lanes(value), _lanewise(lambda builder, v: builder.sitofp(builder.bitcast(v, _INTEGERS), _FLOATS))


@intrinsic
def rough_exp(_: Any, value: Any) -> Any:
    """The reverse of rough_log."""
    return _lanes(value), _lanewise(lambda builder, v: builder.bitcast(builder.fptosi(v, _INTEGERS), _FLOATS))


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: Any) -> Any:
    array_type, index_type = signature.args[:2]
    parts = zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True)
    index = [context.cast(builder, part, part_type, types.intp) for part, part_type in parts]
    array, offset = context.make_array(array_type)(context, builder, values[0]), index[0]
    for length, part in zip(cgutils.unpack_tuple(builder, array.shape)[1:], index[1:], strict=True):
        offset = builder.add(builder.mul(offset, length), part)
    return builder.bitcast(builder.gep(array.data, [offset]), vector.as_pointer())


def _fits(array: Any, index: Any, *dtypes: Any) -> bool:
    return array.layout == "C" and array.ndim == len(index) and array.dtype in dtypes


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Lanes from a float32 array, or the parts of half as many numbers from a complex64 one."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, _FLOATS), align=4)

    return (_lanes(array, index), generate) if _fits(array, index, types.float32, types.complex64) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write lanes, or one scalar to all of them, into a float32, complex64 or uint8 array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _broadcast(context, builder, values[2], signature.args[2])
        if array.dtype == types.uint8:
            vector = builder.trunc(builder.fptosi(vector, _INTEGERS), _BYTES)
        builder.store(vector, _address(context, builder, signature, values, vector.type), align=1)

    return (
        (types.void(array, index, value), generate)
        if _fits(array, index, types.float32, types.complex64, types.uint8)
        else None
    )


@intrinsic
def load_parts(_: Any, array: Any, index: Any) -> Any:
    """Real and imaginary lanes from a complex64 array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = builder.load(_address(context, builder, signature, values, _PAIRS), align=4)
        parts = [_shuffle(builder, pairs, pairs, range(part, 2 * LANES, 2)) for part in (0, 1)]
        return context.make_tuple(builder, signature.return_type, parts)

    return (
        (types.UniTuple(_lanes, 2)(array, index), generate) if _fits(array, index, types.complex64) else None
    )


@intrinsic
def store_parts(_: Any, array: Any, index: Any, real: Any, imaginary: Any) -> Any:
    """Write real and imaginary lanes into a complex64 array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        order = [lane + part for lane in range(LANES) for part in (0, LANES)]
        pairs = _shuffle(builder, values[2], values[3], order)
        builder.store(pairs, _address(context, builder, signature, values, _PAIRS), align=4)

    return (
        (types.void(array, index, _lanes, _lanes), generate) if _fits(array, index, types.complex64) else None
    )


@intrinsic
def transpose(_: Any, source: Any, at: Any, source_step: Any, target: Any, to: Any, target_step: Any) -> Any:
    """Copy LANES rows of LANES floats, with rows and columns swapped.

    Offsets and steps count floats from an array's start, two for each complex number.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def rows(first: int) -> list[Any]:
            array = context.make_array(signature.args[first])(context, builder, values[first])
            floats = builder.bitcast(array.data, ir.FloatType().as_pointer())
            start, step = (
                context.cast(builder, values[i], signature.args[i], types.intp)
                for i in (first + 1, first + 2)
            )
            offsets = (builder.add(start, builder.mul(step, step.type(row))) for row in range(LANES))
            return [builder.bitcast(builder.gep(floats, [each]), _FLOATS.as_pointer()) for each in offsets]

        vectors, half = [builder.load(row, align=4) for row in rows(0)], LANES // 2
        zipped = [lane + part for lane in range(LANES) for part in (0, LANES)]
        for _ in range(LANES.bit_length() - 1):
            pairs = zip(vectors[:half], vectors[half:], strict=True)
            vectors = [
                _shuffle(builder, *pair, order)
                for pair in pairs
                for order in (zipped[:LANES], zipped[LANES:])
            ]
        for vector, row in zip(vectors, rows(3), strict=True):
            builder.store(vector, row, align=4)

    fits = all(
        each.layout == "C" and each.dtype in (types.float32, types.complex64) for each in (source, target)
    )
    return (types.void(source, at, source_step, target, to, target_step), generate) if fits else None


def _fold(combine: Callable[..., Any]) -> Callable[..., Any]:
    def emit(builder: Any, vector: Any) -> Any:
        width = LANES
        while width := width // 2:
            halves = (_shuffle(builder, vector, vector, range(at, at + width)) for at in (0, width))
            vector = combine(builder, *halves)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return _lanewise(emit)


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes, always in the same order."""
    return types.float32(value), _fold(lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))


@intrinsic
def totals(_: Any, a: Any, b: Any, c: Any) -> Any:
    """The `total` of each, in little more than the time of one."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors, width = [*values, values[-1]], LANES
        while width := width // 2:
            vectors *= 1 + (len(vectors) == 1)
            low = [lane for lane in range(2 * LANES) if not lane & width]
            high = [lane + width for lane in low]
            vectors = [
                builder.fadd(
                    _shuffle(builder, *pair, low), _shuffle(builder, *pair, high), flags=["contract"]
                )
                for pair in zip(vectors[::2], vectors[1::2], strict=True)
            ]
        sums = [builder.extract_element(vectors[0], ir.IntType(32)(lane)) for lane in range(3)]
        return context.make_tuple(builder, signature.return_type, sums)

    return types.UniTuple(types.float32, 3)(a, b, c), generate


@intrinsic
def largest(_: Any, value: Any) -> Any:
    """The greatest of the lanes."""
    return types.float32(value), _fold(lambda builder, a, b: _if_less(builder, b, a, a, b))


@intrinsic
def nonzero_lanes(_: Any, value: Any) -> Any:
    """An integer whose bit i is set unless lane i is 0."""

    def emit(builder: Any, vector: Any) -> Any:
        flags = builder.fcmp_unordered("!=", vector, _FLOATS(None))
        return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(value), _lanewise(emit)


@intrinsic
def trailing_zeros(_: Any, mask: Any) -> Any:
    """The number of an integer's lowest set bit."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate
