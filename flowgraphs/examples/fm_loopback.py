"""Frequency-modulate a 1 kHz tone, add noise, and demodulate it: a flowgraph built in Python."""

import numpy as np

from teflow import Flowgraph, blocks

graph = Flowgraph()
graph.connect(
    blocks.SignalSource(hz=1e3, sample_rate=48e3, waveform="sine"),
    blocks.Head(48_000),
    blocks.RationalResampler(5, 1),
    blocks.FrequencyMod(deviation_hz=30e3),
    blocks.Awgn(power_db=-20),
    blocks.QuadratureDemod(deviation_hz=30e3),
    blocks.RationalResampler(1, 5),
    sink := blocks.VectorSink(),
)
graph.run()

error = sink.items - np.sin(2 * np.pi * np.arange(48_000) / 48)
print(f"The audio has an SNR of {10 * np.log10(0.5 / np.mean(error**2)):.0f} dB.")
