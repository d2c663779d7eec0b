"""A survey of the band with one radio of a bench."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from teflow import blocks
from teflow._jit import Array
from teflow.blocks.dsp._fir import low_pass
from teflow.errors import InputError, warn
from teflow.network.front_ends import FrontEnd
from teflow.network.medium import Medium
from teflow.radio import Device, RadioSettings, Receiver
from teflow.radio.device import RX
from teflow.runtime import Block, Flowgraph
from teflow.runtime.scheduler import Scheduler
from teflow.testbed.radios import Radio

MAX_STEPS = 2000
MAX_SAMPLES = 1 << 25
BINS_PER_FRAME = 32
"""The resolution: so many bins span the frame's sample rate."""
_NEAR, _FAR = 1 / 16, 3 / 8  # the part of the radio's rate that a step keeps: off DC, and inside the filters
_SETTLING_SECONDS = 0.01
_AVERAGED = 32  # spectra in one reading of the peak, about 1 ms at 1 MS/s
_EQUALLY_QUIET_DB = 0.5
_CLEARANCE = 4  # bins between the frame and a neighbour, for the radios' errors in frequency


@dataclass(frozen=True)
class Survey:
    """Levels are in dBFS in each bin, at one receive gain."""

    frequencies: Array
    """The middle of each bin, in hertz."""
    mean_dbfs: Array
    peak_dbfs: Array
    rx_gain: float
    """In dB."""
    clipped: int
    """How many samples reached full scale."""

    def channel_dbfs(self) -> tuple[Array, Array]:
        """Each frequency at which the frame fits into the survey, and the mean power that it would meet."""
        weights = np.r_[0.5, np.ones(BINS_PER_FRAME - 1), 0.5]
        powers = np.convolve(10 ** (self.mean_dbfs / 10), weights, "valid")
        return self.frequencies[BINS_PER_FRAME // 2 :][: len(powers)], 10 * np.log10(powers)

    def summary(self, frequency: float) -> dict[str, Any]:
        """With the quietest frequency. Among equally quiet ones, that is the nearest to `frequency`."""
        centres, levels = self.channel_dbfs()
        distances = np.abs(centres - frequency)
        worst = sliding_window_view(np.pad(levels, _CLEARANCE, "edge"), 2 * _CLEARANCE + 1).max(1)
        best = np.where(worst <= worst.min() + _EQUALLY_QUIET_DB, distances, np.inf).argmin()
        return {
            "quietest_frequency": float(centres[best]),
            "quietest_dbfs": float(levels[best]),
            "frequency": frequency,
            "frequency_dbfs": float(levels[distances.argmin()])
            if centres[0] <= frequency <= centres[-1]
            else None,
            "rx_gain": self.rx_gain,
            "clipped": self.clipped,
            "frequencies": self.frequencies.tolist(),
            "mean_dbfs": self.mean_dbfs.round(2).tolist(),
            "peak_dbfs": self.peak_dbfs.round(2).tolist(),
        }


def scan(radio: Radio, medium: Medium, low: float, high: float, seconds: float) -> Survey:
    """From `low` to `high` hertz, listening `seconds` at each step. A virtual radio hears `medium`."""
    frame_rate, rate = medium.network.sample_rate, radio.settings.sample_rate
    size, width = BINS_PER_FRAME * radio.conversion.oversampling, frame_rate / BINS_PER_FRAME
    if not high - low >= frame_rate:
        raise InputError(
            f"a scan must rise over at least the frame's {frame_rate / 1e6:g} MHz,"
            f" not go from {low / 1e6:g} to {high / 1e6:g} MHz"
        )
    for edge in low, high:
        radio.settings.profile.check_tuning(None, edge)
    kept, bins = np.arange(round(_NEAR * size), round(_FAR * size)), round((high - low) / width) + 1
    if (steps := math.ceil(bins / len(kept))) > MAX_STEPS:
        raise InputError(f"this scan takes {steps} steps, and the most is {MAX_STEPS}; narrow it")
    if (count := max(1, round(seconds * rate / (size * _AVERAGED))) * size * _AVERAGED) > MAX_SAMPLES:
        raise InputError(f"at {rate / 1e6:g} MS/s a step may last {MAX_SAMPLES / rate:.1f} s at most")
    centres = [low + (step * len(kept) - int(kept[0])) * width for step in range(steps)]
    settings = radio.settings.model_copy(
        update={"lo_offset": None, "least_bandwidth": None, "bandwidth": None, "frequency": low}
        | {"antennas": 1}
        | {"rx_gain": "auto" if radio.settings.rx_gain is None else radio.settings.rx_gain}
    )
    means, peaks, clipped, window = [], [], 0, np.hanning(size + 1)[:-1].astype(np.float32)
    with _tuner(radio, settings, medium) as tuned:
        for centre in centres:
            with tuned(centre) as device:
                samples, gain = _capture(device, centre, count), device.gain(RX)
            clipped += int(np.count_nonzero(np.abs(samples.view(np.float32)).reshape(-1, 2).max(1) > 0.98))
            spectra = np.fft.fft((samples - samples.mean()).reshape(-1, size) * window)[:, kept]
            powers = (np.abs(spectra) ** 2).reshape(-1, _AVERAGED, len(kept)).mean(1)
            powers = np.maximum(powers / (size * (window @ window)), 1e-20)
            means.append(powers.mean(0))
            peaks.append(powers.max(0))
    if clipped:
        warn(f"{clipped} samples were clipped, which shows signals that are not there; lower rx_gain")
    mean, peak = (10 * np.log10(np.concatenate(each)[:bins].astype(float)) for each in (means, peaks))
    return Survey(low + width * np.arange(bins), mean, peak, gain, clipped)


def _capture(device: Device, centre: float, count: int) -> Array:
    """On a new stream, so that no sample from the last frequency waits in a buffer."""
    device.frequency = centre
    parts, missing = [], count + round(_SETTLING_SECONDS * device.sample_rate)
    with Receiver(device) as receiver:
        while missing > 0:
            for _, samples in receiver.read(min(missing, 1 << 16)):
                parts.append(samples)
                missing -= len(samples)
    return np.concatenate(parts)[-count:]


@contextmanager
def _tuner(radio: Radio, settings: RadioSettings, medium: Medium) -> Iterator[Callable[[float], Any]]:
    """A physical radio stays open, as opening may take seconds. A virtual one gets new air at each step."""

    @contextmanager
    def tuned(centre: float) -> Iterator[Device]:
        with _air(radio, medium, centre), Device.open(settings) as device:
            yield device

    if radio.address:
        yield tuned
    else:
        with Device.open(settings):
            yield tuned


@contextmanager
def _air(radio: Radio, medium: Medium, centre: float) -> Iterator[None]:
    """The noise and neighbours of [channel], as a virtual radio at `centre` hears them."""
    if not radio.address:
        yield
        return
    network, channel, factor = medium.network, medium.channel, radio.conversion.oversampling
    rate, shift = radio.settings.sample_rate, network.frequency - centre
    neighbours: list[Block] = list(medium.interferers(radio.node).values())
    if neighbours and abs(shift) < rate / 2 + network.sample_rate:
        up = 4 * factor  # wide enough that the shift wraps nothing around
        chain = [
            blocks.NullSource(sample_rate=network.sample_rate),
            *neighbours,
            blocks.RationalResampler(interpolation=up, taps=low_pass(96 * up + 1, 0.5 / up, 6.0)),
            blocks.FrequencyShift(shift),
            blocks.RationalResampler(decimation=4),
        ]
    else:
        chain = [blocks.NullSource(sample_rate=rate)]
    wide = channel.model_copy(update={"noise_dbfs": channel.noise_dbfs + 10 * math.log10(factor)})
    front_end = FrontEnd(radio.node, network, wide, medium.oscillator(radio.node), medium.seed)
    graph = Flowgraph()
    graph.connect(*chain, *front_end.receiver().values(), blocks.ToVirtualRadio(radio.address))
    scheduler = Scheduler(graph.plan())
    thread = threading.Thread(target=scheduler.run)
    thread.start()
    try:
        yield
    finally:
        scheduler.cancel()
        thread.join()
