"""Channels whose shape changes within a burst: echoes with Doppler, which one response times one gain cannot follow.

`measure_change` finds them on the pilot carriers. `DelayDopplerFit` then adds to the estimate a basis expansion

    Δ[s, c] = Σ θ[d, m]·exp(j2π(ν[m]·s - k[c]·τ[d]/N))

over the delays τ at which the training shows echoes, and Doppler shifts ν that sample Jakes's spectrum. θ is the LMMSE
estimate from what the first estimate leaves unexplained in all known cells, with each delay's power as its prior.
"""

import math

import numpy as np

from teflow._jit import Array, kernel, lean_kernel
from teflow._jit.matrices import product, solve_by_cholesky
from teflow._jit.numerics import TINY, power, square
from teflow.phy.estimation.tracking import LEAST_NOISE
from teflow.phy.frame.layout import Layout

_SEGMENTS = 4
"""The pilots are averaged over so many parts of a burst, enough to see a change and its bend."""
_SHORT_SEGMENT = 8
"""In symbols. The speed of a change is measured over these, since a fast one would average out in a longer part."""
_DEVIATIONS, _TAIL = 4, 6
"""A change must exceed its mean in noise by so many standard deviations, and so much more for its long tail."""
_NEGLIGIBLE = 2e-5
"""From one part to the next, against the signal. A smaller change harms no constellation."""
_DOPPLER_FACTORS = 1.2, 2, 3.3
"""The pilots tell the Doppler only roughly, and too low if it is fast. These multiples are tried while the evidence
grows."""
_SPARE_SHIFTS, _MOST_SHIFTS = 3, 20
"""With π·Doppler·symbols shifts and so many more, the basis follows Jakes's fading over a whole burst."""
_MOST_DELAYS, _WEAKEST_DELAY = 12, 1e-3
"""The strongest delays are fitted, down to this share of the first. The work grows as the cube of their number, and
more gain little, since the first estimate holds the weak ones. Empirical."""


@lean_kernel
def measure_noise(cells: Array) -> float:
    """From the second differences of pilots (transmitters, carriers, visits), which hold little of a smooth change."""
    (senders, carriers, visits), bends, energy = cells.shape, TINY, 0.0
    for sender in range(senders):
        for carrier in range(carriers):
            row = cells[sender, carrier]
            for visit in range(visits - 2):
                before, here, after = row[visit], row[np.uint64(visit + 1)], row[np.uint64(visit + 2)]
                bends += power(after - here - here + before)
                energy += power(after)
    return max(bends / 6, LEAST_NOISE * energy) / (senders * carriers * max(visits - 2, 1))


@lean_kernel
def measure_change(cells: Array, stride: int, noise: float, sums: Array) -> float:
    """For pilots (carriers, visits) with no residual CFO: their Doppler if their shape changes, or else 0.

    The Doppler is in cycles per symbol, from E|dH/ds|² = 2π²ν²·E|H|². The sizes alone, which phase noise leaves
    as they are, change by half of that; `sums` gathers their ν²·power and their power, for a whole run.
    """
    carriers, visits = cells.shape
    length = visits // _SEGMENTS
    if not length:  # too few pilots to tell a change from noise
        return 0.0
    energy, change, swing, reshaped = _compare_segments(cells, length, noise)
    pairs = visits // length - 1
    freedom = (carriers - 1) * pairs
    by_chance = (freedom + _DEVIATIONS * math.sqrt(freedom) + _TAIL) * noise / (length * pairs)
    changes = reshaped > max(by_chance, _NEGLIGIBLE * energy)
    if changes:
        least = change / length**2
        length = max(min(length, _SHORT_SEGMENT // stride), 1)
        energy, change, swing, _ = _compare_segments(cells, length, noise)
        change = max(change, least * length**2, TINY)
    turn = (math.pi * length * stride) ** 2
    if abs(swing) + energy < np.inf:  # a kernel's isfinite may be optimised away
        sums[0], sums[1] = sums[0] + swing / turn, sums[1] + energy
    return math.sqrt(change / (2 * turn * energy)) if changes else 0.0


@kernel
def _compare_segments(cells: Array, length: int, noise: float) -> tuple[float, float, float, float]:
    """Average the cells over segments of `length` visits, and compare each with the next.

    Returns means of: their energy; that of the change, and of the change in size, less the noise's; and what no common
    gain explains, which is the smaller eigenvalue of the two segments' Gram matrix.
    """
    carriers, pairs = len(cells), cells.shape[1] // length - 1
    means = np.zeros((carriers, pairs + 1), np.complex128)
    for carrier, segment in np.ndindex(carriers, pairs + 1):
        for cell in cells[carrier, segment * length : (segment + 1) * length]:
            means[carrier, segment] += cell * (1 / length)
    energy = change = swing = reshaped = TINY
    for segment in range(pairs):
        before, after, match = 0.0, 0.0, 0j
        for carrier in range(carriers):
            early, late = means[carrier, segment], means[carrier, segment + 1]
            before, after = before + power(early), after + power(late)
            match += late * early.conjugate()
            change += power(late - early) - 2 * noise / length
            swing += square(math.sqrt(power(late)) - math.sqrt(power(early))) - noise / length
        energy += (before + after) / 2
        reshaped += (before + after) / 2 - math.sqrt(square(before - after) / 4 + power(match))
    return energy / pairs, change / pairs, swing / pairs, reshaped / pairs


class DelayDopplerFit:
    def __init__(self, layout: Layout, phase: int) -> None:
        self._training = layout.known_cells(phase).training_symbols
        self._owners, self._values = layout.known_grid(phase)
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
        values, training = self._values * (self._owners == sender), (self._training[sender], self._columns)
        centring = np.outer(np.exp(1j * rotation * self._symbols), np.exp(1j * delay * self._angles))
        delays = self._delay_basis(grid[training] / (values[training] * centring[training]))
        delay_grams = product(np.abs(values) ** 2 / noise, _pairs(delays))
        along = product((grid - first * values) * (values * centring).conj() / noise, delays.conj())
        best = -np.inf, np.zeros(along.shape)
        for factor in _DOPPLER_FACTORS:
            if not (fit := _solve(delay_grams, along, self._doppler_basis(factor * doppler)))[0] > best[0]:
                break
            best = fit
        return first + centring * product(best[1], delays.T)

    def _delay_basis(self, snapshots: Array) -> Array:
        """(carriers, delays): a ramp for each, of its prior's size. `snapshots` (visits, carriers) give the profile."""
        profile = np.mean(np.abs(product(snapshots, self._ramps.conj()) / len(self._ramps)) ** 2, axis=0)
        strongest = np.argsort(-profile)[:_MOST_DELAYS]
        kept = strongest[profile[strongest] >= _WEAKEST_DELAY * profile.max()]
        return self._ramps[:, kept] * np.sqrt(profile[kept])

    def _doppler_basis(self, doppler: float) -> Array:
        """(symbols, shifts): the nodes of Gauss-Chebyshev quadrature, whose weight is Jakes's spectrum."""
        doppler = min(doppler, (_MOST_SHIFTS - _SPARE_SHIFTS) / (np.pi * len(self._symbols)))
        count = round(np.pi * doppler * len(self._symbols)) + _SPARE_SHIFTS
        shifts = doppler * np.cos(np.pi * (np.arange(count) + 0.5) / count)
        return np.exp(2j * np.pi * np.outer(self._symbols, shifts)) / np.sqrt(count)


def _solve(delay_grams: Array, along: Array, shifts: Array) -> tuple[float, Array]:
    """The evidence for a basis, and each delay's gain (symbols, delays) in it.

    With Φ the basis at the known cells and W their weights, θ = (ΦᴴWΦ + I)⁻¹·ΦᴴW·y. The sums over carriers are given,
    for each symbol: `delay_grams` (symbols, delays²) for ΦᴴWΦ, and `along` (symbols, delays) for ΦᴴW·y.
    """
    d, m = along.shape[1], shifts.shape[1]
    gram = product(_pairs(shifts).T, delay_grams).reshape(m, m, d, d).swapaxes(1, 2).reshape(m * d, m * d)
    matched = product(shifts.conj().T, along).ravel()
    log_det = solve_by_cholesky(gram + np.eye(m * d), theta := matched.copy())
    return np.sum(matched.conj() * theta).real - log_det, product(shifts, theta.reshape(m, d))


def _pairs(basis: Array) -> Array:
    """For each row b of a basis, b*·bᵀ, flat."""
    return (basis.conj()[:, :, None] * basis[:, None]).reshape(len(basis), -1)
