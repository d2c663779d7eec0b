"""A radio's shared clocks: the 10 MHz reference and the pulse per second."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

from teflow.errors import warn

if TYPE_CHECKING:
    from teflow.radio.device import Device

__all__ = ["References"]

_SECOND_NS = 10**9
_LONGEST_PULSE_GAP_NS = 3 * _SECOND_NS // 2
_POLL_SECONDS = 0.02
_WATCH_SECONDS = 1.0  # a reading is a round trip to the radio


class References:
    """Follows the `clock_source` and `time_source` of a device's settings."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._next_look: float | None = None

    def choose_clock(self) -> None:
        device = self._device
        if (source := device.settings.clock_source) is None:
            return
        device.require("clock_source", source, device.handle.listClockSources())
        device.handle.setClockSource(source)
        if source != "internal" and "ref_locked" in device.handle.listSensors():
            if not device.locks("ref_locked"):
                raise device.failure(
                    f"does not lock to its {source} clock; check the reference and its cable"
                )
            self._next_look = 0.0

    def choose_time(self) -> None:
        """Set the clock at the next pulse, and wait for that, since no stream may run across the jump."""
        device, handle = self._device, self._device.handle
        if (source := device.settings.time_source) is None:
            return
        device.require("time_source", source, handle.listTimeSources())
        handle.setTimeSource(source)
        if source in ("none", "internal") or not handle.hasHardwareTime("PPS"):
            return
        handle.setHardwareTime(wanted := (int(time.time()) + 1) * _SECOND_NS, "PPS")
        if not self._sees_pulse():
            raise device.failure(
                f"gets no pulse per second from its {source} time_source; check the source and its cable"
            )
        if handle.getHardwareTime() < wanted:
            raise device.failure(f"did not take its time from its {source} pulse per second")

    def watch(self) -> None:
        """Call it often while streaming. It warns once if the reference goes."""
        if self._next_look is None or time.monotonic() < self._next_look:
            return
        device, self._next_look = self._device, time.monotonic() + _WATCH_SECONDS
        with device.blamed("read its sensor ref_locked"):
            if device.handle.readSensor("ref_locked") == "true":
                return
        self._next_look = None
        warn(
            f"{device.settings.label} has lost its {device.settings.clock_source} clock, so its frequency"
            " may drift; check the reference and its cable"
        )

    def _sees_pulse(self) -> bool:
        """The wait is on the radio's own clock, so that a pause of the host cannot cut it short."""
        read = self._device.handle.getHardwareTime
        last_pulse, began = read("PPS"), read()
        deadline = time.monotonic() + _LONGEST_PULSE_GAP_NS / _SECOND_NS + self._device.settings.timeout
        while True:
            overdue = read() - began > _LONGEST_PULSE_GAP_NS or time.monotonic() > deadline
            if read("PPS") != last_pulse:
                return True
            if overdue:
                return False
            time.sleep(_POLL_SECONDS)
