"""Expands [network] and [channel] into ordinary blocks and connections."""

from dataclasses import dataclass
from pathlib import Path

from teflow import blocks
from teflow.errors import InputError
from teflow.network.channel_settings import ChannelSettings
from teflow.network.medium import Medium
from teflow.network.nodes import Destination, Relay, Source
from teflow.network.settings import NetworkSettings
from teflow.runtime import Block, Flowgraph
from teflow.testbed.wiring import Bench

DEFAULT_BURSTS = 200


@dataclass(frozen=True)
class Traffic:
    """What a network carries: a file, or a number of test bursts. And where its figures go."""

    input: Path | None = None
    output: Path | None = None
    bursts: int | None = None
    burst_log: Path | None = None
    node: str | None = None
    """The one node that runs here. The other nodes' files are on other hosts."""

    def __post_init__(self) -> None:
        if self.bursts is not None and (self.input or self.output):
            raise InputError("give either a file to send or a number of bursts, not both")
        if self.bursts is not None and not 1 <= self.bursts < 1 << 32:
            raise InputError(f"bursts must be from 1 to {(1 << 32) - 1}, not {self.bursts}")


def add_network(
    graph: Flowgraph,
    network: NetworkSettings,
    channel: ChannelSettings,
    seed: int,
    traffic: Traffic,
    bench: Bench | None = None,
) -> None:
    network = network.for_radios() if bench else network
    frame = network.frame
    size = frame.packets.payload_bytes
    data: Block
    sink: Block
    if traffic.output and not (traffic.input or traffic.node):
        raise InputError("there is an output file but nothing to send; give --input as well")
    if traffic.input and traffic.node in (None, "source"):
        data = blocks.FilePacketizer(traffic.input, size, network.redundancy)
    else:
        data = blocks.PatternPackets(size, traffic.bursts or DEFAULT_BURSTS, network.pattern, seed)
    if (traffic.input or traffic.output) and traffic.node in (None, "destination"):
        sink = blocks.FileAssembler(traffic.output, size)
    else:
        sink = blocks.NullSink()
    graph.shared |= {"frame": frame, "network": network}
    graph.add(data, "data", "source")
    source = graph.add(Source(network), "source", "source")
    relays = [
        graph.add(
            Relay(
                network.behind(channel.loss_db(name.replace("relay", "h"))),
                int(name.removeprefix("relay")),
                bench.latency(name) if bench else 0.0,
            ),
            name,
            name,
        )
        for name in network.relay_names
    ]
    destination = graph.add(Destination(network), "destination", "destination")
    counter = graph.add(blocks.ErrorCounter(frame), "counter", "destination")
    graph.dispensable |= {relay.name for relay in relays}
    graph.connect(data, source)
    for relay in relays if graph.feeds(destination.feedback) else []:
        graph.connect(destination.feedback, relay.feedback)
    medium = Medium(graph, network, channel, seed)
    if bench:
        bench.join(
            graph, {node.name: node for node in (source, *relays, destination)}, network, channel, seed
        )
    elif network.waveform == "symbol":
        medium.join_grids(source, relays, destination)
    else:
        medium.join_samples(
            {end.name: end for end in (source, *relays)}, {end.name: end for end in (*relays, destination)}
        )
    graph.connect(destination, graph.add(sink, "sink", "destination"))
    graph.connect(destination, graph.add(blocks.PacketCounter(), "delivered", "destination"))
    graph.connect(source.labels, counter.sent)
    graph.connect(destination.decisions, counter.decisions)
    graph.connect(
        destination.decisions, graph.add(blocks.BurstLog(frame, traffic.burst_log), "log", "destination")
    )
