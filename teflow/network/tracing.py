"""Joins a network's nodes to the block that writes its trace."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from teflow import blocks
from teflow.errors import InputError
from teflow.network.nodes import Destination, Relay
from teflow.network.settings import NetworkSettings
from teflow.runtime import Flowgraph

_DEAF_SECONDS = 1.0
"""On physical radios, a burst that the destination has not decoded so long after it was due gets its row anyway."""


def add_trace(
    graph: Flowgraph, network: NetworkSettings, path: Path, tables: Mapping[str, Any], physical: bool = False
) -> blocks.TraceSink:
    """`tables` is the flowgraph. A block of the user's that posts nothing leaves its columns empty."""
    if network.duplex:
        raise InputError(
            "a trace is of one direction; set network.duplex = false, and replay it on the duplex link"
        )
    frame, period = network.frame, network.schedule().period / network.sample_rate
    attributes = {
        "flowgraph": json.dumps(tables, default=str),
        "source_power_db": network.symbol_db,
        "relay_power_db": network.transmit_db(2),
    }
    keys: dict[str, Any] = {"on_samples": network.waveform == "ofdm", "ideal": network.ideal_destination}
    if physical:
        keys["most_waiting"] = network.schedule().depth + math.ceil(_DEAF_SECONDS / period)
    sink = blocks.TraceSink(path, frame, len(network.relay_names), period, attributes=attributes, **keys)
    destination, counter = graph.blocks["destination"], graph.blocks.get("counter")
    graph.add(sink, "trace", graph.nodes[destination])
    relays: Sequence[Any] = [graph.blocks.get(name) for name in network.relay_names]
    offers = [(relay.sounding, sink.first_hops) for relay in relays if isinstance(relay, Relay)]
    if isinstance(destination, Destination):
        offers += [
            (destination.sounding, sink.second_hops),
            (destination.direct_sounding, sink.direct),
            (destination.checked, sink.checked),
        ]
    for output, target in offers:
        if graph.feeds(output):
            graph.connect(output, target)
    if isinstance(counter, blocks.ErrorCounter):
        graph.connect(counter.errors, sink.errors)
    return sink
