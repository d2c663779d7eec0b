"""The three kinds of node. They are the same in simulation and on radios."""

import numpy as np
from pydantic import Field

from teflow.blocks import (
    ChannelEstimator,
    Forwarder,
    IdealEstimator,
    PacketDecoder,
    PacketEncoder,
    Precoder,
    SsdDecoder,
)
from teflow.network.settings import NetworkSettings
from teflow.runtime import Composite, Flowgraph, In, Out


class Source(Composite):
    """Packets to bursts. `labels` tells an error counter what was sent."""

    input = In()
    output = Out()
    labels = Out(np.uint8, optional=True)
    network: NetworkSettings

    def build(self, graph: Flowgraph) -> None:
        frame = self.network.frame
        encoder = graph.add(PacketEncoder(frame), "encoder")
        graph.connect(self.input, encoder, graph.add(Precoder(frame), "precoder"), self.output)
        graph.connect(encoder, self.labels)


class Relay(Composite):
    """Phase-1 bursts to phase-2 bursts."""

    input = In()
    csi = In(optional=True)
    output = Out()
    scaling = Out(optional=True)
    network: NetworkSettings
    relay: int = Field(description="From 1.")

    def build(self, graph: Flowgraph) -> None:
        network = self.network
        forwarder = Forwarder(
            network.frame,
            self.relay,
            mean_power=10 ** (network.transmit_db(1) / 10) + 1,
            mute_after=network.silent_after if self.relay in network.silent_relays else None,
        )
        graph.connect(self.input, graph.add(forwarder, "forwarder"), self.output)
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
        frame = self.network.frame
        estimator = IdealEstimator(frame) if self.network.csi == "ideal" else ChannelEstimator(frame)
        graph.connect(self.input, graph.add(estimator, "estimator"))
        if isinstance(estimator, IdealEstimator):
            graph.connect(self.scalings, estimator.scalings)
            graph.connect(self.fades, estimator.fades)
        decoder = graph.add(SsdDecoder(frame), "decoder")
        for port in estimator.ports(Out):
            graph.connect(port, getattr(decoder, port.name))
        packets = graph.add(PacketDecoder(frame), "packets")
        graph.connect(decoder.decisions, packets, self.output)
        graph.connect(decoder.decisions, self.decisions)
        if frame.packets.soft:
            graph.connect(decoder.llrs, packets.llrs)
