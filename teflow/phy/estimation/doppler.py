"""Channels whose shape changes within a burst: echoes with Doppler, which one response times one gain cannot follow.

`measure_change` finds them on the pilot carriers. `DelayDopplerFit` then adds to the estimate a basis expansion

    Δ[s, c] = Σ θ[d, m]·exp(j2π(ν[m]·s - k[c]·τ[d]/N))

over the delays τ at which the training shows echoes, and Doppler shifts ν that sample Jakes's spectrum. θ is the LMMSE
estimate from what the first estimate leaves unexplained in all known cells, with each delay's power as its prior variance.
"""

import math

import numpy as np

from teflow._jit import Array, kernel
from teflow._jit.numerics import TINY, power
from teflow.phy.frame.layout import Layout

_SEGMENTS = 4
"""The pilots are averaged over so many parts of a burst, enough to see a change and its bend."""
_DEVIATIONS, _TAIL = 4, 6
"""A change must exceed its mean in noise by so many standard deviations, and so much more: a chance of 10⁻⁵."""
_NEGLIGIBLE = 3e-4
"""Against the signal. A smaller change harms no constellation."""
_DOPPLER_MARGIN = 1.5
"""One burst tells its Doppler only roughly, and too narrow a prior costs more than too wide a one. Empirical."""
_SPARE_SHIFTS, _MOST_SHIFTS = 3, 16
"""With π·Doppler·symbols shifts and so many more, the basis follows Jakes's fading over a whole burst."""
_MOST_DELAYS, _WEAKEST_DELAY = 20, 1e-3
"""The strongest delays are fitted, down to this share of the first. The work grows as the cube of their number."""


@kernel
def measure_noise(cells: Array) -> float:
    """From the second differences of pilots (transmitters, carriers, visits), which hold little of a smooth change."""
    rows, energy = cells.reshape(-1, cells.shape[2]), TINY
    for row in rows:
        for visit in range(2, len(row)):
            energy += power(row[visit] - 2 * row[visit - 1] + row[visit - 2])
    return energy / (6 * len(rows) * max(rows.shape[1] - 2, 1))


@kernel
def measure_change(cells: Array, stride: int, noise: float, sums: Array) -> float:
    """For pilots (carriers, visits) with no residual CFO: their Doppler if their shape changes, or else 0.

    The Doppler is in cycles per symbol, from E|dH/ds|² = 2π²ν²·E|H|². The sizes alone, which phase noise leaves
    as they are, change by half of that; `sums` gathers their ν²·power and their power, for a whole run.
    """
    carriers, visits = cells.shape
    segments = min(_SEGMENTS, visits // 2)
    length = visits // segments
    means = np.zeros((carriers, segments), np.complex128)
    for carrier, segment in np.ndindex(carriers, segments):
        for cell in cells[carrier, segment * length : (segment + 1) * length]:
            means[carrier, segment] += cell * (1 / length)
    energy = change = swing = reshaped = TINY
    for segment in range(1, segments):
        before = after = TINY
        match = 0j
        for carrier in range(carriers):
            early, late = means[carrier, segment - 1], means[carrier, segment]
            before, after, match = (
                before + power(early),
                after + power(late),
                match + late * early.conjugate(),
            )
            change += power(late - early)
            swing += (math.sqrt(power(late)) - math.sqrt(power(early))) ** 2 - noise / length
        energy += (before + after) / 2
        # What no common gain explains: the smaller eigenvalue of the two segments' Gram matrix.
        reshaped += (before + after) / 2 - math.sqrt((before - after) ** 2 / 4 + power(match))
    turn = (math.pi * length * stride) ** 2
    sums[0], sums[1] = sums[0] + swing / turn, sums[1] + energy
    freedom = (carriers - 1) * (segments - 1)
    by_chance = (freedom + _DEVIATIONS * math.sqrt(freedom) + _TAIL) * noise / length
    changes = reshaped > max(by_chance, _NEGLIGIBLE * energy / segments**2)
    return math.sqrt(change / (2 * turn * energy)) if changes else 0.0


class DelayDopplerFit:
    def __init__(self, layout: Layout, phase: int) -> None:
        self._training, self._values = layout.known_cells(phase).training_symbols, layout.known_values(phase)
        self._symbols, self._columns = np.arange(layout.shape[phase][0]), np.arange(len(layout.carriers))
        self._angles = -2 * np.pi * layout.carriers / layout.fft_size
        self._ramps = np.exp(1j * np.outer(self._angles, np.arange(-layout.prefix, layout.prefix + 1)))

    def __call__(
        self,
        grid: Array,
        sender: int,
        first: Array,
        noise: float,
        delay: float,
        rotation: float,
        doppler: float,
    ) -> Array:
        """One transmitter's channel (symbols, carriers), from a `first` estimate of it and that estimate's figures."""
        values = self._values[sender]
        centring = np.outer(np.exp(1j * rotation * self._symbols), np.exp(1j * delay * self._angles))
        weights, matched = np.abs(values) ** 2 / noise, values.conj() * centring.conj() / noise
        snapshots = (grid * matched)[self._training[sender], self._columns]
        delays = self._delay_basis(snapshots / weights[self._training[sender], self._columns])
        shifts = self._doppler_basis(_DOPPLER_MARGIN * doppler)
        gram = _pairs(delays).T @ (weights.T @ _pairs(shifts))
        count, (d, m) = delays.shape[1] * shifts.shape[1], (delays.shape[1], shifts.shape[1])
        gram = gram.reshape(d, d, m, m).swapaxes(1, 2).reshape(count, count) + np.eye(count)
        along = delays.conj().T @ ((grid - first * values) * matched).T @ shifts.conj()
        theta = np.linalg.solve(gram, along.ravel()).reshape(d, m)
        return first + centring * (shifts @ theta.T @ delays.T)

    def _delay_basis(self, snapshots: Array) -> Array:
        """(carriers, delays): a ramp for each, of its prior's size. `snapshots` (visits, carriers) give the profile."""
        profile = np.mean(np.abs(snapshots @ self._ramps.conj() / len(self._ramps)) ** 2, axis=0)
        strongest = np.argsort(-profile)[:_MOST_DELAYS]
        kept = strongest[profile[strongest] >= _WEAKEST_DELAY * profile.max()]
        return self._ramps[:, kept] * np.sqrt(profile[kept])

    def _doppler_basis(self, doppler: float) -> Array:
        """(symbols, shifts): the nodes of Gauss-Chebyshev quadrature, whose weight is Jakes's spectrum."""
        doppler = min(doppler, (_MOST_SHIFTS - _SPARE_SHIFTS) / (np.pi * len(self._symbols)))
        count = round(np.pi * doppler * len(self._symbols)) + _SPARE_SHIFTS
        shifts = doppler * np.cos(np.pi * (np.arange(count) + 0.5) / count)
        return np.exp(2j * np.pi * np.outer(self._symbols, shifts)) / np.sqrt(count)


def _pairs(basis: Array) -> Array:
    """For each row b of a basis, b*·bᵀ, flat."""
    return (basis.conj()[:, :, None] * basis[:, None]).reshape(len(basis), -1)
