"""The burst header: frame version, a fingerprint of the sender's settings, the burst's number, and its coding.

A *coding* is a constellation and a FEC, named as in "qam16 3/4". Version 1 does not send it.
"""

import copy
import math
from typing import Self

import numpy as np

from teflow._jit import Array
from teflow.errors import InputError
from teflow.phy.fec.crc import crc24, crc24_holds
from teflow.phy.fec.interleaver import BitMapper, Shape

MIN_HEADER_BITS = 384

GOOD = 0
CORRUPT = 1  # the CRC failed
FOREIGN = 2  # the CRC passed, but the sender has another version or other settings

OWN_POINTS = "own"
"""In a coding, the frame's file of points."""
_CONSTELLATIONS = (
    OWN_POINTS,
    "bpsk",
    "qpsk",
    "qam8",
    "qam16",
    "qam32",
    "qam64",
    "qam128",
    "qam256",
    "psk8",
    "psk16",
)
_FECS = "none", "1/2", "3/4", "ldpc-1/2", "ldpc-2/3", "ldpc-3/4", "ldpc-5/6"
CODINGS = {
    f"{points} {fec}": 16 * i + j for i, points in enumerate(_CONSTELLATIONS) for j, fec in enumerate(_FECS)
}
"""The byte that stands for each. It is part of the format, so new names go at the ends."""
_NAMES = {byte: name for name, byte in CODINGS.items()}

# Big-endian. The format is the version (4 bits), then the fingerprint (12 bits).
_FIELDS = {
    1: np.dtype([("format", ">u2"), ("number", ">u4"), ("crc", np.uint8, 3)]),
    2: np.dtype([("format", ">u2"), ("number", ">u4"), ("coding", np.uint8), ("crc", np.uint8, 3)]),
}


class HeaderCodec:
    """Turns burst numbers into labels and back. Numbers wrap at 2**32, the fingerprint at 2**12.

    With a `network_id` the header is of version 2, and says `coding`.
    """

    def __init__(
        self,
        shape: Shape,
        fingerprint: int,
        retries: bool = True,
        network_id: int | None = None,
        coding: str = "",
    ) -> None:
        if math.prod(shape) < MIN_HEADER_BITS:
            raise InputError(f"a header needs {MIN_HEADER_BITS} bits or more, not {math.prod(shape)}")
        self.shape, self._coding, self._version = shape, coding, 1 if network_id is None else 2
        self._format, self._fields = self._version << 12 | fingerprint & 0xFFF, _FIELDS[self._version]
        self._mapper = BitMapper("header", shape, self._fields.itemsize, "1/2", retries, network_id)

    def saying(self, coding: str) -> Self:
        codec = copy.copy(self)
        codec._coding = coding
        return codec

    def encode(self, numbers: Array) -> Array:
        """Numbers int64 (B,) to labels uint8 (B, n, W)."""
        messages = np.zeros((len(numbers), self._fields.itemsize), np.uint8)
        fields = messages.view(self._fields)[:, 0]
        fields["format"] = self._format
        fields["number"] = numbers
        if self._version > 1:
            fields["coding"] = CODINGS[self._coding]
        fields["crc"] = crc24(messages[:, :-3])
        return self._mapper.encode(messages)

    def decode(self, llrs: Array) -> tuple[Array, Array]:
        """LLRs (B, n, 2, W) to numbers int64 (B,) and, for each, GOOD, CORRUPT or FOREIGN."""
        return self.read(llrs)[:2]

    def read(self, llrs: Array) -> tuple[Array, Array, list[str]]:
        """As `decode`, with each burst's coding. One that has no name is given in hexadecimal."""
        messages, intact = self._mapper.decode_checked(llrs, crc24_holds)
        fields = messages.view(self._fields)[:, 0]
        status = np.full(len(messages), GOOD, np.uint8)
        status[fields["format"] != self._format] = FOREIGN
        status[~intact] = CORRUPT
        codings = [self._coding] * len(messages)
        if self._version > 1:
            codings = [_NAMES.get(byte) or f"{byte:#04x}" for byte in fields["coding"].tolist()]
        return fields["number"].astype(np.int64), status, codings
