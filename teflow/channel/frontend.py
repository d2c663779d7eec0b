"""The faults of a radio's mixer, amplifier, filter and converter."""

import cmath
import math
from typing import Any

import numpy as np

from teflow._jit import Array, contiguous, ordered_kernel

_F = np.float32


def unbalance(samples: Array, gain: float, phase: float) -> Array:
    """I stays as it is. The Q branch has `gain`, and its oscillator leads by `phase` radians."""
    out = np.empty(len(samples), np.complex64)
    from_i, from_q = _F(-gain * math.sin(phase)), _F(gain * math.cos(phase))
    _unbalance(contiguous(samples, np.complex64).view(_F), from_i, from_q, out.view(_F))
    return out


@ordered_kernel
def _unbalance(samples: Array, from_i: Any, from_q: Any, out: Array) -> None:
    for i in range(len(out) // 2):
        x, y = samples[2 * i], samples[2 * i + 1]
        out[2 * i] = x
        out[2 * i + 1] = from_i * x + from_q * y


def quantize(samples: Array, bits: int, full_scale: float) -> tuple[Array, int]:
    """Round I and Q to two's complement codes. Also returns how many samples clipped in either."""
    out = np.empty(len(samples), np.complex64)
    codes = 1 << bits - 1
    clipped = _quantize(
        contiguous(samples, np.complex64).view(_F), _F(full_scale / codes), _F(codes), out.view(_F)
    )
    return out, clipped


@ordered_kernel
def _quantize(samples: Array, step: Any, codes: Any, out: Array) -> int:
    low, high, scale = -codes, codes - _F(1), _F(1) / step
    clipped = 0
    for i in range(len(out) // 2):
        x, y = np.rint(samples[2 * i] * scale), np.rint(samples[2 * i + 1] * scale)
        clipped += (x < low) | (x > high) | (y < low) | (y > high)
        out[2 * i] = (low if x < low else high if x > high else x) * step
        out[2 * i + 1] = (low if y < low else high if y > high else y) * step
    return clipped


def imbalance_for(image_db: float, angle: float) -> tuple[float, float]:
    """The errors of gain, in dB, and of phase, in degrees, that give an image of this level and angle."""
    image = cmath.rect(10 ** (image_db / 20), angle)
    gain, phase = cmath.polar((1 - image) / (1 + image))
    return 20 * math.log10(gain), math.degrees(phase)


def compress(samples: Array, limit: float, smoothness: float) -> Array:
    """Rapp's amplifier, whose output tends to the amplitude `limit`."""
    out = np.empty(len(samples), np.complex64)
    _compress(contiguous(samples, np.complex64).view(_F), limit**-2, smoothness, out.view(_F))
    return out


@ordered_kernel
def _compress(samples: Array, scale: float, smoothness: float, out: Array) -> None:
    for i in range(len(out) // 2):
        x, y = np.float64(samples[2 * i]), np.float64(samples[2 * i + 1])
        drive = (x * x + y * y) * scale
        if smoothness == 2:  # the usual value, which needs no slow powers
            gain = 1 / math.sqrt(math.sqrt(1 + drive * drive))
        else:
            gain = (1 + drive**smoothness) ** (-0.5 / smoothness)
        out[2 * i], out[2 * i + 1] = x * gain, y * gain


def butterworth_taps(passband: float, order: int, delay: int) -> Array:
    """Taps of linear phase with the magnitude of Butterworth's analogue filter."""
    response = (1 + (2 * np.fft.rfftfreq(4096) / passband) ** (2 * order)) ** -0.5
    taps = np.roll(np.fft.irfft(response), delay)[: 2 * delay + 1]
    return (taps / taps.sum()).astype(_F)
