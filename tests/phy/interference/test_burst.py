"""The stages that clean one burst, each against plain NumPy."""

import numpy as np
import pytest
from air import FRAME, modulated, random_packets, source_grids
from support import decibels, noise, power

from teflow.phy.interference.blanking import blank
from teflow.phy.interference.prefix_difference import (
    Tones,
    count_tones,
    echo_free_part,
    fit_tones,
    subtract_prefixes,
)
from teflow.phy.interference.windowing import soften_edges
from teflow.phy.ofdm.demodulator import OfdmDemodulator
from teflow.phy.ofdm.spectra import Offsets

GRID = source_grids(random_packets(1))
BURST = np.pad(10 * modulated(GRID, 1)[0], (0, 200))
SYMBOLS, TIME = GRID.shape[1], np.arange(len(BURST))


def demodulated(samples, *off):
    demodulator = OfdmDemodulator(FRAME.model_copy(update={"defences_off": off}), 1)
    samples = samples.astype(np.complex64) + 0.003 * noise(np.random.default_rng(0), len(samples))
    grids, (added,) = demodulator(samples, np.array([0]), Offsets(np.zeros(1), np.zeros(1)))
    return grids[0], added


@pytest.mark.parametrize("seed", range(5))
def test_blanking_zeroes_loud_samples_and_the_rest_of_their_run(seed):
    rng = np.random.default_rng(seed)
    window = noise(rng, 64) * np.repeat([1, 4, 1, 1], 16).astype(np.float32)
    window[50] = 4.5
    energy = np.abs(window.reshape(4, 16)) ** 2
    blanked = (energy > np.where(energy.mean(1, keepdims=True) > 5, 2.5, 16)).ravel()
    expected = window * ~blanked
    assert blank(window, 1.0) == pytest.approx(2 * blanked.sum() / (64 - blanked.sum()))
    assert np.array_equal(window, expected)


def test_a_blanked_pulse_does_less_harm_and_is_told_of():
    hit = BURST + 10 * noise(np.random.default_rng(1), len(BURST)) * (TIME // 10 == 83)
    (clean, none), (grid, added) = demodulated(BURST), demodulated(hit)
    assert none is None
    assert np.flatnonzero(added.any(1)).tolist() == [10]
    assert 0.3 < added[10].mean() / power((grid - clean)[10]) < 4
    assert power(grid - clean) < 0.05 * power(demodulated(hit, "blanking")[0] - clean)
    assert demodulated(hit, "cell-noise")[1] is None


@pytest.mark.parametrize("prefix", [5, 16, 37])
def test_the_difference_is_tail_less_prefix(prefix):
    samples = noise(np.random.default_rng(2), 5000)
    symbols = samples[7:][: 21 * (128 + prefix)].reshape(21, -1)
    expected = symbols[:, 128:] * np.exp(-2j * np.pi * 0.013 * 128) - symbols[:, :prefix]
    real, imag = subtract_prefixes(samples, 7, 21, 128, prefix, 0.013)[:, :prefix, :21]
    np.testing.assert_allclose((real + 1j * imag).T, expected, atol=1e-5)


def test_echoes_are_kept_out_of_the_difference():
    samples = BURST + 0.5 * np.roll(BURST, 5) + 0.01 * noise(np.random.default_rng(3), len(BURST))
    assert echo_free_part(subtract_prefixes(samples, 0, SYMBOLS, 64, 16, 0.0), 16) == (5, 16)


@pytest.mark.parametrize("cycles", [0.1, -0.305, 0.47])
def test_the_fitted_tone_is_the_peak_of_the_periodogram(cycles):
    samples = BURST + np.exp(2j * np.pi * cycles * TIME) + 0.03 * noise(np.random.default_rng(4), len(BURST))
    differences = subtract_prefixes(samples.astype(np.complex64), 0, SYMBOLS, 64, 16, 0.0)
    space = np.zeros((6, differences.shape[2]), np.float32)
    tones = Tones(space[0], space[1], space[2:4], space[4:])
    assert count_tones(differences, 0, 16, 0.0, tones) == SYMBOLS
    fit_tones(differences, 0, 16, 8, tones)
    spectra = (
        np.fft.fft(np.roll(np.pad((differences[0] + 1j * differences[1]).T, ((0, 0), (0, 8176))), -8, 1)) / 16
    )
    for symbol, peak in enumerate(np.abs(spectra[:SYMBOLS]).argmax(1)):
        assert complex(*tones.turn[:, symbol]) == pytest.approx(np.exp(2j * np.pi * peak / 8192), abs=1e-3)
        assert complex(*tones.edge[:, symbol]) == pytest.approx(spectra[symbol, peak] / 2, abs=0.03)
    assert tones.noise[:SYMBOLS].mean() == pytest.approx(0.03**2, rel=0.3)


def test_soft_edges_are_those_of_a_window_with_exponential_tails():
    def tone(n):
        return np.exp(2j * np.pi * 0.1 * n)

    n = np.arange(64)
    after = 0.5 * 0.9 ** (n + 0.5) * (n < 24)
    before = after[::-1]
    folded = tone(n) * (1 - before - after) + tone(n - 64) * before + tone(n + 64) * after
    window = tone(n).astype(np.complex64)
    soften_edges(window, complex(tone(64) - tone(0)) / 2, complex(tone(1)))
    np.testing.assert_allclose(window, folded, atol=1e-5)


def test_windowing_keeps_a_tone_near_its_carrier_where_it_is_told_of():
    hit, far = BURST + np.exp(2j * np.pi * 10.5 / 64 * TIME), np.abs(FRAME.layout.carriers - 10.5) > 8
    clean, (grid, added) = demodulated(BURST)[0], demodulated(hit)
    assert (
        decibels(power((grid - clean)[:, far]) / power((demodulated(hit, "windowing")[0] - clean)[:, far]))
        < -12
    )
    assert FRAME.layout.carriers[added.mean(0).argmax()] in (10, 11)
    assert 1 < added.mean() / power(grid - clean) < 5  # half way between carriers it errs high
