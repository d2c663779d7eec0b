import numpy as np
import pytest

from teflow._jit import fft
from teflow._jit.simd import LANES

SIGNS = pytest.mark.parametrize("sign", [fft.FORWARD, fft.INVERSE])


def noise(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)).astype(np.float32).view(np.complex64)[..., 0]


def assert_transformed(got, given, sign):
    given = given.astype(complex)
    expected = np.fft.fft(given) if sign == fft.FORWARD else np.fft.ifft(given, norm="forward")
    np.testing.assert_allclose(got, expected, rtol=0, atol=2e-6 * given.shape[-1] ** 0.5)


@SIGNS
@pytest.mark.parametrize("size", 2 ** np.arange(4, 12))
def test_any_number_of_rows_is_transformed_and_no_other(size, sign):
    plan, given = fft.make_plan(size), noise(40, size)
    for count in (0, 1, 12, LANES, 39):
        rows = given.copy()
        fft.fft_rows(plan, rows[:count], sign)
        assert_transformed(rows[:count], given[:count], sign)
        assert np.array_equal(rows[count:], given[count:])


def test_a_row_that_is_not_a_number_spoils_no_other():
    plan, given = fft.make_plan(64), noise(3, 64)
    fft.fft_rows(plan, np.full((12, 64), np.nan, np.complex64), fft.FORWARD)
    fft.fft_rows(plan, rows := given.copy(), fft.FORWARD)
    assert_transformed(rows, given, fft.FORWARD)


@pytest.mark.parametrize("size", 2 ** np.arange(6, 12))
def test_spectra_as_columns(size):
    plan, rows, columns = fft.make_plan(size), noise(LANES, size), noise(size, LANES)
    fft.inverse_fft_from_columns(plan, columns, rows)
    assert_transformed(rows, columns.T, fft.INVERSE)
    fft.fft_to_columns(plan, rows := noise(LANES, size), columns)
    assert_transformed(columns.T, rows, fft.FORWARD)


@SIGNS
@pytest.mark.parametrize("size", 2 ** np.arange(8, 16))
def test_one_long_transform_in_place(size, sign):
    samples = noise(size)
    fft.fft_long(fft.make_long_plan(size), samples, samples, sign)
    assert_transformed(samples, noise(size), sign)
