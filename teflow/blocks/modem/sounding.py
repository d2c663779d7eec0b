"""What a receiver measured of its channels in each burst, as the message that it posts for a trace."""

import functools
import math
from typing import Any

import numpy as np

from teflow.phy.antennas.chain import by_antenna, side_by_side
from teflow.phy.antennas.stacking import whitened
from teflow.phy.destination import read_headers
from teflow.phy.direct import heard_directly, observe_directly
from teflow.phy.estimation.estimator import Estimate
from teflow.phy.frame import Frame
from teflow.phy.frame.header import GOOD
from teflow.phy.relay import Heard, Listening
from teflow.runtime import In, MessageOut, Samples

ARRIVAL = "arrival"
"""A tag on a grid: its burst's first tick, a fraction to add to that, and its carrier in cycles per sample."""
UNKNOWN = -1
"""In place of a burst's number."""


@functools.cache
def sounding_type(antennas: int, senders: int, carriers: int) -> np.dtype[Any]:
    """`relay` is the hearer's number, or 0 at the destination. `gain` is what a relay multiplied the burst by."""
    return np.dtype(
        [
            *((name, np.int64) for name in ("relay", "number", "tick")),
            ("gain", np.float32),
            ("noise", np.float32, (antennas,)),
            ("frequency_offset_hz", np.float32, (senders,)),
            ("timing_offset", np.float32, (senders,)),
            ("response", np.complex64, (antennas, senders, carriers)),
        ]
    )


def is_wanted(port: MessageOut) -> bool:
    return any(not receiver.closed for receiver in port.receivers)


def sound(frame: Frame, port: In, estimates: list[Estimate]) -> Samples:
    """Of the first grids in a port's chunk, from each antenna's estimate.

    A response is that of the burst's middle, with the phase that it would have had with no CFO since its start.
    The offsets are the first antenna's.
    """
    first = estimates[0]
    middle = first.gain.shape[2] // 2
    soundings = _blank(
        port, np.stack([each.response * each.gain[:, :, middle, None] for each in estimates], 1)
    )
    soundings["noise"] = np.transpose([each.floor for each in estimates])
    soundings["timing_offset"] = first.delay
    cycles = first.rotation / (2 * math.pi * frame.symbol_length)
    soundings["response"] *= np.exp(-1j * middle * first.rotation).astype(np.complex64)[:, None, :, None]
    for tick, key, value in port.tags:
        if key == ARRIVAL and (burst := tick - port.tick) < len(soundings):
            soundings["tick"][burst], soundings["number"][burst] = value[0], UNKNOWN
            cycles[burst] += value[2]
    soundings["frequency_offset_hz"] = cycles * frame.sample_rate
    return soundings


def sound_ideally(port: In, fades: Samples) -> Samples:
    """From the true fades (bursts, antennas, senders, rows, carriers)."""
    return _blank(port, fades[:, :, :, fades.shape[3] // 2])


class SourceSounder:
    """For whoever hears the source. A relay needs no burst's number otherwise, so the header is read here."""

    def __init__(self, frame: Frame, relay: int) -> None:
        self._frame, self._relay, self._antennas = frame, relay, 1 if relay else frame.antennas
        self._view = heard_directly(frame) if relay else whitened(heard_directly(frame))
        self._latest, self._latest_tick, self._period = UNKNOWN, 0, math.inf

    def __call__(self, port: In, listening: Listening, fades: Samples | None) -> Samples:
        heard, estimate, _ = listening
        if estimate:
            soundings = sound(self._frame, port, by_antenna(estimate, self._antennas))
        else:
            assert fades is not None
            soundings = sound_ideally(port, fades.reshape(len(fades), self._antennas, 1, *fades.shape[-2:]))
        soundings["relay"] = self._relay
        if estimate and (soundings["number"] == UNKNOWN).any():
            soundings["number"] = self._number(soundings["tick"].tolist(), heard, estimate)
        return soundings

    def _number(self, ticks: list[int], heard: Heard, estimate: Estimate) -> list[int]:
        """A burst that comes one period after a numbered one is the next. That saves most of a trace's cost."""
        numbers, read = [], None
        for burst, tick in enumerate(ticks):
            gap, number = tick - self._latest_tick, self._latest + 1
            if self._latest == UNKNOWN or abs(gap - self._period) > self._frame.prefix:
                read = read or self._read_headers(heard, estimate)
                if read[burst] == number and self._latest != UNKNOWN:
                    self._period = gap
                number = read[burst]
            self._latest_tick, self._latest = tick, number
            numbers.append(number)
        return numbers

    def _read_headers(self, heard: Heard, estimate: Estimate) -> list[int]:
        header = slice(self._frame.layout.header_codewords)
        start = Heard(heard.codewords[..., header], heard.channel[:, header], *heard[2:])
        observation = side_by_side(observe_directly(self._frame, start, estimate, None), self._antennas)
        numbers, status = read_headers(self._view, observation)
        return np.where(status == GOOD, numbers, UNKNOWN).tolist()


def _blank(port: In, responses: Samples) -> Samples:
    """Without OFDM a grid's tick is its burst's number."""
    soundings = np.zeros(len(responses), sounding_type(*responses.shape[1:]))
    soundings["number"] = soundings["tick"] = port.tick + np.arange(len(responses))
    soundings["response"], soundings["noise"], soundings["gain"] = responses, 1, np.nan
    return soundings
