"""Between a resource grid and its samples.

Every cell is turned by a fixed pseudo-random quarter turn, which keeps constant cells (pilots, α) from
piling up into a peak. The turns repeat within the sync symbols and within the training symbols; that
repetition is what a receiver looks for. Spectra are held with the lowest frequency first.
"""

import math
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, contiguous, kernel, lean_kernel
from teflow._jit.fft import Plan, make_plan, padded_rows, transform_rows
from teflow._jit.numerics import fill_phasors, phasor
from teflow._jit.simd import LANES, broadcast, load_parts, store_parts
from teflow.phy.disturbance import Inspector, inspect_burst, make_inspector
from teflow.phy.frame.layout import PREAMBLE_SYMBOLS, SYNC_SYMBOLS, Layout, qpsk_sequence

PEAK = 0.95
"""No component of a sample exceeds this; several drivers wrap around at full scale."""


def scrambling(layout: Layout, phase: int) -> Array:
    """The turn of each cell (symbols, fft_size); zero on unused carriers."""
    symbols, columns = layout.shape[phase]
    turns = qpsk_sequence(f"phase {phase}", symbols, columns)
    turns[:SYNC_SYMBOLS], turns[SYNC_SYMBOLS:PREAMBLE_SYMBOLS] = turns[0], turns[SYNC_SYMBOLS]
    table = np.zeros((symbols, layout.fft_size), np.complex64)
    table[:, layout.carriers + layout.fft_size // 2] = turns
    return table


def cell_amplitude(layout: Layout, backoff_db: float) -> float:
    """The size of a unit cell, for a burst whose power is `backoff_db` below full scale."""
    return 10 ** (-backoff_db / 20) * math.sqrt(layout.fft_size / len(layout.carriers))


class Offsets(NamedTuple):
    """How a sender's clock stands against ours, for each burst."""

    frequency: Array
    """In cycles per sample."""
    skew: Array
    """Each of its samples is shorter than ours by this share."""


class _Work(NamedTuple):
    turns: Array
    prefix: int
    plan: Plan
    spectra: Array
    """One burst's, in whole tiles."""


class Ofdm:
    def __init__(self, layout: Layout, phase: int) -> None:
        self._shape, size = layout.shape[phase], layout.fft_size
        turns = scrambling(layout, phase)
        self._sending = _Work(turns, layout.prefix, make_plan(size), padded_rows(len(turns), size))
        self._hearing = self._sending._replace(turns=turns.conj())
        self._inspector = make_inspector(layout, phase)
        self._columns = layout.carriers + size // 2
        self.length = self._shape[0] * (size + layout.prefix)

    def modulate(self, grids: Array, amplitude: float, delays: Array, offsets: Offsets) -> tuple[Array, int]:
        """Bursts (bursts, samples) on another's clock, each later by a fraction of a sample.

        Also returns how many were turned down so as not to clip.
        """
        samples = np.empty((len(grids), self.length), np.complex64)
        grids = contiguous(grids, np.complex64)
        return samples, _modulate(self._sending, grids, amplitude, delays, *offsets, samples)

    def demodulate(self, samples: Array, starts: Array, offsets: Offsets) -> tuple[Array, list[Array | None]]:
        """The grids of the bursts that begin at `starts`.

        For each that a neighbour disturbed, also the noise power that it added to each cell.
        """
        grids = np.empty((len(starts), *self._shape), np.complex64)
        noise = np.empty((len(starts), *self._sending.turns.shape), np.float32)
        disturbed = np.empty(len(starts), np.bool_)
        _demodulate(self._hearing, self._inspector, samples, starts, *offsets, grids, noise, disturbed)
        maps = iter(noise[: np.count_nonzero(disturbed)].take(self._columns, 2, mode="clip"))
        return grids, [next(maps) if hit else None for hit in disturbed.tolist()]


@lean_kernel
def _modulate(
    work: _Work, grids: Array, amplitude: float, delays: Array, frequency: Array, skew: Array, samples: Array
) -> int:
    symbols, size = work.turns.shape
    period, limited = size + work.prefix, 0
    spectra = work.spectra[:symbols]
    for burst in range(len(grids)):
        for symbol in range(symbols):
            for i in range(0, size, LANES):
                store_parts(spectra, (symbol, i), broadcast(0), broadcast(0))
        _move_columns(grids[burst], spectra, True)
        step = 2 * math.pi * frequency[burst] * period
        _turn(spectra, work.turns, amplitude * size**-0.5, delays[burst], -skew[burst] * period, step)
        transform_rows(work.plan, work.spectra, -1)
        peak = _add_prefixes(spectra, frequency[burst], samples[burst])
        if peak > PEAK:
            limited += 1
            parts = samples[burst].view(np.float32)
            for i in range(len(parts)):
                parts[i] *= np.float32(0.9999 * PEAK / peak)
    return limited


@lean_kernel
def _demodulate(
    work: _Work,
    inspector: Inspector,
    samples: Array,
    starts: Array,
    frequency: Array,
    skew: Array,
    grids: Array,
    noise: Array,
    disturbed: Array,
) -> None:
    symbols, size = work.turns.shape
    period, spectra, maps = size + work.prefix, work.spectra[:symbols], 0
    for burst in range(len(starts)):
        cut_windows(samples, starts[burst], work.prefix, frequency[burst], spectra)
        disturbed[burst] = inspect_burst(
            inspector, samples, starts[burst], frequency[burst], spectra, noise[maps]
        )
        maps += disturbed[burst]
        transform_rows(work.plan, work.spectra, 1)
        step = -2 * math.pi * frequency[burst] * period
        _turn(spectra, work.turns, size**-0.5, -float(work.prefix // 2), skew[burst] * period, step)
        _move_columns(grids[burst], spectra, False)


@kernel
def cut_windows(samples: Array, start: int, prefix: int, frequency: float, out: Array) -> None:
    """The FFT's input for symbols from `start` on. The carrier's turn from one to the next is left in.

    A window begins mid-prefix, so that echoes may come early as well as late.
    """
    period = out.shape[1] + prefix
    start += prefix - prefix // 2
    mixer = np.empty(out.shape[1], np.complex64)
    # Half a cycle a sample more moves the spectrum's middle to its middle bin.
    fill_phasors(1 + 0j, -phasor(-2 * math.pi * frequency), mixer)
    for symbol in range(len(out)):
        for i in range(0, len(mixer), LANES):
            x, y = load_parts(samples, (start + symbol * period + i,))
            c, s = load_parts(mixer, (i,))
            store_parts(out, (symbol, i), x * c - y * s, x * s + y * c)


@kernel
def _turn(spectra: Array, table: Array, scale: float, delay: float, drift: float, step: float) -> None:
    """Multiply by `table`, delay symbol s by delay + s·drift samples, and turn it by s·step."""
    size = spectra.shape[1]
    first, each = np.empty(size, np.complex64), np.empty(size, np.complex64)
    fill_phasors(scale * phasor(math.pi * delay), phasor(-2 * math.pi * delay / size), first)
    fill_phasors(phasor(step + math.pi * drift), phasor(-2 * math.pi * drift / size), each)
    for i in range(0, size, LANES):
        c, s = load_parts(first, (i,))
        step_c, step_s = load_parts(each, (i,))
        for symbol in range(len(spectra)):
            x, y = load_parts(spectra, (symbol, i))
            u, v = load_parts(table, (symbol, i))
            x, y = x * u - y * v, x * v + y * u
            store_parts(spectra, (symbol, i), x * c - y * s, x * s + y * c)
            c, s = c * step_c - s * step_s, c * step_s + s * step_c


@lean_kernel
def _move_columns(grid: Array, spectra: Array, into_spectra: bool) -> None:
    half, middle = grid.shape[1] // 2, spectra.shape[1] // 2
    source, target = (grid, spectra) if into_spectra else (spectra, grid)
    for side in range(2):
        cell, bin = side * half, middle - half + side * (half + 1)
        at, to = (cell, bin) if into_spectra else (bin, cell)
        for symbol in range(len(grid)):
            for i in range(half if half < LANES else 0):
                target[symbol, to + i] = source[symbol, at + i]
            for step in range(0, half if half >= LANES else 0, LANES):
                i = min(step, half - LANES)
                x, y = load_parts(source, (symbol, at + i))
                store_parts(target, (symbol, to + i), x, y)


@kernel
def _add_prefixes(symbols: Array, frequency: float, samples: Array) -> float:
    """Also shifts to the carrier. Returns the largest component."""
    size = symbols.shape[1]
    period = len(samples) // len(symbols)
    prefix = period - size
    mixer = np.empty(size, np.complex64)
    fill_phasors(1 + 0j, -phasor(2 * math.pi * frequency), mixer)
    back = np.complex64(phasor(-2 * math.pi * frequency * size))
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
