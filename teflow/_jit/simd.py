"""SIMD values for Numba kernels: vectors of float32 numbers with + - * /, which scalars mix with.

LLVM's own vectoriser gives up on loops over many rows of the same arrays, since it cannot tell that they
do not overlap. With these types a kernel is vectorised as written. `broadcast`, `load` and `load_parts` here give
LANES numbers on every CPU, which LLVM spreads over as many registers as it takes. Those of `register` give one
register's worth. The other functions take vectors of any width, but all of one.
They work only inside kernels. An index is a tuple that names the first lane; it is not checked.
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
"""For annotations: a vector of float32 numbers, on which arithmetic works lane by lane."""

_INTEGER = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"teflow.Vector{width}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Vector) -> None:
        super().__init__(manager, numba_type, _floats(numba_type.width))


def _floats(width: int) -> Any:
    return ir.VectorType(ir.FloatType(), width)


def _integers(vector: Any) -> Any:
    return ir.VectorType(_INTEGER, vector.type.count)


def _common(*kinds: Any) -> Vector:
    """The type that vectors and scalars have together. Scalars alone fill LANES."""
    vectors = {kind for kind in kinds if isinstance(kind, Vector)}
    if len(vectors) > 1:
        raise TypeError(f"vectors of different widths do not mix: {kinds}")
    return vectors.pop() if vectors else Vector(LANES)


def shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INTEGER, len(order))(list(order)))


def concatenate(builder: Any, vectors: list[Any]) -> Any:
    """A power of two of them, all of one width."""
    while len(vectors) > 1:
        order = range(2 * vectors[0].type.count)
        vectors = [shuffle(builder, *pair, order) for pair in zip(vectors[::2], vectors[1::2], strict=True)]
    return vectors[0]


def _broadcast(context: Any, builder: Any, value: Any, numba_type: Any, width: int) -> Any:
    if isinstance(numba_type, Vector):
        return value
    scalar = context.cast(builder, value, numba_type, types.float32)
    vector = builder.insert_element(_floats(width)(None), scalar, _INTEGER(0))
    return shuffle(builder, vector, vector, [0] * width)


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """A Numba code generator, from a function of an IR builder and vectors."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        width = _common(signature.return_type, *signature.args).width
        given = zip(values, signature.args, strict=True)
        return emit(builder, *(_broadcast(context, builder, *each, width) for each in given))

    return generate


def _mapping(emit: Callable[..., Any], *kinds: Any) -> Any:
    """What an intrinsic returns whose result is a vector like its arguments."""
    return _common(*kinds)(*kinds), _lanewise(emit)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    def typer(a: Any, b: Any) -> Vector | None:
        return _common(a, b) if isinstance(a, Vector) or isinstance(b, Vector) else None

    # Setting a flag also keeps Numba from adding the kernel's, so the order of operations is as written.
    generate = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))
    type_callable(operation)(lambda _: typer)
    for operands in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(operation, *operands)(generate)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, "i" + _name), _instruction)


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = values[0].type
    signature = ir.FunctionType(kind, [kind] * len(values))
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{kind.count}f32"), values
    )


def _add(builder: Any, a: Any, b: Any) -> Any:
    return builder.fadd(a, b, flags=["contract"])


def _if_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


def address(context: Any, builder: Any, signature: Any, values: Any, vector: Any) -> Any:
    """A pointer to the `vector` that an intrinsic's first two arguments name: an array, and an index."""
    array_type, index_type = signature.args[:2]
    parts = zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True)
    index = [context.cast(builder, part, part_type, types.intp) for part, part_type in parts]
    array, offset = context.make_array(array_type)(context, builder, values[0]), index[0]
    for length, part in zip(cgutils.unpack_tuple(builder, array.shape)[1:], index[1:], strict=True):
        offset = builder.add(builder.mul(offset, length), part)
    return builder.bitcast(builder.gep(array.data, [offset]), vector.as_pointer())


def _fits(array: Any, index: Any, *dtypes: Any) -> bool:
    return array.layout == "C" and array.ndim == len(index) and array.dtype in dtypes


def makers(width: int) -> tuple[Any, Any, Any]:
    """The three functions that make vectors, for this width."""
    kind = Vector(width)

    @intrinsic
    def broadcast(_: Any, value: Any) -> Any:
        """A scalar in every lane."""
        return kind(value), _lanewise(lambda builder, vector: vector)

    @intrinsic
    def load(_: Any, array: Any, index: Any) -> Any:
        """Lanes from a float32 array, or the parts of half as many numbers from a complex64 one."""

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(address(context, builder, signature, values, _floats(width)), align=4)

        return (kind(array, index), generate) if _fits(array, index, types.float32, types.complex64) else None

    @intrinsic
    def load_parts(_: Any, array: Any, index: Any) -> Any:
        """Real and imaginary lanes from a complex64 array."""

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = builder.load(address(context, builder, signature, values, _floats(2 * width)), align=4)
            parts = [shuffle(builder, pairs, pairs, range(part, 2 * width, 2)) for part in (0, 1)]
            return context.make_tuple(builder, signature.return_type, parts)

        fits = _fits(array, index, types.complex64)
        return (types.UniTuple(kind, 2)(array, index), generate) if fits else None

    return broadcast, load, load_parts


broadcast, load, load_parts = makers(LANES)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector, or one scalar LANES times, into a float32, complex64 or uint8 array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _broadcast(context, builder, values[2], signature.args[2], LANES)
        if array.dtype == types.uint8:
            whole = builder.fptosi(vector, _integers(vector))
            vector = builder.trunc(whole, ir.VectorType(ir.IntType(8), vector.type.count))
        builder.store(vector, address(context, builder, signature, values, vector.type), align=1)

    fits = _fits(array, index, types.float32, types.complex64, types.uint8)
    return (types.void(array, index, value), generate) if fits else None


@intrinsic
def store_parts(_: Any, array: Any, index: Any, real: Any, imaginary: Any) -> Any:
    """Write real and imaginary lanes into a complex64 array."""
    kind = _common(real, imaginary)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        order = [lane + part for lane in range(kind.width) for part in (0, kind.width)]
        pairs = shuffle(builder, values[2], values[3], order)
        builder.store(pairs, address(context, builder, signature, values, pairs.type), align=4)

    return (types.void(array, index, kind, kind), generate) if _fits(array, index, types.complex64) else None


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` where a < b, `otherwise` elsewhere."""
    return _mapping(_if_less, a, b, then, otherwise)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """The lesser, or b if either is NaN."""
    return _mapping(lambda builder, a, b: _if_less(builder, a, b, a, b), a, b)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """The greater, or b if either is NaN."""
    return _mapping(lambda builder, a, b: _if_less(builder, b, a, a, b), a, b)


@intrinsic
def floor(_: Any, value: Any) -> Any:
    """Round down."""
    return _mapping(lambda builder, vector: _call(builder, "floor", vector), value)


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    """The square root."""
    return _mapping(lambda builder, vector: _call(builder, "sqrt", vector), value)


@intrinsic
def times_complex(_: Any, pairs: Any, real: Any, imaginary: Any) -> Any:
    """Multiply complex numbers, whose parts lie side by side as in an array, by one."""

    def emit(builder: Any, vector: Any, real: Any, imaginary: Any) -> Any:
        width = vector.type.count
        signed = builder.fmul(imaginary, vector.type([-1.0, 1.0] * (width // 2)), flags=["contract"])
        swapped = shuffle(builder, vector, vector, [lane ^ 1 for lane in range(width)])
        return _call(builder, "fmuladd", vector, real, builder.fmul(swapped, signed, flags=["contract"]))

    return _mapping(emit, pairs, real, imaginary)


@intrinsic
def gray(_: Any, value: Any) -> Any:
    """The Gray code of small whole numbers."""

    def emit(builder: Any, vector: Any) -> Any:
        whole = builder.fptosi(vector, _integers(vector))
        halved = builder.lshr(whole, whole.type([1] * vector.type.count))
        return builder.sitofp(builder.xor(whole, halved), vector.type)

    return _mapping(emit, value)


@intrinsic
def rough_log(_: Any, value: Any) -> Any:
    """A positive number's bits as a number, which grows as its logarithm does, to within 0.3 dB."""
    return _mapping(lambda builder, v: builder.sitofp(builder.bitcast(v, _integers(v)), v.type), value)


@intrinsic
def rough_exp(_: Any, value: Any) -> Any:
    """The reverse of rough_log."""
    return _mapping(lambda builder, v: builder.bitcast(builder.fptosi(v, _integers(v)), v.type), value)


@intrinsic
def slide(_: Any, entering: Any, vector: Any) -> Any:
    """Move a vector's lanes up, to let a narrower one in at the bottom."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        widened = shuffle(builder, values[0], values[0], [i % entering.width for i in range(vector.width)])
        kept = range(vector.width, 2 * vector.width - entering.width)
        return shuffle(builder, widened, values[1], [*range(entering.width), *kept])

    return vector(entering, vector), generate


def _fold(builder: Any, vector: Any, combine: Callable[..., Any], count: int = 1) -> list[Any]:
    """Combine a vector's halves until `count` numbers are left."""
    while (width := vector.type.count // 2) >= count:
        halves = (shuffle(builder, vector, vector, range(at, at + width)) for at in (0, width))
        vector = combine(builder, *halves)
    return [builder.extract_element(vector, _INTEGER(lane)) for lane in range(count)]


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes, always in the same order."""
    return types.float32(value), _lanewise(lambda builder, vector: _fold(builder, vector, _add)[0])


@intrinsic
def complex_total(_: Any, pairs: Any) -> Any:
    """The sum of complex numbers whose parts lie side by side."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = _fold(builder, values[0], _add, count=2)
        return cgutils.pack_struct(builder, parts)

    return types.complex64(pairs), generate


@intrinsic
def totals(_: Any, a: Any, b: Any, c: Any) -> Any:
    """The `total` of each, in little more than the time of one."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors, width = [*values, values[-1]], a.width
        while width := width // 2:
            vectors *= 1 + (len(vectors) == 1)
            low = [lane for lane in range(2 * a.width) if not lane & width]
            high = [lane + width for lane in low]
            vectors = [
                _add(builder, shuffle(builder, *pair, low), shuffle(builder, *pair, high))
                for pair in zip(vectors[::2], vectors[1::2], strict=True)
            ]
        sums = [builder.extract_element(vectors[0], _INTEGER(lane)) for lane in range(3)]
        return context.make_tuple(builder, signature.return_type, sums)

    return types.UniTuple(types.float32, 3)(a, b, c), generate


@intrinsic
def largest(_: Any, value: Any) -> Any:
    """The greatest of the lanes."""

    def emit(builder: Any, vector: Any) -> Any:
        return _fold(builder, vector, lambda builder, a, b: _if_less(builder, b, a, a, b))[0]

    return types.float32(value), _lanewise(emit)


@intrinsic
def nonzero_lanes(_: Any, value: Any) -> Any:
    """An integer whose bit i is set unless lane i is 0."""

    def emit(builder: Any, vector: Any) -> Any:
        flags = builder.fcmp_unordered("!=", vector, vector.type(None))
        return builder.zext(builder.bitcast(flags, ir.IntType(vector.type.count)), ir.IntType(64))

    return types.int64(value), _lanewise(emit)


@intrinsic
def trailing_zeros(_: Any, mask: Any) -> Any:
    """The number of an integer's lowest set bit."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate
