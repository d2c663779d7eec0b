"""Pipes and UDP to packets, and back."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from time import monotonic
from typing import Annotated, Any, BinaryIO

import numpy as np
from pydantic import Field

from teflow._support.pipes import Inlet, Outlet, ReaderLeftError, check_open, is_pipe, is_stdout
from teflow._support.udp import LARGEST_DATAGRAM, UdpInlet, UdpOutlet, is_udp, parse_udp
from teflow.blocks.modem._slot_clock import SlotClock
from teflow.blocks.modem.packets import PacketBytes, Redundancy
from teflow.blocks.types import Count
from teflow.errors import RunError
from teflow.runtime import Block, In, MessageIn, Out, Samples
from teflow.traffic import streams
from teflow.traffic.files import FileDecoder

Seconds = Annotated[float, Field(ge=0, le=3600)]
_MOST_AT_A_TIME = 8
_WAITING_SECONDS = 2.0
"""Datagrams that would wait longer than this for the link are dropped."""
_RETRY_SECONDS = 0.002
_WORD_SECONDS = 0.5
"""Ctrl-C ends a pipeline's reader too, and word that the run is ending may take this much longer."""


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
        for _ in range(4096):  # a flood must not keep the bursts from leaving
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


class StreamAssembler(Block):
    """Write a stream's bytes or datagrams as they arrive. If bytes are missing, the run fails and says where.

    Should the packets be a file's, it rebuilds that as a file_assembler does.
    """

    input = In(lambda self: (np.uint8, (self.packet_bytes,)))
    target: str | None = Field(
        description='A FIFO or file, "-" for standard output, or udp://[HOST:]PORT. With none, it only verifies.'
    )
    packet_bytes: PacketBytes = Field(description="The length of a packet, in bytes.")
    role = "file"

    def files_written(self) -> list[str | None]:
        return [self.target]

    def configure(self) -> None:
        if self.target and is_udp(self.target):
            parse_udp(self.target)
        elif self.target:
            Outlet(self.target)

    def start(self) -> None:
        target, self._opened = self.target, ExitStack()
        self._outlet = None if not target else UdpOutlet(target) if is_udp(target) else Outlet(target)
        if self._outlet:
            self._opened.enter_context(closing(self._outlet))
        self._file: FileDecoder | None = None
        self._stream: streams.ByteDecoder | streams.DatagramDecoder | None = None
        self._failure: RunError | None = None
        self._spool: str | None = None
        self._rebuilt: BinaryIO | None = None
        self._reader_left: tuple[float, ReaderLeftError] | None = None
        self._closing = False

    def wind_down(self) -> None:
        """From now on a reader that leaves fails nothing, so that the rest is still counted."""
        self._closing = True

    def ready(self) -> bool:
        with self._noting_if_the_reader_leaves():
            while self._outlet:
                if not self._outlet.pump():
                    self.wait_for(timeout=_RETRY_SECONDS)
                    return False
                if not (data := self._rebuilt and self._rebuilt.read(1 << 20)):
                    break
                self._outlet.write(data)
        if self._reader_left and not self._closing:
            if monotonic() - self._reader_left[0] > _WORD_SECONDS:
                raise self._reader_left[1]
            self.wait_for()
            return False
        if self._failure:  # only now, so that all before the break is delivered
            raise self._failure
        return True

    def work(self, packets: Samples) -> None:
        found = [packet for row in packets if not self._file and (packet := streams.unpack(row.tobytes()))]
        if not (found or self._stream):
            return self._file_decoder().accept(packets)
        if not self._stream:
            datagrams = found[0].kind == streams.Kind.DATAGRAMS
            self._stream = streams.DatagramDecoder() if datagrams else streams.ByteDecoder(self.packet_bytes)
        pieces: list[bytes] = []
        try:
            for packet in found:
                pieces.extend(self._stream.accept(packet))
        except RunError as error:
            self._failure = error
        if self._outlet and pieces:
            with self._noting_if_the_reader_leaves():
                for data in pieces if isinstance(self._outlet, UdpOutlet) else [b"".join(pieces)]:
                    self._outlet.write(data)

    def flush(self) -> None:
        if isinstance(self._stream, streams.ByteDecoder) and not self._failure:
            self._stream.finish()
        elif not self._stream:
            self._file_decoder().finish()
            if not self._spool:
                return
            self._rebuilt = self._opened.enter_context(Path(self._spool).open("rb"))  # noqa: SIM115
        if isinstance(self._outlet, Outlet):
            self._outlet.write(b"")  # an empty stream makes an empty file

    def stop(self) -> None:
        self._opened.close()

    def report(self) -> dict[str, Any]:
        unwritten = self._reader_left or (isinstance(self._outlet, Outlet) and self._outlet.is_behind)
        return self._progress() | ({"sha256": None} if unwritten else {})

    @contextmanager
    def _noting_if_the_reader_leaves(self) -> Iterator[None]:
        try:
            yield
        except ReaderLeftError as error:
            self._outlet, self._reader_left = None, (monotonic(), error)

    def _progress(self) -> dict[str, Any]:
        if not (stream := self._stream):
            return self._file.progress() if self._file else {"bytes_rebuilt": 0}
        if isinstance(stream, streams.DatagramDecoder):
            return {"bytes_rebuilt": stream.size, "datagrams": stream.datagrams, "lost": stream.lost}
        size = stream.size if stream.sha256 else None
        return {
            "size": size,
            "bytes_rebuilt": stream.size,
            "sha256": stream.sha256,
            "repaired": stream.repaired,
        }

    def _file_decoder(self) -> FileDecoder:
        """Nothing can be taken back from a pipe, so a file for one is first rebuilt beside it."""
        if not self._file:
            if is_udp(path := self.target):
                raise RunError(
                    f"no stream arrived for {path}; the source must read a pipe or UDP, not a file"
                )
            if path and (is_pipe(path) or is_stdout(path)):
                folder = self._opened.enter_context(tempfile.TemporaryDirectory(prefix="teflow-"))
                path = self._spool = f"{folder}/file"
            self._file = FileDecoder(path, self.packet_bytes)
            self._opened.callback(self._file.abort)
        return self._file
