"""Bit-interleaved coded modulation (BICM): from a message to the labels of a burst, and back from their LLRs.

A *label* is the number of a constellation point. An *LLR* is log(P(bit is 0) / P(bit is 1)). Arrays have a burst in
each row, and (B, n, W) stands for (bursts, symbols of a codeword, codewords).
"""

import functools
from collections.abc import Callable
from typing import Literal

import numpy as np

from teflow._jit import Array, contiguous, lean_ordered_kernel, ordered_kernel
from teflow.phy.fec import convolutional, ldpc
from teflow.phy.fec.retry import HOPELESS, RETRIES, doubt
from teflow.phy.sequences import of_network, pseudo_random

Fec = Literal["1/2", "3/4", "none", "ldpc-1/2", "ldpc-2/3", "ldpc-3/4", "ldpc-5/6"]
Shape = tuple[int, int, int]  # symbols per codeword, bits per symbol, codewords per burst
Adviser = Callable[[Array], tuple[Array, bool]]


class BitMapper:
    """Carries a message of fixed length in the labels (B, n, W) of a burst.

    The coded bits are repeated until they fill the shape, then interleaved, then whitened, both by
    sequences that `name` selects. Bit 0 of a label is its most significant. A `network_id` selects the whitening too,
    and masks the CRC that ends the message.
    """

    def __init__(
        self,
        name: str,
        shape: Shape,
        message_bytes: int,
        fec: Fec,
        retries: bool,
        network_id: int | None = None,
    ) -> None:
        self._crc_mask = np.zeros(message_bytes, np.uint8)
        if network_id is not None:
            self._crc_mask[-3:] = 1, *divmod(network_id, 256)  # the 1 tells id 0 from version 1
        self._shape = symbols, bits, width = tuple(shape)
        self._message_bits = 8 * message_bytes
        slots = symbols * bits * width
        self._code = _fit_code(self._message_bits, slots, fec)
        # An LDPC decoder's failures are not mostly right, so it retries by `iterative_demapping` instead.
        self._retries = RETRIES if retries and not isinstance(self._code, ldpc.FittedCode) else 0
        sent = self._code.sent if self._code else np.arange(self._message_bits)
        # One table does puncturing, repetition and interleaving: the unpunctured bit in each slot.
        self._sources = contiguous(sent[_interleaving(name, slots) % len(sent)].reshape(shape), np.uint32)
        flips = (pseudo_random(of_network(f"{name} whitening", network_id), slots) & 1).reshape(shape)
        self._signs = contiguous(1.0 - 2.0 * flips, np.float32)
        self._shifts = np.arange(bits, dtype=np.uint8)[::-1, None]
        self._mask = contiguous((flips << self._shifts).sum(axis=1), np.uint8)

    def encode(self, messages: Array) -> Array:
        """Bytes (B, message_bytes) to labels (B, n, W)."""
        check_shape("messages", messages, (self._message_bits // 8,))
        bits = np.unpackbits(messages ^ self._crc_mask, axis=1)
        if self._code:
            bits = self._code.encode(bits)
        labels = np.zeros((len(bits), *self._mask.shape), np.uint8)
        _gather_labels(contiguous(bits, np.uint8), self._sources, labels)
        labels ^= self._mask
        return labels

    def decode_hard(self, labels: Array) -> Array:
        """The messages in labels (B, n, W) that carry no error correction."""
        check_shape("labels", labels, self._mask.shape)
        bits = np.sign(contiguous(labels ^ self._mask, np.uint8)[:, :, None] & 1 << self._shifts)
        messages = np.empty((len(labels), self._message_bits // 8), np.uint8)
        _gather_bytes(bits.reshape(len(labels), self._sources.size), self._places, messages)
        return messages ^ self._crc_mask

    @functools.cached_property
    def _places(self) -> Array:
        """The last slot that holds each bit of a message."""
        places = np.zeros(self._message_bits, np.uint32)
        np.maximum.at(places, self._sources.ravel(), np.arange(self._sources.size, dtype=np.uint32))
        return places

    def decode_soft(self, llrs: Array) -> Array:
        """The most likely messages behind LLRs (B, n, bits, W) that carry error correction."""
        assert self._code
        return np.packbits(self._code.decode(self._combine(llrs, self._code.length)), axis=1) ^ self._crc_mask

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
        check_shape("LLRs", llrs, self._shape)
        sums = np.zeros((len(llrs), length), np.float32)
        flat = contiguous(llrs, np.float32).reshape(len(llrs), self._signs.size)
        _combine_llrs(flat, self._signs.ravel(), self._sources.ravel(), sums)
        return sums

    def decode_checked(self, llrs: Array, check: Callable[[Array], Array]) -> tuple[Array, Array]:
        """As `decode_soft`, with whether each message passed `check`. One that fails is retried."""
        llrs = contiguous(llrs, np.float32)
        messages = self.decode_soft(llrs)
        passed = check(messages)
        failed = np.flatnonzero(~passed)
        for _ in range(self._retries):
            if not len(failed):
                break
            doubted = llrs[failed]
            hopeful = doubt(doubted, self.encode(messages[failed])) < HOPELESS
            failed = failed[hopeful]
            messages[failed] = self.decode_soft(doubted[hopeful])
            passed[failed] = check(messages[failed])
            failed = failed[~passed[failed]]
        return messages, passed


@functools.lru_cache(maxsize=8)
def _interleaving(name: str, slots: int) -> Array:
    return np.argsort(pseudo_random(f"{name} interleaver", slots), kind="stable")


def capacity(slots: int, fec: Fec) -> int:
    """The bits of a message that fit in so many coded ones."""
    if fec == "1/2" or fec == "3/4":
        return convolutional.capacity(slots, fec)
    return slots if fec == "none" else ldpc.capacity(slots, fec.removeprefix("ldpc-"))


def _fit_code(bits: int, slots: int, fec: Fec) -> convolutional.FittedCode | ldpc.FittedCode | None:
    if fec == "1/2" or fec == "3/4":
        return convolutional.FittedCode(bits, fec)
    return None if fec == "none" else ldpc.FittedCode(bits, slots, fec.removeprefix("ldpc-"))


def check_shape(what: str, batch: Array, shape: tuple[int, ...]) -> None:
    """The kernels check no bounds."""
    if batch.shape[1:] != shape:
        raise ValueError(f"each burst's {what} must have shape {shape}, not {batch.shape[1:]}")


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
