"""Made-up signals for harder_air.py, in the likeness of public recordings. Like it, they share no code with teflow."""

import numpy as np
from outside_air import FS, gaussian


def keyed(levels: np.ndarray, rate: float) -> np.ndarray:
    """Each level, held for a chip."""
    return levels[(np.arange(int(len(levels) * FS / rate)) * rate / FS).astype(int)]


def carrier(hz: np.ndarray | float, count: int) -> np.ndarray:
    return np.exp(2j * np.pi * np.cumsum(np.broadcast_to(hz, count)) / FS)


def meters(rng: np.random.Generator) -> np.ndarray:
    """Utility meters: Manchester-coded on-off packets of 8 ms, each on its own frequency and at its own level."""
    samples = np.zeros(121_000, complex)
    for start in rng.integers(0, len(samples) - 8000, 8):
        chips = keyed((rng.integers(0, 2, (128, 1)) ^ [0, 1]).ravel(), 32_768)
        size = 10 ** rng.uniform(-0.75, 0)
        samples[start : start + len(chips)] += size * chips * carrier(rng.uniform(-4.5e5, 4.5e5), len(chips))
    return samples


def wmbus(rng: np.random.Generator) -> np.ndarray:
    """Wireless M-Bus: an FSK packet of 7 ms in every 43, at 100 kchip/s and ±50 kHz."""
    hz = 280e3 + keyed(rng.choice([-50e3, 50e3], 700), 100e3)
    return np.pad(carrier(hz, len(hz)), (30_000, 6000))


def remote(rng: np.random.Generator) -> np.ndarray:
    """A remote control: words of 25 long or short pulses of a carrier."""
    word = np.column_stack((np.ones(25), *[rng.integers(0, 2, 25)] * 2, np.zeros(25))).ravel()
    chips = keyed(np.pad(word, (31, 0)), 2000)
    return chips * carrier(137e3, len(chips))


def floor_pwm(rng: np.random.Generator) -> np.ndarray:
    """An idle 8-bit receiver, whose noise is so weak that the rounding leaves more of it in I than in Q."""
    noise = gaussian(rng, 120_000)
    return np.round(0.43 * noise.real - 0.06) + 1j * np.round(0.27 * noise.imag - 0.16)


def csi(rng: np.random.Generator) -> np.ndarray:
    """Indoor channels (3 links, 299 times at 100 Hz, 12 taps), which change over about a second."""
    sizes = 10 ** (np.array([-30, -30, -17, -1, -13, -13, -15, -19, -23, -29, -29, -32]) / 20)
    hz, phases = rng.normal(0, 0.1, (3, 1, 12, 8)), rng.random((3, 1, 12, 8))
    return sizes * np.exp(2j * np.pi * (hz * np.arange(299)[:, None, None] / 100 + phases)).sum(3) / 8**0.5


STAND_INS = {"meters": meters, "wmbus": wmbus, "remote": remote, "floor-pwm": floor_pwm, "csi": csi}
