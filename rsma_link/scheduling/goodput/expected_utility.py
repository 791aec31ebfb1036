"""The MCSs and the split that give the users the most expected utility, at given powers (equation 6)."""

import math

import numpy as np

from rsma_link.compiled.jit import inlined, inner
from rsma_link.compiled.simd import Lanes, any_lane, highest, where
from rsma_link.scheduling.goodput.model import (
    FIRST,
    OFF,
    OWN,
    RETRANSMIT,
    SIC,
    Candidate,
    at_rank,
    curve_of,
    largest_within,
    normal_cdf,
    payload_scale,
    reach_db,
    sizes_of,
    smallest_that_holds,
    z_by_lane,
    z_score,
)
from rsma_link.scheduling.goodput.slot import Slot
from rsma_link.scheduling.goodput.utilities import END, SLOPE, START, Utilities, utility, whole_packets

_AT_STAKE, _HEARD, _HELD = range(3)  # the rows of `Choice.scratch`


@inlined
def _retry_chance(slot: Slot, stage: int, user: int) -> Lanes:
    """Equation 8. A retransmission needs so little that the sub-bands add up as for any modulation."""
    sinr, retries = slot.sinr, slot.retries
    margin_db = sinr.mean_db[stage, user, -1] - at_rank(retries.threshold_db[stage], slot.ranks, user)
    return normal_cdf(margin_db / math.sqrt(sinr.variance[stage, user, -1] + retries.variance[stage, user]))


@inlined
def _earned(slot: Slot, user: int, chance: Lanes) -> Lanes:
    """The share of its worth that a block earns, less what its bits lose if it fails."""
    return chance - slot.goal.failure_cost[user] * (1 - chance)


@inlined
def _with_salvage(slot: Slot, user: int, chance: Lanes) -> Lanes:
    """Likewise for a private block, of which later slots may recover a part."""
    return _earned(slot, user, chance) + slot.decoding.salvage * (1 - chance)


@inlined
def _private(slot: Slot, k: int, partner: int, least: float) -> Lanes:
    """Choose user k's private MCS, and return its expected utility if its own first stream is cancelled.

    In NOMA a `partner` must decode this stream too, and then what that user has at stake counts as well.
    """
    sinr, decoding, retries, choice = slot.sinr, slot.decoding, slot.retries, slot.choice
    alone, topped_up, ranks = slot.utilities.of_block, slot.utilities.of_topped_up_block, slot.ranks
    has_common = slot.trial[0] > 0.0
    usable = z_score(sinr, decoding, OWN, k, 0) > slot.tuning.hopeless_z
    best, best_mcs = where(usable, 0.0, 0.0), where(usable, OFF, OFF)
    best_chance, best_bits, best_heard = best, best, best
    at_stake = choice.scratch[_AT_STAKE, partner] if partner >= 0 else best
    largest = highest(largest_within(decoding, reach_db(sinr, OWN, k, slot.tuning.boldest_z)))
    largest = min(max(int(largest), 0), slot.utilities.largest_useful[k])
    for mcs in range(largest, -1, -1):
        of_block = where(has_common, at_rank(topped_up[:, mcs], ranks, k), at_rank(alone[:, mcs], ranks, k))
        z = z_score(sinr, decoding, OWN, k, mcs)
        if not any_lane(usable & (best < of_block + at_stake)):
            break  # no smaller block can do better
        chance = normal_cdf(z)
        heard = normal_cdf(z_score(sinr, decoding, FIRST, partner, mcs)) if partner >= 0 else chance
        value = _with_salvage(slot, k, chance) * of_block
        if partner >= 0:
            value = value + _earned(slot, partner, heard) * at_stake
        better = (value > best) & (min(chance, heard) > least) & (z > slot.tuning.hopeless_z)
        best, best_mcs = where(better, value, best), where(better, mcs, best_mcs)
        best_chance, best_heard = where(better, chance, best_chance), where(better, heard, best_heard)
        best_bits = where(better, ranks[k] * decoding.bits[mcs], best_bits)

    if partner >= 0:
        choice.chance[FIRST, partner] = best_heard
    elif retries.threshold_db[OWN, k] < np.inf:
        chance = _retry_chance(slot, OWN, k)
        value = _earned(slot, k, chance) * utility(slot.goal, k, retries.bits[OWN, k])
        better = (value > best) & (chance > max(least, slot.tuning.least_chance))
        best, best_mcs = where(better, value, best), where(better, RETRANSMIT, best_mcs)
        best_chance = where(better, chance, best_chance)
        best_bits = where(better, retries.bits[OWN, k], best_bits)
    choice.mcs[k + 1], choice.chance[OWN, k], choice.bits[OWN, k] = best_mcs, best_chance, best_bits
    return best


@inlined
def _list_shared(utilities: Utilities, first: np.ndarray) -> int:
    """Fill in `shared` with the pieces whose users decode the common stream, and count them."""
    count = 0
    for place in range(utilities.pieces[0]):
        utilities.shared[count] = place
        count += first[utilities.piece_user[place]] == 0
    return count


@inlined
def _may_share(slot: Slot, k: int, least: float) -> Lanes:
    """Whether user k may get bits in the common block. Its chance must be over the `least`."""
    most_private_bits = np.inf if slot.tuning.splits_messages else 1.0
    return (slot.choice.scratch[_HEARD, k] > least) & (slot.choice.bits[OWN, k] < most_private_bits)


@inlined
def _split(slot: Slot, places: np.ndarray, payload: Lanes, least: float) -> Lanes:
    """Hand out the common payload on top of the private bits, and return the utility that it adds.

    It goes to the steepest pieces, but none that is worth less than one that could take it all. The chances
    come from `choice.scratch`, and the bits are added to each user's total there.
    """
    choice, piece = slot.choice, slot.utilities.piece
    heard, held = choice.scratch[_HEARD], choice.scratch[_HELD]
    floor = 0.0
    for place in places:
        k = slot.utilities.piece_user[place]
        start, end, slope = piece[place, START], piece[place, END], piece[place, SLOPE]
        if not any_lane((floor < slope) & (payload > 0.0)):
            break
        takes_all = (end - max(held[k], start) > payload) & _may_share(slot, k, least)
        floor = max(floor, where(takes_all, slope * _earned(slot, k, heard[k]), 0.0))
    added, left = 0.0, payload
    for place in places:
        k = slot.utilities.piece_user[place]
        start, end, slope = piece[place, START], piece[place, END], piece[place, SLOPE]
        earned = slope * _earned(slot, k, heard[k])
        worthwhile = (earned > 0.999999 * floor) & _may_share(slot, k, least)
        taken = where(worthwhile, min(max(end - max(held[k], start), 0.0), left), 0.0)
        if start < slot.goal.last_chance_bits[k]:
            taken = max(whole_packets(slot.goal, k, held[k] + taken) - held[k], 0.0)
        held[k] += taken
        left = left - taken
        added = added + earned * taken
        if not any_lane(left > 0.0):
            break
    return added


@inlined
def _most_added(slot: Slot, places: np.ndarray, payload: Lanes) -> Lanes:
    """What `_split` would return if the block never failed."""
    piece, added, left = slot.utilities.piece, 0.0, payload
    for place in places:
        own = slot.choice.bits[OWN, slot.utilities.piece_user[place]]
        taken = min(max(piece[place, END] - max(own, piece[place, START]), 0.0), left)
        added, left = added + piece[place, SLOPE] * taken, left - taken
        if not any_lane(left > 0.0):
            break
    return added


@inner
def _common(slot: Slot, candidate: Candidate, least: float) -> Lanes:
    """Choose the common MCS and the split, and return the expected utility of the whole slot."""
    sinr, decoding, goal, retries, choice = slot.sinr, slot.decoding, slot.goal, slot.retries, slot.choice
    at_stake, heard, held = choice.scratch[_AT_STAKE], choice.scratch[_HEARD], choice.scratch[_HELD]
    survives = 0.0 if decoding.receiver == SIC else 1.0  # that a private block does, if the common one fails
    eligible = max(least, slot.tuning.least_chance)
    places = slot.utilities.shared[: _list_shared(slot.utilities, candidate.first)]
    private, room, strongest_db, needed_db = 0.0, 0.0, -np.inf, np.inf
    for k in candidate.users:
        private = private + at_stake[k]
        user_db = reach_db(sinr, FIRST, k, 0.0)
        strongest_db = max(strongest_db, user_db)
        room = room + max(goal.ends[k, -1] - choice.bits[OWN, k], 0.0)
        needed_db = min(needed_db, where(at_stake[k] > 0.0, user_db, np.inf))
    reach = min(strongest_db, needed_db)  # a user with a private block under it has to decode it
    usable = reach > decoding.threshold_db[0]
    best, best_mcs, best_bits = where(usable, 0.0, 0.0), where(usable, OFF, OFF), where(usable, 0.0, 0.0)
    for k in candidate.users:
        choice.chance[FIRST, k] = 0.0

    # Each lane steps down from the largest block that it may use.
    mcs = min(largest_within(decoding, reach), decoding.largest_of[candidate.common_modulation])
    mcs = where(usable, smallest_that_holds(decoding, max(room, 1.0), mcs), OFF)
    while any_lane(mcs > OFF):
        curve, (bits, smaller_bits) = curve_of(decoding, mcs), sizes_of(decoding, mcs)
        value, worst = 0.0, 1.0
        for k in candidate.users:
            heard[k], held[k] = normal_cdf(z_by_lane(sinr, FIRST, k, curve)), choice.bits[OWN, k]
            value = value + _earned(slot, k, max(heard[k], survives)) * at_stake[k]
            worst = min(worst, where(at_stake[k] > 0.0, heard[k], 1.0))
        added = _split(slot, places, bits, eligible)
        better = (value + added > best) & (added > 0.0) & (worst > least)
        best, best_mcs = where(better, value + added, best), where(better, mcs, best_mcs)
        best_bits = where(better, bits, best_bits)
        for k in candidate.users:
            choice.chance[FIRST, k] = where(better, heard[k], choice.chance[FIRST, k])
        may_gain = best < private + _most_added(slot, places, smaller_bits)
        mcs = where(may_gain, max(mcs - 1, OFF), OFF)

    for k in candidate.users:
        heard[k], held[k] = choice.chance[FIRST, k], choice.bits[OWN, k]
    _split(slot, places, best_bits, eligible)
    total = 0.0
    for k in candidate.users:  # bits in the common block are worth more where the private one fails
        choice.bits[FIRST, k] = held[k] - choice.bits[OWN, k]
        with_own, without = utility(goal, k, held[k]), utility(goal, k, choice.bits[FIRST, k])
        total = total + _earned(slot, k, heard[k]) * (
            without + _with_salvage(slot, k, choice.chance[OWN, k]) * (with_own - without)
        )
        total = total + (1 - _earned(slot, k, heard[k])) * survives * at_stake[k]
    choice.mcs[0] = best_mcs

    if retries.threshold_db[FIRST, 0] < np.inf:
        value, gained = 0.0, 0.0
        for k in candidate.users:
            heard[k] = _retry_chance(slot, FIRST, k)
            own = choice.bits[OWN, k] * choice.chance[OWN, k]
            added = utility(goal, k, own + retries.bits[FIRST, k]) - utility(goal, k, own)
            value = value + _earned(slot, k, heard[k]) * added
            value = value + _earned(slot, k, max(heard[k], survives)) * at_stake[k]
            gained = gained + where(heard[k] > eligible, added, 0.0)
        better = (value > total) & (gained > 0.0)
        total, choice.mcs[0] = where(better, value, total), where(better, RETRANSMIT, best_mcs)
        for k in candidate.users:
            choice.chance[FIRST, k] = where(better, heard[k], choice.chance[FIRST, k])
            choice.bits[FIRST, k] = where(better, retries.bits[FIRST, k], choice.bits[FIRST, k])
    return total


@inner
def expected_utility(slot: Slot, candidate: Candidate) -> Lanes:
    """Fill in the slot's `choice` for its trial powers, and return its value."""
    decoding, choice, powers = slot.decoding, slot.choice, slot.trial
    layered = False
    for k in candidate.users:
        layered |= candidate.first[k] >= 0
    least = 1 - decoding.bler_cap
    if layered and least > 0:  # a block under another can fail in two ways
        least = 1 - decoding.bler_cap / 2

    at_stake, total = choice.scratch[_AT_STAKE], 0.0
    for k in candidate.users:  # NOMA's stronger users first, since their partners' MCSs depend on them
        choice.chance[FIRST, k], choice.bits[FIRST, k] = 1.0, 0.0
        if candidate.first[k] > 0:
            at_stake[k] = _private(slot, k, -1, least)
            total = total + where(powers[candidate.first[k]] > 0.0, 0.0, at_stake[k])
    for k in candidate.users:
        if candidate.first[k] <= 0:
            partner = -1
            for j in candidate.users:
                if candidate.first[j] == k + 1:
                    partner = j
            at_stake[k] = _private(slot, k, partner, least)
            total = total + at_stake[k]

    choice.mcs[0] = OFF
    common_on = powers[0] > 0.0
    if any_lane(common_on):
        total = where(common_on, _common(slot, candidate, least), total)
    return total * payload_scale(decoding, candidate.streams, powers)
