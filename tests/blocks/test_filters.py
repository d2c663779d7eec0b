import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from support import noise

from teflow import Chunk, InputError, Tag, run_block
from teflow.blocks import FftFilter, FirFilter, RationalResampler

RNG = np.random.default_rng(0)
SAMPLES = noise(RNG, 3001)


@pytest.mark.parametrize("samples", [SAMPLES, SAMPLES.real])
@pytest.mark.parametrize(
    "taps",
    [
        *([2.0], RNG.normal(size=64), noise(RNG, 37), RNG.normal(size=700)),
        *(np.hamming(44), np.hamming(45), np.hamming(127) * (1 - 0.5j)),  # symmetric
    ],
)
@pytest.mark.parametrize("decimation", [None, 1, 3])
def test_filters_match_scipy(samples, taps, decimation):
    block = FirFilter(taps, decimation=decimation) if decimation else FftFilter(taps)
    step = decimation or 1
    wanted = signal.lfilter(taps, 1, samples)[::step][: len(samples) // step]
    got = run_block(block, samples, chunk=np.random.default_rng(1)).items
    assert got.dtype.kind == wanted.dtype.kind
    np.testing.assert_allclose(got, wanted, atol=2e-4)
    assert got.tobytes() == run_block(block, samples).items.tobytes()


@pytest.mark.parametrize("count", [409, 410, 1638, 1639, 9000])
def test_long_filters_match_scipy_in_large_chunks(count):
    samples, taps = noise(np.random.default_rng(count), 300_000), SAMPLES[np.arange(count) % 3000] / count
    got = run_block(FftFilter(taps), samples, chunk=140_001).items
    np.testing.assert_allclose(got, signal.fftconvolve(samples, taps)[: len(samples)], atol=1e-6)
    assert got.tobytes() == run_block(FftFilter(taps), samples, chunk=9_999).items.tobytes()


def test_the_resampler_matches_scipy_in_large_chunks():
    samples = noise(np.random.default_rng(0), 300_000)
    got = run_block(RationalResampler(5, 12), samples, chunk=100_001).items
    np.testing.assert_allclose(got, signal.resample_poly(samples, 5, 12), atol=1e-5)


def test_a_designed_low_pass_meets_its_edges():
    impulse = np.eye(1, 1000, dtype=np.float32)[0]
    taps = run_block(FirFilter(cutoff_hz=100e3, transition_hz=20e3), impulse, sample_rate=1e6).items
    hz, response = signal.freqz(taps, worN=2000, fs=1e6)
    assert np.abs(np.abs(response[hz <= 90e3]) - 1).max() < 0.002
    assert np.abs(response[hz >= 110e3]).max() < 10 ** (-59 / 20)


@pytest.mark.parametrize("samples", [SAMPLES, SAMPLES.real, SAMPLES[:1]])
@pytest.mark.parametrize(("up", "down"), [(3, 2), (2, 3), (4, 4), (1, 10), (50, 1), (125, 256)])
def test_the_resampler_matches_scipy(samples, up, down):
    got = run_block(RationalResampler(up, down), samples, chunk=np.random.default_rng(2)).items
    np.testing.assert_allclose(got, signal.resample_poly(samples, up, down), atol=1e-5)


@pytest.mark.parametrize(("up", "down"), [(3, 2), (2, 3)])
@pytest.mark.parametrize("chunk", [1, 16, np.random.default_rng(3)])
def test_the_resampler_delivers_each_tag_once_at_its_place(up, down, chunk):
    tags = [Tag(tick, "number", tick // 25) for tick in range(0, 8000, 25)]
    sent = run_block(RationalResampler(up, down), Chunk(0, np.ones(8000, np.complex64), tags), chunk=chunk)
    assert sent.tags == [Tag(tick * up // down, key, value) for tick, key, value in tags]


@st.composite
def bursts(draw):
    tick, chunks = 0, []
    for gap, count in draw(st.lists(st.tuples(*[st.integers(1, 11)] * 2), min_size=1, max_size=4)):
        tick += gap**3
        chunks.append(
            Chunk(tick, SAMPLES[: count**2], [Tag(tick, "first"), Tag(tick + count**2 - 1, "last")])
        )
        tick += count**2
    return chunks


def filled(chunks):
    whole = np.zeros(chunks[-1].tick + len(chunks[-1].items), np.complex64)
    for tick, items, _ in chunks:
        whole[tick : tick + len(items)] = items
    return whole


@settings(max_examples=60, deadline=None, derandomize=True)
@given(bursts(), st.integers(1, 9), st.integers(1, 9), st.sampled_from([None, 1, 2, 33]))
def test_the_resampler_takes_gaps_for_silence(chunks, up, down, count):
    taps = count and SAMPLES.real[:count]
    sent = run_block(RationalResampler(up, down, taps), chunks, chunk=np.random.default_rng(up))
    wanted = signal.resample_poly(filled(chunks), up, down)
    if count:
        high = np.pad(signal.upfirdn(up * taps, filled(chunks), up), (0, 99))
        wanted = high[(count - 1) // 2 :: down]
    np.testing.assert_allclose(sent.items, wanted[sent.ticks], atol=1e-4)
    spans = [range(tick * up // down, -(-(tick + len(items)) * up // down)) for tick, items, _ in chunks]
    assert sent.ticks.tolist() == sorted(set().union(*spans))
    assert [tag.tick for tag in sent.tags] == [tag.tick * up // down for each in chunks for tag in each.tags]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(bursts(), st.integers(1, 200))
def test_both_filters_ring_into_gaps_alike(chunks, count):
    direct = run_block(FirFilter(SAMPLES[:count]), chunks)
    fast = run_block(FftFilter(SAMPLES[:count]), chunks, chunk=np.random.default_rng(count))
    assert (fast.ticks.tolist(), fast.tags) == (direct.ticks.tolist(), direct.tags)
    np.testing.assert_allclose(fast.items, direct.items, atol=2e-4)


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({}, "either taps"),
        ({"taps": []}, "flat list"),
        ({"taps": [np.nan]}, "finite"),
        ({"cutoff_hz": 6e5}, "half the sample rate"),
        ({"cutoff_hz": 1e-320}, "widen transition_hz"),
    ],
)
def test_bad_filters_are_refused(parameters, cause):
    with pytest.raises(InputError, match=cause):
        run_block(FirFilter(**parameters), SAMPLES, sample_rate=1e6)


def test_a_resampler_reduces_the_rates_that_it_is_given():
    """FutureSDR#55"""
    samples = np.cos(np.arange(32_000, dtype=np.float32) / 500)
    given, reduced = (
        run_block(RationalResampler(*each), samples) for each in ((220_500, 8_000_000), (441, 16_000))
    )
    assert len(given.items) == 882 and np.array_equal(given.items, reduced.items)
    with pytest.raises(InputError, match="220501/8000000"):
        RationalResampler(220_501, 8_000_000)
