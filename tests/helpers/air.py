"""Bursts as plain arrays, for tests that lay out the air by hand."""

import numpy as np
from support import noise

from teflow import Chunk, Flowgraph, Frame, blocks, run_block
from teflow.network.nodes import Destination, Relay
from teflow.network.settings import NetworkSettings
from teflow.phy.ofdm.modulator import OfdmModulator
from teflow.phy.ofdm.spectra import Offsets
from teflow.phy.source import build_bursts
from teflow.runtime import Block, Out
from teflow.runtime.harness import Capture

FRAME = Frame(burst_codewords=4)
NETWORK = NetworkSettings(burst_codewords=4)


class Replay(Block):
    output = Out(np.complex64)
    chunks: list

    def work(self):
        for tick, items, _ in self.chunks:
            self.output.send(items.astype(np.complex64), tick)
        self.finish()


def modulated(grids, phase, frame=FRAME):
    zeros = np.zeros(len(grids))
    return OfdmModulator(frame.layout, phase)(grids, 0.1, zeros, Offsets(zeros, zeros))[0]


def source_grids(packets, frame=FRAME):
    return build_bursts(frame, np.arange(len(packets)), frame.packets.encode(packets))


def relay_bursts(packets, gains=(1, 1j, -0.7, 0.5), frame=FRAME):
    """What the destination hears of each packet, without noise."""
    grids = source_grids(packets, frame)
    sent = [run_block(blocks.Forwarder(frame, k + 1, 1), grids).items for k in range(frame.relays)]
    return modulated(np.tensordot(gains, sent, 1), 2, frame)


def random_packets(count, frame=FRAME):
    return np.random.default_rng(count).integers(0, 256, (count, frame.packets.payload_bytes), np.uint8)


def lay_out(bursts, gaps, snr_db=None, frequency=0.0, seed=0):
    """Each burst after its gap, and nothing after the last. Returns the samples and where each begins."""
    gaps = np.broadcast_to(gaps, len(bursts))
    samples = np.concatenate(
        [part for gap, burst in zip(gaps, bursts, strict=True) for part in (np.zeros(gap), burst)]
    )
    samples = samples * np.exp(2j * np.pi * frequency * np.arange(len(samples)))
    if snr_db is not None:
        samples += 0.1 * 10 ** (-snr_db / 20) * noise(np.random.default_rng(seed), len(samples))
    return samples.astype(np.complex64), np.cumsum(gaps) + np.arange(len(bursts)) * bursts.shape[1]


def arrivals(samples, phase, frame=FRAME):
    """The tick and the carrier of each burst that a demodulator finds."""
    tags = [tag for tag in run_block(blocks.Demodulator(frame, phase), samples).tags if tag.key == "arrival"]
    return np.array([tag.value[0] for tag in tags], int), np.array([tag.value[2] for tag in tags])


def receive(samples, network=NETWORK):
    """The packets and the decisions of a whole destination."""
    graph, node = Flowgraph(), Destination(network)
    graph.connect(Replay(as_chunks(samples)), node, packets := blocks.VectorSink())
    graph.connect(node.decisions, decisions := blocks.VectorSink())
    graph.run()
    return packets.items, decisions.items


def forward(samples, network=NETWORK):
    """What relay 1 sends."""
    graph = Flowgraph()
    graph.connect(Replay(as_chunks(samples)), Relay(network, 1), sink := blocks.VectorSink())
    graph.run()
    return Capture(sink.input.dtype, [Chunk(0, sink.items, sink.tags)])


def as_chunks(samples):
    return samples if isinstance(samples, list) else [Chunk(0, samples)]
