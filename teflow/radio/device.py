"""An open radio, shared by its receiver and its transmitter, and its clock."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any, Self

from teflow.errors import InputError, RunError, TeflowError, warn
from teflow.radio.filters import Filters
from teflow.radio.finding import find_radio, library_for
from teflow.radio.host_lock import host_lock
from teflow.radio.references import References, locks
from teflow.radio.settings import RadioSettings

# SoapySDR's Constants.h and Errors.h.
TX, RX = 0, 1
END_BURST, HAS_TIME, END_ABRUPT = 2, 4, 8
TIMEOUT, OVERFLOW, NOT_SUPPORTED, TIME_ERROR, UNDERFLOW = -1, -4, -5, -6, -7

_PREFIX = {TX: "tx", RX: "rx"}
_open: dict[str, Device] = {}
_opening = threading.RLock()


class Device:
    """Get one from `open`, and `close` it once for each time, or use `with`."""

    @classmethod
    def open(cls, settings: RadioSettings) -> Device:
        """A process has one object for each radio."""
        settings.profile.check_tuning(settings.sample_rate, settings.oscillator)
        with _opening:
            device = next((each for each in _open.values() if each.settings == settings), None)
            if device is None:
                library = library_for(settings)
                with _turn(settings):
                    address = find_radio(library, settings)
                    if address in _open:
                        raise InputError(
                            f"{settings.label} is already open with other settings; give its blocks the same"
                        )
                    device = _open[address] = cls(library, settings, address)
            device._users += 1
            return device

    def __init__(self, library: Any, settings: RadioSettings, address: str) -> None:
        self.library, self.settings, self.profile = library, settings, settings.profile
        self.receiver: Any = None
        """The one that reads this radio, whose tick is the best clock that some drivers have."""
        self.frequency = settings.oscillator
        """In hertz: what the next stream is tuned to."""
        self._gains: dict[int, float] = {}
        self._crystal = 1 + settings.ppm / 1e6
        # In whole hertz, which is all that some drivers take.
        self._asked_rate = (
            float(round(settings.sample_rate / self._crystal)) if settings.ppm else settings.sample_rate
        )
        self._address, self._users, self._offset_ns = address, 0, 0
        with self.blamed("open"):
            self.handle = library.Device(address)
            """SoapySDR's own object."""
        self.references = References(self.handle, settings)
        self._filters = Filters(self.handle, settings)
        try:
            with self.blamed("be set up"):
                self._check_channel()
                self.references.choose_clock()
                self.sample_rate = self._set_rate()
                """As read back."""
                if settings.antennas == 1:  # see open_stream
                    self.references.choose_time()
        except BaseException:
            self.handle.close()
            raise
        self._tick_rate = self._asked_rate if self.profile.stamps_at_requested_rate else self.sample_rate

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
        if not self.profile.tells_time:
            return self.receiver.tick if self.receiver else 0
        try:
            reading = self.to_tick(self.handle.getHardwareTime())
        except Exception as error:
            raise self.failure(f"cannot read its clock: {error}") from error
        return max(reading, self.receiver.tick) if self.receiver else reading

    # For receivers and transmitters.

    def open_stream(self, direction: int, extra: Mapping[str, str] | None = None) -> Any:
        """Tune one direction, and set up its stream with `extra` over the profile's stream arguments."""
        handle, settings, channels = self.handle, self.settings, list(self.settings.channels)
        antenna, gain, arguments = {
            RX: (settings.rx_antenna, settings.rx_gain, self.profile.rx_stream_args),
            TX: (settings.tx_antenna, settings.tx_gain, self.profile.tx_stream_args),
        }[direction]
        with self.blamed(f"set up {_PREFIX[direction].upper()}"), ExitStack() as undo:
            if antenna is not None:
                self._choose_port(direction, antenna)
            calibrates = self.profile.calibrates_at_setup
            with self._filters.wide(direction) if calibrates else nullcontext():
                for channel in channels:
                    self._tune(direction, channel)
                if not calibrates:
                    self._filters.narrow(direction)
                if gain is not None:
                    self.set_gain(
                        direction, round(sum(self.gain_range(direction)) / 2) if gain == "auto" else gain
                    )
                stream = handle.setupStream(direction, "CF32", channels, {**arguments, **(extra or {})})
                undo.callback(handle.closeStream, stream)
            # Only now, since a B210 halves its master clock for two channels, which changes its time.
            if settings.antennas > 1:
                self.references.choose_time()
            undo.pop_all()
            return stream

    def antenna(self, direction: int) -> str:
        """The port in use."""
        with self.blamed("name its port"):
            return self.handle.getAntenna(direction, self.settings.channel)

    def gain(self, direction: int) -> float:
        """In dB: as it was last set, since drivers' readings count their stages in other ways."""
        if direction not in self._gains:
            with self.blamed("read its gain"):
                return self.handle.getGain(direction, self.settings.channel)
        return self._gains[direction]

    def gain_range(self, direction: int) -> tuple[float, float]:
        """In dB, at the present frequency. Its ends are equal if the driver states none."""
        with self.blamed("state its gains"):
            span = self.handle.getGainRange(direction, self.settings.channel)
        return span.minimum(), span.maximum()

    def set_gain(self, direction: int, gain: float) -> None:
        """In dB, on every channel. It switches the radio's own gain control off, which would move inside bursts."""
        self.settings.check_gain(_PREFIX[direction], gain, self.gain_range(direction))
        handle = self.handle
        with self.blamed("set its gain"):
            for channel in self.settings.channels:
                if direction not in self._gains and handle.hasGainMode(direction, channel):
                    handle.setGainMode(direction, channel, False)
                handle.setGain(direction, channel, float(gain))
        self._gains[direction] = float(gain)

    def close_stream(self, stream: Any) -> None:
        with self.blamed("close its stream"):
            try:
                self.handle.deactivateStream(stream)
            finally:
                self.handle.closeStream(stream)

    def awaits_medium(self, direction: int) -> bool:
        """Whether the last call timed out only because a virtual radio's time waits for its medium."""
        if self.profile.radiates:
            return False
        return self.handle.readSensor(direction, self.settings.channel, "awaits_medium") == "true"

    def failure(self, what: str) -> RunError:
        return self.settings.failure(what)

    @contextmanager
    def blamed(self, action: str) -> Iterator[None]:
        """Turn a driver's exception into an error that names the radio."""
        try:
            yield
        except TeflowError:
            raise
        except Exception as error:
            raise self.failure(f"failed to {action}: {error}") from error

    def _check_channel(self) -> None:
        channel = self.settings.channel
        if channel and channel >= (count := self.handle.getNumChannels(RX)):
            choices = ", ".join(map(str, range(count))) or "none"
            raise InputError(f"{self.settings.label} has no channel {channel}; it has {choices}")
        if self.settings.antennas > 1:
            self.settings.check_antennas(
                f"this {self.handle.getHardwareKey()}", self.handle.getNumChannels(RX)
            )

    def _choose_port(self, direction: int, port: str) -> None:
        for channel in self.settings.channels:
            ports = self.handle.listAntennas(direction, channel)
            self.settings.check_choice(f"{_PREFIX[direction]}_antenna", port, ports)
            self.handle.setAntenna(direction, channel, port)

    def _tune(self, direction: int, channel: int) -> None:
        if self.frequency is None:
            return
        handle, settings = self.handle, self.settings
        shift = (settings.lo_offset or 0.0) if settings.shifts_back else 0.0
        arguments = [{"OFFSET": repr(shift / self._crystal)}] if shift else []
        handle.setFrequency(direction, channel, (self.frequency - shift) / self._crystal, *arguments)
        senses = self.profile.reports_lock and "lo_locked" in handle.listSensors(direction, channel)
        if senses and not locks(handle, direction, channel, "lo_locked"):
            raise self.failure(
                f"cannot lock its {_PREFIX[direction].upper()} oscillator at {self.frequency / 1e6:g} MHz;"
                " check the frequency and the clock_source"
            )

    def _set_rate(self) -> float:
        """Both directions at once, since setting a rate later would reset the clock under a stream."""
        wanted = self._asked_rate
        if self.settings.sample_rate < self.profile.least_good_rate and self.profile.radiates:
            warn(
                f"{self.settings.label} runs at {wanted / 1e6:g} MS/s, but its maker asks for"
                f" {self.profile.least_good_rate / 1e6:g} at least; raise sample_rate or oversampling"
            )
        chains = [(TX, self.settings.channel)] if self.profile.transmits else []
        chains += [(RX, channel) for channel in self.settings.channels]
        for direction, channel in chains:
            self.handle.setSampleRate(direction, channel, wanted)
        for direction, channel in chains:
            rate = self.handle.getSampleRate(direction, channel)
            if not abs(rate / wanted - 1) <= self.settings.rate_tolerance or rate < 1:
                raise InputError(
                    f"{self.settings.label} gives {rate:.10g} S/s when asked for {wanted:.10g}:"
                    f" ask for sample_rate = {rate:.10g}, or raise rate_tolerance"
                )
        return rate


def _turn(settings: RadioSettings) -> AbstractContextManager[None]:
    """A virtual radio claims no board, so it need not wait for those that do."""
    return host_lock() if settings.profile.radiates else nullcontext()
