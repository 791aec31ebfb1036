"""Compiled pieces that several solvers share, for one problem at unit noise.

Arrays [2, K] hold the common streams, then the private ones. The CSIT error is R_k = variance_k I +
covariance_k, with `covariance` of length 0 if the error is isotropic.
"""

import numpy as np

from rsma_link.compiled.jit import inner, kernel
from rsma_link.compiled.simd import real
from rsma_link.precoding.rates import water_fill


def split_error(leak: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An `Instance.leak` as `variance` and `covariance`."""
    return (leak, np.zeros((0, 0, 0), complex)) if leak.ndim == 1 else (np.zeros(len(leak)), leak)


@kernel
def column_products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Re(a_j^H b_j) for each column j."""
    products = np.zeros(a.shape[1])
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            products[j] += a[i, j].real * b[i, j].real + a[i, j].imag * b[i, j].imag
    return products


@kernel
def received_powers(
    gains: np.ndarray, p: np.ndarray, powers: np.ndarray, variance: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """Signal, interference, leakage and noise together, [2, K], from gains h_k p_j and beam powers."""
    received = np.ones((2, len(gains)))
    for k in range(len(gains)):
        leaked = column_products(p, covariance[k] @ p) if len(covariance) else powers
        for j in range(len(powers)):
            heard = gains[k, j].real ** 2 + gains[k, j].imag ** 2
            heard += leaked[j] if len(covariance) else variance[k] * powers[j]
            received[0, k] += heard
            received[1, k] += heard * (j > 0)
    return received


@kernel
def rates_in_nats(gains: np.ndarray, received: np.ndarray) -> np.ndarray:
    """Each stream's rate, [2, K]."""
    rates = np.empty_like(received)
    for stream in range(2):
        for k in range(len(gains)):
            rates[stream, k] = -np.log1p(-(abs(gains[k, stream * (k + 1)]) ** 2) / received[stream, k])
    return rates


@kernel
def min_rate(rates: np.ndarray, weights: np.ndarray) -> float:
    """The least rate over weight, once the common rate is water-filled over the private rates."""
    return ((rates[1] + water_fill(rates[0].min(), rates[1], weights)) / weights).min()


@inner
def solve_in_place(matrix: np.ndarray, rhs: np.ndarray) -> None:
    """Gauss-Jordan elimination. Positive definite matrices and M-matrices need no pivoting."""
    size = len(matrix)
    for i in range(size):
        scale = 1 / max(real(matrix[i, i]), 1e-300)
        for j in range(i + 1, size):
            matrix[i, j] *= scale
        for j in range(rhs.shape[1]):
            rhs[i, j] *= scale
        for row in range(size):
            if row != i:
                factor = matrix[row, i]
                for j in range(i + 1, size):
                    matrix[row, j] -= factor * matrix[i, j]
                for j in range(rhs.shape[1]):
                    rhs[row, j] -= factor * rhs[i, j]
