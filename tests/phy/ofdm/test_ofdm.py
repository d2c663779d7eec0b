import numpy as np
import pytest
from support import decibels, noise, power

from teflow import Frame
from teflow.phy.ofdm.demodulator import OfdmDemodulator
from teflow.phy.ofdm.modulator import PEAK, OfdmModulator, cell_amplitude
from teflow.phy.ofdm.spectra import Offsets, scrambling


def continuous_burst(frame, grid, delay, frequency, skew):
    """The defining sum, sampled on another clock."""
    layout, period = frame.layout, frame.symbol_length
    cells = grid * scrambling(layout, 1)[:, layout.carriers + frame.fft_size // 2]
    n = np.arange(len(grid) * period)
    symbol = n // period
    time = n - symbol * period - frame.prefix - delay + skew * symbol * period
    tones = np.exp(2j * np.pi * np.outer(time, layout.carriers) / frame.fft_size)
    return (
        (cells[symbol] * tones).sum(1)
        * np.exp(2j * np.pi * frequency * (n - frame.prefix))
        / frame.fft_size**0.5
    )


@pytest.mark.parametrize(("fft_size", "prefix"), [(64, 16), (32, 5), (256, 37)])
def test_modulation_equals_the_defining_sum_and_demodulation_undoes_it(fft_size, prefix):
    frame = Frame(fft_size=fft_size, prefix=prefix)
    grid = noise(np.random.default_rng(0), *frame.layout.shape[1])
    offsets = Offsets(np.array([0.037]), np.array([4e-5]))
    samples, limited = OfdmModulator(frame.layout, 1)(grid[None], 0.1, np.array([0.3]), offsets)
    assert limited == 0
    np.testing.assert_allclose(samples[0], 0.1 * continuous_burst(frame, grid, 0.3, 0.037, 4e-5), atol=1e-5)

    samples = np.pad(continuous_burst(frame, grid, 0, 0.037, 4e-5), (0, 32)).astype(np.complex64)
    back = OfdmDemodulator(frame, 1)(samples, np.array([0]), offsets)[0][0]
    np.testing.assert_allclose(back * np.exp(-1j * np.angle(np.vdot(grid, back))), grid, atol=2e-4)


def test_bursts_have_their_backoff_and_never_clip():
    frame = Frame()
    grids = noise(np.random.default_rng(1), 2, *frame.layout.shape[1]) * np.float32([1, 30])[:, None, None]
    zeros = np.zeros(2)
    amplitude = cell_amplitude(frame.layout, 18)
    samples, limited = OfdmModulator(frame.layout, 1)(grids, amplitude, zeros, Offsets(zeros, zeros))
    assert decibels(power(samples[0])) == pytest.approx(-18, abs=0.2)
    assert limited == 1
    assert 0.99 * PEAK < np.abs(samples[1].view(np.float32)).max() <= PEAK
