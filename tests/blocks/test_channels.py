"""Noise and fading against their theory."""

import numpy as np
import pytest
from scipy import special, stats
from support import decibels, noise, power

from teflow import Chunk, Tag, run_block
from teflow.blocks import Awgn, FillGaps, Multipath
from teflow.errors import InputError

HUGE = (1 << 62) - 12345
RNG = np.random.default_rng(0)


def gains(count, tick=0, **parameters):
    return run_block(Multipath(**parameters), Chunk(tick, np.ones(count)), sample_rate=1e6).items


def test_noise_has_its_power_and_is_white():
    heard = run_block(Awgn(-7), Chunk(HUGE, np.zeros(1 << 18, np.complex64))).items
    assert decibels(power(heard)) == pytest.approx(-7, abs=0.03)
    spectrum = np.mean(np.abs(np.fft.fft(heard.reshape(-1, 64), norm="ortho")) ** 2, axis=0)
    assert np.abs(decibels(spectrum) + 7).max() < 0.3


def test_rayleigh_fades():
    fades = gains(20000, HUGE, block_length=1)
    assert stats.kstest(np.abs(fades) ** 2, "expon").pvalue > 0.01
    assert stats.kstest(np.angle(fades), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 0.01


@pytest.mark.parametrize("k_db", [0, 10])
def test_rician_fades(k_db):
    k = 10 ** (k_db / 10)
    law = stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (k + 1)))
    fades = gains(20000, fading="rician", rician_k_db=k_db, block_length=1)
    assert stats.kstest(np.abs(fades), law.cdf).pvalue > 0.01


def test_taps_follow_the_profile_and_fade_apart():
    profile = np.array([1, 0.5, 0.1, 0.25])
    block = Multipath(list(decibels(profile)), "rician", 0, gain_db=-10, block_length=4)
    taps = run_block(block, np.tile([1, 0, 0, 0], 40000)).items.reshape(-1, 4)
    powers = 0.1 * profile / profile.sum()
    assert np.mean(np.abs(taps) ** 2, axis=0) == pytest.approx(powers, rel=0.03)
    assert taps.mean(axis=0) == pytest.approx([np.sqrt(powers[0] / 2), 0, 0, 0], abs=3e-3)
    assert np.abs(np.corrcoef(taps.T) - np.eye(4)).max() < 0.02


@pytest.mark.parametrize("length", [1, 5, 256])
def test_a_steady_channel_convolves_and_rings_into_the_gap(length):
    profile, sent = RNG.uniform(0.1, 1, length), noise(RNG, 500)
    block = Multipath(list(decibels(profile)), "none", phase_deg=90)
    heard = run_block(block, [Chunk(HUGE, sent), Chunk(HUGE + 9999, [])])
    assert heard.items == pytest.approx(1j * np.convolve(sent, np.sqrt(profile / profile.sum())), abs=1e-5)
    assert heard.ticks[0] == HUGE


@pytest.mark.parametrize("period", [10, 1 << 40])
def test_the_nth_burst_takes_the_nth_draw(period):
    stream = [Chunk(n * period, np.ones(10), [Tag(n * period, "tx_sob")]) for n in range(6)]
    assert np.array_equal(run_block(Multipath(), stream).items, np.repeat(gains(6, block_length=1), 10))


def test_doppler_has_the_autocorrelation_of_jakes():
    fades = gains(1 << 20, HUGE, doppler_hz=2000)
    lags = np.arange(0, 1500, 25)
    measured = [np.mean(fades[lag:] * fades[: len(fades) - lag].conj()) for lag in lags]
    assert measured == pytest.approx(special.j0(2 * np.pi * 2e-3 * lags), abs=0.03)
    assert stats.kstest(np.abs(fades[::997]) ** 2, "expon").pvalue > 0.01
    assert np.abs(np.diff(fades)).max() < 4 * 2 * np.pi * 2e-3


def test_doppler_runs_on_through_gaps():
    assert np.array_equal(gains(100, 7777, doppler_hz=50), gains(7877, doppler_hz=50)[7777:])


@pytest.mark.parametrize("motion", [{"doppler_hz": 300}, {"doppler_hz": 15000}, {"block_length": 7}])
def test_moving_taps_ignore_chunking(motion):
    stream = [Chunk(HUGE, noise(RNG, 3000)), Chunk(HUGE + 5000, noise(RNG, 900))]
    block = Multipath([0] * 200, **motion)
    whole, cut = (run_block(block, stream, chunk=chunk, sample_rate=1e6).items for chunk in (None, RNG))
    assert whole.tobytes() == cut.tobytes()


@pytest.mark.parametrize(
    "parameters", [{"taps_db": []}, {"doppler_hz": 1e5}, {"doppler_hz": 1, "block_length": 5}]
)
def test_impossible_channels_are_refused(parameters):
    with pytest.raises(InputError, match=next(iter(parameters))):
        gains(1, **parameters)


def test_gaps_and_promises_become_zeros():
    heard = run_block(FillGaps(), [Chunk(5, [1]), Chunk(8, [2], [Tag(8, "mark")]), Chunk(11, [])])
    assert heard.items.tolist() == [1, 0, 0, 2, 0, 0]
    assert (heard.ticks[0], heard.tags) == (5, [Tag(8, "mark")])


def test_a_long_gap_is_filled_in_bounded_pieces():
    heard = run_block(FillGaps(), [Chunk(0, [1j]), Chunk(1 << 21, [2j])])
    assert len(heard.items) == (1 << 21) + 1
    assert max(chunk.items.nbytes for chunk in heard.outputs["output"].chunks) <= 1 << 20
