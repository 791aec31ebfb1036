"""The linear algebra of the default solver, for one sub-band and eight starts at once (see egfp.py).

The noise is ||P||_F^2. `leak` holds the CSIT error's variances [K] or covariances [K, N, N], and each
of the two compiles to its own code. Arrays [2K] hold the private streams, then the common ones.
Leading zeros in the rows of `h`, which a QR basis leaves, are skipped.
"""

import math

import numpy as np

from rsma_link.simd import Lanes, abs2, conj, inner, real


@inner
def _first_entry(h: np.ndarray, user: int) -> int:
    first = 0
    while first < h.shape[1] - 1 and h[user, first] == 0:
        first += 1
    return first


@inner
def _leakage(leak: np.ndarray, beams: Lanes, interference: Lanes) -> Lanes:
    """Start each stream's interference at the noise and tr(R_k P P^H) over its beams. Returns the noise."""
    users, dims = len(leak), beams.shape[1]
    common_power, private_power = 0.0, 0.0
    for i in range(dims):
        common_power += abs2(beams[0, i])
        for j in range(1, users + 1):
            private_power += abs2(beams[j, i])
    for k in range(users):
        variance = 0.0 if leak.ndim == 3 else leak[k]
        interference[k] = common_power + (1 + variance) * private_power
        interference[users + k] = (1 + variance) * (common_power + private_power)
    if leak.ndim == 3:
        for i in range(dims):
            for n in range(i + 1):
                private = 0j
                for j in range(1, users + 1):
                    private += conj(beams[j, i]) * beams[j, n]
                every = private + conj(beams[0, i]) * beams[0, n]
                for k in range(users):
                    interference[k] += real(private * leak[k, i, n]) * (1 + (n < i))
                    interference[users + k] += real(every * leak[k, i, n]) * (1 + (n < i))
    return common_power + private_power


@inner
def measure(h: np.ndarray, leak: np.ndarray, beams: Lanes, signal: Lanes, interference: Lanes) -> Lanes:
    """Every stream's signal a and interference I under `beams` [K + 1, N]. Returns ||P||_F^2."""
    users, dims = h.shape
    power = _leakage(leak, beams, interference)
    for k in range(users):
        first, others = _first_entry(h, k), 0.0
        for j in range(users + 1):
            gain = 0j
            for i in range(first, dims):
                gain += h[k, i] * beams[j, i]
            if j == 0:
                signal[users + k] = gain
            elif j == k + 1:
                signal[k] = gain
            else:
                others += abs2(gain)
        interference[k] += others
        interference[users + k] += others + abs2(signal[k])
    return power


@inner
def _factorise(a: Lanes, loading: Lanes) -> None:
    """Replace the lower triangle of `a` by the Cholesky factor L of a + loading I, its diagonal inverted."""
    for j in range(len(a)):
        pivot = real(a[j, j]) + loading
        for n in range(j):
            pivot -= abs2(a[j, n])
        inverse = 1 / math.sqrt(pivot)
        a[j, j] = inverse
        for i in range(j + 1, len(a)):
            entry = a[i, j]
            for n in range(j):
                entry -= a[i, n] * conj(a[j, n])
            a[i, j] = entry * inverse


@inner
def _forward(factor: Lanes, beams: Lanes, beam: int, first: int) -> Lanes:
    """Replace a beam that is zero before `first` by L^-1 times it, and return the squared norm of that."""
    norm = 0.0
    for i in range(first, len(factor)):
        entry = beams[beam, i]
        for j in range(first, i):
            entry -= factor[i, j] * beams[beam, j]
        beams[beam, i] = entry * real(factor[i, i])
        norm += abs2(beams[beam, i])
    return norm


@inner
def _backward(factor: Lanes, beams: Lanes, first: int, end: int) -> None:
    """Replace these beams by L^-H times them. Taking them row by row keeps independent sums in flight."""
    for i in range(len(factor) - 1, -1, -1):
        for beam in range(first, end):
            entry = beams[beam, i]
            for j in range(i + 1, len(factor)):
                entry -= conj(factor[j, i]) * beams[beam, j]
            beams[beam, i] = entry * real(factor[i, i])


@inner
def best_beams(
    h: np.ndarray, leak: np.ndarray, duals: Lanes, y: Lanes, matrices: Lanes, beams: Lanes
) -> None:
    """Step 3: the beams that maximise the Lagrangian at the multipliers `duals` = (nu, xi)."""
    users, dims = h.shape
    a, b, a_loading, b_loading = matrices[0], matrices[1], 0.0, 0.0
    for i in range(dims):
        beams[0, i] = 0j
        for j in range(i + 1):
            a[i, j] = 0j
            if leak.ndim == 3:
                b[i, j] = 0j
    for k in range(users):
        common_weight = duals[users + k] * abs2(y[users + k])
        weight = duals[k] * abs2(y[k]) + common_weight
        variance = 0.0 if leak.ndim == 3 else leak[k]
        a_loading += weight * (1 + variance)
        b_loading += weight + common_weight * variance
        pull, first = duals[users + k] * y[users + k], _first_entry(h, k)
        for i in range(dims):
            beams[0, i] += pull * h[k, i].conjugate()
            beams[k + 1, i] = h[k, i].conjugate()
            weighted = weight * h[k, i].conjugate()
            for j in range(first, i + 1):
                a[i, j] += weighted * h[k, j]
            if leak.ndim == 3:
                for j in range(i + 1):
                    a[i, j] += weight * leak[k, i, j]
                    b[i, j] += common_weight * leak[k, i, j]

    if leak.ndim == 3:
        _factorise(b, b_loading)
        _forward(b, beams, 0, 0)
        _backward(b, beams, 0, 1)
    else:
        inverse = 1 / b_loading
        for i in range(dims):
            beams[0, i] *= inverse
    _factorise(a, a_loading)
    for k in range(users):  # Sherman-Morrison takes the user's own signal out of A
        first = _first_entry(h, k)
        remainder = 1 - duals[k] * abs2(y[k]) * _forward(a, beams, k + 1, first)
        scale = y[k] * (duals[k] / max(remainder, 1e-15))
        for i in range(first, dims):
            beams[k + 1, i] *= scale
    _backward(a, beams, 1, users + 1)
