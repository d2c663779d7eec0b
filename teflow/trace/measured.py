"""A trace as a room. Each burst's response H becomes the taps t that make it, by LMMSE:

    t = (Aᴴ·W·A + P⁻¹)⁻¹·Aᴴ·W·H        A[c, d] = exp(-j2π·f[c]·d)

P is the link's own power delay profile, and W says how well each carrier was measured. That matters on the second
hop, which cannot be seen where the first has a notch.
"""

import functools
import math
from pathlib import Path

import numpy as np

from teflow._jit import Array
from teflow._jit.matrices import product, solve_by_cholesky
from teflow.trace.reader import Trace
from teflow.trace.responses import Responses, advanced, delay_profile, distortion, read_responses
from teflow.trace.room import STRETCH, Link, Survey

_SURVEYED_STRETCHES = 32
_ESTIMATE_NOISE = 0.05
"""Of an estimate on one carrier, against a cell's noise: it is a smoothed mean of several cells."""
_LEAST_TAP, _LEAST_ERROR = 1e-6, 1e-7
"""Against the link's power. They keep the equations well conditioned at any SNR."""
_MOST_LAG = 64


class MeasuredRoom:
    def __init__(self, path: Path) -> None:
        self._trace = trace = Trace(path)
        self.rows, self.relays, self.antennas = trace.rows, trace.sizes["relay"], trace.sizes["antenna"]
        self.bandwidth = trace.numbers["sample_rate"]
        source, relay = trace.numbers["source_power_db"], trace.numbers["relay_power_db"]
        self.powers_db = {"first_hop": source, "second_hop": relay, "direct": source}
        self._surveyed = trace.stretches(STRETCH, _SURVEYED_STRETCHES)
        self._distortion = functools.cache(lambda receiver: distortion(trace, receiver, self._surveyed))
        self._samples: dict[Link, tuple[Array, Survey]] = {}

    def survey(self, link: Link) -> Survey:
        return self._sample(link)[1]

    def lag(self, sample_rate: float) -> int:
        """The receivers looked for echoes a prefix either way."""
        return min(math.ceil(self._trace.numbers["prefix"] * sample_rate / self.bandwidth), _MOST_LAG)

    def taps(self, link: Link, rows: slice, sample_rate: float) -> Array:
        values, found, weights = self._read(link, rows)
        carriers, lag = self._trace.carriers_hz / sample_rate, self.lag(sample_rate)
        delays, inside = np.arange(-lag, lag + 1), np.abs(carriers) < 0.5
        taps = np.zeros((len(values), len(delays)), complex)
        measured, survey = self._sample(link)
        if not (strength := survey.gain * self._power(link)):
            return taps.astype(np.complex64)
        profile = np.interp(delays * self.bandwidth / sample_rate, self._own_delays, measured)
        prior = (_ESTIMATE_NOISE + _LEAST_ERROR * strength) / (profile + _LEAST_TAP * strength)
        turns = np.exp(2j * np.pi * carriers[inside, None] * np.arange(-2 * lag, 2 * lag + 1))
        # AᴴWA depends only on the difference of two delays.
        correlations, differences = product(weights[:, inside], turns), delays[:, None] - delays + 2 * lag
        taps = product((weights * values)[:, inside], turns[:, lag : 3 * lag + 1])
        for burst in np.flatnonzero(found):
            solve_by_cholesky(correlations[burst][differences] + np.diag(prior), taps[burst])
        return (taps / math.sqrt(self._power(link))).astype(np.complex64)

    @property
    def _own_delays(self) -> Array:
        return np.arange(-(lag := self.lag(self.bandwidth)), lag + 1)

    def _power(self, link: Link) -> float:
        return 10 ** (self.powers_db[link.hop] / 10)

    def _sample(self, link: Link) -> tuple[Array, Survey]:
        """The link's delay profile and its survey, from stretches all over the trace."""
        if link not in self._samples:
            parts = [self._read(link, rows) for rows in self._surveyed]
            values, found, weights = map(np.concatenate, zip(*parts, strict=True))
            # Where the weight is small, a value is mostly error.
            power = np.sum(weights * np.abs(values) ** 2) / max(np.sum(weights[found]), 1e-30) * found.mean()
            shrunk = values * (weights * power / (weights * power + 1))
            profile = delay_profile(shrunk, self._trace.carriers_hz / self.bandwidth, self._own_delays)
            self._samples[link] = profile, Survey(float(power) / self._power(link), float(found.mean()))
        return self._samples[link]

    def _read(self, link: Link, rows: slice) -> Responses:
        """Without each burst's mean delay, which says only where its receiver happened to begin."""
        responses, carriers = (
            read_responses(self._trace, link, rows),
            self._trace.carriers_hz / self.bandwidth,
        )
        weighted = responses.values * np.sqrt(responses.weights)
        steps = np.diff(carriers)
        adjacent = np.isclose(steps, step := steps.min(initial=1.0))
        slopes = np.sum((weighted[:, 1:] * weighted[:, :-1].conj())[:, adjacent], axis=1)
        delays = -np.angle(slopes) / (2 * np.pi * step)
        receiver = link if link.hop == "first_hop" else Link("second_hop", antenna=link.antenna)
        values = advanced(responses.values, carriers, delays) * math.sqrt(self._distortion(receiver))
        return responses._replace(values=values)
