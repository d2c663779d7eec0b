"""Stand-ins for max, min, np.empty and np.zeros, which kernels get in their place.

Numba writes its own in Python, and compiles them again for each type and each kind of kernel.
"""

import functools
import operator
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_new_ref
from numba.extending import intrinsic, lower_builtin, type_callable
from numba.np.arrayobj import populate_array


def _extreme(beats: Callable[..., Any]) -> Any:
    """As Python's: the first number stays unless a later one beats it, which a NaN never does."""

    def choose(typing: Any, *numbers: Any) -> Any:
        kind = typing.unify_types(*map(types.unliteral, numbers))

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            compare = context.get_function(beats, types.boolean(kind, kind))
            given = zip(cgutils.unpack_tuple(builder, values[0]), signature.args[0], strict=True)
            return functools.reduce(
                lambda best, each: builder.select(compare(builder, (each, best)), each, best),
                [context.cast(builder, value, its_kind, kind) for value, its_kind in given],
            )

        fits = len(numbers) > 1 and isinstance(kind, types.Number)
        return (kind(types.StarArgTuple(numbers)), generate) if fits else None

    return intrinsic(choose)


def _allocator(zeroed: bool) -> Any:
    def allocate(shape: Any, dtype: Any = None) -> None: ...

    def typer(shape: Any, dtype: Any = None) -> Any:
        dimensions = len(shape) if isinstance(shape, types.BaseTuple) else 1
        return types.Array(types.float64 if dtype is None else dtype.instance_type, dimensions, "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, given = signature.return_type, [(values[0], signature.args[0])]
        if isinstance(signature.args[0], types.BaseTuple):
            given = list(zip(cgutils.unpack_tuple(builder, values[0]), signature.args[0], strict=True))
        shape = [context.cast(builder, value, its_kind, types.intp) for value, its_kind in given]
        steps = [context.get_constant(types.intp, kind.dtype.bitwidth // 8)]
        for length in reversed(shape):
            steps.insert(0, builder.mul(steps[0], length))
        memory = context.nrt.meminfo_alloc_aligned(builder, steps[0], 64)
        data, array = context.nrt.meminfo_data(builder, memory), context.make_array(kind)(context, builder)
        if zeroed:
            cgutils.memset(builder, data, steps[0], 0)
        populate_array(array, builder.bitcast(data, array.data.type), shape, steps[1:], steps[-1], memory)
        return impl_ret_new_ref(context, builder, kind, array._getvalue())

    type_callable(allocate)(lambda _: typer)
    lower_builtin(allocate, types.VarArg(types.Any))(generate)
    return allocate


_numpy = ModuleType("numpy")
vars(_numpy).update(vars(np), empty=_allocator(zeroed=False), zeros=_allocator(zeroed=True))
_STAND_INS = {"max": _extreme(operator.gt), "min": _extreme(operator.lt), "np": _numpy}


def with_stand_ins(function: Any) -> Any:
    """A copy of the function, to compile."""
    names = function.__globals__ | _STAND_INS
    return FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)
