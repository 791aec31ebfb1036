"""How many of each user's bits have arrived, or are due, by each slot."""

from collections.abc import Callable, Iterator

import numpy as np

from rsma_link.traffic.arrivals import Packets

_ROUNDING = 1e-9  # slots; a time this close to a slot boundary is on it


def first_slot(times: np.ndarray) -> np.ndarray:
    """The first slot that can carry a packet."""
    return np.ceil(times - _ROUNDING)


def last_slot(times: np.ndarray, deadline_slots: float) -> np.ndarray:
    """The last slot that ends by a packet's deadline."""
    return np.floor(times + deadline_slots + _ROUNDING) - 1


class Totals:
    """For one slot after another, the bits of all a user's packets whose `slot_of` is no later.

    It holds one batch of packets at a time.
    """

    def __init__(
        self, packets: Iterator[Packets], slot_of: Callable[[np.ndarray], np.ndarray], first: int
    ) -> None:
        """`first` is the first slot that will be asked for."""
        self._source, self._slot_of, self._next = packets, slot_of, first
        self._slots = np.array([-np.inf])  # of the batch's packets, after that of the packet before them
        self._ends = np.zeros(1, np.int64)  # the bits up to each of those

    def next(self, count: int) -> np.ndarray:
        """Those of the next `count` slots."""
        slots = np.arange(self._next, self._next + count, dtype=float)
        self._next += count
        totals = self._ends[self._slots.searchsorted(slots, "right") - 1]
        while self._slots[-1] < self._next and (packets := next(self._source, None)):
            unsorted = np.concatenate([self._slots[-1:], self._slot_of(packets.times)])
            self._slots = np.maximum.accumulate(unsorted)
            self._ends = np.concatenate([self._ends[-1:], packets.bits]).cumsum()
            reached = slots.searchsorted(self._slots[0])
            totals[reached:] = self._ends[self._slots.searchsorted(slots[reached:], "right") - 1]
        return totals
