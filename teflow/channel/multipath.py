"""A tapped delay line whose taps fade."""

from typing import Any

import numpy as np

from teflow._jit import Array, contiguous, kernel, lean_ordered_kernel
from teflow._jit.simd import LANES, broadcast, load, load_parts, store_parts
from teflow._support.buffers import new_items
from teflow.channel.clock import TAPS, interpolators
from teflow.channel.fading import Fading, steady_share
from teflow.channel.oscillator import TURN, phasor
from teflow.channel.profiles import Paths
from teflow.channel.random import normals, position, random_words, uniforms

KNOTS_PER_CYCLE = 64
"""A straight line between knots this close follows the fastest sinusoid to -58 dB."""
MAX_PATH_DELAY = 255
"""In samples."""
_SINUSOIDS = 64
_RAMP = np.arange(LANES, dtype=np.float32)


class Profile:
    """The steady and the scattered amplitude of each path. Their powers sum to 1.

    Unless it is `interpolated`, each path is one tap. If it is, each is a windowed sinc that comes LAG late.
    """

    def __init__(self, paths: Paths, fading: Fading, rician_k_db: float, interpolated: bool) -> None:
        powers = 10 ** (paths.powers_db / 10)
        powers /= powers.sum()
        shares = np.full(len(powers), float(fading == "none"))
        shares[0] = 1.0 if paths.line_of_sight else steady_share(fading, rician_k_db)
        self.steady = np.sqrt(powers * shares).astype(np.float32)
        self.scattered = np.sqrt(powers * (1 - shares)).astype(np.float32)
        self._pulses = sinc_pulses(paths.delays) if interpolated else None
        self.length = len(powers) if self._pulses is None else self._pulses.shape[1]
        if interpolated and fading == "none":  # steady paths less than a sample apart add up in amplitude
            overlaps = np.sinc(paths.delays[:, None] - paths.delays)
            self.steady /= np.sqrt(self.steady @ overlaps @ self.steady)

    def taps(self, fades: Array, turns: Array | int = 1) -> Array:
        """Rows of taps from rows of CN(0, 1) fades. `turns` multiplies the steady paths."""
        gains = fades * self.scattered + self.steady * turns
        if self._pulses is None:
            return gains
        # BLAS would round a row differently according to how many come with it.
        taps = np.zeros((len(gains), self.length), np.complex64)
        for gain, pulse in zip(gains.T, self._pulses, strict=True):
            taps += gain[:, None] * pulse
        return taps


def sinc_pulses(delays: Array) -> Array:
    table = interpolators()
    wholes, rows = np.divmod(np.rint(delays * len(table)).astype(int), len(table))
    pulses = np.zeros((len(delays), wholes.max() + TAPS), np.float32)
    np.put_along_axis(pulses, wholes[:, None] + np.arange(TAPS), table[rows], axis=1)
    return pulses


def independent_fades(key: np.uint64, taps: int, first: int, count: int) -> Array:
    """Rows `first` to `first` + `count` of CN(0, 1) fades."""
    return normals(key, first * taps, count * taps).reshape(count, taps)


class Jakes:
    """For each tap, a sum of sinusoids that arrive from evenly spread angles. `doppler` is per tick."""

    def __init__(self, key: np.uint64, taps: int, doppler: float) -> None:
        self.spacing = int(1 / max(doppler * KNOTS_PER_CYCLE, 2.0**-12))
        angles = np.pi * (np.arange(_SINUSOIDS) + uniforms(key, -taps, taps)[:, None]) / _SINUSOIDS
        self._steps = (np.cos(angles) * (doppler * self.spacing * TURN)).astype(np.int64).view(np.uint64)
        self._phases = random_words(key, 0, taps * _SINUSOIDS).reshape(taps, _SINUSOIDS)

    def fades(self, first: int, count: int) -> Array:
        """A row for each knot from `first` on. Knot n lies at tick n · `spacing`."""
        out = np.empty((count, len(self._steps)), np.complex64)
        _sum_sinusoids(self._phases, self._steps, position(first), out)
        return out


@kernel
def _sum_sinusoids(phases: Array, steps: Array, first: Any, out: Array) -> None:
    for row in range(out.shape[0]):
        for tap in range(out.shape[1]):
            real = imag = np.float32(0)
            for n in range(phases.shape[1]):
                cosine, sine = phasor(phases[tap, n] + steps[tap, n] * (first + np.uint64(row)))
                real += cosine
                imag += sine
            out[row, tap] = complex(real * _SINUSOIDS**-0.5, imag * _SINUSOIDS**-0.5)


def delay_line(samples: Array, taps: Array, edges: Array, gain: complex, glide: bool = False) -> Array:
    """Filter samples that begin with their history, one fewer than there are taps.

    Row n of `taps` serves from output `edges[n]` to `edges[n + 1]`; the edges may overhang the outputs.
    With `glide`, it moves in a straight line to row n + 1 meanwhile.
    """
    count = len(samples) - taps.shape[1] + 1
    end = np.zeros(taps.shape[1] - 1 + LANES, np.complex64)
    out = new_items(count + LANES, np.complex64)
    _delay_line(contiguous(samples, np.complex64), end, taps, edges, np.complex64(gain), glide, _RAMP, out)
    return out[:count]


@lean_ordered_kernel
def _delay_line(
    samples: Array, last: Array, taps: Array, edges: Array, gain: Any, glide: bool, ramp: Array, out: Array
) -> None:
    """A vector that would read beyond the samples reads a copy of them in `last`."""
    length = taps.shape[1]
    for row in range(len(edges) - 1):
        begin, end = edges[row], edges[row + 1]
        # Lanes that overshoot are overwritten by the next row, or land in the padding.
        for i in range(max(begin, 0), min(end, len(out) - LANES), LANES):
            progress = (load(ramp, (0,)) + (i - begin)) * (1 / (end - begin)) if glide else broadcast(0)
            real = imag = broadcast(0)
            source, at = samples, i
            if i + len(last) > len(samples):
                for n in range(len(samples) - i):
                    last[n] = samples[i + n]
                source, at = last, 0
            for k in range(length):
                tap = taps[row, k]
                a, b = broadcast(tap.real), broadcast(tap.imag)
                if glide:
                    change = taps[row + 1, k] - tap
                    a, b = a + progress * change.real, b + progress * change.imag
                x, y = load_parts(source, (at + length - 1 - k,))
                real += a * x - b * y
                imag += a * y + b * x
            store_parts(out, (i,), real * gain.real - imag * gain.imag, real * gain.imag + imag * gain.real)
