"""Max-min beams for NOMA and multicast, where several users must decode the same stream.

Every (user, stream) pair that must be decoded is a link, and the least of the links' SINRs is maximised:
the quadratic transform outside, and inside extragradient on the log multipliers with Khobotov's step.
"""

from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import kernel
from rsma_link.precoding.kernels import column_products, solve_in_place
from rsma_link.precoding.problem import Instance
from rsma_link.precoding.start import fixed_beams

# The first four trade time against how near the optimum the beams end.
_OUTER_STEPS = 150
_INNER_STEPS = 8  # for each surrogate
_TOLERANCE = 2e-4
_PATIENCE = 8  # outer steps that gain less than the tolerance
_FIRST_STEP, _LONGEST_STEP = 0.3, 2.0  # of the log multipliers
_ACCEPTED, _AIMED = (
    0.9,
    0.6,
)  # a step is taken within the first share of Khobotov's bound, and aims at the second
_LEAST_CHANGE, _GREATEST_CHANGE = 0.3, 1.3  # of the step size at once
_WEAK_PART = 0.3  # the amplitude of the lesser beam in each of NOMA's two starts


class Links(NamedTuple):
    """The L pairs of a user and a stream that it must decode."""

    users: np.ndarray  # [L]
    streams: np.ndarray  # [L]
    hears: np.ndarray  # [L, S] False for a stream that the user has cancelled by then


@kernel
def _terms(h: np.ndarray, leak: np.ndarray, links: Links, beams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each link's signal and interference, with the noise taken as the total power."""
    gains, powers = h @ beams, column_products(beams, beams)
    signal, interference = np.empty(len(links.users), np.complex128), np.zeros(len(links.users))
    for link, k in enumerate(links.users):
        signal[link] = gains[k, links.streams[link]]
        for j in range(len(powers)):
            received = 0.0
            if links.hears[link, j]:
                received = leak[k] * powers[j]
                if j != links.streams[link]:
                    received += abs(gains[k, j]) ** 2
            interference[link] += powers[j] + received
    return signal, interference


@kernel
def _answer_prices(
    h: np.ndarray, leak: np.ndarray, links: Links, y: np.ndarray, prices: np.ndarray, beams: np.ndarray
) -> np.ndarray:
    """Write the beams that maximise the priced surrogates (6) of docs/solver.md. Returns the slacks."""
    dims, streams = beams.shape
    for j in range(streams):
        matrix, beam = np.zeros((dims, dims), np.complex128), np.zeros((dims, 1), np.complex128)
        for link, k in enumerate(links.users):
            weight = prices[link] * abs(y[link]) ** 2
            leaked = leak[k] if links.hears[link, j] else 0.0
            for row in range(dims):
                matrix[row, row] += weight * (1 + leaked)
                if links.streams[link] == j:
                    beam[row, 0] += prices[link] * y[link] * h[k, row].conjugate()
                elif links.hears[link, j]:
                    for column in range(dims):
                        matrix[row, column] += weight * h[k, row].conjugate() * h[k, column]
        solve_in_place(matrix, beam)
        for row in range(dims):
            beams[row, j] = beam[row, 0]
    signal, interference = _terms(h, leak, links, beams)
    slacks = np.empty_like(interference)
    for link in range(len(slacks)):  # relative to the level 1 + SINR that the prices stand for
        surrogate = 2 * (y[link].conjugate() * signal[link]).real - abs(y[link]) ** 2 * interference[link]
        slacks[link] = min(max((1 + surrogate) * prices.sum() - 1, -1.0), 1.0)
    return slacks


@kernel
def _balance(h: np.ndarray, leak: np.ndarray, links: Links, beams: np.ndarray) -> tuple[np.ndarray, float]:
    """The best beams found from these, at unit power, and their least SINR."""
    count = len(links.users)
    prices, last_levels, step = np.full(count, 1 / count), np.ones(count), _FIRST_STEP
    best, best_sinr, idle = beams, -1.0, 0
    for _ in range(_OUTER_STEPS):
        beams = beams * (1 / np.sqrt(column_products(beams, beams).sum()))
        signal, interference = _terms(h, leak, links, beams)
        levels = 1 + np.abs(signal) ** 2 / interference
        sinr = levels.min() - 1
        idle = 0 if sinr > best_sinr * (1 + _TOLERANCE) else idle + 1
        if sinr > best_sinr:
            best, best_sinr = beams.copy(), sinr
        if idle == _PATIENCE or count == 1:  # a lone link starts on its matched filter
            break

        y = signal / interference
        prices, last_levels = prices * last_levels / levels, levels
        slacks = _answer_prices(h, leak, links, y, prices, beams)
        for _ in range(_INNER_STEPS):
            predicted = _answer_prices(h, leak, links, y, prices * np.exp(-step * slacks), beams)
            size = (prices * levels * slacks**2).sum() + 1e-300
            change = (prices * levels * (slacks - predicted) ** 2).sum() + 1e-300
            headroom = np.sqrt(size / change)  # Khobotov's bound over the step size
            if _ACCEPTED * headroom > 1:
                prices = prices * np.exp(-step * predicted)
            step = min(step * min(max(_AIMED * headroom, _LEAST_CHANGE), _GREATEST_CHANGE), _LONGEST_STEP)
            slacks = _answer_prices(h, leak, links, y, prices, beams)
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
    hears = np.ones((len(pairs), users), bool)
    start = fixed_beams(Instance(h, leak, np.ones(users), False))[:, 1:]
    starts = [start.copy(), start.copy()]  # zero-forcing, and a beam for each pair
    for strong, weak in pairs[users:]:
        hears[strong, weak] = False
        both = fixed_beams(Instance(h[[strong, weak]], leak[[strong, weak]], np.ones(2), True))[:, 0]
        starts[0][:, weak] += _WEAK_PART * both
        starts[1][:, weak], starts[1][:, strong] = both, _WEAK_PART * start[:, strong]
    links = Links(np.array([user for user, _ in pairs]), np.array([stream for _, stream in pairs]), hears)
    beams, sinr = max((_balance(h, leak, links, each) for each in starts), key=lambda found: found[1])
    return np.c_[np.zeros(len(beams)), beams], float(np.log2(1 + sinr))


def solve_multicast(h: np.ndarray, leak: np.ndarray) -> tuple[np.ndarray, float]:
    """Beams [N, K + 1] with only the common one, and each user's equal share of its rate in bit/s/Hz."""
    users = len(h)
    start = fixed_beams(Instance(h, leak, np.ones(users), True))[:, :1].copy()
    links = Links(np.arange(users), np.zeros(users, int), np.ones((users, 1), bool))
    beam, sinr = _balance(h, leak, links, start)
    return np.c_[beam, np.zeros((len(beam), users))], float(np.log2(1 + sinr)) / users
