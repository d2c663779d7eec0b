"""The three kinds of node. They are the same in simulation and on radios, and the protocol says what they hold.

With OFDM their ports carry samples; without, the same blocks exchange resource grids.
"""

from collections.abc import Collection
from typing import Any

import numpy as np
from pydantic import Field

from teflow import blocks
from teflow.errors import InputError
from teflow.network.settings import NetworkSettings
from teflow.protocols.protocol import Parts
from teflow.runtime import Block, Composite, Flowgraph, In, MessageIn, MessageOut, Out
from teflow.runtime.ports import Port

RESERVE_SECONDS = 0.035
"""So much of a relay's gap is always kept for its work, its radio and the pauses of its host."""
_LONGEST_WAIT_SECONDS = 0.015
_NETWORK = "The [network] table."


class Source(Composite):
    """Packets to bursts. `labels` tells an error counter what was sent."""

    input = In()
    output = Out()
    labels = Out(np.uint8, optional=True)
    network: NetworkSettings = Field(description=_NETWORK)

    def build(self, graph: Flowgraph) -> None:
        network = self.network
        parts = network.rules.source()
        if network.waveform == "ofdm":
            parts["modulator"] = blocks.SourceModulator(
                network.frame, network.schedule().period, network.backoff_db
            )
        _wire(graph, self, parts)
        graph.connect(parts.get("encoder") or next(iter(parts.values())), self.labels)


class Relay(Composite):
    """Phase-1 bursts to phase-2 bursts."""

    input = In()
    csi = In(optional=True)
    output = Out()
    scaling = Out(optional=True)
    feedback = MessageIn()
    sounding = MessageOut()
    network: NetworkSettings = Field(description=_NETWORK)
    relay: int = Field(description="Which relay, from 1.")
    latency: float = Field(default=0.0, description="The radio's, in samples.")

    def build(self, graph: Flowgraph) -> None:
        network, frame = self.network, self.network.frame
        parts = network.rules.relay(self.relay)
        if network.waveform == "ofdm":
            modulator = blocks.RelayModulator(
                frame, network.schedule().delay, self.latency, network.backoff_db
            )
            demodulator = blocks.Demodulator(frame, 1, _relay_stride(network), network.schedule().period)
            parts = {"demodulator": demodulator, **parts, "modulator": modulator}
        _wire(graph, self, parts)


class Destination(Composite):
    """Bursts to checked packets.

    `decisions` has every burst's labels and figures before FEC, and `symbols` the equalised symbols behind them.
    With several antennas, each item of `input`, `direct` and the fades is a stack of one for each.
    Without OFDM, a protocol that hears both phases gets the source's grids on `direct`.
    `sounding`, `direct_sounding` and `checked` post what a trace keeps.
    """

    input = In()
    scalings = In(optional=True, many=True)
    fades = In(optional=True, many=True)
    direct = In(optional=True)
    direct_fades = In(optional=True)
    output = Out()
    decisions = Out(optional=True)
    symbols = Out(optional=True)
    feedback = MessageOut()
    sounding = MessageOut()
    direct_sounding = MessageOut()
    checked = MessageOut()
    network: NetworkSettings = Field(description=_NETWORK)

    def build(self, graph: Flowgraph) -> None:
        network, frame = self.network, self.network.frame
        parts = network.rules.destination()
        phases = [slot.phase for slot in network.rules.slots() if "destination" in slot.hearers]
        front: Parts = {}
        if network.waveform == "ofdm":
            period = network.schedule().period
            front["demodulator"] = blocks.Demodulator(frame, max(phases), period, period, frame.antennas)
            if len(phases) > 1:
                front["pairer"] = blocks.BurstPairer(frame, network.schedule().delay)
        _wire(graph, self, front | parts, unused=[] if frame.packets.soft else ["llrs"])
        if isinstance(pairer := front.get("pairer"), blocks.BurstPairer):
            first = graph.add(
                blocks.Demodulator(frame, 1, period, period, frame.antennas), "direct_demodulator"
            )
            graph.connect(self.input, first, pairer.first)
            graph.connect(first.progress, pairer.first_progress)
        if not graph.feeds(self.decisions):
            raise InputError("the protocol's destination has no block with an output called decisions")


class End(Composite):
    """The source or the destination of a duplex link: a destination's blocks, a source's, and what joins them.

    `labels`, `decisions` and `packets` are for counters.
    """

    input = In()
    output = Out()
    labels = Out(np.uint8, optional=True)
    decisions = Out(optional=True)
    symbols = Out(optional=True)
    packets = Out(optional=True)
    peer_ended = MessageIn()
    ended = MessageOut()
    network: NetworkSettings = Field(description=_NETWORK)
    traffic: dict[str, Any] = Field(description="The parameters of its link_end, from `leads` on.")
    latency: float = Field(default=0.0, description="The radio's, in samples.")

    def build(self, graph: Flowgraph) -> None:
        network, frame, turns = self.network, self.network.frame, self.network.turns()
        turn, receiving = turns.period // 2, network.rules.destination()
        echoes, listener = blocks.EchoFilter(turns.slack), blocks.Listener(frame)
        link = blocks.LinkEnd(frame, turns, **self.traffic)
        parts = {
            "demodulator": blocks.Demodulator(frame, 2 if network.relay_names else 1, turn, turn),
            "echoes": echoes,
            **receiving,
            "listener": listener,
            "link": link,
            **(sending := network.rules.source()),
            "modulator": blocks.EndModulator(
                frame, turns.answer, self.latency, network.backoff_db, turns.heard
            ),
        }
        _wire(graph, self, parts, unused=[] if frame.packets.soft else ["llrs"])
        graph.connect(link.echoes, echoes.expected)
        for target in listener.packets, self.packets:
            graph.connect(list(receiving.values())[-1], target)
        graph.connect(sending.get("encoder") or next(iter(sending.values())), self.labels)


def _relay_stride(network: NetworkSettings) -> int:
    """A relay with time to spare lets a burst wait for the next, since waking costs more than a burst does."""
    schedule, rate = network.schedule(), network.sample_rate
    spare = (
        min(schedule.gap - RESERVE_SECONDS * rate, _LONGEST_WAIT_SECONDS * rate) if network.on_radios else 0
    )
    return schedule.period * (1 + max(0, int(spare // schedule.period)))


def _wire(graph: Flowgraph, node: Composite, parts: Parts, unused: Collection[str] = ()) -> None:
    """Each input takes the latest output of its name, and a block's first input otherwise takes the block before."""
    if not all(isinstance(block, Block) for block in parts.values()) or not parts:
        raise InputError(f"the protocol must give {node.name} a dict of blocks, by name")
    latest: dict[str, Port] = {port.name: port for port in (*node.ports(In)[1:], *node.ports(MessageIn))}
    before: Port | Block = node.ports(In)[0]
    for name, block in parts.items():
        graph.add(block, name)
        for place, port in enumerate([*block.ports(In), *block.ports(MessageIn)]):
            if (wanted := port.name.removeprefix("earlier_")) in latest and wanted not in unused:
                graph.connect(latest[wanted], port)
            elif not place:
                graph.connect(before, port)
        latest |= {port.name: port for port in (*block.ports(Out), *block.ports(MessageOut))}
        before = block if block.ports(Out) else before
    graph.connect(before, node.ports(Out)[0])
    for port in (*node.ports(Out)[1:], *node.ports(MessageOut)):
        if port.name in latest and latest[port.name].block is not node:
            graph.connect(latest[port.name], port)
