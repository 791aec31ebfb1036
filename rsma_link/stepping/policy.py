"""What a learning agent sees and does: features of each user in, a weight for each user out."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rsma_link.errors import InputError
from rsma_link.scheduling.protocol import Allocation, AllocationFeedback, Buffers, Cell, Csit, Feedback, Grant
from rsma_link.scheduling.schemes import make_scheduler
from rsma_link.scheduling.settings import SchedulerSettings

Policy = Callable[[np.ndarray], ArrayLike]

#: The columns of an observation. Amounts of data are in bit/s/Hz for one slot: bits per resource element.
FEATURES = (
    "rate",  # log2(1 + power |estimate|^2), averaged over the band: what the user could get alone
    "alignment",  # the largest squared cosine between its estimate and another user's
    "backlog",  # its queue
    "urgent",  # the part of that which is lost unless it is delivered in this slot
    "age",  # of its oldest queued packet, as a share of the deadline, or in slots if there is none
    "failed",  # its data in the failed blocks that HARQ would send next
    "window_throughput",  # acknowledged so far in this window, over the window's length
    "window_left",  # the share of the window that is left, this slot included
)
FEATURE_LIMIT = 1000.0  # larger values are cut to this


class WeightScheduler:
    """Our scheduler, steered by a weight for each user. It steers itself during the warm-up."""

    def __init__(self, scheme: str, settings: SchedulerSettings, policy: Policy | None, cell: Cell) -> None:
        """`schedule` needs the `policy` from the first measured slot on."""
        self._cell, self._policy = cell, policy
        self._ours: Any = make_scheduler(scheme, cell, settings)
        slots = cell.slots or 1
        self._window_slots = min(cell.horizon_slots or slots, slots)
        self._window_bits = np.zeros(cell.users)

    def observe(self, buffers: Buffers) -> None:
        self._buffers = buffers
        if buffers.slot % self._window_slots == 0:
            self._window_bits[:] = 0
        self._ours.observe(buffers)

    def schedule(self, csit: Csit) -> Grant | Allocation:
        if self._buffers.slot < 0 or self._policy is None:
            return self._ours.schedule(csit)
        return self.schedule_weighted(csit, self._policy(self.features(csit)))

    def schedule_weighted(self, csit: Csit, action: ArrayLike) -> Grant | Allocation:
        """The grant with the most expected weighted bits. Only the ratios of the weights matter."""
        users = self._cell.users
        try:
            weights = np.array(action, float)
        except (TypeError, ValueError):
            weights = np.full(users, np.nan)
        if weights.shape != (users,) or not (np.isfinite(weights).all() and weights.min() >= 0):
            raise InputError(f"an action must be {users} finite weights, none negative; got {action!r}")
        return self._ours.schedule_weighted(csit, weights / (weights.max() or 1))

    def learn(self, feedback: Feedback | AllocationFeedback) -> None:
        self._ours.learn(feedback)
        sent_in = self._buffers.slot - self._cell.feedback_delay_slots
        if sent_in // self._window_slots == self._buffers.slot // self._window_slots:
            self._window_bits += feedback.acked_bits

    def features(self, csit: Csit) -> np.ndarray:
        """[K, len(FEATURES)] float32, from what the transmitter knows at the start of the slot."""
        cell, buffers = self._cell, self._buffers
        products = np.abs(csit.estimate @ csit.estimate.conj().mT)  # [B, K, K]
        gains = products.diagonal(0, 1, 2)
        cosines = products**2 / (gains[:, :, None] * gains[:, None, :] + 1e-300) * (1 - np.eye(cell.users))
        failed = np.zeros(cell.users)
        for block in filter(None, buffers.retransmissions):
            failed[list(block.user_bits)] += list(block.user_bits.values())

        columns = {
            "rate": cell.subband_shares @ np.log2(1 + cell.power * gains),
            "alignment": cell.subband_shares @ cosines.max(2),
            "failed": failed / cell.elements,
            "window_throughput": self._window_bits / (cell.elements * self._window_slots),
            "window_left": 1 - buffers.slot % self._window_slots / self._window_slots,
        }
        if queues := buffers.queues:
            columns["backlog"] = queues.bits / cell.elements
            columns["age"] = queues.head_age_slots / (cell.deadline_slots or 1)
            if cell.deadline_slots:
                columns["urgent"] = queues.due_bits[:, 0] / cell.elements
        features = np.empty((cell.users, len(FEATURES)), np.float32)
        for index, name in enumerate(FEATURES):
            features[:, index] = columns.get(name, 0)
        return np.minimum(features, FEATURE_LIMIT)
