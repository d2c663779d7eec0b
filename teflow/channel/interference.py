"""Other users of the band. Each is a function of true time, so every receiver hears the same one."""

import math
from typing import Any, NamedTuple

import numpy as np

from teflow._jit import Array, contiguous, ordered_kernel
from teflow.channel.clock import TAPS, interpolators
from teflow.channel.oscillator import phasor_of_turns
from teflow.channel.random import normals, random_word

_U = np.uint64
_NEAREST = np.ones((1, 1), np.float32)
_SILENCE = np.zeros(1, np.complex64)
CHIRP, FSK, CARRIER, SAMPLED = range(4)


class Emission(NamedTuple):
    """Times are in nominal samples, and frequencies in cycles for each."""

    shape: int
    width: float
    rate: float
    """Of sweeps, of bits, or of the samples that it is drawn through."""
    slot: float
    """How often it decides whether to send, and at which of the `centres`."""
    duty: float
    centres: Array


class Neighbour:
    """An emission of unit power. A SAMPLED one repeats `loop`, or without one is Gaussian noise."""

    def __init__(self, key: np.uint64, emission: Emission, loop: Array | None = None) -> None:
        self._key, self._emission = key, emission
        self._loop = None if loop is None else np.resize(loop, len(loop) + TAPS)
        self._table = interpolators() if loop is not None or emission.rate < 1 else _NEAREST
        if loop is None:  # noise reaches the interpolator's edges, where it loses a little
            self._table = self._table / np.sqrt(np.square(self._table).sum(1).mean())

    def add(self, samples: Array, first: int, step: float, gain: complex) -> Array:
        """Add it to samples, of which number n lies at the time (first + n) · step."""
        values, origin, period = _SILENCE, 0, 1 << 62
        if self._loop is not None:
            values, period = self._loop, len(self._loop) - TAPS
        elif self._emission.shape == SAMPLED:
            origin, last = (math.floor(n * step * self._emission.rate) for n in (first, first + len(samples)))
            values = normals(self._key, origin, last - origin + TAPS)
        out = contiguous(samples, np.complex64).copy()
        drawn = (values, origin, period, self._table)
        _add(out, first, step, np.complex64(gain), self._key, self._emission, drawn)
        return out


def fit_to_band(samples: Array, rate: float, centre: float) -> Array:
    """Samples at `rate` without what would alias once they are moved to `centre`."""
    outside = abs(np.fft.fftfreq(len(samples), 1 / rate) + centre) > 0.5
    if not outside.any():
        return samples
    return np.fft.ifft(np.where(outside, 0, np.fft.fft(samples))).astype(np.complex64)


@ordered_kernel
def _draw(key: Any, purpose: int, number: int) -> float:
    return (random_word(random_word(key, purpose), number) >> _U(11)) * 2.0**-53


@ordered_kernel
def _bit(key: Any, number: int) -> tuple[float, float]:
    """Bit `number` as ±1, and the sum of those before it.

    Each 64 bits are followed by their inverse in another order, so the sum needs no earlier ones.
    """
    word, place = random_word(key, number >> 7), number & 127
    turn = np.int64(random_word(word, 1) >> _U(58))
    total = bit = 0
    for i in range(place + 1):
        total += bit
        bit = 1 if word >> _U(i if i < 64 else (turn - i) & 63) & _U(1) else -1
        bit = bit if i < 64 else -bit
    return float(bit), float(total)


@ordered_kernel
def _sampled(drawn: Any, place: float) -> Any:
    values, origin, period, table = drawn
    whole = np.floor(place)
    taps, at = table[min(int((place - whole) * len(table)), len(table) - 1)], (int(whole) - origin) % period
    real = imag = np.float32(0)
    for k in range(len(taps)):
        real += taps[k] * values[at + k].real
        imag += taps[k] * values[at + k].imag
    return np.complex64(complex(real, imag))


@ordered_kernel
def _add(out: Array, first: int, step: float, gain: Any, key: Any, emission: Any, drawn: Any) -> None:
    shape, width, rate, length, duty, centres = emission
    lead, slots, sweep = _draw(key, 0, 0), 1 / length, width / rate
    slot = symbol = -(1 << 62)
    sending, centre, value, before = False, 0.0, 0.0, 0.0
    for i in range(len(out)):
        time = (first + i) * step
        now = math.floor(time * slots + lead)
        if now != slot:
            slot = now
            sending, centre = _draw(key, 1, slot) < duty, centres[int(_draw(key, 2, slot) * len(centres))]
        if not sending:
            continue
        now = math.floor(time * rate)
        turns, frequency, part, amplitude = centre * time, centre, time * rate - now, gain
        if shape == CHIRP:  # a whole sweep adds no phase, wherever it starts
            if now != symbol:
                symbol, value = now, _draw(key, 3, now)
            place = part + value - (part + value >= 1)
            turns += sweep * (place * place - place - value * value + value) / 2
            frequency += width * (place - 0.5)
        elif shape == FSK:
            if now != symbol:
                symbol = now
                value, before = _bit(key, now)
            turns += sweep * (before + value * part) / 2
            frequency += width * value / 2
        elif shape == SAMPLED:
            amplitude = gain * _sampled(drawn, time * rate)
        if abs(frequency) <= 0.5:  # the receiver's filter stops the rest
            out[i] += amplitude * phasor_of_turns(turns)
