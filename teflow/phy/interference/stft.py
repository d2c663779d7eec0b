"""The short-time Fourier transform (STFT) that `notch` and `excision` share, and when it is worth taking.

Frames overlap by half, under a Hann window. What is to go is turned back into samples by weighted overlap-add,
and subtracted from the stream. So where nothing stands out, no sample changes.
"""

from typing import NamedTuple

import numpy as np

from teflow._jit import Array, aligned_zeros, lean_kernel
from teflow._jit.simd import LANES, load, load_parts, store, store_parts

SKIRT_RATIO = 2.0
"""Beside a bin that stands out, those above this many floors go with it: they hold more interference than signal."""
CLIP_RATIO, CLIPPED_MEAN = 5.0, 0.94
"""A *floor* is a mean of powers that are clipped at so many geometric means. Of noise, that leaves this share."""
ALERT_BLOCKS = 64
"""Every block is transformed for so long after an interferer was seen. Empirical."""
_PATROL = 4
"""Otherwise one in so many is, which trades speed in an empty band against the time to notice an interferer."""
BLOCKS, ALERT, CARRIED = range(3)
"""The counters: blocks so far, blocks for which the stage stays alert, and whether its carry holds anything."""


class Stft(NamedTuple):
    windows: Array
    """(2, size): for analysis, so that the powers of a frame's bins sum to that of a sample; and for synthesis."""
    frames: Array
    """(frames in a block, size): working space."""
    carry: Array
    """(size / 2,): what the latest frame takes from the next block."""
    counts: Array


def make_stft(frames: int, size: int) -> Stft:
    hann = np.sin(np.pi * np.arange(size) / size) ** 2
    dual = hann / (hann**2 + np.roll(hann, size // 2) ** 2)
    scale = (size * hann @ hann) ** -0.5
    windows = np.array([hann * scale, dual / (scale * size)], np.float32)
    space = aligned_zeros(frames, 2 * size).view(np.complex64)
    return Stft(windows, space, np.zeros(size // 2, np.complex64), np.zeros(3, np.int64))


@lean_kernel
def is_due(counts: Array) -> bool:
    """Count a block, and say whether it must be looked at. The first patrol is at the second, the first whole frame."""
    counts[BLOCKS] += 1
    counts[ALERT] -= 1
    return counts[ALERT] >= 0 or counts[BLOCKS] % _PATROL == 2


@lean_kernel
def cut_frames(stft: Stft, samples: Array) -> None:
    """Fill the frames with the FFT's input, from a block and the half frame that follows it."""
    windows, frames, hop = stft.windows, stft.frames, len(stft.carry)
    for frame in range(len(frames)):
        for i in range(0, 2 * hop, LANES):
            x, y = load_parts(samples, (frame * hop + i,))
            window = load(windows, (0, i))
            store_parts(frames, (frame, i), x * window, y * window)


@lean_kernel
def subtract(stft: Stft, samples: Array, found: bool) -> None:
    """Finish a block: take out what the frame before left over, and the frames if anything was `found`."""
    windows, frames, carry, counts = stft
    hop = len(carry)
    if counts[CARRIED] and not found:
        for i in range(hop):
            samples[i], carry[i] = samples[i] - carry[i], 0
    counts[CARRIED] = found
    for frame in range(len(frames) if found else 0):
        for i in range(0, hop, LANES):
            (x, y), (u, v) = load_parts(samples, (frame * hop + i,)), load_parts(carry, (i,))
            (a, b), window = load_parts(frames, (frame, i)), load(windows, (1, i))
            store_parts(samples, (frame * hop + i,), x - u - window * a, y - v - window * b)
            (a, b), window = load_parts(frames, (frame, hop + i)), load(windows, (1, hop + i))
            store_parts(carry, (i,), window * a, window * b)


@lean_kernel
def fill_powers(spectra: Array, powers: Array) -> None:
    """`powers` is flat."""
    for row in range(len(spectra)):
        for i in range(0, spectra.shape[1], LANES):
            x, y = load_parts(spectra, (row, i))
            store(powers, (row * spectra.shape[1] + i,), x * x + y * y)
