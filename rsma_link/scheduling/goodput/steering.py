"""Private beams that are turned away from the other users' correlated errors.

Beam k becomes A^-1 h_k^H, with A = sum_j q_j n_j I + sum_{j != k} q_j (h_j^H h_j + R_j). Row j has the
noise n_j, and 1 / q_j is its noise and interference under the first beams. Each lane holds one row.
A user's layers leave its own error out of A, since what they send through it is no leakage.
"""

import math

import numpy as np

from rsma_link.compiled.jit import compact_kernel, inlined, inner
from rsma_link.compiled.simd import LANES, Lanes, complex_lanes, conj, lane, load, load_some, real, total
from rsma_link.precoding.hermitian import solve_hermitian
from rsma_link.scheduling.gains import fill_gains, inner_product
from rsma_link.scheduling.goodput.slot import Slot


@inlined
def _priced_channel(
    slot: Slot, q: np.ndarray, error_var: np.ndarray, b: int, first_row: int, m: int, n: int
) -> Lanes:
    """Entry (m, n) of q_j (h_j^H h_j + R_j), for eight rows j."""
    h = slot.estimate.by_antenna[b]
    variance = load_some(error_var, first_row, len(error_var) - first_row)
    error = variance * load(slot.impairments.error_correlation[m, n], first_row)
    return load(q, first_row) * (conj(load(h[m], first_row)) * load(h[n], first_row) + error)


@inner
def _set_prices(slot: Slot, rows: np.ndarray, streams: np.ndarray, b: int, q: np.ndarray) -> float:
    """Fill in q for the slot's `beams`, and return sum_j q_j n_j."""
    fill_gains(slot.estimate, slot.beams[b], b, rows, streams, slot.impairments, slot.gains, False)
    loading = 0.0
    for row in rows:
        noise, interference = 1.0, 0.0
        for j in streams:
            noise += slot.gains.added_noise[b, j, row]
            if j != row + 1:
                interference += slot.gains.mean[b, j, row]
        q[row] = 1 / (noise + interference)
        loading += q[row] * noise
    return loading


@inner
def _whole_errors(slot: Slot, rows: np.ndarray, b: int, q: np.ndarray, error_var: np.ndarray) -> None:
    """Fill in the `error_var` at which a row's q R is that of all its user's `rows`."""
    estimate = slot.estimate
    for row in rows:
        error_var[row] = estimate.error_var[b, row]
        for other in rows:
            if other != row and estimate.user_of[other] == estimate.user_of[row]:
                error_var[row] += q[other] / q[row] * estimate.error_var[b, other]


@compact_kernel
def steer(slot: Slot, precoder: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A copy of the precoder, with the private beams of the rows that have a weight turned."""
    _, row_count, antennas = slot.estimate.h.shape
    steered, q, count = precoder.copy(), np.zeros(slot.gains.mean.shape[2]), 0
    whole_errors = np.zeros(row_count)
    for row in range(len(weights)):
        if weights[row] > 0:
            slot.rows[count], slot.streams[count] = row, row + 1
            count += 1
    rows, streams = slot.rows[:count], slot.streams[:count]
    shared = np.empty((antennas, antennas), np.complex128)
    matrix, turned = complex_lanes((antennas, antennas)), complex_lanes((antennas,))

    for b in slot.bands:
        for j in streams:
            for n in range(antennas):
                slot.beams[b, j, n] = precoder[b, n, j]
        loading = _set_prices(slot, rows, streams, b, q)
        _whole_errors(slot, rows, b, q, whole_errors)
        for m in range(antennas):
            for n in range(m + 1):
                entry = loading + 0j if m == n else 0j
                for first_row in range(0, row_count, LANES):
                    entry += total(_priced_channel(slot, q, slot.estimate.error_var[b], b, first_row, m, n))
                shared[m, n] = entry

        for first_row in range(0, row_count, LANES):
            for m in range(antennas):
                turned[m] = conj(load(slot.estimate.by_antenna[b, m], first_row))
                for n in range(m + 1):
                    matrix[m, n] = shared[m, n] - _priced_channel(slot, q, whole_errors, b, first_row, m, n)
            solve_hermitian(matrix, turned)
            turned_power = real(inner_product(turned, turned)) + 1e-300
            for row in rows:
                if 0 <= row - first_row < LANES:
                    power = inner_product(slot.beams[b, row + 1], slot.beams[b, row + 1]).real
                    scale = math.sqrt(power / lane(turned_power, row - first_row))
                    for n in range(antennas):
                        steered[b, n, row + 1] = scale * lane(turned[n], row - first_row)
    return steered
