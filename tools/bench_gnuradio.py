"""GNU Radio's half of tools/bench.py, for the Python that has GNU Radio. Prints samples per second."""

import sys
import tempfile
import time

import numpy as np
import pmt
from gnuradio import blocks, digital, filter, gr, zeromq

SAMPLE = gr.sizeof_gr_complex
CONSTANT = 0.6 + 0.8j
TAPS = np.hamming(64) / np.hamming(64).sum()
TAG_EVERY = 1 << 15
PACKET_BYTES = 380  # longer packets favour it, but by 600 its default buffers are too small


def noise(count: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=2 * count).astype(np.float32).view(np.complex64)


def timed(*chain: object) -> float:
    graph = gr.top_block()
    graph.connect(*chain)
    began = time.perf_counter()
    graph.run()
    return time.perf_counter() - began


def output_of(samples: np.ndarray, *chain: object) -> np.ndarray:
    timed(blocks.vector_source_c(samples), *chain, sink := blocks.vector_sink_c())
    return np.array(sink.data())


def chain(count: int) -> float:
    def multiplies() -> list[object]:
        return [blocks.multiply_const_cc(CONSTANT) for _ in range(8)]

    assert np.allclose(output_of(noise(5000), *multiplies()), noise(5000) * CONSTANT**8, atol=1e-4)
    return count / timed(
        blocks.null_source(SAMPLE), blocks.head(SAMPLE, count), *multiplies(), blocks.null_sink(SAMPLE)
    )


def filters(count: int) -> float:
    def four() -> list[object]:
        return [filter.fft_filter_ccf(1, TAPS) for _ in range(4)]

    expected = noise(5000)
    for _ in range(4):
        expected = np.convolve(expected, TAPS)
    assert np.allclose(output_of(noise(5000), *four())[:4000], expected[:4000], atol=1e-4)
    return count / timed(
        blocks.null_source(SAMPLE), blocks.head(SAMPLE, count), *four(), blocks.null_sink(SAMPLE)
    )


def link(count: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        address, sender = f"ipc://{folder}/link", gr.top_block()
        tags = blocks.tags_strobe(SAMPLE, pmt.from_long(1), TAG_EVERY, pmt.intern("mark"))
        sender.connect(tags, zeromq.push_sink(SAMPLE, 1, address, 100, True))
        source = zeromq.pull_source(SAMPLE, 1, address, 100, True)
        sender.start()
        seconds = timed(source, head := blocks.head(SAMPLE, count), blocks.null_sink(SAMPLE))
        sender.stop()
        sender.wait()
        assert head.nitems_written(0) == count
    return count / seconds


def receiver(count: int) -> float:
    packets = np.random.default_rng(0).integers(0, 256, 100 * PACKET_BYTES, np.uint8)
    framer = blocks.stream_to_tagged_stream(1, 1, PACKET_BYTES, "length")
    modem = {"fft_len": 64, "cp_len": 16, "packet_length_tag_key": "length", "bps_payload": 2}
    timed(blocks.vector_source_b(packets), framer, digital.ofdm_tx(**modem), sent := blocks.vector_sink_c())
    samples = np.array(sent.data(), np.complex64)
    samples += noise(len(samples)) * np.float32(samples.std() * 10 ** (-30 / 20) / np.sqrt(2))
    source, sink = blocks.vector_source_c(samples, True), blocks.vector_sink_b()
    seconds = timed(source, blocks.head(SAMPLE, count), digital.ofdm_rx(**modem), sink)
    got = np.array(sink.data(), np.uint8).reshape(-1, PACKET_BYTES)
    assert {row.tobytes() for row in got} <= {row.tobytes() for row in packets.reshape(-1, PACKET_BYTES)}
    assert len(got) > 0.9 * 100 * count / len(samples), f"only {len(got)} packets"
    return count / seconds


if __name__ == "__main__":
    works = {work.__name__: work for work in (chain, filters, link, receiver)}
    print(works[sys.argv[1]](int(sys.argv[2])))
