"""What a slot's bits are worth to the worst user of a window (equation 9).

The users should all end the window at one level. A user's bits are worth more the further it is under that
level, and little once it is over. The window's last slot needs no such guess, and `worst_user.py` plans it.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import compact_kernel
from rsma_link.compiled.references import by_reference
from rsma_link.precoding.rates import water_fill
from rsma_link.scheduling.estimate import Estimate
from rsma_link.scheduling.goals.goal import PIECES, Goal
from rsma_link.scheduling.goals.mean_rates import MeanRates
from rsma_link.scheduling.protocol import Buffers, Cell
from rsma_link.scheduling.tuning import Tuning, current


class _Account(NamedTuple):
    """Of the K users. Filled in place."""

    weights: np.ndarray  # with a mean of 1
    counted: np.ndarray  # the same, or 0 for a user that has no channel
    delivered: np.ndarray  # in this window
    mean_rates: np.ndarray
    cost: np.ndarray  # of a bit to each user, in the others' bits
    correction: np.ndarray  # of the cost that its mean rate suggests
    mean_bits: np.ndarray  # [1] that a slot gives a user, over its weight
    most_bits: float  # that it can give one
    tuning: Tuning


@compact_kernel
def _fill(account: _Account, audible: np.ndarray, slots_after: int, goal: Goal) -> None:
    delivered, weights, cost, tuning = account.delivered, account.counted, account.cost, account.tuning
    users, mean_bits, total_cost = len(cost), account.mean_bits[0], 0.0
    spent, level_cost = np.empty(users), np.empty(users)
    for k in range(users):
        weights[k] = account.weights[k] * audible[k]
        cost[k] = account.correction[k] / account.mean_rates[k] ** tuning.cost_exponent
        goal.delivered[k] = delivered[k] / weights[k] if weights[k] else np.inf
        goal.weights[k] = weights[k] if weights[k] else 1.0
        spent[k], level_cost[k] = cost[k] * delivered[k], cost[k] * weights[k]
        total_cost += level_cost[k]
    shares = water_fill((1 + tuning.optimism) * mean_bits * total_cost * (slots_after + 1), spent, level_cost)
    level = np.inf
    for k in range(users):
        level = min(level, goal.delivered[k] + shares[k] / (cost[k] * goal.weights[k]))
    spread = tuning.level_spread * mean_bits * math.sqrt(slots_after)
    early = slots_after / (slots_after + tuning.last_slots)
    exponent = tuning.last_urgency + (tuning.early_urgency - tuning.last_urgency) * early

    for k in range(users):
        start = 0.0
        deficit = level * goal.weights[k] - delivered[k]
        for j in range(PIECES):
            end = max(deficit - tuning.piece_edges[j] * spread, 0.0)
            if end > account.most_bits:
                end = np.inf
            left = (deficit - min((start + end) / 2, start + tuning.piece_reach * mean_bits)) / spread
            needed = 1 / (1 + math.exp(min(-1.7 * left, 12.0)))  # the chance that the level ends up higher
            urgency = (max(left, 0.0) + 1) ** exponent
            goal.ends[k, j] = end
            goal.slopes[k, j] = cost[k] * needed * urgency if end > start and weights[k] else 0.0
            start = end
        for j in range(PIECES - 2, -1, -1):  # an empty piece takes the next one's slope
            goal.slopes[k, j] = max(goal.slopes[k, j], goal.slopes[k, j + 1])


class Horizon:
    """A `Policy`. Bits that await feedback count as expected."""

    def __init__(self, cell: Cell, weights: np.ndarray, most_bits: float) -> None:
        self._window, self._end = cell.horizon_slots or 1, cell.slots or math.inf
        self._slot, self._last_slot, self._learnt = -cell.warmup_slots, False, 0
        # Of each grant: its window, whether that ended with it, and its expected bits.
        self._in_flight: deque[tuple[int, bool, np.ndarray]] = deque()
        self._mean_rates = MeanRates(cell.users)
        account = _Account(
            weights=weights / weights.mean(),
            counted=np.zeros(cell.users),
            delivered=np.zeros(cell.users),
            mean_rates=self._mean_rates.rates,
            cost=np.ones(cell.users),
            correction=np.ones(cell.users),
            mean_bits=np.array([cell.elements], float),
            most_bits=float(most_bits),
            tuning=current(),
        )
        self._account = by_reference(account)

    def fill(self, goal: Goal, estimate: Estimate, buffers: Buffers | None) -> bool:
        slots_after = (-1 - self._slot) % self._window
        if self._slot < self._end:
            slots_after = int(min(slots_after, self._end - 1 - self._slot))
        self._mean_rates.follow(estimate.h)
        _fill(self._account, estimate.audible, slots_after or 1, goal)
        self._last_slot = slots_after == 0
        return self._last_slot

    def sent(self, bits: np.ndarray) -> None:
        self._in_flight.append((self._slot // self._window, self._last_slot, bits))
        delivered = self._account.delivered
        delivered += bits
        self._slot += 1
        if self._slot % self._window == 0:
            delivered.fill(0)

    def learn(self, acked_bits: Sequence[int]) -> None:
        window, was_last, expected = self._in_flight.popleft()
        self._learnt += not was_last
        bits, is_current = np.array(acked_bits, float), window == self._slot // self._window
        _learn(self._account, bits, expected, is_current, 0 if was_last else self._learnt)


@compact_kernel
def _learn(account: _Account, bits: np.ndarray, expected: np.ndarray, is_current: bool, slots: int) -> None:
    """Raise the cost of users that get less than the others, by steps that shrink.

    If the slot `is_current`, that is of this window, its `bits` take the place of those `expected`. It is
    the latest of so many `slots` to learn from. A window's last slot is none of them, and passes 0.
    """
    weights, cost, correction, tuning = account.counted, account.cost, account.correction, account.tuning
    for k in range(len(cost) if is_current else 0):
        account.delivered[k] += bits[k] - expected[k]
    if slots == 0:
        return
    total_weight, total, priced, total_cost, dearest = 1e-9, 0.0, 0.0, 1e-9, 1e-9
    for k in range(len(cost)):
        total_weight, total = total_weight + weights[k], total + bits[k]
        priced, total_cost = priced + cost[k] * bits[k], total_cost + cost[k] * weights[k]
    account.mean_bits[0] += (priced / total_cost + 1 - account.mean_bits[0]) / min(slots, tuning.bits_memory)
    step = 1 / min(tuning.first_divisor + tuning.divisor_growth * slots, tuning.last_divisor)
    largest = tuning.largest_correction
    for k in range(len(cost)):
        if weights[k]:
            surplus = (bits[k] - weights[k] * total / total_weight) / account.mean_bits[0]
            correction[k] *= math.exp(min(max(-step * surplus, -largest), largest))
            dearest = max(dearest, correction[k])
    for k in range(len(cost)):
        correction[k] = min(max(correction[k] / dearest, 1e-4), 1.0)
