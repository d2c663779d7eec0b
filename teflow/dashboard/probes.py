"""Blocks that look at the destination's streams. They keep references, and do the arithmetic at each look."""

import math
from collections import deque
from typing import Any, ClassVar

import numpy as np

from teflow.blocks.io.probe import Probe, Watch
from teflow.blocks.io.spectra import HANN_BINS, decibels, welch
from teflow.blocks.modem.measuring import HEARD_DB
from teflow.blocks.modem.packets import CODING, RELAY_FIGURES, tagged
from teflow.phy.frame import Frame
from teflow.runtime import Flowgraph, In, Samples
from teflow.runtime.taps import Tap

RECENT_BURSTS = 48
_LOOKS_AVERAGED = 5
_SYMBOLS_PER_LOOK = 384
_SYMBOLS_SHOWN = 1536
_SPECTRUM_SAMPLES = 1 << 14
_BINS = 256


class _ChunkProbe(Probe):
    input = Tap()
    frame: Frame
    chunks_kept: ClassVar[int] = 1
    _watch = Watch()  # only a dashboard adds one

    def _forget(self) -> None:
        self._chunks: deque[Any] = deque(maxlen=self.chunks_kept)

    def _keep(self, *inputs: Samples) -> None:
        self._chunks.append(inputs[0])

    def _look(self) -> dict[str, Any] | None:
        chunks = list(self._chunks)
        self._chunks.clear()
        return self.look(chunks)

    def look(self, chunks: list[Any]) -> dict[str, Any] | None:
        raise NotImplementedError


class SymbolProbe(_ChunkProbe):
    """Equalised payload symbols, a few from each look, newest last."""

    chunks_kept = 4

    def _keep(self, *inputs: Samples) -> None:
        self._chunks.append(inputs[0][-1])

    def look(self, chunks: list[Any]) -> dict[str, Any]:
        width = chunks[0].shape[-1]
        count = min(math.ceil(_SYMBOLS_PER_LOOK * width / chunks[0].size / len(chunks)), width)
        picked = np.linspace(0, width - 1, count).astype(int)
        symbols = np.concatenate([chunk[..., picked].ravel() for chunk in chunks])
        shown = np.concatenate((self._view.get("symbols", symbols[:0]), symbols[np.isfinite(symbols)]))
        return {"symbols": shown[-_SYMBOLS_SHOWN:]}


class AdaptiveSymbolProbe(SymbolProbe):
    """The same where the coding changes. It shows the largest constellation of each look, and gives its `points`.

    The smaller ones are mostly those of bursts that only acknowledge.
    """

    decisions = Tap()

    def _keep(self, *inputs: Samples) -> None:
        symbols, decisions = inputs
        coding = tagged(self.decisions, CODING).get(len(decisions) - 1, self.frame.coding)
        self._chunks.append((symbols[-1], self.frame.coded(coding).payload_constellation.points))

    def look(self, chunks: list[Any]) -> dict[str, Any]:
        largest = max((points for _, points in chunks), key=len)
        if len(largest) != len(self._view.get("points", largest)):
            self._view = {}
        chosen = [symbols for symbols, points in chunks if len(points) == len(largest)]
        return super().look(chosen) | {"points": largest}


class SpectrumProbe(_ChunkProbe):
    """Power against frequency, lately and over all looks: of samples, or of each carrier of a grid.

    It is the mean of the antennas, if there are several.
    """

    chunks_kept = 16

    def _forget(self) -> None:
        super()._forget()
        self._looks = 0
        self._recent: Any = 0.0
        self._mean: Any = 0.0

    def look(self, chunks: list[Any]) -> dict[str, Any] | None:
        spectrum = self._of_samples if chunks[0].ndim <= 2 else self._of_grids
        antennas = range(chunks[0].shape[1]) if self.frame.antennas > 1 else ()
        spectra = [spectrum([chunk[:, antenna] for chunk in chunks]) for antenna in antennas]
        frequencies, power = np.mean(spectra or [spectrum(chunks)], axis=0)
        if not np.isfinite(power).all():
            return None
        self._looks += 1
        self._recent += (power - self._recent) / min(self._looks, 2)
        self._mean += (power - self._mean) / self._looks
        recent, mean = decibels(np.array([self._recent, self._mean]))
        return {"khz": frequencies * self.frame.sample_rate / 1e3, "recent": recent, "mean": mean}

    def _of_grids(self, chunks: list[Samples]) -> tuple[Samples, Samples]:
        power = np.mean([np.mean(np.abs(grids[-1]) ** 2, axis=0) for grids in chunks], axis=0)
        return self.frame.layout.carriers / self.frame.fft_size, power

    def _of_samples(self, chunks: list[Samples]) -> tuple[Samples, Samples]:
        """Welch's method, in full-scale power per hertz."""
        samples = np.concatenate([chunk[-_SPECTRUM_SAMPLES:] for chunk in chunks])
        segments = samples[: len(samples) // _BINS * _BINS].reshape(-1, _BINS)
        power = welch(segments[:: 1 + len(samples) // _SPECTRUM_SAMPLES].T, _BINS)
        return np.arange(_BINS) / _BINS - 0.5, power * _BINS / (HANN_BINS * self.frame.sample_rate)


class BurstProbe(_ChunkProbe):
    """Who was heard in the latest bursts, and each relay's figures over the last few looks."""

    chunks_kept = 128

    def _forget(self) -> None:
        super()._forget()
        self._bursts = np.empty(0, self.input.dtype)
        self._looks: deque[Samples] = deque(maxlen=_LOOKS_AVERAGED)

    def look(self, chunks: list[Any]) -> dict[str, Any]:
        # Joined as bytes, since NumPy compares the types of records at great cost.
        fresh = np.frombuffer(
            b"".join(chunk[-RECENT_BURSTS:].tobytes() for chunk in chunks), self.input.dtype
        )
        self._bursts = np.concatenate((self._bursts, fresh[-RECENT_BURSTS:]))[-RECENT_BURSTS:]
        self._looks.append(np.array([fresh[name] for name in RELAY_FIGURES], float))
        snr_db, frequency, timing, evm = np.concatenate(self._looks, axis=1)
        heard, snr = snr_db > HEARD_DB, 10 ** (snr_db / 10)
        timing -= (timing * heard).sum(1, keepdims=True) / np.maximum(1, heard.sum(1, keepdims=True))
        count = heard.sum(0)
        figures = [
            10 * np.log10(snr.mean(0)),
            (frequency * heard).sum(0) / count,
            (timing * heard).sum(0) / count,
            np.sqrt((evm**2 * snr).sum(0) / snr.sum(0)),
        ]
        return {
            "numbers": self._bursts["number"].copy(),
            "snr_db": np.where(self._bursts["snr_db"] > HEARD_DB, self._bursts["snr_db"], np.nan),
            "heard": heard.mean(0),
            "figures": np.where(count > 0, figures, np.nan).T.copy(),
        }


SYMBOLS, SPECTRUM, BURSTS = PROBES = ("dashboard_symbols", "dashboard_spectrum", "dashboard_bursts")


def add_probes(graph: Flowgraph, frame: Frame) -> None:
    """Tap the destination's own ports, whatever it holds and whatever feeds it."""
    inner = [block for name, block in graph.blocks.items() if name.startswith("destination/")]
    first = (inner or [graph.blocks["destination"]])[0].ports(In)[0]
    antenna = next(output for output, target in graph.plan().edges if target is first)
    graph.connect(antenna, graph.add(SpectrumProbe(frame), SPECTRUM, "destination"))
    decisions, symbols = (
        port if port and (graph.feeds(port) or not inner) else None
        for port in (getattr(graph.blocks["destination"], name, None) for name in ("decisions", "symbols"))
    )
    if decisions:
        graph.connect(decisions, graph.add(BurstProbe(frame), BURSTS, "destination"))
    if symbols and decisions and frame.adapt:
        probe = graph.add(AdaptiveSymbolProbe(frame), SYMBOLS, "destination")
        graph.connect(symbols, probe.input)
        graph.connect(decisions, probe.decisions)
    elif symbols:
        graph.connect(symbols, graph.add(SymbolProbe(frame), SYMBOLS, "destination"))
