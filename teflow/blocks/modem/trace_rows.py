"""Joins what the relays, the destination and the error counter say of a burst into one row of a trace.

They share no clock, so a burst's number joins them. Where its header failed, the number follows from the time since
a burst whose header held.
"""

from collections import defaultdict

import numpy as np

from teflow.blocks.modem.sounding import UNKNOWN
from teflow.phy.frame import Frame
from teflow.runtime import Samples
from teflow.trace.layout import Blank

_MOST_SLIP = 1 / 16
"""Of a period. A burst that is further from the schedule was a false alarm, or another network's."""
Stream = tuple[str, int]
"""The input that a message came on; and the relay that sent it, from 1, or else 0."""
_CHECKED = "checked", 0
_NO_NUMBERS = np.empty(0, [("number", np.int64)])


class _Clock:
    """One node's: the ticks of the latest bursts whose numbers are known."""

    def __init__(self, period: float) -> None:
        self._period = period
        self._ticks = self._numbers = np.empty(0, np.int64)

    def learn(self, records: Samples) -> None:
        known = records[records["number"] != UNKNOWN]
        if len(known):
            self._ticks = np.append(self._ticks[-1:], known["tick"])
            self._numbers = np.append(self._numbers[-1:], known["number"])

    def numbers(self, ticks: Samples) -> Samples:
        if not len(self._ticks):
            return np.full(len(ticks), UNKNOWN)
        near = np.maximum(np.searchsorted(self._ticks, ticks, "right") - 1, 0)
        steps = (ticks - self._ticks[near]) / self._period
        numbers = self._numbers[near] + np.rint(steps).astype(np.int64)
        return np.where((np.abs(steps - np.rint(steps)) < _MOST_SLIP) & (numbers >= 0), numbers, UNKNOWN)


class RowBuilder:
    """`ticks` and `seconds` are the period. An `ideal` destination reports the second hop, and others both hops."""

    def __init__(
        self, frame: Frame, relays: int, ticks: float, seconds: float, ideal: bool, most_waiting: int
    ) -> None:
        self.sizes = {"relay": relays, "antenna": frame.antennas, "carrier": len(frame.layout.carriers)}
        self._period_ticks, self._period, self._ideal, self._most = ticks, seconds, ideal, most_waiting
        self._fresh: dict[Stream, list[Samples]] = defaultdict(list)
        self._waiting: dict[Stream, Samples] = {}
        self._clocks: dict[Stream, _Clock] = defaultdict(lambda: _Clock(ticks))
        self._written = self._decoded = UNKNOWN
        """The numbers of the last row, and of the last burst that the destination had decoded at the last `take`."""
        self._first: int | None = None
        self._origin: float | None = None
        self._lateness = 0.0

    def add(self, kind: str, records: Samples) -> None:
        if len(records):
            self._fresh[kind, int(records["relay"][0]) if kind == "first_hops" else 0].append(records)

    def take(self, final: bool) -> Blank | None:
        """The rows up to the last burst that was decoded before the call before this one; or all, if it is `final`."""
        last, written = self._decoded, self._written
        speaking = [stream for stream in self._fresh if stream[0] == "first_hops"]
        self._gather()
        for stream in speaking:  # a relay's link may be behind
            if (reached := self._waiting[stream]["number"].max(initial=UNKNOWN)) > written:
                last = min(last, reached)
        heard = max((each["number"].max(initial=UNKNOWN) for each in self._waiting.values()), default=UNKNOWN)
        last = heard if final else max(last, heard - self._most)
        decoded = self._waiting.get(_CHECKED, _NO_NUMBERS)["number"]
        due = {}
        for stream, records in self._waiting.items():
            numbers = records["number"]
            # What comes after its row was written is too late, unless the numbers have begun again.
            due[stream] = records[(numbers <= last) & ((numbers > written) | np.isin(numbers, decoded))]
            self._waiting[stream] = records[(numbers > last) | (numbers == UNKNOWN)][-2 * self._most :]
        numbers = np.unique(np.concatenate([each["number"] for each in (_NO_NUMBERS, *due.values())]))
        if not len(numbers):
            return None
        self._written = int(numbers[-1])
        return self._fill(numbers, due)

    def _gather(self) -> None:
        fresh = {stream: _joined(parts) for stream, parts in self._fresh.items()}
        self._fresh.clear()
        for (kind, relay), records in fresh.items():
            if kind not in ("checked", "errors"):  # the zeros that stand in for a burst that was not found
                records = records[records["response"].any((1, 2, 3))]
            if kind != "errors":
                self._clocks[_clock_of(kind, relay)].learn(records)
            earlier = self._waiting.get((kind, relay), records[:0])
            self._waiting[kind, relay] = _joined([earlier, records])
        for stream, records in self._waiting.items():
            if (unknown := records["number"] == UNKNOWN).any():
                records["number"][unknown] = self._clocks[_clock_of(*stream)].numbers(
                    records["tick"][unknown]
                )
        if _CHECKED in fresh:
            self._decoded = int(fresh[_CHECKED]["number"][-1])

    def _fill(self, numbers: Samples, due: dict[Stream, Samples]) -> Blank:
        rows = Blank(len(numbers), self.sizes)
        rows["burst"] = numbers
        for (kind, relay), records in sorted(
            due.items()
        ):  # so that the order of their coming decides nothing
            at = np.searchsorted(numbers, records["number"])
            for name, values in _columns(kind, records).items():
                rows[name][(at, relay - 1) if relay else at] = values
        if "both_hops" in rows:
            self._part_hops(rows)
        rows["time"] = self._times(numbers, rows["tick"])
        return rows

    def _part_hops(self, rows: Blank) -> None:
        """A relay's pilots carry its gain and the size of its first hop. Those of one that decodes carry neither."""
        both, gain, first = rows.pop("both_hops"), rows["relay_gain"][..., None], np.abs(rows["first_hop"])
        sent = np.where(np.isnan(gain) & ~np.isnan(first), 1, gain * first)[:, :, None]
        with np.errstate(all="ignore"):
            rows["second_hop"] = both if self._ideal else both / sent
        if not self._ideal and (unknown := np.isnan(first).all((1, 2))).any():
            rows["both_hops"][unknown] = both[unknown]

    def _times(self, numbers: Samples, ticks: Samples) -> Samples:
        """A burst that the destination missed is as late against the schedule as those around it."""
        self._first = int(numbers[0]) if self._first is None else self._first
        steps, seen = numbers - self._first, ticks != UNKNOWN
        lateness = np.full(len(numbers), self._lateness)
        if seen.any():
            offsets = ticks[seen] - steps[seen] * self._period_ticks
            self._origin = float(offsets[0]) if self._origin is None else self._origin
            lateness = np.interp(steps, steps[seen], (offsets - self._origin) / self._period_ticks)
            self._lateness = lateness[-1]
        return (steps + lateness) * self._period


def _joined(parts: list[Samples]) -> Samples:
    """As bytes, since NumPy would compare the fields of every part."""
    return np.frombuffer(bytearray().join(part.tobytes() for part in parts), parts[0].dtype)


def _clock_of(kind: str, relay: int) -> Stream:
    return _CHECKED if kind == "second_hops" else (kind, relay)


def _columns(kind: str, records: Samples) -> dict[str, Samples]:
    match kind:
        case "first_hops":
            return {
                "first_hop": records["response"][:, 0, 0],
                "relay_noise": records["noise"][:, 0],
                "relay_gain": records["gain"],
                "relay_tick": records["tick"],
                "relay_carrier_offset": records["frequency_offset_hz"][:, 0],
                "relay_timing_offset": records["timing_offset"][:, 0],
            }
        case "second_hops":
            return {
                "both_hops": records["response"].swapaxes(1, 2),
                "noise": records["noise"],
                "tick": records["tick"],
                "carrier_offset": records["frequency_offset_hz"],
                "timing_offset": records["timing_offset"],
            }
        case "direct":
            return {"direct": records["response"][:, :, 0], "noise": records["noise"]}
        case "checked":
            return {"crc": records["intact"], "tick": records["tick"]}
    return {name: records[name] for name in ("symbol_errors", "bit_errors")}
