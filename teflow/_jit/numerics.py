"""Small numerical functions that kernels call."""

import math
from typing import Any

import numpy as np

from teflow._jit import Array, lean_kernel, lean_ordered_kernel
from teflow._jit.simd import LANES, PAIRS, broadcast, load, total

TINY = 1e-30
"""Added to a divisor that may be zero. It is far below any power, and within single precision."""


@lean_kernel
def phasor(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))


@lean_kernel
def fill_phasors(first: complex, turn: complex, out: Array) -> None:
    for i in range(len(out)):
        out[i] = first
        first *= turn


@lean_kernel
def power(value: Any) -> float:
    return value.real * value.real + value.imag * value.imag


@lean_kernel
def square(value: Any) -> Any:
    """In a kernel, `** 2` is a loop."""
    return value * value


@lean_kernel
def energy_of(samples: Array, count: int) -> Any:
    """In float32, of the first complex64 samples, whose `count` is rounded up to a multiple of LANES."""
    low = high = broadcast(0)
    for i in range(0, count, LANES):
        first, second = load(samples, (i,)), load(samples, (i + PAIRS,))
        low, high = low + first * first, high + second * second
    return total(low + high)


@lean_kernel
def vertex(before: float, peak: float, after: float) -> float:
    """Where the parabola through three evenly spaced values peaks, in steps from the middle one."""
    bend = 2 * peak - before - after
    return min(1.0, max(-1.0, 0.5 * (after - before) / bend)) if bend > 0 else 0.0


@lean_ordered_kernel
def average(values: Array) -> float:
    """A kernel that used NumPy's would take a tenth of a second longer to load."""
    whole = 0.0
    for value in values:
        whole += value
    return whole / len(values)


@lean_kernel
def quantile(values: Array, share: float) -> float:
    """To within 2 %, the value below which `share` of some positive float32 numbers lie."""
    # The bits of floats order as their sizes do, so the answer is built bit by bit.
    bits, wanted, answer = values.view(np.int32), int(share * len(values)), np.int32(0)
    for bit in range(30, 16, -1):
        trial, below = np.int32(answer | 1 << bit), np.int32(0)
        for i in range(len(bits)):
            below = np.int32(below + (bits[i] < trial))
        if below <= wanted:
            answer = trial
    return float(np.int32(answer).view(np.float32))
