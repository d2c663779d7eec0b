"""The CFO's whole subcarriers, the burst's first symbol and its phase, from the preamble's known sequence.

This is the second step of Schmidl and Cox. Whatever the channel did to both, the training symbols are the sync symbols
times a known sequence v. So with z[k] = training[k]·sync*[k], the score of a shift by m subcarriers is

    |Σ z[k]·v*[k - m]|² / Σ |z[k]·v[k - m]|²

which is exponential with mean 1 by chance. The two phases have different sequences, and so have their mirror images.
Nothing of the channel's phase is left in z, so it is summed over the antennas.
"""

import math

import numpy as np

from teflow._jit import Array, aligned_zeros, kernel, lean_kernel
from teflow._jit.numerics import TINY, phasor, power
from teflow._jit.register import WIDTH, broadcast, load, load_parts
from teflow._jit.simd import store, totals
from teflow.phy.frame.layout import PREAMBLE_SYMBOLS, SYNC_SYMBOLS, Layout
from teflow.phy.ofdm.spectra import scrambling


def make_sequences(layout: Layout) -> Array:
    """(4, shifts, 3, N): the parts and the power of v, for phases 1 and 2, and then for both with I and Q swapped."""
    ratios = [
        table[SYNC_SYMBOLS] * table[0].conj() for table in (scrambling(layout, 1), scrambling(layout, 2))
    ]
    ratios += [np.roll(ratio[::-1], 1).conj() for ratio in ratios]
    shifts = range(-layout.spare_carriers, layout.spare_carriers + 1)
    moved = np.array([[np.roll(ratio, shift) for shift in shifts] for ratio in ratios])
    sequences = aligned_zeros(len(ratios), len(shifts), 3, layout.fft_size)
    sequences[:] = np.stack((moved.real, moved.imag, np.abs(moved) ** 2), 2)
    return sequences


@kernel
def find_sequence(
    spectra: Array, sequences: Array, period: int, cfo: float, reach: int, skipped: int
) -> tuple[int, int, int, float]:
    """Try each of `sequences` (kinds, shifts, 3, N) at each place among `spectra` (antennas, symbols, N).

    So many places at each end are `skipped`. Only `reach` symbols on each side of the step from sync to training are
    used. Returns the best kind, shift and place, and their score.
    """
    size, shifts = spectra.shape[2], sequences.shape[1]
    turns = np.empty(PREAMBLE_SYMBOLS, np.complex64)
    products, best = np.empty((3, size), np.float32), (0, 0, 0, 0.0)
    # Shifts this far apart turn a symbol alike, and so share their products.
    apart = size // (period & -period)
    for least in range(min(apart, shifts)):
        turn, value = phasor(-2 * math.pi * period * (cfo + (least - shifts // 2) / size)), 1 + 0j
        for symbol in range(PREAMBLE_SYMBOLS):
            turns[symbol] = value if -reach <= symbol - SYNC_SYMBOLS < reach else 0
            value *= turn
        for place in range(skipped, spectra.shape[1] - PREAMBLE_SYMBOLS + 1 - skipped):
            _train_over_sync(spectra, place, turns, products)
            for shift in range(least, shifts, apart):
                for kind in range(len(sequences)):
                    real = imag = energy = broadcast(0)
                    for i in range(0, size, WIDTH):
                        x, y = load(products, (0, i)), load(products, (1, i))
                        u, v = load(sequences, (kind, shift, 0, i)), load(sequences, (kind, shift, 1, i))
                        real, imag = real + x * u + y * v, imag + y * u - x * v
                        energy += load(products, (2, i)) * load(sequences, (0, shift, 2, i))
                    sums = totals(real, imag, energy)
                    match, whole = power(complex(sums[0], sums[1])), sums[2] + TINY
                    if match > best[3] * whole:
                        best = (kind, shift - shifts // 2, place, match / whole)
    return best


@lean_kernel
def _train_over_sync(spectra: Array, place: int, turns: Array, products: Array) -> None:
    """For each bin: the two parts of z, and its power."""
    for i in range(0, spectra.shape[2], WIDTH):
        real = imag = broadcast(0)
        for antenna in range(len(spectra)):
            sync_x = sync_y = train_x = train_y = broadcast(0)
            for symbol in range(PREAMBLE_SYMBOLS):
                x, y = load_parts(spectra, (antenna, place + symbol, i))
                c, s = turns[symbol].real, turns[symbol].imag
                if symbol < SYNC_SYMBOLS:
                    sync_x, sync_y = sync_x + x * c - y * s, sync_y + x * s + y * c
                else:
                    train_x, train_y = train_x + x * c - y * s, train_y + x * s + y * c
            real += train_x * sync_x + train_y * sync_y
            imag += train_y * sync_x - train_x * sync_y
        store(products, (0, i), real)
        store(products, (1, i), imag)
        store(products, (2, i), real * real + imag * imag)
