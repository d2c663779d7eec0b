"""Cyclic redundancy checks (CRCs) of rows of bytes: 24 bits for a header, and 32 for a packet."""

import zlib

import numpy as np

from teflow._jit import Array, contiguous, ordered_kernel

_CRC32_RESIDUE = 0x2144DF1C
"""The CRC of any message that ends in its own."""
_CRC24_START, _CRC24_POLYNOMIAL = 0xB704CE, 0x1864CFB


def crc32(rows: Array) -> Array:
    """The CRC-32 of zlib and Ethernet of each row, as four little-endian bytes."""
    return np.array([zlib.crc32(row) for row in rows], "<u4").view(np.uint8).reshape(-1, 4)


def crc32_holds(messages: Array) -> Array:
    return np.array([zlib.crc32(row) == _CRC32_RESIDUE for row in contiguous(messages, np.uint8)], np.bool_)


def crc24(rows: Array) -> Array:
    """The CRC-24 of OpenPGP (RFC 4880) of each row, as three big-endian bytes."""
    checks = np.empty((len(rows), 3), np.uint8)
    _divide(contiguous(rows, np.uint8), checks)
    return checks


def crc24_holds(messages: Array) -> Array:
    return (crc24(messages[:, :-3]) == messages[:, -3:]).all(axis=1)


@ordered_kernel
def _divide(rows: Array, checks: Array) -> None:
    for row in range(len(rows)):
        crc = _CRC24_START
        for byte in rows[row]:
            crc ^= byte * 0x10000
            for _ in range(8):
                crc = (crc << 1) ^ ((crc >> 23) * _CRC24_POLYNOMIAL)
        for place in range(3):
            checks[row, place] = (crc >> (16 - 8 * place)) & 0xFF
