"""What a scheduler can say of the SINRs, from the estimate [B, K, Nt] and its error variance [B, K]."""

import numpy as np

from rsma_link.jit import kernel
from rsma_link.phy.information import effective_sinr_db


@kernel
def _powers(estimate: np.ndarray, precoder: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """|h_k p_j|^2 [B, K, K + 1] and ||p_j||^2 [B, K + 1]."""
    bands, users, antennas = estimate.shape
    gains, powers = np.empty((bands, users, users + 1)), np.zeros((bands, users + 1))
    for b in range(bands):
        for j in range(users + 1):
            for i in range(antennas):
                powers[b, j] += precoder[b, i, j].real ** 2 + precoder[b, i, j].imag ** 2
            for k in range(users):
                gain = 0j
                for i in range(antennas):
                    gain += estimate[b, k, i] * precoder[b, i, j]
                gains[b, k, j] = gain.real**2 + gain.imag**2
    return gains, powers


@kernel
def expected_sinrs(
    estimate: np.ndarray, error_var: np.ndarray, precoder: np.ndarray, first: np.ndarray
) -> np.ndarray:
    """[2, K, B] mean signal over mean interference, of each user's first stream and then of its own.

    The paper's bound counts what a stream's own beam sends through the CSIT error as noise. A user
    knows its true channel, so to its receiver that is signal. Adapting to the bound would hold SDMA
    far under what it can deliver, and show a gain for RSMA even with a single user.
    """
    gains, powers = _powers(estimate, precoder)
    bands, users, _ = gains.shape
    sinrs = np.zeros((2, users, bands))
    for b in range(bands):
        for k in range(users):
            others, own, cover = 1.0, 0.0, 0.0
            for j in range(users + 1):
                heard = gains[b, k, j] + error_var[b, k] * powers[b, j]
                own, cover = own + heard * (j == k + 1), cover + heard * (j == first[k])
                others += heard * (j != k + 1 and j != first[k])
            sinrs[0, k, b], sinrs[1, k, b] = cover / (others + own), own / others
    return sinrs


@kernel
def stream_sinrs_db(
    sinrs: np.ndarray, first: np.ndarray, table: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """[K + 1, 4] each stream's effective SINR for QPSK to 256-QAM, at the worst user that must decode it."""
    worst = np.full((len(first) + 1, len(table)), np.inf)
    for order in range(len(table)):
        for k in range(len(first)):
            for stage, column in enumerate((first[k], k + 1)):
                if column >= 0:
                    worst[column, order] = min(
                        worst[column, order], effective_sinr_db(table[order], sinrs[stage, k], shares)
                    )
        if worst[0, order] == np.inf:
            worst[0, order] = -np.inf
    return worst
