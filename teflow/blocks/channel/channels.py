"""What happens between two antennas."""

import cmath
import functools
import math
from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from teflow._support.units import SAMPLES, SECONDS
from teflow.blocks.modem.relaying import GRID_AXES, fade_type, grid_type, scaling_type
from teflow.blocks.types import Decibels, Seed
from teflow.channel.clock import LAG
from teflow.channel.fading import (
    Fading,
    Redraw,
    draw_fades,
    draw_turns,
    fade_grids,
    steady_share,
    to_nakagami,
)
from teflow.channel.multipath import (
    KNOTS_PER_CYCLE,
    MAX_PATH_DELAY,
    Jakes,
    Profile,
    delay_line,
    independent_fades,
)
from teflow.channel.profiles import SCALED, Paths, ProfileName, standard_paths
from teflow.channel.random import add_noise, stream_key
from teflow.errors import InputError
from teflow.phy.frame import Frame
from teflow.runtime import Block, In, Out, Samples

_MAX_TAPS_AT_ONCE = 1 << 18
TapDelays = Annotated[
    list[Annotated[float, Field(ge=0, le=MAX_PATH_DELAY), SAMPLES]], Field(min_length=1, max_length=256)
]
NakagamiM = Annotated[
    float, Field(ge=0.5, le=100, description="Nakagami's m. Rayleigh has 1; more fades less, and less more.")
]
DrawsPhase = Annotated[
    bool,
    Field(description="Give steady paths a phase that is drawn with each fade, as a further antenna's have."),
]
Spread = Annotated[float, Field(gt=0), SECONDS]


def _steady_turns(block: "Multipath | GridFading", first: int, count: int) -> Samples:
    return draw_turns(stream_key(block.seed, f"{block.name} phase"), first, count)


class PeriodicFades:
    """Gives each burst the taps of the period whose tick is nearest to its start."""

    def __init__(self, taps_of_period: Callable[[int], Samples], first_tick: float, period: float) -> None:
        self._taps, self._first_tick, self._period = (
            functools.lru_cache(1)(taps_of_period),
            first_tick,
            period,
        )
        self._latest = 0

    def apply(self, port: In, samples: Samples, gain: complex) -> Samples:
        starts = [tag.tick for tag in port.tags if tag.key == "tx_sob"]
        periods = [self._latest, *(round((tick - self._first_tick) / self._period) for tick in starts)]
        self._latest, edges = periods[-1], [0, *(tick - port.tick for tick in starts), len(samples)]
        return delay_line(samples, np.array([self._taps(each) for each in periods]), np.array(edges), gain)


class Superpose(Block):
    """Sum any number of signals by tick, as an antenna does. It lasts as long as the longest."""

    inputs = In(many=True)
    output = Out()
    inputs_are = "summed"
    forwards_tags = False

    def work(self, *signals: Samples) -> Samples:
        if len(signals) == 1:
            return signals[0]
        total: Samples = signals[0] + signals[1]
        for signal in signals[2:]:
            total += signal
        return total


class Awgn(Block):
    """Add white complex Gaussian noise to every value, of samples or of grids."""

    input = In()
    output = Out()
    power_db: Decibels = Field(default=0.0, description="The noise power, both components together.")
    seed: Seed = Field(default=0, description="Decides the random draws, together with the block's name.")
    live = ("power_db",)

    def start(self) -> None:
        if self.input.dtype.base != np.complex64:
            raise InputError(f"{self.input} takes complex64, not {self.input.dtype.base}")
        self._key = stream_key(self.seed, self.name)

    def work(self, items: Samples) -> Samples:
        return add_noise(items, self._key, self.input.tick * items[0].size, 10 ** (self.power_db / 20))


class FillGaps(Block):
    """Put zeros in the gaps, which makes bursts into an unbroken stream."""

    input = In()
    output = Out()
    fills_gaps = True

    def work(self, items: Samples) -> Samples:
        return items


class Multipath(Block):
    """A tapped delay line that fades: anew for each burst or block, or continuously with Doppler."""

    input = In(np.complex64)
    output = Out(np.complex64)
    taps_db: list[Decibels] = Field(
        default=[0.0], min_length=1, max_length=256, description="The paths' relative powers, in dB."
    )
    fading: Fading = Field(default="rayleigh", description="How the paths fade.")
    rician_k_db: Decibels = Field(default=6.0, description="Steady over scattered power, in the first tap.")
    doppler_hz: float = Field(default=0.0, ge=0, description="The greatest Doppler shift.")
    gain_db: Decibels = Field(default=0.0, description="The mean power gain.")
    phase_deg: float = Field(default=0.0, description="Turns every path, in degrees.")
    block_length: int | None = Field(
        default=None, ge=1, le=1 << 40, description="Ticks between draws. By default, a draw for each burst."
    )
    seed: Seed = Field(default=0, description="Decides the random draws, together with the block's name.")
    tap_delays: TapDelays | None = Field(
        default=None, description="Each path's delay, in samples, whole or not. By default 0, 1, 2 and so on."
    )
    profile: ProfileName | None = Field(
        default=None, description="A standard set of paths, in place of those."
    )
    delay_spread: Spread | None = Field(
        default=None, description="The rms delay spread of tdl-a to tdl-e, in seconds."
    )
    nakagami_m: NakagamiM = 2.0
    draws_phase: DrawsPhase = False
    link: str | None = Field(
        default=None,
        description="Decides the draws in place of the block's name, so that two directions fade alike.",
    )
    period: Annotated[float, Field(gt=0)] | None = Field(
        default=None,
        description="If given, a burst takes the draw of the period whose tick is nearest to its start.",
    )
    first_tick: float = Field(default=0.0, description="That of period 0.")
    live = ("gain_db",)

    def configure(self) -> None:
        if self.doppler_hz and self.block_length:
            raise InputError(f"{self.name}: give doppler_hz or block_length, not both")
        if self.profile and (self.tap_delays or len(self.taps_db) > 1):
            raise InputError("give a profile, or taps_db and tap_delays, not both")
        if self.tap_delays and len(self.tap_delays) != len(self.taps_db):
            raise InputError(
                f"taps_db and tap_delays differ in length: {len(self.taps_db)} and {len(self.tap_delays)}"
            )
        if self.profile in SCALED and not self.delay_spread:
            raise InputError(f'the profile {self.profile} needs a delay_spread, such as "300 ns"')
        if self.delay_spread and self.profile not in SCALED:
            raise InputError(f"delay_spread needs a profile that it can scale: {', '.join(SCALED)}")
        self.lag = LAG if self.profile or self.tap_delays else 0
        """How late every path comes, in samples, since interpolation must look ahead."""
        self._gain = cmath.rect(10 ** (self.gain_db / 20), math.radians(self.phase_deg))

    def paths(self, sample_rate: float) -> Paths:
        if not self.profile:
            return Paths(np.array(self.tap_delays or range(len(self.taps_db))), np.array(self.taps_db))
        paths = standard_paths(self.profile, self.delay_spread, sample_rate)
        if (last := paths.delays.max()) > MAX_PATH_DELAY:
            raise InputError(
                f"the last path of {self.profile} comes {last:g} samples late, and the limit is {MAX_PATH_DELAY};"
                + (
                    ' delay_spread is in seconds, as in "300 ns"'
                    if self.delay_spread
                    else " lower the sample rate"
                )
            )
        return paths

    def start(self) -> None:
        paths = self.paths(self.sample_rate_in if self.profile else 1.0)
        key, taps = stream_key(self.seed, self.link or self.name), len(paths.delays)
        self._profile = Profile(paths, self.fading, self.rician_k_db, interpolated=self.lag > 0)
        self.history = self._profile.length - 1
        self._fades: Callable[[int, int], Samples] = functools.partial(independent_fades, key, taps)
        self._spacing = self.block_length
        self._bursts = 0
        if self.period:
            self._periodic = PeriodicFades(
                lambda number: self._taps(number, 1)[0], self.first_tick, self.period
            )
        if self.doppler_hz:
            if self.doppler_hz > (most := self.sample_rate_in / KNOTS_PER_CYCLE):
                raise InputError(f"{self.name}: doppler_hz must be at most {most:g} at this sample rate")
            jakes = Jakes(key, taps, self.doppler_hz / self.sample_rate_in)
            self._fades, self._spacing = jakes.fades, jakes.spacing

    def work(self, samples: Samples) -> None:
        if self._spacing is None:
            self.output.send(
                self._periodic.apply(self.input, samples, self._gain)
                if self.period
                else self._by_burst(samples)
            )
            return
        most = _MAX_TAPS_AT_ONCE // self._profile.length * self._spacing
        for at in range(0, len(samples) - self.history, most):
            piece = samples[at : at + most + self.history]
            self.output.send(self._by_tick(piece, self.input.tick + at, self._spacing))

    def _by_burst(self, samples: Samples) -> Samples:
        starts = [tag.tick - self.input.tick for tag in self.input.tags if tag.key == "tx_sob"]
        first = max(self._bursts - 1, 0)
        # What precedes the first burst shares its draw.
        edges = np.array([0, *(starts if self._bursts else starts[1:]), len(samples)])
        self._bursts += len(starts)
        return delay_line(samples, self._taps(first, len(edges) - 1), edges, self._gain)

    def _by_tick(self, samples: Samples, tick: int, spacing: int) -> Samples:
        first, past = divmod(tick, spacing)
        edges = np.arange(-past, len(samples) - self.history + spacing, spacing)
        return delay_line(
            samples, self._taps(first, len(edges)), edges, self._gain, glide=self.doppler_hz > 0
        )

    def _taps(self, first: int, count: int) -> Samples:
        fades = self._fades(first, count)
        fades = to_nakagami(fades, self.nakagami_m) if self.fading == "nakagami" else fades
        if not self.draws_phase:
            return self._profile.taps(fades)
        lasts = self.doppler_hz or self.fading == "none"
        return self._profile.taps(fades, _steady_turns(self, *((0, 1) if lasts else (first, count)))[:, None])


class GridFading(Block):
    """The paper's flat channel, on resource grids. `fades` tells the gains that were applied."""

    input = In(lambda self: grid_type(self.frame, self.phase))
    output = Out()
    fades = Out(lambda self: fade_type(self.frame), optional=True, axes=("burst", "row", GRID_AXES[2]))
    frame: Frame = Field(description="The network's frame.")
    phase: Literal[1, 2] = Field(description="1 for the source's bursts, 2 for the relays'.")
    gain_db: Decibels = Field(default=0.0, description="The mean power gain.")
    fading: Fading = Field(default="rayleigh", description="How the paths fade.")
    rician_k_db: Decibels = Field(default=6.0, description="Steady over scattered power, in dB.")
    redraw: Redraw = Field(default="burst", description="How long a fade lasts.")
    seed: Seed = Field(default=0, description="Decides the random draws, together with the block's name.")
    nakagami_m: NakagamiM = 2.0
    draws_phase: DrawsPhase = False
    live = ("gain_db",)

    def start(self) -> None:
        self._key = stream_key(self.seed, self.name)
        self._row_of_symbol = self.frame.layout.row_of_symbol(self.phase)

    def work(self, grids: Samples) -> tuple[Samples, Samples]:
        fades = np.empty(len(grids), self.fades.dtype)
        shape = fades.shape if self.redraw == "codeword" else (len(grids), 1, 1)
        each = shape[1] * shape[2]
        steady = steady_share(self.fading, self.rician_k_db)
        span = self.input.tick * each, len(grids) * each
        turns = _steady_turns(self, *(span if steady < 1 else (0, 1))) if self.draws_phase and steady else 1
        draws = draw_fades(self._key, *span, steady, turns)
        draws = to_nakagami(draws, self.nakagami_m) if self.fading == "nakagami" else draws
        fades[:] = draws.reshape(shape) * np.float32(10 ** (self.gain_db / 20))
        return fade_grids(grids, fades, self._row_of_symbol), fades


class TrueScaling(Block):
    """For an ideal destination behind a relay that estimates: put the true |h| into the relay's `scaling`."""

    scaling = In(lambda self: scaling_type(self.frame))
    fades = In(lambda self: fade_type(self.frame))
    output = Out()
    frame: Frame = Field(description="The network's frame.")

    def work(self, scaling: Samples, fades: Samples) -> Samples:
        sizes = np.abs(fades[..., self.frame.layout.data_columns]).reshape(len(fades), -1)
        signal, noise = scaling[:, 0], scaling[:, 1]
        # A relay that decodes forwards no noise, and nothing of h.
        return np.stack((np.where(noise > 0, noise * sizes, signal), noise), axis=1)
