"""Fixed pseudo-random sequences that both ends of a link derive from a name."""

import hashlib

import numpy as np
from numpy.typing import NDArray

__all__ = ["of_network", "pseudo_random"]


def of_network(name: str, network_id: int | None) -> str:
    """The name of a network's own sequence. Version 1 of the frame has no id."""
    return name if network_id is None else f"{name} of network {network_id}"


def pseudo_random(name: str, count: int) -> NDArray[np.uint32]:
    """SHAKE-128 of the name, as little-endian words. NumPy's generators may change; this cannot."""
    return np.frombuffer(hashlib.shake_128(name.encode()).digest(4 * count), "<u4").astype(np.uint32)
