"""Files and test data to packets, and packets to symbol labels and back."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from teflow.blocks.types import Count, Seed
from teflow.channel.random import random_words, stream_key
from teflow.phy.frame import Frame
from teflow.runtime import Block, In, MessageOut, Out, Samples
from teflow.traffic.files import FileEncoder
from teflow.traffic.fountain import MAX_REDUNDANCY, MIN_PACKET_BYTES

Redundancy = Annotated[float, Field(ge=0, le=MAX_REDUNDANCY)]
PacketBytes = Annotated[int, Field(ge=1, le=1 << 20)]
FilePacketBytes = Annotated[PacketBytes, Field(ge=MIN_PACKET_BYTES)]
RELAY_FIGURES = ("snr_db", "frequency_offset_hz", "timing_offset", "evm")
SYMBOL_AXES = (
    "burst",
    "symbol of the codeword",
    "payload codeword: the data carriers of one row after another",
)
_PACKETS_AT_A_TIME = 8  # each grows a hundredfold on its way to samples
CODING = "coding"
"""A tag on a packet, or on a burst's labels or decisions, whose coding is not the frame's own: "qpsk 3/4"."""
LENGTH = "length"
"""A tag on a delivered packet of another coding: how many of its bytes were sent. The rest are zeros."""
LLRS = "llrs"
"""A tag on the decisions of a burst with another coding: its LLRs, which need not have the shape of their port."""
_VERDICT = np.dtype([("number", np.int64), ("tick", np.int64), ("intact", np.bool_)])


def tagged(port: In, key: str) -> dict[int, Any]:
    """The values of a tag, by each item's place in the chunk."""
    return {tick - port.tick: value for tick, name, value in port.tags if name == key}


def runs(codings: list[str]) -> Iterator[tuple[str, slice]]:
    """Each stretch of bursts with one coding."""
    stop = 0
    for coding, run in itertools.groupby(codings):
        start, stop = stop, stop + len(list(run))
        yield coding, slice(start, stop)


def coded_runs(frame: Frame, port: In, count: int) -> list[tuple[Frame, slice]]:
    """The frame of each stretch of a chunk, as its tags say."""
    if not (tags := tagged(port, CODING)):
        return [(frame, slice(0, count))]
    return [
        (frame.coded(name), run) for name, run in runs([str(tags.get(i, frame.coding)) for i in range(count)])
    ]


def joined(parts: list[Samples]) -> Samples:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def decision_type(frame: Frame) -> np.dtype[Any]:
    """One decoded burst: its number, its labels, and what was measured of it and of each relay."""
    per_relay = [(name, np.float32, (frame.relays,)) for name in RELAY_FIGURES]
    head = [("number", np.int64), ("tick", np.int64), ("payload_evm", np.float32)]
    return np.dtype([*head, *per_relay, ("labels", np.uint8, frame.label_shape)])


def llr_type(frame: Frame) -> np.dtype[Any]:
    symbols, codewords = frame.label_shape
    return np.dtype((np.float32, (symbols, frame.payload_constellation.bits, codewords)))


class PatternPackets(Block):
    """Send a number of test packets."""

    output = Out(lambda self: (np.uint8, (self.packet_bytes,)), axes=("packet", "byte"))
    packet_bytes: PacketBytes = Field(description="The length of a packet, in bytes.")
    count: Count = Field(description="How many packets.")
    pattern: Literal["random", "zeros", "ramp"] = Field(default="random", description="What they hold.")
    seed: Seed = Field(default=0, description="Decides the random draws, together with the block's name.")
    role = "traffic"

    def work(self) -> Samples:
        first, size = self.output.tick, self.packet_bytes
        count = min(_PACKETS_AT_A_TIME, self.count - first)
        if first + count == self.count:
            self.finish()
        if self.pattern == "random":
            words = -(-size // 8)
            bits = random_words(stream_key(self.seed, self.name), first * words, count * words)
            return bits.view(np.uint8).reshape(count, 8 * words)[:, :size]
        ramp = np.arange(first * size, (first + count) * size).astype(np.uint8).reshape(count, size)
        return ramp if self.pattern == "ramp" else np.zeros_like(ramp)

    def report(self) -> dict[str, Any]:
        return {"packets_total": self.count}


class FilePacketizer(Block):
    """Send a file as RaptorQ packets, of which any large enough share rebuilds it."""

    output = Out(lambda self: (np.uint8, (self.packet_bytes,)), axes=("packet", "byte"))
    path: Path = Field(description="The file to send.")
    packet_bytes: FilePacketBytes = Field(description="The length of a packet, in bytes.")
    redundancy: Redundancy = Field(default=0.3, description="Repair packets for each packet of the file.")
    role = "traffic"

    def configure(self) -> None:
        self._encoder = FileEncoder(self.path, self.packet_bytes, self.redundancy)

    def start(self) -> None:
        self._batches = (
            batch[first : first + _PACKETS_AT_A_TIME]
            for batch in self._encoder.packets()
            for first in range(0, len(batch), _PACKETS_AT_A_TIME)
        )

    def work(self) -> Samples | None:
        if (packets := next(self._batches, None)) is None:
            self.finish()
        return packets

    def stop(self) -> None:
        self._batches.close()

    def report(self) -> dict[str, Any]:
        return {"packets_total": self._encoder.total_packets, "size": self._encoder.size}


class PacketEncoder(Block):
    """Add a CRC to each packet, then encode, interleave and whiten it into one burst's symbol labels.

    A "coding" tag gives a packet another constellation and FEC. Only as many of its bytes as those hold are sent.
    """

    input = In(lambda self: (np.uint8, (self.frame.packets.payload_bytes,)))
    output = Out(lambda self: (np.uint8, self.frame.label_shape), axes=SYMBOL_AXES)
    frame: Frame = Field(description="The network's frame.")

    def work(self, packets: Samples) -> Samples:
        codecs = [(frame.packets, run) for frame, run in coded_runs(self.frame, self.input, len(packets))]
        return joined([codec.encode(packets[run, : codec.payload_bytes]) for codec, run in codecs])


class PacketDecoder(Block):
    """Decode each burst's packet, and pass on those whose CRC holds.

    One whose coding is not the frame's own is filled up with zeros, and has the tags "coding" and "length".
    `checked` posts the bursts' numbers and ticks, and whether each CRC held.
    """

    decisions = In(lambda self: decision_type(self.frame))
    llrs = In(lambda self: llr_type(self.frame), optional=True)
    output = Out(lambda self: (np.uint8, (self.frame.packets.payload_bytes,)), axes=("packet", "byte"))
    checked = MessageOut()
    frame: Frame = Field(description="The network's frame.")
    ratio = None
    role = "checker"
    _checked = 0

    def start(self) -> None:
        self._checked = 0

    def work(self, decisions: Samples, llrs: Samples | None) -> Samples:
        self._checked += len(decisions)
        parts: list[Samples] = []
        for frame, run in coded_runs(self.frame, self.decisions, len(decisions)):
            if frame is self.frame:
                packets, intact = frame.packets.decode(
                    decisions["labels"][run], None if llrs is None else llrs[run]
                )
            else:
                first = self.output.tick + sum(map(len, parts))
                packets, intact = self._decode_other(frame, decisions, run, first)
            parts.append(packets[intact])
            if self.checked.receivers:
                verdicts = np.empty(len(intact), _VERDICT)
                verdicts["number"], verdicts["tick"] = decisions["number"][run], decisions["tick"][run]
                verdicts["intact"] = intact
                self.checked.post(verdicts)
        return joined(parts)

    def _decode_other(
        self, frame: Frame, decisions: Samples, run: slice, first: int
    ) -> tuple[Samples, Samples]:
        codec, tags = frame.packets, tagged(self.decisions, LLRS)
        llrs = np.array([tags[burst] for burst in range(run.start, run.stop)]) if codec.soft else None
        packets, intact = codec.decode(decisions["labels"][run], llrs)
        for tick in range(first, first + intact.sum()):
            self.output.tag(tick, CODING, frame.coding)
            self.output.tag(tick, LENGTH, codec.payload_bytes)
        return np.pad(packets, ((0, 0), (0, self.output.dtype.itemsize - codec.payload_bytes))), intact

    def report(self) -> dict[str, Any]:
        return {"bursts": self._checked or None}  # a subclass may have a `work` of its own
