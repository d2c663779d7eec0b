"""A radio's delay from its transmit timestamps to its receive timestamps: finding it, and keeping it."""

import datetime
import json
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, ValidationError

from teflow._support.files import AtomicFile
from teflow._support.folders import user_folder
from teflow._support.jit import Array
from teflow._support.settings import Settings, explain
from teflow._support.text import read_text
from teflow.errors import InputError
from teflow.phy.layout import qpsk_sequence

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


class _File(Settings):
    version: Literal[1]
    radios: dict[str, _Entry]


class Calibrations:
    """Latencies in samples, each under a key that names the radio and its sample rate."""

    def __init__(self, path: Path | None = None) -> None:
        self.path = path or user_folder("DATA") / "calibration.json"

    def latency(self, key: str) -> float | None:
        entry = self._read().get(key)
        return entry.latency if entry else None

    def save(self, key: str, latency: float) -> None:
        entry = _Entry(
            latency=latency, measured=datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
        )
        content = _File(version=1, radios=self._read() | {key: entry})
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {error.strerror}") from None
        with AtomicFile(self.path) as file:
            file.write(json.dumps(content.model_dump(), indent=2).encode() + b"\n")

    def _read(self) -> dict[str, _Entry]:
        if not self.path.exists():
            return {}
        try:
            return _File.model_validate_json(read_text(self.path)).radios
        except ValidationError as error:
            raise InputError(
                f"{self.path} is no calibration file of version 1: {explain(error, _File)}"
            ) from None
