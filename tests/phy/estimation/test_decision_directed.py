import numpy as np
import pytest
from support import decibels, noise, power

from teflow import Frame
from teflow.codes import encode, relay_process
from teflow.phy.estimation.decision_directed import make_refiner, passes_needed, refine

FRAME, ROWS, WIDTH = Frame(), 16, 48


def burst(seed):
    """Labels, their codewords X (slots, relays, codewords), a channel F (relays, codewords), and X·F."""
    rng = np.random.default_rng(seed)
    labels, ones = (
        rng.integers(0, 8, (1, *FRAME.label_shape), np.uint8),
        np.ones((1, ROWS * WIDTH), np.complex64),
    )
    sent = encode(FRAME.design, FRAME.payload_constellation, labels)
    columns = [relay_process(FRAME.design, k, sent, ones, np.ones(1, np.float32))[0] for k in range(4)]
    codewords, channel = np.stack(columns, 1), np.tile(noise(rng, 4, WIDTH), ROWS)
    return labels, codewords, channel, (codewords * channel).sum(1)


def refined(labels, received, channel):
    channel, variances = channel[None].astype(np.complex64), np.full((1, 2, ROWS * WIDTH), 0.01, np.float32)
    refine(make_refiner(FRAME), labels, received[None].astype(np.complex64), channel, variances)
    return channel[0], variances[0].reshape(2, ROWS, WIDTH)


@pytest.mark.parametrize("seed", range(3))
def test_each_carrier_is_corrected_as_least_squares_would_from_the_other_rows(seed):
    labels, codewords, channel, clean = burst(seed)
    rng = np.random.default_rng(seed + 10)
    received, rough = (
        clean + 0.1 * noise(rng, *clean.shape),
        channel + np.tile(0.07 * noise(rng, 4, WIDTH), ROWS),
    )
    matched = (codewords.conj() * received[:, None]).sum(0).reshape(4, ROWS, WIDTH)
    energy = (np.abs(codewords) ** 2).sum(0).reshape(4, ROWS, WIDTH)
    expected = (matched.sum(1, keepdims=True) - matched) / (energy.sum(1, keepdims=True) - energy)
    got = refined(labels, received, rough)[0]
    assert decibels(power(got - expected.reshape(4, -1)) / power(rough - channel)) < -14
    assert decibels(power(got - channel) / power(rough - channel)) < -9


def test_a_spoilt_row_and_carrier_get_their_noise():
    labels, _, channel, clean = burst(3)
    variances = np.full((ROWS, WIDTH), 0.01)
    variances[5], variances[:, 20] = 0.2, 0.1
    received = clean + np.sqrt(variances.ravel()) * noise(np.random.default_rng(4), *clean.shape)
    found = refined(labels, received, channel)[1].mean(0)
    assert np.median(found) == pytest.approx(0.01, rel=0.2)
    assert np.median(found[5]) == pytest.approx(0.2, rel=0.4)
    assert 0.04 < np.median(found[:, 20]) < 0.1  # it is smoothed with the carriers beside it


def test_only_misfits_that_noise_does_not_explain_get_another_pass():
    misfits = np.random.default_rng(5).gamma(4, size=(100, ROWS, WIDTH)).astype(np.float32)
    misfits[0, 3] *= 2
    misfits[1, :, 7] *= 4
    misfits[2] *= 1.7
    misfits[3] *= 4
    assert passes_needed(misfits.reshape(100, -1), WIDTH, 4).tolist() == [1, 1, 1, 2] + [0] * 96
