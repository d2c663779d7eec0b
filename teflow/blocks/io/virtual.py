"""The medium's side of a virtual radio. hw/virtual/link.hpp is the other."""

import enum
import struct
import time
from typing import Any

import numpy as np
import zmq
from pydantic import Field

from teflow.blocks.modem.relaying import at_antennas
from teflow.errors import RunError
from teflow.radio.virtual import MAX_CHANNELS, endpoints
from teflow.runtime import Block, In, Out, Samples
from teflow.transport.sockets import DONTWAIT, MORE, Endpoint, has_input

FOR_EVER = 2**61
BURST_GAP = 32
"""In an untimed stream, so many zeros part two bursts."""

_SILENCE = bytes(BURST_GAP)
_HEADER = struct.Struct("<iIq")  # the kind, the channels beyond the first, and a number
_WINDOW = 1 << 18
_MOST_PER_MESSAGE = 1 << 16
_PING_SECONDS = 0.2
_LISTEN_SECONDS = 0.05  # for a goodbye, while there is credit


class _Kind(enum.IntEnum):
    CREDIT, PROMISE, STREAM, BURST, MORE, CLOSE = range(6)


class _Link:
    """Listens for one device."""

    def __init__(self, address: str) -> None:
        self._endpoint = Endpoint.bind(address)
        self.socket = self._endpoint.socket
        self.device: bytes | None = None
        self.closed = False
        self._reachable = True
        self._amid = False  # a parcel of several messages
        self._pinged = time.monotonic()

    def receive(self) -> tuple[int, int, Samples] | None:
        if not self._amid:
            if not has_input(self.socket):
                self.closed |= not self._reachable
                if time.monotonic() > self._pinged + _PING_SECONDS:  # a killed process says no goodbye
                    self._pinged = time.monotonic()
                    self.send(_Kind.PROMISE, 0)
                return None
            sender = self.socket.recv(DONTWAIT)
            self.device = self.device or sender
            if sender != self.device:
                raise RunError(f"a second virtual radio connected to {self._endpoint.address}")
        frame = self.socket.recv(DONTWAIT, False)
        self._amid, content = frame.more, frame.buffer
        if len(content) < _HEADER.size or len(content) % 8:
            raise RunError(f"what connected to {self._endpoint.address} is no virtual radio")
        kind, _, number = _HEADER.unpack_from(content)
        self.closed |= kind == _Kind.CLOSE
        return kind, number, np.frombuffer(content, np.complex64, offset=_HEADER.size)

    def send(self, kind: _Kind, number: int, samples: Samples | None = None) -> None:
        if self.device is None or self.closed:
            return
        channels = 1 if samples is None or samples.ndim == 1 else samples.shape[1]
        header = _HEADER.pack(kind, channels - 1, number)
        try:
            self.socket.send(self.device, MORE)
        except zmq.ZMQError:
            self._reachable = False
        else:
            frame = header if samples is None else b"".join((header, np.ascontiguousarray(samples).data))
            self.socket.send(frame, DONTWAIT)

    def close(self) -> None:
        self.send(_Kind.CLOSE, 0)
        self._endpoint.close(0.0 if self.closed else 0.1)


class FromVirtualRadio(Block):
    """What a virtual radio transmits, at its own ticks. Silence is a gap, and "tx_sob" tags each burst."""

    output = Out(np.complex64)
    address: str = Field(description="Where the radio meets the medium: ipc:// or tcp://.")
    sample_rate: float = Field(gt=0, description="In samples per second.")

    def configure(self) -> None:
        self._address = endpoints(self.address)[0]

    def output_rate(self, input_rate: float | None) -> float:
        return self.sample_rate

    def start(self) -> None:
        self._link = _Link(self._address)
        self._taken = self._granted = self._bursts = 0
        self._last_loud = -FOR_EVER
        self._owes_tag = False

    def work(self) -> None:
        self.output.skip_to(0)
        promised, enough = 0, self._taken + self.output.chunk_items
        while self._taken < enough and (message := self._link.receive()):
            kind, tick, samples = message
            self._owes_tag |= kind == _Kind.BURST
            if len(samples):
                self._emit(samples, tick, timed=kind != _Kind.STREAM)
            promised = max(promised, tick + len(samples))
        self.output.skip_to(FOR_EVER if self._link.closed else promised)
        if self._link.closed:
            self.finish()
        elif self._link.device and self._granted - self._taken <= _WINDOW // 2:
            self._granted = self._taken + _WINDOW
            self._link.send(_Kind.CREDIT, self._granted)
        elif not promised:
            self.wait_for(self._link.socket)

    def _emit(self, samples: Samples, tick: int, timed: bool) -> None:
        self._taken += len(samples)
        loud = (samples.view(np.uint64) != 0).tobytes()
        if (first := loud.find(1)) < 0:
            return
        last, edges = loud.rfind(1), list[int]()
        while not timed and (silence := loud.find(_SILENCE, edges[-1] if edges else first, last)) >= 0:
            edges.append(loud.find(1, silence))
        begins = self._owes_tag if timed else tick + first - self._last_loud > BURST_GAP
        for start in [first] * begins + edges:
            self.output.tag(tick + start, "tx_sob")
            self._bursts += 1
        self._owes_tag, self._last_loud = False, tick + last
        self.output.send(samples[first : last + 1], tick + first)

    def stop(self) -> None:
        self._link.close()

    def report(self) -> dict[str, Any]:
        return {"bursts": self._bursts}


class ToVirtualRadio(Block):
    """What a virtual radio receives, from its tick 0. After the end of the input its reads time out."""

    input = In(lambda self: at_antennas(np.complex64, self.antennas))
    address: str = Field(description="Where the radio meets the medium: ipc:// or tcp://.")
    antennas: int = Field(
        default=1,
        ge=1,
        le=MAX_CHANNELS,
        description="How many of its channels are fed. The others hear silence.",
    )
    ratio = None

    def configure(self) -> None:
        self._address = endpoints(self.address)[1]

    def start(self) -> None:
        self._link = _Link(self._address)
        self._sent = self._allowed = self._known = self._told = 0
        self._flushed = self._said_goodbye = False
        self._listen_at = 0.0

    def ready(self) -> bool:
        if self._sent < self._allowed and not self._flushed and time.monotonic() < self._listen_at:
            return True
        self._listen_at = time.monotonic() + _LISTEN_SECONDS
        while message := self._link.receive():
            if message[0] == _Kind.CREDIT:
                self._allowed = message[1]
        if self._link.closed:
            self.finish()
            return True
        self._tell()
        if self._sent < self._allowed and not self._flushed:
            return True
        self.wait_for(self._link.socket)
        return False

    def work(self, samples: Samples) -> None:
        tick = self.input.tick
        for first in range(max(0, -tick), len(samples), _MOST_PER_MESSAGE):
            part = samples[first : first + _MOST_PER_MESSAGE]
            self._link.send(_Kind.STREAM, tick + first, part)
            self._sent += len(part)
            self._told = tick + first + len(part)

    def skip(self, tick: int) -> None:
        self._known = tick
        self._tell()

    def flush(self) -> None:
        self._flushed = True

    def _tell(self) -> None:
        """Pass on a promise, or the end, once there is a device to hear it. It answers the end in kind."""
        if self._link.device and self._known > self._told:
            self._told = self._known
            self._link.send(_Kind.PROMISE, self._told)
        if self._link.device and self._flushed and not self._said_goodbye:
            self._said_goodbye = True
            self._link.send(_Kind.CLOSE, 0)

    def stop(self) -> None:
        self._link.close()
