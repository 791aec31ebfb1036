"""What a slot's bits are worth to the worst user of a window (equation 9).

The users should all end the window at one level. A user's bits are worth more the further it is under that
level, and little once it is over. The window's last slot needs no such guess, and `worst_user.py` plans it.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from rsma_link.compiled.jit import compact_kernel
from rsma_link.precoding.rates import water_fill
from rsma_link.scheduling.estimate import Estimate
from rsma_link.scheduling.goals.goal import PIECES, Goal
from rsma_link.scheduling.goals.mean_rates import MeanRates
from rsma_link.scheduling.protocol import Buffers, Cell
from rsma_link.scheduling.tuning import Tuning, current


@compact_kernel
def _fill(
    delivered: np.ndarray,
    weights: np.ndarray,
    cost: np.ndarray,
    mean_bits: float,
    slots_after: int,
    most_bits: float,
    goal: Goal,
) -> None:
    """A slot gives a user `mean_bits` times its weight on average, and never over `most_bits`."""
    users, tuning, total_cost = len(cost), goal.tuning, 0.0
    spent, level_cost = np.empty(users), np.empty(users)
    for k in range(users):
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
            if end > most_bits:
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
        self._weights, self._tuning = weights / weights.mean(), current()
        self._window, self._end = cell.horizon_slots or 1, cell.slots or math.inf
        self._slot, self._most_bits = -cell.warmup_slots, most_bits
        self._delivered = np.zeros(cell.users)
        # Of each grant: its window, whether that ended with it, and its expected bits.
        self._in_flight: deque[tuple[int, bool, np.ndarray]] = deque()
        self._cost = np.ones(cell.users)  # of a bit to each user, in the others' bits
        self._correction, self._mean_rates = np.ones(cell.users), MeanRates(cell.users)
        self._mean_bits, self._learnt = 1.0 * cell.elements, 0
        self._counted, self._last_slot = self._weights, False  # the weights of the users that have a channel

    def fill(self, goal: Goal, estimate: Estimate, buffers: Buffers | None) -> bool:
        slots_after = (-1 - self._slot) % self._window
        if self._slot < self._end:
            slots_after = int(min(slots_after, self._end - 1 - self._slot))
        self._mean_rates.follow(estimate.h)
        self._cost = self._correction / self._mean_rates.rates**self._tuning.cost_exponent
        self._counted, self._last_slot = self._weights * estimate.audible, slots_after == 0
        _fill(
            self._delivered,
            self._counted,
            self._cost,
            self._mean_bits,
            max(slots_after, 1),
            self._most_bits,
            goal,
        )
        return self._last_slot

    def sent(self, bits: np.ndarray) -> None:
        self._in_flight.append((self._slot // self._window, self._last_slot, bits))
        self._delivered += bits
        self._slot += 1
        if self._slot % self._window == 0:
            self._delivered.fill(0)

    def learn(self, acked_bits: Sequence[int]) -> None:
        window, was_last, expected = self._in_flight.popleft()
        bits = np.array(acked_bits, float)
        if not was_last:
            self._learnt += 1
            self._mean_bits = _learn(
                bits, self._counted, self._learnt, self._mean_bits, self._cost, self._correction, self._tuning
            )
        if window == self._slot // self._window:
            self._delivered += bits - expected


@compact_kernel
def _learn(
    bits: np.ndarray,
    weights: np.ndarray,
    slots: int,
    mean_bits: float,
    cost: np.ndarray,
    correction: np.ndarray,
    tuning: Tuning,
) -> float:
    """Raise the cost of users that get less than the others, by steps that shrink. Returns the mean bits."""
    total_weight, total, priced, total_cost, dearest = 1e-9, 0.0, 0.0, 1e-9, 1e-9
    for k in range(len(cost)):
        total_weight, total = total_weight + weights[k], total + bits[k]
        priced, total_cost = priced + cost[k] * bits[k], total_cost + cost[k] * weights[k]
    mean_bits += (priced / total_cost + 1 - mean_bits) / min(slots, tuning.bits_memory)
    step = 1 / min(tuning.first_divisor + tuning.divisor_growth * slots, tuning.last_divisor)
    largest = tuning.largest_correction
    for k in range(len(cost)):
        if weights[k]:
            surplus = (bits[k] - weights[k] * total / total_weight) / mean_bits
            correction[k] *= math.exp(min(max(-step * surplus, -largest), largest))
            dearest = max(dearest, correction[k])
    for k in range(len(cost)):
        correction[k] = min(max(correction[k] / dearest, 1e-4), 1.0)
    return mean_bits
