"""The three kinds of node. They are the same in simulation and on radios.

With OFDM their ports carry samples; without, the same blocks exchange resource grids.
"""

import numpy as np
from pydantic import Field

from teflow import blocks
from teflow.network.settings import NetworkSettings
from teflow.runtime import Block, Composite, Flowgraph, In, Out


class Source(Composite):
    """Packets to bursts. `labels` tells an error counter what was sent."""

    input = In()
    output = Out()
    labels = Out(np.uint8, optional=True)
    network: NetworkSettings

    def build(self, graph: Flowgraph) -> None:
        network, frame = self.network, self.network.frame
        chain: list[Block] = [
            graph.add(blocks.PacketEncoder(frame), "encoder"),
            graph.add(blocks.Precoder(frame), "precoder"),
        ]
        if network.waveform == "ofdm":
            modulator = blocks.SourceModulator(frame, network.schedule().period, network.backoff_db)
            chain.append(graph.add(modulator, "modulator"))
        graph.connect(self.input, *chain, self.output)
        graph.connect(chain[0], self.labels)


class Relay(Composite):
    """Phase-1 bursts to phase-2 bursts."""

    input = In()
    csi = In(optional=True)
    output = Out()
    scaling = Out(optional=True)
    network: NetworkSettings
    relay: int = Field(description="From 1.")
    latency: float = Field(default=0.0, description="The radio's, in samples.")

    def build(self, graph: Flowgraph) -> None:
        network, frame = self.network, self.network.frame
        ofdm = network.waveform == "ofdm"
        forwarder = blocks.Forwarder(
            frame,
            self.relay,
            mean_power=None if ofdm else 10 ** (network.transmit_db(1) / 10) + 1,
            power_window=network.power_window,
            headroom_db=network.headroom_db,
            mute_after=network.silent_after if self.relay in network.silent_relays else None,
        )
        chain: list[Block] = [graph.add(forwarder, "forwarder")]
        if ofdm:
            modulator = blocks.RelayModulator(
                frame, network.schedule().delay, self.latency, network.backoff_db
            )
            demodulator = graph.add(blocks.Demodulator(frame, 1))
            chain = [demodulator, forwarder, graph.add(modulator, "modulator")]
            graph.connect(demodulator.progress, modulator.progress)
        graph.connect(self.input, *chain, self.output)
        graph.connect(self.csi, forwarder.csi)
        graph.connect(forwarder.scaling, self.scaling)


class Destination(Composite):
    """Phase-2 bursts to checked packets. `decisions` has every burst's labels and figures, before FEC."""

    input = In()
    scalings = In(optional=True, many=True)
    fades = In(optional=True, many=True)
    output = Out()
    decisions = Out(optional=True)
    network: NetworkSettings

    def build(self, graph: Flowgraph) -> None:
        network, frame = self.network, self.network.frame
        front = [graph.add(blocks.Demodulator(frame, 2))] if network.waveform == "ofdm" else []
        estimator = blocks.IdealEstimator(frame) if network.csi == "ideal" else blocks.ChannelEstimator(frame)
        graph.connect(self.input, *front, graph.add(estimator, "estimator"))
        if isinstance(estimator, blocks.IdealEstimator):
            graph.connect(self.scalings, estimator.scalings)
            graph.connect(self.fades, estimator.fades)
        decoder = graph.add(blocks.SsdDecoder(frame, refine=network.csi == "estimated"), "decoder")
        for port in estimator.ports(Out):
            graph.connect(port, getattr(decoder, port.name))
        packets = graph.add(blocks.PacketDecoder(frame), "packets")
        graph.connect(decoder.decisions, packets, self.output)
        graph.connect(decoder.decisions, self.decisions)
        if frame.packets.soft:
            graph.connect(decoder.llrs, packets.llrs)
