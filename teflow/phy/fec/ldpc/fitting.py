"""Fits a message of any length into LDPC words, by shortening and puncturing them."""

from fractions import Fraction

import numpy as np

from teflow._jit import Array
from teflow.phy.fec.ldpc.code import LENGTHS, encode, make_code
from teflow.phy.fec.ldpc.decoder import MAX_LLR, decode

_ITERATIONS_FOR_ADVICE = 20
_RETRY_GAIN, _RETRY_LIMIT = 1.5, 4.5


def capacity(coded_bits: int, rate: str) -> int:
    """The most information bits that `coded_bits` carry."""
    return int(coded_bits * Fraction(rate))


class FittedCode:
    """A message of `bits`, spread evenly over the fewest and then the shortest words that hold it.

    Each word's message ends in zeros that are not sent, and as much of its parity is sent as fits in `coded_bits`.
    `sent` says which of the `length` bits of all the words those are.
    """

    def __init__(self, bits: int, coded_bits: int, rate: str) -> None:
        codes = [make_code(rate, length) for length in LENGTHS]
        self.words = -(-bits // codes[-1].message_bits)
        self._bits, self._share = bits, -(-bits // self.words)
        self.code = code = next(each for each in codes if each.message_bits >= self._share)
        self.length = self.words * code.length
        places = np.arange(self.length).reshape(self.words, code.length)
        carried = places[:, : self._share].ravel()[:bits]
        self._zeros = np.setdiff1d(places[:, : code.message_bits], carried)
        # Taken across the columns, the gaps fall apart in the chain of checks. 802.11 drops the last bits, and
        # with them whole layers, which costs up to a decibel in a short burst.
        parity = np.arange(code.message_bits, code.length).reshape(code.layers, code.lifting).T.ravel()
        kept = min((coded_bits - bits) // self.words, len(parity))
        sent_parity = places[:, parity[np.arange(kept) * len(parity) // kept]]
        self.sent = np.union1d(carried, sent_parity)

    def encode(self, bits: Array) -> Array:
        """Bits (B, bits) to all the bits of their words (B, length)."""
        shares = np.zeros((len(bits), self.words * self._share), np.uint8)
        shares[:, : self._bits] = bits
        messages = np.zeros((len(bits) * self.words, self.code.message_bits), np.uint8)
        messages[:, : self._share] = shares.reshape(-1, self._share)
        return encode(self.code, messages).reshape(len(bits), self.length)

    def decode(self, llrs: Array) -> Array:
        """LLRs (B, length), which are changed, to the message's bits (B, bits).

        Sum-product takes LLRs at their word. So a message that fails is tried again with flatter ones, in case
        a neighbour made some sure and wrong, or they are hard decisions that claim too little.
        """
        odds, solved = decode(self.code, self._as_words(llrs))
        if not solved.all():
            flatter = (llrs[~solved].clip(-MAX_LLR, MAX_LLR) * _RETRY_GAIN).clip(-_RETRY_LIMIT, _RETRY_LIMIT)
            odds[~solved] = decode(self.code, self._as_words(flatter))[0]
        return (odds[..., : self._share] < 1).reshape(len(llrs), self.words * self._share)[:, : self._bits]

    def advise(self, llrs: Array, advice: Array, solved: Array) -> None:
        """Put in `advice` what the other bits say of each bit of one message; it and `llrs` are (length,).

        Words that are not yet `solved` (words,) are tried, and marked if they meet their checks.
        """
        words, advice = self._as_words(llrs[None])[0], advice.reshape(self.words, -1)
        tried = np.flatnonzero(~solved)
        odds, solved[tried] = decode(self.code, words[tried, None], _ITERATIONS_FOR_ADVICE)
        for word, beliefs in zip(tried, np.log(odds[:, 0]), strict=True):
            if solved[word]:
                advice[word] = np.copysign(MAX_LLR, beliefs)
            else:
                advice[word] = (beliefs - words[word].clip(-MAX_LLR, MAX_LLR)).clip(-MAX_LLR, MAX_LLR)

    def _as_words(self, llrs: Array) -> Array:
        llrs[:, self._zeros] = MAX_LLR
        return llrs.reshape(len(llrs), self.words, self.code.length)
