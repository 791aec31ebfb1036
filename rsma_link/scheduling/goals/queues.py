"""What a slot's bits are worth when they come from queues."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import compact_kernel, inner
from rsma_link.compiled.references import by_reference
from rsma_link.scheduling.estimate import Estimate
from rsma_link.scheduling.goals.goal import PIECES, Goal, set_linear
from rsma_link.scheduling.goals.mean_rates import MeanRates
from rsma_link.scheduling.goals.prices import Prices
from rsma_link.scheduling.protocol import Buffers, Cell, Queues
from rsma_link.scheduling.settings import QUEUE_POLICIES, SchedulerSettings
from rsma_link.scheduling.tuning import current


class _Packets(NamedTuple):
    """What the scheduler knows of a drop's packets."""

    deadline_slots: float
    feedback_delay_slots: int
    mean_bits: float
    sizes_vary: bool
    span_slots: bool  # whether they are larger than the largest block


@inner
def _split_into_packets(bits: float, packets: _Packets) -> tuple[float, float]:
    """The likely size of the packets that these bits are, and the bits that are left of the first one."""
    if packets.sizes_vary:
        size = bits / max(math.floor(bits / packets.mean_bits + 0.5), 1)
        return size, size
    return packets.mean_bits, (bits - 1) % packets.mean_bits + 1


@compact_kernel
def _by_urgency(
    due_bits: np.ndarray, head_ages: np.ndarray, rates: np.ndarray, packets: _Packets, goal: Goal
) -> None:
    """Equations 10 and 11."""
    (users, columns), tuning = due_bits.shape, goal.tuning
    last_chance = tuning.last_chance * (tuning.late_urgency if packets.feedback_delay_slots else 1.0)
    for k in range(users):
        queued, head_slots_left = 1.0, 0
        for slots_left in range(columns - 1, -1, -1):
            if due_bits[k, slots_left] > 0:
                queued, head_slots_left = queued + due_bits[k, slots_left], slots_left
        price = queued**tuning.queue_exponent * rates[k] ** tuning.rate_exponent

        goal.last_chance_bits[k] = due_bits[k, 0]
        pieces, total, worth, at_risk = 0, 0.0, 0.0, 0.0
        for slots_left in range(head_slots_left, columns):
            if due_bits[k, slots_left] == 0:
                continue
            total += due_bits[k, slots_left]
            age = max(head_ages[k] - (slots_left - head_slots_left), 1.0)
            usual, peril = price * age**tuning.age_exponent, tuning.next_chance ** float(slots_left)
            slope = usual * (1 + last_chance / packets.deadline_slots**2 * peril)
            # Bits that wait keep their chances. Those that fail lose the ones that pass before it is known.
            peril_if_failed = tuning.next_chance ** float(max(slots_left - packets.feedback_delay_slots, 0))
            loss = usual * tuning.late_loss * ((slots_left + 1) / columns) ** tuning.late_exponent
            at_risk += due_bits[k, slots_left] * loss * (peril_if_failed - peril)
            worth += due_bits[k, slots_left] * slope
            # The rest of a packet is worth a whole one on its last chance, and always if packets span slots.
            # Small ones are cut by every block, and chasing their rests would waste slots.
            if slots_left == 0 or (pieces == 0 and packets.span_slots):
                goal.packet_bits[k], rest = _split_into_packets(total, packets)
                if rest < (1 - tuning.alike) * packets.mean_bits:
                    goal.ends[k, 0] = rest
                    goal.slopes[k, 0] = slope * min(packets.mean_bits / rest, tuning.most_for_rest)
                    pieces = 1
            if pieces == 0 or (pieces < PIECES and slope < (1 - tuning.alike) * goal.slopes[k, pieces - 1]):
                goal.slopes[k, pieces] = slope
                pieces += 1
            goal.ends[k, pieces - 1] = total
        goal.failure_cost[k] = at_risk / worth if worth else 0.0
        for j in range(pieces, PIECES):
            goal.ends[k, j], goal.slopes[k, j] = total, 0.0


class QueuePolicy:
    """A `Policy`. No user's bits are worth anything past the end of its queue."""

    def __init__(self, cell: Cell, settings: SchedulerSettings) -> None:
        self._cell, self._selection = cell, settings.user_selection
        self._priority = current().deadline_priority
        by_queues = self._selection in (*QUEUE_POLICIES, "max-min")
        self._prices = None if by_queues else Prices(cell, settings)
        self._weights = None if settings.weights is None else np.array(settings.weights)[:, None]
        packets = _Packets(
            deadline_slots=float(cell.deadline_slots or math.inf),
            feedback_delay_slots=cell.feedback_delay_slots,
            mean_bits=float(cell.packet_bits or 1),
            sizes_vary=cell.packet_sizes_vary,
            span_slots=bool((cell.packet_bits or 0) > max(map(cell.payload_bits, cell.mcs_table))),
        )
        self._packets = by_reference(packets)
        self._mean_rates = MeanRates(cell.users)
        self._rates = self._mean_rates.rates
        # For the slots that HARQ may go back to: the age that each user's oldest bit then had.
        self._head_ages: deque[np.ndarray] = deque(maxlen=64)

    def fill(self, goal: Goal, estimate: Estimate, buffers: Buffers | None) -> bool:
        assert buffers and buffers.queues
        cell, queues = self._cell, self._with_failed_blocks(buffers, buffers.queues)
        self._mean_rates.follow(estimate.h)
        if self._prices:
            self._prices.fill_for(goal, estimate.audible * (queues.bits > 0))
            set_linear(goal, goal.slopes[:, 0] * (queues.bits > 0), queues.bits)
        elif self._selection == "max-min" and cell.deadline_slots:
            _by_urgency(queues.due_bits, queues.head_age_slots, self._rates, self._packets, goal)
        else:
            set_linear(goal, self._priorities(queues), queues.bits)
        if self._weights is not None and not self._prices:
            goal.slopes[:] *= self._weights
        return False

    def sent(self, bits: np.ndarray) -> None:
        if self._prices:
            self._prices.sent(bits)

    def learn(self, acked_bits: Sequence[int]) -> None:
        if self._prices:
            self._prices.learn(acked_bits)

    def _priorities(self, queues: Queues) -> np.ndarray:
        """[K] the price of a bit, under the policies that have one for each user."""
        waiting = queues.bits > 0
        if self._selection == "max-weight":
            return queues.bits
        if self._selection == "m-lwdf":
            return waiting * (queues.head_age_slots + 1) / self._rates
        if self._selection == "earliest-deadline":  # all have the same deadline, so the oldest is due first
            slots_behind = queues.head_age_slots.max() - queues.head_age_slots
            return waiting * self._priority ** -np.minimum(slots_behind, 12)
        return np.sqrt(queues.bits) / self._rates  # stable like max-weight, but short queues wait less

    def _with_failed_blocks(self, buffers: Buffers, queues: Queues) -> Queues:
        """The bits that wait for a retransmission, as the oldest of their queues."""
        if not self._cell.harq_retransmissions:
            return queues
        ages, bits, due_bits = queues.head_age_slots.copy(), queues.bits.copy(), queues.due_bits.copy()
        for block in filter(None, buffers.retransmissions):
            waited = buffers.slot - block.slots[0]
            for user, count in block.user_bits.items():
                age = waited + self._head_ages[-min(waited, len(self._head_ages))][user]
                slots_left = (self._cell.deadline_slots or math.inf) - age - 1
                ages[user] = max(ages[user], age)
                bits[user] += count
                due_bits[user, int(min(max(slots_left, 0), due_bits.shape[1] - 1))] += count
        self._head_ages.append(ages)
        return Queues(bits, ages, due_bits)
