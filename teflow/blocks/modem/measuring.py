"""Blocks that judge a link. Only these see both what was sent and what arrived."""

import csv
import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from teflow._support.files import check_writable
from teflow.blocks.modem.packets import LENGTH, RELAY_FIGURES, coded_runs, decision_type, tagged
from teflow.phy.frame import Frame
from teflow.runtime import Block, In, MessageOut, Samples

_WAITING_BYTES = 1 << 25
_ERRORS = np.dtype([(name, np.int64) for name in ("number", "symbol_errors", "bit_errors")])
HEARD_DB = -8.0
"""Below this SNR a relay cannot be told from a silent one, and its offsets mean nothing."""


class ErrorCounter(Block):
    """Count symbol and bit errors before FEC. Every symbol of a burst that never arrives is an error.

    It never holds either input back. A burst that waits behind 32 MiB of labels counts as missed.
    `heard` posts the number of each burst that arrives, and `errors` the counts of every burst.
    """

    sent = In(lambda self: (np.uint8, self.frame.label_shape))
    decisions = In(lambda self: decision_type(self.frame))
    heard = MessageOut()
    errors = MessageOut()
    frame: Frame = Field(description="The network's frame.")
    inputs_are = "separate"
    role = "counter"

    def start(self) -> None:
        self._size = int(np.prod(self.frame.label_shape))
        self._bits = 0
        self._sent: dict[int, tuple[Samples, int]] = {}
        """Each burst's labels, and the bits in each."""
        self._decided: dict[int, Samples] = {}
        self._next_sent = self._bursts_sent = self._bursts_decided = 0
        self._bursts = self._received = self._symbol_errors = self._bit_errors = 0
        self._bursts_in_error = self._symbol_squares = self._bit_squares = 0
        self._finished_counting = False
        self._unposted: list[tuple[int, int, int]] = []

    def work(self, sent: Samples, decisions: Samples) -> None:
        self._bursts_sent += len(sent)
        self._bursts_decided += len(decisions)
        for number in decisions["number"].tolist() if self.heard.receivers else ():
            self.heard.post(number)
        if len(sent):
            for frame, run in coded_runs(self.frame, self.sent, len(sent)):
                bursts = [(labels, frame.payload_constellation.bits) for labels in sent[run]]
                self._sent.update(enumerate(bursts, self.sent.tick + run.start))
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
        self._post()

    def flush(self) -> None:
        self._finished_counting = True
        if self._sent:
            self._settle(next(reversed(self._sent)), None)
        self._post()

    def report(self) -> dict[str, Any]:
        return {
            "finished": self._finished_counting,
            "bursts_sent": self._bursts_sent,
            "bursts_decided": self._bursts_decided,
            "bursts": self._bursts,
            "bursts_received": self._received,
            "symbols": self._bursts * self._size,
            "symbol_errors": self._symbol_errors,
            "bits": self._bits,
            "bit_errors": self._bit_errors,
            "bursts_in_error": self._bursts_in_error,
            # Sums over bursts, from which a sweep learns how errors cluster.
            "symbol_errors_squared": float(self._symbol_squares),
            "bit_errors_squared": float(self._bit_squares),
        }

    def _settle(self, number: int, labels: Samples | None) -> None:
        """Count one burst. Bursts arrive in order, so all before it that still wait were missed."""
        while (oldest := next(iter(self._sent))) != number:
            self._count(oldest, None)
        self._count(number, labels)

    def _post(self) -> None:
        if self._unposted and self.errors.receivers:
            self.errors.post(np.array(self._unposted, _ERRORS))
        self._unposted.clear()

    def _count(self, number: int, labels: Samples | None) -> None:
        sent, bits = self._sent.pop(number)
        if labels is None:
            symbol_errors, bit_errors = self._size, self._size * bits // 2
        else:
            wrong = sent ^ labels
            symbol_errors = int(np.count_nonzero(wrong))
            bit_errors = int(np.bitwise_count(wrong).sum()) if symbol_errors else 0
            self._received += 1
        self._unposted.append((number, symbol_errors, bit_errors))
        self._bursts += 1
        self._bits += self._size * bits
        self._symbol_errors += symbol_errors
        self._bit_errors += bit_errors
        self._bursts_in_error += symbol_errors > 0
        self._symbol_squares += symbol_errors**2
        self._bit_squares += bit_errors**2


class PacketCounter(Block):
    """Count the packets that a destination delivers."""

    input = In()
    role = "delivery"

    def start(self) -> None:
        self._packets = self._padding = 0

    def work(self, packets: Samples) -> None:
        self._packets += len(packets)
        self._padding += sum(self.input.dtype.itemsize - each for each in tagged(self.input, LENGTH).values())

    def report(self) -> dict[str, Any]:
        return {"packets": self._packets, "padding": self._padding}


class BurstLog(Block):
    """Gather what the destination measures of each relay: means in its report, and each burst in a CSV file."""

    input = In(lambda self: decision_type(self.frame))
    frame: Frame = Field(description="The network's frame.")
    path: Path | None = Field(default=None, description="Gets a row for each burst and relay.")
    role = "relay_log"

    def files_written(self) -> list[Path | None]:
        return [self.path]

    def start(self) -> None:
        self._bursts = 0
        self._sums = np.zeros((5, self.frame.relays))
        self._pending: list[Samples] = []
        self._files = ExitStack()
        if self.path:
            check_writable(self.path)
        self._writer: Any = None

    def work(self, decisions: Samples) -> None:
        # Arithmetic on one burst at a time would cost more than decoding it.
        self._pending.append(decisions)
        if len(self._pending) >= 64:
            self._digest()

    def flush(self) -> None:
        self._open()

    def stop(self) -> None:
        with self._files:
            self._digest()

    def report(self) -> dict[str, Any]:
        self._digest()
        relays = []
        for heard, snr, frequency, timing, error in self._sums.T.tolist():
            means = (
                (10 * math.log10(snr / self._bursts), frequency / heard, timing / heard, (error / snr) ** 0.5)
                if heard
                else [None] * 4
            )
            relays.append({"bursts": int(heard), **dict(zip(RELAY_FIGURES, means, strict=True))})
        return {"relays": relays}

    def _open(self) -> None:
        """Not at the start: a command that is typed twice fails, and must leave the first one's log alone."""
        if self.path and not self._writer:
            self._writer = csv.writer(self._files.enter_context(self.path.open("w", 1, "utf-8", newline="")))
            self._writer.writerow(["burst", "tick", "relay", *RELAY_FIGURES, "payload_evm"])

    def _digest(self) -> None:
        if not self._pending:
            return
        decisions = np.concatenate(self._pending)
        self._pending.clear()
        snr_db, frequency, timing, evm = (decisions[name].astype(float) for name in RELAY_FIGURES)
        unknown = ~np.isfinite([snr_db, frequency, timing, evm]).all(axis=0)  # it counts as silence
        snr_db[unknown] = -np.inf
        frequency[unknown] = timing[unknown] = evm[unknown] = 0
        heard, snr = snr_db > HEARD_DB, 10 ** (snr_db / 10)
        centre = (timing * heard).sum(1, keepdims=True) / np.maximum(1, heard.sum(1, keepdims=True))
        timing -= centre
        for burst in np.stack((heard, snr, frequency * heard, timing * heard, evm**2 * snr), axis=1):
            self._sums += burst  # one by one, so that the rounding does not depend on the batch
        self._bursts += len(decisions)
        if self.path:
            self._open()
            for i, relay in np.ndindex(heard.shape):
                figures = [
                    f"{each[i, relay]:.6g}" if heard[i, relay] else ""
                    for each in (snr_db, frequency, timing, evm)
                ]
                burst = decisions[i]
                self._writer.writerow(
                    [burst["number"], burst["tick"], relay + 1, *figures, f"{burst['payload_evm']:.4g}"]
                )
