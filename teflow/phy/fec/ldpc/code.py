"""One LDPC code as the tables that kernels read, and its encoder."""

import functools
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, contiguous, ordered_kernel
from teflow.errors import InputError
from teflow.phy.fec.ldpc.matrices import BASE_MATRICES

RATES = ("1/2", "2/3", "3/4", "5/6")
LENGTHS = (648, 1296, 1944)
COLUMNS = 24


class Code(NamedTuple):
    """A layer is a row of the base matrix, and an edge is one of its entries."""

    lifting: int
    """Z: the bits in a column, and the checks in a layer."""
    first_edges: Array
    """Of each layer, and then the number of edges."""
    columns: Array
    shifts: Array
    """Check i of an edge's layer holds bit (i + shift) mod Z of its column."""

    @property
    def length(self) -> int:
        return COLUMNS * self.lifting

    @property
    def layers(self) -> int:
        return len(self.first_edges) - 1

    @property
    def message_bits(self) -> int:
        return (COLUMNS - self.layers) * self.lifting


@functools.cache
def make_code(rate: str, length: int) -> Code:
    if (rate, length) not in BASE_MATRICES:
        raise InputError(f"802.11n has the rates {RATES} and lengths {LENGTHS}, not {rate!r} and {length!r}")
    base = np.array(BASE_MATRICES[rate, length].replace("-", "-1").split(), np.int64).reshape(-1, COLUMNS)
    layers, columns = np.nonzero(base >= 0)
    first_edges = np.searchsorted(layers, np.arange(len(base) + 1))
    return Code(length // COLUMNS, first_edges, contiguous(columns, np.int64), base[layers, columns])


def encode(code: Code, bits: Array) -> Array:
    """Bits (W, message_bits) to words (W, length), both uint8. A word is its message and then its parity."""
    if bits.shape[1:] != (code.message_bits,):
        raise ValueError(f"messages must have shape (W, {code.message_bits}), not {bits.shape}")
    words = np.zeros((len(bits), code.length), np.uint8)
    words[:, : code.message_bits] = bits
    _add_parity(code, words.reshape(len(bits), COLUMNS, code.lifting))
    return words


@ordered_kernel
def _add_parity(code: Code, words: Array) -> None:
    """The sum of all layers leaves only the first parity column. Each layer then gives the next column."""
    size, layers = code.lifting, len(code.first_edges) - 1
    first_parity = COLUMNS - layers
    sums = np.empty((layers, size), np.uint8)
    for word in words:
        sums[:] = 0
        for layer in range(layers):
            for edge in range(code.first_edges[layer], code.first_edges[layer + 1]):
                if code.columns[edge] < first_parity:
                    _add_rotated(word[code.columns[edge]], code.shifts[edge], sums[layer])
            _add_rotated(sums[layer], 0, word[first_parity])
        for layer in range(layers - 1):
            following = first_parity + layer + 1
            _add_rotated(sums[layer], 0, word[following])
            for edge in range(code.first_edges[layer], code.first_edges[layer + 1]):
                if first_parity <= code.columns[edge] < following:
                    _add_rotated(word[code.columns[edge]], code.shifts[edge], word[following])


@ordered_kernel
def _add_rotated(bits: Array, shift: int, target: Array) -> None:
    unwrapped = len(bits) - shift
    for i in range(unwrapped):
        target[i] ^= bits[np.uint64(shift + i)]
    for i in range(shift):
        target[np.uint64(unwrapped + i)] ^= bits[i]
