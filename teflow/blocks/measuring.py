"""Blocks that judge a link. Only these see both what was sent and what arrived."""

from typing import Any

import numpy as np

from teflow.blocks.packets import decision_type
from teflow.phy.frame import Frame
from teflow.runtime import Block, In, Samples

_WAITING_BYTES = 1 << 25


class ErrorCounter(Block):
    """Count symbol and bit errors before FEC. Every symbol of a burst that never arrives is an error.

    It never holds either input back. A burst that waits behind 32 MiB of labels counts as missed.
    """

    sent = In(lambda self: (np.uint8, self.frame.label_shape))
    decisions = In(lambda self: decision_type(self.frame))
    frame: Frame
    inputs_are = "separate"

    def start(self) -> None:
        self._size = int(np.prod(self.frame.label_shape))
        self._bits = self.frame.payload_constellation.bits
        self._sent: dict[int, Samples] = {}
        self._decided: dict[int, Samples] = {}
        self._next_sent = 0
        self._bursts = self._received = self._symbol_errors = self._bit_errors = 0

    def work(self, sent: Samples, decisions: Samples) -> None:
        if len(sent):
            self._sent.update(enumerate(sent, self.sent.tick))
            self._next_sent = self.sent.tick + len(sent)
        self._decided.update(zip(decisions["number"].tolist(), decisions["labels"], strict=True))
        for number in [number for number in self._decided if number < self._next_sent]:
            labels = self._decided.pop(number)
            if number in self._sent:
                self._settle(number, labels)
        limit = _WAITING_BYTES // self._size
        while len(self._sent) > limit:
            self._settle(next(iter(self._sent)), None)
        while len(self._decided) > limit:
            del self._decided[next(iter(self._decided))]

    def flush(self) -> None:
        if self._sent:
            self._settle(next(reversed(self._sent)), None)

    def report(self) -> dict[str, Any]:
        return {
            "bursts": self._bursts,
            "bursts_received": self._received,
            "symbols": self._bursts * self._size,
            "symbol_errors": self._symbol_errors,
            "bits": self._bursts * self._size * self._bits,
            "bit_errors": self._bit_errors,
        }

    def _settle(self, number: int, labels: Samples | None) -> None:
        """Count one burst. Bursts arrive in order, so all before it that still wait were missed."""
        while (oldest := next(iter(self._sent))) != number:
            self._count(self._sent.pop(oldest), None)
        self._count(self._sent.pop(number), labels)

    def _count(self, sent: Samples, labels: Samples | None) -> None:
        if labels is None:
            symbol_errors, bit_errors = self._size, self._size * self._bits // 2
        else:
            wrong = sent ^ labels
            symbol_errors = int(np.count_nonzero(wrong))
            bit_errors = int(np.bitwise_count(wrong).sum()) if symbol_errors else 0
            self._received += 1
        self._bursts += 1
        self._symbol_errors += symbol_errors
        self._bit_errors += bit_errors
