"""What is measured of a bench once, and kept: each relay's latency, and the time that its host needs."""

import datetime
import json
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from teflow._jit import Array
from teflow._support.files import write_file
from teflow._support.folders import user_folder
from teflow._support.settings import Settings, explained
from teflow._support.text import read_text
from teflow.errors import trying_to
from teflow.phy.frame.layout import qpsk_sequence

PROBE_LENGTH = 2048
MAX_LATENCY = 4096
_OVERSAMPLING = 32
_LEAST_MATCH = 0.5


def probe_burst() -> Array:
    """Noise-like, over 80 % of the band, and 14 dB below full scale."""
    frequencies = np.abs(np.fft.fftfreq(PROBE_LENGTH))
    burst = np.fft.ifft(qpsk_sequence("probe", PROBE_LENGTH) * ((frequencies > 0.01) & (frequencies < 0.4)))
    return (0.2 * burst / burst.std()).astype(np.complex64)


def find_echo(heard: Array, burst: Array) -> float | None:
    """Where the burst begins in `heard`, to a fraction of a sample; None unless it is clearly there."""
    heard = np.nan_to_num(heard - heard.mean())
    size = 1 << len(heard).bit_length()
    spectrum = np.fft.fft(heard, size) * np.fft.fft(burst, size).conj()
    match = np.abs(np.fft.ifft(spectrum))[: len(heard) - len(burst) + 1]
    start = int(match.argmax())
    energy = np.linalg.norm(heard[start : start + len(burst)]) * np.linalg.norm(burst)
    if match[start] ** 2 <= _LEAST_MATCH * energy**2:
        return None
    places = start + np.arange(-_OVERSAMPLING // 2, _OVERSAMPLING // 2 + 1) / _OVERSAMPLING
    return float(
        places[np.abs(np.exp(2j * np.pi * np.outer(places, np.fft.fftfreq(size))) @ spectrum).argmax()]
    )


class _Entry(Settings):
    latency: Annotated[float, Field(ge=-MAX_LATENCY, le=MAX_LATENCY)]
    measured: str


class _Timing(Settings):
    seconds: Annotated[float, Field(gt=0, le=60)]
    period: Annotated[int, Field(ge=1)]
    """The schedule's, in samples, when it was measured. Longer bursts may take longer."""
    measured: str


class _File(Settings):
    version: Literal[1, 2]
    radios: dict[str, _Entry]
    turnarounds: dict[str, _Timing] = Field(default={})
    leads: dict[str, _Timing] = Field(default={})


Timings = Literal["turnarounds", "leads"]


class Calibrations:
    """Each is kept under a key that names the radio and its sample rate."""

    def __init__(self, path: Path | None = None) -> None:
        self.path = path or user_folder("DATA") / "calibration.json"

    def latency(self, key: str) -> float | None:
        """In samples, from a transmit timestamp to the receive timestamp of the same sample."""
        entry = self._read().radios.get(key)
        return entry.latency if entry else None

    def save(self, key: str, latency: float) -> None:
        self._add("radios", key, _Entry(latency=latency, measured=_now()))

    def timing(self, kind: Timings, key: str, period: int) -> float | None:
        """In seconds, if it was measured with a `period` at least as long."""
        entry = getattr(self._read(), kind).get(key)
        return entry.seconds if entry and period <= entry.period else None

    def save_timing(self, kind: Timings, key: str, period: int, seconds: float) -> None:
        self._add(kind, key, _Timing(seconds=seconds, period=period, measured=_now()))

    def _add(self, kind: str, key: str, entry: Settings) -> None:
        content = self._read().model_dump(exclude_unset=True)
        content.setdefault(kind, {})[key] = entry.model_dump()
        if kind != "radios":  # a file of latencies alone stays at 1, which every release reads
            content["version"] = 2
        with trying_to(f"write {self.path}"):
            self.path.parent.mkdir(parents=True, exist_ok=True)
        write_file(self.path, json.dumps(content, indent=2).encode() + b"\n")

    def _read(self) -> _File:
        if not self.path.exists():
            return _File(version=1, radios={})
        with explained(_File, f"{self.path} is no calibration file of version 1 or 2: "):
            return _File.model_validate_json(read_text(self.path))


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
