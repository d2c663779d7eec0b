"""liquid-dsp's half of tools/bench.py: its OFDM receiver on frames sent back to back. Prints samples per second."""

import sys
import time

import liquid
import numpy as np

PAYLOAD_BYTES = 764  # as in teflow's bursts
FRAMES = 100


def receiver(count: int) -> float:
    rng, sender, pieces = np.random.default_rng(0), liquid.ofdmflexframetx(64, 16, 4), []
    for _ in range(FRAMES):
        sender.assemble(None, rng.integers(0, 256, PAYLOAD_BYTES, np.uint8))
        while sender.assembled:
            pieces.append(sender.generate(80))
    samples = np.concatenate(pieces)
    noise = rng.normal(size=2 * len(samples)).astype(np.float32).view(np.complex64)
    samples += noise * np.float32(samples.std() * 10 ** (-30 / 20) / np.sqrt(2))
    repeats, listener = max(1, count // len(samples)), liquid.ofdmflexframerx(64, 16, 4)
    began = time.perf_counter()
    for _ in range(repeats):
        listener.execute(samples)
    seconds = time.perf_counter() - began
    assert listener.num_payloads_valid > 0.95 * FRAMES * repeats, f"only {listener.num_payloads_valid} frames"
    assert listener.num_bytes_received >= PAYLOAD_BYTES * listener.num_payloads_valid
    return repeats * len(samples) / seconds


if __name__ == "__main__":
    print(receiver(int(sys.argv[1])))
