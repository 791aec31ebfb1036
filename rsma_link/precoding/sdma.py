"""The globally optimal max-min SDMA precoder, through uplink-downlink duality.

Schubert and Boche's alternation: MMSE filters for the dual uplink's powers, then the powers that
balance the SINRs under those filters, which are a Perron vector. The downlink uses the same beams,
with the Perron vector of the transposed coupling.
"""

import math

import numpy as np

from rsma_link.precoding.kernels import solve_in_place
from rsma_link.simd import inner, kernel

_MAX_STEPS = 100
_TOLERANCE = 1e-10


@inner
def _mmse_filters(h: np.ndarray, leak: np.ndarray, uplink: np.ndarray, a: np.ndarray, w: np.ndarray) -> None:
    """w_k = (sum_j uplink_j (h_j^H h_j + R_j + I))^-1 h_k^H, with unit norm."""
    users, dims = h.shape
    for i in range(dims):
        for j in range(dims):
            total = 0j
            for k in range(users):
                error = leak[k, i, j] if leak.ndim == 3 else leak[k] * (i == j)
                total += uplink[k] * (h[k, i].conjugate() * h[k, j] + error + (i == j))
            a[i, j] = total
        for k in range(users):
            w[i, k] = h[k, i].conjugate()
    solve_in_place(a, w)
    for k in range(users):
        norm = 0.0
        for i in range(dims):
            norm += w[i, k].real ** 2 + w[i, k].imag ** 2
        for i in range(dims):
            w[i, k] *= 1 / np.sqrt(norm)


@inner
def _leaked(leak: np.ndarray, user: int, w: np.ndarray, beam: int) -> float:
    """w^H R w, for a beam of unit norm."""
    if leak.ndim == 1:
        return leak[user]
    total = 0j
    for i in range(len(w)):
        for j in range(len(w)):
            total += w[i, beam].conjugate() * leak[user, i, j] * w[j, beam]
    return total.real


@inner
def _coupling(h: np.ndarray, leak: np.ndarray, w: np.ndarray, down: np.ndarray, up: np.ndarray) -> None:
    """The matrices C with 1 / SINR_k = (C powers)_k / powers_k, for powers that sum to 1."""
    users, dims = h.shape
    for k in range(users):
        for j in range(users):
            gain = 0j
            for i in range(dims):
                gain += h[k, i] * w[i, j]
            disturbance = 0.0 if j == k else 1 + _leaked(leak, k, w, j)
            down[k, j] = up[j, k] = gain.real**2 + gain.imag**2 + disturbance
    for k in range(users):
        own = down[k, k]
        down[k, k] = up[k, k] = 1 + _leaked(leak, k, w, k)
        for j in range(users):
            down[k, j], up[k, j] = down[k, j] / own, up[k, j] / own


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
        solve_in_place(shifted, step)
        total = 0.0
        for k in range(users):
            powers[k] *= step[k, 0]
            total += powers[k]
        for k in range(users):
            powers[k] /= total
    return high


@inner
def _aim(coupling: np.ndarray, targets: np.ndarray) -> None:
    for k in range(len(targets)):
        for j in range(len(targets)):
            coupling[k, j] *= targets[k]


@kernel
def solve_sdma(h: np.ndarray, leak: np.ndarray, weights: np.ndarray, beams: np.ndarray) -> tuple[int, bool]:
    """Write the optimal private beams of one normalised problem into `beams[:, 1:]`.

    The SINRs are balanced against targets exp(weight t) - 1, and Newton's method moves t until they meet
    them. Returns the number of alternations, and whether they converged.
    """
    users, dims = h.shape
    a, w = np.empty((dims, dims), np.complex128), np.empty((dims, users), np.complex128)
    down, up, shifted = np.empty((users, users)), np.empty((users, users)), np.empty((users, users))
    up_powers, down_powers, targets, step = (
        np.empty(users),
        np.empty(users),
        np.empty(users),
        np.empty((users, 1)),
    )
    weighted = False
    for k in range(users):
        up_powers[k], down_powers[k], targets[k] = 1 / users, 1 / users, weights[k]
        weighted |= weights[k] != weights[0]
    t, steps, converged = 0.0, 0, False
    while steps < _MAX_STEPS and not converged:
        for k in range(users if steps else 0):
            targets[k] = math.expm1(weights[k] * t)
        _mmse_filters(h, leak, up_powers, a, w)
        _coupling(h, leak, w, down, up)
        _aim(down, targets)
        _aim(up, targets)
        root = _balance(up, up_powers, shifted, step)
        if weighted:
            _balance(down, down_powers, shifted, step)
        total, weight = 0.0, 0.0
        for k in range(users):  # the price of a user's rate, from the left and right Perron vectors
            sinr = targets[k] / root
            price = (
                up_powers[k] * down_powers[k] * (1 + sinr) / sinr * (1 + _leaked(leak, k, w, k)) / down[k, k]
            )
            total, weight = total + price * math.log1p(sinr), weight + price * weights[k]
        last, t = t, total / weight
        steps, converged = steps + 1, abs(t - last) < 10 * _TOLERANCE * t
    _balance(down, down_powers, shifted, step)
    for i in range(dims):
        for k in range(users):
            beams[i, k + 1] = w[i, k] * np.sqrt(down_powers[k])
    return steps, converged
