"""The groups of a design: the smallest sets of real coordinates that the ML metric lets one decide apart."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from teflow._jit import Array
from teflow.codes.constellation import Constellation
from teflow.codes.design import ALPHA, Design

LEAST_COUPLING = 1e-6
"""Against the largest term of the metric. Well above what single-precision points leave of a zero."""


class Part(NamedTuple):
    """What some bits of a label choose freely: one axis of rectangular QAM, or else the whole point."""

    symbol: int
    shift: int
    """How many of the label's bits come after this part's."""
    axes: Array
    """complex (coordinates,): the direction of each of its one or two real coordinates."""
    values: Array
    """(choices, coordinates), in order of the part's bits."""

    @property
    def bits(self) -> int:
        return len(self.values).bit_length() - 1


Group = tuple[Part, ...]


class Changes(NamedTuple):
    """N ways to mistake one codeword for another."""

    steps: Array
    """complex (N, n): how far each symbol moves."""
    labels: Array
    """(2, N, n): the labels before and after, in one example of each."""
    share: Array
    """(N,): the share of all codewords that can move so."""


def candidates(group: Group) -> int:
    """How many values a group can take."""
    return math.prod(len(part.values) for part in group)


def coordinates(group: Group) -> int:
    """How many real coordinates a group has."""
    return sum(len(part.axes) for part in group)


def parts_of(design: Design, constellation: Constellation) -> Group:
    """All the parts of a codeword, by symbol."""
    points = constellation.points.astype(complex)
    kinds = [(0, np.array([1, 1j]), np.column_stack([points.real, points.imag]))]
    if constellation.grid:
        i, q = constellation.grid
        step = points[0] / complex(1 - i, 1 - q)
        levels = (points / step).round()[:, None]
        kinds = [(q.bit_length() - 1, np.array([step]), levels[::q].real)]
        kinds += [(0, np.array([1j * step]), levels[:q].imag)] * (q > 1)
    return tuple(Part(symbol, *kind) for symbol in range(design.symbols) for kind in kinds)


def basis_of(design: Design, group: Group) -> Array:
    """(2n, coordinates): what each coordinate adds to Re s1, Im s1, Re s2 and so on."""
    axes = [np.outer(part.axes, np.arange(design.symbols) == part.symbol) for part in group]
    return np.vstack(axes).view(float).T


def random_forms(design: Design) -> Iterator[Array]:
    """(2n, 2n): the ML metric's terms of second order in the symbols' coordinates, on three random channels.

    Such a term is a rational function of the channel. It is zero everywhere or almost nowhere, so a few
    channels decide. A relay that sends both x and x* makes the noise improper, so y is stacked on its conjugate.
    """
    slots, rng = design.phase2_uses, np.random.default_rng(0)
    for _ in range(3):
        forward = rng.uniform(0.5, 1.5, design.relays) * np.exp(2j * np.pi * rng.random(design.relays))
        channel = forward * rng.uniform(0.5, 1.5, design.relays)
        covariance = np.diag(1 + (design.variable == ALPHA) @ abs(forward) ** 2)
        pseudo = np.zeros((slots, slots), complex)
        response = np.zeros((slots, 2 * design.symbols), complex)
        for k in range(design.relays):
            rows = np.flatnonzero(design.variable[:, k] >= 0)
            variable, sign, star = design.variable[rows, k], design.sign[rows, k], design.conjugate[rows, k]
            shared = np.outer(sign, sign) * (variable[:, None] == variable)
            alike = star[:, None] == star
            covariance[np.ix_(rows, rows)] += abs(forward[k]) ** 2 * shared * alike
            pseudo[np.ix_(rows, rows)] += forward[k] ** 2 * shared * ~alike
            response += channel[k] * response_of(design, k)
        stacked = np.vstack([response, response.conj()])
        noise = np.block([[covariance, pseudo], [pseudo.conj(), covariance]])
        yield (stacked.conj().T @ np.linalg.solve(noise, stacked)).real


def response_of(design: Design, relay: int) -> Array:
    """complex (T, 2n): what each real coordinate of the symbols adds to a relay's column."""
    variable = design.variable[:, relay]
    real, imaginary = (design.transform[2 * np.maximum(variable, 0) + part] for part in range(2))
    turn = np.where(design.conjugate[:, relay], -1j, 1j)[:, None]
    return (design.sign[:, relay] * (variable >= 0))[:, None] * (real + turn * imaginary)


@lru_cache(maxsize=256)
def find_groups(design: Design, constellation: Constellation) -> tuple[Group, ...]:
    """Parts share a group if a chain of the metric's terms joins them."""
    parts = parts_of(design, constellation)
    basis = basis_of(design, parts)
    owner = np.repeat(np.arange(len(parts)), [len(part.axes) for part in parts])
    joined = np.eye(len(parts), dtype=bool)
    for form in random_forms(design):
        size = abs(basis.T @ form @ basis)
        first, second = np.nonzero(size > LEAST_COUPLING * size.max())
        joined[owner[first], owner[second]] = True
    leader = np.arange(len(parts))
    while not np.array_equal(leader, lower := np.where(joined, leader, len(parts)).min(axis=1)):
        leader = lower
    return tuple(tuple(parts[i] for i in np.flatnonzero(leader == each)) for each in np.unique(leader))


def changes_of(design: Design, group: Group, chunk: int) -> Iterator[Changes]:
    """Every distinct way in which a group can change, fewest parts first, at most `chunk` at a time."""
    moves = [_moves(part) for part in group]
    for count in range(1, len(group) + 1):
        for chosen in combinations(range(len(group)), count):
            shape = [len(moves[i].steps) for i in chosen]
            for start in range(0, math.prod(shape), chunk):
                numbers = np.arange(start, min(start + chunk, math.prod(shape)))
                steps = np.zeros((len(numbers), design.symbols), complex)
                labels, share = np.zeros((2, *steps.shape), int), np.ones(len(numbers))
                for i, picks in zip(chosen, np.unravel_index(numbers, shape), strict=True):
                    steps[:, group[i].symbol] += moves[i].steps[picks]
                    labels[..., group[i].symbol] += moves[i].labels[:, picks]
                    share *= moves[i].share[picks]
                yield Changes(steps, labels, share)


def _moves(part: Part) -> Changes:
    """Those of one part, without the axis of symbols."""
    points = part.values @ part.axes
    pairs = np.array(np.nonzero(~np.eye(len(points), dtype=bool)))
    steps = points[pairs[1]] - points[pairs[0]]
    _, distinct, counts = np.unique(steps.round(6), return_index=True, return_counts=True)
    return Changes(steps[distinct], pairs[:, distinct] << part.shift, counts / len(points))
