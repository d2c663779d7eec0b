"""A radio's analogue filters. Most drivers start with their widest, which lets every neighbour through."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from teflow.errors import warn
from teflow.radio.settings import RadioSettings


class Filters:
    """Those of SoapySDR's device `handle`."""

    def __init__(self, handle: Any, settings: RadioSettings) -> None:
        self._handle, self._settings = handle, settings
        self._first_widths: dict[int, float] = {}

    def narrow(self, direction: int) -> None:
        handle, settings = self._handle, self._settings
        if settings.bandwidth is not None:
            self._set(direction, settings.bandwidth)
            return
        least = settings.least_bandwidth or settings.signal_width
        try:
            spans = [
                (each.minimum(), each.maximum())
                for each in handle.getBandwidthRange(direction, settings.channel)
            ]
            if widest := max((high for _, high in spans), default=0):
                passing = [max(low, least) for low, high in spans if high >= least]
                self._set(direction, min(passing, default=widest))
        except Exception as error:  # the radio works without, and the user did not ask for it
            warn(f"{settings.label} keeps its analogue filter as it is: {' '.join(str(error).split())}")

    @contextmanager
    def wide(self, direction: int) -> Iterator[None]:
        """Let a calibration's tones pass both directions, and then narrow this one and any that was narrow."""
        handle, channel = self._handle, self._settings.channel
        for each, width in self._first_widths.items():
            self._set(each, width)
        self._first_widths.setdefault(direction, handle.getBandwidth(direction, channel))
        yield
        for each in self._first_widths:
            self.narrow(each)

    def _set(self, direction: int, width: float) -> None:
        for channel in self._settings.channels:
            self._handle.setBandwidth(direction, channel, width)
