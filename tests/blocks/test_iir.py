import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from support import noise

from teflow import Chunk, InputError, run_block
from teflow.blocks import IirFilter

RATE = 48e3
SAMPLES = noise(np.random.default_rng(0), 5000)
ELLIPTIC = signal.ellip(7, 0.5, 70, 0.1, output="sos")


def assert_near(ours, wanted):
    np.testing.assert_allclose(ours, wanted, rtol=0, atol=2e-7 * np.abs(wanted).max() + 1e-30)


@settings(max_examples=60)
@given(st.integers(1, 12), st.integers(0, 8), st.integers(0, 3), st.integers(0, 1000))
def test_any_stable_taps_give_what_lfilter_gives(taps, poles, delay, seed):
    rng = np.random.default_rng(seed)
    b = np.pad(rng.normal(size=taps), (delay, 0))
    a = 3 * np.atleast_1d(np.poly(rng.uniform(-0.9, 0.9, poles)))
    samples = SAMPLES[:2500] if seed % 2 else SAMPLES.real[:2500]
    assert_near(run_block(IirFilter(b, a), samples, chunk=rng).items, signal.lfilter(b, a, samples))


def test_sections_filter_each_element_of_a_vector_by_itself():
    for frames in SAMPLES.reshape(-1, 2), SAMPLES.real[:4998].reshape(-1, 3):
        assert_near(
            run_block(IirFilter(sos=ELLIPTIC), frames).items, signal.sosfilt(ELLIPTIC, frames, axis=0)
        )


@pytest.mark.parametrize("order", [1, 4, 9])
@pytest.mark.parametrize(
    ("kind", "edges"),
    [("lowpass", [50]), ("highpass", [300]), ("bandpass", [300, 3400]), ("bandstop", [9e3, 2e4])],
)
def test_a_design_is_scipys_butterworth(kind, edges, order):
    block = IirFilter(
        kind=kind, order=order, **dict(zip(("cutoff_hz", "upper_cutoff_hz"), edges, strict=False))
    )
    sos = signal.butter(order, np.squeeze(edges), kind, output="sos", fs=RATE)
    assert_near(run_block(block, SAMPLES, sample_rate=RATE).items, signal.sosfilt(sos, SAMPLES))


def test_deemphasis_follows_the_analogue_network():
    response = run_block(
        IirFilter(deemphasis_seconds="75 us"), np.eye(1, 2400, dtype=np.float32)[0], sample_rate=240e3
    )
    hertz = 100 * np.arange(151)
    gains = np.abs(np.fft.rfft(response.items)[:151] * (1 + 2j * np.pi * hertz * 75e-6))
    assert np.abs(20 * np.log10(gains)).max() < 0.12


@pytest.mark.parametrize("gap", [1, 40, 200_000, 1 << 50])
def test_a_gap_is_silence(gap):
    sent = run_block(IirFilter(sos=ELLIPTIC), [Chunk(7, SAMPLES[:500]), Chunk(507 + gap, SAMPLES[500:1000])])
    whole = signal.sosfilt(ELLIPTIC, np.insert(SAMPLES[:1000], 500, np.zeros(min(gap, 200_000))))
    assert_near(sent.items, np.r_[whole[:500], whole[-500:]])
    assert sent.ticks[[0, 499, 500]].tolist() == [7, 506, 507 + gap]


def test_what_is_not_finite_counts_as_zero():
    spoilt, clean = SAMPLES.real.copy(), SAMPLES.real.copy()
    spoilt[[10, 20, 30]], clean[[10, 20, 30]] = (np.nan, np.inf, -np.inf), 0
    assert_near(run_block(IirFilter(sos=ELLIPTIC), spoilt).items, signal.sosfilt(ELLIPTIC, clean))


def test_the_cutoff_changes_during_a_run_without_a_click():
    class Retuned(IirFilter):
        def work(self, samples):
            if self.input.tick == 4000:
                self.set(cutoff_hz=8e3)
            return super().work(samples)

    signal_in = (1 + 0.1 * np.sin(2 * np.pi * 2e3 / RATE * np.arange(8000))).astype(np.float32)
    sent = run_block(Retuned(cutoff_hz=200, order=6), signal_in, chunk=1000, sample_rate=RATE).items
    assert np.abs(sent[3000:4000] - 1).max() < 1e-4
    assert np.abs(sent[4000:] - 1).max() == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "give either"),
        ({"b": [1]}, "give either"),
        ({"sos": ELLIPTIC, "cutoff_hz": 100}, "give either"),
        ({"sos": ELLIPTIC, "kind": "highpass"}, "only with cutoff_hz"),
        ({"b": [1], "a": [1, -1.01]}, "unstable, with a pole at radius 1.01"),
        ({"b": [1], "a": [1, -1]}, "unstable"),
        ({"sos": [1, 0, 0, 1, -2 * np.cos(0.3), 1]}, "unstable"),
        (dict(zip("ba", signal.butter(16, 0.01), strict=True)), "needs sos"),
        ({"b": [1], "a": [0, 1]}, "a0"),
        ({"b": [1j], "a": [1]}, "real"),
        ({"b": [np.nan], "a": [1]}, "finite"),
        ({"b": [], "a": [1]}, "1 to 65"),
        ({"sos": [[1, 2, 3]]}, "rows of"),
        ({"cutoff_hz": 24e3}, "below half"),
        ({"cutoff_hz": 1e-9}, "too near 0"),
        ({"cutoff_hz": 1e3, "kind": "bandpass"}, "needs upper_cutoff_hz"),
        ({"cutoff_hz": 1e3, "kind": "bandstop", "upper_cutoff_hz": 500}, "above cutoff_hz"),
        ({"deemphasis_seconds": 75}, "deemphasis_seconds"),
        ({"deemphasis_seconds": 1e-6}, "below half"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(InputError, match=words):
        run_block(IirFilter(**keys), SAMPLES, sample_rate=RATE)
