import numpy as np
import pytest
from support import noise

from teflow._jit import fft as fourier


@pytest.mark.parametrize("size", [16, 32, 64, 128, 2048])
def test_rows_equal_numpys_transform_both_ways(size):
    rows, plan = fourier.padded_rows(20, size), fourier.make_plan(size)
    rows[:] = values = noise(np.random.default_rng(size), *rows.shape)
    fourier.transform_rows(plan, rows, 1)
    np.testing.assert_allclose(rows, np.fft.fft(values), atol=1e-4)
    fourier.transform_rows(plan, rows, -1)
    np.testing.assert_allclose(rows / size, values, atol=1e-5)


def joined(tile):
    parts = tile.reshape(-1, 2, 16)
    return (parts[:, 0] + 1j * parts[:, 1]).ravel()


@pytest.mark.parametrize("rows", [64, 128])
def test_a_long_transform_and_the_inverse_of_a_few_bins(rows):
    plan, values = fourier.make_long_plan(rows), noise(np.random.default_rng(rows), rows, 16)
    plan.outer.tile[: 32 * rows] = np.stack((values.real, values.imag), 1).ravel()
    fourier.transform_long(plan, out := np.empty(32 * rows, np.float32))
    np.testing.assert_allclose(joined(out), np.fft.fft(values.ravel()), atol=1e-4)

    plan.outer.tile[:], spectrum = 0, np.zeros(16 * rows, complex)
    for number, value in {3: 1j, rows + 3: 2.0 + 0j, 16 * rows - 1: 1 - 1j}.items():
        fourier.add_long_bin(plan, number, value)
        spectrum[number] = value
    first = fourier.transform(plan.outer, 0, -1)
    result = joined(plan.outer.tile[32 * first :][: 32 * rows])
    np.testing.assert_allclose(result, np.fft.ifft(spectrum, norm="forward"), atol=1e-5)
