"""The globally optimal max-min SDMA precoder, through uplink-downlink duality.

Schubert and Boche's alternation: MMSE filters for the dual uplink's powers, then the powers that
balance the SINRs under those filters, which are a Perron vector. The downlink uses the same beams,
with the Perron vector of the transposed coupling.
"""

import numpy as np

from rsma_link.simd import inner, kernel

_MAX_STEPS = 100
_TOLERANCE = 1e-10


@inner
def _solve_in_place(matrix: np.ndarray, rhs: np.ndarray) -> None:
    """Gauss-Jordan elimination. Positive definite matrices and M-matrices need no pivoting."""
    size = len(matrix)
    for i in range(size):
        scale = 1 / max(matrix[i, i].real, 1e-300)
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


@inner
def _mmse_filters(h: np.ndarray, leak: np.ndarray, uplink: np.ndarray, a: np.ndarray, w: np.ndarray) -> None:
    """w_k = (sum_j uplink_j (h_j^H h_j + (1 + leak_j) I))^-1 h_k^H, with unit norm."""
    users, dims = h.shape
    for i in range(dims):
        for j in range(dims):
            total = 0j
            for k in range(users):
                total += uplink[k] * (h[k, i].conjugate() * h[k, j] + (i == j) * (1 + leak[k]))
            a[i, j] = total
        for k in range(users):
            w[i, k] = h[k, i].conjugate()
    _solve_in_place(a, w)
    for k in range(users):
        norm = 0.0
        for i in range(dims):
            norm += w[i, k].real ** 2 + w[i, k].imag ** 2
        for i in range(dims):
            w[i, k] *= 1 / np.sqrt(norm)


@inner
def _coupling(
    h: np.ndarray, leak: np.ndarray, w: np.ndarray, downlink: np.ndarray, uplink: np.ndarray
) -> None:
    """The matrices C with 1 / SINR_k = (C powers)_k / powers_k, for powers that sum to 1."""
    users, dims = h.shape
    for k in range(users):
        for j in range(users):
            gain = 0j
            for i in range(dims):
                gain += h[k, i] * w[i, j]
            downlink[k, j] = uplink[j, k] = gain.real**2 + gain.imag**2
    for k in range(users):
        own = downlink[k, k]
        for j in range(users):
            downlink[k, j] = ((j != k) * downlink[k, j] + 1 + leak[k]) / own
            uplink[k, j] = ((j != k) * uplink[k, j] + 1 + leak[j]) / own


@inner
def _balance(coupling: np.ndarray, powers: np.ndarray, shifted: np.ndarray, step: np.ndarray) -> float:
    """Move `powers` to the Perron vector by Noda's inverse iteration, and return the root, 1 / SINR.

    It keeps every entry positive and relatively accurate, even when gains differ by many decades.
    """
    users = len(powers)
    for _ in range(_MAX_STEPS):
        low, high = np.inf, 0.0
        for k in range(users):
            interference = 0.0
            for j in range(users):
                shifted[k, j] = -coupling[k, j] * powers[j] / powers[k]
                interference -= shifted[k, j]
            low, high = min(low, interference), max(high, interference)
        if not high - low > _TOLERANCE * high:
            break
        for k in range(users):
            shifted[k, k] += high * (1 + 1e-13)
            step[k, 0] = 1.0
        _solve_in_place(shifted, step)
        total = 0.0
        for k in range(users):
            powers[k] *= step[k, 0]
            total += powers[k]
        for k in range(users):
            powers[k] /= total
    return high


@kernel
def solve_sdma(h: np.ndarray, leak: np.ndarray, beams: np.ndarray) -> tuple[int, bool]:
    """Write the optimal private beams of one normalised problem into `beams[:, 1:]`.

    Returns the number of alternations, and whether they converged.
    """
    users, dims = h.shape
    a, w = np.empty((dims, dims), np.complex128), np.empty((dims, users), np.complex128)
    downlink, uplink, shifted = np.empty((users, users)), np.empty((users, users)), np.empty((users, users))
    powers, step = np.empty(users), np.empty((users, 1))
    for k in range(users):
        powers[k] = 1 / users
    root, steps, converged = np.inf, 0, False
    while steps < _MAX_STEPS and not converged:
        _mmse_filters(h, leak, powers, a, w)
        _coupling(h, leak, w, downlink, uplink)
        last, root = root, _balance(uplink, powers, shifted, step)
        steps, converged = steps + 1, last - root < 10 * _TOLERANCE * root
    _balance(downlink, powers, shifted, step)
    for i in range(dims):
        for k in range(users):
            beams[i, k + 1] = w[i, k] * np.sqrt(powers[k])
    return steps, converged
