"""Tells sources with the same id apart by their timing, and follows the strongest.

A source's bursts make a *train*, one each period. One source may fade, or restart as a new train, but only a second
one can put a burst between two of a train that are one period apart. No burst is refused unless that has just happened.
"""

import math
from dataclasses import dataclass

from teflow.phy.frame import MAX_SKEW

_MEMORY = 64
"""A train's level is the mean of so many bursts, and it is forgotten after so many silent periods."""
_MOST_TRAINS = 4
"""Only the latest so many are remembered, since bursts that keep to no period would each begin one."""
_PATIENCE = 8
"""So many silent periods outlast a fade of the leader, and end a contest. Empirical."""
_HYSTERESIS_DB, _DOUBT_DB = 1.0, 2 * 5.6
"""To take the lead, a train must be stronger by the first, and by two standard errors. In Rayleigh fading one burst's
level has a standard deviation of 5.6 dB."""


@dataclass(eq=False, slots=True)
class _Train:
    last: int
    level_db: float = 0.0
    bursts: int = 0


class SourceFollower:
    def __init__(self, period: int, slack: int) -> None:
        """Bursts of one train may be `slack` samples off their `period`, besides what the clocks drift."""
        self._period, self._slack = period, slack
        self._trains: list[_Train] = []
        """The latest first."""
        self._leader: _Train | None = None
        self._contested_until = -math.inf
        self.contests = 0

    def note(self, tick: int) -> None:
        """Add a burst to its train, which then is the first, and count a contest if it shows one."""
        period, trains = self._period, self._trains
        for train in trains:
            since = tick - train.last
            if abs(math.remainder(since, period)) <= self._slack + MAX_SKEW * since:
                if train is not trains[0] and round(since / period) == 1:
                    self._contested_until = tick + _PATIENCE * period
                    self.contests += 1
                trains.remove(train)
                break
        else:
            train = _Train(tick)
        train.last = tick
        trains.insert(0, train)
        while len(trains) > _MOST_TRAINS or tick - trains[-1].last >= _MEMORY * period:
            trains.pop()

    def follows(self, tick: int, level_db: float) -> bool:
        """Take note of a burst, and say whether it is to be used."""
        self.note(tick)
        train = self._trains[0]
        train.bursts = min(train.bursts + 1, _MEMORY)
        train.level_db += (level_db - train.level_db) / train.bursts
        if train is self._leader:
            return True
        leader = self._leader or train
        # A train that has been heard only briefly is not waited for any longer than that.
        is_gone = tick - leader.last > min(leader.bursts, _PATIENCE) * self._period
        margin = _HYSTERESIS_DB + _DOUBT_DB * math.sqrt(1 / train.bursts + 1 / leader.bursts)
        self._leader = train if is_gone or train.level_db > leader.level_db + margin else leader
        return self._leader is train or tick > self._contested_until
