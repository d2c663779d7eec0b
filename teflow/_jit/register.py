"""Vectors of one register of the CPU that kernels are compiled for.

A vector of LANES takes two of AVX2's 16 registers, or four of NEON's 32, so only eight fit. A loop that keeps more
would *spill* them to the stack. Such a loop takes `broadcast`, `load` and `load_parts` from here, and steps by WIDTH.
"""

import platform
from typing import Any

import numba
from llvmlite import binding as llvm
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from teflow._jit import Array, lean_kernel
from teflow._jit.simd import LANES, concatenate, makers, shuffle


def _features() -> list[str]:
    """The host's, unless Numba's settings name others."""
    if (features := numba.config.CPU_FEATURES) is not None:
        return str(features).split(",")
    try:
        return llvm.get_host_cpu_features().flatten().split(",") if numba.config.ENABLE_AVX else []
    except RuntimeError:  # LLVM cannot tell on this system
        return []


def _register_file() -> tuple[str, int, int]:
    if platform.machine().lower() in ("aarch64", "arm64"):
        return "NEON", 4, 32
    features = _features()
    if "+avx512f" in features:
        return "AVX-512", 16, 32
    if "+avx2" in features or "+avx" in features:
        return "AVX2" if "+avx2" in features else "AVX", 8, 16
    return "SSE", 4, 16


INSTRUCTIONS, WIDTH, COUNT = _register_file()
"""The instruction set, the floats in one of its registers, and how many registers it has."""
_GROUP = 4
"""Shuffles are quickest within groups of so many lanes."""

broadcast, load, load_parts = makers(WIDTH)


@lean_kernel
def transpose(source: Array, at: int, source_step: int, target: Array, to: int, target_step: int) -> None:
    """Copy LANES rows of LANES floats to another place, with rows and columns swapped.

    Offsets and steps count floats from an array's start, two for each complex number.
    """
    for row in range(0, LANES, WIDTH):
        for column in range(0, LANES, _GROUP):
            first, last = at + row * source_step + column, to + column * target_step + row
            _transpose_strip(source, first, source_step, target, last, target_step)


@intrinsic
def _transpose_strip(
    _: Any, source: Any, at: Any, source_step: Any, target: Any, to: Any, target_step: Any
) -> Any:
    """From WIDTH rows of _GROUP floats. Loads put each group in its register, so no shuffle has to cross groups."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def rows(first: int, count: int, width: int) -> list[Any]:
            array = context.make_array(signature.args[first])(context, builder, values[first])
            floats = builder.bitcast(array.data, ir.FloatType().as_pointer())
            start, step = (
                context.cast(builder, values[i], signature.args[i], types.intp)
                for i in (first + 1, first + 2)
            )
            offsets = (builder.add(start, builder.mul(step, step.type(row))) for row in range(count))
            kind = ir.VectorType(ir.FloatType(), width).as_pointer()
            return [builder.bitcast(builder.gep(floats, [each]), kind) for each in offsets]

        groups = [builder.load(row, align=4) for row in rows(0, WIDTH, _GROUP)]
        vectors = [concatenate(builder, groups[first::_GROUP]) for first in range(_GROUP)]
        low = [
            group + lane + other
            for group in range(0, WIDTH, _GROUP)
            for lane in (0, 1)
            for other in (0, WIDTH)
        ]
        for _ in range(2):
            pairs = zip(vectors[:2], vectors[2:], strict=True)
            vectors = [
                shuffle(builder, *pair, [lane + half for lane in low]) for pair in pairs for half in (0, 2)
            ]
        for vector, row in zip(vectors, rows(3, _GROUP, WIDTH), strict=True):
            builder.store(vector, row, align=4)

    fits = all(
        each.layout == "C" and each.dtype in (types.float32, types.complex64) for each in (source, target)
    )
    return (types.void(source, at, source_step, target, to, target_step), generate) if fits else None
