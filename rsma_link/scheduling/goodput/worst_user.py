"""The MCSs and the split for the last slot of a window, at given powers (equation 7).

No later slot can make up for this one, so its value is exactly the expected bits of the worst user.
"""

import numpy as np

from rsma_link.compiled.jit import inlined, inner
from rsma_link.compiled.simd import Lanes, any_lane, where
from rsma_link.scheduling.goals.goal import Goal
from rsma_link.scheduling.goodput.model import (
    EXPECTED,
    FIRST,
    LEVEL,
    OFF,
    OWN,
    SIC,
    Candidate,
    Choice,
    Decoding,
    Sinr,
    curve_of,
    largest_within,
    normal_cdf,
    payload_scale,
    reach_db,
    sizes_of,
    smallest_that_holds,
    z_by_lane,
)
from rsma_link.scheduling.goodput.slot import COMMON_Z, PRIVATE_Z, Slot

_TIE_BREAK = 1e-3  # bits times a user's number, which puts equal outcomes in an order
_TOP_MCS_DB = 25.0  # about what the largest block needs


@inlined
def _stream_z(sinr: Sinr, decoding: Decoding, candidate: Candidate, column: int, mcs: Lanes) -> Lanes:
    """The least z score among the users that must decode a stream."""
    curve = curve_of(decoding, mcs)
    least = z_by_lane(sinr, OWN, column - 1, curve) if column else np.inf
    for k in candidate.users:
        if candidate.first[k] == column:
            least = min(least, z_by_lane(sinr, FIRST, k, curve))
    return least


@inlined
def _largest(sinr: Sinr, decoding: Decoding, candidate: Candidate, column: int, wanted_z: Lanes) -> Lanes:
    """The largest MCS that is safe enough for a stream. Each lane steps down from about the right one."""
    reach = reach_db(sinr, OWN, column - 1, wanted_z) if column else np.inf
    for k in candidate.users:
        if candidate.first[k] == column:
            reach = min(reach, reach_db(sinr, FIRST, k, wanted_z))
    mcs = max(largest_within(decoding, reach), 0.0)
    if column == 0:
        mcs = min(mcs, decoding.largest_of[candidate.common_modulation])
    smallest_z = decoding.tuning.last_resort_z if decoding.bler_cap == 1 else wanted_z
    while True:
        least_z = where(mcs > 0.0, wanted_z, smallest_z)
        is_risky = (_stream_z(sinr, decoding, candidate, column, mcs) < least_z) & (mcs > OFF)
        if not any_lane(is_risky):
            return mcs
        mcs = where(is_risky, mcs - 1, mcs)


@inlined
def _chance(sinr: Sinr, decoding: Decoding, stage: int, user: int, mcs: Lanes) -> Lanes:
    """That a user decodes a block; 1 if there is none."""
    return normal_cdf(z_by_lane(sinr, stage, user, curve_of(decoding, mcs)))


@inlined
def _water_level(goal: Goal, users: np.ndarray, totals: Lanes, payload: Lanes) -> Lanes:
    """The least of the `totals`, once the common payload has been poured over them."""
    level = np.inf
    if not any_lane(payload > 0.0):
        for k in users:
            level = min(level, totals[k])
        return level
    for j in users:  # try each user as the last to get a share
        if goal.delivered[j] < np.inf:
            volume, weight = payload, 0.0
            for k in users:
                above = totals[k] > totals[j]
                volume = volume + where(above, 0.0, totals[k] * goal.weights[k])
                weight = weight + where(above, 0.0, goal.weights[k])
            level = min(level, volume / weight)
    return level


@inlined
def _expected_least(goal: Goal, users: np.ndarray, level: Lanes, choice: Choice, lost: Lanes) -> Lanes:
    """The mean of the least total. A user is at the `level`, or else it missed its first or its own block.

    `lost` [2, K] holds its totals in those two cases. Users' errors are independent of each other.
    """
    expected = level
    for k in users:
        if goal.delivered[k] == np.inf:
            continue
        for stage in range(2):
            chance = 1 - choice.chance[stage, k]
            if stage == OWN:
                chance = chance * choice.chance[FIRST, k]
            for j in users:
                if j != k and goal.delivered[j] < np.inf:  # that user j does better
                    first_ok = choice.chance[FIRST, j]
                    above = where(lost[OWN, j] > lost[stage, k], first_ok, first_ok * choice.chance[OWN, j])
                    chance = chance * where(lost[FIRST, j] > lost[stage, k], 1.0, above)
            expected = expected - chance * max(level - lost[stage, k], 0.0)
    return expected


@inner
def worst_user_bits(slot: Slot, candidate: Candidate) -> Lanes:
    """Fill in the slot's `choice` for its trial powers, and return its value.

    Totals are in bits over the user's weight.
    """
    sinr, decoding, goal, powers, choice = slot.sinr, slot.decoding, slot.goal, slot.trial, slot.choice
    users, totals, lost = candidate.users, choice.scratch[0], choice.scratch[1:]
    scale = payload_scale(decoding, candidate.streams, powers)
    ceiling = np.inf  # set by the users that are not served
    for k in range(len(goal.delivered)):
        served = False
        for j in users:
            served |= j == k
        if not served:
            ceiling = min(ceiling, goal.delivered[k])

    for k in users:
        choice.mcs[k + 1] = _largest(sinr, decoding, candidate, k + 1, powers[PRIVATE_Z])
        bits, _ = sizes_of(decoding, choice.mcs[k + 1])
        totals[k] = goal.delivered[k] + scale * slot.ranks[k] * bits / goal.weights[k]
        if not slot.tuning.splits_messages:
            ceiling = min(ceiling, where(bits > 0.0, totals[k], np.inf))
    choice.mcs[0], payload = OFF, 0.0 * scale
    if candidate.streams[0] == 0:
        choice.mcs[0] = _largest(sinr, decoding, candidate, 0, powers[COMMON_Z])
        payload, _ = sizes_of(decoding, choice.mcs[0])
    level = min(_water_level(goal, users, totals, scale * payload), ceiling)

    for k in users:  # a user over the level can take a safer MCS
        enough = (min(totals[k], level) - goal.delivered[k]) * goal.weights[k] / scale - _TIE_BREAK
        rank = max(slot.ranks[k], 1.0)
        choice.mcs[k + 1] = smallest_that_holds(decoding, enough / rank, choice.mcs[k + 1])
        choice.bits[OWN, k] = scale * rank * sizes_of(decoding, choice.mcs[k + 1])[0]
        choice.bits[FIRST, k] = max(level - totals[k], 0.0) * goal.weights[k]
    weakest = np.inf
    for k in users:
        column = candidate.first[k]
        choice.chance[OWN, k] = _chance(sinr, decoding, OWN, k, choice.mcs[k + 1])
        choice.chance[FIRST, k] = 1.0
        if column >= 0:
            choice.chance[FIRST, k] = _chance(sinr, decoding, FIRST, k, choice.mcs[column])
            wasted = (powers[column] > 0.0) & (choice.mcs[column] < 0.0)  # and so never cancelled
            choice.chance[FIRST, k] = where(wasted, 0.0, choice.chance[FIRST, k])
        before = goal.delivered[k] + k * _TIE_BREAK
        lost[OWN, k] = before + choice.bits[FIRST, k] / goal.weights[k]
        lost[FIRST, k] = before
        if decoding.receiver != SIC:
            lost[FIRST, k] = before + choice.bits[OWN, k] * choice.chance[OWN, k] / goal.weights[k]
        reach = max(sinr.mean_db[OWN, k, -1], -10.0) * decoding.bits[-1] / _TOP_MCS_DB
        weakest = min(weakest, lost[OWN, k] + reach)
    choice.outcome[LEVEL], choice.outcome[EXPECTED] = level, _expected_least(goal, users, level, choice, lost)
    # Between two MCSs the value is flat. A slope for each dB of the weakest user leads the search across.
    return choice.outcome[EXPECTED] + _TOP_MCS_DB * slot.tuning.slope_per_db * weakest
