"""From a stream of samples to the grids of one phase's bursts, knowing nothing but the frame.

The samples wait in a buffer. Narrow interferers are suppressed there, bursts are searched for in what is finished,
and each whole one is demodulated. Each antenna has a row of the buffer, and defences of its own.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from teflow._jit import Array, aligned_zeros, lean_kernel
from teflow._jit.numerics import TINY
from teflow._jit.simd import LANES
from teflow.phy.frame import Frame
from teflow.phy.frame.layout import PREAMBLE_SYMBOLS
from teflow.phy.interference import suppression, survey
from teflow.phy.ofdm.demodulator import OfdmDemodulator
from teflow.phy.ofdm.spectra import Offsets
from teflow.phy.sync import detection
from teflow.phy.sync.following import SourceFollower
from teflow.phy.sync.identity import misfits, read_id
from teflow.phy.sync.pilot_check import pilots_hold

_PIECE = 9 << 14  # the longest chunk
_LOOKAHEAD_SYMBOLS = 4 * PREAMBLE_SYMBOLS  # more than the search needs beyond a burst
_LARGEST = 1e6  # the fourth power of anything larger could overflow; it counts as NaN does


class Bursts(NamedTuple):
    ticks: Array
    cfos: Array
    grids: Array
    """(bursts, symbols, carriers), or with several antennas (bursts, antennas, symbols, carriers)."""
    interference: list[Array | None]
    """For each burst that an interferer disturbed, the noise power that it added to each cell."""


class Synchroniser:
    """What it finds depends only on the samples and their ticks, not on how they are handed over."""

    def __init__(self, frame: Frame, phase: int, burst_period: int = 0, antennas: int = 1) -> None:
        """Given the schedule's `burst_period`, it notices a second network with the same id."""
        self._follower = SourceFollower(burst_period, frame.symbol_length) if burst_period else None
        self._networks: set[int | None] = set()
        self._strangers = 0
        # Over all pairs of ids, chance correlates half of the carriers, or gives twice a sure score if they are many.
        self._own_score = max(
            detection.SURE_SCORE, min(len(frame.layout.carriers) / 2, 2 * detection.SURE_SCORE)
        )
        self._frame, self._phase, self._period = frame, phase, frame.symbol_length
        layout = frame.layout
        self._to_grids, self._length = OfdmDemodulator(frame, phase), layout.length(phase)
        self._pattern = detection.make_pattern(frame, phase, antennas)
        self._pilots = layout.known_cells(phase).tracking_symbols, layout.pilot_columns[:, None]
        self._surveys = [survey.make_survey(2 * layout.fft_size) for _ in range(antennas)]
        self._block, self._lag = suppression.block_length(layout), suppression.lag(layout)
        self._history = detection.HISTORY_SYMBOLS * self._period
        waiting = self._length + _LOOKAHEAD_SYMBOLS * self._period
        self._drain = self._history + waiting + self._lag + self._block
        room = -(-(self._drain + _PIECE + detection.SLACK) // LANES) * LANES
        self._buffer = aligned_zeros(antennas, 2 * room).view(np.complex64)
        most = room // (self._period - LANES)
        self._found = detection.Found(*(np.empty(most, kind) for kind in (np.int64, float, float, np.int64)))
        self._tally = np.zeros(3, np.int64)
        # Ticks: where the buffer begins and ends, how far suppression and the search have come, and what the search
        # awaits.
        self._base = self._end = self._taken = self._scan = self._needed = 0
        self._zeros = 0  # how many lost samples the buffer ends with
        self._damaged = self._disturbed = 0
        self._started = False
        self._damage: deque[list[int]] = deque()

    def report(self) -> dict[str, Any]:
        candidates, other_phase, mirrored = self._tally.tolist()
        own = {self._frame.layout.network_id} if self._follower and self._follower.contests else set()
        networks = sorted((1, 0) if each is None else (2, each) for each in self._networks | own)
        surveys = [survey.describe(each, self._frame.sample_rate) for each in self._surveys]
        return {
            "candidates": candidates,
            "other_phase": other_phase,
            "mirrored": mirrored,
            "damaged": self._damaged,
            "disturbed": self._disturbed,
            "networks": [{"id": number, "frame_version": version} for version, number in networks],
        } | max(surveys, key=lambda each: (len(each["neighbours"]), each["noise_dbfs"] is not None))

    @property
    def settled(self) -> int:
        """No burst that is yet to be found begins before this tick."""
        return self._scan - self._history

    def awaited(self, earliest: int) -> int:
        """The tick that the samples must reach before a burst that begins from `earliest` on can be finished."""
        if not self._started:
            return earliest
        whole = max(self._needed, max(earliest, self.settled) + self._length) + self._lag
        return whole + (self._taken - whole) % self._block

    def feed(self, tick: int, samples: Array) -> Iterator[Bursts]:
        """Ticks that were jumped over count as lost, and so do the bursts that touch them.

        With several antennas, `samples` has a column for each.
        """
        if not self._started:
            self._started = True
            self._restart(tick)
            self._damage.append([tick - self._history, tick])
        if tick > self._end:
            yield from self._lose(tick)
        rows = np.ascontiguousarray(samples.T, np.complex64).reshape(len(self._buffer), len(samples))
        rows.flags.writeable = False  # so that one kernel serves, whether or not it was
        for first in range(0, len(samples), _PIECE):
            pieces = rows[:, first : first + _PIECE].view(np.float32)
            target = self._append(pieces.shape[1] // 2)
            self._zeros = 0
            if sum(map(_copy_counting_wild, pieces, target.view(np.float32))):
                self._erase_wild(target)
            yield from self._search()

    def finish(self) -> Iterator[Bursts]:
        if self._started:
            yield from self._lose(self._end + self._drain)

    def _restart(self, tick: int) -> None:
        self._suppressors = [suppression.make_suppressor(self._frame, self._phase) for _ in self._surveys]
        self._scan = tick - self._lag
        self._base = self._scan - -(-self._history // LANES) * LANES
        self._end = self._taken = self._needed = tick
        self._buffer[:, : tick - self._base] = 0

    def _lose(self, until: int) -> Iterator[Bursts]:
        self._note_damage(self._end, until)
        while count := min(until - self._end, self._drain - self._zeros, _PIECE):
            self._append(count)[:] = np.nan
            self._zeros += count
            yield from self._search()
        if until > self._end:
            self._restart(until)

    def _append(self, count: int) -> Array:
        # Moving the little that is still needed keeps the rest of the buffer out of the cache.
        if self._end - self._base + count > self._drain + min(_PIECE, max(count, _PIECE // 4)):
            keep_from = self._scan - -(-self._history // LANES) * LANES
            self._buffer[:, : self._end - keep_from] = self._buffer[
                :, keep_from - self._base : self._end - self._base
            ]
            self._base = keep_from
        self._end += count
        return self._buffer[:, self._end - count - self._base : self._end - self._base]

    def _erase_wild(self, samples: Array) -> None:
        wild = np.flatnonzero(~(np.maximum(np.abs(samples.real), np.abs(samples.imag)) <= _LARGEST).all(0))
        samples[:, wild] = np.nan
        first = self._end - samples.shape[1]
        for run in np.split(wild, np.flatnonzero(np.diff(wild) > self._period) + 1):
            self._note_damage(first + int(run[0]), first + int(run[-1]) + 1)

    def _note_damage(self, start: int, stop: int) -> None:
        if self._damage and start - self._damage[-1][1] <= self._period:
            self._damage[-1][1] = stop
        else:
            self._damage.append([start, stop])

    def _search(self) -> Iterator[Bursts]:
        base = self._base
        if blocks := (self._end - self._taken) // self._block:
            for each in zip(self._suppressors, self._surveys, self._buffer, strict=True):
                suppression.suppress(*each, self._taken - base, blocks)
            self._taken += blocks * self._block
        if (end := self._taken - self._lag) < self._needed:
            return
        found, scan, needed = detection.search(
            self._buffer, self._scan - base, end - base, self._pattern, self._found, self._tally
        )
        self._scan, self._needed = base + scan, base + needed
        bursts = self._sort_out(found)
        if len(bursts.starts) and self._damage:
            # The outer halves of the prefix are never used.
            unused = self._frame.prefix // 2
            first, last = base + bursts.starts + unused, base + bursts.starts + self._length - unused
            whole = ~np.any([(start < last) & (stop > first) for start, stop in self._damage], axis=0)
            bursts = detection.Found(*(each[whole] for each in bursts))
            self._damaged += len(whole) - len(bursts.starts)
        while self._damage and self._damage[0][1] < min(self.settled, self._end - 1):
            self._damage.popleft()
        if len(bursts.starts):
            yield from self._demodulate(*bursts)

    def _sort_out(self, count: int) -> detection.Found:
        """What was found, less the strangers. The 1st, 4th, 9th … of those is read, so that they cost ever less."""
        found = detection.Found(*(each[:count] for each in self._found))
        if not count or found.scores.all():
            return found
        for stranger in np.flatnonzero(found.scores == 0):
            self._strangers += 1
            if math.isqrt(self._strangers) ** 2 == self._strangers:
                self._is_foreign(found.earliest[stranger], found.cfos[stranger])
        return detection.Found(*(each[found.scores > 0] for each in found))

    def _is_foreign(self, earliest: int, cfo: float) -> bool:
        """Read a preamble's id, and note it if it is another network's."""
        layout, length = self._frame.layout, self._pattern.windows.shape[1] * self._period
        read = {each for row in self._buffer for each in read_id(layout, row[earliest:][:length], cfo)}
        others = read - {layout.network_id}
        self._networks |= others
        return bool(others)

    def _is_ours(self, grids: Array, score: float, earliest: int, cfo: float) -> bool:
        """For a burst (antennas, symbols, carriers) whose score leaves a doubt."""
        if any(map(misfits, grids[:, :PREAMBLE_SYMBOLS])) and self._is_foreign(earliest, cfo):
            return False
        margin = score - self._pattern.threshold
        return score > detection.SURE_SCORE or pilots_hold(self._pilot_cells(grids), margin)

    def _followed(self, bursts: list[int], ticks: list[int], grids: Array) -> list[int]:
        """Only a source is chosen. Relays of two networks are merely noticed, since theirs may well be the nearer."""
        if not self._follower:
            return bursts
        if self._phase == 2:
            for burst in bursts:
                self._follower.note(ticks[burst])
            return bursts
        preambles = grids[:, :, :PREAMBLE_SYMBOLS]
        return [each for each in bursts if self._follower.follows(ticks[each], _level_db(preambles[each]))]

    def _demodulate(self, starts: Array, cfos: Array, scores: Array, earliest: Array) -> Iterator[Bursts]:
        skews = np.array([self._frame.skew(each) for each in cfos.tolist()])
        heard = [self._to_grids(row, starts, Offsets(cfos, skews)) for row in self._buffer]
        grids, interference = heard[0] if len(heard) == 1 else _side_by_side(heard)
        ticks, by_antenna = self._base + starts, grids.reshape(len(grids), len(heard), *grids.shape[-2:])
        ours = [
            burst
            for burst, score in enumerate(scores.tolist())
            if score > self._own_score
            or self._is_ours(by_antenna[burst], score, earliest[burst], cfos[burst])
        ]
        real = self._followed(ours, ticks.tolist(), by_antenna)
        if real:
            if len(real) < len(grids):
                ticks, cfos, grids = ticks[real], cfos[real], grids[real]
                interference = [interference[burst] for burst in real]
            self._disturbed += sum(each is not None for each in interference)
            yield Bursts(ticks, cfos.copy(), grids, interference)

    def _pilot_cells(self, grids: Array) -> Array:
        """Further antennas count as further carriers, once each has the same level."""
        cells = [grid[self._pilots].astype(complex) for grid in grids]
        return np.concatenate([each / (np.abs(each).mean() + TINY) for each in cells], axis=1)


def _level_db(cells: Array) -> float:
    return 10 * math.log10(float(np.vdot(cells, cells).real) + TINY)


def _side_by_side(antennas: list[tuple[Array, list[Array | None]]]) -> tuple[Array, list[Array | None]]:
    grids, maps = zip(*antennas, strict=True)
    clean = np.zeros(grids[0].shape[1:], np.float32)
    return np.stack(grids, 1), [
        None
        if all(each is None for each in own)
        else np.stack([clean if each is None else each for each in own])
        for own in zip(*maps, strict=True)
    ]


@lean_kernel
def _copy_counting_wild(source: Array, target: Array) -> int:
    wild = np.int32(0)  # as wide as a sample's part, so that the loop's vectors are full
    for i in range(len(source)):
        target[i] = source[i]
        wild = np.int32(wild | (not abs(source[i]) <= np.float32(_LARGEST)))
    return int(wild)
