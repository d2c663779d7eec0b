import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from teflow._jit import register, simd
from teflow._jit.simd import LANES


def test_operations_equal_numpy():
    @numba.njit
    def compute(pairs, out, swapped, labels):
        a, b = simd.load_parts(pairs, (1,))
        simd.store(out, (0, 0), (a + 1) * b - 2 / a)
        simd.store(out, (1, 0), simd.if_less(a, b, simd.floor(a), 7))
        simd.store(out, (2, 0), simd.minimum(a, b) + simd.sqrt(simd.maximum(b, 0)))
        simd.store_parts(swapped, (0,), b, a)
        simd.store(labels, (0,), simd.gray(simd.load(out, (3, 0))))

    pairs = (np.random.default_rng(0).normal(size=(LANES + 1, 2)) @ [1, 1j]).astype(np.complex64)
    whole = np.arange(256 - LANES, 256)
    out = np.tile(whole.astype(np.float32), (4, 1))
    swapped, labels = np.empty(LANES, np.complex64), np.empty(LANES, np.uint8)
    compute(pairs, out, swapped, labels)
    a, b = pairs[1:].real, pairs[1:].imag
    expected = [(a + 1) * b - 2 / a, np.where(a < b, np.floor(a), 7), np.minimum(a, b) + np.sqrt(b.clip(0))]
    assert_allclose(out[:3], expected, rtol=1e-5, atol=1e-6)
    assert_array_equal(swapped, b + 1j * a)
    assert_array_equal(labels, whole ^ (whole >> 1))


def test_three_totals_equal_numpy():
    @numba.njit
    def compute(rows):
        return simd.totals(simd.load(rows, (0, 0)), simd.load(rows, (1, 0)), simd.load(rows, (2, 0)))

    rows = np.random.default_rng(0).integers(-999, 999, (3, LANES)).astype(np.float32)
    assert_array_equal(compute(rows), rows.sum(axis=1))


@pytest.mark.parametrize("width", [4, 8, 16, 64])
def test_complex_arithmetic_equals_numpy_at_any_width(width):
    load = simd.loader(width)

    @numba.njit
    def compute(given, out):
        a, b = load(given, (0, 0)), load(given, (1, 0))
        simd.store(out, (0, 0), simd.times_pairs(a, b))
        simd.store(out, (1, 0), simd.times_complex(a, 2, -3))
        simd.store(out, (2, 0), simd.swap_parts(a))
        return simd.complex_total(a)

    a, b = given = (np.random.default_rng(0).integers(-99, 99, (2, width // 2, 2)) @ [1, 1j]).astype("F")
    out = np.empty((3, width // 2), np.complex64)
    assert compute(given, out) == a.sum()
    assert_array_equal(out, [a * b, a * (2 - 3j), a.imag + 1j * a.real])


def test_vectors_of_two_widths_do_not_mix():
    load = simd.loader(LANES // 2)
    with pytest.raises((TypeError, numba.TypingError), match="widths do not mix"):
        numba.njit(lambda row: simd.total(load(row, (0,)) + simd.load(row, (0,))))(np.zeros(LANES, "f"))


def test_a_square_is_transposed_within_larger_arrays():
    source, target = np.arange(40 * 30, dtype=np.float32).reshape(40, 30), np.zeros((20, 25), np.float32)
    register.transpose(source, 2 * 30 + 3, 30, target, 25 + 4, 25)
    assert_array_equal(target, np.pad(source[2 : 2 + LANES, 3 : 3 + LANES].T, ((1, 3), (4, 5))))
