"""Receiver windowing, for a narrow interferer alone.

A tone between two subcarriers leaks into every bin, because it jumps where the FFT's window wraps round. That jump is
just the prefix difference d at the window's edge. Half of it is added at the head and half taken from the tail, both
fading inwards, which is what a window with soft edges would do to the tone. The burst's own samples stay as they are.
"""

import math

import numpy as np

from teflow._jit import Array, lean_kernel
from teflow._jit.simd import LANES, floor, load, store

_RAMP = 6.4
"""The edges fall by 1/e in N over this. Empirical."""
_RAMP_REACH = 3 / 8
"""Of N. Beyond it, under 1 % of their power is left."""
_LOBE = 0.8
"""Half the width of the peak that the tone then keeps, in subcarriers. Empirical."""


@lean_kernel
def soften_edges(window: Array, edge: complex, turn: complex) -> None:
    """For a tone that turns by `turn` in a sample, and whose jump is twice `edge`."""
    size = len(window)
    fall = 1 - _RAMP / size
    onwards, backwards = np.complex64(turn * fall), np.complex64(turn.conjugate() * fall)
    head = np.complex64(edge * math.sqrt(fall))
    tail = np.complex64(head * turn.conjugate())
    for n in range(int(_RAMP_REACH * size)):
        window[np.uint64(n)] += head
        window[np.uint64(size - 1 - n)] -= tail
        head, tail = head * onwards, tail * backwards


@lean_kernel
def fill_lobe(bins: Array, power: float, turn: complex, lobe: Array) -> None:
    """The power that stays in each of `bins` (0 to N - 1): N·power/2 / (1 + (Δ / _LOBE)²)², Δ subcarriers away."""
    size = len(bins)
    place = math.atan2(turn.imag, turn.real) * size / (2 * math.pi)
    for i in range(0, size, LANES):
        distance = load(bins, (i,)) - place
        distance -= size * floor(distance * (1 / size) + 0.5)
        shape = 1 + distance * distance * (1 / _LOBE**2)
        store(lobe, (i,), 0.5 * size * power / (shape * shape))
