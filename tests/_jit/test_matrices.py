import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from support import noise

from teflow._jit.matrices import product, solve_by_cholesky

sizes = st.integers(1, 40)


@given(sizes, sizes, sizes)
def test_products_and_solves_equal_numpys(rows, inner, columns):
    rng = np.random.default_rng([rows, inner, columns])
    left, right = noise(rng, rows, inner) * (rng.random((rows, inner)) < 0.7), noise(rng, columns, inner).T
    np.testing.assert_allclose(product(left, right), left @ right, atol=1e-5)
    matrix, vector = product(left, left.conj().T) + np.eye(rows), noise(rng, rows).astype(complex)
    log_det = solve_by_cholesky(matrix.copy(), solved := vector.copy())
    np.testing.assert_allclose(solved, np.linalg.solve(matrix, vector), atol=1e-10)
    np.testing.assert_allclose(log_det, np.linalg.slogdet(matrix).logabsdet, atol=1e-10)
