"""One packet per burst: a payload and its CRC, carried as `interleaver` says."""

import math
from typing import get_args

import numpy as np

from teflow._jit import Array, contiguous
from teflow.errors import InputError, suggest
from teflow.phy.fec.crc import crc32, crc32_holds
from teflow.phy.fec.interleaver import Adviser, BitMapper, Fec, Shape, capacity, check_shape

_CRC_BYTES = 4


class PacketCodec:
    """Turns payloads of `payload_bytes` into the labels of a burst, and back.

    `soft` says whether `decode` needs LLRs.
    """

    def __init__(self, shape: Shape, fec: Fec, retries: bool = True, network_id: int | None = None) -> None:
        if fec not in get_args(Fec):
            raise InputError(f"unknown fec {fec!r}; {suggest(str(fec), get_args(Fec))}")
        if not 1 <= shape[1] <= 8:
            raise InputError(f"a symbol carries 1 to 8 bits, not {shape[1]}")
        slots = math.prod(shape)
        message_bytes = capacity(slots, fec) // 8
        if message_bytes <= _CRC_BYTES:
            raise InputError(
                f"a burst of {slots} bits ({shape[2]} codewords of {shape[0]} symbols of {shape[1]} bits) "
                f"holds {message_bytes} bytes with fec {fec!r}, but a packet needs {_CRC_BYTES + 1} or more"
            )
        self.shape = shape
        self.fec = fec
        self.soft = fec != "none"
        self.rate = 8 * message_bytes / slots
        self.payload_bytes = message_bytes - _CRC_BYTES
        self._mapper = BitMapper("packet", shape, message_bytes, fec, retries, network_id)

    def encode(self, payloads: Array) -> Array:
        """Payloads uint8 (B, payload_bytes) to labels uint8 (B, n, W)."""
        check_shape("payloads", payloads, (self.payload_bytes,))
        payloads = contiguous(payloads, np.uint8)
        return self._mapper.encode(np.concatenate([payloads, crc32(payloads)], axis=1))

    def decode(self, labels: Array, llrs: Array | None = None) -> tuple[Array, Array]:
        """The payloads (B, payload_bytes), and which of them passed the CRC (B,)."""
        if not self.soft:
            messages = self._mapper.decode_hard(labels)
            intact = crc32_holds(messages)
        elif llrs is None:
            raise ValueError(f"fec {self.fec!r} needs LLRs")
        else:
            messages, intact = self._mapper.decode_checked(llrs, crc32_holds)
        return np.ascontiguousarray(messages[:, :-_CRC_BYTES]), intact

    def adviser(self) -> Adviser:
        """See `BitMapper.adviser`."""
        return self._mapper.adviser()
