"""What each kind of radio can do. Every difference between drivers is data here, not a branch elsewhere."""

import functools
import math
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from teflow._support.folders import bundled, user_folder
from teflow._support.settings import Settings, explained, fold, overlaid
from teflow._support.text import read_toml
from teflow._support.units import SECONDS
from teflow.errors import InputError, suggest

VERSION = 1
MAX_EXTENDS = 16
Role = Literal["source", "relay", "destination"]
Ranges = Annotated[tuple[tuple[float, float], ...], Field(min_length=1)]


def _spell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError("TOML read this as a number, as it does 31E9400; put it in quotes")
    return str(value) if isinstance(value, int | float) else value


def _one_word(text: str) -> str:
    if "," in text or not text.isprintable():
        raise ValueError(f"{text!r:.60} has a comma or a control character, which SoapySDR cannot take")
    return text


def _plain_keys(arguments: dict[str, str]) -> dict[str, str]:
    for key in arguments:
        if "=" in key or key.strip() in ("", "driver"):
            raise ValueError(f"{key!r:.60} cannot be a key here; the profile chooses the driver")
    return arguments


Word = Annotated[str, BeforeValidator(_spell), AfterValidator(_one_word)]
Arguments = Annotated[dict[Word, Word], AfterValidator(_plain_keys)]


class Firmware(Settings):
    """Files that a driver loads into a radio from the host."""

    files: tuple[str, ...]
    """A pattern for the name of each."""
    folders: tuple[str, ...]
    """Where the driver looks. They may hold ~, $VARIABLES and patterns."""
    remedy: str
    """How to get them."""
    optional: bool = False
    """Whether a radio may carry its own copy."""


class Profile(Settings):
    """A kind of radio. The defaults describe the least capable one."""

    name: str
    title: str
    driver: Annotated[str, Field(pattern=r"^[A-Za-z0-9_.-]+$")]
    """SoapySDR's key for the driver."""
    package: str = "its SoapySDR module"
    """What to install if the driver is missing."""
    args: Arguments = Field(default={})
    naming_args: tuple[str, ...] = ("serial", "uri", "addr")
    """The device arguments that pick one radio, the most lasting first."""
    rx_stream_args: Arguments = Field(default={})
    tx_stream_args: Arguments = Field(default={})
    continuous_stream_args: Arguments = Field(default={})
    """Laid over `tx_stream_args` for a stream that is not timed."""
    sample_rates: Ranges
    frequencies: Ranges
    transmits: bool = False
    full_duplex: bool = False
    timestamps: bool = False
    """Whether received samples carry the hardware's time. If not, they are counted."""
    stamps_at_requested_rate: bool = False
    """Whether the driver turns ticks into time at the rate asked for, not the rate that it got."""
    hides_gaps: bool = False
    """Whether samples can be lost in the middle of one read."""
    timed_transmit: bool = False
    untimed_transmit: bool = True
    """Whether a radio that transmits takes samples without a time, as a source's are."""
    tells_time: bool = True
    """Whether its clock can be read. If not, the receiver's tick serves."""
    clock_runs_alone: bool = False
    """Whether the radio's clock can be read, and advances, while it only transmits."""
    acknowledges: bool = False
    """Whether the hardware confirms that a burst has left."""
    reports_late: bool = False
    stamps_late: bool = True
    """Whether a report of lateness bears the time of the burst that was late."""
    reports_lock: bool = False
    """Whether its sensor lo_locked can be trusted."""
    reports_underflow: bool = False
    underflow_drops_packet: bool = False
    """Whether the radio discards the next packet once it has run dry."""
    splits_writes: bool = False
    """Whether the driver cuts a long write into packets itself, and gives each its own time."""
    timeout_spoils_write: bool = False
    """Whether a write that times out may have taken some samples, so that it cannot be repeated."""
    failed_write: int | None = None
    """A positive result of a write that means failure."""
    lead: Annotated[float, SECONDS] = Field(default=0.005, ge=0, le=10)
    """How long before its time a burst must be queued, in seconds. An estimate until measured."""
    burst_spacing: int = Field(default=0, ge=0)
    """The samples that the driver needs between two timed bursts."""
    trailing_zeros: int = Field(default=128, ge=1, le=1 << 20)
    """They end each burst or stream, to push its last samples through filters that stop with it."""
    calibrates_at_setup: bool = False
    """Whether setting up a stream calibrates the radio, through whichever analogue filters are set."""
    max_shift: float = Field(default=0.0, ge=0)
    """The largest lo_offset that the radio can take back itself, in hertz."""
    tx_queue: int = Field(default=1 << 20, ge=0)
    """The most samples that the driver holds between a write and the radio."""
    rx_queue: int = Field(default=1 << 20, ge=0)
    """The most samples that it holds between the radio and a read."""
    full_scale: float = Field(default=0.999, gt=0, le=1)
    """I and Q are clipped here, since most drivers wrap around."""

    best_rates: tuple[Annotated[float, Field(gt=0)], Annotated[float, Field(gt=0)]] | None = None
    """If given, a network runs the radio between these sample rates, with its oscillator aside."""
    least_good_rate: float = Field(default=0.0, ge=0)
    """A lower sample rate draws a warning."""
    usb_ids: tuple[Annotated[str, Field(pattern=r"^[0-9a-f]{4}:[0-9a-f]{4}$")], ...] = ()
    """The vendor:product pairs by which `teflow radio doctor` knows it."""
    usb_mbit: int = Field(default=480, ge=0)
    """The speed of USB that it is built for, in Mbit/s."""
    usb_memory: int = Field(default=0, ge=0)
    """The bytes of the kernel's memory for USB that its receive queue takes while it is open, if known."""
    udev_package: str = "its udev rule"
    """What to install so that users may open it."""
    firmware: Firmware | None = None
    """What it needs from the host each time it is plugged in."""

    rx_channels: int = Field(default=1, ge=1)
    """The most channels that any of its models receives on at once, with one oscillator and one clock."""
    channels_share_rate: bool = False
    """Whether the highest sample rate, and max_shift, are divided among the channels in use."""
    stamps_channels: bool = True
    """Whether `timestamps` holds for a stream of several channels too."""

    @property
    def radiates(self) -> bool:
        """It follows from the driver, so that no file can switch the transmit guard off."""
        return self.driver != _harmless_driver()

    def obstacle(self, role: Role) -> str | None:
        """Why this kind of radio cannot play the role, if it cannot."""
        needs = {
            "source": [
                (self.transmits, "cannot transmit"),
                (self.untimed_transmit, "cannot transmit without timestamps"),
            ],
            "relay": [
                (self.transmits, "cannot transmit"),
                (self.timed_transmit, "cannot transmit at a given time"),
                (self.timestamps, "has no hardware timestamps"),
                (self.full_duplex, "cannot keep receiving while it transmits"),
            ],
            "destination": [],
        }
        if role not in needs:
            raise InputError(f"unknown role {role!r}; {suggest(role, needs)}")
        return next((f"the {self.title} {reason}" for met, reason in needs[role] if not met), None)

    def check_role(
        self, role: Role, sample_rate: float | None = None, frequency: float | None = None
    ) -> None:
        """Raise InputError, with the reason, unless this radio can do the job."""
        if reason := self.obstacle(role):
            raise InputError(f"profile {self.name!r} cannot be a {role}: {reason}")
        self.check_tuning(sample_rate, frequency)

    def check_tuning(self, sample_rate: float | None, frequency: float | None) -> None:
        for value, ranges, unit in (
            (sample_rate, self.sample_rates, "MS/s"),
            (frequency, self.frequencies, "MHz"),
        ):
            if value is not None and not any(low <= value <= high for low, high in ranges):
                spans = " or ".join(f"{low / 1e6:g} to {high / 1e6:g}" for low, high in ranges)
                raise InputError(
                    f"profile {self.name!r} cannot do {value / 1e6:g} {unit}: the {self.title} has {spans} {unit}"
                )


def load_profile(name_or_path: str | Path | Profile) -> Profile:
    """By the path of a .toml file, or by name: first among the user's profiles, then among teflow's."""
    if isinstance(name_or_path, Profile):
        return name_or_path
    path = _locate(str(name_or_path), Path(), [])
    with explained(Profile, f"{path}: "):
        return Profile.model_validate({"title": path.stem} | _read([path]) | {"name": path.stem})


def profile_files(name_or_path: str) -> list[Path]:
    """A profile's file, and those that it extends."""
    _read(chain := [_locate(name_or_path, Path(), [])])
    return chain


def profile_names() -> list[str]:
    return sorted({path.stem for folder in _folders() for path in folder.glob("*.toml")})


def _folders() -> list[Path]:
    return [user_folder("CONFIG") / "profiles", bundled("hw") / "profiles"]


def _locate(name: str, beside: Path, children: list[Path]) -> Path:
    if name.lower().endswith(".toml") or "/" in name:
        return beside / Path(name).expanduser()
    if name not in profile_names():
        name = next((known for known in profile_names() if fold(known) == fold(name)), name)
    found = [folder / f"{name}.toml" for folder in _folders() if name in profile_names()]
    found = [path for path in found if path.is_file()]
    if not found:
        raise InputError(f"unknown radio profile {name!r:.60}; {suggest(name, profile_names())}")
    # A user's usrp.toml may extend teflow's.
    return next((path for path in found if path not in children), found[0])


def _read(chain: list[Path]) -> dict[str, Any]:
    """The keys of the last file in the chain, over those of the profiles that it extends, which join it."""
    path = chain[-1]
    table = read_toml(path)
    if str(table.pop("version", None)) not in (f"{VERSION}", f"{VERSION}.0"):
        raise InputError(
            f"{path} needs `version = {VERSION}`, the only profile format that this teflow reads"
        )
    if "extends" not in table:
        return table
    if len(chain) > MAX_EXTENDS:
        raise InputError(f"{chain[0]}: `extends` runs in a circle, or deeper than {MAX_EXTENDS} profiles")
    chain.append(_locate(str(table.pop("extends")), path.parent, chain))
    return overlaid(_read(chain), table)


@functools.cache
def _harmless_driver() -> str:
    return read_toml(bundled("hw") / "profiles" / "virtual.toml")["driver"]
