"""Sends bursts at given ticks of the receiver's clock, and keeps honest count of what became of them."""

from collections import deque
from dataclasses import dataclass
from itertools import takewhile
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from teflow.errors import InputError
from teflow.radio.device import END_BURST, HAS_TIME, TIME_ERROR, UNDERFLOW, Device
from teflow.radio.transmitter import Samples, Transmitter

_REMEMBERED_BURSTS = 4096
_LAST_NEWS_SECONDS = 0.2
_MOST_KEPT_BACK = 1 << 24


@dataclass(slots=True)
class _Burst:
    start: int
    end: int
    size: int
    written: int = 0
    lead: int = 0
    """How far ahead it was once its first part was written, where the host has to judge lateness."""
    late: bool = False
    acknowledged: bool = False


class BurstTransmitter(Transmitter):
    """Timed bursts. The device needs a running Receiver, whose ticks these are.

    `gap` is the distance from the received tick that a burst answers to the burst's start. With it
    the turnaround is measured, over the latest 4096 bursts.
    """

    def __init__(self, device: Device, allowed: bool = False, gap: int | None = None) -> None:
        device.settings.check_role("relay")
        self._gone = False
        self._waiting: deque[tuple[_Burst, Samples]] = deque()
        self._offered: deque[_Burst] = deque(maxlen=_REMEMBERED_BURSTS)
        super().__init__(device, allowed)
        self.queued = 0
        """Bursts that the driver took whole. That alone does not prove that they left."""
        self.acknowledged = 0
        """Bursts that the hardware says it sent, and that were not late."""
        self.late = 0
        """Bursts that were offered to the driver, but missed their time."""
        self.skipped = 0
        """Bursts that were never offered: too little lead, or too close to the one before."""
        self.crowded = 0
        """Those of the skipped that were too close to the one before."""
        self._gap = gap
        self._lead = round(device.settings.least_lead * device.sample_rate)
        self._least_lead: int | None = None
        self._turnarounds = np.empty(_REMEMBERED_BURSTS)
        self._measured = 0
        self._clock_moved = (0, 0.0)
        self._waiting_samples = self._news_read_at = 0
        self._keeps_back = self._profile.timeout_spoils_write
        try:
            self._activate()  # some radios calibrate now, which the first burst could not wait for
        except BaseException:
            self.close()
            raise

    def send(self, tick: int, samples: ArrayLike) -> bool:
        """Send one whole burst, later than all before it. Returns what `pump` does."""
        buffer = self._prepare(samples, self._profile.trailing_zeros)
        size = len(buffer) - self._profile.trailing_zeros
        self._waiting.append((_Burst(int(tick), int(tick) + len(buffer), size), buffer))
        self._waiting_samples += size
        self._gone, self._keeps_back = False, self._profile.timeout_spoils_write
        return self.pump()

    def pump(self) -> bool:
        while self._waiting and self._offer(*self._waiting[0]):
            self._waiting_samples -= self._waiting.popleft()[0].size
        if self._offered and not self._offered[-1].acknowledged:
            self._read_news()
        return not self._waiting

    def takes_more(self) -> bool:
        """Pump, and say whether to send on. Bursts that are kept back must not stop the receiver."""
        return self.pump() or (self._keeps_back and self._waiting_samples < _MOST_KEPT_BACK)

    def drained(self) -> bool:
        self._keeps_back = False  # nothing is left to receive, so a write may wait
        self._gone = self._has_finished()
        return self._gone

    def _has_finished(self) -> bool:
        if not self.pump():
            return False
        if not self._offered or self._offered[-1].acknowledged:
            return True
        now = self.device.now()
        ahead = self._offered[-1].end + self._lead - now
        if ahead <= 0 and (self._offered[-1].late or not self._profile.acknowledges):
            return True
        # A clock that is read from received samples stands still once the receiver has stopped.
        if not self._clock_moved[1] or (now != self._clock_moved[0] and ahead > 0):
            self._clock_moved = now, perf_counter()
        patience = min(max(ahead, 0) / self.device.sample_rate, self.device.settings.timeout)
        return perf_counter() - self._clock_moved[1] > patience + _LAST_NEWS_SECONDS

    def counts(self) -> dict[str, Any]:
        times = np.sort(self._turnarounds[: self._measured])
        lead = self._least_lead
        return super().counts() | {
            "queued": self.queued,
            "acknowledged": self.acknowledged,
            "late": self.late,
            "skipped": self.skipped,
            "crowded": self.crowded,
            "least_lead_ms": None if lead is None else 1e3 * lead / self.device.sample_rate,
            "turnaround_median_ms": 1e3 * float(times[len(times) // 2]) if len(times) else None,
            "turnaround_p99_ms": 1e3 * float(times[len(times) * 99 // 100]) if len(times) else None,
        }

    def _offer(self, burst: _Burst, samples: Samples) -> bool:
        """Returns whether the burst is dealt with, one way or another."""
        if not self._has_room():
            return False
        if not burst.written and not self._is_possible(burst):
            self.skipped += 1
            self.lost += burst.size
            return True
        while burst.written < len(samples):
            # Every part has its own time, or the rest of a late burst would go out at once.
            time_ns = self.device.to_ns(burst.start + burst.written)
            taken = self._write(samples[burst.written :], HAS_TIME | END_BURST, time_ns, 1000)
            if taken == TIME_ERROR:
                self._mark_late(burst)
                self._break_off()
                return True
            if not taken:
                return False
            if not burst.written:
                self._offered.append(burst)
                if not (self._profile.reports_late and self._profile.stamps_late):
                    burst.lead = burst.start - self.device.now()
                    if burst.lead < 0:
                        self._mark_late(burst)
            burst.written += taken
            if burst.written < len(samples) and not self._has_room():
                return False
        self.queued += 1
        self._time_turnaround(burst)
        return True

    def _has_room(self) -> bool:
        """Where a write cannot be tried and given up, make none that would wait for a free buffer."""
        receiver = self.device.receiver
        if not self._keeps_back or receiver is None:
            return True
        # The receiver's tick costs no call over USB, and errs on the safe side.
        used = 0
        for burst in reversed(self._offered):
            if burst.end + self.mtu <= receiver.tick:
                break
            ahead = burst.written - max(0, receiver.tick - self.mtu - burst.start)
            used += -(
                -(ahead + ahead // 64) // self.mtu
            )  # each burst pads its last buffer, and each has headers
        return used <= max(0, self._profile.tx_queue // self.mtu - 3)

    def _unsent(self) -> int:
        if self._gone:
            return 0
        now = self.device.receiver.tick if self.device.receiver else 0
        bursts = [burst for burst, _ in self._waiting if not burst.written]
        bursts += [burst for burst in self._offered if burst.end > now and not burst.acknowledged]
        return sum(burst.size for burst in bursts if not burst.late)

    def _is_possible(self, burst: _Burst) -> bool:
        if self.device.receiver is None:
            raise InputError(
                f"timed bursts need {self.device.settings.label} to receive too, with the same settings"
            )
        lead = burst.start - self.device.now()
        self._least_lead = lead if self._least_lead is None else min(lead, self._least_lead)
        if self._offered and burst.start < self._offered[-1].end + self._profile.burst_spacing:
            self.crowded += 1
            return False
        return lead >= self._lead

    def _time_turnaround(self, burst: _Burst) -> None:
        receiver = self.device.receiver
        if self._gap is not None and receiver and (heard := receiver.arrival(burst.start - self._gap)):
            self._turnarounds[self._measured % _REMEMBERED_BURSTS] = perf_counter() - heard
            self._measured += 1

    def _read_news(self) -> None:
        for event in self._events():
            if event.ret == UNDERFLOW:
                self._note_underflow()
                continue
            if event.ret == TIME_ERROR and not self._profile.stamps_late:
                self._mark_late(self._likeliest_late())
                continue
            # News is about the last burst that was due when it arose.
            tick = self.device.to_tick(event.timeNs) if event.flags & HAS_TIME else self.device.now()
            tick -= event.ret == 0  # an acknowledgement bears the time just after its burst
            burst = next((each for each in reversed(self._offered) if each.start <= tick), self._offered[-1])
            if event.ret == TIME_ERROR:
                self._mark_late(burst)
            elif event.ret == 0 and event.flags & END_BURST and self._profile.acknowledges:
                self.acknowledged += not (burst.late or burst.acknowledged)
                burst.acknowledged = True
        self._news_read_at = self.device.receiver.tick if self.device.receiver else 0

    def _likeliest_late(self) -> _Burst:
        """The one that had the least lead, of those whose news may have been under way."""
        recent = takewhile(lambda each: each.end + self._lead >= self._news_read_at, reversed(self._offered))
        return min(recent, key=lambda each: each.lead, default=self._offered[-1])

    def _mark_late(self, burst: _Burst) -> None:
        if not burst.late:
            burst.late = True
            self.late += 1
            self.lost += burst.size
            self.acknowledged -= burst.acknowledged
