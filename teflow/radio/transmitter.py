"""What all transmitting shares, and the untimed kind: one continuous stream."""

from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from time import perf_counter, sleep
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from teflow.errors import InputError
from teflow.radio.device import END_BURST, NOT_SUPPORTED, TIME_ERROR, TIMEOUT, TX, UNDERFLOW, Device

Samples = NDArray[np.complex64]
_MAX_EVENTS = 256
_PACKETS_IN_A_WRITE = 16  # a whole burst as a rule; the node waits until the last has found room
_ON_BOARD = 1 << 16  # what the radio's own FIFOs may hold beyond its driver's queue


class Transmitter:
    """A running transmit stream. Close it before its device, or use `with`.

    Nothing blocks for long: what the driver has no room for waits here, until `pump` moves it on.
    A radio that radiates must be `allowed` to by the person who runs it.
    """

    def __init__(
        self, device: Device, allowed: bool = False, arguments: Mapping[str, str] | None = None
    ) -> None:
        device.settings.check_permission(allowed)
        self.device, self._profile = device, device.profile
        self.clipped = self.underflows = 0
        self.lost = 0
        """Samples that were given but may not have left the antenna in their place. It errs on the high side."""
        self._in_burst = self._active = False
        self._has_status = True
        self._blocked_since: float | None = None
        self._stream = device.open_stream(TX, arguments)
        try:
            with device.blamed("start transmitting"):
                self.mtu = max(1, device.handle.getStreamMTU(self._stream))
        except BaseException:
            self.close()
            raise
        self._longest_write = self.mtu * (_PACKETS_IN_A_WRITE if self._profile.splits_writes else 1)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def pump(self) -> bool:
        """Write what waits and read the driver's news. Returns whether all is written."""
        raise NotImplementedError

    def takes_more(self) -> bool:
        """Pump, and say whether to send on."""
        return self.pump()

    def drained(self) -> bool:
        """Once nothing more is to be sent: pump, and say whether the last sample has left the radio."""
        raise NotImplementedError

    def drain(self) -> None:
        while not self.drained():
            sleep(0.001)

    def counts(self) -> dict[str, Any]:
        return {"clipped": self.clipped, "underflows": self.underflows, "lost": self.lost}

    def close(self) -> None:
        """Stop at once. What has not left is dropped."""
        if self._stream is not None:
            try:
                self.lost += self._unsent()
                self._break_off()
            finally:
                stream, self._stream = self._stream, None
                self.device.close_stream(stream)

    def _unsent(self) -> int:
        """How many of the given samples are not known to have left."""
        raise NotImplementedError

    def _activate(self) -> None:
        device = self.device
        with device.blamed("start transmitting"):
            if code := device.handle.activateStream(self._stream):
                raise device.failure(f"will not start transmitting: {device.library.errToStr(code)}")
        self._active = True

    def _break_off(self) -> None:
        """End an open burst on zeros, if the driver still listens, lest the carrier stay on."""
        if self._in_burst:
            self._in_burst = False
            zeros = np.zeros(self._profile.trailing_zeros, np.complex64)
            with suppress(Exception):
                self.device.handle.writeStream(self._stream, [zeros], len(zeros), END_BURST, 0, 20_000)

    def _prepare(self, samples: ArrayLike, zeros: int = 0) -> Samples:
        """A copy that is safe to hand over: the binding checks no type or stride, and drivers do not clip."""
        samples = np.asarray(samples)
        if samples.ndim != 1:
            raise InputError(f"a radio sends one row of samples, not an array of shape {samples.shape}")
        buffer = np.empty(len(samples) + zeros, np.complex64)
        buffer[: len(samples)] = samples
        buffer[len(samples) :] = 0
        parts, limit = buffer.view(np.float32), self._profile.full_scale
        if len(parts) and not -limit <= parts.min() <= parts.max() <= limit:
            self.clipped += int(np.count_nonzero(~(np.abs(parts) <= limit).reshape(-1, 2).all(axis=1)))
            np.clip(np.nan_to_num(parts, copy=False), -limit, limit, out=parts)
        return buffer

    def _write(self, samples: Samples, flags: int, time_ns: int, microseconds: int) -> int:
        """Offer as many as one write may hold. Returns how many samples the driver took, or TIME_ERROR."""
        device, count = self.device, min(len(samples), self._longest_write)
        if self._stream is None:
            raise device.failure("was written after it was closed")
        if not self._active:
            self._activate()
        if spoils := self._profile.timeout_spoils_write:
            microseconds = max(1000, round(1e6 * min(device.settings.timeout, 2000)))
        if count < len(samples):
            flags &= ~END_BURST
        try:
            taken = device.handle.writeStream(
                self._stream, [samples], count, flags, time_ns, microseconds
            ).ret
        except Exception as error:
            raise device.failure(f"stopped transmitting: {error}") from error
        if taken == self._profile.failed_write and taken != count:
            raise device.failure("stopped transmitting: its driver could not pass on a buffer")
        if taken > 0:
            self._blocked_since = None
            self._in_burst = not (flags & END_BURST and taken == count)
            return taken
        if taken == TIME_ERROR:
            return taken
        if taken == UNDERFLOW:
            self._note_underflow()
        elif taken not in (0, TIMEOUT):
            raise device.failure(f"stopped transmitting: {device.library.errToStr(taken)}")
        self._blocked_since = self._blocked_since or perf_counter()
        if (spoils and taken == TIMEOUT) or perf_counter() - self._blocked_since > device.settings.timeout:
            if not device.awaits_medium(TX):
                raise device.failure(
                    f"has taken no samples for {device.settings.timeout:g} s; is it still plugged in?"
                )
            self._blocked_since = None
        return 0

    def _note_underflow(self) -> None:
        self.underflows += 1
        self.lost += self.mtu * self._profile.underflow_drops_packet

    def _events(self) -> Iterator[Any]:
        """The driver's news. Underflows are left out where they mean nothing."""
        for _ in range(_MAX_EVENTS if self._has_status and self._active and self._stream is not None else 0):
            try:
                event = self.device.handle.readStreamStatus(self._stream, 0)
            except Exception as error:
                raise self.device.failure(f"stopped transmitting: {error}") from error
            if event.ret in (TIMEOUT, NOT_SUPPORTED):
                self._has_status = event.ret == TIMEOUT
                return
            if event.ret != UNDERFLOW or self._profile.reports_underflow:
                yield event


class StreamTransmitter(Transmitter):
    """Sends samples and silence back to back, so that their spacing is exact on a radio with no clock.

    The stream starts with the first write, since a radio that is started earlier runs dry.
    """

    def __init__(self, device: Device, allowed: bool = False) -> None:
        device.settings.check_role("source")
        self.written = 0
        self._waiting: deque[Samples | int] = deque()
        self._given: deque[tuple[int, int]] = deque()  # the spans of samples that may not have left
        self._depth = device.profile.tx_queue + _ON_BOARD
        self._length = 0
        self._end: int | None = None
        self._acknowledged = False
        self._last_write = 0.0
        super().__init__(device, allowed, device.profile.continuous_stream_args)
        self._zeros = np.zeros(self._longest_write, np.complex64)

    def send(self, samples: ArrayLike) -> None:
        if len(buffer := self._prepare(samples)):
            self._waiting.append(buffer)
            self._given.append((self._length, self._length + len(buffer)))
            self._length += len(buffer)

    def pause(self, count: int) -> None:
        """Send so many zeros."""
        if count > 0:
            self._waiting.append(int(count))
            self._length += int(count)

    def pump(self) -> bool:
        waiting, deadline = self._waiting, perf_counter() + 0.05
        phase = self._phase()
        self.device.references.watch()
        while waiting:
            head = waiting[0]
            left = head if isinstance(head, int) else len(head)
            # A write that stays inside one of the driver's buffers is not cut short, and so cannot
            # be mistaken for a failed one.
            count = min(left, self._longest_write - self.written % self.mtu)
            last = self._end is not None and len(waiting) == 1 and count == left
            samples = (self._zeros if isinstance(head, int) else head)[:count]
            taken = self._write(samples, END_BURST if last else 0, 0, 10_000)
            if taken < 0:
                raise self.device.failure("reports a time error on an untimed stream")
            if taken == left:
                waiting.popleft()
            else:
                waiting[0] = head - taken if isinstance(head, int) else head[taken:]
            self.written += taken
            self._last_write = perf_counter()
            if not taken or self._last_write > deadline or self._phase() != phase:
                break
        while self._given and self._given[0][1] <= self.written - self._depth:
            self._given.popleft()
        for event in self._events():
            if event.ret == UNDERFLOW and (phase == "sending" or self._profile.underflow_drops_packet):
                self._note_underflow()
            elif event.ret == 0 and event.flags & END_BURST and self._end is not None:
                self._acknowledged = self._profile.acknowledges
        return not waiting

    def drained(self) -> bool:
        if not self._length:
            return True
        profile = self._profile
        if self._end is None:
            self.pause(self._to_whole_buffers(profile.trailing_zeros))
            self._end = self._length
            if not profile.acknowledges:
                # Closing discards the queue. Only when it has taken its fill of zeros has all else left it.
                self.pause(self._to_whole_buffers(self._depth))
        if not self.pump():
            return False
        if not profile.acknowledges or self._acknowledged:
            return True
        patience = self._depth / self.device.sample_rate + self.device.settings.timeout
        return perf_counter() > self._last_write + patience

    def counts(self) -> dict[str, Any]:
        return super().counts() | {"written": min(self.written, self._end or self.written)}

    def _to_whole_buffers(self, least: int) -> int:
        """Some drivers send nothing less."""
        return least + -(self._length + least) % self.mtu

    def _phase(self) -> str:
        """Running dry does no harm before the first buffer is whole, or after the last."""
        if self.written < self.mtu:
            return "starting"
        return "sending" if self._end is None or self.written < self._end else "flushing"

    def _unsent(self) -> int:
        left = self._length if self._acknowledged else self.written - self._depth
        return sum(max(0, end - max(start, left)) for start, end in self._given)
