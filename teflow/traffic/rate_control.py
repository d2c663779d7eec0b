"""Adaptive modulation and coding: the receiver advises a rung of a ladder of codings, and the sender chooses."""

import math
from collections import deque

import numpy as np

from teflow._jit import Array
from teflow.codes import make_constellation
from teflow.codes.decodability import why_not_decodable
from teflow.errors import InputError
from teflow.phy.capacity import mutual_information
from teflow.phy.fec.interleaver import capacity
from teflow.phy.frame import Frame

LEAST_PACKET_BYTES = 48
_NEEDS = {
    "bpsk ldpc-1/2": 0.7,
    "qpsk ldpc-1/2": 1.35,
    "qpsk ldpc-3/4": 2.15,
    "qam16 ldpc-1/2": 2.7,
    "qam16 ldpc-2/3": 3.45,
    "qam16 ldpc-5/6": 4.35,
    "qam64 ldpc-2/3": 5.1,
    "qam64 ldpc-5/6": 6.3,
    "qam256 ldpc-3/4": 7.4,
    "qam256 ldpc-5/6": 8.2,
}
_WATERFALL = 0.15
_SAMPLED_CODEWORDS = 64
_MEMORIES = np.array([64, 8, 2])
_LAG = 5
_JUDGING_MEMORY = 32
_LOSS_COST = 0.1
_CORRECTION_STEP, _CORRECTION_MEMORY = 0.1, 500


def _packet_bytes(frame: Frame, coding: str) -> int:
    points, fec = coding.split()
    return capacity(math.prod(frame.label_shape) * make_constellation(points).bits, fec) // 8 - 4  # type: ignore[arg-type]


def ladder(frame: Frame) -> list[str]:
    """The codings worth using with this frame's design, from the most robust to the fastest."""
    rotation = frame.payload_constellation.rotation_deg
    rungs = [
        coding
        for coding in _NEEDS
        if _packet_bytes(frame, coding) >= LEAST_PACKET_BYTES
        and not why_not_decodable(frame.design, make_constellation(coding.split()[0], rotation))
    ]
    if not rungs:
        raise InputError(f"adapt needs packets of {LEAST_PACKET_BYTES} bytes or more; raise burst_codewords")
    return rungs


def burst_quality(frame: Frame, channel: Array, noise: Array) -> Array:
    """The bits that each burst could carry in a symbol, given an estimator's `channel` and `noise`."""
    layout = frame.layout
    sample = np.s_[..., layout.header_codewords :: max(1, layout.payload_codewords // _SAMPLED_CODEWORDS) | 1]
    bits = mutual_information(frame, channel[sample].copy(), noise[sample].copy())
    return np.nan_to_num(bits.mean(1) / frame.design.symbols, posinf=0)


class RateAdviser:
    """At the receiver: finds the rung with the best expected goodput."""

    def __init__(self, frame: Frame) -> None:
        self._rungs = ladder(frame)
        self._needs = np.array([_NEEDS[each] for each in self._rungs])
        self._sizes = np.array([_packet_bytes(frame, each) for each in self._rungs])
        self._corrections = np.zeros(len(self._rungs))
        self._chances = np.zeros((len(_MEMORIES), len(self._rungs)))
        self._levels = deque([np.zeros(len(_MEMORIES))], _LAG)
        self._errors = np.zeros(len(_MEMORIES))
        self._heard = 0
        self.advice = 0

    def hear(self, quality: float, coding: str | None, intact: bool) -> None:
        """Take in a burst that was found. `coding` is None if its header failed."""
        chances = 0.5 + 0.5 * np.tanh((quality - self._needs - self._corrections) / (2 * _WATERFALL))
        self._corrections *= 1 - 1 / _CORRECTION_MEMORY
        if coding in self._rungs:
            rung = self._rungs.index(coding)
            self._corrections[rung:] += _CORRECTION_STEP * (chances[rung] - intact)
        self._heard += 1
        weights = 1 / np.minimum(_MEMORIES, self._heard)
        self._errors += (np.square(quality - self._levels[0]) - self._errors) / _JUDGING_MEMORY
        self._levels.append(self._levels[-1] + weights * (quality - self._levels[-1]))
        self._chances += weights[:, None] * (chances - self._chances)
        expected = self._chances[self._errors.argmin()]
        self.advice = int((self._sizes * (expected - _LOSS_COST * (1 - expected))).argmax())


class RateChooser:
    """At the sender: follows the advice, and backs off when answers stop."""

    def __init__(self, frame: Frame, round_trip: int) -> None:
        self._rungs, self._patience = ladder(frame), round_trip + 4

    def choose(self, advice: int | None, unanswered: int) -> str:
        """`unanswered` counts own packets since the newest that the peer is known to have got."""
        rung = min(advice or 0, len(self._rungs) - 1)
        return self._rungs[max(0, rung - max(0, unanswered - self._patience))]
