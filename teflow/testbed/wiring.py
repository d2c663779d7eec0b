"""The blocks that put a network on its radios."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from teflow import blocks
from teflow.blocks.modem._turn_clock import COASTING
from teflow.errors import warn
from teflow.network.channel_settings import ChannelSettings
from teflow.network.medium import Medium
from teflow.network.settings import NetworkSettings
from teflow.radio.calibration import Calibrations, Timings
from teflow.runtime import Block, Flowgraph
from teflow.testbed.radios import Radio
from teflow.testbed.turnaround import read_size, receiver_lag

MEDIUM_NODE = "medium"
_SOURCE_CUE, _SOURCE_TRANSMITTER = "source_cue", "source_transmitter"
_UNHURRIED_SECONDS = 0.04  # several bursts in one call cost little more than one
_SPARE_SECONDS = 0.1  # for the radios' filters and USB, and for the air
# For a source whose lead has not been measured.
_VIRTUAL_LEAD, _PHYSICAL_LEAD = 0.03, 0.1  # a HackRF alone keeps 65 ms of samples on the bus


@dataclass(frozen=True)
class Bench:
    """Radios in place of the simulated medium."""

    radios: dict[str, Radio]
    calibrations: Calibrations

    def latency(self, node: str) -> float:
        return self.radios[node].latency(self.calibrations) or 0.0

    @property
    def is_physical(self) -> bool:
        return not self.radios["source"].address

    @property
    def uncalibrated(self) -> list[str]:
        relays = [radio for radio in self.radios.values() if radio.role == "relay" and self.is_physical]
        return [radio.node for radio in relays if radio.latency(self.calibrations) is None]

    def fit(self, network: NetworkSettings) -> NetworkSettings:
        """The network with the turnaround that was measured for its slowest relay, unless it gives its own.

        The ends of a duplex link need longer than relays, so there the measurement is only a guide.
        """
        relays = [radio for radio in self.radios.values() if radio.role == "relay"]
        if "turnaround" in network.model_fields_set or network.duplex or not relays:
            return network
        needs = [self._measured("turnarounds", radio, network) for radio in relays]
        return (
            network if None in needs else network.model_copy(update={"turnaround": max(filter(None, needs))})
        )

    def pacing(self, network: NetworkSettings) -> dict[str, Any]:
        """A stream packetizer's keys: the source's radio must never run dry, and little may wait before it."""
        schedule = network.schedule()
        journey = (schedule.delay + schedule.period + receiver_lag(network)) / network.sample_rate
        if not any(radio.on_wall_clock for radio in self.radios.values()):
            return {"journey": journey}  # their time waits for the source
        lead = self._measured("leads", self.radios["source"], network)
        if self.is_physical:
            return {"paced": True, "lead": lead or _PHYSICAL_LEAD, "journey": journey + 2 * _SPARE_SECONDS}
        # Here a backlog lies in the medium, and a source that waited would only send silence after it.
        return {"paced": True, "lead": lead or _VIRTUAL_LEAD, "journey": 3600.0}

    def pace(self, graph: Flowgraph, source: blocks.StreamPacketizer, counter: blocks.ErrorCounter) -> None:
        """Cue a live source by its radio's clock, or for want of one by the bursts that arrive."""
        cue, radio = graph.blocks[_SOURCE_CUE], self.radios["source"]
        transmitter = graph.blocks[_SOURCE_TRANSMITTER]
        assert isinstance(cue, blocks.StartCue) and isinstance(transmitter, blocks.RadioSink)
        by_clock = radio.on_wall_clock and radio.settings.profile.clock_runs_alone
        graph.connect(transmitter.began if by_clock else counter.heard, cue.heard)
        graph.connect(cue.news, source.cue)

    def _measured(self, kind: Timings, radio: Radio, network: NetworkSettings) -> float | None:
        """A virtual radio on its reader's clock waits for any host, and its runs must not depend on this one."""
        period = network.schedule().period
        return self.calibrations.timing(kind, radio.identity, period) if radio.on_wall_clock else None

    def warn_if_uncalibrated(self, node: str | None) -> None:
        if nodes := [each for each in self.uncalibrated if node in (None, each)]:
            warn(
                f"{', '.join(nodes)}: not calibrated, so relays may miss each other; see teflow radio calibrate"
            )

    def join(
        self,
        graph: Flowgraph,
        nodes: dict[str, Block],
        network: NetworkSettings,
        channel: ChannelSettings,
        seed: int,
        hurries: bool,
    ) -> None:
        """The destination `hurries` if someone waits for each of its bursts."""
        schedule = network.schedule()
        reads = {"relay": read_size(network)}
        if not hurries:
            reads["destination"] = round(_UNHURRIED_SECONDS * self.radios["destination"].settings.sample_rate)
        spare = round(_SPARE_SECONDS * network.sample_rate) + receiver_lag(network) + schedule.period
        cue = graph.add(blocks.StartCue(), _SOURCE_CUE, "source")
        radio = self.radios["source"]
        transmitter = blocks.RadioSink(radio.settings, oversampling=radio.conversion.oversampling)
        converters = _add_all(graph, "source", radio.conversion.to_radio())
        graph.connect(
            nodes["source"], cue, *converters, graph.add(transmitter, _SOURCE_TRANSMITTER, "source")
        )
        for node in network.node_names[1:]:
            radio = self.radios[node]
            source = blocks.RadioSource(radio.settings, reads.get(radio.role))
            # When the source's last burst leaves, this node may be a whole queue behind its radio.
            linger = radio.settings.profile.rx_queue // radio.conversion.oversampling + schedule.delay + spare
            # A virtual radio hears nothing, not even noise, until the source has started.
            stop = graph.add(blocks.StopCue(linger, awaits_items=not radio.address), f"{node}_cue", node)
            converters = _add_all(graph, node, radio.to_frame())
            graph.connect(graph.add(source, f"{node}_receiver", node), *converters, stop, nodes[node])
            graph.connect(stop.listening, cue.listening)
            graph.connect(transmitter.sent, stop.ended)
            if radio.role == "relay":
                sink = blocks.RadioSink(
                    radio.settings, timed=True, gap=schedule.gap, calibrated=node not in self.uncalibrated
                )
                graph.connect(nodes[node], graph.add(sink, f"{node}_transmitter", node))
        self._add_air(graph, network, channel, seed)

    def join_duplex(
        self,
        graph: Flowgraph,
        nodes: dict[str, Any],
        network: NetworkSettings,
        channel: ChannelSettings,
        seed: int,
    ) -> None:
        """Every node is wired as a relay is. None awaits another, since the link finds its own start."""
        turns = network.turns()
        linger = (
            2 * turns.round_trip + (COASTING + 1) * turns.period + round(_SPARE_SECONDS * network.sample_rate)
        )
        for node, radio in self.radios.items():
            gap = network.schedule().gap if node.startswith("relay") else turns.answer - turns.heard
            sink = blocks.RadioSink(
                radio.settings, timed=True, gap=gap, calibrated=node not in self.uncalibrated
            )
            graph.connect(
                graph.add(blocks.RadioSource(radio.settings, read_size(network)), f"{node}_receiver", node),
                stop := graph.add(blocks.StopCue(linger), f"{node}_cue", node),
                nodes[node],
                graph.add(sink, f"{node}_transmitter", node),
            )
            graph.connect(nodes["source"].ended, stop.ended)
        self._add_air(graph, network, channel, seed)

    def _add_air(
        self, graph: Flowgraph, network: NetworkSettings, channel: ChannelSettings, seed: int
    ) -> None:
        if not self.is_physical:
            conversions = {node: radio.conversion for node, radio in self.radios.items()}
            # A correction mends the error that the file gives a node. A drawn error is what remains after it.
            errors = {node: ppm - self.radios[node].settings.ppm for node, ppm in channel.node_ppm.items()}
            channel = channel.model_copy(update={"node_ppm": errors})
            self._join_virtual(
                Medium(graph, network, channel, seed, MEDIUM_NODE, has_epochs=False, conversions=conversions)
            )

    def _join_virtual(self, medium: Medium) -> None:
        sent: dict[str, Any] = {}
        heard: dict[str, Any] = {}
        for node, radio in self.radios.items():
            assert radio.address
            if radio.role != "destination":
                antenna = blocks.FromVirtualRadio(radio.address, radio.settings.sample_rate)
                sent[node] = medium.graph.add(antenna, f"{node}_sends", MEDIUM_NODE)
            if radio.role != "source":
                heard[node] = medium.graph.add(
                    blocks.ToVirtualRadio(radio.address, radio.settings.antennas),
                    f"{node}_hears",
                    MEDIUM_NODE,
                )
        medium.join_samples(sent, heard)


def _add_all(graph: Flowgraph, node: str, parts: Mapping[str, Block]) -> list[Block]:
    return [graph.add(block, f"{node}_{part}", node) for part, block in parts.items()]


def allow_transmission(graph: Flowgraph, allowed: bool, node: str | None = None) -> None:
    """Pass on the user's consent, and refuse before any radio is opened if one lacks it."""
    for block in graph.blocks.values():
        if isinstance(block, blocks.RadioSink) and node in (None, graph.nodes[block]):
            if allowed:
                block.allow_transmit()
            block.check_permission()
