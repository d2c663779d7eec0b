"""The encoder, relay and decoder kernels against the paper's equations in plain NumPy."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from teflow.codes import (
    ALPHA,
    CONSTELLATIONS,
    Design,
    decode,
    encode,
    make_constellation,
    make_design,
    relay_gain,
    relay_process,
)
from teflow.errors import InputError

TRAINING = 0.6 + 0.9j


def gaussian(rng, *shape):
    return (rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)).astype(np.complex64)


def network(design, constellation, bursts, width, sigma, seed=0):
    """Labels, and the decoder's inputs after two hops with noise of deviation sigma on each."""
    rng = np.random.default_rng(seed)
    labels = rng.integers(len(constellation.points), size=(bursts, design.symbols, width), dtype=np.uint8)
    sent = encode(design, constellation, labels)
    h, g = gaussian(rng, 2, bursts, design.relays, width)
    received = sigma * gaussian(rng, bursts, design.phase2_uses, width)
    for k in range(design.relays):
        heard = h[:, k, None] * sent + sigma * gaussian(rng, *sent.shape)
        received += g[:, k, None] * relay_process(design, k, heard, h[:, k], np.ones(bursts))
    slots = np.unique(design.noise_group, return_index=True)[1]
    noise = sigma**2 * (1 + design.active[slots] @ abs(g) ** 2)
    return labels, (received, abs(h) * g, noise)


def assert_joint_ml(design, constellation, width, sigma=0.8):
    sent, (received, channel, noise) = network(design, constellation, 1, width, sigma)
    soft = decode(design, constellation, received, channel, noise, True)
    hard = decode(design, constellation, received, channel, noise, False)
    assert hard.llrs is None
    assert np.any(hard.labels != sent), "too little noise to tell decoders apart"

    candidates = np.array(list(product(range(len(constellation.points)), repeat=design.symbols)))
    codewords = design.codeword(constellation.points[candidates].astype(complex))
    metric = (abs(received[0] - codewords @ channel[0]) ** 2 / noise[0, design.noise_group]).sum(axis=1)
    assert_array_equal(hard.labels[0], candidates[metric.argmin(axis=0)].T)
    assert_array_equal(soft.labels, hard.labels)
    for symbol, bit in product(range(design.symbols), range(constellation.bits)):
        one = (candidates[:, symbol] >> (constellation.bits - 1 - bit)) & 1 == 1
        expected = metric[one].min(axis=0) - metric[~one].min(axis=0)
        assert_allclose(soft.llrs[0, symbol, bit], expected, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("name", ["te-ciod", "te-cod"])
@pytest.mark.parametrize("relays", range(1, 9))
def test_decisions_and_llrs_equal_joint_ml(name, relays):
    design = make_design(name, relays, TRAINING)
    assert_joint_ml(design, make_constellation("qpsk", design.default_rotation_deg), 100)


@pytest.mark.parametrize("points", CONSTELLATIONS)
def test_every_constellation_equals_joint_ml(points):
    assert_joint_ml(make_design("te-ciod", 2), make_constellation(points, 31.7), 24, sigma=1.0)


@pytest.mark.parametrize(
    ("name", "points", "rotation"), [("te-ciod", "qam8", 31.7175), ("te-cod", "qam16", 0)]
)
def test_the_papers_simulated_codes_equal_joint_ml(name, points, rotation):
    assert_joint_ml(make_design(name, 4), make_constellation(points, rotation), 200, sigma=0.3)


def test_a_table_that_is_not_built_in_equals_joint_ml():
    variable = [[0, 1], [ALPHA, ALPHA], [1, 0]]
    design = Design("mine", variable, [[1, 1], [1, 1], [-1, 1]], [[0, 0], [0, 0], [1, 1]], alpha=TRAINING)
    assert_joint_ml(design, make_constellation("psk8"), 50)


@pytest.mark.parametrize("name", ["te-ciod", "te-cod"])
@pytest.mark.parametrize("relays", [1, 3, 8, 16, 64])
def test_source_and_relays_follow_the_papers_matrices(name, relays):
    design, constellation = make_design(name, relays, TRAINING), make_constellation("qam16", 10)
    rng = np.random.default_rng(3)
    labels = rng.integers(16, size=(3, design.symbols, 70), dtype=np.uint8)
    x = np.concatenate([np.full((3, design.training, 70), TRAINING), constellation.points[labels]], axis=1)
    p, q = design.precoder()
    assert_allclose(encode(design, constellation, labels), p @ x + q @ x.conj(), atol=1e-6)

    heard, h, gain = gaussian(rng, *x.shape), gaussian(rng, 3, 70), np.array([0.5, 0, 2])
    h[:, 0] = 0
    extended = design.extend(heard.mT, h).mT
    for relay, (a, b) in enumerate(zip(*design.relay_matrices(), strict=True)):
        expected = gain[:, None, None] * (a @ extended + b @ extended.conj())
        assert_allclose(relay_process(design, relay, heard, h, gain), expected, atol=1e-5)


def test_relay_gain():
    design = make_design("te-ciod", 4)
    assert (relay_gain(design, 0, "full"), relay_gain(design, 0, "literal")) == (np.sqrt(2), 1)
    design = make_design("te-cod", 16)
    assert relay_gain(design, 5, "full") == relay_gain(design, 5, "literal") == 1


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.sampled_from(["te-ciod", "te-cod"]),
    st.integers(1, 64),
    st.sampled_from(CONSTELLATIONS),
    st.floats(-360, 360),
)
def test_a_noiseless_network_makes_no_errors(name, relays, points, rotation):
    design, constellation = make_design(name, relays, TRAINING), make_constellation(points, rotation)
    labels, inputs = network(design, constellation, 2, 5, sigma=0)
    decisions = decode(design, constellation, *inputs, True)
    assert_array_equal(decisions.labels, labels)
    assert np.isfinite(decisions.llrs).all()
    assert decisions.evm.max() < 1e-4


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.sampled_from([1, 4, 16]), st.sampled_from(["qam8", "psk8"]), st.integers(1, 600))
def test_a_burst_does_not_depend_on_its_batch(relays, points, width):
    design, constellation = make_design("te-ciod", relays, TRAINING), make_constellation(points, 30)
    _, inputs = network(design, constellation, 5, width, sigma=0.5)
    heard = gaussian(np.random.default_rng(4), 5, design.phase1_uses, width)

    def process(bursts):
        forwarded = relay_process(design, 0, heard[bursts], inputs[1][bursts, 0], np.arange(1, 6)[bursts])
        return forwarded, *decode(design, constellation, *(each[bursts] for each in inputs), True)

    together = process(slice(None))
    for bursts in (slice(0, 0), slice(0, 1), slice(1, 4), slice(4, 5)):
        for part, whole in zip(process(bursts), together, strict=True):
            assert part.tobytes() == whole[bursts].tobytes()


def test_evm_is_weighted_by_channel_energy():
    design, constellation = make_design("te-ciod", 2), make_constellation("qam16", 30)
    _, (received, channel, noise) = network(design, constellation, 3, 100, sigma=0.1)
    decisions = decode(design, constellation, received, channel, noise, False)
    error = received / channel - encode(design, constellation, decisions.labels)
    expected = np.sqrt(np.average(abs(error) ** 2, axis=(1, 2), weights=abs(channel) ** 2 / noise))
    assert_allclose(decisions.evm, expected, rtol=1e-3)


@pytest.mark.parametrize("points", ["qam16", "psk8"])
@pytest.mark.parametrize("rotation", [0, 31.7])
@pytest.mark.parametrize("variance", [0, 1])
def test_silent_relays(points, rotation, variance):
    design, constellation = make_design("te-ciod", 8), make_constellation(points, rotation)
    _, (received, channel, noise) = network(design, constellation, 2, 50, sigma=0.1)
    channel[0, :4] = channel[1] = 0
    decisions = decode(design, constellation, received, channel, variance * noise, True)
    assert np.isfinite(decisions.llrs).all() and np.isfinite(decisions.evm).all()
    assert decisions.labels.max() < len(constellation.points)
    assert not decisions.llrs[1].any()


def test_bad_arguments():
    design, constellation = make_design("te-cod", 4), make_constellation("qpsk")
    labels, (received, channel, noise) = network(design, constellation, 2, 5, sigma=0.1)
    with pytest.raises(InputError, match="from 0 to 3"):
        encode(design, constellation, labels + 4)
    with pytest.raises(InputError, match=r"channel must have shape \(2, 4, 5\)"):
        decode(design, constellation, received, channel[:, :3], noise, False)
    with pytest.raises(InputError, match="holds 24 bits, and the limit is 16"):
        decode(replace(design, sign=abs(design.sign)), make_constellation("qam256"), received, channel, noise)
    with pytest.raises(InputError, match="from 0 to 3"):
        relay_process(design, 4, received, channel[:, 0], np.ones(2))
    with pytest.raises(InputError, match="did you mean 'full'"):
        relay_gain(design, 0, "ful")


def test_threads_and_earlier_input_leave_no_trace():
    design, constellation = make_design("te-ciod", 8), make_constellation("qam16", 30)
    inputs = [network(design, constellation, 8, 500, 0.5, seed)[1] for seed in range(4)]

    def llrs(arrays):
        return decode(design, constellation, *arrays, True).llrs.tobytes()

    expected = list(map(llrs, inputs))
    llrs([np.full_like(each, np.nan) for each in inputs[0]])
    assert list(map(llrs, inputs)) == expected
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(llrs, inputs * 10)) == expected * 10
