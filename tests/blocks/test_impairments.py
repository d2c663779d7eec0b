"""Clocks, oscillators and converters against their theory."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import decibels, noise, power

from teflow import Chunk, Tag, run_block
from teflow.blocks import ClockOffset, DcOffset, FrequencyShift, Gain, IqImbalance, PhaseNoise, Quantizer

HUGE = (1 << 62) - 12345
RNG = np.random.default_rng(0)


def tone(frequency, times):
    return np.exp(2j * np.pi * frequency * times)


def resampling_error_db(frequency, from_ppm, to_ppm, delay):
    elapsed, to_epoch = 10**9, 1 << 61
    block = ClockOffset(from_ppm, to_ppm, HUGE - elapsed, to_epoch, delay)
    heard = run_block(block, Chunk(HUGE, tone(frequency, np.arange(60000))))
    places = ((heard.ticks - to_epoch) / (1 + to_ppm * 1e-6) - delay) * (1 + from_ppm * 1e-6) - elapsed
    return decibels(power((heard.items - tone(frequency, places))[40:-40]))


@pytest.mark.parametrize(
    "clocks", [(0, 0, 0.5), (20, -20, 3.3), (-20, 20, -7.8), (1, 2, 0), (-1000, 1000, 0)]
)
def test_tones_are_delayed_and_skewed(clocks):
    assert max(resampling_error_db(each, *clocks) for each in (0, 0.1, -0.3, 0.39, 0.415, -0.42)) < -55
    assert resampling_error_db(0.46, *clocks) < -20


def test_a_whole_delay_changes_only_the_ticks():
    sent = noise(RNG, 100)
    heard = run_block(ClockOffset(to_epoch=1000, delay=-3), Chunk(50, sent, [Tag(50, "tx_sob")]))
    assert np.array_equal(heard.items[(heard.ticks >= 1047) & (heard.ticks < 1147)], sent)
    assert heard.tags == [Tag(1047, "tx_sob")]


def test_a_promise_flushes_the_tail_and_passes_on():
    class Watched(ClockOffset):
        def flush(self):
            self.promised = self.output.tick

    block = Watched(delay=0.5)
    heard = run_block(block, [Chunk(0, np.ones(100)), Chunk(HUGE, [])])
    assert heard.items.sum() == pytest.approx(100, abs=0.1)
    assert len(heard.items) == 131
    assert HUGE - 16 <= block.promised <= HUGE


@settings(max_examples=40, deadline=None)
@given(
    st.floats(-1000, 1000), st.floats(-30, 30), st.floats(-50, 50), st.integers(0, 80), st.integers(0, HUGE)
)
def test_resampling_treats_a_gap_as_zeros(from_ppm, to_ppm, delay, gap, tick):
    rng = np.random.default_rng(gap)
    first, second = noise(rng, 2, 300)
    block = ClockOffset(from_ppm, to_ppm, delay=delay)
    dense = run_block(block, Chunk(tick, np.concatenate((first, np.zeros(gap), second))))
    sparse = run_block(block, [Chunk(tick, first), Chunk(tick + 300 + gap, second)], chunk=rng)
    filled = np.zeros_like(dense.items)
    filled[sparse.ticks - dense.ticks[0]] = sparse.items
    assert np.array_equal(filled, dense.items)


@pytest.mark.parametrize("tick", [-1000, 0, HUGE])
@pytest.mark.parametrize("hz", [-18300.7, 0.01, 499999])
def test_frequency_shift_is_exact(tick, hz):
    sent = noise(RNG, 700)
    heard = run_block(FrequencyShift(hz, 90), Chunk(tick, sent), sample_rate=1e6)
    turns = np.array([float(Fraction(hz) * (tick + n) / 10**6 % 1) for n in range(700)])
    assert heard.items == pytest.approx(1j * sent * tone(1, turns), rel=3e-5)


def test_retuning_keeps_the_phase():
    class Retuned(FrequencyShift):
        def work(self, samples):
            self.set(hz=1000 if self.input.tick == HUGE else -3000)
            return super().work(samples)

    heard = run_block(Retuned(1000), Chunk(HUGE, np.ones(600)), chunk=300, sample_rate=1e6).items
    steps = np.angle(heard[1:] / heard[:-1]) / (2 * np.pi) * 1e6
    assert steps == pytest.approx([1000] * 300 + [-3000] * 299, abs=5)


def test_gain_and_dc():
    sent = noise(RNG, 50)
    assert run_block(Gain(-20), sent).items == pytest.approx(sent / 10)
    assert run_block(DcOffset(-20, 90), sent).items == pytest.approx(sent + 0.1j, abs=1e-6)


@pytest.mark.parametrize("lag", [1, 100])
def test_phase_noise_is_a_wiener_process(lag):
    heard = run_block(PhaseNoise(50), Chunk(HUGE, np.ones(4000 * lag)), sample_rate=1e6).items[::lag]
    steps = np.angle(heard[1:] / heard[:-1]) / np.sqrt(2 * np.pi * 50e-6 * lag)
    assert np.abs(heard) == pytest.approx(1, abs=3e-5)
    assert steps.var() == pytest.approx(1, abs=0.07)
    assert stats.kstest(steps, "norm").pvalue > 0.01


def test_phase_noise_walks_through_gaps():
    heard = run_block(PhaseNoise(1), [Chunk(n * 10**4, [1]) for n in range(3000)], sample_rate=1e6).items
    assert np.angle(heard[1:] / heard[:-1]).var() == pytest.approx(2 * np.pi * 1e-2, rel=0.08)


@pytest.mark.parametrize(("gain_db", "phase_deg"), [(1, 0), (0, 5), (-0.5, -2)])
def test_image_rejection(gain_db, phase_deg):
    spectrum = np.fft.fft(run_block(IqImbalance(gain_db, phase_deg), tone(5 / 64, np.arange(64))).items)
    gain, cosine = 10 ** (gain_db / 20), np.cos(np.radians(phase_deg))
    rejection = (1 + 2 * gain * cosine + gain**2) / (1 - 2 * gain * cosine + gain**2)
    assert abs(spectrum[5] / spectrum[-5]) ** 2 == pytest.approx(rejection, rel=1e-3)


@pytest.mark.parametrize("bits", [8, 12, 16])
def test_each_bit_is_worth_six_decibels(bits):
    sent = 2.97 * tone(np.sqrt(2) / 10, np.arange(50000))
    error = run_block(Quantizer(bits, 3), sent).items - sent
    assert decibels(9 / power(error)) == pytest.approx(6.02 * bits + 1.76, abs=0.2)


def test_each_component_clips():
    block = Quantizer(3)
    heard = run_block(block, [0.3 - 1j, 2 + 0.5j, -9 + 9j, complex(0, -np.inf)]).items
    assert heard.tolist() == [0.25 - 1j, 0.75 + 0.5j, -1 + 0.75j, -1j]
    assert block.report() == {"clipped": 3}
