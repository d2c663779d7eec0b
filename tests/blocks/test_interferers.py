"""Each interferer's frequency, width, level and duty, measured on its output."""

import numpy as np
import pytest
from scipy import signal
from support import decibels, noise, power

from teflow import Chunk, InputError, run_block
from teflow.blocks import Interferer

RATE = 1e6


def heard(count=1 << 18, tick=0, chunk=None, **keys):
    silence = Chunk(tick, np.zeros(count, np.complex64))
    return run_block(Interferer(**keys), silence, sample_rate=RATE, chunk=chunk).items


def frequencies(samples):
    return np.angle(samples[1:] * samples[:-1].conj()) * RATE / (2 * np.pi)


def band(samples, share=0.98):
    hz, density = signal.welch(samples, RATE, nperseg=2048, return_onesided=False, detrend=False)
    below = np.cumsum(np.fft.fftshift(density)) / density.sum()
    return np.interp([(1 - share) / 2, (1 + share) / 2], below, np.fft.fftshift(hz))


def runs(on):
    edges = np.flatnonzero(np.diff(on, prepend=False, append=False))
    return (edges[1::2] - edges[::2])[1:-1]


def test_a_tone_is_pure_and_added():
    sent = noise(np.random.default_rng(0), 5000)
    added = run_block(Interferer("tone", "171.3 kHz", -6), sent, sample_rate=RATE).items - sent
    ratio = added / np.exp(2j * np.pi * 0.1713 * np.arange(5000))
    assert decibels(power(ratio)) == pytest.approx(-6, abs=0.001)
    assert decibels(np.var(ratio)) < -90


def test_chirps_sweep_their_width_from_random_starts():
    chirps = heard(kind="chirp", hz=2e5, width_hz=125e3, symbol_rate=RATE / 1024)
    hz = frequencies(chirps)
    assert [hz.min(), hz.max()] == pytest.approx([137.5e3, 262.5e3], abs=200)  # so the phase never jumps
    assert np.median(np.diff(hz)) == pytest.approx(125e3 / 1024, rel=0.01)
    assert np.std(hz[::1024]) == pytest.approx(125e3 / 12**0.5, rel=0.15)
    assert abs(chirps) == pytest.approx(1, abs=1e-4)


def test_fsk_has_two_tones_random_bits_and_no_jump():
    hz = frequencies(heard(kind="fsk", hz=-1e5, width_hz=37e3, symbol_rate=5e4)) + 1e5
    assert abs(hz) == pytest.approx(18.5e3, abs=10)
    lengths = runs(hz > 0) / 20
    assert np.array_equal(lengths, lengths.round())
    assert [lengths.mean(), np.mean(lengths == 1)] == pytest.approx([2, 0.5], rel=0.05)


def test_noise_has_its_width_and_level():
    samples = heard(kind="noise", hz=1e5, width_hz=2e5, power_db=3)
    assert band(samples, 0.9) == pytest.approx([1e4, 19e4], abs=4e3)
    assert decibels(power(samples)) == pytest.approx(3, abs=0.07)


def test_pulses_are_white_brief_and_rare():
    pulses = heard(1 << 22, kind="pulses", power_db=10)
    on = pulses != 0
    assert on.mean() == pytest.approx(0.01, rel=0.15)
    assert np.median(runs(on)) == 100
    assert decibels(power(pulses[on])) == pytest.approx(10, abs=0.1)
    assert band(pulses[on]) == pytest.approx([-49e4, 49e4], abs=4e3)


def test_hops_come_and_go_and_are_not_heard_outside_the_band():
    samples = heard(1 << 20, hz=1e4, hops_hz=[-2e5, 0, 3e5, 8e5], duty=0.4, on_seconds="200 us")
    on = samples != 0
    assert on.mean() == pytest.approx(0.3, rel=0.06)
    assert runs(on).min() == 200
    hz = frequencies(samples)[on[1:] & on[:-1]]
    assert [np.mean(abs(hz - each) < 10) for each in (-19e4, 1e4, 31e4)] == pytest.approx(
        [1 / 3] * 3, abs=0.04
    )


@pytest.mark.parametrize("rate", [2.5e5, 1e6, 2.4e6])
def test_a_recording_is_resampled_moved_scaled_and_looped(tmp_path, rate):
    time = np.arange(int(rate / 100)) / rate
    tones = [5e4, 9e5] if rate > 2e6 else [5e4]  # the second would alias
    (0.01 * np.exp(2j * np.pi * np.outer(tones, time)).sum(0)).astype("c8").tofile(
        path := tmp_path / "a.cf32"
    )
    samples = heard(50_000, kind="recording", path=path, recorded_rate=rate, hz=-2e5)
    ratio = samples / np.exp(-2j * np.pi * 0.15 * np.arange(len(samples)))
    assert power(ratio) == pytest.approx(1 / len(tones), rel=0.01)
    assert decibels(np.var(ratio)) < -50


@pytest.mark.parametrize("keys", [{"kind": "chirp"}, {"kind": "fsk"}, {"kind": "noise", "width_hz": 1e5}])
def test_two_receivers_hear_one_sender_through_their_own_oscillators(keys):
    keys = keys | {"sender": "a", "duty": 0.5, "on_seconds": 1e-3}
    first = heard(**keys)
    second = heard(1 << 18, 1 << 50, np.random.default_rng(0), epoch=1 << 50, ppm=500, shift_hz=-9e3, **keys)
    times = np.arange(len(second)) / 1.0005
    expected = signal.resample_poly(first, 2001, 2000)[: len(times)] * np.exp(-2j * np.pi * 9e-3 * times)

    def likeness(other):
        return abs(np.vdot(expected, other)) / np.linalg.norm(expected) / np.linalg.norm(other)

    assert likeness(second) > 0.995
    assert likeness(heard(**keys | {"sender": "b"})) < 0.1


@pytest.mark.parametrize("kind", ["tone", "chirp", "fsk", "pulses"])
def test_chunking_changes_no_kind(kind):
    keys = {"kind": kind, "duty": 0.5, "on_seconds": 1e-4, "hops_hz": [0, 1e5], "ppm": -13}
    assert np.array_equal(heard(9000, -500, **keys), heard(9000, -500, np.random.default_rng(1), **keys))


@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_a_recording_without_a_level_is_refused(tmp_path, value):
    np.full(100, value, np.complex64).tofile(path := tmp_path / "a.cf32")
    with pytest.raises(InputError, match="silent, or holds values that are not numbers"):
        Interferer("recording", path=path).check(RATE)
