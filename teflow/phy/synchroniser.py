"""Finds the bursts of one phase in a stream of samples, knowing nothing but the frame."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, kernel, plain
from teflow._simd import LANES
from teflow.phy import detection
from teflow.phy.frame import Frame
from teflow.phy.layout import PREAMBLE_SYMBOLS
from teflow.phy.ofdm import Ofdm, Offsets

_PIECE = 1 << 17
_LARGEST = 1e6  # the fourth power of anything larger could overflow; it counts as NaN does


class Bursts(NamedTuple):
    ticks: Array
    frequencies: Array
    """Each sender's carrier against ours, in cycles per sample."""
    grids: Array


class Synchroniser:
    """What it finds depends only on the samples and their ticks, not on how they are handed over."""

    def __init__(self, frame: Frame, phase: int) -> None:
        self._frame, self._period = frame, frame.symbol_length
        self._ofdm = Ofdm(frame.layout, phase)
        self._pattern = detection.make_pattern(frame.layout, phase)
        self._history = detection.DC_HISTORY + 2 * self._period
        self._drain = self._history + self._ofdm.length + 4 * PREAMBLE_SYMBOLS * self._period
        self._buffer = np.zeros(self._drain + _PIECE + detection.SLACK, np.complex64)
        most = len(self._buffer) // (2 * self._period)
        self._found = np.empty(most, np.int64), np.empty(most, np.complex128), np.empty(most)
        self._tally = np.zeros(2, np.int64)
        self._base = self._end = self._scan = self._needed = self._zeros = self.damaged = 0
        self._started = False
        self._damage: deque[list[int]] = deque()

    def counts(self) -> dict[str, int]:
        return {
            "candidates": int(self._tally[0]),
            "other_phase": int(self._tally[1]),
            "damaged": self.damaged,
        }

    @property
    def settled(self) -> int:
        """No burst that is yet to be found begins before this tick."""
        return self._scan - 2 * self._period

    def feed(self, tick: int, samples: Array) -> Iterator[Bursts]:
        """Ticks that were jumped over count as lost, and so do the bursts that touch them."""
        if not self._started:
            self._started = True
            self._restart(tick)
            self._damage.append([tick - self._history, tick])
        if tick > self._end:
            yield from self._lose(tick)
        samples = plain(samples, np.complex64)
        for first in range(0, len(samples), _PIECE):
            piece = samples[first : first + _PIECE]
            target = self._append(len(piece))
            self._zeros = 0
            if _copy_counting_wild(piece.view(np.float32), target.view(np.float32)):
                self._erase_wild(target)
            yield from self._search()

    def finish(self) -> Iterator[Bursts]:
        if self._started:
            yield from self._lose(self._end + self._drain)

    def _restart(self, tick: int) -> None:
        self._scan = (tick - PREAMBLE_SYMBOLS * self._period) // LANES * LANES
        self._base, self._end, self._needed = self._scan - self._history, tick, tick
        self._buffer[: tick - self._base] = 0

    def _lose(self, until: int) -> Iterator[Bursts]:
        self._note_damage(self._end, until)
        while count := min(until - self._end, self._drain - self._zeros, _PIECE):
            self._append(count)[:] = 0
            self._zeros += count
            yield from self._search()
        if until > self._end:
            self._restart(until)

    def _append(self, count: int) -> Array:
        # Moving the little that is still needed keeps the rest of the buffer out of the cache.
        if self._end - self._base + count > self._drain + min(_PIECE, max(count, _PIECE // 4)):
            keep_from = self._scan - self._history
            self._buffer[: self._end - keep_from] = self._buffer[
                keep_from - self._base : self._end - self._base
            ]
            self._base = keep_from
        self._end += count
        return self._buffer[self._end - count - self._base : self._end - self._base]

    def _erase_wild(self, samples: Array) -> None:
        wild = np.flatnonzero(~(np.abs(samples.view(np.float32)) <= _LARGEST).reshape(-1, 2).all(1))
        samples[wild] = 0
        first = self._end - len(samples)
        for run in np.split(wild, np.flatnonzero(np.diff(wild) > self._period) + 1):
            self._note_damage(first + int(run[0]), first + int(run[-1]) + 1)

    def _note_damage(self, start: int, stop: int) -> None:
        if self._damage and start - self._damage[-1][1] <= self._period:
            self._damage[-1][1] = stop
        else:
            self._damage.append([start, stop])

    def _search(self) -> Iterator[Bursts]:
        if self._end < self._needed:
            return
        base = self._base
        found, scan, needed = detection.search(
            self._buffer, self._scan - base, self._end - base, self._pattern, *self._found, self._tally
        )
        self._scan, self._needed = base + scan, base + needed
        starts, dcs, frequencies = (each[:found] for each in self._found)
        if found and self._damage:
            # The outer halves of the prefix are never used.
            first, last = (
                base + starts + edge
                for edge in (self._frame.prefix // 2, self._ofdm.length - self._frame.prefix // 2)
            )
            whole = ~np.any([(start < last) & (stop > first) for start, stop in self._damage], axis=0)
            starts, dcs, frequencies = starts[whole], dcs[whole], frequencies[whole]
            self.damaged += found - len(starts)
        while self._damage and self._damage[0][1] < min(self.settled, self._end - 1):
            self._damage.popleft()
        if len(starts):
            offsets = Offsets(
                frequencies, np.array([self._frame.skew(each) for each in frequencies.tolist()])
            )
            yield Bursts(
                base + starts, frequencies.copy(), self._ofdm.demodulate(self._buffer, starts, dcs, offsets)
            )


@kernel
def _copy_counting_wild(source: Array, target: Array) -> int:
    wild = 0
    for i in range(len(source)):
        target[i] = source[i]
        wild |= not abs(source[i]) <= np.float32(_LARGEST)
    return wild
