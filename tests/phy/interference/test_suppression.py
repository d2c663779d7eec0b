import numpy as np
import pytest
import stand_ins
from air import lay_out, random_packets, relay_bursts
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from support import decibels, noise, power

from teflow import Frame
from teflow.phy.interference import suppression, survey

COUNT = 1 << 18
TIME = np.arange(COUNT)
SETTLED = slice(40_000, -4096)


def excised(samples, *off, phase=2):
    samples = np.concatenate((np.zeros(2048), samples)).astype(np.complex64)
    heard = survey.make_survey(128)
    suppression.suppress(
        suppression.make_suppressor(Frame(defences_off=off), phase),
        heard,
        samples,
        2048,
        len(samples) // 1024 - 2,
    )
    return samples[2048:], survey.describe(heard, 1e6)


def test_bursts_in_white_noise_pass_bit_for_bit():
    samples, _ = lay_out(relay_bursts(random_packets(100)), 3000, 30, 0.02)
    cleaned, heard = excised(samples)
    assert np.array_equal(cleaned, samples)
    assert (heard["neighbours"], heard["noise_dbfs"]) == ([], -50)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(0.002, 0.498), st.booleans(), st.floats(3, 50))
def test_any_tone_goes_and_is_reported(frequency, below, level_db):
    frequency *= -1 if below else 1
    wanted = noise(np.random.default_rng(0), COUNT)
    cleaned, heard = excised(wanted + 10 ** (level_db / 20) * np.exp(2j * np.pi * frequency * TIME))
    assert decibels(power((cleaned - wanted)[SETTLED])) < -13
    tone = heard["neighbours"][0]
    assert (tone["kind"], tone["offset_hz"]) == ("tone", pytest.approx(1e6 * frequency, abs=200))
    assert tone["level_db"] == pytest.approx(level_db, abs=1)


def test_a_chirp_goes_and_is_reported():
    wanted = noise(np.random.default_rng(1), COUNT)
    chirp = 30 * np.exp(2j * np.pi * np.cumsum(-0.2 + 0.125 * (TIME / 1024 % 1 - 0.5)))
    cleaned, heard = excised(wanted + chirp)
    assert decibels(power((cleaned - wanted)[SETTLED])) < -3
    (signal,) = heard["neighbours"]
    assert (signal["offset_hz"], signal["width_hz"]) == pytest.approx((-200e3, 125e3), abs=10e3)
    assert signal["level_db"] == pytest.approx(decibels(900), abs=3)


def test_pulses_are_counted():
    rng = np.random.default_rng(2)
    (pulses,) = excised(noise(rng, COUNT) * (1 + 30 * (TIME % 10_000 // 100 == 50)))[1]["neighbours"]
    assert (pulses["kind"], pulses["count"]) == ("pulses", 26)


@pytest.mark.parametrize("image", [0.03j, -0.1 + 0.05j, 0.3])
def test_dc_and_the_image_are_undone(image):
    wanted = noise(np.random.default_rng(3), COUNT)
    cleaned, heard = excised(wanted + image * wanted.conj() + 5 - 2j)
    assert decibels(power((cleaned - (1 - abs(image) ** 2) * wanted)[SETTLED])) < -42
    assert not heard["neighbours"]


@pytest.mark.parametrize("idle", [3000, 200_000])
@pytest.mark.parametrize("image", [0, 0.1j])
def test_an_idle_converter_does_not_pass_for_an_image(image, idle):
    rng = np.random.default_rng(7)
    sending = (idle < TIME) & (TIME % 12_000 > 6000)
    wanted, floor = 40 * sending * noise(rng, COUNT), np.resize(stand_ins.floor_pwm(rng), COUNT)
    cleaned, _ = excised(wanted + image * wanted.conj() + floor)
    # With no image, even the first burst must be left alone.
    for start in range(idle // 12_000 + 2 * bool(image), COUNT // 12_000):
        burst = slice(12_000 * start, 12_000 * (start + 1))
        left = np.vdot(wanted[burst].conj(), cleaned[burst] - wanted[burst]) / np.sum(abs(wanted[burst]) ** 2)
        assert decibels(abs(left) ** 2) < -36


@pytest.mark.parametrize("taps", [(1, 1, 1), (1, 0.7, 0.5, 0, 0.35), (1, 0, 0, 0, 0, 1)])
def test_bursts_with_echoes_on_both_hops_pass_bit_for_bit(taps):
    rng = np.random.default_rng(8)
    bursts = relay_bursts(random_packets(100))
    for _ in range(2):
        bursts = np.array([np.convolve(burst, taps * noise(rng, len(taps))) for burst in bursts])
    samples, _ = lay_out(bursts, 3000, 50, 0.02)
    cleaned, heard = excised(samples, "dc-iq", phase=1)  # whose thresholds are those for one relay
    assert np.array_equal(cleaned, samples)
    assert not heard["neighbours"]


def cut_by_numpy(samples, size, ratio):
    """Weighted overlap-add, with the true floor of 1. Bins above `ratio` go with their skirts, by Wiener's rule."""
    hann, out = np.sin(np.pi * np.arange(size) / size) ** 2, samples.copy()
    dual = hann / (hann**2 + np.roll(hann, size // 2) ** 2)
    for first in range(0, len(samples) - size + 1, size // 2):
        spectrum = np.fft.fft(hann * samples[first : first + size])
        powers = np.abs(spectrum) ** 2 / (hann @ hann)
        runs, _ = ndimage.label(powers > 2)
        marked = np.isin(runs, runs[powers > ratio])
        out[first : first + size] -= dual * np.fft.ifft(spectrum * marked * (1 - 1 / powers))
    return out


@pytest.mark.parametrize(
    ("stage", "other", "size", "ratio", "cycles"),
    [
        ("notch", "excision", 2048, 125, np.full(COUNT, 0.1713)),
        ("excision", "notch", 128, 100, 0.2 + 0.125 * np.abs(TIME / 4096 % 2 - 1)),
    ],
)
def test_each_stage_cuts_what_a_plain_stft_does(stage, other, size, ratio, cycles):
    samples = noise(np.random.default_rng(4), COUNT) + 10 * np.exp(2j * np.pi * np.cumsum(cycles))
    expected = cut_by_numpy(samples, size, ratio)
    assert decibels(power((excised(samples, "dc-iq", other)[0] - expected)[SETTLED])) < -20
    assert decibels(power((excised(samples, "dc-iq", other, stage)[0] - expected)[SETTLED])) > 19


def test_the_mixer_is_corrected_by_the_moments_of_the_stream():
    wanted = noise(np.random.default_rng(5), COUNT)
    samples = wanted + 0.2j * wanted.conj() + 3 - 1j
    centred = samples - samples.mean()
    rho = np.mean(centred**2) / power(centred)
    expected = centred - rho / (1 + np.sqrt(1 - abs(rho) ** 2)) * centred.conj()
    assert decibels(power((excised(samples, "notch", "excision")[0] - expected)[SETTLED])) < -40


def test_a_plain_receiver_only_zeroes_lost_samples_and_still_knows_its_noise():
    samples = (noise(np.random.default_rng(6), COUNT) + 0.1 + 0.3 * np.exp(1j * TIME)).astype(np.complex64)
    samples[50_000] = np.nan
    cleaned, heard = excised(samples, "all")
    assert np.array_equal(cleaned, np.nan_to_num(samples))
    assert (heard["noise_dbfs"], heard["neighbours"]) == (0, [])
