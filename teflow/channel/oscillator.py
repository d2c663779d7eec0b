"""Carrier offset and phase noise. Phases are integers that wrap, so they lose nothing as time goes on."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from teflow._jit import Array, contiguous, ordered_kernel
from teflow._support.buffers import new_items
from teflow.channel.random import normals, position, unit_phasor

TURN = 1 << 64
_SPAN = 256
_F = np.float32
_U = np.uint64


@ordered_kernel
def phasor(phase: Any) -> tuple[Any, Any]:
    """The cosine and sine of a phase in 1 / TURN of a turn."""
    cosine, sine = unit_phasor((phase >> _U(32)) | _U(1))  # of half the angle
    return cosine * cosine - sine * sine, _F(2) * cosine * sine


@ordered_kernel
def phasor_of_turns(turns: float) -> Any:
    cosine, sine = phasor(_U(np.int64((turns - np.floor(turns)) * 2.0**32)) << _U(32))
    return np.complex64(complex(cosine, sine))


class Oscillator:
    """exp(2πj (phase + frequency · tick)), in turns and turns per tick."""

    def __init__(self, frequency: Fraction, phase: Fraction) -> None:
        self.frequency, self.phase = frequency, phase
        step, rest = divmod(frequency * TURN, 1)
        self._terms = (position(round(phase * TURN)), position(step), float(rest))
        self._span = np.exp(2j * np.pi * float(frequency % 1) * np.arange(_SPAN)).astype(np.complex64)

    def retuned(self, frequency: Fraction, tick: int) -> "Oscillator":
        """One of another frequency, which has this one's phase at `tick`."""
        return Oscillator(frequency, (self.phase + (self.frequency - frequency) * tick) % 1)

    def mix(self, samples: Array, tick: int) -> Array:
        out = new_items(len(samples), np.complex64)
        _mix(
            contiguous(samples, np.complex64).view(_F), tick, *self._terms, self._span.view(_F), out.view(_F)
        )
        return out


@ordered_kernel
def _mix(samples: Array, tick: int, phase: Any, step: Any, rest: float, span: Array, out: Array) -> None:
    for first in range(-(tick % _SPAN), len(out) // 2, _SPAN):
        at = tick + first
        cosine, sine = phasor(phase + step * _U(at) + _U(np.int64(rest * at)))
        begin, end = 2 * max(first, 0), min(2 * (first + _SPAN), len(out))
        given, turns, mixed = samples[begin:end], span[begin - 2 * first :], out[begin:end]
        for i in range(len(mixed) // 2):
            real = turns[2 * i] * cosine - turns[2 * i + 1] * sine
            imag = turns[2 * i] * sine + turns[2 * i + 1] * cosine
            x, y = given[2 * i], given[2 * i + 1]
            mixed[2 * i] = x * real - y * imag
            mixed[2 * i + 1] = x * imag + y * real


class WienerPhase:
    """A phase that starts at zero and gains `variance` (rad²) with each tick."""

    def __init__(self, key: np.uint64, variance: float) -> None:
        self._key = key
        self._scale = math.sqrt(2 * variance) / math.tau  # turns for each unit of a part of CN(0, 1)
        self._phase = 0
        self._last: int | None = None

    def mix(self, samples: Array, tick: int) -> Array:
        count = len(samples)
        steps = normals(self._key, tick // 2, count // 2 + 1).view(_F)[tick % 2 :][:count]
        elapsed = 0 if self._last is None else tick - self._last
        if elapsed != 1:  # one long step crosses the gap
            self._phase += round(float(steps[0]) * self._scale * math.sqrt(elapsed) * TURN)
            steps[0] = 0
        out = np.empty(count, np.complex64)
        given = contiguous(samples, np.complex64).view(_F)
        self._phase = int(_wander(given, steps, self._scale, position(self._phase), out.view(_F)))
        self._last = tick + count - 1
        return out


@ordered_kernel
def _wander(samples: Array, steps: Array, scale: float, phase: Any, out: Array) -> Any:
    phases = steps.view(np.uint32)  # each takes the place of its step
    for i in range(len(steps)):
        phase += _U(np.int64(steps[i] * (scale * 2.0**48))) << _U(16)
        phases[i] = phase >> _U(32)
    for i in range(len(steps)):
        cosine, sine = phasor(_U(phases[i]) << _U(32))
        x, y = samples[2 * i], samples[2 * i + 1]
        out[2 * i] = x * cosine - y * sine
        out[2 * i + 1] = x * sine + y * cosine
    return phase


def turn(samples: Array, turns: Array) -> Array:
    """Turn each sample by its own part of a circle."""
    out = np.empty(len(samples), np.complex64)
    _turn(contiguous(samples, np.complex64).view(_F), contiguous(turns, np.float64), out.view(_F))
    return out


@ordered_kernel
def _turn(samples: Array, turns: Array, out: Array) -> None:
    for i in range(len(turns)):
        factor, x, y = phasor_of_turns(turns[i]), samples[2 * i], samples[2 * i + 1]
        out[2 * i] = x * factor.real - y * factor.imag
        out[2 * i + 1] = x * factor.imag + y * factor.real


@ordered_kernel
def settling_turns(first: int, count: int, frequency: float, constant: float) -> Array:
    """The phase of a frequency that goes from 0 at tick 0 towards `frequency`, with a time `constant`."""
    turns = np.empty(count)
    for i in range(count):
        time = max(first + i, 0)
        turns[i] = frequency * (time + constant * math.expm1(-time / constant))
    return turns
