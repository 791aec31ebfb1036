"""Minimum mean square error (MMSE) beams, and how strongly each user hears them, at unit noise.

For uplink powers q, user j's beam is f_j = A^-1 h_j^H, with the A of equation (7) of docs/solver.md. `leak`
holds the CSIT error's variances [K] or covariances R_k [K, N, N]; Numba compiles a version for each. The
entries may be numbers or vectors.
"""

from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import inner
from rsma_link.compiled.simd import Lanes, abs2, any_lane, conj, real
from rsma_link.compiled.simd.products import add_product
from rsma_link.precoding.kernels import solve_in_place

_GRAM_SNR = 1e6  # rounding costs `couple_by_gram` up to SNR^2 times the machine's precision
_GRAM_OVERLOAD = 3  # users for each antenna, past which `couple_by_gram` is the slower


class Coupling(NamedTuple):
    """What the users receive of the beams f_j."""

    own_gain: Lanes  # [K] h_j f_j, which is real
    power: Lanes  # [K] ||f_j||^2
    interference: Lanes  # [K, K] at user k from beam j: f_j^H R_k f_j, plus |h_k f_j|^2 unless k = j


@inner
def mmse_beams(h: np.ndarray, leak: np.ndarray, uplink: Lanes, matrix: Lanes, beams: Lanes) -> None:
    """Write the beams f [N, K]. `matrix` [N, N] is working space."""
    users, dims = h.shape
    for i in range(dims):
        for j in range(i + 1):
            identity, total = 1.0 if i == j else 0.0, 0j
            for k in range(users):
                error = leak[k, i, j] if leak.ndim == 3 else leak[k] * identity
                total += uplink[k] * (conj(h[k, i]) * h[k, j] + error + identity)
            matrix[j, i] = conj(total)
            matrix[i, j] = total
        for k in range(users):
            beams[i, k] = conj(h[k, i])
    solve_in_place(matrix, beams)


@inner
def leaked(leak: np.ndarray, user: int, beams: Lanes, column: int, power: Lanes) -> Lanes:
    """p^H R p, for a column of `beams` that has this power."""
    if leak.ndim == 1:
        return leak[user] * power
    total = 0.0
    for i in range(len(beams)):
        row = 0j
        for j in range(len(beams)):
            row += leak[user, i, j] * beams[j, column]
        total += real(conj(beams[i, column]) * row)
    return total


@inner
def _add_leakage(covariances: np.ndarray, beams: Lanes, interference: Lanes) -> None:
    """Add f_j^H R_k f_j for every user and beam. The users share the Hermitian matrix f_j f_j^H."""
    dims, users = beams.shape
    for i in range(dims):
        for m in range(i + 1):
            for j in range(users):
                entry = conj(beams[i, j]) * beams[m, j] * (1.0 if m == i else 2.0)
                for k in range(users):
                    interference[k, j] += real(covariances[k, i, m] * entry)


@inner
def couple(h: np.ndarray, leak: np.ndarray, beams: Lanes, coupling: Coupling) -> None:
    """Fill in the `coupling` of `mmse_beams`."""
    users, dims = h.shape
    for j in range(users):
        power = 0.0
        for i in range(dims):
            power += abs2(beams[i, j])
        coupling.power[j] = power
        for k in range(users):
            gain = 0j
            for i in range(dims):
                gain += h[k, i] * beams[i, j]
            coupling.interference[k, j] = 0.0 if leak.ndim == 3 else leak[k] * power
            if k == j:
                coupling.own_gain[j] = real(gain)
            else:
                coupling.interference[k, j] += abs2(gain)
    if leak.ndim == 3:
        _add_leakage(leak, beams, coupling.interference)


@inner
def fill_gram(h: Lanes, leak: Lanes, gram: Lanes) -> bool:
    """Write the lower triangle of h h^H, unless `couple_by_gram` may not be used. Returns whether it may."""
    users, dims = h.shape
    if leak.ndim == 3:
        return False
    if users > _GRAM_OVERLOAD * dims:
        return False
    for k in range(users):
        for j in range(k + 1):
            total = 0j
            for i in range(dims):
                total += h[k, i] * conj(h[j, i])
            gram[k, j] = total
        if any_lane(real(gram[k, k]) > _GRAM_SNR * (1 + leak[k])):
            return False
    return True


@inner
def couple_by_gram(gram: Lanes, leak: Lanes, uplink: Lanes, t: Lanes, coupling: Coupling) -> None:
    """Equation (11): the `coupling` from h h^H alone, in a fifth of the work.

    The errors are isotropic, and sum q_k (1 + leak_k) = 1. T = h A^-1 h^H takes in one user at a time, by
    Sherman and Morrison's formula. `t` [K + 1, K] holds T's lower triangle, and under it that user's column.
    """
    users = len(gram)
    column = t[users]
    for i in range(users):
        for j in range(i + 1):
            t[i, j] = gram[i, j]
    for k in range(users):
        shrinkage = 1 / (1 + uplink[k] * real(t[k, k]))
        for i in range(users):
            column[i] = t[i, k] if i >= k else conj(t[k, i])
        for i in range(users):
            factor = column[i] * (0.0 - uplink[k] * shrinkage)
            for j in range(i + 1):
                t[i, j] = add_product(t[i, j], factor, conj(column[j]))
        for i in range(users):  # the user's own entries again, as products, which do not cancel
            if i >= k:
                t[i, k] = column[i] * shrinkage
            else:
                t[k, i] = conj(column[i]) * shrinkage

    own_gain, power, interference = coupling
    for i in range(users):
        own_gain[i] = real(t[i, i])
        power[i] = own_gain[i] * (1 - uplink[i] * own_gain[i])
        interference[i, i] = 0.0
        for j in range(i):
            cross_gain = abs2(t[i, j])
            interference[i, j] = interference[j, i] = cross_gain
            power[i] -= uplink[j] * cross_gain
            power[j] -= uplink[i] * cross_gain
    for k in range(users):
        for j in range(users):
            interference[k, j] += leak[k] * power[j]
