"""GNU Radio's half of tools/bench.py, for the Python that has GNU Radio.

    bench_gnuradio.py WORK SAMPLES [BLOCK BUFFER]

Prints samples per second, the block and the buffer's items (0 is the default). Unless given, the best are sought.
"""

import sys
import tempfile
import time
from functools import partial
from itertools import product
from statistics import median

import numpy as np
import pmt
from gnuradio import blocks, digital, filter, gr, zeromq

SAMPLE = gr.sizeof_gr_complex
CONSTANT = 0.6 + 0.8j
BUFFERS = (0, 1 << 15, 1 << 17, 1 << 19)
TAG_EVERY = 1 << 15
PACKET_BYTES = 380  # longer packets favour it, but by 600 its default buffers are too small


def noise(count: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=2 * count).astype(np.float32).view(np.complex64)


def low_pass(count: int) -> np.ndarray:
    taps = np.sinc((np.arange(count) - (count - 1) / 2) / 12) * np.kaiser(count, 5.0)
    return taps / taps.sum()


def noise_source(count: int) -> tuple[object, object]:
    return blocks.vector_source_c(noise(1 << 17), True), blocks.head(SAMPLE, count)


def connected(chain: tuple, buffer: int) -> gr.top_block:
    graph = gr.top_block()
    for block in chain[:-1] if buffer else ():
        block.set_min_output_buffer(buffer)
    graph.connect(*chain)
    return graph


def timed(*chain: object, buffer: int = 0) -> float:
    graph = connected(chain, buffer)
    began = time.perf_counter()
    graph.run()
    return time.perf_counter() - began


def output_of(samples: np.ndarray, *chain: object) -> np.ndarray:
    timed(blocks.vector_source_c(samples), *chain, sink := blocks.vector_sink_c())
    return np.array(sink.data())


def chain(count: int, block: str, buffer: int) -> float:
    def multiplies() -> list[object]:
        return [getattr(blocks, block)(CONSTANT) for _ in range(8)]

    assert np.allclose(output_of(noise(5000), *multiplies()), noise(5000) * CONSTANT**8, atol=1e-4)
    return count / timed(*noise_source(count), *multiplies(), blocks.null_sink(SAMPLE), buffer=buffer)


def filters(count: int, block: str, buffer: int, length: int = 64, stages: int = 4) -> float:
    def made() -> list[object]:
        return [getattr(filter, block)(1, low_pass(length)) for _ in range(stages)]

    expected = noise(9000)
    for _ in range(stages):
        expected = np.convolve(expected, low_pass(length))
    assert np.allclose(output_of(noise(9000), *made())[:4000], expected[:4000], atol=1e-4)
    return count / timed(*noise_source(count), *made(), blocks.null_sink(SAMPLE), buffer=buffer)


def resampler(count: int, block: str, buffer: int) -> float:
    def made() -> object:
        taps = 5 * low_pass(241)
        return (
            getattr(filter, block)(5, 12, taps)
            if "rational" in block
            else getattr(filter, block)(5 / 12, taps, 5)
        )

    tone = output_of(np.exp(0.05j * np.arange(9000)), made())[100:3000]
    assert np.allclose(tone[1:], tone[:-1] * np.exp(0.12j), atol=0.01)
    assert np.allclose(np.abs(tone), 1, atol=0.01)
    return count / timed(*noise_source(count), made(), blocks.null_sink(SAMPLE), buffer=buffer)


def link(count: int, hwm: str, buffer: int) -> float:
    """Its source makes zeros, since no block both repeats a vector and tags it as cheaply."""
    with tempfile.TemporaryDirectory() as folder:
        address, waiting = f"ipc://{folder}/link", int(hwm.removeprefix("hwm="))
        tags = blocks.tags_strobe(SAMPLE, pmt.from_long(1), TAG_EVERY, pmt.intern("mark"))
        sender = connected((tags, zeromq.push_sink(SAMPLE, 1, address, 100, True, waiting)), buffer)
        source = zeromq.pull_source(SAMPLE, 1, address, 100, True, waiting)
        sender.start()
        seconds = timed(source, head := blocks.head(SAMPLE, count), blocks.null_sink(SAMPLE), buffer=buffer)
        sender.stop()
        sender.wait()
        assert head.nitems_written(0) == count
    return count / seconds


def receiver(count: int, block: str, buffer: int) -> float:
    packets = np.random.default_rng(0).integers(0, 256, 100 * PACKET_BYTES, np.uint8)
    framer = blocks.stream_to_tagged_stream(1, 1, PACKET_BYTES, "length")
    modem = {"fft_len": 64, "cp_len": 16, "packet_length_tag_key": "length", "bps_payload": 2}
    timed(blocks.vector_source_b(packets), framer, digital.ofdm_tx(**modem), sent := blocks.vector_sink_c())
    samples = np.array(sent.data(), np.complex64)
    samples += noise(len(samples)) * np.float32(samples.std() * 10 ** (-30 / 20) / np.sqrt(2))
    source, sink = blocks.vector_source_c(samples, True), blocks.vector_sink_b()
    seconds = timed(source, blocks.head(SAMPLE, count), getattr(digital, block)(**modem), sink, buffer=buffer)
    got = np.array(sink.data(), np.uint8).reshape(-1, PACKET_BYTES)
    assert {row.tobytes() for row in got} <= {row.tobytes() for row in packets.reshape(-1, PACKET_BYTES)}
    assert len(got) > 0.9 * 100 * count / len(samples), f"only {len(got)} packets"
    return count / seconds


WORKS = {
    "chain": (chain, ["multiply_const_cc"]),
    "filters": (filters, ["fft_filter_ccf", "fir_filter_ccf"]),
    "short_filters": (partial(filters, length=32), ["fft_filter_ccf", "fir_filter_ccf"]),
    "long_filter": (partial(filters, length=1024, stages=1), ["fft_filter_ccf", "fft_filter_ccc"]),
    "resampler": (resampler, ["rational_resampler_ccf", "pfb_arb_resampler_ccf"]),
    "link": (link, ["hwm=2", "hwm=4", "hwm=8", "hwm=32"]),
    "receiver": (receiver, ["ofdm_rx"]),
}

if __name__ == "__main__":
    (work, choices), samples = WORKS[sys.argv[1]], int(sys.argv[2])
    if sys.argv[3:]:
        print(work(samples, sys.argv[3], int(sys.argv[4])), *sys.argv[3:])
    else:
        rates = {each: [] for each in product(choices, BUFFERS)}
        for each in [*rates] * 3:  # in turns, lest one busy or lucky moment decide
            rates[each].append(work(samples // 4, *each))
        finalists = {each: [] for each in sorted(rates, key=lambda each: median(rates[each]))[-3:]}
        for each in [*finalists] * 5:
            finalists[each].append(work(samples, *each))
        print(*max((median(figures), *each) for each, figures in finalists.items()))
