"""Solving A_j x = g, for the matrices of equation (21) of docs/solver.md.

    A_j = L_j + sum_k c_kj h_k^H h_k,  with L_j diagonal

Where there are fewer users than antennas, and no samples, Woodbury's identity turns this into a K x K system:

    x = L^-1 (g - h^H y),  (C^-1 + h L^-1 h^H) y = h L^-1 g

The beams that nobody cancels have the same L, and differ only in the c_kj of their own users, so they share
most of the work. A beam that is cancelled has a matrix of its own.
"""

from typing import NamedTuple

from rsma_link.compiled.jit import inlined
from rsma_link.compiled.simd import Lanes, conj
from rsma_link.precoding.general.state import TINY, Links, System
from rsma_link.precoding.hermitian import add_multiple, clear, solve_hermitian


class Curvature(NamedTuple):
    """The terms of every A_j, and working space. S is the size of the system, N or K."""

    power_cost: Lanes  # [N] the diagonal of L, but for the leakage
    harm: Lanes  # [K] c_kj for a beam that user k does not decode: the sum of its links' q
    link_weights: Lanes  # [D K] c_kj for the beam that a link decodes
    link_harm: Lanes  # [D K] the sum of the user's q up to this link, after which the beam leaks no more
    shared_loading: Lanes  # [N] the diagonal of L for the beams that nobody cancels
    loading: Lanes  # [N] the same for the beam at hand
    weights: Lanes  # [K] c_kj for the beam at hand
    shared: Lanes  # [S, S] what `prepare` leaves
    matrix: Lanes  # [S, S]
    by_user: Lanes  # [K]


@inlined
def _assemble(system: System, loading: Lanes, weights: Lanes, matrix: Lanes) -> None:
    """Fill in A for these c_k, or else h L^-1 h^H."""
    _, users, antennas = system.h.shape
    clear(matrix)
    if system.moments.size:
        for n in range(antennas):
            matrix[n, n] = loading[n]
        for k in range(users):
            add_multiple(matrix, weights[k], system.moments[k])
    else:
        h = system.h[0]
        for n in range(antennas):
            inverse = 1 / loading[n]
            for k in range(users):
                for i in range(k + 1):
                    matrix[k, i] += inverse * (h[k, n] * conj(h[i, n]))


@inlined
def prepare(system: System, curvature: Curvature) -> None:
    """Work out what is shared by the beams that nobody cancels."""
    leak_cost = 0.0
    for k in range(len(system.leak)):
        leak_cost += curvature.harm[k] * system.leak[k]
    for n in range(len(curvature.power_cost)):
        curvature.shared_loading[n] = curvature.power_cost[n] + leak_cost
    _assemble(system, curvature.shared_loading, curvature.harm, curvature.shared)


@inlined
def select_beam(system: System, links: Links, j: int, curvature: Curvature) -> None:
    """Make beam j the one at hand."""
    users, matrix, weights = len(system.leak), curvature.matrix, curvature.weights
    for k in range(users):
        link = links.by_stream[j, k]
        weights[k] = curvature.harm[k] if link < 0 else curvature.link_weights[link]
    if links.cancelled[j]:
        leak_cost = 0.0
        for k in range(users):
            link = links.by_stream[j, k]
            leak_cost += (curvature.harm[k] if link < 0 else curvature.link_harm[link]) * system.leak[k]
        for n in range(len(curvature.power_cost)):
            curvature.loading[n] = curvature.power_cost[n] + leak_cost
        _assemble(system, curvature.loading, weights, matrix)
        return

    for n in range(len(curvature.loading)):
        curvature.loading[n] = curvature.shared_loading[n]
    for i in range(len(matrix)):
        for k in range(i + 1):
            matrix[i, k] = curvature.shared[i, k]
    for k in range(users if system.moments.size else 0):
        if links.by_stream[j, k] >= 0:
            add_multiple(matrix, weights[k] - curvature.harm[k], system.moments[k])


@inlined
def solve_for_beam(system: System, curvature: Curvature, vector: Lanes) -> None:
    """Replace `vector` [N] by A^-1 `vector`, for the beam at hand."""
    _, users, antennas = system.h.shape
    matrix, loading = curvature.matrix, curvature.loading
    if system.moments.size:
        solve_hermitian(matrix, vector)
        return

    h, y = system.h[0], curvature.by_user
    for k in range(users):
        matrix[k, k] += 1 / max(curvature.weights[k], TINY)
        y[k] = 0j
    for n in range(antennas):
        scaled = vector[n] * (1 / loading[n])
        for k in range(users):
            y[k] += h[k, n] * scaled
    solve_hermitian(matrix, y)
    for n in range(antennas):
        rest = vector[n]
        for k in range(users):
            rest -= conj(h[k, n]) * y[k]
        vector[n] = rest * (1 / loading[n])
