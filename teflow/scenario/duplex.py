"""What `network.duplex` puts at the two ends, and what it cannot serve."""

from typing import Any

from teflow import blocks
from teflow._support.pipes import text_of
from teflow._support.tun import is_tun
from teflow._support.udp import is_udp
from teflow.channel.random import stream_key
from teflow.errors import InputError
from teflow.network.nodes import End
from teflow.network.settings import NetworkSettings
from teflow.runtime import Flowgraph
from teflow.scenario.traffic import DEFAULT_BURSTS, ENDLESS_BURSTS, Traffic
from teflow.testbed.turnaround import receiver_lag
from teflow.testbed.wiring import Bench
from teflow.traffic.arq import LEAST_PACKET_BYTES
from teflow.traffic.endpoints import check_endpoint
from teflow.traffic.rate_control import ladder

_PATIENCE_SECONDS = 30.0
"""Of air time. Only a simulation on one host gives a file up, since elsewhere someone may yet mend the link."""


def check_duplex(network: NetworkSettings) -> None:
    if not network.duplex:
        if network.adapt:
            raise InputError("adapt needs the other end's reports; set network.duplex = true")
        return
    for needed, met in {
        'waveform = "ofdm", since the destination takes its time from the samples': network.waveform
        == "ofdm",
        "antennas = 1": network.antennas == 1,
        "combine_direct = false": not network.combine_direct,
        "another protocol than best-relay, whose choices need a side channel": not any(
            isinstance(each, blocks.RelayChooser) for each in network.rules.destination().values()
        ),
    }.items():
        if not met:
            raise InputError(f"duplex needs {needed}")
    frame, turns = network.frame, network.turns()
    size = (frame.coded(ladder(frame)[0]) if network.adapt else frame).packets.payload_bytes
    if size < LEAST_PACKET_BYTES:
        raise InputError(
            f"a packet holds {size} bytes, but duplex needs {LEAST_PACKET_BYTES}; raise burst_codewords"
        )
    # An end must know that a slot is over before it answers, and a receiver looks a little beyond a burst.
    if turns.answer - turns.heard < (least := 2 * receiver_lag(network) + 2 * turns.slack):
        raise InputError(f"duplex needs a turnaround of {least / network.sample_rate:.2g} s or more")


def add_ends(
    graph: Flowgraph, network: NetworkSettings, seed: int, traffic: Traffic, bench: Bench | None
) -> tuple[End, End]:
    source, destination = (
        graph.add(
            End(network, _link_keys(name, seed, traffic, bench), bench.latency(name) if bench else 0.0),
            name,
            name,
        )
        for name in ("source", "destination")
    )
    graph.connect(source.ended, destination.peer_ended)
    if traffic.node:  # on one host, nothing would start it again
        graph.dispensable.add("source")
    return source, destination


def _link_keys(node: str, seed: int, traffic: Traffic, bench: Bench | None) -> dict[str, Any]:
    leads, is_alone = node == "source", not (traffic.node or bench)
    place, other = (traffic.input, traffic.output) if leads else (traffic.output, traffic.input)
    keys: dict[str, Any] = {"leads": leads, "simulated": not bench, "is_stream": traffic.is_stream}
    if place and traffic.node in (None, node):
        keys["place"] = text_of(place)
        check_endpoint(keys["place"], leads)
    elif other:
        keys["carries"] = "datagrams" if is_udp(other) or is_tun(other) else "bytes"
    if leads and (count := traffic.bursts or (0 if place else DEFAULT_BURSTS)) not in (0, ENDLESS_BURSTS):
        keys["count"] = count
    if is_alone:
        keys |= {"session": int(stream_key(seed, node)) >> 32, "patience": _PATIENCE_SECONDS}
    return keys
