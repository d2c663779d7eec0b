"""How loud a receiver's converter is driven."""

import math

import numpy as np
from numpy.typing import NDArray

__all__ = ["Meter"]

_RAIL = 0.99  # the largest code of an 8-bit converter is 127/128
_RECENT_SECONDS = 0.25


class Meter:
    """0 dBFS is a complex tone whose I and Q just reach full scale."""

    def __init__(self, sample_rate: float) -> None:
        self._memory = _RECENT_SECONDS * sample_rate
        self._energy = self._weight = self._peak = 0.0
        self.clipped = 0

    def measure(self, samples: NDArray[np.complex64]) -> None:
        if not len(samples):
            return
        parts = samples.view(np.float32)
        peak = max(float(parts.max()), -float(parts.min()))
        if not math.isfinite(peak):
            return
        if peak >= _RAIL:
            at_rail = np.abs(parts) >= _RAIL
            self.clipped += int(np.count_nonzero(at_rail.view(np.uint16)))
        kept = math.exp(-len(samples) / self._memory)
        # Not np.dot, whose BLAS would wake a pool of threads.
        self._energy = kept * self._energy + float(np.einsum("i,i", parts, parts))
        self._weight = kept * self._weight + len(samples)
        self._peak = max(self._peak, peak)

    def readings(self) -> dict[str, float | None]:
        """The recent mean power, and the largest I or Q so far. Each is None while there is only silence."""
        power = self._energy / self._weight if self._weight else 0.0
        return {
            "level_dbfs": 10 * math.log10(power) if power else None,
            "peak_dbfs": 20 * math.log10(self._peak) if self._peak else None,
            "clipped": self.clipped,
        }
