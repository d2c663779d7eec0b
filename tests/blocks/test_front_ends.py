"""Oscillators, amplifiers and filters against their theory. With -s, the mask's test prints its errors."""

import numpy as np
import pytest
from scipy import signal
from support import decibels, noise

from teflow import Chunk, InputError, Tag, run_block
from teflow.blocks import Amplifier, CarrierLeak, Drift, FlickerNoise, PhaseNoise, RollOff, SlowStart
from teflow.channel.presets import PRESETS

LMS7002M = {1e3: -101, 5e3: -105, 1e4: -106, 1e5: -109, 1e6: -132, 3e7: -158}
STEEP = {1e3: -60, 1e4: -90, 1e5: -120}


def through(block, value=1, count=1 << 22, rate=1e6):
    return run_block(block, np.full(count, value, np.complex64), sample_rate=rate).items


def spectrum(samples, rate, length):
    return signal.welch(samples, rate, "blackmanharris", length, return_onesided=False)


@pytest.mark.slow
@pytest.mark.parametrize(("mask", "rate"), [(LMS7002M, 1e6), (LMS7002M, 4e6), (STEEP, 1e6)])
def test_phase_noise_meets_its_mask_on_both_sides(mask, rate):
    samples = through(PhaseNoise(mask=list(mask.items())), count=1 << 23, rate=rate)
    hz, density = spectrum(samples.astype(complex), rate, int(rate / 30))
    wanted = 10 ** (np.interp(np.log(abs(hz) + 1e-9), np.log(list(mask)), list(mask.values())) / 10)
    octaves = 1e3 * 2.0 ** np.arange(int(np.log2(rate / 1e3)))
    errors = [
        decibels(np.mean((density / wanted)[(side * hz >= low) & (side * hz < 2 * low)]))
        for low in octaves
        for side in (1, -1)
    ]
    print(f"worst octave: {max(errors, key=abs):.2f} dB")
    assert np.abs(errors).max() < 0.4
    assert abs(abs(samples) - 1).max() < 1e-4


def test_the_plutos_mask_gives_its_reported_rms_phase():
    samples = through(PhaseNoise(mask=PRESETS["pluto"]["phase_noise"]), rate=2e7)
    assert np.degrees(np.angle(samples).std()) == pytest.approx(0.3, rel=0.05)


def test_a_masked_phase_is_steady_in_power_and_runs_on_through_gaps():
    block = PhaseNoise(mask=[(1e4, -80)])
    whole = through(block, count=1 << 20)
    assert np.angle(whole).reshape(-1, 16, 256).var((0, 2)) == pytest.approx(0.01, rel=0.03)
    bursts = [Chunk(0, np.ones(10)), Chunk(70_000, np.ones(10))]
    assert np.array_equal(run_block(block, bursts, sample_rate=1e6).items[10:], whole[70_000:70_010])


def test_a_mask_must_rise():
    with pytest.raises(InputError, match="mask: the offsets must rise"):
        PhaseNoise(mask=[(1e4, -80), (1e3, -70)])


def test_drift_settles_with_its_time_constant():
    samples = through(Drift(-900, "100 ms", epoch=1000), count=500_000).astype(complex)
    hz = np.angle(samples[1:] * samples[:-1].conj())[:499_000].reshape(-1, 1000).mean(1) * 1e6 / (2 * np.pi)
    seconds = np.maximum(np.arange(len(hz)) - 0.5, 0) / 1000
    assert hz == pytest.approx(-900 * (1 - np.exp(-seconds / 0.1)), abs=0.1)


@pytest.mark.parametrize(("smoothness", "one_db_point"), [(1, -5.87), (2, -1.16), (3, -0.01)])
def test_the_amplifier_compresses_where_rapp_says(smoothness, one_db_point):
    drive_db = np.linspace(-60, 60, 4001)
    sent = 10 ** ((drive_db - 9) / 20) * np.exp(1j * drive_db)
    gains = run_block(Amplifier(-9, smoothness), sent).items / sent
    gain_db = decibels(abs(gains) ** 2)
    assert np.interp(1, -gain_db, drive_db) == pytest.approx(one_db_point, abs=0.02)
    assert [gain_db[0], gain_db[2000], gain_db[-1]] == pytest.approx([0, -3.01 / smoothness, -60], abs=0.01)
    assert abs(np.angle(gains)).max() < 1e-6


def test_a_carrier_leaks_only_while_there_is_a_signal():
    assert run_block(CarrierLeak(-20, 90), [1, 0, -1j]).items == pytest.approx([1 + 0.1j, 0, -0.9j])


@pytest.mark.parametrize("chunk", [None, 1])
def test_each_burst_starts_slowly(chunk):
    bursts = Chunk(7, np.ones(10), [Tag(tick, "tx_sob") for tick in (8, 10)])
    gains = run_block(SlowStart(4), bursts, chunk=chunk).items
    assert gains == pytest.approx([1, 0, 0.146, 0, 0.146, 0.5, 0.854, 1, 1, 1], abs=0.001)


@pytest.mark.parametrize(("passband", "order"), [(0.84, 4), (0.5, 4), (0.9, 6), (1.2, 1)])
def test_the_filter_has_butterworths_magnitude_and_a_plain_delay(passband, order):
    taps = run_block(RollOff(passband, order), np.eye(1, 64)[0]).items
    radians = np.linspace(0, 0.9 * np.pi, 50)
    wanted = signal.freqs(*signal.butter(order, np.pi * passband, analog=True), radians)[1]
    assert signal.freqz(taps, worN=radians)[1] * np.exp(16j * radians) == pytest.approx(abs(wanted), abs=0.01)


def test_flicker_meets_the_white_noise_at_its_corner():
    white = 0.1 * noise(np.random.default_rng(0), 1 << 21)
    added = run_block(FlickerNoise("30 kHz", -20), white, sample_rate=1e6).items - white
    hz, density = spectrum(added, 1e6, 1 << 15)
    floor = spectrum(white, 1e6, 256)[1].mean()
    for centre, above_db in [(300, 20), (3e3, 10), (3e4, 0), (-3e4, 0), (-3e5, -10)]:
        assert decibels(density[abs(hz / centre - 1) < 0.3].mean() / floor) == pytest.approx(
            above_db, abs=0.6
        )
