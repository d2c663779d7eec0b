"""The virtual radio: a SoapySDR driver whose devices live in a simulated medium."""

from typing import Annotated, Any, Literal

from pydantic import Field

from teflow._support.settings import Settings
from teflow.errors import InputError, suggest
from teflow.radio.virtual_build import build_module
from teflow.transport.sockets import resolve

__all__ = [
    "DRIVER",
    "PERSONALITIES",
    "BadStamp",
    "Overflow",
    "Stall",
    "VirtualRadio",
    "build_module",
    "endpoints",
]

DRIVER = "teflow_virtual"
MAX_CHANNELS = 4
PERSONALITIES = ("uhd", "lime", "bladerf", "hackrf", "plutosdr", "rtlsdr")

Ticks = Annotated[int, Field(ge=0, le=1 << 48)]


class Overflow(Settings):
    """Received samples that are lost."""

    at: Ticks
    """The first of them."""
    samples: Ticks = Field(gt=0)
    """How many."""
    inside: bool = False
    """Whether the loss falls inside a read, and not between two."""


class Stall(Settings):
    """The host stands still while the device's clock runs on."""

    at: Ticks
    """Where it begins, in samples."""
    samples: Ticks = Field(gt=0)
    """How long it lasts."""
    during: Literal["write", "read"] = "write"
    """The first write stamped `at` or later, which no check can foresee; or the read that passes `at`."""


class BadStamp(Settings):
    """The first read from `at` on that has no other bad stamp bears this time."""

    at: Ticks
    """In samples."""
    time_ns: int = Field(ge=-(1 << 63), lt=1 << 63)
    """The timestamp, in nanoseconds."""


class VirtualRadio(Settings):
    """One device's clock and faults. Places and lengths count its own samples since its start."""

    clock: Literal["reader", "wall"] = "reader"
    """Whether time is the position read up to, which makes runs repeatable, or follows the wall clock."""
    epoch_ns: int = Field(0, ge=0, le=8 * 10**18)
    """The hardware time of tick 0."""
    latency: Ticks = 0
    """A sample stamped t reaches the air at t + latency."""
    lead: Ticks | None = None
    """A write must be so far ahead of the clock: by default 300 samples, or 2 ms on the wall clock."""
    mtu: int | None = Field(None, ge=1, le=1 << 17)
    """In place of the imitated driver's."""
    bits: int | None = Field(None, ge=2, le=20)
    """Of the converters, in place of the imitated radio's."""
    overflows: tuple[Overflow, ...] = ()
    """Where received samples are lost."""
    stalls: tuple[Stall, ...] = ()
    """Where the host stands still."""
    time_errors: tuple[Ticks, ...] = ()
    """The first write stamped at or after each place loses a packet to TIME_ERROR. Its burst goes on."""
    failed_pushes: tuple[Ticks, ...] = ()
    """The first write at or after each place is lost and returns +3, as on a Pluto."""
    vanish_at: Ticks | None = None
    """Where the device is unplugged."""
    vanishes_silently: bool = False
    """Whether its calls then time out, as a Pluto's always do, and give no STREAM_ERROR."""
    partial: bool = False
    """Whether reads and writes move a random part of what is asked."""
    seed: int = Field(0, ge=0, lt=1 << 63)
    """Decides those parts."""
    startup: Ticks = 0
    """The delay from activation to a stream's first sample."""
    coerced_rate: float | None = Field(None, ge=1, le=1e9)
    """The sample rate that the device takes, whichever is asked for."""
    clock_lag: Ticks | None = None
    """How far getHardwareTime is behind: by default one packet on a Lime, and nothing elsewhere."""
    doubled_timestamps: bool = False
    """Whether the stamps of buffers advance at twice the true rate, as in SoapyRTLSDR up to 0.3.3."""
    holds_last_sample: bool = False
    """Whether the converter keeps its last value between bursts."""
    activation: Literal["works", "needs_time", "refuses_time", "late_start"] = "works"
    """Of the receiver: untimed raises; timed is NOT_SUPPORTED; the first gives an error, then timeouts."""
    bad_stamps: tuple[BadStamp, ...] = ()
    """Reads that bear a wrong timestamp."""
    cut_tail: Ticks | None = None
    """How many of a burst's last samples never leave: by default 33 where a network plays a USRP."""
    has_pulses: bool = True
    """Whether an external time_source gives its pulse per second."""
    reference_lost_at: Ticks | None = None
    """From where on an external clock_source is missing."""
    locks: bool = True
    """Whether the oscillators of a USRP lock."""

    def arguments(self, like: str, serial: str, address: str) -> dict[str, str]:
        """For `SoapySDR.Device`. With an empty address the device has no medium, and hears silence."""
        if like not in PERSONALITIES:
            raise InputError(f"no virtual radio is like {like!r:.60}; {suggest(like, PERSONALITIES)}")
        arguments = {"driver": DRIVER, "like": like, "serial": serial}
        if address:
            arguments["tx"], arguments["rx"] = endpoints(address)
        if any("," in value for value in arguments.values()):
            raise InputError("SoapySDR allows no comma in the serial or address of a virtual radio")
        changed = self.model_dump(include=self.model_fields_set, exclude_none=True)
        return arguments | {key: _encode(value) for key, value in changed.items() if value != ()}


def endpoints(address: str) -> tuple[str, str]:
    """Where the medium listens for a device's transmitter and receiver: two files, or two ports in a row."""
    full = resolve(address)
    if full.startswith("ipc://"):
        return resolve(f"{full}.tx"), resolve(f"{full}.rx")
    if not full.startswith("tcp://"):
        raise InputError(f"a virtual radio needs an ipc:// or tcp:// address, not {full!r:.80}")
    host, _, port = full.rpartition(":")
    return full, resolve(f"{host}:{int(port) + 1}")


def _encode(value: Any) -> str:
    """Events become "at:samples:variant", joined by semicolons."""
    if isinstance(value, tuple):
        return ";".join(map(_encode, value))
    if isinstance(value, dict):
        variant = value.get("inside") or value.get("during") == "read"
        return f"{value['at']}:{value.get('samples', value.get('time_ns'))}:{int(variant)}"
    return str(int(value) if isinstance(value, bool) else value)
