import hashlib
import math
from fractions import Fraction

import numpy as np
import pytest
from bench_ldpc import PUBLISHED, block_errors
from scipy.special import logsumexp
from support import ROOT

from teflow.codes import make_constellation, make_design
from teflow.codes.demapping import demap
from teflow.errors import InputError
from teflow.phy.fec import ldpc
from teflow.phy.fec.ldpc.matrices import BASE_MATRICES
from teflow.phy.fec.packet import PacketCodec
from teflow.phy.frame import Frame
from teflow.phy.frame.header import GOOD
from teflow.phy.iterative_demapping import information

OUTSIDE = [line.split(",") for line in (ROOT / "tests/data/ldpc_parity.csv").read_text().splitlines()[2:]]
FECS = [f"ldpc-{rate}" for rate in ldpc.RATES]


def check_matrix(rate, length):
    identity = np.eye(length // 24, dtype=np.float32)
    rows = [row.split() for row in BASE_MATRICES[rate, length].strip().splitlines()]
    return np.block(
        [[0 * identity if s == "-" else np.roll(identity, int(s), 1) for s in row] for row in rows]
    )


def noisy(bits, mean, seed=0):
    """Honest LLRs of BPSK in white noise, where `mean` is 4·Es/N0."""
    return mean * (1 - 2.0 * bits) + (2 * mean) ** 0.5 * np.random.default_rng(seed).normal(size=bits.shape)


def bits_of(labels, count):
    return labels[:, :, None] >> np.arange(count)[::-1, None] & 1


def packets_for(codec, count):
    payloads = np.random.default_rng(1).integers(0, 256, (count, codec.payload_bytes), np.uint8)
    return payloads, bits_of(codec.encode(payloads), codec.shape[1])


@pytest.mark.parametrize(("rate", "length"), BASE_MATRICES)
def test_each_code_agrees_with_another_encoder_meets_its_checks_and_corrects(rate, length):
    code = ldpc.make_code(rate, length)
    messages = np.random.default_rng(0).integers(0, 2, (8, code.message_bits), np.uint8)
    messages[0] = np.unpackbits(np.frombuffer(hashlib.shake_128(b"ldpc").digest(256), np.uint8))[
        : code.message_bits
    ]
    words = ldpc.encode(code, messages)
    assert [rate, str(length), np.packbits(words[0, code.message_bits :]).tobytes().hex()] in OUTSIDE
    assert not (words @ check_matrix(rate, length).T % 2).any()
    llrs = noisy(words, 10.0).reshape(4, 2, length)
    odds, solved = ldpc.decode(code, llrs)
    assert ((llrs < 0).reshape(words.shape) != words).any(axis=1).all()
    assert solved.all() and np.array_equal((odds < 1).reshape(words.shape), words)


@pytest.mark.parametrize(("rate", "length", "iterations", "points"), PUBLISHED)
def test_it_matches_the_published_error_rate_with_a_little_more_power(rate, length, iterations, points):
    ebn0_db, published = next(iter(points.items()))
    assert (
        block_errors(rate, length, iterations, ebn0_db + 0.2, 600, np.random.default_rng(0)) < 600 * published
    )
    assert block_errors(rate, length, iterations, ebn0_db - 1, 50, np.random.default_rng(0)) > 20


def test_a_word_stops_once_it_meets_its_checks():
    code = ldpc.make_code("1/2", 1944)
    llrs = noisy(np.zeros((3, 1, 1944)), 8.0)
    assert np.array_equal(ldpc.decode(code, llrs, 8)[0], ldpc.decode(code, llrs, 1000)[0])
    assert not ldpc.decode(code, llrs, 0)[1].any()


def test_a_group_depends_on_no_other_and_survives_llrs_that_are_not_finite():
    code = ldpc.make_code("2/3", 648)
    llrs = noisy(np.zeros((3, 2, 648)), 8.0)
    llrs[0, 0] = noisy(np.zeros(648), 0.1)
    llrs[1, 0, :30], llrs[1, 1, :30], llrs[2, 0, 5] = np.nan, np.inf, -np.inf
    odds, solved = ldpc.decode(code, llrs)
    assert solved.tolist() == [False, True, True] and (odds[1:] > 1).all() and np.isfinite(odds).all()
    assert np.array_equal(odds[1:], ldpc.decode(code, llrs[1:])[0])


@pytest.mark.parametrize("fec", FECS)
@pytest.mark.parametrize("slots", [200, 647, 648, 700, 1297, 1944, 1960, 3888, 4100, 9216, 40_000])
def test_any_burst_keeps_the_rate_and_corrects_errors(fec, slots):
    codec = PacketCodec((1, 1, slots), fec)
    assert codec.payload_bytes == slots * Fraction(fec[5:]) // 8 - 4
    payloads, bits = packets_for(codec, 4)
    llrs = noisy(bits, 13.0)
    decoded, intact = codec.decode(None, llrs)
    assert ((llrs < 0) != bits).any() and intact.all() and np.array_equal(decoded, payloads)


@pytest.mark.parametrize("slots", [384, 2048, 6144])
def test_a_heavily_punctured_code_still_beats_the_convolutional_one(slots):
    lost = []
    for fec in ("1/2", "ldpc-1/2"):
        codec = PacketCodec((1, 1, slots), fec)
        lost.append((~codec.decode(None, noisy(packets_for(codec, 100)[1], 2 * 10**0.2))[1]).sum())
    assert 2 * lost[1] < lost[0]


@pytest.mark.parametrize("fec", ["ldpc-1/2", "ldpc-5/6"])
@pytest.mark.parametrize("size", [3, 100])
def test_hard_decisions_are_corrected_however_sure_they_claim_to_be(fec, size):
    codec = PacketCodec((4, 3, 768), fec)
    bits = packets_for(codec, 5)[1]
    wrong = np.random.default_rng(0).random(bits.shape) < (0.04 if fec == "ldpc-1/2" else 0.005)
    assert codec.decode(None, size * (1 - 2.0 * (bits ^ wrong)))[1].all()


@pytest.mark.parametrize(
    ("constellation", "fec", "esn0_db"),
    [("bpsk", "ldpc-1/2", -1.5), ("bpsk", "ldpc-2/3", 0.4), ("qpsk", "ldpc-1/2", 1.5)],
)
def test_the_header_holds_where_payloads_begin_to_fail(constellation, fec, esn0_db):
    frame, mean = Frame(constellation=constellation, fec=fec), 4 * 10 ** (esn0_db / 10)
    bits = packets_for(frame.packets, 60)[1]
    payloads_lost = 1 - frame.packets.decode(None, noisy(bits, mean / bits.shape[2]))[1].mean()
    headers = noisy(bits_of(frame.headers.encode(np.arange(1000)), 2), mean / 2)
    assert (frame.headers.decode(headers)[1] != GOOD).mean() < payloads_lost / 5 < 0.1


@pytest.mark.parametrize("name", ["qam8", "psk8", "qam64"])
def test_demapping_with_priors_is_the_sum_over_all_points(name):
    design, points, rng = make_design("repetition", 1), make_constellation(name, 20), np.random.default_rng(0)
    y, h = rng.normal(size=(2, 2, 1, 205, 2)) @ [1, 1j]
    noise, priors = rng.uniform(0.5, 2, (2, 1, 205)), rng.normal(0, 3, (2, 1, points.bits, 205))
    bits = bits_of(np.arange(1 << points.bits)[None, None], points.bits)[0, 0]
    metrics = -(abs(y[..., None] - h[..., None] * points.points) ** 2) / noise[..., None]
    metrics -= np.einsum("bskw,kp->bswp", priors, bits)
    exact = [logsumexp(metrics[..., row == 0], -1) - logsumexp(metrics[..., row == 1], -1) for row in bits]
    assert np.allclose(demap(design, points, y, h, noise, priors), np.stack(exact, 2) - priors, atol=0.13)


def test_information_is_that_of_the_channel():
    llrs = noisy(np.zeros((1, 50_000)), 4.0)
    assert information(llrs)[0] == pytest.approx(1 - np.logaddexp(0, -llrs).mean() / math.log(2), abs=0.01)


def test_bad_input():
    with pytest.raises(InputError, match="has the rates"):
        ldpc.make_code("1/3", 648)
    with pytest.raises(InputError, match="needs 5"):
        PacketCodec((4, 3, 6), "ldpc-1/2")
    with pytest.raises(ValueError, match="must have shape"):
        ldpc.decode(ldpc.make_code("1/2", 648), np.zeros((1, 1, 647)))
    with pytest.raises(ValueError, match="must have shape"):
        ldpc.encode(ldpc.make_code("1/2", 648), np.zeros((1, 648), np.uint8))
