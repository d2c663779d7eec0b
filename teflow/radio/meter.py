"""How loud a receiver's converter is driven."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from teflow._jit import Array, lean_kernel

_RAIL = 0.99  # the largest code of an 8-bit converter is 127/128
_RECENT_SECONDS = 0.25


class Meter:
    """0 dBFS is a complex tone whose I and Q just reach full scale."""

    def __init__(self, sample_rate: float) -> None:
        self._memory = _RECENT_SECONDS * sample_rate
        self._energy = self._weight = self._peak = 0.0
        self.clipped = 0
        self.measure(np.empty(0, np.complex64))  # so that no running radio waits for the compiler

    def measure(self, samples: NDArray[np.complex64]) -> None:
        parts = samples.view(np.float32)
        peak, energy = _peak_and_energy(parts)
        if not math.isfinite(energy):
            return
        if peak >= _RAIL:
            at_rail = np.abs(parts) >= _RAIL
            self.clipped += int(np.count_nonzero(at_rail.view(np.uint16)))
        kept = math.exp(-len(samples) / self._memory)
        self._energy = kept * self._energy + energy
        self._weight = kept * self._weight + len(samples)
        self._peak = max(self._peak, peak)

    def readings(self) -> dict[str, Any]:
        """The recent mean power, and the largest I or Q so far. Each is None while there is only silence."""
        power = self._energy / self._weight if self._weight else 0.0
        return {
            "level_dbfs": 10 * math.log10(power) if power else None,
            "peak_dbfs": 20 * math.log10(self._peak) if self._peak else None,
            "clipped": self.clipped,
        }


def joint_readings(meters: list[Meter]) -> dict[str, Any]:
    """Those of the channel that is worst off, which the gain must suit. With several, each one's level too."""
    each = [meter.readings() for meter in meters]
    worst = {key: max((one[key] for one in each if one[key] is not None), default=None) for key in each[0]}
    return worst | ({"levels_dbfs": [one["level_dbfs"] for one in each]} if len(each) > 1 else {})


@lean_kernel
def _peak_and_energy(parts: Array) -> tuple[float, float]:
    # The bits of floats order as their sizes do, and integer maxima vectorise.
    bits, peak, energy = parts.view(np.int32), np.int32(0), np.float32(0)
    for i in range(len(parts)):
        peak = max(peak, np.int32(bits[i] & 0x7FFFFFFF))
        energy += parts[i] * parts[i]
    return float(np.int32(peak).view(np.float32)), float(energy)
