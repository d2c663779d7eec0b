"""Streams and messages between flowgraphs, over ZeroMQ. A sink listens, and one source connects to it."""

import warnings
from collections import deque
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator

from teflow.blocks.types import ItemType, Rate
from teflow.errors import TeflowWarning
from teflow.runtime import Block, In, MessageIn, MessageOut, Out, Samples
from teflow.transport import Receiver, Sender, wire
from teflow.transport.sockets import resolve

__all__ = ["ZmqMessageSink", "ZmqMessageSource", "ZmqSink", "ZmqSource"]

Address = Annotated[
    str | int,
    PlainValidator(resolve),
    Field(description="A port on loopback, tcp://HOST:PORT, ipc://PATH or inproc://NAME."),
]

_LOSSES_KEPT = 100


class _Sink(Block):
    address: Address
    lossless: bool = Field(default=True, description="If false, drop what the receiver is not ready for.")
    peer = "the receiver"  # what errors call the other end

    def _open(self, dtype: np.dtype[Any] | None, rate: float | None) -> None:
        self._link = Sender(self.address, dtype, rate, lossless=self.lossless, peer=self.peer)

    def ready(self) -> bool:
        if not self._link.ready():
            self.wait_for(self._link.socket)
            return False
        if self._link.done:
            self.finish()
        return True

    def flush(self) -> None:
        self._link.end()

    def stop(self) -> None:
        self._link.close()

    def report(self) -> dict[str, Any]:
        return {} if self.lossless else {"dropped": self._link.dropped}


class ZmqSink(_Sink):
    """Send a stream, with its ticks, gaps and tags, to a zmq_source."""

    input = In()

    def start(self) -> None:
        self._open(self.input.dtype, self.input.rate)
        self._nothing = np.empty(0, self.input.dtype)
        self._promise: int | None = None
        self._begun = False

    def ready(self) -> bool:
        ready = super().ready()
        if ready and self._promise is not None and self._link.has_room():
            self._send_promise()
        return ready

    def skip(self, tick: int) -> None:
        # Items that follow at once make the same promise, so all but the stream's first tick wait a turn.
        self._promise = tick
        if not self._begun:
            self._begun = True
            self._send_promise()

    def work(self, items: Samples) -> None:
        self._promise = None
        self._link.send_items(self.input.tick, items, self.input.tags)

    def flush(self) -> None:
        self._send_promise()
        super().flush()

    def _send_promise(self) -> None:
        if self._promise is not None:
            self._link.send_items(self._promise, self._nothing)
            self._promise = None


class ZmqMessageSink(_Sink):
    """Send messages to a zmq_message_source."""

    input = MessageIn()

    def start(self) -> None:
        self._open(None, None)

    def on_input(self, message: Any) -> None:
        self._link.send_message(message)


class _Source(Block):
    address: Address
    peer = "the sender"  # what errors call the other end

    def _open(self, dtype: np.dtype[Any] | None, rate: float | None) -> None:
        self._link = Receiver(self.address, dtype, rate, peer=self.peer)
        self._leaving = False
        self._lost = 0
        self._losses: deque[list[int]] = deque(maxlen=_LOSSES_KEPT)

    def ready(self) -> bool:
        self.wait_for(self._link.socket)
        return not self._leaving or self._link.hang_up()

    def flush(self) -> None:
        self._leaving = True

    def stop(self) -> None:
        self._link.close()

    def _receive(self) -> tuple[wire.Header, Any] | None:
        self.wait_for(self._link.socket)
        while (packet := self._link.receive()) and packet[0].kind == wire.LOSS:
            if not self._lost:
                message = f"{self.name} misses data: its sender has lossless = false, and did not wait"
                warnings.warn(message, TeflowWarning, stacklevel=1)
            self._lost += packet[0].length
            self._losses.append([packet[0].tick, packet[0].length])
        if self._link.done:
            self.finish()
        return packet


class ZmqSource(_Source):
    """Receive a stream from a zmq_sink. What a lossy sink drops is a gap, and is listed in the report."""

    output = Out(lambda self: self.dtype)
    dtype: ItemType = "complex64"
    sample_rate: Rate | None = None

    def output_rate(self, input_rate: float | None) -> float | None:
        return self.sample_rate

    def start(self) -> None:
        self._open(self.output.dtype, self.output.rate)

    def work(self) -> None:
        if packet := self._receive():
            header, items = packet
            for tag in header.tags:
                self.output.tag(*tag)
            self.output.send(items, header.tick)

    def report(self) -> dict[str, Any]:
        return {"lost": self._lost, "losses": list(self._losses)} if self._lost else {}


class ZmqMessageSource(_Source):
    """Receive messages from a zmq_message_sink."""

    output = MessageOut()

    def start(self) -> None:
        self._open(None, None)

    def work(self) -> None:
        if packet := self._receive():
            self.output.post(packet[1])

    def report(self) -> dict[str, Any]:
        return {"lost": self._lost} if self._lost else {}
