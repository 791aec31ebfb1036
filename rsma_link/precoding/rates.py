"""The paper's SINRs, and the max-min split of the common stream."""

import numpy as np


def stream_sinrs(
    h: np.ndarray, precoder: np.ndarray, noise: np.ndarray | float, error_var: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """Each user's common and private SINR, both [..., K], for h [..., K, Nt] and P [..., Nt, K + 1].

    With CSIT error these are the SINRs inside the paper's lower bounds on the ergodic rates:

        private_k = |h_k p_k|^2 / I_k,  I_k = sum_{j != k} |h_k p_j|^2 + e_k sum_j ||p_j||^2 + noise_k
        common_k  = |h_k p_c|^2 / (I_k + |h_k p_k|^2 + e_k ||p_c||^2)
    """
    gain = np.abs(h @ precoder) ** 2
    power = (np.abs(precoder) ** 2).sum(-2)
    own = gain.diagonal(1, -2, -1)
    others = (gain[..., 1:] * (1 - np.eye(h.shape[-2]))).sum(-1)
    interference = others + error_var * power[..., 1:].sum(-1, keepdims=True) + noise
    return gain[..., 0] / (interference + own + error_var * power[..., :1]), own / interference


def water_fill(common: np.ndarray | float, private: np.ndarray, served: np.ndarray) -> np.ndarray:
    """Shares [..., K] of `common` [...] that maximise the least private + share of the served users."""
    floors = np.where(served, private, np.inf)
    levels = (np.asarray(common)[..., None] + np.sort(floors).cumsum(-1)) / np.arange(1, floors.shape[-1] + 1)
    return np.where(served, np.maximum(levels.min(-1, keepdims=True) - private, 0), 0)
