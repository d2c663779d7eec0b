"""Pulse blanking: a sample whose power is far above the burst's is set to zero before the FFT."""

from teflow._jit import Array, lean_kernel
from teflow._jit.simd import (
    LANES,
    broadcast,
    if_less,
    largest,
    load_parts,
    maximum,
    nonzero_lanes,
    store_parts,
    total,
)

_PULSE_RUN = 5.0
"""LANES samples with this mean power, against the burst's, are a pulse. Empirical."""
_IN_PULSE, _ALONE = 2.5, 16.0
"""A sample of this power is blanked: in such a run, and anywhere. A burst's own exceed the second once in e¹⁶."""


@lean_kernel
def measure_symbols(windows: Array, powers: Array, limits: Array) -> None:
    """For each of `windows` (symbols, N): its mean power, and the burst's above which `blank` would leave it alone."""
    size = windows.shape[1]
    for symbol in range(len(windows)):
        energy = peak = broadcast(0)
        for i in range(0, size, LANES):
            x, y = load_parts(windows, (symbol, i))
            energy, peak = energy + (x * x + y * y), maximum(x * x + y * y, peak)
        powers[symbol] = total(energy) / size
        limits[symbol] = max(total(peak) * (1 / (LANES * _PULSE_RUN)), largest(peak) * (1 / _ALONE))


@lean_kernel
def blank(window: Array, level: float) -> float:
    """Zero the samples of pulses in a burst of power `level`, and return the noise that this leaves in each bin.

    Each of the B blanked samples is signal lost, and about as much again of the pulse stays beside it: 2·level·B/(N -
    B).
    """
    blanked = 0.0
    for i in range(0, len(window), LANES):
        x, y = load_parts(window, (i,))
        energy = x * x + y * y
        in_pulse = total(energy) > _PULSE_RUN * LANES * level
        keep = if_less(level * (_IN_PULSE if in_pulse else _ALONE), energy, 0, 1)
        if nonzero_lanes(1 - keep):
            blanked += LANES - total(keep)
            store_parts(window, (i,), keep * x, keep * y)
    return 2 * level * blanked / max(len(window) - blanked, 1)
