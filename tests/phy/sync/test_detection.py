"""Each of the tests that a burst must pass, against plain NumPy."""

import numpy as np
import pytest
from air import FRAME, arrivals, lay_out, modulated, random_packets, source_grids
from support import noise

from teflow.phy.ofdm.spectra import scrambling
from teflow.phy.sync.integer_cfo import find_sequence, make_sequences
from teflow.phy.sync.limiter import limit_bins, limit_runs
from teflow.phy.sync.pilot_check import pilots_hold
from teflow.phy.sync.prefix_timing import find_prefixes
from teflow.phy.sync.schmidl_cox import find_repetition

BURSTS = modulated(source_grids(random_packets(1)), 1)
HISS = noise(np.random.default_rng(0), 4000)


def heard(start, cfo, seed):
    return lay_out(np.pad(BURSTS, ((0, 0), (0, 1000))), start, 6, cfo, seed)[0]


@pytest.mark.parametrize("seed", range(5))
def test_the_repetition_peaks_where_the_normalised_metric_does(seed):
    samples = heard(start := 1000 + 37 * seed, 0.03, seed)
    early, late = (samples[first:][:3200].reshape(-1, 16) for first in (0, 80))
    runs = 2 * (early.conj() * late).sum(1) / (np.abs(early) ** 2 + np.abs(late) ** 2).sum(1)
    metric = np.abs(np.correlate(runs, np.repeat([1, 1, 0, 1], 5))) ** 2
    peak, _, clear = find_repetition(samples[None], 0, 3000, 80)
    assert (peak, clear) == (16 * metric.argmax(), True)
    assert abs(peak - start) < 40


def test_noise_passes_no_test():
    assert (
        find_repetition(HISS[None], 0, 3000, 80)[0] == find_prefixes(HISS[None], 0, 22, 64, 16, 1.0)[0] == -1
    )
    assert find_sequence(HISS[:320].reshape(1, 5, 64), make_sequences(FRAME.layout), 80, 0.0, 3, 0)[3] < 11
    assert not pilots_hold(HISS[:100].reshape(1, 4, 25), 0)


@pytest.mark.parametrize("seed", range(5))
def test_timing_and_the_fractional_cfo_are_van_de_beeks(seed):
    samples = heard(start := 11 + 13 * seed, cfo := 0.002 * (seed - 2), seed)
    folded = (samples[:-64].conj() * samples[64:])[: 22 * 80].reshape(22, 80).sum(0)
    gamma = sum(np.roll(folded, -n) for n in range(16))
    offset, found = find_prefixes(samples[None], 0, 22, 64, 16, 1.0)
    assert max(abs(offset - np.abs(gamma).argmax()), abs(offset - start)) <= 1
    assert found == pytest.approx(np.angle(gamma[offset]) / (2 * np.pi * 64), abs=1e-7)
    assert found == pytest.approx(cfo, abs=2e-4)


@pytest.mark.parametrize(("phase", "shift"), [(1, 0), (1, -5), (2, 3)])
def test_the_sequence_gives_phase_shift_and_place(phase, shift):
    rng, turns = np.random.default_rng(phase), scrambling(FRAME.layout, phase)[:5]
    turn = np.exp(2j * np.pi * 80 * shift / 64 * np.arange(5))[:, None]
    spectra = 0.3 * noise(rng, 8, 64)
    spectra[2:7] += np.roll(turns * noise(rng, 64), shift, 1) * turn
    still = spectra[2:7] / turn
    matched = still[3:].sum(0) * still[:3].sum(0).conj() * np.roll(turns[3] * turns[0].conj(), shift).conj()
    score = abs(matched.sum()) ** 2 / np.sum(np.abs(matched) ** 2)
    found = find_sequence(spectra[None], make_sequences(FRAME.layout), 80, 0.0, 3, 0)
    assert found == (phase - 1, shift, 2, pytest.approx(score, rel=1e-4))


def test_steady_pilots_hold_at_any_likely_turn():
    rng = np.random.default_rng(1)
    for turn in (0, 0.05, -0.05):
        assert pilots_hold(noise(rng, 1, 4, 1) * np.exp(1j * turn * np.arange(73)) + noise(rng, 1, 4, 73), 0)


def test_one_relays_pilots_are_enough_at_any_turn_but_noise_is_not():
    rng = np.random.default_rng(2)
    turns = np.exp(1j * np.array([2.0, -1.5, 1.0, -2.8])[:, None, None] * np.arange(19))
    assert pilots_hold(noise(rng, 4, 4, 1) * turns + 0.3 * noise(rng, 4, 4, 19), 0)
    assert not any(pilots_hold(noise(rng, 4, 4, 19), 0) for _ in range(1000))


def test_the_limiter_turns_down_loud_runs_and_bins():
    windows = HISS[:832].reshape(13, 64) * np.where(np.arange(13) == 4, np.float32(30), 1)[:, None]
    windows = windows.astype(np.complex64)
    runs, powers = windows.reshape(-1, 16), np.abs(windows) ** 2
    energies = powers.reshape(-1, 16).sum(1, keepdims=True)
    limit_runs(limited := windows.copy(), 1.0)
    expected = runs * np.minimum(2 * np.quantile(energies, 0.75, method="higher") / energies, 1)
    np.testing.assert_allclose(limited.reshape(-1, 16), expected, rtol=0.02)
    limit_bins(limited := windows.copy(), 1.0)
    np.testing.assert_allclose(limited, windows / np.sqrt(np.maximum(powers, 4 * powers.mean())), rtol=1e-5)


def test_only_the_limiter_finds_bursts_with_a_pulse_in_their_preamble():
    samples, starts = lay_out(np.repeat(BURSTS, 10, 0), 2000, 20, 0.01)
    for burst, start in enumerate(starts):
        samples[start + 20 + 37 * burst :][:20] += 3 * HISS[:20]
    assert arrivals(samples, 1)[0].tolist() == pytest.approx(starts, abs=2)
    assert len(arrivals(samples, 1, FRAME.model_copy(update={"defences_off": ("limiter",)}))[0]) < 5
