"""A slot's `Goal`, laid out for the search."""

import math
from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import inlined, inner
from rsma_link.compiled.references import by_reference
from rsma_link.compiled.simd import LANES, Lanes, load_some, store, where
from rsma_link.scheduling.estimate import INDEX, padded
from rsma_link.scheduling.goals.goal import PIECES, Goal
from rsma_link.scheduling.goodput.model import Decoding

_ROUNDING = 1e-9  # of a packet
START, END, SLOPE = range(3)  # the columns of `Utilities.piece`


class Utilities(NamedTuple):
    """Filled in place."""

    of_block: np.ndarray  # [V, MCSs] of a private block, by its rank and user, padded
    of_topped_up_block: np.ndarray  # likewise, if the common block can complete its last packet
    largest_useful: np.ndarray  # [K] the smallest MCS that is worth as much as any: it holds the whole queue
    piece: np.ndarray  # [K PIECES, 3] all users' pieces that are not empty, the steepest first
    piece_user: np.ndarray  # [K PIECES]
    pieces: np.ndarray  # [1] how many there are
    shared: np.ndarray  # [K PIECES] room for the places of those that a common block may fill
    most: np.ndarray  # [1] the utility of them all together
    most_by_user: np.ndarray  # [K] that of each user's

    @classmethod
    def empty(cls, users: int, decoding: Decoding) -> "Utilities":
        blocks = len(decoding.own_stream), padded(len(decoding.bits))
        utilities = cls(
            of_block=np.zeros(blocks),
            of_topped_up_block=np.zeros(blocks),
            largest_useful=np.zeros(users, INDEX),
            piece=np.zeros((users * PIECES, 3)),
            piece_user=np.zeros(users * PIECES, INDEX),
            shared=np.zeros(users * PIECES, INDEX),
            pieces=np.zeros(1, int),
            most=np.zeros(1),
            most_by_user=np.zeros(users),
        )
        return by_reference(utilities)


@inlined
def whole_packets(goal: Goal, user: int, bits: Lanes) -> Lanes:
    """The `bits`, less any part of a packet whose rest would come too late."""
    missing = max(goal.last_chance_bits[user] - bits, 0.0)
    lost = goal.packet_bits[user] * math.ceil(missing * (1 / goal.packet_bits[user]) - _ROUNDING)
    return where(missing > 0.0, max(goal.last_chance_bits[user] - lost, 0.0), bits)


@inlined
def utility(goal: Goal, user: int, bits: Lanes) -> Lanes:
    """Of this many bits to a user."""
    if goal.last_chance_bits[user] > 0:
        credit = goal.tuning.part_credit
        bits = credit * bits + (1 - credit) * whole_packets(goal, user, bits)
    return _of_all_bits(goal, user, bits)


@inlined
def _of_all_bits(goal: Goal, user: int, bits: Lanes) -> Lanes:
    total, start = 0.0 * bits, 0.0
    for j in range(goal.ends.shape[1]):
        end = goal.ends[user, j]
        if goal.slopes[user, j] == 0:
            break
        total = total + goal.slopes[user, j] * max(min(bits, end) - start, 0.0)
        start = end
    return total


@inlined
def _insert_piece(utilities: Utilities, user: int, start: float, end: float, slope: float) -> None:
    piece, place = utilities.piece, utilities.pieces[0]
    while place and piece[place - 1, SLOPE] < slope:
        utilities.piece_user[place] = utilities.piece_user[place - 1]
        for column in range(3):
            piece[place, column] = piece[place - 1, column]
        place -= 1
    utilities.piece_user[place] = user
    piece[place, START], piece[place, END], piece[place, SLOPE] = start, end, slope
    utilities.pieces[0] += 1
    utilities.most[0] += (end - start) * slope
    utilities.most_by_user[user] += (end - start) * slope


@inner
def tabulate(goal: Goal, decoding: Decoding, utilities: Utilities) -> None:
    """Fill in the `utilities`."""
    options, users = len(decoding.bits), len(goal.ends)
    utilities.pieces[0], utilities.most[0] = 0, 0.0
    for row in range(len(utilities.of_block)):
        layer, k = divmod(row, users)
        for mcs in range(0, options, LANES):
            bits = load_some(decoding.bits, mcs, options - mcs) * (layer + 1.0)
            store(utilities.of_block[row], mcs, utility(goal, k, bits))
            store(utilities.of_topped_up_block[row], mcs, _of_all_bits(goal, k, bits))
    for k in range(users):
        of_block, largest = utilities.of_block[k], options - 1
        while largest and of_block[largest - 1] == of_block[largest]:
            largest -= 1
        utilities.largest_useful[k] = largest

        start = utilities.most_by_user[k] = 0.0
        for end, slope in zip(goal.ends[k], goal.slopes[k]):
            if end > start and slope > 0 and decoding.own_stream[k] == k + 1:
                _insert_piece(utilities, k, start, end, slope)
            start = end
