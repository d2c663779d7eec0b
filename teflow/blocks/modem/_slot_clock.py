"""When a live source must make each packet."""

import math

_HASTE = 100e-6
"""A radio's clock may be this much faster than the host's, and must not run dry."""
_TRIM_SECONDS = 0.5


class SlotClock:
    """Each packet is due `lead` before its burst. `period`, `lead`, `journey` and `now` are in seconds."""

    def __init__(self, period: float, lead: float, journey: float) -> None:
        self._period, self._lead, self._journey = period, lead, journey
        self._due: float | None = None
        self._trim_at, self._backlog = 0.0, math.inf

    def wait(self, now: float) -> float:
        """Until the next packet is due, or 0. The first call starts the clock."""
        if self._due is None:
            self._due = now - max(self._lead - self._period, 0)  # the stream opens with a silent period
            self._trim_at = now + _TRIM_SECONDS
        return max(self._due - now, 0)

    def advance(self, now: float) -> None:
        """The packet that was due has been made."""
        assert self._due is not None
        # After a stall the radio has run dry, and making up for lost time would only build a backlog.
        self._due = max(self._due, now - self._lead - self._period) + self._period * (1 - _HASTE)

    def follow(self, news: int | float | None, made: int, now: float) -> None:
        """Take in `news` when so many packets have been `made`.

        A float is the time at which the radio's stream began, and sets the clock. An integer is the number of a
        burst that has arrived, which is all that tells of a backlog before a radio with no clock.
        """
        if news is None or self._due is None:
            return
        if isinstance(news, float):
            self._due = news + (made + 1) * self._period - self._lead
            return
        under_way = (made - 1 - news) * self._period
        self._backlog = min(self._backlog, under_way - self._lead - self._journey)
        if now >= self._trim_at:
            self._due += min(max(self._backlog, 0), _TRIM_SECONDS)
            self._trim_at, self._backlog = now + _TRIM_SECONDS, math.inf
