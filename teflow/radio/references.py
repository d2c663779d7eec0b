"""A radio's shared clocks: the 10 MHz reference and the pulse per second."""

import time
from typing import Any

from teflow.errors import warn
from teflow.radio.settings import RadioSettings

_SECOND_NS = 10**9
_LONGEST_PULSE_GAP_NS = 3 * _SECOND_NS // 2
_LOCK_SECONDS = 2.0
_POLL_SECONDS = 0.02
_WATCH_SECONDS = 1.0  # a reading is a round trip to the radio


def locks(handle: Any, *sensor: int | str) -> bool:
    """Wait for a loop to lock. `sensor` is a name, after the direction and channel if it has those."""
    deadline = time.monotonic() + _LOCK_SECONDS
    while handle.readSensor(*sensor) != "true":
        if time.monotonic() > deadline:
            return False
        time.sleep(_POLL_SECONDS)
    return True


class References:
    """Has SoapySDR's device `handle` follow the `clock_source` and `time_source` of its settings."""

    def __init__(self, handle: Any, settings: RadioSettings) -> None:
        self._handle, self._settings = handle, settings
        self._next_look: float | None = None

    def choose_clock(self) -> None:
        handle, settings = self._handle, self._settings
        if (source := settings.clock_source) is None:
            return
        settings.check_choice("clock_source", source, handle.listClockSources())
        handle.setClockSource(source)
        if source != "internal" and "ref_locked" in handle.listSensors():
            if not locks(handle, "ref_locked"):
                raise settings.failure(
                    f"does not lock to its {source} clock; check the reference and its cable"
                )
            self._next_look = 0.0

    def choose_time(self) -> None:
        """Set the clock at the next pulse, and wait for that, since no stream may run across the jump."""
        handle, settings = self._handle, self._settings
        if (source := settings.time_source) is None:
            return
        settings.check_choice("time_source", source, handle.listTimeSources())
        handle.setTimeSource(source)
        if source in ("none", "internal") or not handle.hasHardwareTime("PPS"):
            return
        handle.setHardwareTime(wanted := (int(time.time()) + 1) * _SECOND_NS, "PPS")
        if not self._sees_pulse():
            raise settings.failure(
                f"gets no pulse per second from its {source} time_source; check the source and its cable"
            )
        if handle.getHardwareTime() < wanted:
            raise settings.failure(f"did not take its time from its {source} pulse per second")

    def watch(self) -> None:
        """Call it often while streaming. It warns once if the reference goes."""
        if self._next_look is None or time.monotonic() < self._next_look:
            return
        settings, self._next_look = self._settings, time.monotonic() + _WATCH_SECONDS
        try:
            locked = self._handle.readSensor("ref_locked") == "true"
        except Exception as error:
            raise settings.failure(f"cannot read its sensor ref_locked: {error}") from error
        if not locked:
            self._next_look = None
            warn(
                f"{settings.label} has lost its {settings.clock_source} clock, so its frequency may drift;"
                " check the reference and its cable"
            )

    def _sees_pulse(self) -> bool:
        """The wait is on the radio's own clock, so that a pause of the host cannot cut it short."""
        read = self._handle.getHardwareTime
        last_pulse, began = read("PPS"), read()
        deadline = time.monotonic() + _LONGEST_PULSE_GAP_NS / _SECOND_NS + self._settings.timeout
        while True:
            overdue = read() - began > _LONGEST_PULSE_GAP_NS or time.monotonic() > deadline
            if read("PPS") != last_pulse:
                return True
            if overdue:
                return False
            time.sleep(_POLL_SECONDS)
