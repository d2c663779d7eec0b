from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from support import noise

import teflow
from teflow import Block, Chunk, Flowgraph, In, InputError, MessageIn, MessageOut, Tag, blocks, run_block
from teflow.blocks import FftFilter, FirFilter, RationalResampler

RNG = np.random.default_rng(0)
SAMPLES = noise(RNG, 3001)


@pytest.mark.parametrize("samples", [SAMPLES, SAMPLES.real])
@pytest.mark.parametrize("taps", [[2.0], RNG.normal(size=64), noise(RNG, 37), RNG.normal(size=700)])
@pytest.mark.parametrize(("decimation", "method"), [(None, None), *product([1, 3], ["direct", "fft"])])
def test_filters_match_scipy(samples, taps, decimation, method):
    block = FirFilter(taps, decimation=decimation, method=method) if decimation else FftFilter(taps)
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


def test_filters_in_a_row_match_scipy_though_each_extends_its_input_in_place():
    samples, taps = noise(np.random.default_rng(0), 400_000), signal.firwin(64, 0.3)
    graph, sink = Flowgraph(), blocks.VectorSink()
    graph.connect(
        blocks.VectorSource(samples), FirFilter(taps), FirFilter(taps), RationalResampler(2, 3), sink
    )
    graph.run()
    wanted = signal.resample_poly(signal.lfilter(np.convolve(taps, taps), 1, samples), 2, 3)
    np.testing.assert_allclose(sink.items, wanted, atol=1e-5)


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


@settings(max_examples=60, deadline=None, derandomize=True)
@given(bursts(), st.integers(1, 200), st.sampled_from([1, 1, 2, 7, 1500]))
def test_both_methods_ring_into_gaps_alike(chunks, count, decimation):
    direct, fast = (
        run_block(FirFilter(SAMPLES[:count], decimation=decimation, method=method), chunks, chunk=chunk)
        for method, chunk in (("direct", None), ("fft", np.random.default_rng(count)))
    )
    assert fast.tags == direct.tags
    is_shared = np.isin(direct.ticks, fast.ticks)
    assert direct.ticks[is_shared].tolist() == fast.ticks.tolist()
    np.testing.assert_allclose(fast.items, direct.items[is_shared], atol=2e-4)
    assert not direct.items[~is_shared].any()  # the taps of a direct decimator are padded


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(1, 70), st.integers(0, 400), st.booleans())
def test_direct_convolution_equals_numpy_at_any_length(count, length, is_real):
    taps, samples = SAMPLES.imag[-count:], (SAMPLES.real if is_real else SAMPLES)[: length + 1]
    got = run_block(FirFilter(taps, method="direct"), samples).items
    np.testing.assert_allclose(got, np.convolve(samples, taps)[: len(samples)], atol=2e-5)


@pytest.mark.parametrize("value", [np.nan, np.inf, complex(0, -np.inf)])
def test_the_fft_spreads_a_bad_sample_no_further_than_its_taps(value):
    samples, taps = SAMPLES.copy(), np.hamming(100)
    samples[[0, 900, 2000]] = value
    got = run_block(FirFilter(taps, method="fft"), samples).items
    with np.errstate(invalid="ignore"):
        wanted = np.convolve(samples, taps)[: len(samples)]
    assert np.array_equal(np.isfinite(got), np.isfinite(wanted))
    np.testing.assert_allclose(got[np.isfinite(got)], wanted[np.isfinite(got)], atol=2e-4)
    assert got.tobytes() == run_block(FirFilter(taps, method="fft"), samples, chunk=333).items.tobytes()


class Talker(Block):
    input = In()
    said = MessageOut()

    def work(self, items):
        self.said.post(len(items))


class Hearer(Block):
    said = MessageIn()

    def on_said(self, message):
        pass


@pytest.mark.parametrize(
    ("kind", "count", "rate", "after", "method"),
    [
        (FirFilter, 1024, None, [blocks.NullSink], "fft"),
        (FirFilter, 1024, 1e6, [blocks.Gain, blocks.NullSink], "fft"),
        (FirFilter, 16, 1e6, [blocks.NullSink], "direct"),
        (FirFilter, 1024, 8e3, [blocks.NullSink], "direct"),
        (FirFilter, 1024, 1e6, [blocks.Gain, blocks.Throttle, blocks.NullSink], "direct"),
        (FirFilter, 1024, 1e6, [blocks.Gain, Talker, Hearer], "direct"),
        (FftFilter, 1024, 8e3, [Talker, Hearer], "fft"),
        (FftFilter, 16, 1e6, [blocks.NullSink], "direct"),
    ],
)
def test_a_filter_picks_its_method(kind, count, rate, after, method):
    graph = Flowgraph()
    source = blocks.VectorSource(SAMPLES, sample_rate=rate)
    graph.connect(source, graph.add(kind(np.ones(count)), "filter"), *(each() for each in after))
    counted = graph.run()["filter"]
    assert (counted["method"], counted["items_out"]) == (method, len(SAMPLES))


def test_a_subclass_gets_from_work_what_its_class_always_gave():
    class Doubled(FirFilter):
        def start(self):
            self.factor = 2

        def work(self, samples):
            return self.factor * super().work(samples)

    class Wrapped(FirFilter):
        def work(self, samples):
            return 2 * super().work(samples)

    class Twice(FftFilter):
        def work(self, samples):
            super().work(2 * samples)

    for kind, taps in product([Doubled, Wrapped, Twice], [np.ones(3), np.ones(300)]):
        np.testing.assert_allclose(
            run_block(kind(taps), SAMPLES).items, signal.lfilter(2 * taps, 1, SAMPLES), atol=1e-3
        )


def test_a_long_filter_does_not_stall_a_network_with_feedback():
    spliced = {"type": "fir_filter", "taps": np.eye(1, 2000)[0].tolist(), "before": "destination"}
    scenario = teflow.Scenario(network={"protocol": "best-relay", "relays": 2, "power_db": 50})
    plain, filtered = (
        each.build(bursts=8).run() for each in (scenario, scenario.changed({"blocks.f": spliced}))
    )
    assert filtered["f"]["method"] == "direct"
    assert filtered["destination/packets"]["items_out"] == plain["destination/packets"]["items_out"] > 0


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
