"""What a failed decoding says of the cells: a wrong message is still mostly right.

So where it contradicts a confident bit, that bit's cell was likely spoilt on the first hop, where the destination
cannot see it. With e the contradictions, each from 0 to 1, the bits around are trusted less in the next try:

    LLR ← LLR / (1 + _SAME_CODEWORD·Σ e + _BESIDE·Σ e)

The first sum is over the bit's codeword, with its own symbol counted twice, and the second over the two codewords
beside.
"""

import numpy as np

from teflow._jit import Array, ordered_kernel

RETRIES = 3
"""Empirical."""
HOPELESS = 0.065
"""With more of its bits contradicted, a burst is too weak all over, and no retry helps. Empirical."""
_SURE = 3.0
"""An LLR of this size is wrong one time in twenty, and counts as a whole contradiction."""
_SAME_CODEWORD, _BESIDE = np.float32(2), np.float32(0.5)
"""Empirical."""


@ordered_kernel
def doubt(llrs: Array, labels: Array) -> Array:
    """Scale `llrs` (bursts, symbols, bits, codewords) in place, each with its own contradiction left out.

    `labels` are those of the failed messages. Returns the mean e of each burst.
    """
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
                    row[w] /= one + _SAME_CODEWORD * shared + _BESIDE * (in_codeword[w] + in_codeword[w + 2])
        shares[burst] = in_codeword.sum() / own.size
    return shares
