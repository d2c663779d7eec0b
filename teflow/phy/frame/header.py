"""The burst header: frame version, a fingerprint of the sender's settings, and the burst's number."""

import math

import numpy as np

from teflow._jit import Array, contiguous, ordered_kernel
from teflow.errors import InputError
from teflow.phy.fec.packet import BitMapper, Shape

__all__ = ["CORRUPT", "FOREIGN", "FRAME_VERSION", "GOOD", "MIN_HEADER_BITS", "HeaderCodec"]

FRAME_VERSION = 1
MIN_HEADER_BITS = 384

GOOD = 0
CORRUPT = 1  # the CRC failed
FOREIGN = 2  # the CRC passed, but the sender has another version or other settings

# Big-endian. The format is the version (4 bits), then the fingerprint (12 bits).
_FIELDS = np.dtype([("format", ">u2"), ("number", ">u4"), ("crc", np.uint8, 3)])


class HeaderCodec:
    """Turns burst numbers into labels and back. Numbers wrap at 2**32, the fingerprint at 2**12."""

    def __init__(self, shape: Shape, fingerprint: int) -> None:
        if math.prod(shape) < MIN_HEADER_BITS:
            raise InputError(f"a header needs {MIN_HEADER_BITS} bits or more, not {math.prod(shape)}")
        self.shape = shape
        self._format = FRAME_VERSION << 12 | fingerprint & 0xFFF
        self._mapper = BitMapper("header", shape, _FIELDS.itemsize, "1/2")

    def encode(self, numbers: Array) -> Array:
        """Numbers int64 (B,) to labels uint8 (B, n, W)."""
        messages = np.zeros((len(numbers), _FIELDS.itemsize), np.uint8)
        fields = messages.view(_FIELDS)[:, 0]
        fields["format"] = self._format
        fields["number"] = numbers
        fields["crc"] = _crc24(messages[:, :-3])
        return self._mapper.encode(messages)

    def decode(self, llrs: Array) -> tuple[Array, Array]:
        """LLRs (B, n, 2, W) to numbers int64 (B,) and, for each, GOOD, CORRUPT or FOREIGN."""
        messages, intact = self._mapper.decode_checked(llrs, _crc_holds)
        fields = messages.view(_FIELDS)[:, 0]
        status = np.full(len(messages), GOOD, np.uint8)
        status[fields["format"] != self._format] = FOREIGN
        status[~intact] = CORRUPT
        return fields["number"].astype(np.int64), status


def _crc_holds(messages: Array) -> Array:
    return (_crc24(messages[:, :-3]) == messages[:, -3:]).all(axis=1)


def _crc24(rows: Array) -> Array:
    """The CRC-24 of OpenPGP (RFC 4880) of each row, as three big-endian bytes."""
    checks = np.empty((len(rows), 3), np.uint8)
    _divide(contiguous(rows, np.uint8), checks)
    return checks


@ordered_kernel
def _divide(rows: Array, checks: Array) -> None:
    for row in range(len(rows)):
        crc = 0xB704CE
        for byte in rows[row]:
            crc ^= byte * 0x10000
            for _ in range(8):
                crc = (crc << 1) ^ ((crc >> 23) * 0x1864CFB)
        for place in range(3):
            checks[row, place] = (crc >> (16 - 8 * place)) & 0xFF
