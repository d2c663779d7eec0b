"""Files and test data to packets, and packets to symbol labels and back."""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from teflow.blocks.types import Count, Seed
from teflow.channel.random import random_words, stream_key
from teflow.phy.frame import Frame
from teflow.runtime import Block, In, Out, Samples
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
    """Add a CRC to each packet, then encode, interleave and whiten it into one burst's symbol labels."""

    input = In(lambda self: (np.uint8, (self.frame.packets.payload_bytes,)))
    output = Out(lambda self: (np.uint8, self.frame.label_shape), axes=SYMBOL_AXES)
    frame: Frame = Field(description="The network's frame.")

    def work(self, packets: Samples) -> Samples:
        return self.frame.packets.encode(packets)


class PacketDecoder(Block):
    """Decode each burst's packet, and pass on those whose CRC holds."""

    decisions = In(lambda self: decision_type(self.frame))
    llrs = In(lambda self: llr_type(self.frame), optional=True)
    output = Out(lambda self: (np.uint8, (self.frame.packets.payload_bytes,)), axes=("packet", "byte"))
    frame: Frame = Field(description="The network's frame.")
    ratio = None
    role = "checker"
    _checked = 0

    def start(self) -> None:
        self._checked = 0

    def work(self, decisions: Samples, llrs: Samples | None) -> Samples:
        self._checked += len(decisions)
        packets, intact = self.frame.packets.decode(decisions["labels"], llrs)
        return packets[intact]

    def report(self) -> dict[str, Any]:
        return {"bursts": self._checked or None}  # a subclass may have a `work` of its own
