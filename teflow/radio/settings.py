"""One radio, as its user describes it."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from teflow._settings import Settings
from teflow._units import DECIBELS, SECONDS, at_least
from teflow.errors import InputError
from teflow.radio.profile import Arguments, Profile, Role, Word, load_profile

__all__ = ["RadioSettings"]


def _by_name(value: Any) -> Any:
    return load_profile(value) if isinstance(value, str | Path) else value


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
    rx_gain: Annotated[float, DECIBELS] | None = None
    """In dB, on the driver's scale."""
    tx_gain: Annotated[float, DECIBELS] | None = None
    """In dB, on the driver's scale."""
    rx_antenna: str | None = None
    tx_antenna: str | None = None
    bandwidth: Annotated[float, at_least(1e3, "Hz")] | None = None
    """Of the analogue filters, in hertz."""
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

    @property
    def label(self) -> str:
        return f"radio {self.profile.name}" + (f" with serial {self.serial}" if self.serial else "")

    @property
    def least_lead(self) -> float:
        return self.profile.lead if self.lead is None else self.lead

    def check_role(self, role: Role) -> None:
        self.profile.check_role(role, self.sample_rate, self.frequency)

    def check_permission(self, allowed: bool) -> None:
        """The transmit guard. `allowed` comes from the person at the keyboard, never from a file."""
        if not self.profile.radiates:
            return
        if missing := [key for key in ("frequency", "tx_gain") if getattr(self, key) is None]:
            raise InputError(f"{self.label} transmits only with an explicit {' and '.join(missing)}")
        if not allowed:
            raise InputError(
                f"{self.label} would transmit at {(self.frequency or 0) / 1e6:g} MHz with gain {self.tx_gain:g} dB;"
                " if it is cabled or you are licensed, add --transmit (in Python, call allow_transmit())"
            )
