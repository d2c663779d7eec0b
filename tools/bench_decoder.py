"""Time the decoder, and the fused kernel with pciod, against vectorised NumPy, and check that they agree.

    OPENBLAS_NUM_THREADS=1 python tools/bench_decoder.py [WORD]

Both run on one thread, in single precision, on the same noisy bursts, and give labels and EVM (and LLRs
when soft). They take turns, and each keeps its best time. It fails only if their results differ.
With WORD, only the codes whose name holds it run.
"""

import sys
import time
import timeit
from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

from teflow._jit import Array
from teflow.channel.random import stream_key
from teflow.codes import ALPHA, Constellation, Decisions, Design, decode, make_constellation, make_design
from teflow.network.settings import NetworkSettings
from teflow.protocols.paper_model import count_errors

CASES = [
    ("te-ciod", 4, "qpsk"),
    ("te-ciod", 4, "qam8"),
    ("te-cod", 4, "qam16"),
    ("te-ciod", 8, "qam64"),
    ("te-ciod", 8, "psk8"),
    ("te-ciod", 64, "qam16"),
    ("pciod", 4, "qam16"),
    ("pciod", 8, "qpsk"),
    ("pciod", 8, "qam16"),
]
BURSTS, WIDTH = 32, 576
ROUNDS = 5


def numpy_filter(design: Design, received: Array, channel: Array, noise: Array) -> tuple[Array, Array]:
    """The matched filter's output and energy for each variable."""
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
    return matched, energy


def numpy_decode(
    design: Design, constellation: Constellation, received: Array, channel: Array, noise: Array, soft: bool
) -> Decisions:
    """Matched filter, then a search of the constellation. Every operation spans all the codewords."""
    matched, energy = numpy_filter(design, received, channel, noise)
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


def numpy_decode_pciod(
    design: Design, constellation: Constellation, received: Array, channel: Array, noise: Array, soft: bool
) -> Decisions:
    """For square QAM. One matrix product gives the metrics of all a burst's groups, which then fit the cache."""
    matched, energy = numpy_filter(design, received, channel, noise)
    blocks, bits, width = design.relays // 2, constellation.bits // 2, received.shape[2]
    digits = np.array(list(product(range(2**bits), repeat=blocks)), np.uint8)
    assert design.mixing is not None
    points = (constellation.points.real[:: 2**bits][digits] @ design.mixing[::4, ::4].T).astype(np.float32)
    features = np.hstack([points**2, -2 * points])
    labels = np.empty(matched.shape, np.uint8)
    llrs = np.empty((len(matched), blocks, 2, 2, bits, width), np.float32)
    evm = np.empty(len(matched))
    for burst in range(len(matched)):
        # A row is a block, and the columns run over the place in the block, I or Q, and the codeword.
        m = np.stack([matched[burst].real, matched[burst].imag], axis=1).reshape(blocks, -1)
        e = energy[burst].repeat(2, axis=0).reshape(blocks, -1)
        inputs = np.vstack([e, m])
        best = (inputs.T @ features.T).argmin(axis=1)
        i, q = digits[best].T.reshape(-1, 2, width).transpose(1, 0, 2)
        labels[burst] = i << bits | q
        evm[burst] = np.sqrt(2 * ((m - e * points[best].T) ** 2 / e).sum() / e.sum())
        if soft:
            metric = features @ inputs
            for block, bit in np.ndindex(blocks, bits):
                halves = metric.reshape(2, -1, metric.shape[1])
                zero, one = halves.min(axis=1)
                llrs[burst, block, :, :, bit] = (one - zero).reshape(2, 2, width)
                metric = np.minimum(*halves)
    return Decisions(labels, llrs.reshape(len(matched), design.symbols, -1, width) if soft else None, evm)


def numpy_errors(network: NetworkSettings) -> int:
    """The symbol errors of pciod over both hops, drawing only the noise that is forwarded."""
    design, constellation, rng = network.design, network.payload_constellation, np.random.default_rng(0)
    blocks, p1, p2 = design.relays // 2, *(10 ** (network.transmit_db(phase) / 10) for phase in (1, 2))

    def normals(*rows: int) -> Array:
        parts = rng.standard_normal((BURSTS, *rows, 2 * WIDTH), np.float32)
        parts *= 0.5**0.5
        return parts.view(np.complex64)

    labels = rng.integers(len(constellation.points), size=(BURSTS, design.symbols, WIDTH), dtype=np.uint8)
    sent = design.precoder()[0].astype(np.float32) @ constellation.points[labels].view(np.float32)
    sent = sent.view(np.complex64).reshape(BURSTS, blocks, 1, 2, WIDTH)
    size, g = p1**0.5 * abs(normals(blocks, 2)), (blocks * p2 / (p1 + 1)) ** 0.5 * normals(blocks, 2)
    heard = size[:, :, :, None] * sent + normals(blocks, 2, 2)  # burst, block, relay, symbol, codeword
    received = normals(blocks, 2)
    received[:, :, 0] += g[:, :, 0] * heard[:, :, 0, 0] + g[:, :, 1] * heard[:, :, 1, 1]
    received[:, :, 1] += g[:, :, 1] * heard[:, :, 1, 0].conj() - g[:, :, 0] * heard[:, :, 0, 1].conj()
    planes = received, size * g, 1 + (g.real**2 + g.imag**2).sum(axis=2)
    y, channel, noise = (each.reshape(BURSTS, -1, WIDTH) for each in planes)
    decided = numpy_decode_pciod(design, constellation, y, channel, noise, False).labels
    return int(np.count_nonzero(decided != labels))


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


def race(case: str, symbols: int, *calls: Callable[[], object]) -> None:
    times = np.min([[seconds(call) for call in calls] for _ in range(ROUNDS)], axis=0)
    ours, theirs = times * 1e9 / (BURSTS * WIDTH * symbols)
    print(f"{case:<28}{ours:>18.1f}{theirs:>18.1f}{theirs / ours:>8.1f}")


def main() -> None:
    print(f"{'case':<28}{'teflow ns/symbol':>18}{'NumPy ns/symbol':>18}{'ratio':>8}")
    for name, relays, points in CASES:
        if "".join(sys.argv[1:]) not in name:
            continue
        design = make_design(name, relays)
        constellation = make_constellation(points, design.default_rotation_deg)
        inputs, case = noisy_bursts(design, constellation), f"{name} {relays} {points}"
        rival = numpy_decode_pciod if name == "pciod" else numpy_decode
        for soft in (False, True):
            calls = [partial(each, design, constellation, *inputs, soft) for each in (decode, rival)]
            check_equal(*(call() for call in calls))
            race(f"{case} {'soft' if soft else 'hard'}", design.symbols, *calls)
        if name == "pciod":
            network = NetworkSettings(code=name, relays=relays, constellation=points, power_db=14)
            fused = partial(count_errors, network, stream_key(0, "bench"), 0, BURSTS * WIDTH)
            np.testing.assert_allclose(fused()[0, 0], numpy_errors(network), rtol=0.05)
            race(f"{case} fused", design.symbols, fused, partial(numpy_errors, network))


if __name__ == "__main__":
    main()
