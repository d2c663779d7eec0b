"""The base of filters whose outputs wait for later inputs."""

import math
from collections import deque

import numpy as np

from teflow._support.buffers import prepend, room_before
from teflow.runtime import Block, In, Out, Samples

_OUTPUTS_AT_ONCE = 9 << 14
_WORTH_A_CALL = 1 << 15


class LookingAhead(Block):
    """Holds each output back until the inputs that it needs have come, or are known to be silence.

    A subclass that uses it sets `ratio` to None, and calls `_begin` in `start`.
    """

    input = In()
    output = Out()

    def _begin(self, up: int, down: int, memory: int, tail: int = 0) -> None:
        """No output needs inputs that lie `memory` apart. Outputs run on for `tail` inputs of a gap."""
        self._up, self._down, self._memory, self._tail = up, down, memory, tail
        self._held = np.zeros(memory, self.input.dtype)
        self._known: int | None = None  # the tick after the last one held
        self._owed: deque[list[int]] = deque()  # spans of output ticks

    def _computable(self, known: int) -> int:
        """The first output that needs the input at `known`, or a later one."""
        raise NotImplementedError

    def _compute(self, held: Samples, held_tick: int, start: int, stop: int) -> Samples:
        raise NotImplementedError

    def work(self, samples: Samples, *, out: Samples | None = None) -> Samples | None:
        tick = self.input.tick
        for tag in self.input.tags:
            self.output.tag(tag.tick * self._up // self._down, tag.key, tag.value)
        start = max(tick * self._up // self._down, self.output.tick if self.output.sent else -math.inf)
        stop = self._first_output_from(tick + len(samples) + self._tail)
        if self._owed and start <= self._owed[-1][1]:
            self._owed[-1][1] = stop
        elif start < stop:
            self._owed.append([int(start), stop])
        self._take(samples, tick, unshared=out is not None)
        return None

    def skip(self, tick: int) -> None:
        if self._known is not None:
            self._take(np.zeros(min(tick - self._known, self._memory), self.input.dtype), self._known)
        self._known = tick
        self.output.skip_to(self._owed[0][0] if self._owed else tick * self._up // self._down)

    def flush(self) -> None:
        if self._known is not None:
            self._end_at(self._first_output_from(self._known))

    def _end_at(self, stop: int) -> None:
        if self._known is not None and self._owed:
            self._owed[-1][1] = min(self._owed[-1][1], stop)
            self._take(np.zeros(self._memory, self.input.dtype), self._known)

    def _first_output_from(self, tick: int) -> int:
        return -(-tick * self._up // self._down)

    def _take(self, samples: Samples, tick: int, unshared: bool = False) -> None:
        is_long = len(samples) > max(_WORTH_A_CALL, 8 * self._memory)
        if is_long and not (unshared and room_before(samples) >= self._held.nbytes):
            # Only its start is copied.
            self._take(samples[: self._memory], tick)
            held, tick = samples, tick + self._memory
        else:
            held = prepend(self._held, samples, unshared)
        self._held, self._known = held[-self._memory :].copy(), tick + len(held) - self._memory
        limit = self._computable(self._known)
        while self._owed and (span := self._owed[0])[0] < limit:
            start, stop = span[0], min(span[1], limit, span[0] + _OUTPUTS_AT_ONCE)
            if start < stop:
                self.output.send(self._compute(held, tick - self._memory, start, stop), start)
            span[0] = stop
            if stop == span[1]:
                self._owed.popleft()
