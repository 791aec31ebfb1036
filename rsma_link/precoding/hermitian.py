"""Small positive definite systems, one in each lane. A matrix is given by its lower triangle."""

import numpy as np

from rsma_link.compiled.jit import inlined
from rsma_link.compiled.simd import Lanes, abs2, conj, real
from rsma_link.compiled.simd.products import add_product


@inlined
def clear(matrix: Lanes) -> None:
    """Set every entry to zero."""
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            matrix[i, j] = 0j


@inlined
def add_multiple(matrix: Lanes, weight: Lanes, term: np.ndarray) -> None:
    """matrix += weight * term."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            matrix[i, j] += weight * term[i, j]


@inlined
def _factorise(matrix: Lanes) -> None:
    """Write A = L D L^H in place: L under the diagonal, 1 / D on it, and the transpose of L D over it."""
    for i in range(len(matrix)):
        diagonal = real(matrix[i, i])
        pivot = diagonal
        for j in range(i):
            earlier = 0j
            for k in range(j):
                earlier = add_product(earlier, matrix[k, i], conj(matrix[j, k]))
            entry = matrix[i, j] - earlier
            matrix[j, i] = entry
            matrix[i, j] = entry * real(matrix[j, j])
            pivot -= abs2(entry) * real(matrix[j, j])
        matrix[i, i] = 1 / max(pivot, 1e-15 * diagonal + 1e-300)  # rounding must not make a pivot negative


@inlined
def _substitute(factors: Lanes, vector: Lanes) -> None:
    """Replace `vector` by A^-1 `vector`, given A as `_factorise` left it."""
    size = len(vector)
    for i in range(size):
        entry = vector[i]
        for j in range(i):
            entry -= factors[i, j] * vector[j]
        vector[i] = entry
    for i in range(size - 1, -1, -1):
        entry = vector[i] * real(factors[i, i])
        for j in range(i + 1, size):
            entry -= conj(factors[j, i]) * vector[j]
        vector[i] = entry


@inlined
def solve_hermitian(matrix: Lanes, vector: Lanes) -> None:
    """Replace `vector` by `matrix`^-1 `vector`. The matrix is overwritten."""
    _factorise(matrix)
    _substitute(matrix, vector)
