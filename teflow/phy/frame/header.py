"""The burst header: frame version, a fingerprint of the sender's settings, and the burst's number."""

import math

import numpy as np

from teflow._jit import Array
from teflow.errors import InputError
from teflow.phy.fec.crc import crc24, crc24_holds
from teflow.phy.fec.interleaver import BitMapper, Shape

FRAME_VERSION = 1
MIN_HEADER_BITS = 384

GOOD = 0
CORRUPT = 1  # the CRC failed
FOREIGN = 2  # the CRC passed, but the sender has another version or other settings

# Big-endian. The format is the version (4 bits), then the fingerprint (12 bits).
_FIELDS = np.dtype([("format", ">u2"), ("number", ">u4"), ("crc", np.uint8, 3)])


class HeaderCodec:
    """Turns burst numbers into labels and back. Numbers wrap at 2**32, the fingerprint at 2**12."""

    def __init__(self, shape: Shape, fingerprint: int, retries: bool = True) -> None:
        if math.prod(shape) < MIN_HEADER_BITS:
            raise InputError(f"a header needs {MIN_HEADER_BITS} bits or more, not {math.prod(shape)}")
        self.shape = shape
        self._format = FRAME_VERSION << 12 | fingerprint & 0xFFF
        self._mapper = BitMapper("header", shape, _FIELDS.itemsize, "1/2", retries)

    def encode(self, numbers: Array) -> Array:
        """Numbers int64 (B,) to labels uint8 (B, n, W)."""
        messages = np.zeros((len(numbers), _FIELDS.itemsize), np.uint8)
        fields = messages.view(_FIELDS)[:, 0]
        fields["format"] = self._format
        fields["number"] = numbers
        fields["crc"] = crc24(messages[:, :-3])
        return self._mapper.encode(messages)

    def decode(self, llrs: Array) -> tuple[Array, Array]:
        """LLRs (B, n, 2, W) to numbers int64 (B,) and, for each, GOOD, CORRUPT or FOREIGN."""
        messages, intact = self._mapper.decode_checked(llrs, crc24_holds)
        fields = messages.view(_FIELDS)[:, 0]
        status = np.full(len(messages), GOOD, np.uint8)
        status[fields["format"] != self._format] = FOREIGN
        status[~intact] = CORRUPT
        return fields["number"].astype(np.int64), status
