"""The users' queues at the transmitter, from which numbered blocks take their bits."""

import functools
from array import array

import numpy as np

from rsma_link.references import by_reference, replaced
from rsma_link.traffic import spans
from rsma_link.traffic.arrivals import Arrivals
from rsma_link.traffic.counts import PacketCounts
from rsma_link.traffic.ledger import Ledger
from rsma_link.traffic.totals import Totals, first_slot, last_slot

_MAX_DUE_COLUMNS = 128  # how many slots ahead a scheduler can tell deadlines apart
_SLOTS_PER_TABLE = 256  # arrivals and deadlines are looked up for this many slots at once


class UserQueues:
    """All users' queues in one drop. In a slot, a user's bits may go into two new blocks at most.

    Attributes:
        waiting: [K] the bits that wait to be sent. The array changes in place.
    """

    def __init__(self, arrivals: Arrivals) -> None:
        users, deadline, first = arrivals.users, arrivals.deadline_slots, -arrivals.warmup_slots
        self._slot, self._row = first - 1, _SLOTS_PER_TABLE - 1
        self._backlog_slots = [0, arrivals.slots // 2, arrivals.slots - 1]
        self._ledger = Ledger([arrivals.of(user) for user in range(users)], arrivals.slots)
        self._arrived = [Totals(arrivals.of(user), first_slot, first) for user in range(users)]
        self._due, self._due_columns = [], 1
        if deadline is not None:
            due_slot = functools.partial(last_slot, deadline_slots=deadline)
            self._due = [Totals(arrivals.of(user), due_slot, first - 1) for user in range(users)]
            self._due_columns = int(np.clip(due_slot(np.zeros(())) + 1, 1, _MAX_DUE_COLUMNS))

        used, head, tail, self.waiting, busy_slots = np.zeros((5, users), np.int64)
        arrived_by = np.zeros((_SLOTS_PER_TABLE, users), np.int64)
        due_by = np.zeros((_SLOTS_PER_TABLE + self._due_columns, users), np.int64)
        for user, totals in enumerate(self._due):
            due_by[_SLOTS_PER_TABLE:, user] = totals.next(self._due_columns)
        no_spans, book = np.zeros((users, 0), spans.SPAN), self._ledger.book
        self._backlog = by_reference(
            spans.Backlog(no_spans, used, head, tail, self.waiting, busy_slots, arrived_by, due_by, book)
        )
        self._decoded, self._closed = array("q"), array("q")  # in this slot, for the next `advance`

    def advance(self) -> None:
        """Admit the next slot's arrivals, and drop what is late. The first call starts the warm-up."""
        self._slot += 1
        self._row += 1
        if self._row == _SLOTS_PER_TABLE:
            self._next_tables()
        if self._slot == 0:
            self._backlog.busy_slots[:] = 0
        if spans.advance(self._backlog, self._decoded, self._closed, self._slot, self._row):
            self._restock()
        del self._decoded[:], self._closed[:]
        while self._slot in self._backlog_slots:  # in a very short drop, several are the same
            self._backlog_slots.remove(self._slot)
            self._take_counts()

    def view(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The waiting bits [K], the oldest packet's age [K] or 0, and the bits by deadline [K, D].

        Column d of the last holds the bits that have d slots left after this one. Its last column also holds
        all that are due later, or never.
        """
        users = len(self.waiting)
        ages, due_bits = np.zeros(users), np.zeros((users, self._due_columns), np.int64)
        spans.describe(self._backlog, self._slot, self._row, ages, due_bits)
        return self.waiting.copy(), ages, due_bits

    def take(self, triples: list[int]) -> None:
        """For each (block, user, bits), laid end to end, fill the block from a queue that holds as many."""
        if spans.take(self._backlog, array("q", triples)):
            self._restock()

    def bits_in_time(self, block: int, user: int) -> int:
        """Those of a user's bits in a block that are not past their deadline."""
        return spans.hand_over(self._backlog, user, block, block)

    def deliver(self, block: int, user: int) -> None:
        """Take note that a user has decoded a block in this slot."""
        self._decoded.append(block)
        self._decoded.append(user)

    def give_back(self, block: int, user: int) -> None:
        """Put a user's bits of a lost block back in their place."""
        self.waiting[user] += spans.hand_over(self._backlog, user, block, spans.RETURNED)

    def forget(self, block: int) -> None:
        """Take note that a block will not be sent again."""
        self._closed.append(block)

    def dropped(self) -> int:
        """The measured packets that have missed their deadline so far."""
        return self._ledger.dropped()

    def close(self) -> list[PacketCounts]:
        """Each user's counts, once the queues have advanced past the drop's last slot."""
        return self._ledger.close()

    def _next_tables(self) -> None:
        arrived_by, due_by = self._backlog.arrived_by, self._backlog.due_by
        due_by[: self._due_columns] = due_by[_SLOTS_PER_TABLE:]
        for user, totals in enumerate(self._arrived):
            arrived_by[:, user] = totals.next(_SLOTS_PER_TABLE)
        for user, totals in enumerate(self._due):
            due_by[self._due_columns :, user] = totals.next(_SLOTS_PER_TABLE)
        self._row = 0

    def _restock(self) -> None:
        """Draw the packets at the heads, and make room for more spans."""
        backlog = self._backlog
        self._ledger.draw_past(backlog.head)
        if backlog.book is not self._ledger.book:
            backlog = replaced(backlog, book=self._ledger.book)
        users, room = backlog.spans.shape
        if backlog.used.max() + spans.MAX_NEW_SPANS > room:
            larger = np.zeros((users, 2 * room + 8 * spans.MAX_NEW_SPANS), spans.SPAN)
            larger[:, :room] = backlog.spans
            backlog = replaced(backlog, spans=larger)
        self._backlog = backlog

    def _take_counts(self) -> None:
        busy_slots = self._backlog.busy_slots.tolist()
        for counts, waiting, busy in zip(self._ledger.counts, self.waiting.tolist(), busy_slots):
            counts.backlog_bits.append(waiting)
            counts.busy_slots = busy
