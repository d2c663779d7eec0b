"""What the modulator and the demodulator both do to a burst's spectra (symbols, N), lowest frequency first.

Every cell is *scrambled*: turned by a fixed pseudo-random quarter turn, which keeps constant cells (pilots, α) from
piling up into a peak. The turns repeat within the sync symbols and within the training symbols; that repetition is what
a receiver looks for. In version 2 of the frame, all the turns depend on the network's id.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, kernel, lean_kernel
from teflow._jit.numerics import fill_phasors, phasor
from teflow._jit.register import WIDTH, load_parts
from teflow._jit.simd import store_parts
from teflow.phy.frame.layout import PREAMBLE_SYMBOLS, SYNC_SYMBOLS, Layout, qpsk_sequence
from teflow.phy.sequences import of_network


class Offsets(NamedTuple):
    """How a sender's clock stands against ours, for each burst."""

    cfo: Array
    skew: Array
    """The sampling frequency offset (SFO): each of its samples is shorter than ours by this share."""


def scrambling(layout: Layout, phase: int) -> Array:
    """The turn of each cell (symbols, N); zero on unused carriers."""
    symbols, columns = layout.shape[phase]
    turns = qpsk_sequence(of_network(f"phase {phase}", layout.network_id), symbols, columns)
    turns[:SYNC_SYMBOLS], turns[SYNC_SYMBOLS:PREAMBLE_SYMBOLS] = preamble_turns(
        columns, phase, layout.network_id
    )
    table = np.zeros((symbols, layout.fft_size), np.complex64)
    table[:, layout.carriers + layout.fft_size // 2] = turns
    return table


def preamble_turns(carriers: int, phase: int, network_id: int | None) -> Array:
    """(2, carriers): those of the sync symbols, and of the training symbols."""
    turns = qpsk_sequence(of_network(f"phase {phase}", network_id), SYNC_SYMBOLS + 1, carriers)[
        ::SYNC_SYMBOLS
    ]
    if network_id is not None:
        high, low = id_sequences(carriers, phase)
        turns[1] = turns[0] * high[network_id >> 8] * low[network_id & 0xFF]
    return turns


@functools.lru_cache(maxsize=2)
def id_sequences(carriers: int, phase: int) -> Array:
    """(2, 256, carriers): a factor of the training symbols for each value of an id's high byte, and of its low byte."""
    return qpsk_sequence(f"ids of phase {phase}", 2, 256, carriers)


@kernel
def rotate(spectra: Array, table: Array, scale: float, delay: float, drift: float, step: float) -> None:
    """Multiply carrier k of symbol s by scale·table[s, k]·exp(j·s·step - j2πk(delay + s·drift)/N)."""
    size = spectra.shape[1]
    first, each = np.empty(size, np.complex64), np.empty(size, np.complex64)
    fill_phasors(scale * phasor(math.pi * delay), phasor(-2 * math.pi * delay / size), first)
    fill_phasors(phasor(step + math.pi * drift), phasor(-2 * math.pi * drift / size), each)
    for i in range(0, size, WIDTH):
        c, s = load_parts(first, (i,))
        step_c, step_s = load_parts(each, (i,))
        for symbol in range(len(spectra)):
            x, y = load_parts(spectra, (symbol, i))
            u, v = load_parts(table, (symbol, i))
            x, y = x * u - y * v, x * v + y * u
            store_parts(spectra, (symbol, i), x * c - y * s, x * s + y * c)
            c, s = c * step_c - s * step_s, c * step_s + s * step_c


@lean_kernel
def move_carriers(grid: Array, spectra: Array, into_spectra: bool) -> None:
    """Copy the used carriers, which lie on both sides of the middle bin, from the grid or to it."""
    half, middle = grid.shape[1] // 2, spectra.shape[1] // 2
    source, target = (grid, spectra) if into_spectra else (spectra, grid)
    for side in range(2):
        cell, bin = side * half, middle - half + side * (half + 1)
        at, to = (cell, bin) if into_spectra else (bin, cell)
        for symbol in range(len(grid)):
            for i in range(half if half < WIDTH else 0):
                target[symbol, to + i] = source[symbol, at + i]
            for step in range(0, half if half >= WIDTH else 0, WIDTH):
                i = min(step, half - WIDTH)
                x, y = load_parts(source, (symbol, at + i))
                store_parts(target, (symbol, to + i), x, y)
