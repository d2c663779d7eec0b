"""Reads a radio, and gives every sample its true tick."""

from bisect import bisect_right
from collections import deque
from operator import itemgetter
from time import perf_counter
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from teflow.radio.device import END_ABRUPT, HAS_TIME, OVERFLOW, RX, TIMEOUT, Device

__all__ = ["Receiver", "Run"]

Run = tuple[int, NDArray[np.complex64]]
"""Consecutive samples, and the tick of the first."""

_READ_MICROSECONDS = 50_000
_START_DELAYS_NS = (100_000_000, 400_000_000, 1_600_000_000)
_REMEMBERED_READS = 1 << 14


class Receiver:
    """A running receive stream. Close it before its device, or use `with`."""

    def __init__(self, device: Device) -> None:
        if device.receiver and device.receiver._stream is not None:
            raise device.failure("already has a receiver")
        self.device = device
        self.tick = 0
        """One past the newest sample."""
        self.samples = self.gaps = self.lost = self.overflows = self.errors = 0
        self._held = np.empty(0, np.complex64)
        self._arrivals: deque[tuple[int, float]] = deque(maxlen=_REMEMBERED_READS)
        self._broken = False
        self._silent_since: float | None = None
        self._last_code = TIMEOUT
        self._start_delays = iter(_START_DELAYS_NS)
        self._stream: Any = device.open_stream(RX)
        try:
            with device.blamed("start receiving"):
                self.mtu = max(1, device.handle.getStreamMTU(self._stream))
                self._activate()
        except BaseException:
            self.close()
            raise
        device.receiver = self

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream is not None:
            self.device.close_stream(stream)

    def read(self, count: int) -> list[Run]:
        """About `count` samples, cut where some were lost. Fewer or none if the radio pauses for 50 ms."""
        if self._stream is None:
            raise self.device.failure("was read after it was closed")
        read, hides_gaps = self.device.handle.readStream, self.device.profile.hides_gaps
        filled = len(self._held)
        buffer = np.empty(filled + count, np.complex64)
        buffer[:filled] = self._held
        runs: list[Run] = []
        start = sure = 0
        while room := len(buffer) - filled:
            # Only the next timestamp shows that a read was whole, so end on a read of one sample.
            wanted = min(room - 1 if hides_gaps and room > 1 else room, self.mtu)
            try:
                result = read(self._stream, [buffer[filled:]], wanted, 0, _READ_MICROSECONDS)
            except Exception as error:
                raise self.device.failure(f"stopped receiving: {error}") from error
            got = result.ret
            if got <= 0:
                self._note_fault(got)
                break
            tick = self._place(result)
            if tick != self.tick:
                if sure > start:
                    runs.append((self.tick - (filled - start), buffer[start:sure]))
                if self.samples:
                    self.gaps += 1
                    self.lost += tick - self.tick + filled - sure
                start = filled
            sure = filled if hides_gaps and got > 1 else filled + got
            filled += got
            self.samples += got
            self.tick = tick + got
            self._arrivals.append((self.tick, perf_counter()))
            self._silent_since = None
        if sure > start:
            runs.append((self.tick - (filled - start), buffer[start:sure]))
        self._held = buffer[sure:filled]
        return runs

    def arrival(self, tick: int) -> float | None:
        """When the read that held `tick` returned, by perf_counter. None if that is not known."""
        index = bisect_right(self._arrivals, tick, key=itemgetter(0))
        forgotten = index == 0 and len(self._arrivals) == _REMEMBERED_READS
        return None if forgotten or index == len(self._arrivals) else self._arrivals[index][1]

    def counts(self) -> dict[str, int]:
        """Without timestamps the size of a loss is unknown, and `lost` takes one MTU for each."""
        return {"gaps": self.gaps, "lost": self.lost, "overflows": self.overflows, "errors": self.errors}

    def _place(self, result: Any) -> int:
        """The tick of a read's first sample."""
        device, flags = self.device, result.flags
        broken, self._broken = self._broken, bool(flags & END_ABRUPT)
        if not (device.profile.timestamps and flags & HAS_TIME):
            return self.tick + self.mtu if broken and self.samples else self.tick
        tick = device.to_tick(result.timeNs)
        if not self.samples:
            device.anchor(tick, result.timeNs)
        elif abs(tick - self.tick) <= 1:  # rounding: radios lose whole packets
            return self.tick
        elif tick < self.tick:  # the clock was reset, but ticks only rise
            tick = self.tick + self.mtu
            device.anchor(tick, result.timeNs)
        return tick

    def _note_fault(self, code: int) -> None:
        device = self.device
        if code == OVERFLOW:
            self.overflows += 1
            self._broken = True
        elif code not in (0, TIMEOUT):
            self.errors += 1
            self._broken = True
            if not self.samples:  # a start that came too late gives one error, and then nothing
                with device.blamed("start receiving"):
                    device.handle.deactivateStream(self._stream)
                    self._activate(device.library.errToStr(code))
        if self._silent_since is None:
            self._silent_since, self._last_code = perf_counter(), TIMEOUT
        if code not in (0, TIMEOUT):
            self._last_code = code
        if perf_counter() - self._silent_since > device.settings.timeout:
            raise device.failure(
                f"has given no samples for {device.settings.timeout:g} s"
                f" ({device.library.errToStr(self._last_code)}); is it still plugged in?"
            )

    def _activate(self, earlier: str | None = None) -> None:
        """At once if the driver will, and otherwise at a time ahead, further with each attempt."""
        delay = next(self._start_delays, None)
        if delay is None:
            raise self.device.failure(
                f"would not start receiving in {len(_START_DELAYS_NS)} attempts: {earlier}"
            )
        if at_once := self._refusal(0, 0):
            timed = self._refusal(HAS_TIME, self.device.handle.getHardwareTime() + delay)
            if timed:
                raise self.device.failure(
                    f"will not start receiving, at once ({at_once}) or at a set time ({timed})"
                )

    def _refusal(self, flags: int, time_ns: int) -> str:
        try:
            code = self.device.handle.activateStream(self._stream, flags, time_ns)
        except Exception as error:
            return str(error) or type(error).__name__
        return self.device.library.errToStr(code) if code else ""
