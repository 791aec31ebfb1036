"""What a set of users would make of a part of the band, at each width.

The power on a PRB does not depend on the width, so neither do the beams and their SINRs. They are found once.
The blocks' sizes, their waterfalls and their worth are those of each width.
"""

import math

import numpy as np

from rsma_link.compiled.jit import compact_kernel, inner
from rsma_link.compiled.simd import LANES, highest, load, store
from rsma_link.scheduling.goodput.candidates import first_powers
from rsma_link.scheduling.goodput.expected_utility import expected_utility
from rsma_link.scheduling.goodput.model import EXPECTED, LEVEL, OFF, Candidate
from rsma_link.scheduling.goodput.plans import NO_COMMON, Plan, aim_along
from rsma_link.scheduling.goodput.powers import in_lane
from rsma_link.scheduling.goodput.ranks import add_layers
from rsma_link.scheduling.goodput.sinr import predict
from rsma_link.scheduling.goodput.slot import COMMON_Z, PRIVATE_Z, Slot
from rsma_link.scheduling.goodput.user_sets import (
    WITH_COMMON,
    Proposals,
    Wanted,
    aim_at,
    note,
    of_kind,
    quick_value,
)
from rsma_link.scheduling.goodput.worst_user import worst_user_bits
from rsma_link.scheduling.ofdma.slots import Ladder

# A set's table is [2, N, choices], for the N widths of the ladder.
# - In a window's last slot, a choice is a kind and a z score. Its `RISE` is that of its users' level over
#   the floor, which is the least total of any user so far. Its `WORTH` is the share of that rise which is
#   left on average, since blocks fail.
# - In other slots, a choice is a kind. Its `WORTH` is its expected utility.
RISE, WORTH = 0, 1
CHOICES = {False: 2, True: 2 * LANES}  # by whether it is a last slot


@inner
def _try_powers(slot: Slot, candidate: Candidate) -> None:
    """Set the `trial` around the slot's `powers`: at eight z scores, or among other powers."""
    if slot.last_slot:
        for j in range(len(slot.powers)):
            slot.trial[j] = slot.powers[j]
        slot.trial[COMMON_Z] = slot.trial[PRIVATE_Z] = max(load(slot.tuning.part_z_scores, 0), slot.least_z)
        return
    first_powers(slot, candidate)
    for j in candidate.streams:
        slot.trial[j] = in_lane(1, slot.powers[j], slot.trial[j])


@inner
def _on_rung(ladder: Ladder, rung: int, users: np.ndarray, bonus_db: np.ndarray) -> Slot:
    """That rung's slot, with the SINRs that its PRBs would have."""
    slot, known = ladder.slots[rung], ladder.sinr
    for k in users:
        for stage in range(2):
            for row in range(known.mean_db.shape[2]):
                variance = ladder.spreads[rung] * known.variance[stage, k, row]
                slot.sinr.mean_db[stage, k, row] = known.mean_db[stage, k, row] + bonus_db[rung, k]
                slot.sinr.variance[stage, k, row] = variance
                slot.sinr.sharpness[stage, k, row] = 1 / math.sqrt(variance + slot.decoding.width_db**2)
    return slot


@inner
def _keep_sinr(slot: Slot, users: np.ndarray, ladder: Ladder) -> None:
    for k in users:
        for stage in range(2):
            for row in range(slot.sinr.mean_db.shape[2]):
                ladder.sinr.mean_db[stage, k, row] = slot.sinr.mean_db[stage, k, row]
                ladder.sinr.variance[stage, k, row] = slot.sinr.variance[stage, k, row]


@inner
def _kinds(slot: Slot, aimed: Candidate, wanted: Wanted, floor: float) -> range:
    """Those wanted, less one that is far behind at its first powers. A lone user's common stream must win."""
    first, last, kept = wanted.first_kind, wanted.last_kind, 1 - slot.tuning.kinds_within
    if first < last:
        without = quick_value(slot, aimed, first, 0) - floor
        with_common = quick_value(slot, aimed, last, 0) - floor
        if with_common > 0 and without < kept * with_common:
            first = last
        elif without > 0 and with_common <= (kept if len(aimed.users) > 1 else 1.0) * without:
            last = first
    return range(first, last + 1)


@compact_kernel
def appraise(
    ladder: Ladder,
    rungs: tuple[int, int, int],
    users: np.ndarray,
    wanted: Wanted,
    plan: Plan,
    bonus_db: np.ndarray,
    delivered: np.ndarray,
    found: Proposals,
    table: np.ndarray,
) -> None:
    """Fill in the `table` of a set of `users`, from the first of the `rungs` up to the last.

    If the `plan` sends anything, its beams and powers are appraised. Otherwise the users get ranks, and quick
    beams of each wanted kind are. Their powers are searched on the middle rung, and are `found` for the
    planner. `bonus_db` [N, K] is what each user gains from lying on the PRBs that suit the set best.
    `delivered` [K] is that of the whole band's `Goal`.
    """
    slot, is_planned = ladder.slots[rungs[1]], False
    members, floor = np.zeros(len(slot.rows)), delivered.min() if slot.last_slot else 0.0
    slot.goal.delivered[:], found.values[:], table[:] = np.inf, -np.inf, 0.0
    for k in users:
        members[k], slot.goal.delivered[k] = 1.0, delivered[k]
    if slot.last_slot:  # without PRBs, its users stay where they are
        table[RISE, 0, 0], table[WORTH, 0, 0] = slot.goal.delivered.min() - floor, 1.0
    for index in plan.mcs:
        is_planned |= index != OFF
    if is_planned:
        modulation = NO_COMMON if plan.mcs[0] == OFF else len(slot.decoding.inverse) - 1
        aimed = aim_along(slot, plan.precoder, plan.first, members, modulation)
    else:
        add_layers(slot, members, wanted, found)
        aimed = aim_at(slot, members, wanted.last_kind == WITH_COMMON, wanted.private, found.matrices)

    last = wanted.last_kind
    for kind in range(last, last + 1) if is_planned else _kinds(slot, aimed, wanted, floor):
        candidate = aimed
        if not is_planned:
            found.values[kind] = quick_value(slot, aimed, kind, 1)
            if found.values[kind] == -np.inf:  # it has too few pilot ports
                continue
            note(slot, members, kind, found)
            candidate = of_kind(aimed, kind)
        _try_powers(slot, candidate)
        predict(slot, candidate)
        _keep_sinr(slot, candidate.users, ladder)
        for rung in range(rungs[0], rungs[2]):
            sized = _on_rung(ladder, rung, candidate.users, bonus_db)
            if slot.last_slot:
                worst_user_bits(sized, candidate)
                rise = max(sized.choice.outcome[LEVEL] - floor, 1e-9)
                store(table[RISE, rung], kind * LANES, rise)
                store(
                    table[WORTH, rung],
                    kind * LANES,
                    min((sized.choice.outcome[EXPECTED] - floor) / rise, 1.0),
                )
            else:
                table[WORTH, rung, kind] = highest(expected_utility(sized, candidate))
