"""Turns a driver's timestamps into ticks that only rise, and believes a jump only once later reads bear it out."""

import numpy as np
from numpy.typing import NDArray

from teflow.radio.device import Device

Samples = NDArray[np.complex64]
Run = tuple[int, Samples]
"""Consecutive samples, and the tick of the first."""

_LATEST_NS = 85 * 10**17  # leaves a run room below the end of 64 bits
_SHORT_GAP_NS = 10**9
_LONGEST_GAP_NS = 86_400 * 10**9
_PACKETS_FOR_A_LEAP = 4


class Timeline:
    """Give it every read in turn."""

    def __init__(self, device: Device, mtu: int) -> None:
        self._device, self._mtu = device, mtu
        self.bad_timestamps = 0
        """Reads that were dropped for their timestamps, and resets of the clock."""
        self._tick: int | None = None
        self._unplaced = 0
        self._doubted: list[tuple[int, Samples]] = []
        self._tick_ns = (device.to_ns(1 << 20) - device.to_ns(0)) / (1 << 20)

    def place(self, samples: Samples, time_ns: int | None, after_loss: bool) -> list[Run]:
        """The reads whose ticks are now known. `after_loss` says that the driver reported one before this."""
        if time_ns is None:
            self._drop_doubted()
            guess = 0 if self._tick is None else self._tick + self._unplaced + self._mtu * after_loss
            return [self._accept(guess, samples)]
        if not 0 <= time_ns <= _LATEST_NS:
            self._drop_doubted()
            self.bad_timestamps += 1
            self._unplaced += len(samples)
            return []
        if self._tick is None:
            self._device.anchor(tick := self._device.to_tick(time_ns), time_ns)
            return [self._accept(tick, samples)]
        expected = self._tick + self._unplaced
        if abs(time_ns - self._device.to_ns(expected)) < 1.5 * self._tick_ns:  # radios lose whole packets
            self._drop_doubted()
            return [self._accept(expected, samples)]
        if self._doubted and not self._follows_doubted(time_ns):
            self._drop_doubted()
        self._doubted.append((time_ns, samples))
        self._unplaced += len(samples)
        return self._settle(self._tick, after_loss)

    def _follows_doubted(self, time_ns: int) -> bool:
        last_ns, last = self._doubted[-1]
        return len(last) * self._tick_ns / 2 <= time_ns - last_ns <= len(last) * self._tick_ns + _SHORT_GAP_NS

    def _settle(self, tick: int, after_loss: bool) -> list[Run]:
        device, doubted = self._device, self._doubted
        jump_ns = doubted[0][0] - device.to_ns(tick)
        # Reads from one packet share its header, so only a read from another is a second witness.
        packets = min(len(doubted) - 1, sum(len(samples) for _, samples in doubted[:-1]) // self._mtu)
        if packets < (int(not after_loss) if 0 <= jump_ns <= _SHORT_GAP_NS else _PACKETS_FOR_A_LEAP):
            return []
        if not 0 <= jump_ns <= _LONGEST_GAP_NS:  # the clock was set, but ticks only rise
            self.bad_timestamps += 1
            device.anchor(tick + self._mtu, doubted[0][0])
        runs, self._doubted = [], []
        for time_ns, samples in doubted:
            stamped = device.to_tick(time_ns)
            runs.append(self._accept(stamped if stamped > tick + 1 else tick, samples))
            tick = runs[-1][0] + len(samples)
        return runs

    def _accept(self, tick: int, samples: Samples) -> Run:
        self._tick, self._unplaced = tick + len(samples), 0
        return tick, samples

    def _drop_doubted(self) -> None:
        self.bad_timestamps += len(self._doubted)
        self._doubted.clear()
