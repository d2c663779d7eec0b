import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from teflow.phy.fec import convolutional as code

RATES = ["1/2", "3/4"]


def noisy(bits, rate, sigma, rng):
    coded = code.encode(bits, rate)
    return (1 - 2.0 * coded + sigma * rng.normal(size=coded.shape)).astype(np.float32)


def test_signal_field_of_802_11a_annex_g():
    """Tables G.7 and G.8."""
    field = np.array([[int(bit) for bit in "101100010011000000"]], np.uint8)
    assert np.packbits(code.encode(field)).tobytes().hex() == "d1a1023e7000"


@pytest.mark.parametrize("rate", RATES)
def test_agrees_with_commpy(rate):
    convcode = pytest.importorskip("commpy.channelcoding.convcode")
    trellis = convcode.Trellis(np.array([6]), np.array([[0o133, 0o171]]), polynomial_format="LSB")
    rng = np.random.default_rng(1)
    bits = rng.integers(0, 2, (1, 90), np.uint8)
    theirs = convcode.conv_encode(bits[0], trellis)
    sent = np.resize([True, True] if rate == "1/2" else [True, True, True, False, False, True], len(theirs))
    assert (code.encode(bits, rate)[0] == theirs[sent]).all()

    llrs = noisy(bits, rate, 0.5, rng)
    assert ((llrs[0] < 0) != theirs[sent]).any()
    unpunctured = np.zeros(len(theirs))
    unpunctured[sent] = -llrs[0]
    decoded = convcode.viterbi_decode(unpunctured, trellis, tb_depth=48, decoding_type="unquantized")
    assert (code.decode(llrs, 90, rate)[0] == decoded[:90]).all()


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("length", [1, 5, 12])
def test_equals_brute_force_maximum_likelihood(rate, length):
    rng = np.random.default_rng(length)
    messages = (np.arange(2**length)[:, None] >> np.arange(length) & 1).astype(np.uint8)
    sent = messages[rng.integers(len(messages), size=300)]
    llrs = noisy(sent, rate, 1.8, rng)
    best = messages[(llrs @ (1 - 2.0 * code.encode(messages, rate)).T).argmax(axis=1)]
    assert (best != sent).any()
    assert (code.decode(llrs, length, rate) == best).all()


def test_result_depends_on_neither_scale_nor_batch():
    rng = np.random.default_rng(2)
    llrs = noisy(rng.integers(0, 2, (5, 700), np.uint8), "1/2", 1.0, rng)
    together = code.decode(llrs, 700)
    for row, scale in enumerate([2.0**-100, 2.0**-10, 1, 2.0**20, 2.0**90]):
        assert (code.decode(llrs[row : row + 1] * scale, 700) == together[row]).all()


@pytest.mark.parametrize("value", [0, np.nan, 3e38, np.inf])
def test_extreme_llrs_do_not_drown_the_others(value):
    rng = np.random.default_rng(3)
    bits = rng.integers(0, 2, (2, 500), np.uint8)
    llrs = noisy(bits, "1/2", 0.5, rng)
    llrs[:, ::9] = value * (1 - 2.0 * code.encode(bits)[:, ::9])
    assert (code.decode(llrs, 500) == bits).all()


@settings(deadline=None, derandomize=True)
@given(st.integers(14, 500), st.sampled_from(RATES))
def test_capacity_is_the_most_that_fits_and_round_trips(room, rate):
    length = code.capacity(room, rate)
    assert len(code.sent_positions(length, rate)) <= room < len(code.sent_positions(length + 1, rate))
    rng = np.random.default_rng(room)
    bits = rng.integers(0, 2, (2, length), np.uint8)
    assert (code.decode(noisy(bits, rate, 0, rng), length, rate) == bits).all()
