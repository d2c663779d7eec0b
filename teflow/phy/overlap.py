"""What the two stages of excision share: frames that overlap by half, and when to look at them."""

import numpy as np

from teflow._jit import Array, lean_kernel
from teflow._jit.simd import LANES, load_parts, store_parts

SKIRT_RATIO = 2.0
"""Beside a bin that stands out, those above this many floors go with it."""
CLIP_RATIO, CLIPPED_MEAN = 5.0, 0.94
"""A floor is a mean of powers that are clipped at so many geometric means. Of noise, that leaves this share."""
PATROL = 4
"""While no neighbour is about, one block in so many is transformed."""
ALERT_BLOCKS = 64
BLOCKS, ALERT, CARRIED = range(3)
"""A stage's counters: blocks so far, blocks for which it stays alert, and whether its carry holds anything."""


def windows(size: int) -> Array:
    """For analysis and for synthesis. The powers of a frame's bins sum to that of a sample."""
    hann = np.sin(np.pi * np.arange(size) / size) ** 2
    dual = hann / (hann**2 + np.roll(hann, size // 2) ** 2)
    scale = (size * hann @ hann) ** -0.5
    return np.array([hann * scale, dual / (scale * size)], np.float32)


@lean_kernel
def is_due(counts: Array) -> bool:
    """Count a block, and say whether it must be looked at."""
    counts[BLOCKS] += 1
    counts[ALERT] -= 1
    return counts[ALERT] >= 0 or counts[BLOCKS] % PATROL == 2


@lean_kernel
def subtract(samples: Array, part: Array) -> None:
    for i in range(0, len(part), LANES):
        x, y = load_parts(samples, (i,))
        u, v = load_parts(part, (i,))
        store_parts(samples, (i,), x - u, y - v)
