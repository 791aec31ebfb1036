"""The globally optimal max-min SDMA precoder, through uplink-downlink duality.

Schubert and Boche's alternation: MMSE filters for the dual uplink's powers, then the powers that
balance the SINRs under those filters, which are a Perron vector. The downlink uses the same beams,
with the Perron vector of the transposed coupling.
"""

import math

import numpy as np

from rsma_link.compiled.jit import compact_kernel, inner
from rsma_link.precoding.egfp.filters import Coupling, couple, mmse_beams
from rsma_link.precoding.egfp.state import CONVERGED, RATE, STEPS
from rsma_link.precoding.kernels import solve_in_place

_MAX_STEPS = 100


@inner
def _balance(
    coupling: np.ndarray, powers: np.ndarray, tolerance: float, shifted: np.ndarray, step: np.ndarray
) -> float:
    """Move `powers` to the Perron vector by Noda's inverse iteration, and return the root.

    It keeps every entry positive and relatively accurate, even when gains differ by many decades.
    `shifted` [K, K] and `step` [K, 1] are working space.
    """
    users = len(powers)
    for _ in range(_MAX_STEPS):
        low, high = np.inf, 0.0  # bounds on the root
        for k in range(users):
            ratio, inverse = 0.0, 1 / powers[k]
            for j in range(users):
                shifted[k, j] = -coupling[k, j] * powers[j] * inverse
                ratio -= shifted[k, j]
            low, high = min(low, ratio), max(high, ratio)
        if not high - low > 0.1 * tolerance * high:
            break
        for k in range(users):
            shifted[k, k] += high * (1 + 1e-13)  # just over the root, so that the matrix is not singular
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
def _fill_couplings(
    coupling: Coupling, targets: np.ndarray, downlink: np.ndarray, uplink: np.ndarray
) -> None:
    """The matrices C with target_k / SINR_k = (C powers)_k / powers_k, for powers that sum to 1."""
    users = len(targets)
    for j in range(users):
        inverse = 1 / coupling.power[j]
        for k in range(users):
            downlink[k, j] = uplink[j, k] = 1 + coupling.interference[k, j] * inverse
    for k in range(users):
        factor = targets[k] * coupling.power[k] / (coupling.own_gain[k] * coupling.own_gain[k])
        for j in range(users):
            downlink[k, j] *= factor
            uplink[k, j] *= factor


@inner
def _next_level(
    coupling: Coupling,
    targets: np.ndarray,
    root: float,
    uplink_powers: np.ndarray,
    downlink_powers: np.ndarray,
    weights: np.ndarray,
) -> float:
    """Newton's step for t. The left and right Perron vectors give the price of each user's rate."""
    priced_rates, priced_weights = 0.0, 0.0
    for k in range(len(targets)):
        sinr = targets[k] / root
        gain = coupling.own_gain[k] * coupling.own_gain[k] / coupling.power[k]
        price = uplink_powers[k] * downlink_powers[k] * (1 + 1 / sinr) * (gain / targets[k])
        priced_rates += price * math.log1p(sinr)
        priced_weights += price * weights[k]
    return priced_rates / priced_weights


@compact_kernel
def balance_sinrs(
    h: np.ndarray,
    leak: np.ndarray,
    weights: np.ndarray,
    tolerance: float,
    beams: np.ndarray,
    outcomes: np.ndarray,
) -> None:
    """Write the optimal private beams of n problems into a `Solved`, whose common beams are left as they are.

    The SINRs are balanced against the targets exp(weight t) - 1, and the level t moves until they meet them.
    """
    problems, users, dims = h.shape
    matrix = np.empty((dims, dims), np.complex128)
    filters = np.empty((dims, users), np.complex128)
    coupling = Coupling(np.empty(users), np.empty(users), np.empty((users, users)))
    downlink, uplink = np.empty((users, users)), np.empty((users, users))
    shifted, step = np.empty((users, users)), np.empty((users, 1))
    downlink_powers, uplink_powers, targets = np.empty(users), np.empty(users), np.empty(users)
    for n in range(problems):
        weighted = False
        for k in range(users):
            uplink_powers[k] = downlink_powers[k] = 1 / users
            targets[k] = weights[n, k]
            if weights[n, k] != weights[n, 0]:
                weighted = True
        level, steps, converged = 0.0, 0, False
        while steps < _MAX_STEPS and not converged:
            mmse_beams(h[n], leak[n], uplink_powers, matrix, filters)
            couple(h[n], leak[n], filters, coupling)
            _fill_couplings(coupling, targets, downlink, uplink)
            root = _balance(uplink, uplink_powers, tolerance, shifted, step)
            if weighted:  # with equal weights, any prices give the same level
                _balance(downlink, downlink_powers, tolerance, shifted, step)
            last_level = level
            level = _next_level(coupling, targets, root, uplink_powers, downlink_powers, weights[n])
            for k in range(users):
                targets[k] = math.expm1(weights[n, k] * level)
            converged = abs(level - last_level) < tolerance * level
            steps += 1

        _balance(downlink, downlink_powers, tolerance, shifted, step)
        for k in range(users):
            amplitude = math.sqrt(downlink_powers[k] / coupling.power[k])
            for i in range(dims):
                beams[n, i, k + 1] = filters[i, k] * amplitude
        outcomes[n, RATE], outcomes[n, STEPS], outcomes[n, CONVERGED] = level, steps, converged
