"""Fixed pseudo-random sequences that both ends of a link derive from a name."""

import hashlib

import numpy as np
from numpy.typing import NDArray

__all__ = ["pseudo_random"]


def pseudo_random(name: str, count: int) -> NDArray[np.uint32]:
    """SHAKE-128 of the name, as little-endian words. NumPy's generators may change; this cannot."""
    return np.frombuffer(hashlib.shake_128(name.encode()).digest(4 * count), "<u4").astype(np.uint32)
