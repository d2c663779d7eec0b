"""Between a resource grid and its samples.

Every cell is turned by a fixed pseudo-random quarter turn, which keeps constant cells (pilots, α) from
piling up into a peak. The turns repeat within the sync symbols and within the training symbols; that
repetition is what a receiver looks for. Spectra are held with the lowest frequency first.
"""

import math

import numpy as np
from scipy import fft

from teflow._jit import Array, kernel
from teflow._simd import LANES, load_parts, store_parts
from teflow.phy.layout import PREAMBLE_SYMBOLS, SYNC_SYMBOLS, Layout, qpsk_sequence
from teflow.phy.tracking import phasor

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


class Ofdm:
    """`frequency` is in cycles per sample. With `skew`, symbol s comes skew·s·(symbol length) samples early."""

    def __init__(self, layout: Layout, phase: int) -> None:
        self._size, self._prefix = layout.fft_size, layout.prefix
        self._period = self._size + self._prefix
        self._shape = layout.shape[phase]
        self._turns = scrambling(layout, phase)
        self._unturns = self._turns.conj()
        self.length = self._shape[0] * self._period

    def modulate(
        self, grid: Array, amplitude: float, delay: float = 0.0, frequency: float = 0.0, skew: float = 0.0
    ) -> tuple[Array, bool]:
        """One burst, later by a fraction `delay` of a sample, and whether it was turned down to fit."""
        spectra = np.zeros(self._turns.shape, np.complex64)
        _move_columns(grid, spectra, True)
        step = 2 * math.pi * frequency * self._period
        scale = amplitude / math.sqrt(self._size)
        _turn(spectra, self._turns, scale, delay, -skew * self._period, step)
        samples = np.empty(self.length, np.complex64)
        peak = _add_prefixes(fft.ifft(spectra, norm="forward", overwrite_x=True), frequency, samples)
        if peak > PEAK:
            samples *= np.float32(PEAK / peak * 0.9999)
        return samples, peak > PEAK

    def demodulate(self, samples: Array, start: int, dc: complex, frequency: float, skew: float) -> Array:
        """The grid of the burst that begins at samples[start]."""
        # The window starts mid-prefix, so that echoes may come early as well as late.
        lead = self._prefix // 2
        spectra = self.transform(samples, start + self._prefix - lead, self._shape[0], dc, frequency)
        step = -2 * math.pi * frequency * self._period
        _turn(spectra, self._unturns, 1 / math.sqrt(self._size), -float(lead), skew * self._period, step)
        grid = np.empty(self._shape, np.complex64)
        _move_columns(grid, spectra, False)
        return grid

    def transform(self, samples: Array, start: int, symbols: int, dc: complex, frequency: float) -> Array:
        """The spectra of consecutive symbols. The carrier's turn from one to the next is left in."""
        windows = np.empty((symbols, self._size), np.complex64)
        _cut_windows(samples, start, self._period, dc, frequency, windows)
        return fft.fft(windows, overwrite_x=True)


@kernel
def _fill_phasors(first: complex, turn: complex, out: Array) -> None:
    for i in range(len(out)):
        out[i] = first
        first *= turn


@kernel
def _cut_windows(samples: Array, start: int, period: int, dc: complex, frequency: float, out: Array) -> None:
    mixer = np.empty(out.shape[1], np.complex64)
    # Half a cycle a sample more moves the spectrum's middle to its middle bin.
    _fill_phasors(1 + 0j, -phasor(-2 * math.pi * frequency), mixer)
    for symbol in range(len(out)):
        for i in range(0, len(mixer), LANES):
            x, y = load_parts(samples, (start + symbol * period + i,))
            x, y = x - dc.real, y - dc.imag
            c, s = load_parts(mixer, (i,))
            store_parts(out, (symbol, i), x * c - y * s, x * s + y * c)


@kernel
def _turn(spectra: Array, table: Array, scale: float, delay: float, drift: float, step: float) -> None:
    """Multiply by `table`, delay symbol s by delay + s·drift samples, and turn it by s·step."""
    size = spectra.shape[1]
    first, each = np.empty(size, np.complex64), np.empty(size, np.complex64)
    _fill_phasors(scale * phasor(math.pi * delay), phasor(-2 * math.pi * delay / size), first)
    _fill_phasors(phasor(step + math.pi * drift), phasor(-2 * math.pi * drift / size), each)
    for i in range(0, size, LANES):
        c, s = load_parts(first, (i,))
        step_c, step_s = load_parts(each, (i,))
        for symbol in range(len(spectra)):
            x, y = load_parts(spectra, (symbol, i))
            u, v = load_parts(table, (symbol, i))
            x, y = x * u - y * v, x * v + y * u
            store_parts(spectra, (symbol, i), x * c - y * s, x * s + y * c)
            c, s = c * step_c - s * step_s, c * step_s + s * step_c


@kernel
def _move_columns(grid: Array, spectra: Array, into_spectra: bool) -> None:
    half, middle = grid.shape[1] // 2, spectra.shape[1] // 2
    for symbol in range(len(grid)):
        for side in range(2):
            cells, bins = grid[symbol, side * half :], spectra[symbol, middle - half + side * (half + 1) :]
            source, target = (cells, bins) if into_spectra else (bins, cells)
            for i in range(half):
                target[i] = source[i]


@kernel
def _add_prefixes(symbols: Array, frequency: float, samples: Array) -> float:
    """Also shifts to the carrier. Returns the largest component."""
    size = symbols.shape[1]
    period = len(samples) // len(symbols)
    prefix = period - size
    mixer = np.empty(size, np.complex64)
    _fill_phasors(1 + 0j, -phasor(2 * math.pi * frequency), mixer)
    back = np.complex64(phasor(-2 * math.pi * frequency * size))
    for symbol in range(len(symbols)):
        start = symbol * period
        for i in range(0, size, LANES):
            x, y = load_parts(symbols, (symbol, i))
            c, s = load_parts(mixer, (i,))
            store_parts(samples, (start + prefix + i,), x * c - y * s, x * s + y * c)
        head, tail = samples[start:], samples[start + size :]
        for i in range(prefix):
            head[i] = tail[i] * back
    # The bits of floats order as their sizes do, and integer maxima vectorise.
    bits, peak = samples.view(np.int32), np.int32(0)
    for i in range(len(bits)):
        peak = max(peak, np.int32(bits[i] & 0x7FFFFFFF))
    return np.int32(peak).view(np.float32)
