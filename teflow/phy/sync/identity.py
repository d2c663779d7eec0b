"""Reads a network's id from its preamble, knowing only the FFT's size and the prefix.

The training symbols are the sync symbols times v = A[high byte of the id]·B[low byte]. So with z as in `integer_cfo`,
the correlations with all ids are one product of matrices, (A·z*)·Bᵀ. That takes milliseconds, and so is done seldom.
"""

import math

import numpy as np

from teflow._jit import Array, kernel
from teflow._jit.matrices import product
from teflow._jit.numerics import TINY
from teflow._jit.simd import LANES, broadcast, load_parts, sqrt, total
from teflow.phy.frame.layout import PREAMBLE_SYMBOLS, SYNC_SYMBOLS, TRAINING_SYMBOLS, Layout
from teflow.phy.ofdm.spectra import id_sequences, preamble_turns

_CHANCE = 1e-6 / 2**17
"""For each id and phase, so that noise is taken for some network once in a million readings."""
_MOST_CARRIERS = 104
"""More would cost time, and these read an id at the lowest SNR at which bursts are found."""
_LEAST_REPETITION = 0.2
"""A preamble whose id can be read has over 0.25 from 0 dB per carrier, and a payload under 0.18. Empirical."""
_MISFIT_RATIO, _STEP_RATIO = 2, 3
"""Noise alone gives ratios of 1, and exceeds each of these about once in 2,000 bursts of the smallest FFT."""
_LEAST_MISFIT = 0.1
"""Of a symbol's energy. Close ids misfit by five times as much, and the phase noise of a usable radio by less."""


def misfits(preamble: Array) -> bool:
    """Whether the descrambled symbols differ by more than noise does, as those of another id would.

    Either the training symbols differ from the sync symbols; or, where chance matched them at a wrong place or
    shift, the repeats differ by more than the two symbols that are most alike.
    """
    products = (preamble @ preamble.conj().T).astype(complex)
    energies, sync, training = products.diagonal().real, slice(SYNC_SYMBOLS), slice(SYNC_SYMBOLS, None)
    first, second = products[sync, sync].sum().real, products[training, training].sum().real
    apart = first / SYNC_SYMBOLS + second / TRAINING_SYMBOLS
    together = (first + second + 2 * abs(products[sync, training].sum())) / PREAMBLE_SYMBOLS
    energy = energies.sum()
    noise, least = (energy - apart) / (PREAMBLE_SYMBOLS - 2), _LEAST_MISFIT * energy / PREAMBLE_SYMBOLS
    step = ((energies[1:] + energies[:-1]) / 2 - abs(products.diagonal(1))).min()
    return bool(
        apart - together > max(_MISFIT_RATIO * noise, least) or noise > max(_STEP_RATIO * step, least)
    )


@kernel
def holds_preamble(spectra: Array) -> bool:
    """Whether `spectra` (antennas, symbols, N) repeat somewhere as any network's preamble does.

    Each bin has the same say, since a payload's pilots repeat too, and can pass the test of `schmidl_cox` alone.
    """
    antennas, symbols, size = spectra.shape
    steps = np.empty(symbols - 1, np.complex64)
    for antenna in range(antennas):
        for symbol in range(symbols - 1):
            real = imag = broadcast(0)
            for i in range(0, size, LANES):
                x, y = load_parts(spectra, (antenna, symbol, i))
                u, v = load_parts(spectra, (antenna, symbol + 1, i))
                scale = 1 / sqrt((x * x + y * y) * (u * u + v * v) + TINY)
                real, imag = real + scale * (x * u + y * v), imag + scale * (x * v - y * u)
            steps[symbol] = complex(total(real), total(imag))
        for place in range(symbols - PREAMBLE_SYMBOLS + 1):
            repeats = -steps[place + SYNC_SYMBOLS - 1]  # the training does not repeat the sync symbols
            for step in steps[place : place + PREAMBLE_SYMBOLS - 1]:
                repeats += step
            if abs(repeats) > _LEAST_REPETITION * (PREAMBLE_SYMBOLS - 2) * size:
                return True
    return False


def read_id(layout: Layout, samples: Array, cfo: float) -> list[int | None]:
    """The id of a preamble among these whole symbols, with None for version 1; or nothing, if it is in doubt."""
    carriers = len(layout.carriers)
    some = slice(None, None, math.ceil(carriers / _MOST_CARRIERS))
    z = np.sign(_train_over_sync(layout, samples, cfo)[some]).conj()
    fits: dict[int | None, float] = {None: 0.0}
    for phase in 1, 2:
        sync, training = preamble_turns(carriers, phase, None)[:, some]
        fits[None] = max(fits[None], abs(np.vdot(sync, training * z)))
        high, low = id_sequences(carriers, phase)[..., some]
        sizes = np.abs(product(high * z, low.T))
        best = int(sizes.argmax())
        fits[best] = max(fits.get(best, 0.0), sizes.flat[best])
    network = max(fits, key=fits.__getitem__)
    # By chance, the square of a normalised correlation over n carriers exceeds t with probability (1 - t)ⁿ⁻¹.
    return [network] if (fits[network] / len(z)) ** 2 > 1 - _CHANCE ** (1 / (len(z) - 1)) else []


def _train_over_sync(layout: Layout, samples: Array, cfo: float) -> Array:
    """z, at the place and the shift at which the used carriers repeat best."""
    size, period = layout.fft_size, layout.fft_size + layout.prefix
    fraction = cfo - round(cfo * size) / size
    symbols = (samples * np.exp(-2j * np.pi * fraction * np.arange(len(samples)))).reshape(-1, period)
    spectra = np.fft.fft(symbols[:, layout.prefix - layout.prefix // 2 :][:, :size])
    shifts = np.arange(-layout.spare_carriers, layout.spare_carriers + 1)
    bins, turns = shifts[:, None] + layout.carriers, np.exp(-2j * np.pi * period * shifts / size)
    # Limited, so that no tone or louder burst decides; but not to angles, since distortion repeats in the empty bins.
    steps = spectra[1:] * spectra[:-1].conj()
    steps /= np.maximum(sizes := np.abs(steps), np.median(sizes, 1, keepdims=True) + TINY)
    steps = steps[:, bins].sum(2) * turns
    places = len(spectra) - PREAMBLE_SYMBOLS + 1
    repeats = sum(steps[i : i + places].real for i in range(PREAMBLE_SYMBOLS - 1) if i != SYNC_SYMBOLS - 1)
    place, shift = divmod(int(np.argmax(repeats)), len(shifts))
    cells = spectra[place : place + PREAMBLE_SYMBOLS, bins[shift]]
    cells = cells * turns[shift] ** np.arange(PREAMBLE_SYMBOLS)[:, None]
    return cells[SYNC_SYMBOLS:].sum(0) * cells[:SYNC_SYMBOLS].sum(0).conj()
