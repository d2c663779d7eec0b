"""Signals, arithmetic, conversions, levels and timing, against NumPy and SciPy."""

import time

import numpy as np
import pytest
from scipy import signal, stats
from support import decibels, noise, power

from teflow import Chunk, Flowgraph, InputError, Tag, TeflowError, blocks, run_block

A, B, C = noise(np.random.default_rng(0), 3, 1200)


@pytest.mark.parametrize(
    ("waveform", "shape"),
    [
        ("tone", lambda angle: np.exp(1j * angle)),
        ("sine", np.sin),
        ("cosine", np.cos),
        ("square", signal.square),
        ("sawtooth", signal.sawtooth),
        ("triangle", lambda angle: signal.sawtooth(angle, 0.5)),
    ],
)
def test_waveforms(waveform, shape):
    got = run_block(blocks.SignalSource(-1234.5, 48e3, waveform, 2, 10), limit=200_000).items
    angles = 2 * np.pi * -1234.5 / 48e3 * np.arange(len(got)) + np.radians(10)
    np.testing.assert_allclose(got, 2 * shape(angles), atol=1e-4)


def test_a_square_wave_whose_edges_fall_on_samples_is_even():
    got = run_block(blocks.SignalSource(1e3, 6e3, "square"), limit=200_000).items
    assert np.array_equal(got, np.resize([1, 1, 1, -1, -1, -1], len(got)))


@pytest.mark.parametrize("dtype", ["complex64", "float32"])
def test_noise_is_white_and_gaussian(dtype):
    got = run_block(blocks.NoiseSource(-10, dtype=dtype), limit=200_000).items
    assert got.dtype == dtype
    assert decibels(power(got)) == pytest.approx(-10, abs=0.05)
    assert stats.kstest(got.real / got.real.std(), "norm").pvalue > 0.01
    assert np.abs(signal.correlate(got, got)[len(got) :]).max() < 0.02 * len(got) * power(got)


@pytest.mark.parametrize(
    ("block", "inputs", "wanted"),
    [
        (blocks.Add(), [A, B, C[:99]], (A + B + C)[:99]),
        (blocks.Multiply(), [A, B, C], A * B * C),
        (blocks.Multiply(), [A.real, B.real], A.real * B.real),
        (blocks.MultiplyConst("1-2j"), [A], A * (1 - 2j)),
        (blocks.MultiplyConst(3), [A.real], A.real * 3),
        (blocks.Magnitude(), [A], np.abs(A)),
        (blocks.Magnitude(squared=True), [A], np.abs(A) ** 2),
        (blocks.Real(), [A], A.real),
        (blocks.Imag(), [A], A.imag),
        (blocks.ToComplex(), [A.real, A.imag], A),
        (blocks.ToComplex(), [A.real], A.real + 0j),
        (blocks.StreamToVector(7), [A], A[:1197].reshape(-1, 7)),
        (blocks.VectorToStream(), [A.reshape(-1, 6)], A),
        (blocks.Delay(70_000), [A], np.pad(A, (70_000, 0))),
    ],
)
def test_against_numpy(block, inputs, wanted):
    np.testing.assert_allclose(run_block(block, *inputs, chunk=100).items, wanted, atol=1e-5, strict=True)


@pytest.mark.parametrize("window", ["hann", "hamming", "blackman"])
def test_fft_both_ways(window):
    vectors, weights = A.reshape(-1, 15), signal.get_window(window, 15)
    spectra = run_block(blocks.Fft(15, window=window, shift=True), vectors).items
    np.testing.assert_allclose(spectra, np.fft.fftshift(np.fft.fft(vectors * weights), 1), atol=1e-5)
    back = run_block(blocks.Fft(15, inverse=True, shift=True), spectra).items
    np.testing.assert_allclose(back, vectors * weights, atol=1e-5)


def test_each_vector_carries_the_tags_of_its_own_items():
    sent = run_block(blocks.StreamToVector(6), Chunk(0, A[:24], [Tag(n, "n", n) for n in range(24)]), chunk=5)
    assert sent.tags == [Tag(n // 6, "n", n) for n in range(24)]


def test_delay_moves_tags_and_gaps():
    sent = run_block(blocks.Delay(2), [Chunk(5, [1], [Tag(5, "a")]), Chunk(9, [2])])
    assert (sent.items.tolist(), sent.ticks.tolist(), sent.tags) == (
        [0, 0, 1, 2],
        [5, 6, 7, 11],
        [Tag(7, "a")],
    )


def test_agc_divides_by_the_moving_average():
    average, _ = signal.lfilter([0.02], [1, -0.98], np.abs(30 * A) ** 2, zi=[0.98 * 0.1])
    got = run_block(blocks.Agc(-10, 50), 30 * A).items
    np.testing.assert_allclose(got, 30 * A * np.sqrt(0.1 / average), atol=1e-5)


def test_agc_outlives_a_nan_and_limits_its_gain():
    got = run_block(blocks.Agc(window=5, max_gain_db=20), [np.nan] + [1e-3] * 200).items
    assert got[-1] == pytest.approx(1e-2)


def test_level_probe():
    run_block(probe := blocks.LevelProbe(100), A)
    powers = np.abs(A) ** 2
    recent = np.average(powers, weights=0.99 ** np.arange(len(A))[::-1])
    wanted = {"mean_db": powers.mean(), "peak_db": powers.max(), "recent_db": recent}
    assert probe.report() == pytest.approx({key: decibels(each) for key, each in wanted.items()}, abs=1e-4)


def test_a_throttle_is_never_early_and_does_not_wait_for_a_whole_chunk():
    graph = Flowgraph()
    slow = blocks.NullSource(sample_rate=500)  # its first chunk lasts two minutes
    graph.connect(slow, blocks.Throttle(), blocks.Head(100), blocks.RateProbe())
    began = time.monotonic()
    rate = graph.run()["rate_probe"]["items_per_second"]
    seconds = time.monotonic() - began
    assert 0.2 <= seconds < 60
    assert 100 / seconds <= rate <= 500


@pytest.mark.parametrize(
    ("block", "items", "cause"),
    [
        (blocks.MultiplyConst(1j), A.real, "must be real"),
        (blocks.VectorToStream(), A, "takes vectors"),
        (blocks.Throttle(), A, "needs a sample rate"),
        (blocks.FirFilter([1]), np.zeros(3, np.uint8), "float32 or complex64"),
    ],
)
def test_unfit_inputs_are_refused(block, items, cause):
    with pytest.raises(InputError, match=cause):
        run_block(block, items)


def test_streams_come_out_of_a_stack_as_they_went_in():
    tags = [Tag(7, "rx_time", 1.5)]
    streams = [[Chunk(5, np.arange(4) + 1j * k, tags), Chunk(20, np.ones(3) * 1j * k)] for k in range(3)]
    stacked = run_block(blocks.Stack(3), *streams, chunk=2).outputs["output"]
    assert stacked.items.shape == (7, 3)
    picked = run_block(blocks.Pick(2), stacked.chunks)
    assert picked.items.tolist() == [2j, 1 + 2j, 2 + 2j, 3 + 2j, 2j, 2j, 2j]
    assert (picked.ticks.tolist(), picked.tags) == ([5, 6, 7, 8, 20, 21, 22], tags)
    with pytest.raises(TeflowError, match="has no index 3"):
        run_block(blocks.Pick(3), stacked.chunks)
    with pytest.raises(TeflowError, match="has 3 streams, but count is 2"):
        run_block(blocks.Stack(), *streams)
