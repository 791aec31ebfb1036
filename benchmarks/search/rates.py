"""Every likely choice of MCSs for the streams of one part, at given SINRs. Stream 0 is the common one."""

import numba
import numpy as np

from search.blocks import LUCKS

LEAST_SUCCESS = 0.6  # a stream that arrives less often is not tried
SURE = 0.995  # and neither is an MCS under one that arrives this often
LEVEL_STEP = 8  # bits; block sizes are multiples of it


@numba.njit
def _success(places, highest, mcss):
    """[users, common MCS, private MCS] how often both streams arrive. Private MCS 0 asks only the common."""
    _, users, draws = places.shape
    success = np.zeros((users, mcss + 1, mcss + 1))
    for k in range(users):
        for draw in range(draws):
            common = highest[draw % LUCKS, places[0, k, draw]]
            private = highest[(draw + draw // LUCKS) % LUCKS, places[1, k, draw]]
            success[k, common, private] += 1 / draws
        for common in range(mcss - 1, -1, -1):  # whoever decodes an MCS would decode the lower ones
            higher = 0.0
            for private in range(mcss - 1, -1, -1):
                higher += success[k, common, private]
                success[k, common, private] = higher + success[k, common + 1, private]
    return success


@numba.njit
def _likely(success):
    """The range of the MCSs that are worth trying, from each one's chance of success."""
    first = last = 0
    while success[last + 1] >= LEAST_SUCCESS:
        last += 1
        if success[last] >= SURE * success[0]:
            first = last
    return first, last + 1


@numba.njit
def level_of(common_bits, private_bits):
    """The worst user's bits if all arrive, once the common bits are poured over the private ones."""
    level = np.inf
    for top in private_bits:
        pooled, sharing = common_bits, 0
        for bits in private_bits:
            if bits <= top:
                pooled, sharing = pooled + bits, sharing + 1
        level = min(level, pooled / sharing)
    return level


@numba.njit
def _mean_worst(level, private_bits, success, mcs):
    """Users fail independently. One that loses its private block keeps its share of the common one."""
    mean, reached = 0.0, 0.0
    while reached < level:
        chance, step = 1.0, level
        for k, bits in enumerate(private_bits):
            if level - bits > reached:
                chance, step = chance * success[k, mcs[0], 0], min(step, level - bits)
            else:
                chance *= success[k, mcs[0], mcs[k + 1]]
        mean, reached = mean + chance * (step - reached), step
    return mean


@numba.njit
def _try_mcss(success, bits, reliability, choices, trial):
    """Keep, for each level, the trial and MCSs whose worst user expects the largest share of it."""
    users = len(success)
    mcs, first, end = np.zeros((3, users + 1), np.int64)
    private_bits, all_decode = np.empty(users), np.ones(success.shape[1])
    for k in range(users):
        all_decode *= success[k, :, 0]
    first[0], end[0] = _likely(all_decode)
    for mcs[0] in range(first[0], end[0]):
        for k in range(users):
            first[k + 1], end[k + 1] = _likely(success[k, mcs[0]])
        mcs[1:], wheel = first[1:], 1
        while wheel <= users:
            for k in range(users):
                private_bits[k] = bits[mcs[k + 1]]
            level = level_of(bits[mcs[0]], private_bits)
            place = int(level) // LEVEL_STEP
            share = _mean_worst(level, private_bits, success, mcs) / max(level, 1.0)
            if share > reliability[place]:
                reliability[place], choices[place, 0], choices[place, 1:] = share, trial, mcs
            wheel = 1  # count through the private MCSs like an odometer
            while wheel <= users and mcs[wheel] + 1 == end[wheel]:
                mcs[wheel], wheel = first[wheel], wheel + 1
            if wheel <= users:
                mcs[wheel] += 1


@numba.njit
def try_all(places, highest, bits, reliability, choices, trials):
    """`_try_mcss` for each of the numbered `trials`, which have the SINRs of `sinr_places`."""
    for each, trial in enumerate(trials):
        _try_mcss(_success(places[each], highest, len(bits)), bits, reliability, choices, trial)


def common_shares(bits: np.ndarray) -> np.ndarray:
    """[users] their bits of the common stream, when the streams carry `bits`."""
    return np.maximum(level_of(bits[0], bits[1:]) - bits[1:], 0)
