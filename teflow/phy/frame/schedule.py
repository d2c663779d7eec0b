"""The half-duplex slot schedule, in samples.

    | phase 1 of burst n | guard | phase 2 of burst n - depth | guard |

A relay needs milliseconds to get a burst through USB and its host. Later bursts fill that time, so it
does not lower the throughput.
"""

import math
from dataclasses import dataclass

from teflow.errors import InputError
from teflow.phy.frame import Frame

MAX_DELAY = 1 << 26
GUARD_SYMBOLS = 3
"""The default guard: room for echoes, and for a radio to switch between sending and receiving."""
_MOST_SLIP = 1 / 4
"""Of the prefix. The FFT's window begins in its middle, and echoes need the rest."""
_RESIDUAL_SKEW = 0.1e-6  # what a relay does not learn of the source's clock at low SNR


@dataclass(frozen=True)
class Schedule:
    phase1: int
    phase2: int
    guard: int
    depth: int

    @property
    def period(self) -> int:
        return self.phase1 + self.phase2 + 2 * self.guard

    @property
    def gap(self) -> int:
        """From the end of a burst's phase 1 to the start of its phase 2."""
        return self.guard + self.depth * self.period

    @property
    def delay(self) -> int:
        return self.phase1 + self.gap


def make_schedule(
    frame: Frame, turnaround: float, guard: int | None = None, ppm: float = 0.0, relayed: bool = True
) -> Schedule:
    """The shortest schedule that leaves `turnaround` seconds, for oscillators within ± `ppm`."""
    phase1, phase2 = frame.layout.length(1), frame.layout.length(2)
    guard = GUARD_SYMBOLS * frame.symbol_length if guard is None else guard
    if guard < 2 * frame.prefix:
        raise InputError(
            f"a guard of {guard} samples lets one phase's echoes run into the next;"
            f" with a prefix of {frame.prefix} it must be at least {2 * frame.prefix}"
        )
    depth = max(0, math.ceil((turnaround * frame.sample_rate - guard) / (phase1 + phase2 + 2 * guard)))
    schedule = Schedule(phase1, phase2, guard, depth) if relayed else Schedule(phase1, 0, guard, 0)
    if schedule.delay > (most := min(MAX_DELAY, int(_MOST_SLIP * frame.prefix / _RESIDUAL_SKEW))):
        raise InputError(
            f"a turnaround of {turnaround:g} s makes relays wait {schedule.delay} samples; beyond {most}"
            f" their clocks drift apart within the prefix of {frame.prefix}"
        )
    offset = 2e-6 * ppm * frame.frequency
    reach = frame.layout.spare_carriers * frame.sample_rate / frame.fft_size
    if offset > reach:
        raise InputError(
            f"oscillators within ±{ppm:g} ppm at {frame.frequency / 1e6:g} MHz differ by up to {offset / 1e3:.1f} kHz,"
            f" but receivers search ±{reach / 1e3:.1f} kHz; raise sample_rate"
        )
    if (slip := 2e-6 * ppm * max(phase1, schedule.phase2)) > _MOST_SLIP * frame.prefix:
        raise InputError(
            f"clocks within ±{ppm:g} ppm slip {slip:.1f} samples in a burst of {max(phase1, phase2)}, and a prefix"
            f" of {frame.prefix} allows {_MOST_SLIP * frame.prefix:g}; lower burst_codewords or raise prefix"
        )
    return schedule
