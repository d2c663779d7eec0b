"""Expands [network] and [channel] into ordinary blocks and connections."""

import os
from dataclasses import dataclass
from pathlib import Path

from teflow import blocks
from teflow._support.pipes import is_pipe, is_stdout, text_of
from teflow._support.udp import is_udp, parse_udp
from teflow.errors import InputError
from teflow.network.channel_settings import ChannelSettings
from teflow.network.medium import Medium
from teflow.network.nodes import Destination, Relay, Source
from teflow.network.settings import NetworkSettings
from teflow.runtime import Block, Flowgraph
from teflow.testbed.wiring import Bench
from teflow.traffic.streams import MIN_STREAM_PACKET_BYTES

DEFAULT_BURSTS = 200
ENDLESS_BURSTS = (1 << 32) - 1
"""As many as a header can number."""


@dataclass(frozen=True)
class Traffic:
    """What a network carries: a file, a stream, or a number of test bursts. And where its figures go."""

    input: str | Path | None = None
    output: str | Path | None = None
    bursts: int | None = None
    burst_log: Path | None = None
    node: str | None = None
    """The one node that runs here. The other nodes' files are on other hosts."""

    def __post_init__(self) -> None:
        if self.bursts is not None and (self.input or self.output) and not self._listens:
            raise InputError("give either a file to send or a number of bursts, not both")
        if self.bursts is not None and not 1 <= self.bursts <= ENDLESS_BURSTS:
            raise InputError(f"bursts must be from 1 to {ENDLESS_BURSTS}, not {self.bursts}")
        if (
            self._listens
            and is_udp(self.output)
            and parse_udp(str(self.input)) == parse_udp(str(self.output))
        ):
            raise InputError(f"{self.output} is the input too, so its datagrams would go round for ever")

    @property
    def is_stream(self) -> bool:
        """Whether data is sent as it comes, or must leave as it comes."""
        to_pipe = self.output is not None and (is_stdout(self.output) or is_pipe(self.output))
        return bool(self.input and is_pipe(self.input)) or (to_pipe and str(self.output) != os.devnull)

    @property
    def _listens(self) -> bool:
        return isinstance(self.input, str) and is_udp(self.input)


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
    if traffic.output and not (traffic.input or traffic.node):
        raise InputError("there is an output file but nothing to send; give --input as well")
    data, sink = _data(network, traffic, seed, bench), _sink(frame.packets.payload_bytes, traffic)
    medium = Medium(graph, network, channel, seed)
    graph.shared |= {"frame": frame, "network": network}
    graph.add(data, "data", "source")
    source = graph.add(Source(network), "source", "source")
    relays = [
        graph.add(
            Relay(
                network.behind(channel.loss_db(name.replace("relay", "h")), medium.redraw, seed),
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
    if bench:
        nodes: dict[str, Block] = {node.name: node for node in (source, *relays, destination)}
        hurries = isinstance(sink, blocks.StreamAssembler) or bool(graph.feeds(destination.feedback))
        bench.join(graph, nodes, network, channel, seed, hurries)
        if isinstance(data, blocks.StreamPacketizer):
            bench.pace(graph, data, counter)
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


def _data(network: NetworkSettings, traffic: Traffic, seed: int, bench: Bench | None) -> Block:
    size = network.frame.packets.payload_bytes
    if not (traffic.input and traffic.node in (None, "source")):
        return blocks.PatternPackets(size, traffic.bursts or DEFAULT_BURSTS, network.pattern, seed)
    if not traffic.is_stream:
        return blocks.FilePacketizer(Path(traffic.input), size, network.redundancy)
    if size < MIN_STREAM_PACKET_BYTES:
        raise InputError(f"a packet holds {size} bytes, but a stream needs {MIN_STREAM_PACKET_BYTES} or more")
    keys = bench.pacing(network) if bench else {}
    if traffic.bursts:
        keys["count"] = traffic.bursts
    period = 8 * size / network.packet_rate
    return blocks.StreamPacketizer(text_of(traffic.input), size, period, network.redundancy, **keys)


def _sink(size: int, traffic: Traffic) -> Block:
    if not ((traffic.input or traffic.output) and traffic.node in (None, "destination")):
        return blocks.NullSink()
    if traffic.is_stream or traffic.node:  # another host may send either
        return blocks.StreamAssembler(text_of(traffic.output) if traffic.output else None, size)
    return blocks.FileAssembler(Path(traffic.output) if traffic.output else None, size)
