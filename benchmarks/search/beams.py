"""The beams of one part: where the search starts, and how it refines them. Beam 0 is the common one."""

import itertools

import numba
import numpy as np

import rsma_link

COMMON_SHARES = (0.3, 0.55, 0.72, 0.84, 0.91, 0.95, 0.98, 1)  # of a part's power
PRIVATE_WEIGHTS = (0, 1, 2)  # of the private streams in the rest
NEARBY = (0.7, 1, 1.4)  # factors on each power of a refined design
STEPS, BATCH = 60, 128  # of the ascent, and the draws in each
FIRST_STEP, LAST_STEP = 0.15, 0.01  # as shares of a beam's length
STEEPNESS = 8  # the smooth stand-in for an error curve is 1 / (1 + (needed / SINR) ** STEEPNESS)


def first_directions(h: np.ndarray, power: float, error_var: float) -> np.ndarray:
    """[3, Nt, streams] RSMA's common beam with RSMA's private beams, with SDMA's, and with bolder ones."""
    rsma, sdma = (rsma_link.solve_mmf(h, power, 1, error_var, scheme).precoder for scheme in ("rsma", "sdma"))
    bold = h.conj().T @ np.linalg.inv(h @ h.conj().T + np.eye(len(h)) * len(h) / power)
    matched = h.conj().T / np.linalg.norm(h, axis=1)
    beams = np.array([np.c_[rsma[:, 0], private] for private in (rsma[:, 1:], sdma[:, 1:], bold)])
    beams += 1e-6 * np.c_[matched.sum(1), matched]  # for a stream that the solver has switched off
    return beams / np.linalg.norm(beams, axis=1, keepdims=True)


def power_grid(users: int, has_common: bool) -> np.ndarray:
    """[trials, streams] shares of the power."""
    private = _distinct_shares(np.array(list(itertools.product(PRIVATE_WEIGHTS, repeat=users)))[1:])
    commons = COMMON_SHARES if has_common else [0]
    return _distinct_shares(np.array([[each, *(1 - each) * rest] for each in commons for rest in private]))


def powers_near(powers: np.ndarray) -> np.ndarray:
    """[trials, streams] shares of the power."""
    return _distinct_shares(powers * np.array(list(itertools.product(NEARBY, repeat=len(powers)))))


def _distinct_shares(weights: np.ndarray) -> np.ndarray:
    return np.unique(np.round(weights / weights.sum(1, keepdims=True), 9), axis=0)


@numba.njit
def _gradient(h, beams, k, needed, kept):
    """Of the logarithm of the share of its bits that user k expects, on its draws h [draws, Nt]."""
    heard = h @ beams
    slopes, total = np.empty_like(heard), 1e-30
    for draw, gains in enumerate(heard.real**2 + heard.imag**2):
        noisy, own = 1 + gains[1:].sum(), gains[k + 1] + 1e-12
        common = 1 / (1 + (needed[0] * noisy / (gains[0] + 1e-12)) ** STEEPNESS)
        private = 1 / (1 + (needed[k + 1] * (noisy - own) / own) ** STEEPNESS)
        value = common * (kept + (1 - kept) * private)
        by_common, by_private = value * (1 - common), common * (1 - kept) * private * (1 - private)
        slopes[draw] = -by_common / noisy - by_private / (noisy - own)
        slopes[draw, 0] = by_common / (gains[0] + 1e-12)
        slopes[draw, k + 1] = by_private / own - by_common / noisy
        total += value
    return h.conj().T @ (slopes * heard) / total


@numba.njit
def refined(h, beams, needed, kept):
    """Beams [Nt, streams] of the same total power, whose streams reach their `needed` SINRs more often.

    h is [users, STEPS * BATCH, Nt], and `kept` the share of each user's bits that the common stream carries.
    """
    power = (np.abs(beams) ** 2).sum()
    for step in range(STEPS):
        gradient = np.zeros_like(beams)
        for k in range(len(h)):
            gradient += _gradient(h[k, step * BATCH : (step + 1) * BATCH], beams, k, needed, kept[k])
        powers = (np.abs(beams) ** 2).sum(0)
        price = (powers * (gradient * beams.conj()).real).sum() / (powers**2).sum()
        move = (gradient - price * beams) * powers  # weak beams move as little as they are long
        largest = np.sqrt(((np.abs(move) ** 2).sum(0) / (powers + 1e-30)).max()) + 1e-30
        beams = beams + move / largest * FIRST_STEP * (LAST_STEP / FIRST_STEP) ** (step / STEPS)
        beams *= np.sqrt(power / (np.abs(beams) ** 2).sum())
    return beams
