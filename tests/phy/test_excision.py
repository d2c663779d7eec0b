import numpy as np
import pytest
from air import lay_out, random_packets, relay_bursts
from hypothesis import given, settings
from hypothesis import strategies as st
from support import decibels, noise, power

from teflow import Frame
from teflow.phy import excision, survey

LAYOUT, COUNT = Frame().layout, 1 << 18
TIME = np.arange(COUNT)
SETTLED = slice(40_000, -4096)


def excised(samples):
    samples = np.concatenate((np.zeros(2048), samples)).astype(np.complex64)
    heard = survey.make_survey(128)
    excision.excise(excision.make_excisor(LAYOUT, 2), heard, samples, 2048, len(samples) // 1024 - 2)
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
