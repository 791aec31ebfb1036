"""A problem as the solvers get it, at unit power and unit noise, and ways to make it smaller."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rsma_link.precoding.rates import stream_rates, stream_terms, user_rates

NEGLIGIBLE_SNR = 1e-50
_FEW_ANTENNAS = 8  # up to this, a QR decomposition takes longer than it saves the compiled solvers


class Instance(NamedTuple):
    """One problem as a solver gets it: every user has a channel."""

    h: np.ndarray  # [K, N]
    leak: np.ndarray  # the CSIT error's variances [K], or covariances [K, N, N]
    weights: np.ndarray  # [K] positive, with a mean of 1
    common: bool  # whether there is a common stream

    def terms(self, beams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`stream_terms` of beams [N, K + 1]."""
        return stream_terms(self.h, beams, self.leak)

    def rates(self, beams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`user_rates` of beams [N, K + 1]."""
        return user_rates(stream_rates(self.h, beams, self.leak), self.weights)

    def min_rate(self, beams: np.ndarray) -> float:
        """The least rate over weight under beams [N, K + 1], in bit/s/Hz."""
        return float((np.add(*self.rates(beams)) / self.weights).min())


def _in_span(h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The channels in an orthonormal basis of their span, and that basis, ordered to give leading zeros."""
    basis, triangle = np.linalg.qr(h.conj().mT)
    return np.ascontiguousarray(triangle.conj().mT[..., ::-1]), basis[..., ::-1]


def reduce(h: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Channels [..., K, Nt] in a basis of their span, and that basis; or as they are, if that is quicker.

    With isotropic errors the optimal beams lie in that span (the paper's Theorem 2).
    """
    users, antennas = h.shape[-2:]
    return (h, None) if antennas <= max(users, _FEW_ANTENNAS) else _in_span(h)


def reduce_for_baselines(h: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The same for solvers so slow that any saving outweighs the QR, even just the zeros that it makes."""
    users, antennas = h.shape[-2:]
    return (h, None) if antennas <= min(users, 4) else _in_span(h)


def served_sets(served: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For a mask [n, K], each set of users that occurs, but the empty one: its problems, and its members."""
    patterns, which = np.unique(served, axis=0, return_inverse=True)
    for index, pattern in enumerate(patterns):
        if pattern.any():
            yield np.flatnonzero(which == index), np.flatnonzero(pattern)
