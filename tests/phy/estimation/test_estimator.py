import numpy as np
import pytest
from support import decibels, noise, power

from teflow import Frame
from teflow.phy.destination import DestinationChain
from teflow.phy.estimation.lmmse import delay_priors, smooth
from teflow.phy.relay import PowerControl, RelayChain
from teflow.phy.source import build_bursts


def source_grids(frame, rng, bursts):
    labels = rng.integers(0, 2**frame.payload_constellation.bits, (bursts, *frame.label_shape), np.uint8)
    return build_bursts(frame, np.arange(bursts), labels)


def ramp(frame, delay):
    return np.exp(-2j * np.pi * frame.layout.carriers * delay / frame.fft_size)


def relay_grids(frame, sent, relay, scale=1.0):
    chain = RelayChain(frame, relay)
    fades = np.ones((len(sent), frame.layout.rows, len(frame.layout.carriers)), np.complex64)
    return chain.forward(chain.hear_ideally(sent, fades), np.full(len(sent), scale))


def test_smoothing_equals_the_wiener_filter_of_the_likeliest_prior():
    rng = np.random.default_rng(0)
    bank = delay_priors(tuple(Frame().layout.carriers), 64, 16)
    measured = ramp(Frame(), 2) + ramp(Frame(), -3) + 0.1 * noise(rng, 52)
    candidates = []
    for first, last in zip(bank.bounds, bank.bounds[1:], strict=False):
        prior = (
            2
            * (bank.vectors[first:last].T.astype(float) * bank.values[first:last])
            @ bank.vectors[first:last]
        )
        whitened = np.linalg.solve(total := prior + 0.01 * np.eye(52), measured)
        candidates.append((-np.vdot(measured, whitened).real - np.linalg.slogdet(total)[1], prior @ whitened))
    parts = np.array([measured.real, measured.imag], np.float32)
    smooth(parts, 0.01, 2.0, bank)
    np.testing.assert_allclose(
        parts[0] + 1j * parts[1], max(candidates, key=lambda each: each[0])[1], atol=1e-3
    )


def test_a_relay_finds_delay_rotation_and_noise():
    frame, rng = Frame(), np.random.default_rng(1)
    sent = source_grids(frame, rng, 100)
    channel = 3j * ramp(frame, 1.3) * np.exp(0.03j * np.arange(sent.shape[1]))[:, None]
    _, estimate = RelayChain(frame, 0).estimate(sent * channel + noise(rng, *sent.shape))
    assert estimate.delay.ravel() == pytest.approx(1.3, abs=0.08)
    assert estimate.rotation.ravel() == pytest.approx(0.03, abs=0.003)
    assert (estimate.noise.mean(), estimate.strength.mean()) == pytest.approx((1, 9), rel=0.03)
    assert decibels(power(estimate.gain[:, 0, :, None] * estimate.response - channel)) < -16


def test_embedded_training_improves_a_relays_estimate():
    def error(frame):
        rng = np.random.default_rng(2)
        sent, channel = source_grids(frame, rng, 30), noise(rng, 30, 1, 52) * 10
        _, estimate = RelayChain(frame, 0).estimate(sent * channel + noise(rng, *sent.shape))
        return power(estimate.response * estimate.gain.mean(2, keepdims=True) - channel)

    assert error(Frame(code="te-cod")) < 0.4 * error(Frame(code="te-ciod"))


@pytest.mark.parametrize(("code", "relays"), [("te-ciod", 1), ("te-ciod", 4), ("te-ciod", 7), ("te-cod", 8)])
def test_every_node_spends_unit_power(code, relays):
    frame = Frame(code=code, relays=relays)
    sent = source_grids(frame, np.random.default_rng(3), 10)
    assert power(sent) == pytest.approx(1, rel=0.02)
    for relay in range(relays):
        grids = relay_grids(frame, sent, relay)
        assert power(np.delete(grids, frame.layout.probe_symbols, axis=1)) == pytest.approx(1, rel=0.02)


def test_the_destination_separates_the_relays_and_measures_each_blocks_noise():
    frame, rng = Frame(), np.random.default_rng(4)
    sent = 10 * source_grids(frame, rng, 100)
    g, delays, turns = np.array([20, 5j, -8, 0]), [0.4, -2, 3, 0], [0.02, -0.01, 0.0, 0]
    received = noise(rng, 100, *frame.layout.shape[2])
    for k in range(4):
        turn = np.exp(1j * turns[k] * np.arange(received.shape[1]))[:, None]
        received += (
            relay_grids(frame, sent + noise(rng, *sent.shape), k, 0.1) * g[k] * ramp(frame, delays[k]) * turn
        )
    chain = DestinationChain(frame)
    _, estimate = chain.estimate(received)
    assert estimate.strength.mean(0) == pytest.approx(np.abs(0.1 * g) ** 2, rel=0.03, abs=0.01)
    assert estimate.delay.mean(0)[:3] == pytest.approx(delays[:3], abs=0.03)
    assert estimate.rotation.mean(0)[:3] == pytest.approx(turns[:3], abs=0.001)
    forwarded = 2 * np.abs(0.1 * g) ** 2
    expected = 1 + forwarded.reshape(2, 2).sum(1)
    assert chain.observe(received, estimate).noise.mean((0, 2)) == pytest.approx(expected, rel=0.05)


def test_power_control_can_follow_a_fall_but_not_fast_fading():
    powers = np.random.default_rng(0).exponential(size=220) * np.repeat([1, 0.03], [200, 20])
    quick, plain = PowerControl(64, follows_falls=True), PowerControl(64)
    ours, theirs = (np.array([each.update(power, 1e-3) for power in powers]) for each in (quick, plain))
    assert (ours[:200] == theirs[:200]).all()
    assert ours[208:].max() < 0.1 and theirs[208:].min() > 0.5


def test_power_control_forgets_when_the_noise_floor_steps():
    control = PowerControl(4)
    assert [control.update(level, 1.0) for level in (2, 4, 6, 8, 10)] == [2, 3, 4, 5, 7]
    assert control.update(5e-6, 1e-6) == 5e-6
