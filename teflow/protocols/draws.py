"""Small steps that the fast models share.

Each random quantity has a stream of its own, in which a codeword's number is the position.
"""

from typing import Any

import numpy as np

from teflow._jit import Array, lean_ordered_kernel
from teflow.channel.random import logarithm, random_word, uniform, unit_phasor
from teflow.codes.tiles import TILE

_U = np.uint64
_I = np.int32
LABELS, H, G, RELAY_NOISE, NOISE, COMPONENT, RUNG, SLIP, TURN = (_U(stream << 32) for stream in range(9))


@lean_ordered_kernel
def stream_of(key: Any, kind: Any, row: int) -> Any:
    return random_word(key, kind + _U(row))


@lean_ordered_kernel
def draw_normals(key: Any, first: Any, out: Array) -> None:
    """`complex_normal` for a tile, in short loops, whose iterations the CPU can overlap."""
    for lane in range(TILE):
        word = random_word(key, first + _U(lane))
        out[0, lane], out[1, lane] = uniform(word >> _U(32)), np.uint32(word).view(np.float32)
    for lane in range(TILE):
        out[0, lane] = abs(logarithm(out[0, lane]))
    for lane in range(TILE):
        radius = np.sqrt(out[0, lane])
        cosine, sine = unit_phasor(np.float32(out[1, lane]).view(np.uint32))
        out[0, lane], out[1, lane] = radius * cosine, radius * sine


@lean_ordered_kernel
def set_bits(byte: Any) -> Any:
    """How many of a byte's bits are ones."""
    ones = _I(_I(byte) - ((_I(byte) >> 1) & 0x55))
    ones = _I((ones & 0x33) + ((ones >> 2) & 0x33))
    return _I((ones + (ones >> 4)) & 0x0F)
