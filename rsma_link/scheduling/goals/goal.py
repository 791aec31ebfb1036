"""The worth of one slot's bits, and what sets it."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from rsma_link.references import by_reference
from rsma_link.scheduling.estimate import Estimate
from rsma_link.scheduling.protocol import Buffers

PIECES = 6


class Goal(NamedTuple):
    """Each user's utility is concave and piecewise linear in the bits that it gets. Filled in place."""

    ends: np.ndarray  # [K, PIECES] the bits at which each piece ends
    slopes: np.ndarray  # [K, PIECES] the utility of a bit in each piece, falling
    # [K] in the window so far, over the weight; infinite for a user that does not count
    delivered: np.ndarray
    weights: np.ndarray  # [K] the ratios that the window's totals should have

    @classmethod
    def empty(cls, users: int) -> "Goal":
        ends, slopes = np.full((users, PIECES), math.inf), np.zeros((users, PIECES))
        return by_reference(cls(ends, slopes, delivered=np.zeros(users), weights=np.ones(users)))


def set_linear(goal: Goal, prices: np.ndarray, most_bits: np.ndarray | float) -> None:
    """A price [K] for each bit, up to `most_bits` [K]."""
    goal.ends.T[:] = most_bits
    goal.slopes.fill(0)
    goal.slopes[:, 0] = prices


class Policy(Protocol):
    """Sets the goal of every slot of a drop."""

    def fill(self, goal: Goal, estimate: Estimate, buffers: Buffers | None) -> bool:
        """Returns whether this is the last slot of a window."""

    def sent(self, bits: np.ndarray) -> None:
        """Take note of the bits [K] that this slot's grant is expected to deliver. The array is kept."""

    def learn(self, acked_bits: Sequence[int]) -> None:
        """Take note of those that the oldest grant did deliver."""
