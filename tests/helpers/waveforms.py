"""Single-carrier signals from the textbook's formulas, which share no code with teflow."""

import numpy as np


def psk(rng, order, count):
    """BPSK lies on the real axis, and the others half a step off it."""
    return np.exp(2j * np.pi * (rng.integers(order, size=count) + 0.5 * (order > 2)) / order)


def raised_cosine_signal(symbols, times, rolloff=0.35, reach=12):
    """What a matched filter gives at any `times`, which count symbols."""
    indices = np.floor(times).astype(int)[:, None] + np.arange(-reach, reach + 1)
    offsets = times[:, None] - indices
    window = np.pi / 4 * (np.sinc(rolloff * offsets + 0.5) + np.sinc(rolloff * offsets - 0.5))
    weights = np.sinc(offsets) * window * ((indices >= 0) & (indices < len(symbols)))
    return (symbols[indices % len(symbols)] * weights).sum(axis=1)
