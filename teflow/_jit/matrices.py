"""Products and solves of small complex matrices.

NumPy's start BLAS's threads, which wait for each other when every node has a process; that made them 25 times slower.
"""

import math

import numpy as np

from teflow._jit import Array, contiguous, lean_kernel
from teflow._jit.numerics import power


def product(left: Array, right: Array) -> Array:
    """left @ right, which is quicker the more zeros `left` has."""
    right, out = contiguous(right, np.complex128), np.zeros((len(left), right.shape[1]), np.complex128)
    _multiply(contiguous(left, np.complex128), right.view(float), (1j * right).view(float), out.view(float))
    return out


@lean_kernel
def _multiply(left: Array, right: Array, turned: Array, out: Array) -> None:
    """In real numbers, which SIMD can take. `turned` is j·right."""
    for i in range(len(left)):
        for k in range(len(right)):
            factor = left[i, k]
            for j in range(right.shape[1] if factor else 0):
                out[i, j] += factor.real * right[k, j] + factor.imag * turned[k, j]


@lean_kernel
def solve_by_cholesky(matrix: Array, vector: Array) -> float:
    """Turn `vector` into matrix⁻¹·vector, and return log det. The matrix is positive definite, and is overwritten."""
    log_det = 0.0
    for i, row in enumerate(matrix):
        for j in range(i):
            rest = row[j]
            for k in range(j):
                rest -= row[k] * matrix[j, k].conjugate()
            row[j] = rest * (1 / matrix[j, j].real)
            row[i] -= power(row[j])
            vector[i] -= row[j] * vector[j]
        log_det += math.log(row[i].real)
        row[i] = math.sqrt(row[i].real)
        vector[i] *= 1 / row[i].real
    for i in range(len(matrix) - 1, -1, -1):
        vector[i] *= 1 / matrix[i, i].real
        for j in range(i):
            vector[j] -= matrix[i, j].conjugate() * vector[i]
    return log_det
