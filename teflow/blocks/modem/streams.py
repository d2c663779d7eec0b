"""Pipes and UDP to packets."""

from time import monotonic
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from teflow._support.pipes import Inlet, check_open
from teflow._support.udp import LARGEST_DATAGRAM, UdpInlet, is_udp, parse_udp
from teflow.blocks.modem._slot_clock import SlotClock
from teflow.blocks.modem.packets import PacketBytes, Redundancy
from teflow.blocks.types import Count
from teflow.runtime import Block, MessageIn, Out, Samples
from teflow.traffic import streams

Seconds = Annotated[float, Field(ge=0, le=3600)]
_MOST_AT_A_TIME = 8
_MOST_GATHERED = 4096  # a flood of datagrams must not keep the bursts from leaving
_WAITING_SECONDS = 2.0
"""Datagrams that would wait longer than this for the link are dropped."""


class StreamPacketizer(Block):
    """Send a pipe's bytes, or UDP datagrams, as they come. When there are none, a packet leaves each period.

    If `cue` is connected, it starts at the first message. Later ones give the number of a burst that has arrived,
    from which it learns of a backlog on the way, and waits for that to clear.
    """

    output = Out(lambda self: (np.uint8, (self.packet_bytes,)), axes=("packet", "byte"))
    cue = MessageIn()
    origin: str = Field(
        description='A FIFO or file, "-" for standard input, or udp://[HOST:]PORT to listen on.'
    )
    packet_bytes: Annotated[PacketBytes, Field(ge=streams.MIN_STREAM_PACKET_BYTES)] = Field(
        description="The length of a packet, in bytes."
    )
    period: Annotated[Seconds, Field(gt=0)] = Field(description="From one burst to the next, in seconds.")
    redundancy: Redundancy = Field(default=0.3, description="Repair packets for each packet of bytes.")
    paced: bool = Field(default=False, description="Whether bytes, too, keep to the wall clock.")
    lead: Seconds = Field(default=0.0, description="How long before its burst a packet is made, in seconds.")
    journey: Seconds = Field(default=1.0, description="From a burst's start to its cue, at most, in seconds.")
    count: Count = Field(default=(1 << 32) - 1, description="End after so many packets.")
    role = "traffic"

    def files_read(self) -> list[str]:
        return [self.origin]

    def configure(self) -> None:
        if is_udp(self.origin):
            parse_udp(self.origin)
        check_open(self.origin, 0)

    def start(self) -> None:
        self._bytes = streams.ByteEncoder(self.packet_bytes, self.redundancy)
        most = max(2 * LARGEST_DATAGRAM, round(_WAITING_SECONDS * self.packet_bytes / self.period))
        self._datagrams = streams.DatagramEncoder(self.packet_bytes, most)
        self._inlet = UdpInlet(self.origin) if is_udp(self.origin) else Inlet(self.origin)
        self._cued = not self.cue.senders
        self._closing = self._drained = False
        self._clock = SlotClock(self.period, self.lead, self.journey)

    def on_cue(self, news: Any) -> None:
        self._cued = True
        self._clock.follow(news, self.output.tick, monotonic())

    def wind_down(self) -> None:
        """Bytes end here, with their checksum and repair. The datagrams that have come still leave."""
        if isinstance(self._inlet, UdpInlet) and not self._finished:
            self._gather(self._inlet)
        self._closing = True

    def work(self) -> Samples | None:
        if isinstance(self._inlet, UdpInlet) and not self._closing:
            self._gather(self._inlet)
        if not self._cued and self.cue.senders:
            self.wait_for()
            return None
        packets, most = list[bytes](), min(_MOST_AT_A_TIME, self.count - self.output.tick)
        while len(packets) < most and not self._drained and (packet := self._next()):
            packets.append(packet.pack(self.packet_bytes))
            no_datagrams = isinstance(self._inlet, UdpInlet) and self._datagrams.is_empty
            self._drained = self._bytes.done or (self._closing and no_datagrams)
        if self._drained or self.output.tick + len(packets) == self.count:
            self.finish()
        return np.frombuffer(b"".join(packets), np.uint8).reshape(-1, self.packet_bytes) if packets else None

    def stop(self) -> None:
        self._inlet.close()

    def report(self) -> dict[str, Any]:
        if isinstance(self._inlet, UdpInlet):
            return {"datagrams": self._datagrams.datagrams, "dropped": self._datagrams.dropped}
        return {"size": self._bytes.size}

    def _gather(self, inlet: UdpInlet) -> None:
        for _ in range(_MOST_GATHERED):
            dropped = inlet.dropped
            if (datagram := inlet.receive()) is None:
                return
            self._datagrams.drop((inlet.dropped - dropped) % 2**32)
            self._datagrams.add(datagram)

    def _next(self) -> streams.Packet | None:
        inlet, now = self._inlet, monotonic()
        wait = self._clock.wait(now)
        early, hurries = wait > 0, isinstance(inlet, Inlet) and not self.paced
        data = None
        if isinstance(inlet, Inlet) and (hurries or not early) and self._bytes.takes_data:
            data = b"" if self._closing else inlet.read(self._bytes.room)
        if early and not (hurries and (data is not None or not self._bytes.takes_data)):
            watched = (hurries or isinstance(inlet, UdpInlet)) and not self._closing
            self.wait_for(*inlet.watched * watched, timeout=wait)
            return None
        if not early:
            self._clock.advance(now)
        return self._bytes.next(data) if isinstance(inlet, Inlet) else self._datagrams.next()
