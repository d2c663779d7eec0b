"""Adaptive modulation and coding: the receiver advises a rung of a ladder of codings, and the sender chooses one.

A burst's *quality* is its mutual information in bits per symbol. It tells for every rung, and not just the one that was
sent, whether the packet would have arrived. So no burst is spent on probing.
"""

import math
from collections import deque
from typing import cast

import numpy as np

from teflow._jit import Array
from teflow.codes import make_constellation
from teflow.codes.decodability import splits_by_coordinate
from teflow.codes.groups import candidates, find_groups
from teflow.errors import InputError
from teflow.phy.capacity import mutual_information
from teflow.phy.fec.interleaver import Fec, capacity
from teflow.phy.frame import Frame

NEEDS = {
    "bpsk ldpc-1/2": 0.72,
    "qpsk ldpc-1/2": 1.27,
    "qpsk ldpc-2/3": 1.63,
    "qpsk ldpc-3/4": 1.88,
    "qam16 ldpc-1/2": 2.41,
    "qam16 ldpc-2/3": 3.13,
    "qam16 ldpc-5/6": 3.99,
    "qam64 ldpc-2/3": 4.73,
    "qam64 ldpc-5/6": 5.76,
    "qam256 ldpc-3/4": 6.94,
    "qam256 ldpc-5/6": 7.55,
}
"""The quality at which half of a coding's packets arrive, from tools/calibrate_ladder.py. The header needs 0.67."""
_WATERFALL = 0.1
"""The scale of the logistic curve around it, likewise."""
_MOST_CANDIDATES = 512
"""For each group of symbols that the decoder must search, since both ends decode in real time."""
_LEAST_BYTES, _CRC_BYTES = 48, 4
"""A shorter packet would be mostly the ARQ's header."""

_WINDOWS = np.array([128, 24, 5])
"""How many of the latest bursts may stand for those to come. Many suit fast fading, and few a step."""
_LAG = 5
"""About so many bursts pass before advice takes effect."""
_JUDGING_BURSTS = 32
"""A window's forecasts are judged over about so many."""
_LOSS_COST = 0.1
"""What a lost packet costs beyond its own bytes, as a share of them, since it holds up those behind it."""
_CORRECTION_STEP, _CORRECTION_BURSTS = 0.15, 2000
"""How far an unforeseen CRC moves a rung's need, and for how long."""
_PATIENCE = 4
"""So many packets in a row may go unanswered by chance."""


def ladder(frame: Frame) -> list[str]:
    """The codings worth using with this frame's design and bursts, from the most robust to the fastest."""
    return list(_packet_sizes(frame))


def _packet_sizes(frame: Frame) -> dict[str, int]:
    design, sizes = frame.design, {}
    for coding in NEEDS:
        name, fec = coding.split()
        points = make_constellation(name, frame.payload_constellation.rotation_deg)
        searched = () if splits_by_coordinate(design) else find_groups(design, points)
        size = capacity(math.prod(frame.label_shape) * points.bits, cast(Fec, fec)) // 8 - _CRC_BYTES
        if size >= _LEAST_BYTES and all(candidates(group) <= _MOST_CANDIDATES for group in searched):
            sizes[coding] = size
    if sizes:
        return sizes
    raise InputError(
        f"adapt found no coding that is quick to decode and has packets of {_LEAST_BYTES} bytes;"
        " raise burst_codewords, or use another code"
    )


def burst_quality(frame: Frame, channel: Array, noise: Array) -> Array:
    """(bursts,), from an estimator's `channel` and `noise`. A channel that holds no numbers has quality 0."""
    carriers = np.arange(width := len(frame.layout.data_columns))
    # A diagonal through the payload stands for all of it: each carrier once, and the rows evenly.
    sample = frame.layout.header_codewords + carriers * frame.payload_rows // width * width + carriers
    bits = mutual_information(frame, channel.take(sample, 2), noise.take(sample, 2))
    return np.nan_to_num(bits.mean(1) / frame.design.symbols, posinf=0)


def _chance(margin: Array) -> Array:
    """That a packet arrives, when its burst's quality is so far above its need."""
    return 0.5 + 0.5 * np.tanh(margin / (2 * _WATERFALL))


class RateAdviser:
    """At the receiver. `advice` is the rung that would have carried most over a window of the latest bursts.

    The window is the one whose mean has lately foretold the quality best. An outer loop corrects each rung's need by
    its CRCs, for what the quality does not show, such as phase noise.
    """

    def __init__(self, frame: Frame) -> None:
        sizes = _packet_sizes(frame)
        self._rungs, self._sizes = list(sizes), np.array(list(sizes.values()))
        self._needs = np.array([NEEDS[each] for each in sizes])
        self._corrections = np.zeros(len(sizes))
        self._qualities = np.empty(0)  # the newest first
        self._forecasts = deque[Array](maxlen=_LAG)
        self._errors = np.zeros(len(_WINDOWS))
        self.advice = 0

    def hear(self, quality: float, coding: str | None, intact: bool) -> None:
        """Take in a burst that was found. `coding` is None if its header failed."""
        self._qualities = np.append(quality, self._qualities[: _WINDOWS[0] - 1])
        self._corrections *= 1 - 1 / _CORRECTION_BURSTS
        if coding in self._rungs:
            self._correct(self._rungs.index(coding), quality, intact)
        chances = self._chances(self._best_window())
        worth = self._sizes * (chances - _LOSS_COST * (1 - chances))
        self.advice = int(worth.argmax())

    def _correct(self, rung: int, quality: float, intact: bool) -> None:
        """The further the quality lay on the wrong side of the need, the longer the step."""
        margin = quality - self._needs[rung] - self._corrections[rung]
        surprise = _chance(margin) - intact
        self._corrections[rung] += _CORRECTION_STEP * surprise * (1 + abs(margin))

    def _chances(self, window: int) -> Array:
        """The share of the latest bursts that each rung would have survived."""
        needs = np.maximum.accumulate(self._needs + self._corrections)
        return _chance(self._qualities[:window, None] - needs).mean(0)

    def _best_window(self) -> int:
        if self._forecasts:
            errors = np.square(self._qualities[0] - self._forecasts[0])
            self._errors += (errors - self._errors) / _JUDGING_BURSTS
        lengths = np.minimum(_WINDOWS, len(self._qualities))
        self._forecasts.append(self._qualities.cumsum()[lengths - 1] / lengths)
        return int(_WINDOWS[self._errors.argmin()])


class RateChooser:
    """At the sender. It follows the advice, and goes down a rung for each packet whose answer is long overdue.

    `round_trip` is how many of its own packets are normally unanswered.
    """

    def __init__(self, frame: Frame, round_trip: int) -> None:
        self._rungs, self._most_unanswered = ladder(frame), round_trip + _PATIENCE

    def choose(self, advice: int | None, unanswered: int) -> str:
        """The next packet's coding. `unanswered` counts those since the newest that the peer is known to have got."""
        rung = min(advice or 0, len(self._rungs) - 1) - max(0, unanswered - self._most_unanswered)
        return self._rungs[max(0, rung)]
