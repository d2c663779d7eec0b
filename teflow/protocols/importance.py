"""Importance sampling of Rayleigh fades: deep fades are drawn often, and weighted by how rare they are.

Given the fades, one point is mistaken for another with a probability near exp(-Σ c·|h|²·|g|²), summed over
the relays, where c follows from the power and the step between the points. With u = 1 - exp(-|g|²), which
is uniform under Rayleigh fading, a relay's *tilt* s multiplies the density of its two fades by

    exp(-s·u·|h|²) · s / ln(1 + s).

This is drawn exactly: u is log-uniform down to 1/s, and |h|² is exponential with mean 1 / (1 + s·u). So h, g
and both together fade in about the proportions in which they cause errors. A codeword takes its tilts from
a mixture of the likely mistakes and of no tilt at all. The latter bounds its weight by MAX_WEIGHT.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from teflow._jit import Array, contiguous, kernel, ordered_kernel
from teflow.channel.random import logarithm, random_word, uniform, unit_phasor
from teflow.codes import Constellation, Design
from teflow.codes.decodability import splits_by_coordinate
from teflow.codes.groups import changes_of, find_groups
from teflow.codes.tiles import TILE

MAX_WEIGHT = 8

_F = np.float32
_U = np.uint64
_TICKET_BITS = 7
_TICKETS = 1 << _TICKET_BITS
_NO_TILT = 1e-12  # as good as 0 in float32, and needs no special case
# The noise is not tilted, so the best density follows the square root of the error probability: s = c / 2.
# More does better in trials, partly since u is less than |g|².
_TILT_PER_EXPONENT = 0.8
_FORWARD_ENERGY_AT_ERRORS = 0.4  # a typical |g|², which sets the forwarded noise
_MOST_MISTAKES = 1 << 17  # leaving the others out costs efficiency, but brings no bias


class Proposal(NamedTuple):
    """A mixture of J components."""

    tickets: Array
    """Equally likely entries, each the number of a component."""
    tilt: Array
    """(J, K): s."""
    span: Array
    """(J, K): ln(1 + s)."""
    level: Array
    """(J,): the logarithm of the component's share times the product of s / ln(1 + s)."""


def make_proposal(
    design: Design, constellation: Constellation, amplitude: float | Array, gains: Array
) -> Proposal | None:
    """For relays that hear this amplitude and have these gains. None if errors are too common to need one."""
    exponents, frequency = mistakes_of(design, constellation)
    noise = 1 + _FORWARD_ENERGY_AT_ERRORS * np.mean(design.active @ gains**2)
    tilts = np.maximum(_TILT_PER_EXPONENT * exponents * (amplitude * gains) ** 2 / noise, _NO_TILT)
    log_need = np.log(frequency) + np.log(np.log1p(tilts) / tilts).sum(axis=1)
    if not (dealt := deal_tickets(log_need)):
        return None
    untilted, chosen = dealt[0], tilts[dealt[1]]
    rows = np.vstack([np.full((untilted, design.relays), _NO_TILT), chosen]).astype(_F)
    tilt, tickets, counts = np.unique(rows, axis=0, return_inverse=True, return_counts=True)
    span = np.log1p(tilt.astype(float))
    level = np.log(counts / _TICKETS) + np.log(tilt / span).sum(axis=1)
    return Proposal(contiguous(tickets.ravel(), np.uint8), contiguous(tilt, _F), contiguous(span, _F), level)


def deal_tickets(log_need: Array) -> tuple[int, Array] | None:
    """How many tickets stay untilted, and the kind of event that gets each of the others. None if all stay."""
    order = np.argsort(-log_need, kind="stable")
    log_total = np.logaddexp.accumulate(log_need[order])
    # The sum is of the order of the error rate's square root, and says how much the tilts can gain.
    untilted = max(_TICKETS // MAX_WEIGHT, round(_TICKETS * math.exp(min(log_total[-1], 0))))
    if untilted == _TICKETS:
        return None
    quantiles = (np.arange(_TICKETS - untilted) + 0.5) / (_TICKETS - untilted)
    return untilted, order[np.searchsorted(log_total - log_total[-1], np.log(quantiles))]


def mistakes_of(design: Design, constellation: Constellation) -> tuple[Array, Array]:
    """Each kind of mistake's squared distance / 4 through each relay, and how many a symbol has of it."""
    return (_mistakes if splits_by_coordinate(design) else _group_mistakes)(design, constellation)


def _mistakes(design: Design, constellation: Constellation) -> tuple[Array, Array]:
    points = constellation.points.astype(complex)
    steps = (points[:, None] - points)[~np.eye(len(points), dtype=bool)]
    squares = np.maximum(np.column_stack([steps.real, steps.imag]) ** 2, _NO_TILT**2)
    # Steps within a quarter of an octave are one kind.
    squares, pairs = np.unique(np.exp2(np.round(4 * np.log2(squares)) / 4), axis=0, return_counts=True)
    sends = (design.variable == np.arange(design.symbols)[:, None, None]).sum(axis=1)
    routes, symbols = np.unique(np.stack([sends, sends[design.partner]], axis=1), axis=0, return_counts=True)
    frequency = np.outer(symbols / design.symbols, pairs / len(points))
    return (squares @ routes).reshape(-1, design.relays) / 4, frequency.ravel()


@lru_cache(maxsize=16)
def _group_mistakes(design: Design, constellation: Constellation) -> tuple[Array, Array]:
    """The same for a design that is decoded in groups. Columns that are not orthogonal count as if they were."""
    sends = (design.variable == np.arange(design.symbols)[:, None, None]).sum(axis=1)
    groups, exponents, frequency = find_groups(design, constellation), [], []
    for group in groups:
        budget = _MOST_MISTAKES // len(groups)
        for steps, _, share in changes_of(design, group, budget):
            exponents.append(abs((steps.view(float) @ design.transform.T).view(complex)) ** 2 @ sends / 4)
            frequency.append(share * np.count_nonzero(steps, axis=1) / design.symbols)
            budget -= len(steps)
            if budget <= 0:
                break
    return np.vstack(exponents), np.concatenate(frequency)


@ordered_kernel
def _expm1(x: Any) -> Any:
    """exp(x) - 1 for a float32 from 0 to 80. libm's would not vectorise."""
    octaves = np.int32(x * _F(1 / math.log(2)) + _F(0.5))
    r = x - _F(octaves) * _F(math.log(2))
    rest = r + r * r * (_F(1 / 2) + r * (_F(1 / 6) + r * (_F(1 / 24) + r * (_F(1 / 120) + r * _F(1 / 720)))))
    scale = np.int32(np.int32(octaves + np.int32(127)) << np.int32(23)).view(np.float32)
    return scale * rest + (scale - _F(1))


@ordered_kernel
def _exponential_quantile(u: Any) -> Any:
    """-ln(1 - u), to full precision near 0, by Kahan's correction for the rounding of 1 - u."""
    rest = max(_F(1) - u, _F(2.0**-25))
    return u if rest == _F(1) else logarithm(rest) * u / (rest - _F(1))


@kernel
def choose_tile(proposal: Any, key: Any, first: Any, component: Array) -> None:
    """Draw each codeword's component, from a mixture that has `tickets`."""
    for lane in range(TILE):
        component[lane] = proposal.tickets[random_word(key, first + _U(lane)) >> _U(64 - _TICKET_BITS)]


@ordered_kernel
def tilt_tile(
    proposal: Proposal, component: Array, relay: int, key: Any, first: Any, h: Array, g: Array, depth: Array
) -> None:
    """Draw a relay's g (2, TILE), shrink its Rayleigh h to go with it, and note u·|h|² in `depth` (TILE,)."""
    # The look-ups have a loop of their own, with g as scratch, so that the next one vectorises.
    for lane in range(TILE):
        row = np.uint8(component[lane])
        g[0, lane], g[1, lane] = proposal.tilt[row, _U(relay)], proposal.span[row, _U(relay)]
    for lane in range(TILE):
        word = random_word(key, first + _U(lane))
        tilt, span = g[0, lane], g[1, lane]
        excess = _expm1(uniform(word >> _U(32)) * span)
        u = excess / tilt
        radius, shrink = np.sqrt(_exponential_quantile(u)), _F(1) / np.sqrt(_F(1) + excess)
        cosine, sine = unit_phasor(word)
        re, im = shrink * h[0, lane], shrink * h[1, lane]
        g[0, lane], g[1, lane] = radius * cosine, radius * sine
        h[0, lane], h[1, lane] = re, im
        depth[lane] = u * (re * re + im * im)


@kernel
def weight_of(proposal: Proposal, depth: Array, lane: int) -> float:
    """The Rayleigh density of a codeword's fades over the whole mixture's, from `depth` (K, TILE)."""
    density = 0.0
    for component in range(len(proposal.level)):
        exponent = proposal.level[component]
        for relay in range(len(depth)):
            exponent -= proposal.tilt[component, relay] * depth[relay, lane]
        density += math.exp(exponent)
    return 1 / density
