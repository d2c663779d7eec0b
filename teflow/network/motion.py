"""Whether a run's losses come from Doppler, and what would help."""

import math

from teflow.network.figures import Figures
from teflow.phy.frame import Frame

_LEAST_CHANGING = 0.5
"""In so many of a receiver's bursts, the change must have stood out of the noise. Otherwise the noise is to blame."""
_HARMLESS_CYCLES = 0.06
"""Of Doppler in a burst, 10 Hz by default. Slower fading is followed without added training. Empirical."""
_MARGIN, _STEP_HZ = 1.2, 10
"""The estimate runs low if the fading is fast, so the advice is this much above it, and rounded up."""


def doppler_hz(figures: Figures) -> float | None:
    """The fastest that a receiver measured, of those whose channels changed their shape within bursts."""
    receivers = [*figures.each("forwarder").values(), *figures.each("estimator").values()]
    return max(
        (each["doppler_hz"] for each in receivers if (each["changing_share"] or 0) >= _LEAST_CHANGING),
        default=None,
    )


def explain_doppler(hz: float | None, frame: Frame) -> list[str]:
    """A note for a run that lost packets, if more training would have helped."""
    harmless = _HARMLESS_CYCLES * frame.sample_rate / frame.layout.length(1)
    if hz is None or hz <= max(harmless, _MARGIN * frame.max_doppler_hz):
        return []
    wanted, fastest = math.ceil(_MARGIN * hz / _STEP_HZ) * _STEP_HZ, frame.fastest_doppler_hz
    first = "lower network.burst_codewords or fft_size, or raise sample_rate, and " * (wanted > fastest)
    return [
        f"echoes with a Doppler of about {hz:.0f} Hz changed the channel within bursts, and packets were lost;"
        f" {first}add training with network.max_doppler_hz = {wanted}"
    ]
