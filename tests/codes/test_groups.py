"""Codes that are decoded in groups, against a search of every codeword."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from support import ROOT, noise

from teflow.codes import ALPHA, ZERO, analyse, decode, encode, make_constellation, make_design, relay_process
from teflow.codes.decoder import decode_and_measure
from teflow.errors import InputError
from teflow.phy.destination import Observation, PayloadReader
from teflow.phy.frame import Frame

QUASI = make_design(str(ROOT / "flowgraphs/designs/quasi_orthogonal.toml"))
ALAMOUTI = 'rows = ["x1 x2", "-x2* x1*"]\n'


def scrambled(design):
    size = 2 * design.symbols
    return replace(design, mixing=np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0])


def with_zeros(design):
    return replace(design, variable=np.where(design.variable == ALPHA, ZERO, design.variable))


CASES = {
    "pciod 4 qam8": (make_design("pciod", 4), "qam8", 0),
    "pciod 4 turned": (make_design("pciod", 4), "qam8", 20),
    "pciod 4 psk8": (make_design("pciod", 4), "psk8", 0),
    "pciod 6 qpsk": (make_design("pciod", 6), "qpsk", 0),
    "pciod 8 bpsk": (make_design("pciod", 8), "bpsk", 0),
    "te-cuwd": (make_design("te-cuwd", 3), "qam8", 13),
    "quasi-orthogonal": (QUASI, "qam8", 0),
    "not precoded": (replace(QUASI, mixing=None), "bpsk", 0),
    "with training": (scrambled(make_design("te-cod", 4, alpha=0.5 + 1j)), "qam16", 0),
    "interleaved": (scrambled(make_design("te-ciod", 4)), "qpsk", 31),
    "unequal noise": (with_zeros(make_design("te-cod", 4)), "qpsk", 0),
}


def link(design, constellation, width, variance):
    rng = np.random.default_rng(1)
    labels = rng.integers(len(constellation.points), size=(2, design.symbols, width), dtype=np.uint8)
    sent, channel = encode(design, constellation, labels), noise(rng, 2, design.relays, width)
    variances = variance * rng.uniform(0.5, 2, (2, design.noise_groups, width))
    received = noise(rng, 2, design.phase2_uses, width) * np.sqrt(variances[:, design.noise_group])
    for k in range(design.relays):
        received += channel[:, k, None] * relay_process(design, k, sent, np.ones((2, width)), np.ones(2))
    return labels, (received, channel, variances)


@pytest.mark.parametrize("case", CASES)
def test_decisions_and_llrs_are_those_of_joint_ml(case):
    design, constellation = CASES[case][0], make_constellation(*CASES[case][1:])
    sent, (received, channel, variances) = link(design, constellation, 110, 1.5)
    every = np.array(list(product(range(len(constellation.points)), repeat=design.symbols)))
    codewords = design.codeword(constellation.points[every].astype(complex))
    soft, hard = (decode(design, constellation, received, channel, variances, each) for each in (True, False))
    assert 0 < np.mean(hard.labels != sent) < 0.8
    for burst in range(2):
        metric = (
            abs(received[burst] - codewords @ channel[burst]) ** 2 / variances[burst, design.noise_group]
        ).sum(1)
        assert np.array_equal(hard.labels[burst], every[metric.argmin(0)].T)
        assert np.array_equal(soft.labels[burst], hard.labels[burst])
        for symbol, bit in np.ndindex(design.symbols, constellation.bits):
            one = every[:, symbol] >> (constellation.bits - 1 - bit) & 1 == 1
            expected = metric[one].min(0) - metric[~one].min(0)
            np.testing.assert_allclose(soft.llrs[burst, symbol, bit], expected, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("case", ["pciod 4 turned", "quasi-orthogonal", "with training", "interleaved"])
def test_the_misfit_and_the_equalised_symbols_measure_the_noise(case):
    design, constellation = CASES[case][0], make_constellation(*CASES[case][1:])
    labels, planes = link(design, constellation, 1000, 1e-4)
    equalised = np.empty(labels.shape, np.complex64)
    decisions, misfit = decode_and_measure(design, constellation, *planes, False, equalised)
    assert np.array_equal(decisions.labels, labels)
    assert misfit.mean() == pytest.approx(design.symbols, rel=0.05)
    assert np.std(equalised - constellation.points[labels]) == pytest.approx(decisions.evm.mean(), rel=0.3)
    alone = decode_and_measure(design, constellation, *(plane[1:] for plane in planes), False)[1]
    assert np.array_equal(alone, misfit[1:])


def test_the_second_pass_learns_the_channel_from_precoded_decisions():
    frame, rng = Frame(code="pciod", constellation="qam16"), np.random.default_rng(0)
    design, (symbols, width) = frame.design, frame.label_shape
    labels = rng.integers(16, size=(symbols, width))
    channel = np.exp(2j * np.pi * rng.random(4))
    received = (design.codeword(frame.payload_constellation.points[labels.T]) @ channel).T
    received += 0.03 * noise(rng, 4, width)
    guess = np.outer(channel * np.exp(0.15j), np.ones(width))

    def read(refines):
        planes = (
            received.astype(np.complex64),
            guess.astype(np.complex64),
            np.full((2, width), 1e-3, np.float32),
        )
        return PayloadReader(frame, False, refines)(Observation(*(plane[None].copy() for plane in planes)))

    assert np.array_equal(read(True).labels[0], labels)
    assert read(True).evm < read(False).evm / 3


def test_no_channel_gives_no_llrs():
    _, (received, channel, variances) = link(QUASI, qpsk := make_constellation("qpsk"), 5, 1)
    decisions = decode(QUASI, qpsk, received, 0 * channel, variances, True)
    assert not decisions.llrs.any()
    assert not decisions.evm.any()


def test_the_matrices_follow_the_precoder():
    design, constellation = CASES["with training"][0], make_constellation("qam8")
    labels = np.array(list(product(range(8), repeat=3))).T
    sent = encode(design, constellation, labels[None])[0]
    x = np.vstack([np.full((design.training, 512), design.alpha), constellation.points[labels]])
    p, q = design.precoder()
    np.testing.assert_allclose(p @ x + q @ x.conj(), sent, atol=1e-6)


@pytest.mark.parametrize(("relays", "full"), [(2, True), (4, True), (6, False), (8, True), (16, True)])
def test_pciod_is_fully_diverse_at_powers_of_two(relays, full):
    result = analyse(make_design("pciod", relays), make_constellation("qpsk"))
    assert (result.groups, result.group_coordinates, result.full_diversity) == (4, relays // 2, full)


def test_the_quasi_orthogonal_design_needs_its_rotation():
    qam16 = make_constellation("qam16")
    assert [analyse(each, qam16).diversity for each in (QUASI, replace(QUASI, mixing=None))] == [4, 2]


def test_a_frame_refuses_a_group_above_the_limit():
    with pytest.raises(ValueError, match="with qam64, a group of 8 real coordinates holds 24 bits"):
        Frame(code="pciod", relays=16, constellation="qam64")


def read(folder, text):
    (folder / "mine.toml").write_text(ALAMOUTI + text)
    return make_design(str(folder / "mine.toml"))


def test_a_precoder_may_be_complex_or_real_and_enters_the_digest(tmp_path):
    forms = [
        '[[1, "1j"], [[0, 1], 1]]',
        '"""\n2 2i\ni 1\n"""',
        '["1 0 0 -1", "0 1 1 0", "0 -1 1 0", "1 0 0 1"]',
    ]
    digests = {read(tmp_path, f"precoder = {form}").digest for form in forms}
    assert len(digests) == 1
    assert read(tmp_path, "").digest not in digests


@pytest.mark.parametrize(
    ("precoder", "message"),
    [
        ("3", "precoder: must have 2 rows"),
        ("[[1, 0], [0]]", "row 2 has 1 entries, not 2"),
        ("[[1, 0], [0, 0]]", "row 2 is all zeros"),
        ("[[1, 0], [0, nan]]", "row 2, column 2: nan is not a finite number"),
        ("[[1, 1], [1, 2]]", "rows must be orthogonal"),
        ('["1j 0 0 0", "0 1 0 0", "0 0 1 0", "0 0 0 1"]', "must be real"),
    ],
)
def test_bad_precoders(tmp_path, precoder, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, f"precoder = {precoder}")
