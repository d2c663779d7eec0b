"""Find a weak tone in noise, from an averaged spectrum."""

import numpy as np

from teflow import Flowgraph, Samples, blocks, function_block

RATE, BINS = 1e6, 1000


@function_block(output=(np.float32, (BINS,)))
def power(spectra: Samples) -> Samples:
    return np.abs(spectra) ** 2


graph = Flowgraph()
mix, sink = blocks.Add(), blocks.VectorSink()
graph.connect(blocks.SignalSource(hz=123e3, sample_rate=RATE, amplitude=0.1), mix)
graph.connect(blocks.NoiseSource(), mix, blocks.Head(100 * BINS), vectors := blocks.StreamToVector(BINS))
graph.connect(vectors, blocks.Fft(BINS, window="hann"), power(), sink)
graph.run()

peak = np.fft.fftfreq(BINS, 1 / RATE)[sink.items.mean(axis=0).argmax()]
print(f"The tone is at {peak / 1e3:g} kHz.")
