"""Fixed beam directions, and the starting point that the paper's solvers and baselines share."""

import numpy as np

from rsma_link.precoding.problem import Instance

_COMMON_SHARES = (0.05, 0.2, 0.5, 0.8, 0.95)


def fixed_beams(problem: Instance) -> np.ndarray:
    """Unit beams [N, K + 1]: a common one that every user hears, and regularised zero-forcing."""
    h, leak, *_ = problem
    users = len(h)
    variance = leak if leak.ndim == 1 else leak.trace(0, 1, 2).real / h.shape[1]
    norms = np.linalg.norm(h, axis=1)
    unit = h / norms[:, None]
    gram = unit @ unit.conj().T
    # Each user is protected as if it had the uplink power that equalises the users' SNRs.
    weights = norms**-2 / (norms**-2).sum()
    loading = (1 + weights @ variance) * (norms**-2).sum()
    private = np.linalg.solve(gram + loading * np.eye(users), unit).conj().T

    phases = np.exp(1j * np.angle(np.linalg.eigh(gram)[1][:, -1]))  # of the dominant singular vector...
    for _ in range(5):  # ...drawn towards equal gains
        phases = np.exp(1j * np.angle(gram @ phases))
    beams = np.c_[unit.conj().T @ phases, private]
    return beams / np.linalg.norm(beams, axis=0)


def default_start(problem: Instance) -> np.ndarray:
    """The fixed beams with private signal powers as the weights, and the best of a few common powers."""
    beams = fixed_beams(problem)
    private = np.abs(problem.h @ beams).diagonal(1) ** -2 * problem.weights
    shares = _COMMON_SHARES if problem.common else (0.0,)
    starts = (beams * np.sqrt(np.r_[share, (1 - share) * private / private.sum()]) for share in shares)
    return max(starts, key=problem.min_rate)
