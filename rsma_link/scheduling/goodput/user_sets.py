"""Which users to serve: a search over sets, each judged on quick beams."""

from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import compact_kernel, inner
from rsma_link.compiled.references import by_reference
from rsma_link.compiled.simd import lane
from rsma_link.scheduling.gains import fill_gains
from rsma_link.scheduling.goodput.candidates import common_beam, first_powers, regularised_beams
from rsma_link.scheduling.goodput.model import FIRST, JOINT, OWN, WITHIN_BUDGET, Candidate
from rsma_link.scheduling.goodput.powers import climb
from rsma_link.scheduling.goodput.slot import Slot

WITHOUT_COMMON, WITH_COMMON = 0, 1


class Wanted(NamedTuple):
    """The sets that may be proposed."""

    most: int  # users in a set
    first_kind: int  # the range of kinds: WITHOUT_COMMON, WITH_COMMON or both
    last_kind: int
    private: bool  # whether there are private streams under the common one


class Proposals(NamedTuple):
    """The best set without a common stream, and the best with one. Filled in place."""

    values: np.ndarray  # [2] minus infinity where there is no set
    weights: np.ndarray  # [2, K] for the solver; zero for a user that would get no bits
    powers: np.ndarray  # [2, K + 3] as in `Slot`
    matrices: np.ndarray  # [2, K, K] scratch

    @classmethod
    def empty(cls, users: int) -> "Proposals":
        matrices = np.zeros((2, users, users), complex)
        return by_reference(cls(np.zeros(2), np.zeros((2, users)), np.zeros((2, users + 3)), matrices))


@inner
def aim_at(slot: Slot, members: np.ndarray, common: bool, private: bool, matrices: np.ndarray) -> Candidate:
    """Give quick beams to the users for which `members` [K] is set, and fill in their gains."""
    estimate, own_stream = slot.estimate, slot.decoding.own_stream
    user_count, stream_count, slot.streams[0] = 0, 1, 0
    for k in range(len(members)):
        slot.first[k] = -1  # or a user of an earlier set would get a share of the common block
        if members[own_stream[k] - 1]:
            slot.users[user_count] = k
            user_count += 1
            if private and own_stream[k] == k + 1:
                slot.streams[stream_count] = k + 1
                stream_count += 1
    users, streams = slot.users[:user_count], slot.streams[0 if common else 1 : stream_count]
    for b in slot.bands:
        if private:
            regularised_beams(
                estimate.h[b], estimate.error_var[b], users, own_stream, matrices, slot.beams[b]
            )
        if common:
            common_beam(estimate.h[b], users, slot.beams[b, 0])
        fill_gains(estimate, slot.beams[b], b, users, streams, slot.impairments, slot.gains)
    # Under a joint receiver only a small common constellation leaves the private streams much.
    modulation = 0 if slot.decoding.receiver == JOINT else len(slot.decoding.information) - 1
    return Candidate(users, streams, slot.first, modulation, WITHIN_BUDGET)


@inner
def of_kind(aimed: Candidate, kind: int) -> Candidate:
    """A set that has been aimed at, with or without its common stream."""
    streams = aimed.streams[1:] if kind == WITHOUT_COMMON and aimed.streams[0] == 0 else aimed.streams
    candidate = Candidate(aimed.users, streams, aimed.first, aimed.common_modulation, aimed.power_rule)
    for k in candidate.users:
        candidate.first[k] = 0 if kind == WITH_COMMON else -1
    return candidate


@inner
def quick_value(slot: Slot, aimed: Candidate, kind: int, sweeps: int) -> float:
    """Of a set on its quick beams, after this many sweeps over its powers."""
    candidate = of_kind(aimed, kind)
    first_powers(slot, candidate)
    return climb(slot, candidate, sweeps, 0.0)


@inner
def _ceiling(slot: Slot, members: np.ndarray) -> float:
    """No `quick_value` of a set is higher: it is that of all its users' bits. Short queues make it low."""
    if slot.last_slot:
        return np.inf
    total = 0.0
    for k in range(len(members)):
        if members[k]:
            total += slot.utilities.most_by_user[k]
    return total * (1 + slot.decoding.pilot_share * slot.decoding.max_streams)


@inner
def _take_best(values: np.ndarray, start: int, end: int) -> int:
    """The place of the highest value in a range, which is then struck out; -1 if none is left."""
    best = -1
    for place in range(start, end):
        if values[place] > -np.inf and (best < 0 or values[place] > values[best]):
            best = place
    if best >= 0:
        values[best] = -np.inf
    return best


@inner
def _keep_only_best(values: np.ndarray, start: int, end: int) -> None:
    """Strike out all the other values in a range."""
    best = start
    for place in range(start + 1, end):
        if values[place] > values[best]:
            values[best], best = -np.inf, place
        else:
            values[place] = -np.inf


@inner
def _grow(slot: Slot, eligible: np.ndarray, sets: np.ndarray, parent: int, start: int, end: int) -> int:
    """Append to sets[start:end] the new ones that have one user more than `parent`. Returns their end.

    In a window's last slot only the user that is furthest behind can raise the minimum.
    """
    users, behind = sets.shape[1], -1
    for k in range(users):
        missing = eligible[k] > 0 and not sets[parent, k]
        if missing and (behind < 0 or slot.goal.delivered[k] < slot.goal.delivered[behind]):
            behind = k
    for k in range(users):
        if eligible[k] == 0 or sets[parent, k] or (slot.last_slot and k != behind):
            continue
        for j in range(users):
            sets[end, j] = sets[parent, j]
        sets[end, k] = 1
        new = True
        for other in range(start, end):
            same = True
            for j in range(users):
                same &= sets[other, j] == sets[end, j]
            new &= not same
        if new:
            end += 1
    return end


@inner
def note(slot: Slot, members: np.ndarray, kind: int, found: Proposals) -> None:
    """Make the set that has just been searched the proposal of its kind."""
    weights, total = found.weights[kind], 0.0
    exponent = 1.0 if slot.last_slot else slot.tuning.weight_exponent
    for k in range(len(members)):
        bits = lane(slot.choice.bits[FIRST, k] + slot.choice.bits[OWN, k], 0)
        weights[k] = bits**exponent if members[k] else 0.0
        total += weights[k]
    if total == 0:  # the solver's beams may do what the quick ones cannot
        for k in range(len(members)):
            weights[k] = members[k]
    for j in range(len(slot.powers)):
        found.powers[kind, j] = slot.powers[j]


@compact_kernel
def propose(slot: Slot, eligible: np.ndarray, wanted: Wanted, found: Proposals) -> None:
    """Grow sets one user at a time, keeping the best few of each size, and then polish the best of all."""
    users, tuning = len(eligible), slot.tuning
    capacity = 2 + tuning.set_width * users * wanted.most
    sets = np.zeros((capacity, users))  # the first is empty
    values = np.full((3, capacity), -np.inf)  # without a common stream, with one, and the better of those
    kinds = range(wanted.first_kind, wanted.last_kind + 1)

    start, end, best = 0, 1, -np.inf
    values[2, 0] = 0.0
    for _ in range(wanted.most):
        parents_start, start = start, end
        for _ in range(tuning.set_width):
            parent = _take_best(values[2], parents_start, start)
            if parent >= 0:
                end = _grow(slot, eligible, sets, parent, start, end)
        best_of_size = runner_up = -np.inf
        for place in range(start, end):
            if _ceiling(slot, sets[place]) < runner_up:
                continue
            aimed = aim_at(slot, sets[place], wanted.last_kind == WITH_COMMON, wanted.private, found.matrices)
            for kind in kinds:
                values[kind, place] = quick_value(slot, aimed, kind, 0)
                values[2, place] = max(values[2, place], values[kind, place])
            runner_up = max(runner_up, min(best_of_size, values[2, place]))
            best_of_size = max(best_of_size, values[2, place])
        for kind in kinds:
            _keep_only_best(values[kind], start, end)
        if best_of_size < (1 - tuning.set_give_up) * best and not slot.last_slot:
            break
        best = max(best, best_of_size)

    for kind in range(2):
        found.values[kind] = -np.inf
        for _ in range(tuning.set_finalists):
            place = _take_best(values[kind], 1, end)
            if place >= 0 and _ceiling(slot, sets[place]) > found.values[kind]:
                aimed = aim_at(slot, sets[place], kind == WITH_COMMON, wanted.private, found.matrices)
                value = quick_value(slot, aimed, kind, 1)
                if value > found.values[kind]:
                    found.values[kind] = value
                    note(slot, sets[place], kind, found)
