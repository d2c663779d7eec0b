"""Streams and messages between flowgraphs, over ZeroMQ. A sink listens, and one source connects to it."""

import time
from collections import deque
from pathlib import Path
from typing import Annotated, Any, cast

import numpy as np
import zmq
from pydantic import Field, PlainValidator

from teflow.blocks.types import ItemType, Rate
from teflow.errors import InputError, warn
from teflow.runtime import Block, In, MessageIn, MessageOut, Out, Samples
from teflow.runtime.stream import NEVER
from teflow.transport import Receiver, Sender, wire
from teflow.transport.keys import read_key
from teflow.transport.rejoining import RejoiningReceiver, RejoiningSender
from teflow.transport.sockets import Guard, is_local, resolve

Address = Annotated[
    str | int,
    PlainValidator(resolve),
    Field(description="A port on loopback, tcp://HOST:PORT, ipc://PATH or inproc://NAME."),
]

_LOSSES_KEPT = 100


KeyFile = Annotated[Path | None, Field(description="From `teflow keygen`. It is required beyond loopback.")]
Insecure = Annotated[bool, Field(description="Allow a link beyond loopback without a key.")]


def guard_for(address: str, key: Path | None, insecure: bool, silence_seconds: float | None = None) -> Guard:
    if not (key or insecure or is_local(address)):
        raise InputError(
            f"{address} is beyond loopback: give a `key` from `teflow keygen`, or say `insecure = true`"
        )
    return Guard(read_key(key) if key else None, silence_seconds)


class _End(Block):
    address: Address
    key: KeyFile = Field(default=None, kw_only=True)
    insecure: Insecure = Field(default=False, kw_only=True)
    # The launcher sets these on the links that it makes.
    peer = "the other end"
    silence_seconds = cast(float | None, None)
    window = cast(int | None, None)
    patience = cast(float | None, None)
    """If given, the peer may come and go; at the start it is awaited for so many seconds."""

    def configure(self) -> None:
        guard_for(str(self.address), self.key, self.insecure)

    def _options(self) -> dict[str, Any]:
        guard = guard_for(str(self.address), self.key, self.insecure, self.silence_seconds)
        options: dict[str, Any] = {"peer": self.peer, "guard": guard, "window": self.window}
        if self.patience is not None:
            began = time.monotonic()
            options["awaited"] = lambda: time.monotonic() - began < (self.patience or 0)
        return options


class _Sink(_End):
    lossless: bool = Field(default=True, description="If false, drop what the receiver is not ready for.")
    peer = "the receiver"

    def _open(self, dtype: np.dtype[Any] | None, rate: float | None) -> None:
        kind = Sender if self.patience is None else RejoiningSender
        self._link = kind(self.address, dtype, rate, lossless=self.lossless, **self._options())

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
        if isinstance(self._link, RejoiningSender):
            self._link.starved = self.input.queues[0].absent
        ready = super().ready()
        if ready and self._promise is not None and (self._link.has_room() or self._link.lossless):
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


class _Source(_End):
    peer = "the sender"
    gives_up = False
    """Whether the stream ends if its sender is away. The launcher sets it once nobody can come back."""

    def _open(self, dtype: np.dtype[Any] | None, rate: float | None) -> None:
        kind = Receiver if self.patience is None else RejoiningReceiver
        self._link = kind(self.address, dtype, rate, **self._options())
        self._leaving = self._run_ends = False
        self._lost = 0
        self._losses: deque[list[int]] = deque(maxlen=_LOSSES_KEPT)

    def ready(self) -> bool:
        self.wait_for(self._link.socket)
        if not self._leaving or self._link.hang_up():
            return True
        return self._run_ends and not self._link.socket.poll(0, zmq.POLLOUT)  # there is no sender to tell

    def wind_down(self) -> None:
        self._run_ends = True
        self.finish()

    def flush(self) -> None:
        self._leaving = True

    def stop(self) -> None:
        self._link.close()

    def _receive(self) -> tuple[wire.Header, Any] | None:
        self.wait_for(self._link.socket)
        while (packet := self._link.receive()) and packet[0].kind == wire.LOSS:
            if not self._lost:
                warn(f"{self.name} misses data: its sender has lossless = false, and did not wait")
            self._lost += packet[0].length
            self._losses.append([packet[0].tick, packet[0].length])
        if self._link.done or (
            self.gives_up and isinstance(self._link, RejoiningReceiver) and self._link.away
        ):
            self.finish()
        return packet


class ZmqSource(_Source):
    """Receive a stream from a zmq_sink. What a lossy sink drops is a gap, and is listed in the report."""

    output = Out(lambda self: self.dtype)
    dtype: ItemType = Field(default="complex64", description="The type of the items.")
    sample_rate: Rate | None = Field(default=None, description="In samples per second.")

    def output_rate(self, input_rate: float | None) -> float | None:
        return self.sample_rate

    def start(self) -> None:
        self._open(self.output.dtype, self.output.rate)
        self._reached = NEVER

    def work(self) -> None:
        packet = self._receive()
        if isinstance(self._link, RejoiningReceiver):
            self.output.set_absent(self._link.absent)
            if packet and packet[0].tick < self._reached:
                self.wait_for(timeout=0)
                return  # a sender that has come back, and not yet caught up
        if packet:
            header, items = packet
            for tag in header.tags:
                self.output.tag(*tag)
            self.output.send(items, header.tick)
            self._reached = self.output.tick

    def report(self) -> dict[str, Any]:
        return {"lost": self._lost, "losses": list(self._losses)} if self._lost else {}


class ZmqMessageSource(_Source):
    """Receive messages from a zmq_message_sink."""

    output = MessageOut()
    gives_up = True  # whoever counts this port's senders must not wait for one that is away

    def start(self) -> None:
        self._open(None, None)

    def work(self) -> None:
        if packet := self._receive():
            self.output.post(packet[1])

    def report(self) -> dict[str, Any]:
        return {"lost": self._lost} if self._lost else {}
