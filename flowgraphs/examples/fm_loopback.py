"""Frequency-modulate a 1 kHz tone, add noise, and demodulate it, with two blocks of our own."""

import numpy as np

from teflow import Block, Flowgraph, In, Out, Samples, blocks, function_block

RATE, DEVIATION = 240e3, 30e3


class Modulate(Block):
    """A class, since the phase must be kept from one chunk to the next."""

    input = In(np.float32)
    output = Out(np.complex64)
    deviation_hz: float

    def start(self) -> None:
        self._turns = 0.0

    def work(self, audio: Samples) -> Samples:
        turns = self._turns + np.cumsum(audio, dtype=float) * self.deviation_hz / self.sample_rate_in
        self._turns = turns[-1] % 1
        return np.exp(2j * np.pi * turns)


@function_block(input=np.complex64, output=np.float32, history=1)
def demodulate(samples: Samples, gain: float = 1.0) -> Samples:
    return gain * np.angle(samples[1:] * samples[:-1].conj())


graph = Flowgraph()
graph.connect(
    blocks.SignalSource(hz=1e3, sample_rate=48e3, waveform="sine"),
    blocks.Head(48_000),
    blocks.RationalResampler(5, 1),
    Modulate(DEVIATION),
    blocks.Awgn(power_db=-20),
    demodulate(gain=RATE / (2 * np.pi * DEVIATION)),
    blocks.RationalResampler(1, 5),
    sink := blocks.VectorSink(),
)
graph.run()

error = sink.items - np.sin(2 * np.pi * np.arange(48_000) / 48)
print(f"The audio has an SNR of {10 * np.log10(0.5 / np.mean(error**2)):.0f} dB.")
