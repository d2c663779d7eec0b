import numpy as np
import pytest
from air import random_packets, source_grids
from scipy.special import j0
from support import decibels, noise, power

from teflow import Frame
from teflow.phy.estimation.doppler import DelayDopplerFit
from teflow.phy.estimation.estimator import Estimator
from teflow.phy.estimation.tracking import find_rotation

DELAYS, POWERS, NOISE = np.array([-1, 0, 2]), np.array([0.3, 0.5, 0.2]), 1e-3


def jakes(frame, hz):
    symbols = np.arange(frame.layout.shape[1][0])
    return j0(2 * np.pi * hz * 80e-6 * np.subtract.outer(symbols, symbols))


def heard(frame, hz, bursts=20):
    """Phase-1 grids, and the channels that they came through."""
    rng, (strengths, shapes) = np.random.default_rng(0), np.linalg.eigh(jakes(frame, hz))
    taps = shapes * np.sqrt(np.abs(strengths)) @ noise(rng, bursts, len(shapes), 3) * np.sqrt(POWERS)
    channels = taps @ np.exp(-2j * np.pi * np.outer(DELAYS, frame.layout.carriers) / 64)
    sent = source_grids(random_packets(bursts, frame), frame)
    return sent * channels + NOISE**0.5 * noise(rng, *sent.shape), channels


@pytest.mark.parametrize("hz", [30, 100])
def test_the_fit_is_the_dense_wiener_filter_of_the_likeliest_doppler(hz):
    frame = Frame(max_doppler_hz=hz)
    grid, layout = heard(frame, hz, 1)[0][0], frame.layout
    ramps = np.exp(-2j * np.pi * np.outer(layout.carriers, np.arange(-16, 17)) / 64)
    profile = np.mean(np.abs(grid[[*range(5), *layout.training_symbols]] @ ramps.conj() / 52) ** 2, axis=0)
    across, (s, c) = (
        ramps * profile * (profile >= max(1e-3 * profile.max(), np.sort(profile)[-12])) @ ramps.conj().T,
        np.nonzero(layout.known_grid(1)[1]),
    )
    fits = []
    for factor in (1.2, 2, 3.3):
        along = jakes(frame, factor * hz)
        known = along[np.ix_(s, s)] * across[np.ix_(c, c)] + NOISE * np.eye(len(s))
        weights = np.linalg.solve(known, grid[s, c])
        evidence = -np.vdot(grid[s, c], weights).real - np.linalg.slogdet(known).logabsdet
        fits.append((evidence, along[:, s] * weights @ across[:, c].T))
    fitted = DelayDopplerFit(layout, 1)(grid, 0, np.zeros(grid.shape), NOISE, 0.0, 0.0, hz * 80e-6)
    assert decibels(power(fitted - max(fits, key=lambda each: each[0])[1])) < -50


@pytest.mark.parametrize("hz", [30, 100])
def test_only_the_fit_brings_the_error_below_the_noise(hz):
    grids, channels = heard(Frame(max_doppler_hz=hz), hz)
    _, estimate = Estimator(Frame(max_doppler_hz=hz), 1)(grids)
    _, rigid = Estimator(Frame(max_doppler_hz=hz, defences_off="doppler"), 1)(grids)
    assert power(estimate.changing - channels) < NOISE / 2
    assert power(rigid.gain.swapaxes(1, 2) * rigid.response - channels) > 10 * NOISE
    assert estimate.noise.mean() == pytest.approx(NOISE, rel=0.1)


@pytest.mark.parametrize("hz", [10, 50, 150])
def test_the_doppler_is_measured(hz):
    (estimator := Estimator(Frame(), 1))(heard(Frame(), hz, 200)[0])
    assert estimator.report() == pytest.approx({"changing_share": 1, "doppler_hz": hz}, rel=0.15)


def test_neither_a_still_channel_nor_phase_noise_counts_as_changing():
    grids, _ = heard(Frame(), 0, 300)
    walk = np.random.default_rng(1).normal(0, 0.01, (*grids.shape[:2], 1)).cumsum(1)
    (estimator := Estimator(Frame(), 1))(grids * np.exp(1j * walk))
    assert estimator.report() == pytest.approx({"changing_share": 0, "doppler_hz": 0}, abs=1)


def test_a_relay_far_out_of_tune_is_found_but_noise_stays_near():
    rng = np.random.default_rng(2)
    for turn in (0.3, -0.68):
        cells = noise(rng, 4, 1) * np.exp(4j * turn * np.arange(19)) + 0.3 * noise(rng, 4, 19)
        assert find_rotation(cells, 4, 0.15) == pytest.approx(turn, abs=0.005)
    assert (
        np.mean([abs(find_rotation(noise(rng, 4, 19).astype(complex), 4, 0.15)) > 0.2 for _ in range(200)])
        < 0.03
    )


@pytest.mark.parametrize("turn", [0.3, 0.75, -0.9, 1.3])
def test_the_training_tells_a_relays_turn_from_its_alias(turn):
    layout, rng = Frame().layout, np.random.default_rng(3)
    ramp = np.exp(-2j * np.pi * layout.carriers * rng.uniform(-6, 6) / 64)
    owners, values = layout.known_grid(2)
    grid = values * (owners == 1) * ramp * np.exp(1j * turn * np.arange(layout.shape[2][0]))[:, None]
    _, estimate = Estimator(Frame(), 2)(grid[None] + 0.1 * noise(rng, *grid.shape))
    assert estimate.rotation[0, 1] == pytest.approx(turn, abs=0.003)


@pytest.mark.parametrize("code", ["te-ciod", "te-cod"])
@pytest.mark.parametrize("relays", [1, 3, 8])
@pytest.mark.parametrize("hz", [1, 60, 120])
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
        ({"max_doppler_hz": 100, "burst_codewords": 100}, "at most 68 Hz.* lower burst_codewords"),
    ],
)
def test_a_doppler_that_no_training_can_follow_is_refused(keys, cause):
    with pytest.raises(ValueError, match=cause):
        Frame(**keys)
