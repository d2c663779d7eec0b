"""From grids to samples. With T the scrambling, sample n of symbol s, counted from the end of its prefix, is

    A/√N · Σₖ Y[s, k]·T[s, k]·exp(j2πk(n - delay + s·skew·(N + L))/N) · exp(j2π·CFO·(s·(N + L) + n))

so that a relay can send on the source's carrier and clock, and between two of its own samples.
"""

import math

import numpy as np

from teflow._jit import Array, aligned_zeros, contiguous, kernel, lean_kernel
from teflow._jit.fft import INVERSE, Plan, fft_rows, make_plan
from teflow._jit.numerics import fill_phasors, phasor
from teflow._jit.simd import LANES, broadcast, load_parts, store_parts
from teflow.phy.frame.layout import Layout
from teflow.phy.ofdm.spectra import Offsets, move_carriers, rotate, scrambling

PEAK = 0.95
"""No component of a sample exceeds this; several drivers wrap around at full scale."""
_ROUNDING_MARGIN = 0.9999


def cell_amplitude(layout: Layout, backoff_db: float) -> float:
    """A: the size of a unit cell, for a burst whose power is `backoff_db` below full scale."""
    return 10 ** (-backoff_db / 20) * math.sqrt(layout.fft_size / len(layout.carriers))


class OfdmModulator:
    def __init__(self, layout: Layout, phase: int) -> None:
        self._turns = scrambling(layout, phase)
        self._spectra = aligned_zeros(len(self._turns), 2 * layout.fft_size).view(np.complex64)
        self._plan = make_plan(layout.fft_size)
        self.length = layout.length(phase)

    def __call__(self, grids: Array, amplitude: float, delays: Array, offsets: Offsets) -> tuple[Array, int]:
        """Grids (bursts, symbols, carriers) to (bursts, samples), and how many were turned down so as not to clip."""
        samples = np.empty((len(grids), self.length), np.complex64)
        grids = contiguous(grids, np.complex64)
        work = self._plan, self._turns, self._spectra
        return samples, _modulate(*work, grids, amplitude, delays, *offsets, samples)


@lean_kernel
def _modulate(
    plan: Plan,
    turns: Array,
    spectra: Array,
    grids: Array,
    amplitude: float,
    delays: Array,
    cfo: Array,
    skew: Array,
    samples: Array,
) -> int:
    symbols, size = turns.shape
    period, limited = samples.shape[1] // symbols, 0
    for burst in range(len(grids)):
        for symbol in range(symbols):
            for i in range(0, size, LANES):
                store_parts(spectra, (symbol, i), broadcast(0), broadcast(0))
        move_carriers(grids[burst], spectra, True)
        step = 2 * math.pi * cfo[burst] * period
        rotate(spectra, turns, amplitude * size**-0.5, delays[burst], -skew[burst] * period, step)
        fft_rows(plan, spectra, INVERSE)
        peak = _add_prefixes(spectra, cfo[burst], samples[burst])
        if peak > PEAK:
            limited += 1
            parts = samples[burst].view(np.float32)
            for i in range(len(parts)):
                parts[i] *= np.float32(_ROUNDING_MARGIN * PEAK / peak)
    return limited


@kernel
def _add_prefixes(symbols: Array, cfo: float, samples: Array) -> float:
    """Also shifts to the carrier. Returns the largest component."""
    size = symbols.shape[1]
    period = len(samples) // len(symbols)
    prefix = period - size
    mixer = np.empty(size, np.complex64)
    fill_phasors(1 + 0j, -phasor(2 * math.pi * cfo), mixer)
    back = np.complex64(phasor(-2 * math.pi * cfo * size))
    for symbol in range(len(symbols)):
        start = symbol * period
        for i in range(0, size, LANES):
            x, y = load_parts(symbols, (symbol, i))
            c, s = load_parts(mixer, (i,))
            store_parts(samples, (start + prefix + i,), x * c - y * s, x * s + y * c)
        for i in range(0, prefix - LANES + 1, LANES):
            x, y = load_parts(samples, (start + size + i,))
            store_parts(samples, (start + i,), x * back.real - y * back.imag, x * back.imag + y * back.real)
        for i in range(start + prefix - prefix % LANES, start + prefix):
            samples[i] = samples[i + size] * back
    # The bits of floats order as their sizes do, and integer maxima vectorise.
    bits, peak = samples.view(np.int32), np.int32(0)
    for i in range(len(bits)):
        peak = max(peak, np.int32(bits[i] & 0x7FFFFFFF))
    return float(np.int32(peak).view(np.float32))
