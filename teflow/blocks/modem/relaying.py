"""The source's and the relays' processing, on resource grids: one item is one burst."""

import math
from typing import Annotated, Any

import numpy as np
from numpy.typing import DTypeLike
from pydantic import Field

from teflow.blocks.modem.packets import coded_runs, joined, tagged
from teflow.blocks.modem.sounding import ARRIVAL, SourceSounder, is_wanted
from teflow.blocks.types import Count, Seed
from teflow.channel.fading import Redraw
from teflow.channel.random import normals, stream_key
from teflow.codes.power import relay_load
from teflow.errors import InputError, RunError
from teflow.phy.antennas.chain import as_bursts, interference_as_bursts
from teflow.phy.estimation.estimator import Estimate
from teflow.phy.frame import Frame
from teflow.phy.interference import Interference
from teflow.phy.relay import Listening, PowerControl, RelayChain
from teflow.phy.source import build_bursts
from teflow.runtime import Block, In, MessageOut, Out, Samples

Headroom = Annotated[
    float,
    Field(ge=0, le=60, description="How far a burst may rise above the measured mean power, in dB."),
]
DEFAULT_HEADROOM_DB = 2.25
PhaseError = Annotated[
    float,
    Field(ge=0, le=180, description="The rms of a Gaussian error in the phase compensation, in degrees."),
]
INTERFERENCE = "interference"
"""A tag on a grid that a neighbour disturbed: the noise power that it added to each cell, in the grid's shape."""


GRID_AXES = ("burst", "OFDM symbol", "used carrier, from the lowest")
CODEWORD = "codeword: the data carriers of one row after another"


def at_antennas(item: DTypeLike, antennas: int) -> np.dtype[Any]:
    """Several antennas share a stream, and are the first axis of its items."""
    one = np.dtype(item)
    return one if antennas == 1 else np.dtype((one.base, (antennas, *one.shape)))


def grid_type(frame: Frame, phase: int, antennas: int = 1) -> np.dtype[Any]:
    return at_antennas((np.complex64, frame.layout.shape[phase]), antennas)


def interference_on(port: In, bursts: int) -> Interference | None:
    """What the tags say of the first `bursts` grids of a chunk. Each antenna's counts as a burst."""
    maps = {
        tick - port.tick: value
        for tick, key, value in port.tags
        if key == INTERFERENCE and tick < port.tick + bursts
    }
    if wrong := [np.shape(each) for each in maps.values() if np.shape(each) != port.dtype.shape]:
        raise RunError(
            f'{port}: an "{INTERFERENCE}" tag must have the shape {port.dtype.shape}, not {wrong[0]}'
        )
    if not maps:
        return None
    return interference_as_bursts(
        Interference(np.array(list(maps)), np.array(list(maps.values()), np.float32))
    )


def fade_type(frame: Frame, antennas: int = 1) -> np.dtype[Any]:
    return at_antennas((np.complex64, (frame.layout.rows, len(frame.layout.carriers))), antennas)


def scaling_type(frame: Frame) -> np.dtype[Any]:
    return np.dtype((np.float32, (2, frame.layout.codewords)))


def listen(chain: RelayChain, port: In, grids: Samples, fades: Samples | None) -> Listening:
    """Each antenna's grid counts as a burst."""
    if fades is not None:
        return Listening(chain.hear_ideally(as_bursts(grids), as_bursts(fades)), None, None)
    return chain.listen(as_bursts(grids), interference_on(port, len(grids)))


class Precoder(Block):
    """Map and precode each burst's labels, and add training, pilots and a header with its number and coding."""

    input = In(lambda self: (np.uint8, self.frame.label_shape))
    output = Out(lambda self: grid_type(self.frame, 1), axes=GRID_AXES)
    frame: Frame = Field(description="The network's frame.")

    def work(self, labels: Samples) -> Samples:
        numbers, runs = (
            self.input.tick + np.arange(len(labels)),
            coded_runs(self.frame, self.input, len(labels)),
        )
        return joined([build_bursts(frame, numbers[run], labels[run]) for frame, run in runs])


class Forwarder(Block):
    """A relay: estimate the channel, undo its phase, apply the relay's matrices and gain, and add pilots.

    With `csi` connected, it uses that channel instead of an estimate, and tells an ideal estimator
    on `scaling` how it scaled signal and noise. `sounding` posts what it measured, for a trace.
    """

    input = In(lambda self: grid_type(self.frame, 1))
    csi = In(lambda self: fade_type(self.frame), optional=True)
    output = Out(lambda self: grid_type(self.frame, 2), axes=GRID_AXES)
    scaling = Out(
        lambda self: scaling_type(self.frame),
        optional=True,
        axes=("burst", "the gain of signal, and of noise", CODEWORD),
    )
    sounding = MessageOut()
    frame: Frame = Field(description="The network's frame.")
    relay: Annotated[int, Field(ge=1)] = Field(description="Which column of the design, from 1.")
    mean_power: Annotated[float, Field(gt=0)] | None = Field(
        default=None, description="Of a received cell: P1 + 1 in the paper. By default it is measured."
    )
    power_window: Annotated[int, Field(ge=1, le=4096)] = Field(
        default=64, description="How many bursts the measured power is averaged over."
    )
    muted: bool = Field(default=False, description="Listen, but send nothing.")
    mute_after: Count | None = Field(default=None, description="Fall silent after hearing this many bursts.")
    headroom_db: Headroom = DEFAULT_HEADROOM_DB
    phase_error_deg: PhaseError = Field(default=0.0, kw_only=True)
    redraw: Redraw = Field(default="burst", kw_only=True, description="How long such an error lasts.")
    seed: Seed = Field(
        default=0, kw_only=True, description="Decides those errors, together with the block's name."
    )
    turn: Count = Field(
        default=0,
        kw_only=True,
        description="On a duplex link, the samples from one end's burst to the other's. Each gets its own gain.",
    )
    ratio = None
    live = ("muted", "mean_power")
    role = "forwarder"
    hook = "process"

    def configure(self) -> None:
        if self.relay > self.frame.relays:
            raise InputError(f"{self.name}: there is no relay {self.relay} among {self.frame.relays}")

    def start(self) -> None:
        if self.csi.queues and self.mean_power is None:
            raise InputError("csi needs mean_power as well")
        self._chain = RelayChain(self.frame, self.relay - 1)
        self._sounder = SourceSounder(self.frame, self.relay)
        self._load = relay_load(self.frame.design, self.frame.relay_gain)
        self._power_controls = [PowerControl(self.power_window, bool(self.turn)) for _ in range(2)]
        self._latest: tuple[int, int] | None = None
        self._heard = 0
        self._snr_db: float | None = None
        self._snr_sum, self._measured = 0.0, 0

    def work(self, grids: Samples, fades: Samples | None) -> None:
        tick, count = self.input.tick, len(grids)
        allowed = count if self.mute_after is None else min(count, self.mute_after - self._heard)
        self._heard += count
        if allowed > 0 and not self.muted:
            self._forward(tick, grids[:allowed], None if fades is None else fades[:allowed])
        self.skip(tick + count)

    def process(self, codewords: Samples) -> Samples:
        """Override this to change what the relay sends. A function that replaces the block takes its place.

        Args:
            codewords: The relay's column of each codeword, (bursts, slots, codewords), at unit mean power.
        """
        return codewords

    def skip(self, tick: int) -> None:
        self.output.skip_to(tick)
        self.scaling.skip_to(tick)

    def report(self) -> dict[str, Any]:
        return {
            "heard": self._heard,
            "forwarded": self.output.sent,
            "muted": self.muted,
            "snr_db": self._snr_db,
            "snr_sum": self._snr_sum,
            "measured": self._measured,
        } | self._chain.estimate.report()

    def _forward(self, tick: int, grids: Samples, fades: Samples | None) -> None:
        heard, estimate, _ = listening = self._listen(grids, fades)
        scale = self._scale(estimate, len(grids))
        self._tag(self._arrivals(estimate))
        self.output.send(self._chain.forward(heard, scale, self.process), tick)
        self._tell_scaling(tick, heard.channel, scale)
        self._sound(listening, fades, scale)

    def _sound(self, listening: Listening, fades: Samples | None, scale: Samples | None) -> None:
        """A relay that decodes has no `scale`."""
        if is_wanted(self.sounding):
            soundings = self._sounder(self.input, listening, fades)
            soundings["gain"] = np.nan if scale is None else scale
            self.sounding.post(soundings)

    def _listen(self, grids: Samples, fades: Samples | None) -> Listening:
        listening = listen(self._chain, self.input, grids, fades)
        if estimate := listening.estimate:
            for snr in filter(math.isfinite, (estimate.strength[:, 0] / estimate.noise).tolist()):
                self._snr_sum += snr
                self._snr_db, self._measured = 10 * math.log10(snr + 1e-6), self._measured + 1
        return self._with_phase_errors(listening) if self.phase_error_deg else listening

    def _with_phase_errors(self, listening: Listening) -> Listening:
        channel = listening.heard.channel
        each = channel.shape[1] if self.redraw == "codeword" else 1
        draws = normals(stream_key(self.seed, self.name), self.input.tick * each, len(channel) * each)
        errors = draws.real.reshape(-1, each) * np.float32(2**0.5 * math.radians(self.phase_error_deg))
        return listening._replace(heard=listening.heard._replace(channel=channel * np.exp(1j * errors)))

    def _scale(self, estimate: Estimate | None, bursts: int) -> Samples:
        """What brings each burst to unit mean power."""
        if self.mean_power or not estimate:
            return np.full(bursts, (self.mean_power or 1) ** -0.5)
        most = 10 ** (self.headroom_db / 10)
        levels = zip(
            self._controls(bursts),
            (self._load * estimate.strength[:, 0] + estimate.noise).tolist(),
            estimate.noise.tolist(),
            strict=True,
        )
        # A burst that holds no numbers stays out of the mean, which would remember it for a whole window.
        powers = [
            max(control.update(level, noise), level / most) if math.isfinite(level) else math.inf
            for control, level, noise in levels
        ]
        return np.array([power**-0.5 for power in powers])

    def _controls(self, bursts: int) -> list[PowerControl]:
        """A relay reads no header, but the two ends' bursts lie an odd number of turns apart."""
        controls = self._power_controls[:1] * bursts
        for burst, (tick, *_) in tagged(self.input, ARRIVAL).items() if self.turn else ():
            earlier, side = self._latest or (tick, 0)
            self._latest = tick, (side + round((tick - earlier) / self.turn)) % 2
            if burst < bursts:
                controls[burst] = self._power_controls[self._latest[1]]
        return controls

    def _arrivals(self, estimate: Estimate | None) -> dict[int, tuple[int, float, float]]:
        """By each grid's tick: what the demodulator found, with what the pilots add, for the modulator."""
        if not estimate:
            return {}
        delays, turns = estimate.delay.ravel().tolist(), estimate.rotation.ravel().tolist()
        per_sample = 1 / (2 * math.pi * self.frame.symbol_length)
        return {
            tick: (value[0], value[1] + delays[burst], value[2] + turns[burst] * per_sample)
            for tick, key, value in self.input.tags
            if key == ARRIVAL and (burst := tick - self.input.tick) < len(delays)
        }

    def _tag(self, arrivals: dict[int, tuple[int, float, float]]) -> None:
        for tick, arrival in arrivals.items():
            self.output.tag(tick, ARRIVAL, arrival)

    def _tell_scaling(self, tick: int, channel: Samples, scale: Samples, noisy: bool = True) -> None:
        if self.scaling.connected:
            scaling = np.empty(len(scale), self.scaling.dtype)
            scaling[:] = (scale * self._chain.code_gain)[:, None, None]
            scaling[:, 0] *= np.abs(channel)
            scaling[:, 1] *= noisy
            self.scaling.send(scaling, tick)
