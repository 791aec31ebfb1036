"""What to send on the beams that a solver has designed."""

import math
from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import compact_kernel, inner
from rsma_link.compiled.references import by_reference
from rsma_link.compiled.simd import abs2, lane
from rsma_link.scheduling.estimate import Estimate
from rsma_link.scheduling.gains import fill_gains, inner_product
from rsma_link.scheduling.goodput.candidates import common_beam, first_powers, normalise
from rsma_link.scheduling.goodput.model import AS_DESIGNED, FIRST, OFF, OWN, RETRANSMIT, Candidate, streams_on
from rsma_link.scheduling.goodput.powers import climb, in_lane
from rsma_link.scheduling.goodput.sinr import band_load, offset_db
from rsma_link.scheduling.goodput.slot import COMMON_Z, PRIVATE_Z, Slot

CHANCE, BITS, SINR_DB, VARIANCE, OFFSET_DB, RANK = range(6)  # the figures of a block in `Plan.outlook`
NO_COMMON = -1  # in place of the common stream's modulation
_DESIGNS_LANE, _HINTS_LANE = 3, 1  # the first powers that those two replace


class Plan(NamedTuple):
    """What to send. Filled in place."""

    precoder: np.ndarray  # [B, Nt, V + 1] at unit power
    mcs: np.ndarray  # [K + 1] as in `Choice`
    first: np.ndarray  # [K] the column that each user decodes before its own, or -1
    outlook: np.ndarray  # [figures, 2, K] of each user's first block and of its own

    @classmethod
    def empty(cls, estimate: Estimate) -> "Plan":
        (bands, rows, antennas), users = estimate.h.shape, len(estimate.audible)
        precoder = np.zeros((bands, antennas, rows + 1), complex)
        outlook = np.zeros((RANK + 1, 2, users))
        return by_reference(cls(precoder, np.full(users + 1, OFF), np.full(users, -1), outlook))


@inner
def _take_directions(slot: Slot, precoder: np.ndarray, users: np.ndarray, common: bool) -> None:
    """Split a precoder into the slot's unit `beams` and their mean `powers`.

    A Shannon rate has no top, and no failures, so a solver may see no use for a common beam where this search
    does. Where it gives none, a quick one stands in, unless the design is to be kept.
    """
    beams, is_kept = slot.beams, slot.power_rule == AS_DESIGNED
    for b in range(len(precoder)):
        slot.designed_power[b] = 0.0
    for j in range(precoder.shape[2]):
        slot.powers[j] = 0.0
        for b in range(len(precoder)):
            for n in range(precoder.shape[1]):
                beams[b, j, n] = precoder[b, n, j]
            power = inner_product(beams[b, j], beams[b, j]).real if is_kept else normalise(beams[b, j])
            slot.powers[j] += slot.shares[b] * power
            slot.designed_power[b] = min(slot.designed_power[b] + power, 1.0)
            if j == 0 and power == 0 and common and not is_kept:
                common_beam(slot.estimate.h[b], users, beams[b, 0])
        for b in range(len(precoder) if is_kept and slot.powers[j] > 0 else 0):
            for n in range(precoder.shape[1]):
                beams[b, j, n] *= 1 / math.sqrt(slot.powers[j])


@inner
def aim_along(
    slot: Slot, precoder: np.ndarray, first: np.ndarray, weights: np.ndarray, common_modulation: int
) -> Candidate:
    """Give a precoder's beams and powers to the users that have a weight, and fill in their gains."""
    users, common = len(first), common_modulation != NO_COMMON
    user_count, stream_count = 0, 0
    for k in range(users):
        slot.first[k] = first[k] if common or first[k] > 0 else -1
        if weights[slot.decoding.own_stream[k] - 1] > 0:
            slot.rows[user_count] = k
            user_count += 1
    served, row_count = slot.rows[:user_count], user_count
    _take_directions(slot, precoder, served, common)
    for j in range(precoder.shape[2]):
        if common if j == 0 else slot.powers[j] > 0:
            slot.streams[stream_count] = j
            stream_count += 1
            if j > users:
                slot.rows[row_count] = j - 1
                row_count += 1
    rows, streams = slot.rows[:row_count], slot.streams[:stream_count]
    for b in slot.bands:
        fill_gains(slot.estimate, slot.beams[b], b, rows, streams, slot.impairments, slot.gains, True)
    return Candidate(served, rows, streams, slot.first, common_modulation, slot.power_rule)


@inner
def _write(slot: Slot, candidate: Candidate, plan: Plan) -> None:
    """Copy the settled choice into `plan`."""
    decoding, choice, outlook = slot.decoding, slot.choice, plan.outlook
    beams, powers, streams_sent = slot.beams, slot.powers, streams_on(candidate.streams, slot.trial)
    for block in range(len(plan.mcs)):
        plan.mcs[block] = OFF
    for j in candidate.streams:
        if powers[j] > 0:
            block = slot.estimate.user_of[j - 1] + 1 if j else 0
            plan.mcs[block] = int(lane(choice.mcs[block], 0))
    for b in range(len(beams)):
        scale = 1 / lane(band_load(slot, candidate, b), 0)
        for j in range(beams.shape[1]):
            amplitude = math.sqrt(scale * powers[j])
            for n in range(beams.shape[2]):
                plan.precoder[b, n, j] = amplitude * beams[b, j, n]
    for k in range(len(plan.first)):
        plan.first[k] = candidate.first[k]
        for stage in range(2):
            for row in range(len(outlook)):
                outlook[row, stage, k] = 0.0
    for k in candidate.users:
        if decoding.own_stream[k] != k + 1:
            continue  # a group's first member stands for it
        for stage in range(2):
            column = decoding.own_stream[k] if stage == OWN else candidate.first[k]
            mcs = plan.mcs[column] if column >= 0 else OFF
            if mcs == OFF:
                outlook[CHANCE, stage, k] = 1.0 if stage == FIRST else 0.0
                continue
            row = -1 if mcs == RETRANSMIT else decoding.sinr_row[mcs]
            outlook[CHANCE, stage, k] = lane(choice.chance[stage, k], 0)
            outlook[RANK, stage, k] = lane(slot.ranks[k], 0) if stage == OWN else 1.0
            outlook[BITS, stage, k] = lane(choice.bits[stage, k], 0)
            outlook[SINR_DB, stage, k] = lane(slot.sinr.mean_db[stage, k, row], 0)
            outlook[VARIANCE, stage, k] = lane(slot.sinr.variance[stage, k, row], 0)
            outlook[OFFSET_DB, stage, k] = lane(offset_db(slot, candidate, streams_sent, stage, k), 0)


@compact_kernel
def improve_plan(
    slot: Slot,
    precoder: np.ndarray,
    first: np.ndarray,
    weights: np.ndarray,
    hint: np.ndarray,
    common_modulation: int,
    hopeful_share: float,
    to_beat: float,
    plan: Plan,
) -> float:
    """Search the powers of a design's beams, and return their value. If it is the best, write the `plan`.

    The users with positive `weights` are served. The search starts from the best of the design's own powers,
    those of `hint` [V + 3], and some others. It is given up unless its first sweep reaches the
    `hopeful_share` of `to_beat`. The common stream has at most the `common_modulation`.
    """
    candidate = aim_along(slot, precoder, first, weights, common_modulation)
    streams = candidate.streams
    if not 0 < len(streams) <= slot.decoding.ports:
        return 0.0
    first_powers(slot, candidate)
    for j in streams:
        slot.trial[j] = in_lane(_DESIGNS_LANE, slot.powers[j], slot.trial[j])
        if hint[PRIVATE_Z] > 0:
            slot.trial[j] = in_lane(_HINTS_LANE, hint[j], slot.trial[j])
        if candidate.power_rule == AS_DESIGNED:
            slot.trial[j] = slot.powers[j]
    if hint[PRIVATE_Z] > 0:
        slot.trial[COMMON_Z], slot.trial[PRIVATE_Z] = hint[COMMON_Z], hint[PRIVATE_Z]
    sweeps = len(slot.tuning.power_factors)
    value = climb(slot, candidate, sweeps, 0.0 if slot.last_slot else hopeful_share * to_beat)
    if value > to_beat:
        _write(slot, candidate, plan)
    return value


@compact_kernel
def has_common_beam(precoder: np.ndarray) -> bool:
    """Whether a design [B, Nt, V + 1] has one in every sub-band, so that none has to stand in."""
    for b in range(len(precoder)):
        power = 0.0
        for n in range(precoder.shape[1]):
            power += abs2(precoder[b, n, 0])
        if power == 0:
            return False
    return True
