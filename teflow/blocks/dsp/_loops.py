"""The second-order loop that tracks a carrier or a clock: a proportional and an integral gain."""

import math

from teflow.errors import InputError

DAMPING = math.sqrt(0.5)


def loop_gains(half_natural_frequency: float) -> tuple[float, float]:
    """The proportional and integral gains, for a detector of slope 1. The frequency is in radians per step."""
    theta = half_natural_frequency
    scale = 4 * theta / (1 + 2 * DAMPING * theta + theta**2)
    return DAMPING * scale, theta * scale


def gains_for_bandwidth(share: float) -> tuple[float, float]:
    """Those of a loop whose noise bandwidth is that `share` of the rate of its steps."""
    return loop_gains(share / (DAMPING + 1 / (4 * DAMPING)))


def share_of_rate(name: str, bandwidth_hz: float, rate: float, most: float) -> float:
    if bandwidth_hz > most * rate:
        raise InputError(
            f"{name}: bandwidth_hz may be at most {most:.0%} of the loop's rate, so {most * rate:g}"
        )
    return bandwidth_hz / rate
