"""The simulated medium. Relays do not hear each other, so it falls into one part for each receiver."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from teflow import blocks
from teflow.channel.fading import Redraw
from teflow.channel.random import stream_key, uniforms
from teflow.errors import InputError
from teflow.network.channel_settings import ChannelSettings
from teflow.network.conversion import Conversion
from teflow.network.front_ends import FrontEnd, Oscillator
from teflow.network.nodes import Destination, Relay, Source
from teflow.network.settings import NetworkSettings
from teflow.phy.ofdm.modulator import cell_amplitude
from teflow.runtime import Block, Flowgraph
from teflow.runtime.flowgraph import End

GridLink = blocks.GridFading | blocks.ReplayedFading
_BACK = "_back"
"""Ends the name of a link that is crossed towards the source."""
_AT_THE_OSCILLATOR = ("image", "leak", "flicker", "imbalance", "dc", "adc")


def _link_name(sender: str, hearer: str) -> str:
    if (sender, hearer) == ("source", "destination"):
        return "direct"
    if sender != "source" and hearer != "destination":
        raise InputError(
            f"the protocol's slots have {hearer} hear {sender}, but relays do not hear each other"
        )
    return hearer.replace("relay", "h") if sender == "source" else sender.replace("relay", "g")


@dataclass(frozen=True)
class Medium:
    graph: Flowgraph
    network: NetworkSettings
    channel: ChannelSettings
    seed: int
    node: str | None = None
    """Where its blocks run. By default each runs with the node whose antenna it feeds."""
    has_epochs: bool = True
    """Virtual radios add their own."""
    conversions: Mapping[str, Conversion] = field(default_factory=dict)
    """For each node whose virtual radio has another rate or centre than the air, which has the frame's."""

    @property
    def redraw(self) -> Redraw:
        """A fade that lasts one codeword cannot be estimated, and a trace has one for each burst."""
        return self.channel.redraw if self.network.csi == "ideal" and not self.channel.trace else "burst"

    def links(self) -> dict[str, tuple[str, str]]:
        """The sender and the hearer of each link, by its name: those of the slots, and any that is overheard."""
        slots = self.network.rules.slots()
        pairs = [(sender, hearer) for slot in slots for sender in slot.senders for hearer in slot.hearers]
        if self.channel.has_direct_path and self.network.waveform == "ofdm":
            pairs.append(("source", "destination"))
        links = {_link_name(*pair): pair for pair in pairs}
        links = dict(sorted(links.items(), key=lambda link: link[0] == "direct"))
        return links | {name + _BACK: (to, by) for name, (by, to) in links.items() if self.network.duplex}

    def join_grids(self, source: Source, relays: list[Relay], destination: Destination) -> None:
        """The paper's flat channels h and g, and unit noise at every receiver."""
        graph, network = self.graph, self.network
        if "direct" in self.links():
            links = self._grid_links(1, "direct")
            heard = self._noisy(links, "direct_noise" if relays else "noise")
            for link in links:
                graph.connect(source, link)
            graph.connect(heard, destination.direct if relays else destination)
            if network.ideal_destination:
                graph.connect(
                    self._stack([link.fades for link in links], "direct_fades"), destination.direct_fades
                )
        if relays:
            antennas = [
                self._add(blocks.Superpose(), "destination", "antenna", each) for each in self._antennas()
            ]
            graph.connect(self._noisy(antennas, "noise"), destination)
        for relay in relays:
            h = self._grid_link(1, f"h{relay.relay}", relay.name)
            links = self._grid_links(2, f"g{relay.relay}")
            graph.connect(source, h, self._add(blocks.Awgn(seed=self.seed), relay.name, "noise"), relay)
            for g, antenna in zip(links, antennas, strict=True):
                graph.connect(relay, g, antenna)
            if network.ideal_relays:
                graph.connect(h.fades, relay.csi)
            if network.ideal_destination:
                graph.connect(self._true_scaling(relay, h), destination.scalings)
                graph.connect(
                    self._stack([g.fades for g in links], f"g{relay.relay}_fades"), destination.fades
                )

    def join_samples(self, transmitters: dict[str, End], receivers: dict[str, End]) -> None:
        """Carry each node's bursts to the nodes that hear it, as unbroken streams on their own clocks."""
        sent = {node: self._transmitter(node, end) for node, end in transmitters.items()}
        duplex = self.network.duplex
        for hearer, end in receivers.items():
            senders = {name: sender for name, (sender, to) in self.links().items() if to == hearer}
            # Unbroken, a stream crosses to the hearer in large chunks; that saves more than the silence costs.
            # But an end that starts late would first send all the silence that it had missed.
            silences = {
                name: self.graph.add(
                    blocks.FillGaps(), f"{name}_silence", self.node or (hearer if duplex else sender)
                )
                for name, sender in senders.items()
            }
            for name, silence in silences.items():
                self.graph.connect(sent[senders[name]], silence)
            heard: list[End] = []
            for antenna in self._antennas(hearer):
                paths = [
                    [silences[name], *self.link(name, senders[name], hearer, antenna)] for name in senders
                ]
                total = (
                    [self._add(blocks.Superpose(), hearer, "antenna", antenna)]
                    if hearer == "destination" or duplex
                    else []
                )
                for path in paths:
                    self.graph.connect(*path, *total)
                self.graph.connect((total or paths[0])[-1], *(chain := self.receiver(hearer, antenna)))
                heard.append(chain[-1])
            self.graph.connect(self._stack(heard, "antennas"), end)

    def gains_db(self) -> dict[str, float]:
        """The gain_db of each block that fades, by its name."""
        replaying = self.channel.replaying
        return {
            _at(name, antenna): replaying.block_keys(name.removesuffix(_BACK), antenna, self.gain_db(name))[
                "gain_db"
            ]
            if replaying
            else self.gain_db(name)
            for name, (_, hearer) in self.links().items()
            for antenna in self._antennas(hearer)
        }

    def oscillator(self, node: str) -> Oscillator:
        error, epoch, phase = uniforms(stream_key(self.seed, f"{node} oscillator"), 0, 3).tolist()
        ppm = self.channel.node_ppm.get(node, self.channel.node(node).ppm * (2 * error - 1))
        return Oscillator(ppm, int(epoch * 2**40) if self._has_epoch(node) else 0, phase)

    def link(self, name: str, sender: str, hearer: str, antenna: int = 0) -> list[Block]:
        channel, seed = self.channel, self.seed
        first, second = self.oscillator(sender), self.oscillator(hearer)
        if (delay := channel.delay(way := name.removesuffix(_BACK), self.network.sample_rate)) is None:
            delay = channel.max_delay * uniforms(stream_key(seed, way), 0, 1)[0]
        fading = self._multipath(name, sender, antenna)
        # Filters must be causal, so they add delay. The link takes it back, as a calibration would.
        delay -= fading.lag + self._front_end(sender).delay + self._front_end(hearer).delay
        clock = blocks.ClockOffset(
            from_ppm=first.ppm,
            to_ppm=second.ppm,
            from_epoch=first.epoch,
            to_epoch=second.epoch,
            delay=delay + second.phase - first.phase,
        )
        carrier = blocks.FrequencyShift(
            self.network.frequency * (first.ppm - second.ppm) / (1e6 + second.ppm)
        )
        parts = {name: fading, f"{name}_clock": clock, f"{name}_carrier": carrier}
        return [
            self.graph.add(block, _at(label, antenna), self.node or hearer) for label, block in parts.items()
        ]

    def gain_db(self, link: str) -> float:
        """What makes a subcarrier's SNR P1 or P2, from a transmitter at its usual level."""
        network, channel = self.network, self.channel
        from_relay = link.startswith("h" if link.endswith(_BACK) else "g")
        gain = network.transmit_db(2 if from_relay else 1) - channel.loss_db(link.removesuffix(_BACK))
        if network.waveform == "ofdm":
            gain += channel.noise_dbfs - 20 * math.log10(cell_amplitude(network.layout, network.backoff_db))
        elif not link.startswith("g"):  # with OFDM the modulator pays for α
            gain += network.symbol_db - network.transmit_db(1)
        return gain

    def receiver(self, node: str, antenna: int = 0) -> list[Block]:
        air, radio = _split(self._front_end(node).receiver(antenna))
        parts = (
            self.interferers(node)
            | air
            | _in_air(self.conversions.get(node, Conversion()).to_radio())
            | radio
        )
        return [self._add(block, node, part, antenna) for part, block in parts.items()]

    def wanted_dbfs(self, node: str) -> float:
        """The mean power of the bursts that are meant for a node, at its antenna."""
        links = [name for name, (_, hearer) in self.links().items() if hearer == node]
        links = [name for name in links if not name.startswith("direct")] or links
        gain = sum(10 ** (self.gain_db(link) / 10) for link in links)
        if self.network.duplex and node.startswith("relay"):  # the ends take turns
            gain /= 2
        return 10 * math.log10(gain) - self.network.backoff_db

    def interferers(self, node: str) -> dict[str, Block]:
        clock = self.oscillator(node)
        return {
            f"hears_{name}": interferer.block(
                power_db=self.wanted_dbfs(node) + interferer.level_db,
                sender=name,
                ppm=clock.ppm,
                epoch=clock.epoch,
                shift_hz=-self.network.frequency * clock.ppm / 1e6,
                seed=self.seed,
            )
            for name, interferer in self.channel.interferers.items()
            if interferer.heard_by is None or node in interferer.heard_by
        }

    def _transmitter(self, node: str, end: End) -> End:
        air, radio = _split(self._front_end(node).transmitter())
        for part, block in (
            radio | _in_air(self.conversions.get(node, Conversion()).to_frame()) | air
        ).items():
            self.graph.connect(end, self._add(block, node, part))
            end = block
        return end

    def _front_end(self, node: str) -> FrontEnd:
        return FrontEnd(node, self.network, self.channel, self.oscillator(node), self.seed)

    def _multipath(
        self, name: str, sender: str, antenna: int = 0
    ) -> blocks.Multipath | blocks.ReplayedMultipath:
        way, gain_db, timing = name.removesuffix(_BACK), self.gain_db(name), self._fade_times(sender)
        if replaying := self.channel.replaying:
            return blocks.ReplayedMultipath(
                self.network.frame, **replaying.block_keys(way, antenna, gain_db), **timing
            )
        reciprocal = timing | {"link": way} if self.network.duplex else {}
        return self.channel.link(way).block(
            gain_db=gain_db, seed=self.seed, draws_phase=antenna > 0, **reciprocal
        )

    def _fade_times(self, sender: str) -> dict[str, Any]:
        """By the sender's clock: the tick that the bursts of the first fade begin nearest to, and a fade's length."""
        schedule, clock = self.network.schedule(), self.oscillator(sender)
        period = schedule.period
        first = period + schedule.delay * (sender != "source")  # a source opens with a silent period
        if self.network.duplex:  # all four slots share a fade
            first, period = period - schedule.phase1 // 2, 2 * period
        pace = (1e6 + clock.ppm) / (1e6 + self.oscillator("source").ppm)
        return {"first_tick": clock.epoch + first * pace, "period": period * pace}

    def _has_epoch(self, node: str) -> bool:
        """Both ends of a duplex link must promise silence before they hear anything, and so must know their time."""
        return self.has_epochs and node != "source" and not self.network.duplex

    def _grid_link(self, phase: Literal[1, 2], name: str, hearer: str, antenna: int = 0) -> GridLink:
        if replaying := self.channel.replaying:
            keys = replaying.block_keys(name, antenna, self.gain_db(name))
            return self.graph.add(
                blocks.ReplayedFading(self.network.frame, **keys), _at(name, antenna), hearer
            )
        own = self.channel.link(name)
        fading = blocks.GridFading(
            self.network.frame,
            phase,
            self.gain_db(name),
            own.fading,
            own.rician_k_db,
            self.redraw,
            self.seed,
            own.nakagami_m,
            draws_phase=antenna > 0,
        )
        return self.graph.add(fading, _at(name, antenna), hearer)

    def _true_scaling(self, relay: Relay, h: GridLink) -> End:
        if self.network.ideal_relays:
            return relay.scaling
        truth = self.graph.add(blocks.TrueScaling(self.network.frame), f"{relay.name}_truth", relay.name)
        self.graph.connect(relay.scaling, truth.scaling)
        self.graph.connect(h.fades, truth.fades)
        return truth

    def _antennas(self, node: str = "destination") -> range:
        return range(self.network.antennas if node == "destination" else 1)

    def _grid_links(self, phase: Literal[1, 2], name: str) -> list[GridLink]:
        return [self._grid_link(phase, name, "destination", antenna) for antenna in self._antennas()]

    def _noisy(self, antennas: Sequence[Block], part: str) -> End:
        noises = [
            self._add(blocks.Awgn(seed=self.seed), "destination", part, each) for each in self._antennas()
        ]
        for antenna, noise in zip(antennas, noises, strict=True):
            self.graph.connect(antenna, noise)
        return self._stack(noises, f"{part}_stack")

    def _stack(self, antennas: Sequence[End], part: str) -> End:
        if len(antennas) == 1:
            return antennas[0]
        stack = self._add(blocks.Stack(len(antennas)), "destination", part)
        for antenna in antennas:
            self.graph.connect(antenna, stack)
        return stack

    def _add(self, block: Block, node: str, part: str, antenna: int = 0) -> Block:
        return self.graph.add(block, _at(f"{node}_{part}", antenna), self.node or node)


def _at(name: str, antenna: int) -> str:
    """A block's name decides its draws. The second antenna's end in _2."""
    return f"{name}_{antenna + 1}" if antenna else name


def _split(faults: dict[str, Block]) -> tuple[dict[str, Block], dict[str, Block]]:
    """Those that follow the signal, and those that lie about the radio's oscillator."""
    own = {part: block for part, block in faults.items() if part in _AT_THE_OSCILLATOR}
    return {part: block for part, block in faults.items() if part not in own}, own


def _in_air(parts: dict[str, Block]) -> dict[str, Block]:
    return {f"air_{part}": block for part, block in parts.items()}
