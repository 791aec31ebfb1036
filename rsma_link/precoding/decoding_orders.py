"""Max-min beams for NOMA and multicast, where several users must decode the same stream.

Every (user, stream) pair that must be decoded is a link, and the least of the links' SINRs is maximised:
the quadratic transform outside, and inside extragradient on the log multipliers with Khobotov's step.
"""

import numpy as np

from rsma_link.jit import kernel
from rsma_link.precoding.kernels import column_products, solve_in_place
from rsma_link.precoding.problem import Instance
from rsma_link.precoding.start import fixed_beams

Links = tuple[np.ndarray, np.ndarray, np.ndarray]  # users [L], streams [L], and which beams each hears [L, S]


@kernel
def _terms(h: np.ndarray, leak: np.ndarray, links: Links, beams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each link's signal and interference, with the noise taken as the total power."""
    users, streams, heard = links
    gains, powers = h @ beams, column_products(beams, beams)
    signal, interference = np.empty(len(users), np.complex128), np.zeros(len(users))
    for i, k in enumerate(users):
        signal[i] = gains[k, streams[i]]
        for j in range(len(powers)):
            interference[i] += powers[j] + heard[i, j] * (
                leak[k] * powers[j] + (j != streams[i]) * abs(gains[k, j]) ** 2
            )
    return signal, interference


@kernel
def _operator(
    h: np.ndarray, leak: np.ndarray, links: Links, y: np.ndarray, duals: np.ndarray, beams: np.ndarray
) -> np.ndarray:
    """Write the Lagrangian's best beams, and return the links' relative slacks."""
    users, streams, heard = links
    dims = len(beams)
    for j in range(beams.shape[1]):
        matrix, pull = np.zeros((dims, dims), np.complex128), np.zeros((dims, 1), np.complex128)
        for i, k in enumerate(users):
            weight = duals[i] * abs(y[i]) ** 2
            for a in range(dims):
                matrix[a, a] += weight * (1 + heard[i, j] * leak[k])
                if streams[i] == j:
                    pull[a, 0] += duals[i] * y[i] * h[k, a].conjugate()
                elif heard[i, j]:
                    for b in range(dims):
                        matrix[a, b] += weight * h[k, a].conjugate() * h[k, b]
        solve_in_place(matrix, pull)
        for a in range(dims):
            beams[a, j] = pull[a, 0]
    signal, slack = _terms(h, leak, links, beams)
    for i in range(len(slack)):
        surrogate = 2 * (y[i].conjugate() * signal[i]).real - abs(y[i]) ** 2 * slack[i]
        slack[i] = min(max((1 + surrogate) * duals.sum() - 1, -1.0), 1.0)
    return slack


@kernel
def _balance(h: np.ndarray, leak: np.ndarray, links: Links, beams: np.ndarray) -> tuple[np.ndarray, float]:
    """The best beams found from these, at unit power, and their least SINR."""
    duals, last = np.full(len(links[0]), 1 / len(links[0])), np.ones(len(links[0]))
    best, best_sinr, idle, alpha = beams, -1.0, 0, 0.3
    for _ in range(150):
        beams = beams * (1 / np.sqrt(column_products(beams, beams).sum()))
        signal, interference = _terms(h, leak, links, beams)
        growth = 1 + np.abs(signal) ** 2 / interference
        idle = 0 if growth.min() - 1 > best_sinr * (1 + 2e-4) else idle + 1
        if growth.min() - 1 > best_sinr:
            best, best_sinr = beams.copy(), growth.min() - 1
        if idle == 8:
            break
        y, duals, last = signal / interference, duals * last / growth, growth
        slack = _operator(h, leak, links, y, duals, beams)
        for _ in range(8):
            trial = _operator(h, leak, links, y, duals * np.exp(-alpha * slack), beams)
            headroom = np.sqrt(
                ((duals * growth * slack**2).sum() + 1e-300)
                / ((duals * growth * (slack - trial) ** 2).sum() + 1e-300)
            )
            duals = duals * np.exp(-alpha * (0.9 * headroom > 1) * trial)
            alpha = min(alpha * min(max(0.6 * headroom, 0.3), 1.3), 2.0)
            slack = _operator(h, leak, links, y, duals, beams)
    return best, best_sinr


def pair_users(h: np.ndarray) -> list[int | None]:
    """For h [B, K, Nt], the weaker partner whose stream each user decodes first; pairs are best aligned."""
    gains = (np.abs(h) ** 2).sum((0, 2))
    alignment = (np.abs(h @ h.conj().mT) ** 2).sum(0) / np.outer(gains, gains)
    np.fill_diagonal(alignment, -1)
    partners: list[int | None] = [None] * len(gains)
    for _ in range(len(gains) // 2):
        pair = list(divmod(int(alignment.argmax()), len(gains)))
        weak, strong = sorted(pair, key=gains.__getitem__)
        partners[strong] = weak
        alignment[pair, :] = alignment[:, pair] = -1
    return partners


def solve_noma(h: np.ndarray, leak: np.ndarray, partners: list[int | None]) -> tuple[np.ndarray, float]:
    """Beams [N, K + 1] with no common one, and the max-min rate in bit/s/Hz."""
    users = len(h)
    pairs = [(k, k) for k in range(users)] + [
        (k, weak) for k, weak in enumerate(partners) if weak is not None
    ]
    heard = np.ones((len(pairs), users))
    start = fixed_beams(Instance(h, leak, np.ones(users), False))[:, 1:]
    starts = [start.copy(), start.copy()]  # zero-forcing, and a beam for each pair
    for strong, weak in pairs[users:]:
        heard[strong, weak] = 0
        both = fixed_beams(Instance(h[[strong, weak]], leak[[strong, weak]], np.ones(2), True))[:, 0]
        starts[0][:, weak] += 0.3 * both
        starts[1][:, weak], starts[1][:, strong] = both, 0.3 * start[:, strong]
    links = np.array([user for user, _ in pairs]), np.array([stream for _, stream in pairs]), heard
    beams, sinr = max((_balance(h, leak, links, each) for each in starts), key=lambda found: found[1])
    return np.c_[np.zeros(len(beams)), beams], float(np.log2(1 + sinr))


def solve_multicast(h: np.ndarray, leak: np.ndarray) -> tuple[np.ndarray, float]:
    """Beams [N, K + 1] with only the common one, and each user's equal share of its rate in bit/s/Hz."""
    users = len(h)
    start = fixed_beams(Instance(h, leak, np.ones(users), True))[:, :1].copy()
    beam, sinr = _balance(h, leak, (np.arange(users), np.zeros(users, int), np.ones((users, 1))), start)
    return np.c_[beam, np.zeros((len(beam), users))], float(np.log2(1 + sinr)) / users
