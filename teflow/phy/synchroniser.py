"""Finds the bursts of one phase in a stream of samples, knowing nothing but the frame."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, kernel, plain
from teflow._simd import LANES
from teflow.phy import detection
from teflow.phy.frame import Frame
from teflow.phy.layout import PREAMBLE_SYMBOLS, SYNC_SYMBOLS
from teflow.phy.ofdm import Ofdm, scrambling

_DC_HISTORY = 8 * detection.DC_PAGE
_PIECE = 1 << 16
_LARGEST = 1e6  # the fourth power of anything larger could overflow; it counts as NaN does


class Burst(NamedTuple):
    tick: int
    frequency: float
    """The sender's carrier against ours, in cycles per sample."""
    grid: Array


class Synchroniser:
    """What it finds depends only on the samples and their ticks, not on how they are handed over."""

    def __init__(self, frame: Frame, phase: int) -> None:
        layout = frame.layout
        self._frame, self._phase = frame, phase
        self._ofdm = Ofdm(layout, phase)
        self._period = frame.symbol_length
        self._inner_symbols = layout.shape[phase][0] - 3  # whole ones, wherever near its start we look
        ratios = [table[SYNC_SYMBOLS] * table[0].conj() for table in (scrambling(layout, 1), scrambling(layout, 2))]
        shifts = range(-layout.spare_carriers, layout.spare_carriers + 1)
        self._sequences = np.array([[np.roll(ratio, shift) for shift in shifts] for ratio in ratios])
        self._threshold = min(detection.SEQUENCE_THRESHOLD, 0.3 * len(layout.carriers))
        self._history = _DC_HISTORY + 2 * self._period
        self._drain = self._history + self._ofdm.length + 4 * PREAMBLE_SYMBOLS * self._period
        self._buffer = np.zeros(self._drain + 4 * _PIECE + detection.SLACK, np.complex64)
        self._base = self._end = self._scan = self._zeros = 0
        self._started = False
        self._damage: deque[list[int]] = deque()
        self._peak: int | None = None
        self._locked: tuple[int, complex, float] | None = None
        self.candidates = self.damaged = self.other_phase = 0

    @property
    def settled(self) -> int:
        """No burst that is yet to be found begins before this tick."""
        return self._scan - 2 * self._period

    def feed(self, tick: int, samples: Array) -> Iterator[Burst]:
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

    def finish(self) -> Iterator[Burst]:
        if self._started:
            yield from self._lose(self._end + self._drain)

    def _restart(self, tick: int) -> None:
        self._scan = (tick - PREAMBLE_SYMBOLS * self._period) // LANES * LANES
        self._base, self._end = self._scan - self._history, tick
        self._buffer[: tick - self._base] = 0

    def _lose(self, until: int) -> Iterator[Burst]:
        self._note_damage(self._end, until)
        while count := min(until - self._end, self._drain - self._zeros, _PIECE):
            self._append(count)[:] = 0
            self._zeros += count
            yield from self._search()
        if until > self._end:
            self._restart(until)

    def _append(self, count: int) -> Array:
        if self._end - self._base + count + detection.SLACK > len(self._buffer):
            keep_from = self._scan - self._history
            self._buffer[: self._end - keep_from] = self._buffer[keep_from - self._base : self._end - self._base]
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
        while self._damage and self._damage[0][1] < self.settled:
            self._damage.popleft()
        if self._damage and start - self._damage[-1][1] <= self._period:
            self._damage[-1][1] = stop
        else:
            self._damage.append([start, stop])

    def _search(self) -> Iterator[Burst]:
        while self._locked or self._lock():
            assert self._locked
            tick, dc, frequency = self._locked
            # The outer halves of the prefix are never used.
            first, last = tick + self._frame.prefix // 2, tick + self._ofdm.length - self._frame.prefix // 2
            if self._end < last:
                return
            self._locked = None
            self._resume(tick + PREAMBLE_SYMBOLS * self._period)
            if any(start < last and stop > first for start, stop in self._damage):
                self.damaged += 1
            else:
                skew = self._frame.skew(frequency)
                yield Burst(tick, frequency, self._ofdm.demodulate(self._buffer, tick - self._base, dc, frequency, skew))

    def _lock(self) -> bool:
        """Go on to the next candidate that passes every test."""
        base, period = self._base, self._period
        while True:
            if self._peak is None:
                peak, resume = detection.find_repetition(self._buffer, self._scan - base, self._end - base, period)
                self._scan = base + resume
                if peak < 0:
                    return False
                self._peak = base + peak
            if self._end < self._peak + max(self._inner_symbols + 1, PREAMBLE_SYMBOLS + 2) * period:
                return False
            peak, self._peak = self._peak, None
            self.candidates += 1
            if self._examine(peak - base):
                return True

    def _examine(self, peak: int) -> bool:
        size, prefix, period = self._frame.fft_size, self._frame.prefix, self._period
        dc = detection.estimate_dc(self._buffer, peak - _DC_HISTORY, peak + self._inner_symbols * period)
        offset, frequency = detection.find_prefixes(self._buffer, peak, self._inner_symbols, size, prefix, dc)
        resume = peak + period
        if offset >= 0:
            earliest = peak + offset - (period if 2 * offset < period else 2 * period)
            spectra = self._ofdm.transform(self._buffer, earliest + prefix // 2, PREAMBLE_SYMBOLS + 2, dc, frequency)
            phase, shift, place, score = detection.find_sequence(spectra, self._sequences, period, frequency)
            if score > self._threshold:
                if phase == self._phase:
                    self._locked = (self._base + earliest + place * period, dc, frequency + shift / size)
                    return True
                self.other_phase += 1
                resume = peak + PREAMBLE_SYMBOLS * period
        self._resume(self._base + resume)
        return False

    def _resume(self, tick: int) -> None:
        self._scan = tick // LANES * LANES


@kernel
def _copy_counting_wild(source: Array, target: Array) -> int:
    wild = 0
    for i in range(len(source)):
        target[i] = source[i]
        wild |= not abs(source[i]) <= np.float32(_LARGEST)
    return wild
