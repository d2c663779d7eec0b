"""Importance sampling for any law of fading and any number of antennas, and for outage.

A path's SNR is γ = H·G / (p·G + q), where H is its first hop's power and G its second's, summed over the antennas.
Errors and outages become rare as exp(-Σ λ·γ) does, so fades should be drawn with that factor on their density. A factor
exp(-t·|h|²), the *tilt* t, leaves a Nakagami or Rician fade in its family, so it is drawn and weighted exactly:

1. g is tilted by a *rung* of a ladder. A rung is as likely as the H that would call for it.
2. h is tilted by λ·G / (p·G + q).

As in importance.py, a codeword takes its λ's from a mixture, in which a component without any bounds the weight.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from teflow._jit import Array, contiguous, lean_kernel
from teflow.codes import Constellation, Design
from teflow.codes.decodability import is_orthogonal
from teflow.codes.groups import changes_of, find_groups
from teflow.protocols.importance import deal_tickets, mistakes_of

RUNG_TICKET_BITS = 7
_STRENGTH_PER_EXPONENT = 0.6
"""The noise is not tilted, so the best density follows the square root of the error probability, which is 0.5."""
_STRENGTH_PER_DIVERSITY = 0.8
"""At 1, the mean SNR would lie on the edge of outage. Less keeps the weights from spreading."""
_MOST_ENTRIES = 1 << 22
"""Of the differences of codewords that are looked at. Leaving the others out brings no bias."""
_LEAST_EIGENVALUE = 1e-12
_SPLITS = 512
_MOST_SPLIT_BITS = 100
_STEPS_PER_OCTAVE = 2
"""Of the ladder, and of the λ's, which are rounded so that few are distinct."""
_LEAST_STRENGTH = 2.0**-100
_STRONGEST_FADE = 16.0
_LEAST_LOG_MASS = -600.0
"""Double precision holds the reciprocal, and nothing so rare matters."""
_LEAST_SCATTER = 1e-3
"""A steadier fade is taken for this when the rungs' odds are chosen, which SciPy then finds quickly."""


class Tilts(NamedTuple):
    """A mixture of J components, over K paths, with L distinct λ's and R rungs."""

    tickets: Array
    """Equally likely entries, each the number of a component."""
    log_share: Array
    """(J,)."""
    choice: Array
    """(J, K): which λ."""
    strength: Array
    """(L,): λ."""
    ladder: Array
    """(R,): each rung's tilt."""
    rung_tickets: Array
    """(L, K, tickets): equally likely entries, each the number of a rung."""
    odds: Array
    """(L, K, R): a rung's share, over the mean of exp(-t·G)."""


@lean_kernel
def log_transform(law: Array, tilt: float) -> float:
    """ln E[exp(-tilt·|h|²)], for a law of m, the steady power and the scattered power."""
    excess = tilt * law[2] / law[0]
    return -law[0] * math.log1p(excess) - tilt * law[1] / (1 + excess)


def error_events(design: Design, constellation: Constellation) -> tuple[Array, Array]:
    """The strengths and the frequency of each kind of mistake."""
    exponents, frequency = (mistakes_of if is_orthogonal(design) else _coupled_mistakes)(
        design, constellation
    )
    return _STRENGTH_PER_EXPONENT * exponents, frequency


@lru_cache(maxsize=16)
def _coupled_mistakes(design: Design, constellation: Constellation) -> tuple[Array, Array]:
    """Where columns are not orthogonal, fades can cancel, and so a mistake's least eigenvalue sets the depth."""
    groups, exponents, frequency = find_groups(design, constellation), [], []
    for group in groups:
        budget = max(1, _MOST_ENTRIES // (design.variable.size * len(groups)))
        for steps, _, share in changes_of(design, group, budget):
            difference = design.codeword(steps) * (design.variable >= 0)
            values = np.maximum(np.linalg.eigvalsh(difference.conj().mT @ difference), _LEAST_EIGENVALUE)
            exponents.append(values[:, :1].repeat(design.relays, 1) / 4)
            # The others make it rarer under that tilt. Tickets are best dealt by the root of this.
            rarity = np.sqrt(values[:, :1] / values).prod(1)
            frequency.append(
                np.maximum(rarity, _LEAST_STRENGTH) * share * np.count_nonzero(steps, axis=1) / design.symbols
            )
            if (budget := budget - len(steps)) <= 0:
                break
    return np.vstack(exponents), np.concatenate(frequency)


def outage_events(routes: Array, bits: float, laws: Array, antennas: int) -> tuple[Array, Array]:
    """The same for outage, where `routes` (n, K) says which paths each variable of so many `bits` takes.

    Variables on the same paths carry the same. Each event is one way to split the codeword's bits among such sets.
    """
    routes, sizes = np.unique(routes, axis=0, return_counts=True)
    splits = np.random.default_rng(0).dirichlet(np.ones(len(routes)), _SPLITS) * bits * sizes.sum() / sizes
    routes = routes / np.maximum(routes.sum(0), 1)
    diversity = routes @ np.minimum(laws[:, 0, 0], antennas * laws[:, 1, 0])
    # A set that is left almost nothing adds little to the outage, and would need an enormous tilt.
    snr = np.exp2(np.clip(splits, min(1, bits), _MOST_SPLIT_BITS)) - 1
    return _STRENGTH_PER_DIVERSITY * diversity / snr @ routes, np.full(_SPLITS, 1 / _SPLITS)


def make_tilts(laws: Array, snr: Array, antennas: int, strengths: Array, frequency: Array) -> Tilts | None:
    """For events that each have these `strengths` (N, K) of λ. None if they are too common to need tilts.

    `laws` and `snr` are as in Paths.
    """
    steps = np.round(_STEPS_PER_OCTAVE * np.log2(np.maximum(strengths, _LEAST_STRENGTH)))
    steps, choice = np.unique(np.vstack([np.full_like(steps[:1], steps.min()), steps]), return_inverse=True)
    strength, choice = np.exp2(steps / _STEPS_PER_OCTAVE), choice.reshape(-1, len(laws))[1:]
    highest = math.log2(2 + _STRONGEST_FADE * strength[-1] / snr[:, 1].min())
    ladder = (np.exp2(np.arange(_STEPS_PER_OCTAVE * highest) / _STEPS_PER_OCTAVE) - 1).astype(np.float32)
    log_means = antennas * np.array([[log_transform(law, t) for t in ladder.tolist()] for law in laws[:, 1]])
    masses = np.stack(
        [
            _rung_masses(*path, antennas, strength, ladder)
            for path in zip(laws[:, 0], snr, log_means, strict=True)
        ],
        1,
    )
    log_need = np.log(frequency) + np.log(masses.sum(2))[choice, np.arange(len(laws))].sum(1)
    if not (dealt := deal_tickets(log_need)):
        return None

    # The untilted component has λ = 0, which stays on the lowest rung.
    untilted, events = dealt
    rows = np.vstack([np.zeros((untilted, len(laws)), int), 1 + choice[events]])
    rows, tickets, counts = np.unique(rows, axis=0, return_inverse=True, return_counts=True)
    used, choice = np.unique(rows, return_inverse=True)
    masses = np.concatenate([np.broadcast_to(ladder == 0, masses[:1].shape), masses])[used]
    quantiles = (np.arange(1 << RUNG_TICKET_BITS) + 0.5) / (1 << RUNG_TICKET_BITS)
    rungs = ((masses.cumsum(2) / masses.sum(2, keepdims=True))[:, :, None] < quantiles[:, None]).sum(3)
    shares = (rungs[..., None] == np.arange(rungs.max() + 1)).mean(2)
    return Tilts(
        tickets=contiguous(tickets.ravel(), np.uint8),
        log_share=np.log(counts / len(tickets)),
        choice=contiguous(choice.reshape(rows.shape), np.int64),
        strength=contiguous(np.append(0, strength)[used], np.float32),
        ladder=ladder[: rungs.max() + 1].copy(),
        rung_tickets=contiguous(rungs, np.uint8),
        odds=shares * np.exp(-np.maximum(log_means[:, : rungs.max() + 1], _LEAST_LOG_MASS)),
    )


def _rung_masses(
    first: Array, snr: Array, log_means: Array, antennas: int, strength: Array, ladder: Array
) -> Array:
    """(L, R): how much of the mean of exp(-λ·γ) comes from the H's that call for each rung."""
    (m, steady, scattered), (p, q), tilt = first, snr, ladder.astype(float)
    # Under a tilt t, G is about antennas / (1 + t).
    edges = tilt * (q + p * antennas / (1 + tilt)) / strength[:, None]
    if steady:
        scattered = max(scattered, _LEAST_SCATTER)
        below = special.chndtr(2 * np.minimum(edges, _STRONGEST_FADE) / scattered, 2, 2 * steady / scattered)
    else:
        below = special.gammainc(m, m * edges)
    within = np.maximum(np.diff(below, append=1), 0)
    masses: Array = within * np.exp(log_means) * (log_means > _LEAST_LOG_MASS)
    masses[:, 0] += math.exp(_LEAST_LOG_MASS)
    return masses
