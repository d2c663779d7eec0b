"""Expands [network] and [channel] into ordinary blocks and connections."""

import warnings
from dataclasses import dataclass
from pathlib import Path

from teflow.blocks import ErrorCounter, FileAssembler, FilePacketizer, NullSink, PatternPackets
from teflow.codes import analyse
from teflow.errors import InputError, TeflowWarning
from teflow.network.medium import add_grid_medium
from teflow.network.nodes import Destination, Relay, Source
from teflow.network.settings import ChannelSettings, NetworkSettings
from teflow.runtime import Block, Flowgraph

DEFAULT_BURSTS = 200


@dataclass(frozen=True)
class Traffic:
    """What a network carries: a file, or a number of test bursts."""

    input: Path | None = None
    output: Path | None = None
    bursts: int | None = None

    def __post_init__(self) -> None:
        if self.bursts is not None and (self.input or self.output):
            raise InputError("give either a file to send or a number of bursts, not both")
        if self.bursts is not None and not 1 <= self.bursts < 1 << 32:
            raise InputError(f"bursts must be from 1 to {(1 << 32) - 1}, not {self.bursts}")


def check_network(network: NetworkSettings, channel: ChannelSettings) -> None:
    """Refuse what cannot work, and warn of what will surprise."""
    if strangers := [relay for relay in network.silent_relays if relay > network.relays]:
        raise InputError(f"network.silent_relays: there is no relay {strangers[0]} among {network.relays}")
    analysis = analyse(network.design, network.payload_constellation)
    if not analysis.single_symbol_decodable:
        raise InputError(f"{network.code} is not single-symbol decodable: {analysis.reason}")
    if not analysis.full_diversity:
        _warn(f"diversity is lost ({analysis.diversity} of {network.relays}): {analysis.reason}")
    if channel.redraw == "codeword" and network.csi == "estimated":
        _warn("a fade that lasts one codeword cannot be estimated, so fades are drawn per burst")


def add_network(
    graph: Flowgraph, network: NetworkSettings, channel: ChannelSettings, seed: int, traffic: Traffic
) -> None:
    frame = network.frame
    size = frame.packets.payload_bytes
    data: Block
    sink: Block
    if traffic.input:
        data, sink = (
            FilePacketizer(traffic.input, size, network.redundancy),
            FileAssembler(traffic.output, size),
        )
    elif traffic.output:
        raise InputError("there is an output file but nothing to send; give --input as well")
    else:
        data, sink = PatternPackets(size, traffic.bursts or DEFAULT_BURSTS, network.pattern, seed), NullSink()
    graph.add(data, "data", "source")
    source = graph.add(Source(network), "source", "source")
    relays = [graph.add(Relay(network, k), f"relay{k}", f"relay{k}") for k in range(1, network.relays + 1)]
    destination = graph.add(Destination(network), "destination", "destination")
    counter = graph.add(ErrorCounter(frame), "counter", "destination")
    graph.connect(data, source)
    add_grid_medium(graph, network, channel, seed, source, relays, destination)
    graph.connect(destination, graph.add(sink, "sink", "destination"))
    graph.connect(source.labels, counter.sent)
    graph.connect(destination.decisions, counter.decisions)


def _warn(message: str) -> None:
    warnings.warn(message, TeflowWarning, stacklevel=4)
