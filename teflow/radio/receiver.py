"""Reads a radio, and gives every sample its true tick."""

from bisect import bisect_right
from collections import deque
from operator import itemgetter
from time import perf_counter
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from teflow.radio.device import END_ABRUPT, HAS_TIME, OVERFLOW, RX, TIMEOUT, Device
from teflow.radio.meter import Meter, joint_readings
from teflow.radio.timeline import Run, Timeline

_READ_MICROSECONDS = 50_000
_START_DELAYS_NS = (100_000_000, 400_000_000, 1_600_000_000)
_REMEMBERED_READS = 1 << 14


class Receiver:
    """A running receive stream. Close it before its device, or use `with`.

    With several antennas, its samples have the shape (time, antennas).
    """

    def __init__(self, device: Device) -> None:
        if device.receiver and device.receiver._stream is not None:
            raise device.failure("already has a receiver")
        self.device = device
        self.tick = 0
        """One past the newest sample."""
        self.samples = self.gaps = self.lost = self.overflows = self.errors = 0
        self._meters = [Meter(device.sample_rate) for _ in device.settings.channels]
        self._stamped = device.settings.timestamps
        self._unsure: Run | None = None
        self._arrivals: deque[tuple[int, float]] = deque(maxlen=_REMEMBERED_READS)
        self._broken = self._aligned_by_time = False
        self._unanswered_error = 0
        self._silent_since: float | None = None
        self._last_fault = "TIMEOUT"
        self._start_delays = iter(_START_DELAYS_NS)
        self._stream: Any = device.open_stream(RX)
        try:
            with device.blamed("start receiving"):
                self.mtu = max(1, device.handle.getStreamMTU(self._stream))
                self._timeline = Timeline(device, self.mtu)
                # A radio that calibrates as its transmitter is set up must not be receiving yet.
                self._awaits_start = device.profile.calibrates_at_setup
                if not self._awaits_start:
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
        if self._awaits_start:
            self._awaits_start = False
            with self.device.blamed("start receiving"):
                self._activate()
        self.device.references.watch()
        read, profile = self.device.handle.readStream, self.device.profile
        channels, filled = [np.empty(count, np.complex64) for _ in self._meters], 0
        pieces: list[Run] = []
        while room := count - filled:
            # Only the next timestamp shows that a read was whole, so end on a read of one sample.
            wanted = min(max(room - 1, 1), self.mtu) if profile.hides_gaps else room
            buffers = [each[filled:] for each in channels] if filled else channels
            try:
                result = read(self._stream, buffers, wanted, 0, _READ_MICROSECONDS)
            except Exception as error:
                raise self.device.failure(f"stopped receiving: {error}") from error
            got = result.ret
            if got <= 0:
                self._note_fault(got)
                break
            time_ns = result.timeNs if self._stamped and result.flags & HAS_TIME else None
            after_loss, self._broken = self._broken, bool(result.flags & END_ABRUPT)
            fresh = buffers[0][:got] if len(buffers) == 1 else np.stack([each[:got] for each in buffers], 1)
            placed = self._timeline.place(fresh, time_ns, after_loss)
            filled += got
            for tick, samples in placed:
                pieces += self._take(tick, samples)
            if not placed:
                self._note_silence("its timestamps contradict each other")
        for index, meter in enumerate(self._meters):
            meter.measure(channels[index][:filled])
        return _joined(pieces)

    def arrival(self, tick: int) -> float | None:
        """When the read that held `tick` returned, by perf_counter. None if that is not known."""
        index = bisect_right(self._arrivals, tick, key=itemgetter(0))
        forgotten = index == 0 and len(self._arrivals) == _REMEMBERED_READS
        return None if forgotten or index == len(self._arrivals) else self._arrivals[index][1]

    def counts(self) -> dict[str, Any]:
        """Without timestamps the size of a loss is unknown, and `lost` takes one MTU for each."""
        return {
            "gaps": self.gaps,
            "lost": self.lost,
            "overflows": self.overflows,
            "errors": self.errors,
            "bad_timestamps": self._timeline.bad_timestamps,
        } | joint_readings(self._meters)

    def _take(self, tick: int, samples: NDArray[np.complex64]) -> list[Run]:
        """Count one read. Returns the reads that are known to be whole."""
        whole, self._unsure = [self._unsure] if self._unsure else [], None
        if tick != self.tick and self.samples:
            self.gaps += 1
            self.lost += tick - self.tick + sum(len(unsure) for _, unsure in whole)
            whole = []
        if self.device.profile.hides_gaps and len(samples) > 1:
            self._unsure = tick, samples
        else:
            whole.append((tick, samples))
        self.samples += len(samples)
        self.tick = tick + len(samples)
        self._arrivals.append((self.tick, perf_counter()))
        self._silent_since, self._unanswered_error = None, 0
        return whole

    def _note_fault(self, code: int) -> None:
        device = self.device
        if code == OVERFLOW:
            self.overflows += 1
            self._start_delays = iter(_START_DELAYS_NS)
            self._broken = True
        elif code not in (0, TIMEOUT):
            self.errors += 1
            self._broken = True
            # A start that came too late gives one error, and then nothing. So may UHD's own after an overflow.
            # With several channels, an error that samples follow is only the next channel's, of an earlier start.
            if self._aligned_by_time:
                self._unanswered_error = code
            elif not self.samples:
                self._restart(code)
        elif self._unanswered_error:
            self._restart(self._unanswered_error)
        self._note_silence(None if code in (0, TIMEOUT) else device.library.errToStr(code))

    def _restart(self, error: int) -> None:
        device, self._unanswered_error = self.device, 0
        with device.blamed("start receiving"):
            device.handle.deactivateStream(self._stream)
            self._activate(device.library.errToStr(error))

    def _note_silence(self, fault: str | None) -> None:
        if self._silent_since is None:
            self._silent_since, self._last_fault = perf_counter(), "TIMEOUT"
        self._last_fault = fault or self._last_fault
        if perf_counter() - self._silent_since > (timeout := self.device.settings.timeout):
            if self.device.awaits_medium(RX):
                self._silent_since = None
                return
            raise self.device.failure(
                f"has given no samples for {timeout:g} s ({self._last_fault}); is it still plugged in?"
            )

    def _activate(self, earlier: str | None = None) -> None:
        """At once if the driver will, and otherwise at a time ahead, further with each attempt."""
        delay = next(self._start_delays, None)
        if delay is None:
            raise self.device.failure(
                f"would not start receiving in {len(_START_DELAYS_NS)} attempts: {earlier}"
            )
        if at_once := self._refusal(0, 0):
            self._aligned_by_time = self.device.settings.antennas > 1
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


def _joined(pieces: list[Run]) -> list[Run]:
    """One run for each stretch without a gap."""
    if len(pieces) < 2:
        return pieces
    groups: list[tuple[int, list[NDArray[np.complex64]]]] = []
    end = None
    for tick, samples in pieces:
        if tick != end:
            groups.append((tick, []))
        groups[-1][1].append(samples)
        end = tick + len(samples)
    return [(tick, np.concatenate(parts) if len(parts) > 1 else parts[0]) for tick, parts in groups]
