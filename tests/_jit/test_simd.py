import numba
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from teflow._jit import simd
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
