"""Time the decoder against a plain vectorised NumPy one, and check that they agree.

    python tools/bench_decoder.py

Both run on one thread, in single precision, on the same noisy bursts, and give labels and EVM (and LLRs
when soft). They take turns, and each keeps its best time. Exits with 1 unless every case is 10 times faster.
"""

import sys
import time
import timeit
from collections.abc import Callable
from functools import partial

import numpy as np

from teflow._support.jit import Array
from teflow.codes import ALPHA, Constellation, Decisions, Design, decode, make_constellation, make_design

CASES = [
    ("te-ciod", 4, "qpsk"),
    ("te-ciod", 4, "qam8"),
    ("te-cod", 4, "qam16"),
    ("te-ciod", 8, "qam64"),
    ("te-ciod", 8, "psk8"),
    ("te-ciod", 64, "qam16"),
]
BURSTS, WIDTH = 32, 576
ROUNDS = 5
TARGET = 10


def numpy_decode(
    design: Design, constellation: Constellation, received: Array, channel: Array, noise: Array, soft: bool
) -> Decisions:
    """Matched filter, then a search of the constellation. Every operation spans all the codewords."""
    weight = 1 / noise
    power = channel.real**2 + channel.imag**2
    matched = np.zeros((len(received), design.symbols, received.shape[2]), np.complex64)
    energy = np.zeros(matched.shape, np.float32)
    for slot, row in enumerate(design.variable):
        y, w = received[:, slot], weight[:, design.noise_group[slot]]
        if ALPHA in row:
            y = y - design.alpha * channel[:, row == ALPHA].sum(axis=1)
        y = y * w
        for relay in np.flatnonzero(row >= 0):
            term = channel[:, relay].conj() * y
            term = term.conj() if design.conjugate[slot, relay] else term
            matched[:, row[relay]] += term if design.sign[slot, relay] > 0 else -term
            energy[:, row[relay]] += w * power[:, relay]
    m_re, m_im = matched.real.copy(), matched.imag[:, design.partner]
    e_re, e_im = energy, energy[:, design.partner]

    re, im = (part[:, None, None, None] for part in (constellation.points.real, constellation.points.imag))
    metric = e_re * re**2 + e_im * im**2 - m_re * (2 * re) - m_im * (2 * im)
    labels = metric.argmin(axis=0).astype(np.uint8)
    point = constellation.points[labels]
    error = e_re * (m_re / e_re - point.real) ** 2 + e_im * (m_im / e_im - point.imag) ** 2
    evm = np.sqrt(error.sum(axis=(1, 2)) / energy.sum(axis=(1, 2)))
    if not soft:
        return Decisions(labels, None, evm)
    least = [
        metric.reshape(2**bit, 2, -1, *labels.shape).min(axis=(0, 2)) for bit in range(constellation.bits)
    ]
    return Decisions(labels, np.stack([one - zero for zero, one in least], axis=2), evm)


def noisy_bursts(design: Design, constellation: Constellation) -> tuple[Array, Array, Array]:
    rng = np.random.default_rng(0)

    def gaussian(rows: int) -> Array:
        return rng.normal(size=(BURSTS, rows, WIDTH, 2)) @ [1, 1j] / np.sqrt(2)

    channel = gaussian(design.relays)
    noise = rng.uniform(0.05, 0.2, (BURSTS, design.noise_groups, WIDTH))
    received = gaussian(design.phase2_uses) * np.sqrt(noise[:, design.noise_group])
    for burst in range(BURSTS):
        codewords = design.codeword(rng.choice(constellation.points, (WIDTH, design.symbols)))
        received[burst] += np.einsum("wtk,kw->tw", codewords, channel[burst])
    return received.astype(np.complex64), channel.astype(np.complex64), noise.astype(np.float32)


def check_equal(ours: Decisions, theirs: Decisions) -> None:
    # Rounding may break a near tie either way.
    assert np.mean(ours.labels != theirs.labels) < 1e-4
    np.testing.assert_allclose(ours.evm, theirs.evm, rtol=1e-3)
    if theirs.llrs is not None:
        np.testing.assert_allclose(ours.llrs, theirs.llrs, rtol=1e-3, atol=1e-2)


def seconds(call: Callable[[], object]) -> float:
    return min(timeit.repeat(call, timer=time.thread_time, repeat=3, number=1))


def main() -> int:
    print(f"{'case':<28}{'teflow ns/symbol':>18}{'NumPy ns/symbol':>18}{'ratio':>8}")
    ratios = []
    for name, relays, points in CASES:
        design = make_design(name, relays)
        constellation = make_constellation(points, design.default_rotation_deg)
        inputs = noisy_bursts(design, constellation)
        for soft in (False, True):
            calls = [partial(each, design, constellation, *inputs, soft) for each in (decode, numpy_decode)]
            check_equal(*(call() for call in calls))
            times = np.min([[seconds(call) for call in calls] for _ in range(ROUNDS)], axis=0)
            ours, theirs = times * 1e9 / (BURSTS * WIDTH * design.symbols)
            ratios.append(theirs / ours)
            case = f"{name} {relays} {points} {'soft' if soft else 'hard'}"
            print(f"{case:<28}{ours:>18.1f}{theirs:>18.1f}{ratios[-1]:>8.1f}")
    return int(min(ratios) < TARGET)


if __name__ == "__main__":
    sys.exit(main())
