"""Solving A_j x = g, for the matrices of equation (19) of docs/solver.md.

    A_j = L_j + sum_k c_kj h_k^H h_k,  with L_j diagonal

Where there are fewer users than antennas, and no samples, Woodbury's identity turns this into a K x K system:

    x = L^-1 (g - h^H y),  (C^-1 + h L^-1 h^H) y = h L^-1 g

Arrays with a first axis of 2 hold what belongs to the common beam, and then to all the private ones.
"""

from typing import NamedTuple

from rsma_link.compiled.jit import inner
from rsma_link.compiled.simd import Lanes, conj
from rsma_link.precoding.general.hermitian import add_multiple, clear, solve_hermitian
from rsma_link.precoding.general.state import TINY, System


class Curvature(NamedTuple):
    """The terms of every A_j, and working space. S is the size of the system, N or K."""

    loading: Lanes  # [2, N] the diagonal of L
    harm: Lanes  # [K] c_kj for a private beam that user k does not want; the common beam harms nobody
    damping: Lanes  # [2K] what each link adds to c_kj for the beam that it decodes
    shared: Lanes  # [2, S, S] what `prepare` leaves
    matrix: Lanes  # [S, S]
    by_user: Lanes  # [K]


@inner
def prepare(system: System, curvature: Curvature) -> None:
    """Work out what the beams share: A without the damping, or h L^-1 h^H."""
    _, users, antennas = system.h.shape
    for kind in range(0 if system.audiences[0] else 1, 2):
        shared, loading = curvature.shared[kind], curvature.loading[kind]
        clear(shared)
        if system.moments.size:
            for n in range(antennas):
                shared[n, n] = loading[n]
            for k in range(users if kind else 0):
                add_multiple(shared, curvature.harm[k], system.moments[k])
        else:
            h = system.h[0]
            for n in range(antennas):
                inverse = 1 / loading[n]
                for k in range(users):
                    for i in range(k + 1):
                        shared[k, i] += inverse * (h[k, n] * conj(h[i, n]))


@inner
def solve_for_beam(system: System, j: int, curvature: Curvature, vector: Lanes) -> None:
    """Replace `vector` [N] by A_j^-1 `vector`."""
    _, users, antennas = system.h.shape
    kind, matrix = min(j, 1), curvature.matrix
    for i in range(len(matrix)):
        for k in range(i + 1):
            matrix[i, k] = curvature.shared[kind, i, k]
    if system.moments.size:
        for k in range(users):
            link = kind * users + k
            if system.link_streams[link] == j:
                add_multiple(matrix, curvature.damping[link], system.moments[k])
        solve_hermitian(matrix, vector)
        return

    h, loading, y = system.h[0], curvature.loading[kind], curvature.by_user
    for k in range(users):
        link = kind * users + k
        weight = curvature.harm[k] if kind else 0.0
        if system.link_streams[link] == j:
            weight += curvature.damping[link]
        matrix[k, k] += 1 / max(weight, TINY)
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
