"""Holding a stream back, in ticks or by the wall clock."""

from time import monotonic

import numpy as np
from pydantic import Field

from teflow.blocks.types import Rate
from teflow.runtime import Block, In, Out, Samples

_SHORTEST_WAIT = 0.005
_LONGEST_WAIT = 0.1


class Delay(Block):
    """Put zeros in front of a stream. Its items, tags and gaps all come that much later."""

    input = In()
    output = Out()
    count: int = Field(ge=0, le=1 << 24, description="In items.")
    ratio = None

    def output_rate(self, input_rate: float | None) -> float | None:
        return input_rate

    def start(self) -> None:
        self._began = False

    def skip(self, tick: int) -> None:
        if not self._began:
            self._began = True
            zeros = np.zeros(self.output.chunk_items, self.output.dtype)
            for sent in range(0, self.count, len(zeros)):
                self.output.send(zeros[: self.count - sent], tick + sent)
        self.output.skip_to(tick + self.count)

    def work(self, items: Samples) -> None:
        for tick, key, value in self.input.tags:
            self.output.tag(tick + self.count, key, value)
        self.output.send(items, self.input.tick + self.count)


class Throttle(Block):
    """Pass a stream no faster than real time. Gaps take time too."""

    input = In()
    output = Out()
    sample_rate: Rate | None = Field(default=None, description="By default the input's.")
    ratio = None

    def output_rate(self, input_rate: float | None) -> float | None:
        self._rate = self.sample_rate or self.sample_rate_in
        return input_rate or self._rate

    def input_pace(self) -> float:
        return self._rate

    def start(self) -> None:
        self._held = np.empty(0, self.input.dtype)
        self._origin: tuple[int, float] | None = None

    def skip(self, tick: int) -> None:
        self.output.skip_to(tick)

    def work(self, items: Samples) -> None:
        self._origin = self._origin or (self.input.tick, monotonic())
        self._held = items
        for tag in self.input.tags:
            self.output.tag(*tag)

    def ready(self) -> bool:
        """Lets a chunk out bit by bit, since at a low rate it may be minutes long."""
        if self._origin and len(self._held):
            tick, began = self._origin
            due = (monotonic() - began) * self._rate - (self.output.tick - tick)
            count = int(min(max(due, 0), len(self._held)))
            # Passing on each crumb would take long enough for the next to be due, and so fill a core.
            if count >= min(self._rate * _SHORTEST_WAIT, len(self._held)):
                self.output.send(self._held[:count])
                self._held = self._held[count:]
            if len(self._held):
                wait = (count + 1 - due) / self._rate
                self.wait_for(timeout=min(max(wait, _SHORTEST_WAIT), _LONGEST_WAIT))
        return not len(self._held)

    def flush(self) -> None:
        self._held = self._held[:0]  # anything is left only if the readers have ended
