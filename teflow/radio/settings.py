"""One radio, as its user describes it."""

import math
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from teflow._support.settings import Settings, fold
from teflow._support.units import DECIBELS, HERTZ, SECONDS, at_least, parse_quantity
from teflow.errors import InputError, RunError
from teflow.radio.profile import Arguments, Profile, Role, Word, load_profile


def _by_name(value: Any) -> Any:
    return load_profile(value) if isinstance(value, str | Path) else value


def _gain_or_auto(value: Any) -> Any:
    if isinstance(value, str):
        if fold(value) == "auto":
            return "auto"
        with suppress(ValueError):
            return float(parse_quantity(value, DECIBELS))
    elif isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        return value
    raise ValueError(f'{value!r:.60} is no gain; write it like {DECIBELS.example}, or "auto"')


ReceiveGain = Annotated[float | Literal["auto"], BeforeValidator(_gain_or_auto), DECIBELS]


class RadioSettings(Settings):
    """Which radio to open, and how to tune it. What is left out stays as the driver has it."""

    profile: Annotated[Profile, BeforeValidator(_by_name)]
    """A profile's name, such as "usrp", or the path of its file."""
    serial: Word | None = None
    """Needed if there are several radios of the kind."""
    args: Arguments = Field(default={})
    """More device arguments for SoapySDR."""
    frequency: Annotated[float, at_least(1e5, "Hz")] | None = None
    """In hertz."""
    sample_rate: Annotated[float, at_least(1e3, "S/s")] = 1e6
    rate_tolerance: float = Field(default=1e-4, ge=0, le=1)
    """How far the rate that the radio gives may lie from `sample_rate`, as a fraction."""
    rx_gain: ReceiveGain | None = None
    """In dB, on the driver's scale; or "auto", to have it found."""
    tx_gain: Annotated[float, DECIBELS] | None = None
    """In dB, on the driver's scale."""
    rx_antenna: str | None = None
    """The port that receives, by the driver's name for it, such as "RX2"."""
    tx_antenna: str | None = None
    """The port that transmits, such as "TX/RX"."""
    bandwidth: Annotated[float, at_least(1e3, "Hz")] | None = None
    """Of the analogue filters, in hertz. By default the narrowest that passes least_bandwidth."""
    clock_source: str | None = None
    """Such as "external", for a 10 MHz reference."""
    time_source: str | None = None
    """Such as "external", for a pulse per second."""
    lead: Annotated[float, SECONDS] | None = Field(default=None, ge=0, le=10)
    """A burst is skipped unless queued this many seconds ahead. By default the profile's."""
    timeout: float = Field(default=10.0, gt=0)
    """A radio that moves no sample for this many seconds fails the run."""
    module: Path | None = None
    """A driver file that is not installed among SoapySDR's modules."""
    channel: int = Field(default=0, ge=0, le=255)
    """Which of the radio's channels to use in both directions, counted from 0."""
    ppm: float = Field(default=0.0, ge=-200, le=200)
    """How fast the radio's crystal runs, in ppm. Frequency and sample rate are corrected for it."""
    lo_offset: Annotated[float, Field(ge=-1e9, le=1e9), HERTZ] | None = None
    """How far above `frequency` the oscillator is tuned, in hertz. A network shifts the signal back."""
    least_bandwidth: Annotated[float, at_least(1e3, "Hz")] | None = None
    """What the analogue filters must pass, in hertz. By default the signal, wherever lo_offset puts it."""
    max_tx_gain: Annotated[float, DECIBELS] | None = None
    """The most that tx_gain may be raised to during a run, in dB. By default tx_gain itself."""
    shifts_back: bool = False
    """Whether the radio itself takes lo_offset back, as a USRP can. A network sets it where it needs to."""
    antennas: int = Field(default=1, ge=1, le=256)
    """How many channels receive together, from `channel` on. A network sets it from network.antennas."""

    @model_validator(mode="after")
    def _check_shift(self) -> Self:
        if self.shifts_back and abs(self.lo_offset or 0) > self.max_shift:
            raise ValueError(
                f"the {self.profile.title} can take back an lo_offset of {self.max_shift / 1e3:g} kHz at most"
            )
        return self

    @model_validator(mode="after")
    def _check_gains(self) -> Self:
        if self.tx_gain is not None and self.max_tx_gain is not None and self.max_tx_gain < self.tx_gain:
            raise ValueError(
                f"a tx_gain of {self.tx_gain:g} dB exceeds the max_tx_gain of {self.max_tx_gain:g}"
            )
        return self

    @property
    def channels(self) -> range:
        return range(self.channel, self.channel + self.antennas)

    @property
    def timestamps(self) -> bool:
        """Whether received samples carry the hardware's time."""
        return self.profile.timestamps and (self.antennas == 1 or self.profile.stamps_channels)

    @property
    def max_shift(self) -> float:
        """The largest lo_offset that the radio can take back itself, in hertz."""
        return self.profile.max_shift / self._sharers

    @property
    def _sharers(self) -> int:
        return self.antennas if self.profile.channels_share_rate else 1

    @property
    def oscillator(self) -> float | None:
        """The frequency that the radio is tuned to, in hertz."""
        return None if self.frequency is None else self.frequency + (self.lo_offset or 0.0)

    @property
    def signal_width(self) -> float:
        """The span about the oscillator that holds the radio's stream, in hertz."""
        return self.sample_rate + 2 * abs(self.lo_offset or 0.0) * self.shifts_back

    @property
    def tx_gain_limit(self) -> float | None:
        """The most that the user consents to, in dB."""
        return self.tx_gain if self.max_tx_gain is None else self.max_tx_gain

    @property
    def label(self) -> str:
        name = next((f" with {key} {value}" for key, value in self.names.items()), "")
        return f"radio {self.profile.name}{name}"

    @property
    def names(self) -> dict[str, str]:
        """The arguments that pick this radio among its kind, the most lasting first."""
        given = self.profile.args | self.args | ({"serial": self.serial} if self.serial else {})
        return {key: given[key] for key in ("serial", *self.profile.naming_args) if given.get(key)}

    @property
    def least_lead(self) -> float:
        return self.profile.lead if self.lead is None else self.lead

    def failure(self, what: str) -> RunError:
        return RunError(f"{self.label} {' '.join(what.split())}")

    def check_choice(self, key: str, value: str, choices: Collection[str]) -> None:
        if value not in choices:
            raise InputError(f"{self.label} has no {key} {value!r}; it has {', '.join(choices) or 'none'}")

    def check_role(self, role: Role) -> None:
        self.profile.check_role(role, self.sample_rate, self.oscillator)
        if self.antennas == 1:
            return
        if role != "destination":
            raise InputError(f"{self.label} has {self.antennas} antennas, so it can only receive")
        self.check_antennas(f"the {self.profile.title}", self.profile.rx_channels)
        if self.sample_rate > (most := max(high for _, high in self.profile.sample_rates) / self._sharers):
            raise InputError(
                f"{self.label} cannot do {self.sample_rate / 1e6:g} MS/s on {self.antennas} antennas:"
                f" the {self.profile.title} then has {most / 1e6:g} MS/s at most"
            )

    def check_antennas(self, model: str, rx_channels: int) -> None:
        """Refuse more antennas than the `model` has receive channels for."""
        if self.channels.stop > rx_channels:
            start = f" from channel {self.channel} on" if self.channel else ""
            raise InputError(
                f"{self.label} cannot receive on {self.antennas} antennas{start}:"
                f" {model} has {rx_channels} receive channel{'s' * (rx_channels != 1)}"
            )

    def check_gain(self, prefix: str, gain: float, span: tuple[float, float] = (0, 0)) -> None:
        """Refuse an "rx" or "tx" gain, in dB, beyond the user's consent or the radio's `span`, if it has one."""
        if prefix == "tx" and (limit := self.tx_gain_limit) is not None and gain > limit:
            raise InputError(
                f"{self.label} may transmit with a tx_gain of {limit:g} dB at most, not {gain:g};"
                " to allow more, start it with a higher max_tx_gain"
            )
        if span[0] < span[1] and not span[0] <= gain <= span[1]:
            raise InputError(
                f"{self.label} has a {prefix}_gain of {span[0]:g} to {span[1]:g} dB, not {gain:g}"
            )

    def check_permission(self, allowed: bool) -> None:
        """The transmit guard. `allowed` comes from the person at the keyboard, never from a file."""
        if not self.profile.radiates:
            return
        if missing := [key for key in ("frequency", "tx_gain") if getattr(self, key) is None]:
            raise InputError(f"{self.label} transmits only with an explicit {' and '.join(missing)}")
        if not allowed:
            rise = f", which may rise to {self.max_tx_gain:g}" if self.tx_gain_limit != self.tx_gain else ""
            raise InputError(
                f"{self.label} would transmit at {(self.frequency or 0) / 1e6:g} MHz"
                f" with gain {self.tx_gain:g} dB{rise};"
                " if it is cabled or you are licensed, add --transmit (in Python, call allow_transmit())"
            )
