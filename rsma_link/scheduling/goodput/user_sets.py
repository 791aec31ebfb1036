"""Which users to serve, on how many layers: a search over sets of rows, each judged on quick beams."""

from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import compact_kernel, inner
from rsma_link.compiled.references import by_reference
from rsma_link.compiled.simd import highest, lane
from rsma_link.scheduling.estimate import Estimate
from rsma_link.scheduling.gains import fill_gains
from rsma_link.scheduling.goodput.candidates import common_beam, first_powers, regularised_beams
from rsma_link.scheduling.goodput.model import FIRST, JOINT, LEVEL, OWN, WITHIN_BUDGET, Candidate
from rsma_link.scheduling.goodput.powers import climb
from rsma_link.scheduling.goodput.prospects import rank_rows
from rsma_link.scheduling.goodput.slot import Slot

WITHOUT_COMMON, WITH_COMMON = 0, 1


class Wanted(NamedTuple):
    """The sets that may be proposed."""

    most: int  # users in a set
    layers: int  # the most that they may have between them
    first_kind: int  # the range of kinds: WITHOUT_COMMON, WITH_COMMON or both
    last_kind: int
    private: bool  # whether there are private streams under the common one


class Proposals(NamedTuple):
    """The best set without a common stream, and the best with one. Filled in place."""

    values: np.ndarray  # [2] minus infinity where there is no set
    weights: np.ndarray  # [2, V] for the solver; zero for a row that would get no bits
    powers: np.ndarray  # [2, V + 3] as in `Slot`
    matrices: np.ndarray  # [2, V, V] scratch
    scores: np.ndarray  # [V] likewise

    @classmethod
    def empty(cls, estimate: Estimate) -> "Proposals":
        rows = len(estimate.reported)
        scratch = np.zeros((2, rows, rows), complex), np.zeros(rows)
        return by_reference(cls(np.zeros(2), np.zeros((2, rows)), np.zeros((2, rows + 3)), *scratch))


@inner
def aim_at(slot: Slot, members: np.ndarray, common: bool, private: bool, matrices: np.ndarray) -> Candidate:
    """Give quick beams to the rows for which `members` [V] is set, and fill in their gains."""
    estimate, own_stream = slot.estimate, slot.decoding.own_stream
    user_count, row_count, stream_count, slot.streams[0] = 0, 0, 1, 0
    for k in range(len(slot.first)):
        slot.first[k] = -1  # or a user of an earlier set would get a share of the common block
    for row in range(len(members)):
        if members[own_stream[row] - 1]:
            slot.rows[row_count] = row
            row_count += 1
            user_count += row < len(slot.first)
            if private and own_stream[row] == row + 1:
                slot.streams[stream_count] = row + 1
                stream_count += 1
    users, rows = slot.rows[:user_count], slot.rows[:row_count]
    streams = slot.streams[0 if common else 1 : stream_count]
    for b in slot.bands:
        if private:
            regularised_beams(slot, b, rows, matrices)
        if common:
            common_beam(estimate.h[b], users, slot.beams[b, 0])
        fill_gains(estimate, slot.beams[b], b, rows, streams, slot.impairments, slot.gains, True)
    # Under a joint receiver only a small common constellation leaves the private streams much.
    modulation = 0 if slot.decoding.receiver == JOINT else len(slot.decoding.inverse) - 1
    return Candidate(users, rows, streams, slot.first, modulation, WITHIN_BUDGET)


@inner
def of_kind(aimed: Candidate, kind: int) -> Candidate:
    """A set that has been aimed at, with or without its common stream."""
    streams = aimed.streams[1:] if kind == WITHOUT_COMMON and aimed.streams[0] == 0 else aimed.streams
    candidate = Candidate(
        aimed.users, aimed.rows, streams, aimed.first, aimed.common_modulation, aimed.power_rule
    )
    for k in candidate.users:
        candidate.first[k] = 0 if kind == WITH_COMMON else -1
    return candidate


@inner
def quick_value(slot: Slot, aimed: Candidate, kind: int, sweeps: int) -> float:
    """Of a set on its quick beams, after this many sweeps over its powers."""
    candidate = of_kind(aimed, kind)
    if len(candidate.streams) > slot.decoding.ports:
        return -np.inf
    first_powers(slot, candidate)
    return climb(slot, candidate, sweeps, 0.0)


@inner
def _ceiling(slot: Slot, members: np.ndarray) -> float:
    """No `quick_value` of a set is higher: it is that of all its users' bits. Short queues make it low."""
    if slot.last_slot:
        return np.inf
    total = 0.0
    for k in range(len(slot.first)):
        if members[k]:
            total += slot.utilities.most_by_user[k]
    return total * (1 + slot.decoding.pilot_share * slot.decoding.max_streams)


@inner
def _least_left_out(slot: Slot, members: np.ndarray) -> float:
    """The least total of the users outside a set. A window's minimum cannot end higher."""
    least = np.inf
    for k in range(len(slot.first)):
        if not members[slot.estimate.own_stream[k] - 1]:
            least = min(least, slot.goal.delivered[k])
    return least


@inner
def take_best(values: np.ndarray, start: int, end: int) -> int:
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
def _offer_rows(
    slot: Slot, eligible: np.ndarray, members: np.ndarray, wanted: Wanted, found: Proposals
) -> None:
    """Leave in `found.scores` the rows that may join a set, and strike out the others.

    In a window's last slot only the user that is furthest behind can raise the minimum. Layers follow later.
    """
    users, delivered, size, behind, offers = len(eligible), slot.goal.delivered, 0, -1, 0
    for k in range(users):
        size += members[k] > 0
        if eligible[k] > 0 and not members[k] and (behind < 0 or delivered[k] < delivered[behind]):
            behind = k
    for row in range(len(members)):
        if slot.last_slot or row < users:
            may_join = size < wanted.most and (row == behind if slot.last_slot else eligible[row] > 0)
        else:
            may_join = members[row - users] > 0 and slot.estimate.reported[row] > 0
        found.scores[row] = 0.0 if may_join and not members[row] else -np.inf
        offers += found.scores[row] == 0
    if offers > slot.tuning.set_tries:
        rank_rows(slot, members, found.matrices[0], found.scores)


@inner
def _grow(sets: np.ndarray, parent: int, scores: np.ndarray, tries: int, start: int, end: int) -> int:
    """Append to sets[start:end] the new ones that have one row more than `parent`. Returns their end."""
    rows = sets.shape[1]
    for _ in range(tries):
        row = take_best(scores, 0, rows)
        if row < 0:
            break
        for j in range(rows):
            sets[end, j] = sets[parent, j]
        sets[end, row] = 1
        new = True
        for other in range(start, end):
            same = True
            for j in range(rows):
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
    for row, k in enumerate(slot.estimate.user_of):
        weights[row] = 0.0
        if members[row] and (row == k or slot.powers[row + 1] > 0):
            bits = (slot.choice.bits[FIRST, k] + slot.choice.bits[OWN, k]) / max(slot.ranks[k], 1.0)
            weights[row] = lane(bits, 0) ** exponent
        total += weights[row]
    if total == 0:  # the solver's beams may do what the quick ones cannot
        for row in range(len(members)):
            weights[row] = members[row]
    for j in range(len(slot.powers)):
        found.powers[kind, j] = slot.powers[j]


@compact_kernel
def propose(slot: Slot, eligible: np.ndarray, wanted: Wanted, found: Proposals) -> None:
    """Grow sets one row at a time, keeping the best few of each size, and then polish the best of all."""
    rows, tuning = len(found.scores), slot.tuning
    capacity = 2 + tuning.set_width * min(rows, tuning.set_tries) * wanted.layers
    sets = np.empty((capacity, rows))
    values = np.full((3, capacity), -np.inf)  # without a common stream, with one, and the better of those
    kinds = range(wanted.first_kind, wanted.last_kind + 1)

    start, end, best, in_vain = 0, 1, -np.inf, 0
    sets[0], values[2, 0] = 0.0, 0.0
    floor = _least_left_out(slot, sets[0])
    for _ in range(wanted.layers):
        parents_start, start = start, end
        for _ in range(tuning.set_width):
            parent = take_best(values[2], parents_start, start)
            if parent >= 0:
                _offer_rows(slot, eligible, sets[parent], wanted, found)
                end = _grow(sets, parent, found.scores, tuning.set_tries, start, end)
        best_of_size = runner_up = -np.inf
        is_held_back = False  # in a window's last slot, by a user that is left out
        for place in range(start, end):
            left_out = _least_left_out(slot, sets[place]) if slot.last_slot else np.inf
            if slot.last_slot and left_out == floor:  # it cannot raise the minimum, but has to grow
                values[2, place], is_held_back = floor, True
                continue
            if _ceiling(slot, sets[place]) < runner_up:
                continue
            aimed = aim_at(slot, sets[place], wanted.last_kind == WITH_COMMON, wanted.private, found.matrices)
            for kind in kinds:
                values[kind, place] = quick_value(slot, aimed, kind, 0)
                values[2, place] = max(values[2, place], values[kind, place])
                is_held_back |= slot.last_slot and highest(slot.choice.outcome[LEVEL]) >= left_out
            runner_up = max(runner_up, min(best_of_size, values[2, place]))
            best_of_size = max(best_of_size, values[2, place])
        for kind in kinds:
            _keep_only_best(values[kind], start, end)
        in_vain = 0 if best_of_size > best or is_held_back else in_vain + 1
        is_hopeless = best_of_size < (1 - tuning.set_give_up) * best and not slot.last_slot
        best = max(best, best_of_size)
        if start == end or is_hopeless or in_vain == tuning.set_patience:
            break

    for kind in range(2):
        found.values[kind] = -np.inf
        for place in range(0 if slot.last_slot else end):  # there, quick beams undervalue the large sets
            if values[kind, place] < best - tuning.set_finalists_within * abs(best):
                values[kind, place] = -np.inf
        for _ in range(tuning.set_finalists):
            place = take_best(values[kind], 1, end)
            if place >= 0 and _ceiling(slot, sets[place]) > found.values[kind]:
                aimed = aim_at(slot, sets[place], kind == WITH_COMMON, wanted.private, found.matrices)
                value = quick_value(slot, aimed, kind, 1)
                if value > found.values[kind]:
                    found.values[kind] = value
                    note(slot, sets[place], kind, found)
