"""How long this host takes over a burst: the turnaround that a relay needs, and the lead that a source does.

The nodes run their real blocks, all at once and at their radios' pace. They are played bursts in place of what
their radios hear, and transmit nothing, so the bench need not be cabled.
"""

from collections.abc import Iterable
from time import monotonic
from typing import Any

import numpy as np

from teflow import blocks
from teflow.launching.launcher import launch
from teflow.network.nodes import RESERVE_SECONDS, Destination, Relay, Source
from teflow.network.settings import NetworkSettings
from teflow.radio import Device, RadioSettings
from teflow.runtime import Block, Flowgraph, In, Out, Samples
from teflow.testbed.radios import Radio
from teflow.testbed.turnaround import read_size
from teflow.testbed.wiring import MEDIUM_NODE

_SETTLING_SECONDS = 0.5  # other nodes may still be starting, which in a run they have done
_LOOPED_BURSTS = 8
_NOISE_DBFS = -60.0
_MARGIN = 2.0
_RARE_PAUSE_SECONDS = 0.005  # a short measurement may not meet a process that keeps a core for its whole turn


class Metronome(Block):
    """Send an empty packet each period. Packet n is due n periods after `origin`, by `monotonic`."""

    output = Out(lambda self: (np.uint8, (self.packet_bytes,)))
    packet_bytes: int
    period: float
    origin: float
    count: int

    def start(self) -> None:
        self.output.skip_to(int((monotonic() - self.origin) / self.period) + 1)

    def work(self) -> Samples | None:
        if (early := self.origin + self.output.tick * self.period - monotonic()) > 0:
            self.wait_for(timeout=early)
            return None
        if self.output.sent + 1 >= self.count:
            self.finish()
        return np.zeros((1, self.packet_bytes), np.uint8)


class Playback(Block):
    """Put a looped recording in the place of a stream's samples, and end after `count` of them."""

    input = In()
    output = Out()
    recording: np.ndarray
    count: int

    def awaited_tick(self) -> int:
        return self.output.awaited_tick()

    def work(self, samples: Samples) -> Samples:
        if self.output.sent + len(samples) >= self.count:
            self.finish()
        first = self.input.tick % len(self.recording)
        piece = self.recording[first : first + len(samples)]
        if len(piece) == len(samples):
            return piece
        return np.resize(np.roll(self.recording, -first, 0), samples.shape)


class Stopwatch(Block):
    """Time each burst from the moment that its work could begin, which is `ahead` samples before its tick.

    Ticks are those of the `radio`'s clock, or else count from `origin`, by `monotonic`.
    """

    input = In(np.complex64)
    ahead: int
    settling_bursts: int
    radio: RadioSettings | None = None
    origin: float = 0.0

    def start(self) -> None:
        self._device = Device.open(self.radio) if self.radio else None
        self._bursts, self._longest = 0, 0.0

    def work(self, samples: Samples) -> None:
        rate = self.sample_rate_in
        for tick in (tick for tick, key, _ in self.input.tags if key == "tx_sob"):
            now = self._device.now() if self._device else (monotonic() - self.origin) * rate
            self._bursts += 1
            if self._bursts > self.settling_bursts:
                self._longest = max(self._longest, (now - tick + self.ahead) / rate)

    def stop(self) -> None:
        if self._device:
            self._device.close()

    def report(self) -> dict[str, Any]:
        return {"longest": self._longest if self._bursts > self.settling_bursts else None}


def time_bursts(radios: Iterable[Radio], network: NetworkSettings, seconds: float) -> dict[str, float]:
    """For the source and each relay among `radios`, the longest that a burst took, in seconds."""
    # With no time to spare, no relay lets one burst wait for the next.
    network = network.for_radios().model_copy(update={"turnaround": min(network.turnaround, RESERVE_SECONDS)})
    graph, schedule, rate = Flowgraph(), network.schedule(), network.sample_rate
    settling = round(_SETTLING_SECONDS * rate / schedule.period)
    bursts = settling + max(_LOOPED_BURSTS, round(seconds * rate / schedule.period))
    recordings = _record(network)
    for radio in radios:
        chain: list[Block]
        if radio.role == "source":
            origin = monotonic()
            packets = Metronome(network.frame.packets.payload_bytes, schedule.period / rate, origin, bursts)
            chain = [packets, Source(network), Stopwatch(schedule.period, settling, origin=origin)]
        else:
            chain = [
                blocks.RadioSource(radio.settings, read_size(network) if radio.role == "relay" else None),
                *radio.to_frame().values(),
                Playback(recordings[radio.role], bursts * schedule.period),
            ]
            if radio.role == "relay":
                relay = Relay(network, int(radio.node.removeprefix("relay")))
                chain += [relay, Stopwatch(schedule.gap, settling, radio.settings)]
            else:
                chain += [Destination(network), blocks.NullSink()]
            if radio.address:
                air = blocks.NullSource(), blocks.ToVirtualRadio(radio.address)
                graph.connect(*(graph.add(block, node=MEDIUM_NODE) for block in air))
        graph.connect(*(graph.add(block, f"{radio.node}_{i}", radio.node) for i, block in enumerate(chain)))
    return {each["node"]: each["longest"] for each in launch(graph).values() if each.get("longest")}


def with_margin(longest: float, radio_lead: float) -> float:
    """What to allow, in seconds, on a host whose slowest burst took `longest`."""
    return round(_MARGIN * longest + _RARE_PAUSE_SECONDS + radio_lead, 4)


def _record(network: NetworkSettings) -> dict[str, Samples]:
    """Whole periods of what a relay hears, and of what the destination does. It also readies their kernels."""
    schedule, graph = network.schedule(), Flowgraph()
    packets = blocks.PatternPackets(network.frame.packets.payload_bytes, _LOOPED_BURSTS + 1)
    air: Block
    graph.connect(packets, Source(network), blocks.FillGaps(), air := blocks.Awgn(_NOISE_DBFS))
    graph.connect(air, first := blocks.VectorSink())
    if network.relay_names:
        graph.connect(air, Relay(network, 1), blocks.FillGaps(), air := blocks.Awgn(_NOISE_DBFS))
    if network.antennas > 1:
        stack = blocks.Stack(network.antennas)
        for _ in range(network.antennas):
            graph.connect(air, blocks.Awgn(_NOISE_DBFS), stack)
        air = stack
    graph.connect(air, second := blocks.VectorSink())
    graph.connect(air, Destination(network), blocks.NullSink())
    graph.run()
    length = _LOOPED_BURSTS * schedule.period
    return {"relay": first.items[:length], "destination": second.items[:length]}
