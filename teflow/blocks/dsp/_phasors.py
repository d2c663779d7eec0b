"""Sines and cosines from a table, for loops that need one for each sample."""

import functools
import math

import numpy as np

from teflow._jit import Array, lean_ordered_kernel

_ENTRIES = 4096  # what is left between two entries errs by (π / 4096)² / 2, or 3e-7
_STEP = math.tau / _ENTRIES


@functools.cache
def phasor_table() -> Array:
    """Entry i lies in the middle of step i of the circle."""
    return np.exp(1j * _STEP * (np.arange(_ENTRIES) + 0.5)).astype(np.complex64)


@lean_ordered_kernel
def turned(table: Array, real: float, imag: float, angle: float) -> tuple[float, float]:
    """The parts of a number times exp(j angle), for an angle from 0 to 2π."""
    index = int(angle * (1 / _STEP))
    entry, rest = table[index & (_ENTRIES - 1)], angle - (index + 0.5) * _STEP
    real, imag = real * entry.real - imag * entry.imag, real * entry.imag + imag * entry.real
    return real - imag * rest, imag + real * rest


@lean_ordered_kernel
def wrapped(angle: float) -> float:
    """Into 0 to 2π."""
    if 0 <= angle < math.tau:
        return angle
    return min(max(angle - math.tau * np.floor(angle * (1 / math.tau)), 0.0), math.tau)
