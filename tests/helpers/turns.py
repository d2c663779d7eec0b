"""Two ARQ ends that take turns over a link which loses packets, with no radio between them."""

import random
from collections import deque

from teflow.traffic.arq import Arq

PERIOD = 0.026


class Turns:
    """`size` and `loss` may be changed between steps."""

    def __init__(self, size=500, loss=0.0, round_trip=5, lossless=False, sessions=(1, 2), seed=0):
        self.size, self.loss, self.now = size, loss, 0.0
        self.ends = [Arq(session, PERIOD, round_trip, lossless) for session in sessions]
        self._rng = random.Random(seed)
        # Each end hears just before it sends, and the second sends half a period after the first.
        self._towards = [deque([None] * (round_trip - round_trip // 2)), deque([None] * (round_trip // 2))]

    def step(self):
        """One period. Returns the messages that came out at each end."""
        due = []
        for side, end in enumerate(self.ends):
            packet = self._towards[side].popleft()
            due.append(end.receive(packet, self.now) if packet else [])
            packet = end.next_packet(self.size, self.now, 0)
            self._towards[1 - side].append(None if self._rng.random() < self.loss else packet)
            self.now += PERIOD / 2
        return due

    def run(self, steps):
        due = [self.step() for _ in range(steps)]
        return [[message for each in due for message in each[side]] for side in (0, 1)]
