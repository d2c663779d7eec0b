"""Which slots an end of a duplex link answers, and when a simulated end may do so by the wall clock."""

from typing import NamedTuple

from teflow.phy.frame import Frame
from teflow.phy.frame.turns import Turns
from teflow.runtime.stream import NEVER

COASTING = 8
"""The destination keeps its turn through so many unheard bursts, which outlasts a fade. The source may then be gone."""
_MOST_BEHIND, _MOST_AHEAD = 0.25, 1.0
"""In seconds. Beyond these the host stalled, or the stream jumped, and the pace starts afresh."""


class Slot(NamedTuple):
    """One in which the other end is heard, as an "arrival" tag has it."""

    tick: int
    fraction: float = 0.0
    carrier: float = 0.0


class TurnClock:
    """The source `leads`, and begins each burst at a multiple of the period."""

    def __init__(self, frame: Frame, turns: Turns, leads: bool) -> None:
        self._frame, self._turns, self._leads = frame, turns, leads
        self.slot: Slot | None = None
        """The next to be answered."""
        self.earliest = NEVER
        """No slot before this tick will be answered."""
        self._unheard = 0

    def begin(self, tick: int) -> None:
        """The receiver's stream begins here, or goes on here after a jump."""
        period, answer = self._turns.period, self._turns.answer
        self.slot = Slot(-(-(tick + answer) // period) * period - answer) if self._leads else None

    def follow(self, heard: Slot) -> None:
        if not self._leads:
            self.slot, self._unheard = heard, 0
            if heard.tick < self.earliest:  # the source began anew
                self._step()

    def advance(self) -> None:
        """The slot has been answered."""
        assert self.slot
        self.earliest = self.slot.tick + self._turns.period - 2 * self._turns.slack
        self._step()
        self._unheard += not self._leads
        if self._unheard > COASTING:
            self.slot = None

    def _step(self) -> None:
        assert self.slot
        tick, fraction, carrier = self.slot
        step = fraction + self._turns.period * (1 - self._frame.skew(carrier))
        self.slot = Slot(tick + round(step), step - round(step), carrier)


class Pace:
    """Ties stream time to the wall clock, as a radio would."""

    def __init__(self, sample_rate: float) -> None:
        self._rate = sample_rate
        self._zero: float | None = None

    def wait(self, tick: int, now: float) -> float:
        """The seconds until that tick."""
        if self._zero is None or not -_MOST_BEHIND < self._zero + tick / self._rate - now < _MOST_AHEAD:
            self.hurry(tick, now)
        assert self._zero is not None
        return max(self._zero + tick / self._rate - now, 0.0)

    def hurry(self, tick: int, now: float) -> None:
        self._zero = now - tick / self._rate
