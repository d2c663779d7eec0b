"""Error rates with confidence intervals, where errors come in clusters.

A *trial* is what shares one draw of the fades: a codeword, a burst, or with Doppler a whole run. Trials
are independent and the errors within one are not, so the variance is taken between trials.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

_Z = 1.959964
_SLOPE_SPAN_DB = 10.0
_SLOPE_LEAST_ERRORS = 10


class Interval(NamedTuple):
    """A rate and its 95 % confidence limits."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Sums:
    """Over trials, of x: the share of a trial's symbols, bits or packets in error, times its importance weight."""

    trials: int = 0
    total: float = 0.0
    squares: float = 0.0

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(self.trials + other.trials, self.total + other.total, self.squares + other.squares)

    @property
    def independent_errors(self) -> float:
        """How many equal, separate errors would tell as much. Those that share a fade count as about one."""
        return self.total**2 / self.squares if self.squares else 0.0

    def interval(self) -> Interval:
        """Wilson's score interval, for as many independent samples as would give the variance seen."""
        rate = min(1.0, self.total / self.trials)
        variance = (self.squares / self.trials - rate**2) / max(1, self.trials - 1)
        if not 0 < rate < 1 or variance <= 1e-12 * rate**2:
            # No spread has been seen, so each trial counts as a single sample.
            return Interval(rate, *_clopper_pearson(rate * self.trials, self.trials))
        samples = rate * (1 - rate) / variance
        # The variance is itself uncertain when few trials carry it.
        z = float(special.stdtrit(max(1.0, min(self.trials - 1, 0.5 * self.independent_errors)), 0.975))
        centre = rate + z * z / (2 * samples)
        spread = z * math.sqrt(variance + (z / (2 * samples)) ** 2)
        scale = 1 + z * z / samples
        return Interval(rate, (centre - spread) / scale, min(1.0, (centre + spread) / scale))

    def mean_interval(self, least_margin: float) -> Interval:
        """Student's t interval, for trials that are whole runs, each with a share that is about normal."""
        mean = self.total / self.trials
        if self.trials == 1:
            return Interval(mean, 0.0, 1.0)
        variance = max(0.0, self.squares / self.trials - mean**2) / (self.trials - 1)
        margin = max(float(special.stdtrit(self.trials - 1, 0.975)) * math.sqrt(variance), least_margin)
        return Interval(mean, max(0.0, mean - margin), min(1.0, mean + margin))


def _clopper_pearson(errors: float, samples: int) -> tuple[float, float]:
    low = special.betaincinv(errors, samples - errors + 1, 0.025) if errors > 0 else 0.0
    high = special.betaincinv(errors + 1, samples - errors, 0.975) if errors < samples else 1.0
    return float(low), float(high)


def fit_slope(powers_db: Sequence[float], sums: Sequence[Sums]) -> dict[str, float] | None:
    """Decades of SER per decade of power, over the top 10 dB that has errors enough; with its 95 % margin."""
    usable = sorted(
        (p, s.total / s.trials, s.independent_errors)
        for p, s in zip(powers_db, sums, strict=True)
        if s.trials
    )
    usable = [point for point in usable if point[2] >= _SLOPE_LEAST_ERRORS]
    if len(usable) < 2:
        return None
    power, rate, errors = np.array(
        [p for p in usable if p[0] >= min(usable[-1][0] - _SLOPE_SPAN_DB, usable[-2][0])]
    ).T
    decades = (power - power.mean()) / 10
    weights = decades / (decades**2).sum()
    margin = _Z * math.sqrt((weights**2 / errors).sum()) / math.log(10)
    return {
        "slope": float(-weights @ np.log10(rate)),
        "margin": margin,
        "from_db": power[0],
        "to_db": power[-1],
    }
