"""The stages of channel estimation, each against plain NumPy."""

import numpy as np
import pytest
from air import random_packets, source_grids
from support import decibels, noise, power

from teflow import Frame
from teflow.phy.estimation.estimator import Estimator
from teflow.phy.estimation.imputation import impute, list_known
from teflow.phy.estimation.least_squares import least_squares
from teflow.phy.estimation.lmmse import drift_priors
from teflow.phy.estimation.response import make_delays, smooth_response
from teflow.phy.estimation.tracking import find_rotation, measure_drift, trace_gain
from teflow.phy.interference import Interference

FRAME = Frame()


def test_the_response_is_the_least_squares_solution():
    rng = np.random.default_rng(0)
    grid, gain, values, symbols = (
        noise(rng, 20, 52),
        noise(rng, 20),
        noise(rng, 3, 52),
        rng.integers(0, 20, (3, 52)),
    )
    energy = least_squares(grid, symbols, values, gain, response := np.empty(52, np.complex64))
    known, cells = values * gain[symbols], np.take_along_axis(grid, symbols, 0)
    expected = [np.linalg.lstsq(known[:, c, None], cells[:, c])[0][0] for c in range(52)]
    np.testing.assert_allclose(response, expected, rtol=1e-3)
    assert energy == pytest.approx(3 * power(known), rel=1e-4)


@pytest.mark.parametrize("stride", [1, 4])
def test_the_residual_cfo_is_the_peak_of_the_periodogram(stride):
    rng, symbols, turns = np.random.default_rng(1), stride * np.arange(20), np.arange(-0.06, 0.06, 1e-5)
    cells = noise(rng, 4, 1) * np.exp(-0.03j * symbols) + 0.3 * noise(rng, 4, 20)
    periodogram = np.sum(np.abs(cells @ np.exp(-1j * np.outer(symbols, turns))) ** 2, axis=0)
    assert find_rotation(cells, stride, 0.06) == pytest.approx(turns[periodogram.argmax()], abs=1e-4)


def test_the_drift_is_each_steps_least_squares_gain_and_is_interpolated():
    rng, symbols = np.random.default_rng(2), np.arange(72)
    wander = np.exp(0.3j * np.sin(symbols / 12))
    still = noise(rng, 4, 1) * wander + 0.01 * noise(rng, 4, 72)
    means = still.mean(1)
    gains = (means.conj() @ still).reshape(24, 3).mean(1) / np.vdot(means, means).real
    drift, gain = np.empty((2, 24), np.float32), np.empty(72, np.complex64)
    _, residual = measure_drift(still * np.exp(0.02j * symbols), 1, 0.02, drift)
    np.testing.assert_allclose(1 + drift[0] + 1j * drift[1], gains, atol=1e-6)
    assert residual == pytest.approx(np.sum(np.abs(still - np.outer(means, np.repeat(gains, 3))) ** 2))
    trace_gain(drift, 1e-9, drift_priors(24), 1.0, 3.0, 0.02, gain)
    np.testing.assert_allclose(
        gain, np.interp(symbols, symbols[1::3], gains) * np.exp(0.02j * symbols), atol=1e-3
    )


def test_one_path_is_fitted_at_the_peak_of_the_delay_profile():
    delays = np.arange(-16, 16, 1e-3)
    ramps = np.exp(-2j * np.pi * np.outer(delays, FRAME.layout.carriers) / 64)
    response = (2j * ramps[19_300] + 0.3 * noise(np.random.default_rng(3), 52)).astype(np.complex64)
    fits = ramps.conj() @ response / 52
    best = np.abs(fits).argmax()
    strength, delay = smooth_response(response, 0.09, make_delays(FRAME.layout))
    assert (strength, delay) == pytest.approx((abs(fits[best]) ** 2, delays[best]), abs=0.01)
    np.testing.assert_allclose(response, fits[best] * ramps[best], atol=0.02)


def test_known_cells_are_drawn_towards_their_prediction():
    rng, layout = np.random.default_rng(4), FRAME.layout
    response, gain = noise(rng, 1, 4, 52), noise(rng, 1, 4, layout.shape[2][0])
    owner, symbols = layout.pilot_owner, np.arange(layout.shape[2][0])[:, None]
    predicted = np.where(owner < 0, 0, 2 * response[0, owner, np.arange(52)] * gain[0, owner, symbols])
    grids, added = (
        (predicted + noise(rng, 1, *owner.shape)).astype(np.complex64),
        rng.exponential(size=owner.shape),
    )
    errors, variances = grids[0] - predicted, 2 + added
    interference, out = Interference(np.array([0]), added[None].astype(np.float32)), grids.copy()
    impute(grids, interference, list_known(layout, 2), response, gain, np.full(1, 2.0), out)
    is_known = (owner >= 0) | np.isin(symbols, layout.probe_symbols)
    expected = np.where(is_known, predicted + errors * np.sqrt(2 / variances), grids[0])
    np.testing.assert_allclose(out[0, :-4], expected[:-4], atol=1e-5)  # the last pilots are not used


def test_imputation_keeps_a_pulse_out_of_the_estimate():
    rng, sent = np.random.default_rng(5), source_grids(random_packets(10, FRAME), FRAME)
    added = np.zeros(sent.shape, np.float32)
    added[:, [1, 30, 31]] = 1
    grids, interference = (
        sent + noise(rng, *sent.shape) * np.sqrt(1e-3 + added),
        Interference(np.arange(10), added),
    )

    def errors_db(*off):
        _, estimate = Estimator(Frame(defences_off=off), 1)(grids, interference)
        return decibels(
            np.array([power(estimate.response * estimate.gain[..., 50:51] - 1), estimate.noise.mean()])
        )

    assert errors_db()[1] == pytest.approx(-30, abs=1.5)
    assert all(errors_db() < errors_db("imputation") - 6)
