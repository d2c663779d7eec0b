"""Streams and messages to and from GNU Radio's ZeroMQ blocks."""

import time
from collections import deque
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from teflow.blocks.io.zeromq import Address
from teflow.blocks.types import Count, ItemType, Rate
from teflow.errors import InputError, RunError, warn
from teflow.runtime import Block, In, MessageIn, MessageOut, Out, Samples, Tag
from teflow.transport import pmt
from teflow.transport.gnuradio import (
    Inlet,
    Outlet,
    SinkPattern,
    SourcePattern,
    pack_header,
    pack_tag,
    unpack_items,
)
from teflow.transport.values import WireError

Seconds = Annotated[float, Field(gt=0)]
Key = Annotated[str, Field(max_length=255, description="The topic, for pub and sub.")]
PassTags = Annotated[bool, Field(description="Must be as in GNU Radio's block.")]

_MESSAGE_BYTES = 1 << 16  # GNU Radio queues a thousand messages, whatever their size
_POLL_SECONDS = 0.005  # nothing wakes a block when a message has left
_LOSSES_KEPT = 100


def _check_key(block: "GnuRadioSink | GnuRadioSource") -> None:
    if block.key and block.pattern not in ("pub", "sub"):
        raise InputError(f"{block.name}: a key needs the pattern pub or sub, not {block.pattern}")


class _Sink(Block):
    address: Address
    pattern: SinkPattern = Field(default="push", description="The kind of ZeroMQ socket.")
    bind: bool = Field(default=True, description="If false, connect.")
    idle_timeout: Seconds | None = Field(
        default=None, description="Fail if the peer, having begun, takes nothing for so many seconds."
    )

    def _open(self, key: str = "") -> None:
        self._outlet = Outlet(self.pattern, self.address, self.bind, key)
        self._ending = False
        self._stuck: tuple[int, float] | None = None  # how many messages had left when a wait began, and when

    def _send_pending(self) -> bool:
        """Returns whether nothing is left."""
        raise NotImplementedError

    def ready(self) -> bool:
        if self._send_pending() and (not self._ending or self._outlet.drained()):
            self._stuck = None
            return True
        departed, now = self._outlet.departed, time.monotonic()
        if self._stuck is None or departed != self._stuck[0]:
            self._stuck = departed, now
        elif departed and self.idle_timeout and now - self._stuck[1] > self.idle_timeout:
            raise RunError(f"{self.name}: {self.address} has taken nothing for {self.idle_timeout:g} s")
        self.wait_for(self._outlet.descriptor, timeout=_POLL_SECONDS)
        return False

    def flush(self) -> None:
        self._ending = True

    def stop(self) -> None:
        self._outlet.close()


class GnuRadioSink(_Sink):
    """Send a stream to a ZMQ PULL, SUB or REQ Source of GNU Radio. Gaps become zeros."""

    input = In()
    fills_gaps = True
    pass_tags: PassTags = False
    key: Key = ""

    def configure(self) -> None:
        _check_key(self)

    def start(self) -> None:
        self._open(self.key)
        self._tick, self._items = 0, np.empty(0, self.input.dtype)
        self._tags: deque[Tag] = deque()
        self._most = max(1, _MESSAGE_BYTES // self.input.dtype.itemsize)
        self._tags_dropped = 0
        self._needs_chaser = False

    def work(self, items: Samples) -> None:
        self._tick, self._items = self.input.tick, items
        self._tags.extend(self.input.tags if self.pass_tags else ())
        self._needs_chaser = self.pattern != "rep"  # a REQ is reading already

    def report(self) -> dict[str, Any]:
        return {"tags_dropped": self._tags_dropped} if self._tags_dropped else {}

    def _send_pending(self) -> bool:
        while len(self._items):
            room = self._outlet.room()
            if room is None or not self._send(min(room, self._most, len(self._items))):
                return False
        if self._ending and self._needs_chaser:
            # ZeroMQ lets go of a message while its last 8 KiB are still unwritten, and closing may lose
            # those. An empty message behind it leaves only once they have.
            if not self._outlet.drained():
                return False
            self._needs_chaser = False
            if self._outlet.room():
                self._send(0)
        return True

    def _send(self, count: int) -> bool:
        tags = []
        while self._tags and self._tags[0].tick < self._tick + count:
            tags.append(self._tags.popleft())
        header = pack_header(self._tick, self._packed(tags)) if self.pass_tags else b""
        if not self._outlet.send(header + self._items[:count].tobytes()):
            self._tags.extendleft(reversed(tags))
            return False
        self._tick, self._items = self._tick + count, self._items[count:]
        return True

    def _packed(self, tags: list[Tag]) -> list[bytes]:
        packed = []
        for tag in tags:
            try:
                packed.append(pack_tag(tag))
            except WireError as error:
                if not self._tags_dropped:
                    warn(f"{self.name} drops the tag {tag.key!r:.40}: {error}")
                self._tags_dropped += 1
        return packed


class GnuRadioMessageSink(_Sink):
    """Send messages to a ZMQ Message Source of GNU Radio. A (dict, array) goes as a PDU."""

    input = MessageIn()

    def start(self) -> None:
        self._open()
        self._pending: bytes | None = None

    def on_input(self, message: Any) -> None:
        match message:
            case tuple((dict() | None, np.ndarray() | bytes())):
                message = pmt.Pair(*message)
        self._pending = pmt.dumps(message)

    def _send_pending(self) -> bool:
        if self._pending and self._outlet.room() is not None and self._outlet.send(self._pending):
            self._pending = None
        return self._pending is None


class _Source(Block):
    address: Address
    pattern: SourcePattern = Field(default="pull", description="The kind of ZeroMQ socket.")
    bind: bool = Field(default=False, description="If true, listen.")
    count: Count | None = Field(default=None, description="End after so many have arrived.")
    idle_timeout: Seconds | None = Field(
        default=None, description="End after so many seconds of silence, once data has flowed."
    )

    def _open(self, key: str = "") -> None:
        self._inlet = Inlet(self.pattern, self.address, self.bind, key)
        self._received = 0
        self._silent_since: float | None = None

    def _receive(self, most: int) -> bytes | None:
        if self._received == self.count:
            self.finish()
            return None
        self.wait_for(self._inlet.socket)
        message = self._inlet.receive(most)
        if message is not None:
            self._silent_since = None
        elif self._silent_since is None:
            self._silent_since = time.monotonic()  # not before: a pause for our own readers is no silence
        elif (
            self._received and self.idle_timeout and time.monotonic() - self._silent_since > self.idle_timeout
        ):
            self.finish()
        return message

    def stop(self) -> None:
        self._inlet.close()


class GnuRadioSource(_Source):
    """Receive a stream from a ZMQ PUSH, PUB or REP Sink of GNU Radio. With pass_tags, a loss is a gap."""

    output = Out(lambda self: self.dtype if self.vlen == 1 else (self.dtype, (self.vlen,)))
    dtype: ItemType = Field(default="complex64", description="The type of the items.")
    vlen: int = Field(default=1, ge=1, le=1 << 20, description="Above 1, each item is a vector so long.")
    sample_rate: Rate | None = Field(default=None, description="In samples per second.")
    pass_tags: PassTags = False
    key: Key = ""

    def configure(self) -> None:
        _check_key(self)

    def output_rate(self, input_rate: float | None) -> float | None:
        return self.sample_rate

    def start(self) -> None:
        self._open(self.key)
        self._shift = self._lost = self._restarts = 0
        self._losses: deque[list[int]] = deque(maxlen=_LOSSES_KEPT)

    def work(self) -> None:
        left = None if self.count is None else self.count - self._received
        most = self.output.chunk_items
        if not (message := self._receive(min(most, left or most))):
            return
        index, items, tags = unpack_items(message, self.output.dtype, self.pass_tags)
        if len(items := items[:left]):
            tick = self._place(index) if self.pass_tags else self.output.tick
            for tag in tags:
                self.output.tag(tag.tick - index + tick, tag.key, tag.value)
            self.output.send(items, tick)
            self._received += len(items)

    def report(self) -> dict[str, Any]:
        losses = {"lost": self._lost, "losses": list(self._losses)} if self._lost else {}
        return losses | ({"restarts": self._restarts} if self._restarts else {})

    def _place(self, index: int) -> int:
        """The tick for the sender's index. Ticks only rise, even if the sender starts again."""
        due = self.output.tick
        jump = index + self._shift - due if self._received else 0
        if jump > 0:
            if not self._lost:
                warn(f"{self.name} misses {jump} items at tick {due}: the sender dropped them")
            self._lost += jump
            self._losses.append([due, jump])
        elif jump < 0:
            if not self._restarts:
                warn(f"{self.name}: the sender started again at tick {due}")
            self._restarts += 1
            self._shift -= jump
        if abs(index + self._shift) >= 1 << 62:
            raise WireError(f"the sender's index {index} is beyond any stream")
        return index + self._shift


class GnuRadioMessageSource(_Source):
    """Receive messages from a ZMQ Message Sink of GNU Radio. A PDU arrives as (dict, array)."""

    output = MessageOut()

    def start(self) -> None:
        self._open()

    def work(self) -> None:
        if (data := self._receive(1)) is None:
            return
        message = pmt.loads(data)
        if isinstance(message, pmt.Pair) and message.car is None and isinstance(message.cdr, np.ndarray):
            message = pmt.Pair({}, message.cdr)  # an empty dict is written as null
        self.output.post(message)
        self._received += 1
