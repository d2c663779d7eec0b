"""The gains of a running radio. They are set between reads and writes, on the thread that does those."""

from collections import deque
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from teflow.radio.device import RX, TX, Device
from teflow.radio.gain_finder import GainFinder
from teflow.radio.receiver import Receiver, Run

_SETTLING_SECONDS = 0.005
_ECHO_SAMPLES = 128  # a radio hears its own burst this much later, at most, with common latencies


class TransmitGainControl:
    """Follows a gain in dB, starting with `wanted`. None leaves the radio's as it is."""

    def __init__(self, device: Device, wanted: float | None) -> None:
        self._device, self.span = device, device.gain_range(TX)
        self._gain, self._antenna = device.gain(TX), device.antenna(TX)
        self.follow(wanted)

    def follow(self, wanted: float | None) -> None:
        if wanted is not None and wanted != self._gain:
            self._device.set_gain(TX, wanted)
            self._gain = wanted

    def report(self) -> dict[str, Any]:
        (low, high), limit = self.span, self._device.settings.tx_gain_limit
        allowed = (
            [low, high] if limit is None else [min(low, limit), min(high, limit) if low < high else limit]
        )
        return {"tx_gain": self._gain, "gain_range": allowed, "tx_antenna": self._antenna}


class ReceiveGainControl:
    """Follows a gain in dB or "auto", starting with `wanted`. None leaves the radio's as it is."""

    def __init__(self, receiver: Receiver, wanted: float | Literal["auto"] | None) -> None:
        self._device = device = receiver.device
        self.span, self._gain, self._antenna = device.gain_range(RX), device.gain(RX), device.antenna(RX)
        self._lag = 2 * receiver.mtu + round(_SETTLING_SECONDS * device.sample_rate)
        self._finder: GainFinder | None = None
        self._wanted: float | str | None = None
        self.follow(wanted)

    def follow(self, wanted: float | Literal["auto"] | None) -> None:
        if wanted == self._wanted:
            return
        self._wanted, self._finder = wanted, None
        if wanted == "auto":
            self._set(min(max(self._gain, self.span[0]), self.span[1]))
            # It hears the antennas interleaved, and finds one gain, which keeps their noise alike.
            antennas = self._device.settings.antennas
            rate, lag = antennas * self._device.sample_rate, antennas * self._lag
            self._finder = GainFinder(self._gain, self.span, rate, lag)
        elif wanted is not None:
            self._set(wanted)

    def hear(self, runs: Iterable[Run], own: deque[tuple[int, int]] | None = None) -> None:
        """`own` has the first and last ticks of the radio's own bursts, which must not decide its gain."""
        if self._finder is None:
            return
        for tick, samples in runs:
            while own and own[0][1] + _ECHO_SAMPLES <= tick:
                own.popleft()
            foreign = np.ones(len(samples), bool)
            for start, end in own or ():
                if start >= tick + len(samples):
                    break
                foreign[max(0, start - tick) : end + _ECHO_SAMPLES - tick] = False
            if self._finder.hear((samples if foreign.all() else samples[foreign]).ravel()):
                self._set(self._finder.gain)

    def report(self) -> dict[str, Any]:
        return {
            "rx_gain": self._gain,
            "gain_range": list(self.span),
            "auto_gain": self._finder is not None,
            "rx_antenna": self._antenna,
        }

    def _set(self, gain: float) -> None:
        self._device.set_gain(RX, gain)
        self._gain = gain
