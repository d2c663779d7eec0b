"""One packet per burst: CRC, error correction, interleaving and whitening."""

import functools
import math
import zlib
from collections.abc import Callable
from typing import Literal, get_args

import numpy as np

from teflow._jit import Array, contiguous, lean_ordered_kernel, ordered_kernel
from teflow._jit.numerics import average
from teflow.errors import InputError, suggest
from teflow.phy.fec import convolutional, ldpc
from teflow.phy.sequences import pseudo_random

__all__ = ["BitMapper", "Fec", "PacketCodec", "Shape"]

Fec = Literal["1/2", "3/4", "none", "ldpc-1/2", "ldpc-2/3", "ldpc-3/4", "ldpc-5/6"]
Shape = tuple[int, int, int]  # symbols per codeword, bits per symbol, codewords per burst
Adviser = Callable[[Array], tuple[Array, bool]]

_CRC_BYTES = 4
_RETRIES = 3
_SURE = 3.0
"""An LLR of this size is wrong one time in twenty."""
_HOPELESS = 0.065
"""With more of its bits contradicted, a burst is too weak all over, and no retry helps."""


class BitMapper:
    """Carries a message of fixed length in the labels (B, n, W) of a burst.

    The coded bits are repeated until they fill the shape, then interleaved, then whitened, both by
    sequences that `name` selects. Bit 0 of a label is its most significant.
    """

    def __init__(self, name: str, shape: Shape, message_bytes: int, fec: Fec) -> None:
        self._shape = symbols, bits, width = tuple(shape)
        self._message_bits = 8 * message_bytes
        slots = symbols * bits * width
        self._code = _fit_code(self._message_bits, slots, fec)
        sent = self._code.sent if self._code else np.arange(self._message_bits)
        # One table does puncturing, repetition and interleaving: the unpunctured bit in each slot.
        self._sources = contiguous(sent[_interleaving(name, slots) % len(sent)].reshape(shape), np.uint32)
        flips = (pseudo_random(f"{name} whitening", slots) & 1).reshape(shape)
        self._signs = contiguous(1.0 - 2.0 * flips, np.float32)
        self._shifts = np.arange(bits, dtype=np.uint8)[::-1, None]
        self._mask = contiguous((flips << self._shifts).sum(axis=1), np.uint8)

    def encode(self, messages: Array) -> Array:
        """Bytes (B, message_bytes) to labels (B, n, W)."""
        _check_shape("messages", messages, (self._message_bits // 8,))
        bits = np.unpackbits(messages, axis=1)
        if self._code:
            bits = self._code.encode(bits)
        labels = np.zeros((len(bits), *self._mask.shape), np.uint8)
        _gather_labels(contiguous(bits, np.uint8), self._sources, labels)
        labels ^= self._mask
        return labels

    def decode_hard(self, labels: Array) -> Array:
        """The messages in labels (B, n, W) that carry no error correction."""
        _check_shape("labels", labels, self._mask.shape)
        bits = (contiguous(labels ^ self._mask, np.uint8)[:, :, None] >> self._shifts) & 1
        messages = np.empty((len(labels), self._message_bits // 8), np.uint8)
        _gather_bytes(bits.reshape(len(labels), self._sources.size), self._places, messages)
        return messages

    @functools.cached_property
    def _places(self) -> Array:
        """The last slot that holds each bit of a message."""
        places = np.zeros(self._message_bits, np.uint32)
        np.maximum.at(places, self._sources.ravel(), np.arange(self._sources.size, dtype=np.uint32))
        return places

    def decode_soft(self, llrs: Array) -> Array:
        """The most likely messages behind LLRs (B, n, bits, W) that carry error correction."""
        assert self._code
        return np.packbits(self._code.decode(self._combine(llrs, self._code.length)), axis=1)

    def adviser(self) -> Adviser:
        """A function for one burst under an LDPC code, which remembers the words that it has solved.

        From LLRs (1, n, bits, W) it gives what the code's other bits say of each, and whether all words are solved.
        """
        code = self._code
        assert isinstance(code, ldpc.FittedCode)
        advice, solved = np.zeros(code.length, np.float32), np.zeros(code.words, np.bool_)

        def advise(llrs: Array) -> tuple[Array, bool]:
            code.advise(self._combine(llrs, code.length)[0], advice, solved)
            return (advice.take(self._sources) * self._signs)[None], bool(solved.all())

        return advise

    def _combine(self, llrs: Array, length: int) -> Array:
        _check_shape("LLRs", llrs, self._shape)
        sums = np.zeros((len(llrs), length), np.float32)
        flat = contiguous(llrs, np.float32).reshape(len(llrs), self._signs.size)
        _combine_llrs(flat, self._signs.ravel(), self._sources.ravel(), sums)
        return sums

    def decode_checked(self, llrs: Array, check: Callable[[Array], Array]) -> tuple[Array, Array]:
        """As `decode_soft`, with whether each message passed `check`. One that fails is tried again.

        A wrong message is still mostly right. So where it contradicts a confident bit, that cell was
        likely spoilt, and the bits that share it or lie beside it are trusted less in the next try.
        That does not hold for an LDPC code, which retries in its own way.
        """
        llrs = contiguous(llrs, np.float32)
        messages = self.decode_soft(llrs)
        passed = check(messages)
        failed = np.flatnonzero(~passed)
        for _ in range(0 if isinstance(self._code, ldpc.FittedCode) else _RETRIES):
            if not len(failed):
                break
            doubted = llrs[failed]
            hopeful = _doubt(doubted, self.encode(messages[failed])) < _HOPELESS
            failed = failed[hopeful]
            messages[failed] = self.decode_soft(doubted[hopeful])
            passed[failed] = check(messages[failed])
            failed = failed[~passed[failed]]
        return messages, passed


class PacketCodec:
    """Turns payloads of `payload_bytes` into the labels of a burst, and back.

    `soft` says whether `decode` needs LLRs.
    """

    def __init__(self, shape: Shape, fec: Fec) -> None:
        if fec not in get_args(Fec):
            raise InputError(f"unknown fec {fec!r}; {suggest(str(fec), get_args(Fec))}")
        if not 1 <= shape[1] <= 8:
            raise InputError(f"a symbol carries 1 to 8 bits, not {shape[1]}")
        slots = math.prod(shape)
        message_bytes = _capacity(slots, fec) // 8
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
        self._mapper = BitMapper("packet", shape, message_bytes, fec)

    def encode(self, payloads: Array) -> Array:
        """Payloads uint8 (B, payload_bytes) to labels uint8 (B, n, W)."""
        _check_shape("payloads", payloads, (self.payload_bytes,))
        payloads = contiguous(payloads, np.uint8)
        return self._mapper.encode(np.concatenate([payloads, _crc32(payloads)], axis=1))

    def decode(self, labels: Array, llrs: Array | None = None) -> tuple[Array, Array]:
        """The payloads (B, payload_bytes), and which of them passed the CRC (B,)."""
        if not self.soft:
            messages = self._mapper.decode_hard(labels)
            intact = _crc_holds(messages)
        elif llrs is None:
            raise ValueError(f"fec {self.fec!r} needs LLRs")
        else:
            messages, intact = self._mapper.decode_checked(llrs, _crc_holds)
        return np.ascontiguousarray(messages[:, :-_CRC_BYTES]), intact

    def adviser(self) -> Adviser:
        """See `BitMapper.adviser`."""
        return self._mapper.adviser()


@functools.lru_cache(maxsize=8)
def _interleaving(name: str, slots: int) -> Array:
    return np.argsort(pseudo_random(f"{name} interleaver", slots), kind="stable")


def _capacity(slots: int, fec: Fec) -> int:
    if fec == "1/2" or fec == "3/4":
        return convolutional.capacity(slots, fec)
    return slots if fec == "none" else ldpc.capacity(slots, fec.removeprefix("ldpc-"))


def _fit_code(bits: int, slots: int, fec: Fec) -> convolutional.FittedCode | ldpc.FittedCode | None:
    if fec == "1/2" or fec == "3/4":
        return convolutional.FittedCode(bits, fec)
    return None if fec == "none" else ldpc.FittedCode(bits, slots, fec.removeprefix("ldpc-"))


def _crc_holds(messages: Array) -> Array:
    return (_crc32(messages[:, :-_CRC_BYTES]) == messages[:, -_CRC_BYTES:]).all(axis=1)


def _crc32(rows: Array) -> Array:
    return np.array([zlib.crc32(row) for row in rows], "<u4").view(np.uint8).reshape(-1, _CRC_BYTES)


def _check_shape(what: str, batch: Array, shape: tuple[int, ...]) -> None:
    """The kernels check no bounds."""
    if batch.shape[1:] != shape:
        raise ValueError(f"each burst's {what} must have shape {shape}, not {batch.shape[1:]}")


@ordered_kernel
def _doubt(llrs: Array, labels: Array) -> Array:
    """Scale each LLR by the contradictions around it, its own left out. Returns their share in each burst."""
    bursts, symbols, depth, width = llrs.shape
    own, shares = np.empty((symbols, depth, width), np.float32), np.empty(bursts)
    zero, one, two = np.float32(0), np.float32(1), np.float32(2)
    for burst in range(bursts):
        in_symbol, in_codeword = np.zeros((symbols, width), np.float32), np.zeros(width + 2, np.float32)
        for symbol in range(symbols):
            for bit in range(depth):
                row, decided, against = llrs[burst, symbol, bit], labels[burst, symbol], own[symbol, bit]
                for w in range(width):
                    value = row[w] if decided[w] >> (depth - 1 - bit) & 1 else -row[w]
                    against[w] = min(value * np.float32(1 / _SURE), one) if value > zero else zero
                    in_symbol[symbol, w] += against[w]
                    in_codeword[w + 1] += against[w]
        for symbol in range(symbols):
            for bit in range(depth):
                row, against, beside = llrs[burst, symbol, bit], own[symbol, bit], in_symbol[symbol]
                for w in range(width):
                    shared = in_codeword[w + 1] + beside[w] - two * against[w]
                    row[w] /= one + two * shared + np.float32(0.5) * (in_codeword[w] + in_codeword[w + 2])
        shares[burst] = average(in_codeword) * len(in_codeword) / own.size
    return shares


@ordered_kernel
def _gather_labels(bits: Array, sources: Array, labels: Array) -> None:
    symbols, depth, width = sources.shape
    for burst in range(len(bits)):
        for symbol in range(symbols):
            for bit in range(depth):
                row, source, out = bits[burst], sources[symbol, bit], labels[burst, symbol]
                for w in range(width):
                    out[w] = 2 * out[w] + row[source[w]]


@lean_ordered_kernel
def _gather_bytes(bits: Array, places: Array, messages: Array) -> None:
    for burst in range(len(bits)):
        row = bits[burst]
        for byte in range(messages.shape[1]):
            at = places[8 * byte :]
            high = 8 * row[at[0]] + 4 * row[at[1]] + 2 * row[at[2]] + row[at[3]]
            messages[burst, byte] = 16 * high + 8 * row[at[4]] + 4 * row[at[5]] + 2 * row[at[6]] + row[at[7]]


@ordered_kernel
def _combine_llrs(llrs: Array, signs: Array, sources: Array, sums: Array) -> None:
    for burst in range(len(llrs)):
        row, out = llrs[burst], sums[burst]
        for slot in range(len(sources)):
            if not np.isnan(row[slot]):
                out[sources[slot]] += signs[slot] * row[slot]
