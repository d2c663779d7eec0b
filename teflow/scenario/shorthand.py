"""Expands [network] and [channel] into ordinary blocks and connections."""

from pathlib import Path
from typing import Any

from teflow import blocks
from teflow._support.pipes import text_of
from teflow._support.tun import is_tun
from teflow.errors import InputError
from teflow.network.channel_settings import ChannelSettings
from teflow.network.medium import Medium
from teflow.network.nodes import Destination, End, Relay, Source
from teflow.network.settings import NetworkSettings
from teflow.runtime import Block, Flowgraph
from teflow.scenario.duplex import add_ends
from teflow.scenario.traffic import DEFAULT_BURSTS, Traffic
from teflow.testbed.wiring import Bench
from teflow.traffic.streams import MIN_STREAM_PACKET_BYTES


def add_network(
    graph: Flowgraph,
    network: NetworkSettings,
    channel: ChannelSettings,
    seed: int,
    traffic: Traffic,
    bench: Bench | None = None,
) -> None:
    network = network.for_radios() if bench else network
    frame, medium = network.frame, Medium(graph, network, channel, seed)
    if not network.duplex and (tun := next(filter(is_tun, (traffic.input, traffic.output)), None)):
        raise InputError(f"{tun} carries both directions; set network.duplex = true")
    if traffic.output and not (traffic.input or traffic.node):
        raise InputError("there is an output file but nothing to send; give --input as well")
    graph.shared |= {"frame": frame, "network": network}
    source, destination = (_add_duplex if network.duplex else _add_one_way)(medium, traffic, bench)
    packets = destination.packets if isinstance(destination, End) else destination.output
    counter = graph.blocks["counter"]
    assert isinstance(counter, blocks.ErrorCounter)
    graph.connect(packets, graph.add(blocks.PacketCounter(), "delivered", "destination"))
    graph.connect(source.labels, counter.sent)
    graph.connect(destination.decisions, counter.decisions)
    graph.connect(
        destination.decisions, graph.add(blocks.BurstLog(frame, traffic.burst_log), "log", "destination")
    )


def _add_one_way(medium: Medium, traffic: Traffic, bench: Bench | None) -> tuple[Source, Destination]:
    graph, network, frame = medium.graph, medium.network, medium.network.frame
    data, sink = _data(network, traffic, medium.seed, bench), _sink(frame.packets.payload_bytes, traffic)
    graph.add(data, "data", "source")
    source = graph.add(Source(network), "source", "source")
    relays = _add_relays(medium, bench)
    destination = graph.add(Destination(network), "destination", "destination")
    counter = graph.add(blocks.ErrorCounter(frame), "counter", "destination")
    graph.connect(data, source)
    for relay in relays if graph.feeds(destination.feedback) else []:
        graph.connect(destination.feedback, relay.feedback)
    if bench:
        nodes: dict[str, Block] = {node.name: node for node in (source, *relays, destination)}
        hurries = isinstance(sink, blocks.StreamAssembler) or bool(graph.feeds(destination.feedback))
        bench.join(graph, nodes, network, medium.channel, medium.seed, hurries)
        if isinstance(data, blocks.StreamPacketizer):
            bench.pace(graph, data, counter)
    elif network.waveform == "symbol":
        medium.join_grids(source, relays, destination)
    else:
        medium.join_samples(
            {end.name: end for end in (source, *relays)}, {end.name: end for end in (*relays, destination)}
        )
    graph.connect(destination, graph.add(sink, "sink", "destination"))
    return source, destination


def _add_duplex(medium: Medium, traffic: Traffic, bench: Bench | None) -> tuple[End, End]:
    graph, network = medium.graph, medium.network
    source, destination = add_ends(graph, network, medium.seed, traffic, bench)
    nodes: dict[str, Any] = {node.name: node for node in (source, *_add_relays(medium, bench), destination)}
    graph.add(blocks.ErrorCounter(network.frame), "counter", "destination")
    if bench:
        bench.join_duplex(graph, nodes, network, medium.channel, medium.seed)
    else:
        medium.join_samples(nodes, nodes)
    return source, destination


def _add_relays(medium: Medium, bench: Bench | None) -> list[Relay]:
    relays = []
    for name in medium.network.relay_names:
        seen = medium.network.behind(
            medium.channel.loss_db(name.replace("relay", "h")), medium.redraw, medium.seed
        )
        relay = Relay(seen, int(name.removeprefix("relay")), bench.latency(name) if bench else 0.0)
        relays.append(medium.graph.add(relay, name, name))
        medium.graph.dispensable.add(name)
    return relays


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
