"""An open radio, shared by its receiver and its transmitter, and its clock."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING, Any, Self

from teflow.errors import InputError, RunError, TeflowError
from teflow.radio.binding import describe_loader, drivers, soapy
from teflow.radio.host_lock import host_lock
from teflow.radio.settings import RadioSettings

if TYPE_CHECKING:
    from teflow.radio.receiver import Receiver

__all__ = ["Device"]

# SoapySDR's Constants.h and Errors.h.
TX, RX = 0, 1
END_BURST, HAS_TIME, END_ABRUPT = 2, 4, 8
TIMEOUT, OVERFLOW, NOT_SUPPORTED, TIME_ERROR, UNDERFLOW = -1, -4, -5, -6, -7

_LOCK_SECONDS = 2.0
_open: dict[str, Device] = {}
_opening = threading.RLock()


class Device:
    """Get one from `open`, and `close` it once for each time, or use `with`."""

    @classmethod
    def open(cls, settings: RadioSettings) -> Device:
        """A process has one object for each radio."""
        settings.profile.check_tuning(settings.sample_rate, settings.frequency)
        with _opening:
            device = next((each for each in _open.values() if each.settings == settings), None)
            if device is None:
                library = _library_for(settings)
                with _turn(settings):
                    address = _find(library, settings)
                    if address in _open:
                        raise InputError(
                            f"{settings.label} is already open with other settings; give its blocks the same"
                        )
                    device = _open[address] = cls(library, settings, address)
            device._users += 1
            return device

    def __init__(self, library: Any, settings: RadioSettings, address: str) -> None:
        self.library, self.settings, self.profile = library, settings, settings.profile
        self.receiver: Receiver | None = None
        self._address, self._users, self._offset_ns = address, 0, 0
        with self.blamed("open"):
            self.handle = library.Device(address)
            """SoapySDR's own object."""
        try:
            with self.blamed("be set up"):
                self._choose_clock()
                self.sample_rate = self._set_rate()
                """As read back."""
                self._choose_time()
        except BaseException:
            self.handle.close()
            raise
        self._tick_rate = settings.sample_rate if self.profile.stamps_at_requested_rate else self.sample_rate

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        with _opening:
            self._users -= 1
            if self._users == 0:
                del _open[self._address]
                self.handle.close()

    # Time. Ticks and nanoseconds are both integers: a float cannot hold today's date to the sample.

    def to_tick(self, time_ns: int) -> int:
        return self.library.timeNsToTicks(time_ns - self._offset_ns, self._tick_rate)

    def to_ns(self, tick: int) -> int:
        return self.library.ticksToTimeNs(tick, self._tick_rate) + self._offset_ns

    def anchor(self, tick: int, time_ns: int) -> None:
        """Make `tick` fall exactly on this time. Samples need not lie on whole ticks since the epoch."""
        self._offset_ns += time_ns - self.to_ns(tick)

    def now(self) -> int:
        """The latest tick that is known to have passed. Some drivers' clock readings lag their samples."""
        try:
            reading = self.to_tick(self.handle.getHardwareTime())
        except Exception as error:
            raise self.failure(f"cannot read its clock: {error}") from error
        return max(reading, self.receiver.tick) if self.receiver else reading

    # For receivers and transmitters.

    def open_stream(self, direction: int, extra: Mapping[str, str] | None = None) -> Any:
        """Tune one direction, and set up its stream with `extra` over the profile's stream arguments."""
        handle, settings = self.handle, self.settings
        antenna, gain, arguments = {
            RX: (settings.rx_antenna, settings.rx_gain, self.profile.rx_stream_args),
            TX: (settings.tx_antenna, settings.tx_gain, self.profile.tx_stream_args),
        }[direction]
        prefix = "rx" if direction == RX else "tx"
        with self.blamed(f"set up {prefix.upper()}"):
            if antenna is not None:
                self._require(f"{prefix}_antenna", antenna, handle.listAntennas(direction, 0))
                handle.setAntenna(direction, 0, antenna)
            if settings.frequency is not None:
                handle.setFrequency(direction, 0, settings.frequency)
            if settings.bandwidth is not None:
                handle.setBandwidth(direction, 0, settings.bandwidth)
            if gain is not None:
                span = handle.getGainRange(direction, 0)
                low, high = span.minimum(), span.maximum()
                if low < high and not low <= gain <= high:
                    raise InputError(
                        f"{settings.label} has a {prefix}_gain of {low:g} to {high:g} dB, not {gain:g}"
                    )
                if handle.hasGainMode(direction, 0):
                    handle.setGainMode(direction, 0, False)
                handle.setGain(direction, 0, gain)
            return handle.setupStream(direction, "CF32", [0], {**arguments, **(extra or {})})

    def close_stream(self, stream: Any) -> None:
        with self.blamed("close its stream"):
            try:
                self.handle.deactivateStream(stream)
            finally:
                self.handle.closeStream(stream)

    def failure(self, what: str) -> RunError:
        return RunError(f"{self.settings.label} {' '.join(what.split())}")

    @contextmanager
    def blamed(self, action: str) -> Iterator[None]:
        """Turn a driver's exception into an error that names the radio."""
        try:
            yield
        except TeflowError:
            raise
        except Exception as error:
            raise self.failure(f"failed to {action}: {error}") from error

    def _require(self, key: str, value: str, choices: Any) -> None:
        if value not in choices:
            raise InputError(
                f"{self.settings.label} has no {key} {value!r}; it has {', '.join(choices) or 'none'}"
            )

    def _set_rate(self) -> float:
        """Both directions at once, since setting a rate later would reset the clock under a stream."""
        wanted = self.settings.sample_rate
        directions = [TX, RX] if self.profile.transmits else [RX]
        for direction in directions:
            self.handle.setSampleRate(direction, 0, wanted)
        for direction in directions:
            rate = self.handle.getSampleRate(direction, 0)
            if not abs(rate / wanted - 1) <= self.settings.rate_tolerance or rate < 1:
                raise InputError(
                    f"{self.settings.label} gives {rate:.10g} S/s when asked for {wanted:.10g}:"
                    f" ask for sample_rate = {rate:.10g}, or raise rate_tolerance"
                )
        return rate

    def _choose_clock(self) -> None:
        if (source := self.settings.clock_source) is None:
            return
        self._require("clock_source", source, self.handle.listClockSources())
        self.handle.setClockSource(source)
        deadline = time.monotonic() + _LOCK_SECONDS
        while source != "internal" and "ref_locked" in self.handle.listSensors():
            if self.handle.readSensor("ref_locked") == "true":
                return
            if time.monotonic() > deadline:
                raise self.failure(f"does not lock to its {source} clock; check the reference and its cable")
            time.sleep(0.05)

    def _choose_time(self) -> None:
        if (source := self.settings.time_source) is None:
            return
        self._require("time_source", source, self.handle.listTimeSources())
        self.handle.setTimeSource(source)
        if source not in ("none", "internal") and self.handle.hasHardwareTime("PPS"):
            self.handle.setHardwareTime((int(time.time()) + 1) * 10**9, "PPS")
            time.sleep(1.1)  # the clock jumps at the next pulse, and no stream may run across that


def _turn(settings: RadioSettings) -> AbstractContextManager[None]:
    """A virtual radio claims no board, so it need not wait for those that do."""
    return host_lock() if settings.profile.radiates else nullcontext()


def _library_for(settings: RadioSettings) -> Any:
    library, profile = soapy(settings.module), settings.profile
    if profile.driver not in drivers():
        soapy()
    if profile.driver not in drivers():
        raise InputError(
            f"{settings.label} has no driver {profile.driver!r}: install {profile.package}. {describe_loader()}"
        )
    return library


def _find(library: Any, settings: RadioSettings) -> str:
    """The arguments that open this radio and no other. SoapySDR itself would take the first match."""
    arguments = settings.profile.args | settings.args | {"driver": settings.profile.driver}

    def search(extra: Mapping[str, str]) -> list[dict[str, str]]:
        return [dict(each) for each in library.Device.enumerate(_markup(arguments | dict(extra)))]

    if serial := settings.serial:
        found = search({"serial": serial})  # some drivers ignore it, and some take a part of it
        matches = [each for each in found if each.get("serial") == serial]
        matches = matches or [each for each in found if serial.lower() in each.get("serial", "").lower()]
    else:
        matches = search({})
    if len(matches) == 1:
        return _markup(arguments | {key: matches[0][key] for key in ("serial",) if key in matches[0]})
    seen = ", ".join(each.get("serial") or each.get("label", "?") for each in matches or search({}))
    if matches:
        raise InputError(f"{settings.label} matches {len(matches)} radios; choose a serial from {seen}")
    raise InputError(
        f"{settings.label} was not found; its driver sees {seen or 'no radio: check cable and permissions'}"
    )


def _markup(arguments: Mapping[str, str]) -> str:
    """A string, because a dict can pick the wrong overload in some builds of the binding."""
    return ",".join(f"{key}={value}" for key, value in sorted(arguments.items()))
