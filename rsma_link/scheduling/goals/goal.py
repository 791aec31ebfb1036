"""The worth of one slot's bits, and what sets it."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from rsma_link.compiled.references import by_reference
from rsma_link.scheduling.estimate import Estimate
from rsma_link.scheduling.protocol import Buffers
from rsma_link.scheduling.tuning import Tuning, current

PIECES = 6


class Goal(NamedTuple):
    """Each user's utility is concave and piecewise linear in the bits that count. Filled in place.

    Of the bits that are on their last chance, a part of a packet counts for little.
    """

    ends: np.ndarray  # [K, PIECES] the bits at which each piece ends
    slopes: np.ndarray  # [K, PIECES] the utility of a bit in each piece, falling
    failure_cost: np.ndarray  # [K] what a block that fails loses against waiting, over what it would have won
    last_chance_bits: np.ndarray  # [K] at the head of the queue; they end with a packet
    packet_bits: np.ndarray  # [K] the size of those packets, of which the first may have been sent in part
    # [K] in the window so far, over the weight; infinite for a user that does not count
    delivered: np.ndarray
    weights: np.ndarray  # [K] the ratios that the window's totals should have
    tuning: Tuning

    @classmethod
    def empty(cls, users: int) -> "Goal":
        goal = cls(
            ends=np.full((users, PIECES), math.inf),
            slopes=np.zeros((users, PIECES)),
            failure_cost=np.zeros(users),
            last_chance_bits=np.zeros(users),
            packet_bits=np.ones(users),
            delivered=np.zeros(users),
            weights=np.ones(users),
            tuning=current(),
        )
        return by_reference(goal)


def set_linear(goal: Goal, prices: np.ndarray, most_bits: np.ndarray | float) -> None:
    """A price [K] for each bit, up to `most_bits` [K]."""
    goal.ends.T[:] = most_bits
    goal.slopes.fill(0)
    goal.failure_cost.fill(0)
    goal.last_chance_bits.fill(0)
    goal.slopes[:, 0] = prices


class Policy(Protocol):
    """Sets the goal of every slot of a drop."""

    def fill(self, goal: Goal, estimate: Estimate, buffers: Buffers | None) -> bool:
        """Returns whether this is the last slot of a window."""

    def sent(self, bits: np.ndarray) -> None:
        """Take note of the bits [K] that this slot's grant is expected to deliver. The array is kept."""

    def learn(self, acked_bits: Sequence[int]) -> None:
        """Take note of those that the oldest grant did deliver."""
