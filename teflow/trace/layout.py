"""What a trace holds. docs/traces.md describes it for other programs."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from teflow._jit import Array

FORMAT, VERSION = "teflow-trace", 1
_AMPLITUDE, _POWER = "receiver amplitude", "receiver amplitude squared"


class Column(NamedTuple):
    """A dataset with a row for each burst."""

    dtype: type
    axes: tuple[str, ...]
    """After the burst's."""
    units: str
    description: str

    @property
    def missing(self) -> Any:
        """What stands for a value that was not measured."""
        return {"i": -1, "c": complex(np.nan, np.nan)}.get(np.dtype(self.dtype).kind, np.nan)

    def shape(self, sizes: Mapping[str, int]) -> tuple[int, ...]:
        return tuple(sizes[axis] for axis in self.axes)


COLUMNS = {
    "burst": Column(np.int64, (), "1", "The number that the source gave the burst."),
    "time": Column(np.float64, (), "s", "Since the first row, by the destination's clock."),
    "first_hop": Column(np.complex64, ("relay", "carrier"), _AMPLITUDE, "From the source to each relay."),
    "second_hop": Column(
        np.complex64, ("relay", "antenna", "carrier"), _AMPLITUDE, "From each relay to the destination."
    ),
    "both_hops": Column(
        np.complex64,
        ("relay", "antenna", "carrier"),
        _AMPLITUDE,
        "relay_gain * abs(first_hop) * second_hop, given only where those three are missing.",
    ),
    "direct": Column(np.complex64, ("antenna", "carrier"), _AMPLITUDE, "From the source to the destination."),
    "relay_noise": Column(np.float32, ("relay",), _POWER, "Each relay's own noise, in one cell."),
    "noise": Column(np.float32, ("antenna",), _POWER, "The destination's own noise, in one cell."),
    "relay_gain": Column(
        np.float32, ("relay",), f"1 / {_AMPLITUDE}", "What brings a relay's input to its usual mean power."
    ),
    "relay_carrier_offset": Column(np.float32, ("relay",), "Hz", "The source's carrier, at each relay."),
    "carrier_offset": Column(np.float32, ("relay",), "Hz", "Each relay's carrier, at the destination."),
    "relay_tick": Column(np.int64, ("relay",), "samples", "Where each relay took the burst to begin."),
    "tick": Column(np.int64, (), "samples", "Where the destination took the burst to begin."),
    "relay_timing_offset": Column(
        np.float32, ("relay",), "samples", "The first hop's delay, after relay_tick."
    ),
    "timing_offset": Column(np.float32, ("relay",), "samples", "The second hop's delay, after tick."),
    "crc": Column(
        np.int8, (), "1", "1 if the packet's CRC held, 0 if it failed, and -1 if no header was read."
    ),
    "symbol_errors": Column(np.int32, (), "symbols", "Before FEC. All those of a burst that was missed."),
    "bit_errors": Column(np.int32, (), "bits", "Before FEC. Half of those of a burst that was missed."),
}
CARRIERS = "carriers"
"""The dataset with each carrier's distance from the centre, in hertz."""


class Blank(dict[str, Array]):
    """Rows in the making. A column comes to be, with every value missing, when it is first used."""

    def __init__(self, count: int, sizes: Mapping[str, int]) -> None:
        self._count, self._sizes = count, sizes

    def __missing__(self, name: str) -> Array:
        column = COLUMNS[name]
        self[name] = np.full((self._count, *column.shape(self._sizes)), column.missing, column.dtype)
        return self[name]
