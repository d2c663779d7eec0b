import numpy as np
import pytest
from air import random_packets, source_grids
from scipy.special import j0
from support import decibels, noise, power

from teflow import Frame, InputError
from teflow.phy.estimation.estimator import Estimator
from teflow.phy.estimation.tracking import find_rotation

DELAYS, POWERS, NOISE = np.array([-1, 0, 2]), np.array([0.3, 0.5, 0.2]), 1e-3


def covariances(frame, hz):
    """Of Jakes's fading along the symbols, and of the echoes across the carriers."""
    symbols, ramps = np.arange(frame.layout.shape[1][0]), ramps_of(frame)
    return j0(2 * np.pi * hz * 80e-6 * np.subtract.outer(symbols, symbols)), (ramps * POWERS) @ ramps.conj().T


def ramps_of(frame):
    return np.exp(-2j * np.pi * np.outer(frame.layout.carriers, DELAYS) / 64)


def heard(frame, hz, bursts=20):
    """Phase-1 grids, and the channels that they came through."""
    rng, (strengths, shapes) = np.random.default_rng(0), np.linalg.eigh(covariances(frame, hz)[0])
    taps = shapes * np.sqrt(np.abs(strengths)) @ noise(rng, bursts, len(shapes), 3) * np.sqrt(POWERS)
    channels = taps @ ramps_of(frame).T
    sent = source_grids(random_packets(bursts, frame), frame)
    return sent * channels + NOISE**0.5 * noise(rng, *sent.shape), channels


@pytest.mark.parametrize("hz", [30, 100])
def test_the_fit_comes_near_the_wiener_filter_that_knows_the_statistics(hz):
    frame = Frame(max_doppler_hz=hz)
    (grids, channels), (along, across) = heard(frame, hz), covariances(frame, hz)
    s, c = np.nonzero(frame.layout.known_values(1)[0])
    weights = np.linalg.solve(
        along[np.ix_(s, s)] * across[np.ix_(c, c)] + NOISE * np.eye(len(s)), grids[:, s, c].T
    )
    best = np.einsum("sk,ck,kb->bsc", along[:, s], across[:, c], weights, optimize=True)
    _, estimate = Estimator(frame, 1)(grids)
    assert decibels(power(estimate.changing - channels) / power(best - channels)) < 8
    assert estimate.noise.mean() == pytest.approx(NOISE, rel=0.1)
    _, rigid = Estimator(frame.model_copy(update={"defences_off": ("doppler",)}), 1)(grids)
    assert (
        decibels(power(rigid.gain.swapaxes(1, 2) * rigid.response - channels) / power(best - channels)) > 25
    )


@pytest.mark.parametrize("hz", [10, 50, 150])
def test_the_doppler_is_measured(hz):
    (estimator := Estimator(Frame(), 1))(heard(Frame(), hz, 200)[0])
    assert estimator.report() == pytest.approx({"changing": 200, "doppler_hz": hz}, rel=0.15)


def test_neither_a_still_channel_nor_phase_noise_counts_as_changing():
    grids, _ = heard(Frame(), 0, 300)
    walk = np.random.default_rng(1).normal(0, 0.01, (*grids.shape[:2], 1)).cumsum(1)
    (estimator := Estimator(Frame(), 1))(grids * np.exp(1j * walk))
    assert estimator.report() == pytest.approx({"changing": 0, "doppler_hz": 0}, abs=1)


def test_a_relay_far_out_of_tune_is_found_but_noise_stays_near():
    rng = np.random.default_rng(2)
    for turn in (0.3, -0.68):
        cells = noise(rng, 4, 1) * np.exp(4j * turn * np.arange(19)) + 0.3 * noise(rng, 4, 19)
        assert find_rotation(cells, 4, 0.15) == pytest.approx(turn, abs=0.005)
    assert (
        np.mean([abs(find_rotation(noise(rng, 4, 19).astype(complex), 4, 0.15)) > 0.2 for _ in range(200)])
        < 0.1
    )


@pytest.mark.parametrize("code", ["te-ciod", "te-cod"])
@pytest.mark.parametrize("relays", [1, 3, 8])
@pytest.mark.parametrize("hz", [1, 60, 140])
def test_training_comes_often_enough_and_every_symbol_has_one_use(code, relays, hz):
    layout = Frame(code=code, relays=relays, max_doppler_hz=hz).layout
    others = {1: [layout.training_symbols], 2: [layout.pilot_symbols, layout.probe_symbols]}
    for phase, (symbols, _) in layout.shape.items():
        used = np.concatenate([np.arange(5), layout.code_symbols[phase].ravel(), *others[phase]])
        assert sorted(used) == list(range(symbols))
        visits = np.sort(layout.known_cells(phase).training_symbols, axis=1)
        assert np.diff(visits, axis=1).max() * hz * 80e-6 < 0.25
        assert visits[:, -1].min() >= symbols - relays


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"max_doppler_hz": 500}, "at most 390 Hz"),
        ({"max_doppler_hz": 100, "burst_codewords": 100}, "lower burst_codewords"),
    ],
)
def test_a_doppler_that_no_training_can_follow_is_refused(keys, cause):
    with pytest.raises((InputError, ValueError), match=cause):
        Frame(**keys)
