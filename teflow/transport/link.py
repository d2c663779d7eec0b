"""The two ends of a link. No call blocks: when one can do nothing, wait until `socket` is readable."""

import contextlib
import secrets
from collections import deque
from collections.abc import Sequence
from time import monotonic
from typing import Any

import numpy as np
import zmq

from teflow.errors import InputError, RunError
from teflow.runtime.stream import Samples, Tag, describe
from teflow.transport import wire
from teflow.transport.sockets import DONTWAIT, MORE, OPEN, Endpoint, Guard, has_input
from teflow.transport.values import WireError, pack, pack_dtype, unpack, unpack_dtype

WINDOW_BYTES = 1 << 22
WINDOW_PACKETS = 256
"""A sender stops once this many bytes or packets are unacknowledged. Credit comes each quarter window."""

_COPY_BELOW_BYTES = 1 << 16
_POLL_SECONDS = 0.02
_PROBE_SECONDS = 0.25
_LINGER_SECONDS = 0.5
_MOST_REPLY_BYTES = 1 << 12


class LinkLostError(RunError):
    """The other end of a link went away before the end of the stream."""


class Sender:
    """Binds, and serves the first receiver that connects. With `dtype` None it carries messages."""

    def __init__(
        self,
        address: str | int,
        dtype: np.dtype[Any] | None,
        rate: float | None = None,
        *,
        lossless: bool = True,
        peer: str = "the receiver",
        guard: Guard = OPEN,
        window: int | None = None,
    ) -> None:
        self._window = window or WINDOW_BYTES
        self._dtype = b"" if dtype is None else pack_dtype(dtype)
        self._endpoint = Endpoint.bind(address, most_bytes=_MOST_REPLY_BYTES, guard=guard)
        self.socket = self._endpoint.socket
        self.done = False
        """The receiver has acknowledged the end, or wants no more."""
        self.dropped = 0
        self._rate, self.lossless, self._peer = rate or 0.0, lossless, peer
        self._shares_memory = self._endpoint.address.startswith("inproc://")
        self._session = secrets.randbits(64)
        self._receiver: bytes | None = None
        self._sequence = self._unacknowledged_bytes = 0
        self._unacknowledged: deque[int] = deque()
        self._loss_tick = self._loss_length = 0
        self._ending = self._end_sent = False
        self._poll_due = self._probe_due = 0.0

    def ready(self) -> bool:
        """Whether a send is welcome or, after `end`, whether the link may close. Call it often."""
        if self._ending or not self.has_room() or monotonic() >= self._poll_due:
            self._poll()
        if self._ending:
            return self.done or not (self.lossless or self._receiver)
        return self.done or not self.lossless or self.has_room()

    def send_items(self, tick: int, items: Samples, tags: Sequence[Tag] = ()) -> None:
        """The array must not be changed afterwards. With no items, promise that none come before `tick`."""
        if self._admit(tick, len(items)):
            if not items.flags.c_contiguous:
                items = np.ascontiguousarray(items)
            # Within a process the receiver gets this very memory, and may write to it.
            copy = items.nbytes < _COPY_BELOW_BYTES or (self._shares_memory and not items.flags.writeable)
            payload = items.reshape(-1).view(np.uint8).data
            self._send(wire.ITEMS, tick, len(items), tags, payload, copy)

    def send_message(self, message: Any) -> None:
        payload = pack(message)
        if self._admit(0, 1):
            self._send(wire.MESSAGE, 0, 1, (), payload)

    def end(self) -> None:
        self._ending = True
        self._poll()

    def close(self) -> None:
        self._endpoint.close(_LINGER_SECONDS if self.done else 0.0)

    def has_room(self) -> bool:
        return (
            self._receiver is not None
            and self._unacknowledged_bytes < self._window
            and len(self._unacknowledged) < WINDOW_PACKETS
        )

    def _admit(self, tick: int, length: int) -> bool:
        if self.done:
            return False
        if self.lossless:
            return True
        if self.has_room():
            self._report_loss()
            return True
        if not self._loss_length:
            self._loss_tick = tick
        self._loss_length += length
        self.dropped += length
        return False

    def _report_loss(self) -> None:
        if self._loss_length:
            self._send(wire.LOSS, self._loss_tick, self._loss_length)
            self._loss_length = 0

    def _send(
        self,
        kind: int,
        tick: int = 0,
        length: int = 0,
        tags: Sequence[Tag] = (),
        payload: bytes | memoryview = b"",
        copy: bool = True,
    ) -> None:
        assert self._receiver is not None, "send only when the link is ready"
        header = wire.encode(kind, self._session, self._sequence, tick, length, self._rate, self._dtype, tags)
        if not self._put(self._receiver, header, payload, copy):
            self._read_replies()  # it may have said goodbye
            if not self.done:
                raise LinkLostError(f"{self._peer} at {self._endpoint.address} went away before the end")
        elif kind != wire.PROBE:
            self._sequence += 1
            self._unacknowledged.append(size := len(header) + len(payload))
            self._unacknowledged_bytes += size

    def _put(
        self, identity: bytes, header: bytes, payload: bytes | memoryview = b"", copy: bool = True
    ) -> bool:
        send = self.socket.send
        try:
            send(identity, MORE)
        except zmq.ZMQError as error:
            if error.errno in (zmq.EHOSTUNREACH, zmq.EAGAIN):
                return False
            raise
        send(header, MORE)
        send(payload, DONTWAIT, copy)
        return True

    def _poll(self) -> None:
        self._read_replies()
        now = monotonic()
        self._poll_due = now + _POLL_SECONDS
        if self._receiver is None or (self.done and self._end_sent):
            return
        if (self._ending or self.done) and not self._end_sent:
            self._end_sent = True
            self._report_loss()
            self._send(wire.END)
        elif now >= self._probe_due:
            self._probe_due = now + _PROBE_SECONDS
            self._send(wire.PROBE)

    def _read_replies(self) -> None:
        while has_input(self.socket):
            identity = self.socket.recv(DONTWAIT)
            frame = self.socket.recv(DONTWAIT, False)
            reply = frame.bytes
            while frame.more:
                frame = self.socket.recv(DONTWAIT, False)
            if identity == self._receiver:
                self._take_reply(wire.decode(reply))
            elif not reply:
                self._greet(identity)

    def _greet(self, identity: bytes) -> None:
        if self._receiver is None:
            self._receiver = identity
        else:
            self._put(identity, wire.encode(wire.REFUSE, self._session))

    def _take_reply(self, reply: wire.Header) -> None:
        if reply.kind == wire.CLOSE:
            self.done = True
        elif (
            reply.kind == wire.CREDIT and reply.session == self._session and reply.sequence <= self._sequence
        ):
            while len(self._unacknowledged) > self._sequence - reply.sequence:
                self._unacknowledged_bytes -= self._unacknowledged.popleft()
        else:
            raise WireError(f"{self._peer} at {self._endpoint.address} acknowledged what was never sent")


class Receiver:
    """Connects, and checks the sender's type and rate. With `dtype` None it takes messages."""

    def __init__(
        self,
        address: str | int,
        dtype: np.dtype[Any] | None,
        rate: float | None = None,
        *,
        peer: str = "the sender",
        guard: Guard = OPEN,
        window: int | None = None,
    ) -> None:
        self._window = window or WINDOW_BYTES
        self._spelling = b"" if dtype is None else pack_dtype(dtype)
        self._endpoint = Endpoint.connect(address, guard=guard)
        self.socket = self._endpoint.socket
        self.done = False
        """The stream has ended."""
        self._dtype, self._rate = dtype, rate
        self._peer = f"{peer} at {self._endpoint.address}"
        self._session: int | None = None
        self._sequence = self._owed_bytes = self._owed_packets = 0
        self._probe_due = 0.0
        self._close_sent = False

    def receive(self) -> tuple[wire.Header, Any] | None:
        """The next packet with its array or message, or None if there is none now."""
        try:
            while not self.done and (frames := self._read() or self._read_if_gone()):
                header, payload = wire.decode(frames[0]), frames[1]
                if header.session != self._session or header.dtype != self._spelling:
                    self._meet(header)
                if header.kind == wire.PROBE:
                    continue
                self._count(header, len(frames[0]) + len(payload))
                if header.kind == wire.ITEMS and self._dtype is not None:
                    return header, wire.view_items(payload, self._dtype, header.length)
                if header.kind == wire.MESSAGE and self._dtype is None:
                    return header, unpack(payload.bytes)
                if header.kind in (wire.LOSS, wire.ABSENT):
                    return header, None
                if header.kind != wire.END:
                    raise WireError(f"a packet of kind {header.kind} is out of place")
                self.done = True
                self._close_sent = self._close_sent or self._reply(wire.CLOSE)
        except WireError as error:
            raise WireError(f"bad data from {self._peer}: {error}") from None
        return None

    def hang_up(self) -> bool:
        """Tell the sender that no more is wanted. Call it until it returns True: the sender then knows."""
        try:
            while self.receive():
                pass
        except LinkLostError:
            self.done = True
        if self._session is not None and not (self.done or self._close_sent):
            self._close_sent = self._reply(wire.CLOSE)
        return self.done

    def close(self) -> None:
        self._endpoint.close(_LINGER_SECONDS if self._close_sent and self._connected() else 0.0)

    def _connected(self) -> bool:
        return not self.socket.closed and bool(self.socket.poll(0, zmq.POLLOUT))

    def _read(self) -> tuple[bytes, zmq.Frame] | None:
        if not has_input(self.socket):
            return None
        header = self.socket.recv(DONTWAIT, False)
        if not header.more or (payload := self.socket.recv(DONTWAIT, False)).more:
            raise WireError("the data is not in teflow's link format")
        return header.bytes, payload

    def _read_if_gone(self) -> tuple[bytes, zmq.Frame] | None:
        """A sender that has gone is lost only once its last words are read."""
        if self._session is None or (now := monotonic()) < self._probe_due:
            return None
        self._probe_due = now + _PROBE_SECONDS
        if self._connected():
            return None
        self._probe_due = 0.0
        if frames := self._read():
            return frames
        raise LinkLostError(f"{self._peer} went away before the end")

    def _meet(self, header: wire.Header) -> None:
        if self._session is not None:
            raise LinkLostError(f"{self._peer} was restarted or lost the connection before the end")
        if header.kind == wire.REFUSE:
            raise InputError(f"{self._peer} has a receiver already; a link has only one")
        if header.dtype != self._spelling:
            theirs = _name(unpack_dtype(header.dtype) if header.dtype else None)
            raise InputError(f"{self._peer} sends {theirs}, but this end takes {_name(self._dtype)}")
        if self._rate and header.rate and not abs(header.rate - self._rate) <= 1e-9 * self._rate:
            raise InputError(f"{self._peer} runs at {header.rate:g} S/s, but sample_rate is {self._rate:g}")
        self._session = header.session

    def _count(self, header: wire.Header, size: int) -> None:
        if header.sequence != self._sequence:
            raise WireError(f"packet {header.sequence} came where {self._sequence} was due")
        self._sequence += 1
        self._owed_bytes += size
        self._owed_packets += 1
        if self._owed_bytes >= self._window // 4 or self._owed_packets >= WINDOW_PACKETS // 4:
            self._owed_bytes = self._owed_packets = 0
            if not self._close_sent:
                self._reply(wire.CREDIT)

    def _reply(self, kind: int) -> bool:
        with contextlib.suppress(zmq.Again):
            self.socket.send(wire.encode(kind, self._session or 0, self._sequence), DONTWAIT)
            return True
        return False


def _name(dtype: np.dtype[Any] | None) -> str:
    return "messages" if dtype is None else f"{dtype!s:.200}" if dtype.names else describe(dtype)
