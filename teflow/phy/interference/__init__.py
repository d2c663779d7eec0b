"""Defences against *interferers*, the other users of the band, and against a receiver's own mixer.

`suppression` works on the stream, before any burst is looked for. `burst` deals with what that left in each burst,
and says how much noise remains in each cell.
"""

from typing import NamedTuple

from teflow._jit import Array


class Interference(NamedTuple):
    """What interferers did to some of a batch of grids."""

    bursts: Array
    """(disturbed,): which of them."""
    noise: Array
    """(disturbed, symbols, carriers), float32: the power that was added to each cell."""
