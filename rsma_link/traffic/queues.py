"""The users' queues at the transmitter, from which numbered blocks take their bits."""

import functools
from typing import Any

import numpy as np

from rsma_link.compiled.references import by_reference, replaced
from rsma_link.traffic.arrivals import Arrivals
from rsma_link.traffic.counts import PacketCounts
from rsma_link.traffic.ledger import Ledger
from rsma_link.traffic.spans import CLOSED, DECODED, LOST, SPAN, TAKEN, Backlog, bits_in, catch_up, pack_event
from rsma_link.traffic.totals import Totals, first_slot, last_slot

_MAX_DUE_COLUMNS = 128  # how many slots ahead a scheduler can tell deadlines apart
_SLOTS_PER_TABLE = 256  # arrivals and deadlines are looked up for this many slots at once


class UserQueues:
    """All users' queues in one drop."""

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

        arrived_by = np.zeros((_SLOTS_PER_TABLE, users), np.int64)
        due_by = np.zeros((_SLOTS_PER_TABLE + self._due_columns, users), np.int64)
        for user, totals in enumerate(self._due):
            due_by[_SLOTS_PER_TABLE:, user] = totals.next(self._due_columns)
        self._backlog = by_reference(Backlog.empty(arrived_by, due_by, self._ledger.book))
        self._users, self._events = users, b""  # the events since the last `_catch_up`
        self._view: Any = None  # what that found, until it is handed out

    def advance(self) -> None:
        """Admit the next slot's arrivals, and drop what is late. The first call starts the warm-up."""
        self._slot += 1
        self._row += 1
        if self._row == _SLOTS_PER_TABLE:
            self._next_tables()
        if self._slot == 0:
            self._backlog.busy_slots[:] = 0
        self._catch_up(is_new=True)
        while self._slot in self._backlog_slots:  # in a very short drop, several are the same
            self._backlog_slots.remove(self._slot)
            self._take_counts()

    def waiting(self) -> list[int]:
        """[K] the bits that wait to be sent."""
        if self._events:
            self._catch_up()
        return self._backlog.waiting.tolist()

    def view(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The waiting bits [K], the oldest packet's age [K] or 0, and the bits by deadline [K, D].

        Column d of the last holds the bits that have d slots left after this one. Its last column also holds
        all that are due later, or never. The arrays are the caller's to keep.
        """
        if self._events or not self._view:
            self._catch_up()
        view, self._view = self._view, None
        return view

    def take(self, block: int, user: int, bits: int) -> None:
        """Move this many of a user's oldest waiting bits to a block. Its queue must hold them."""
        self._events += pack_event(TAKEN, block, user, bits)

    def deliver(self, block: int, user: int) -> None:
        """Take note that a user has decoded a block in this slot."""
        self._events += pack_event(DECODED, block, user, self._slot)

    def give_back(self, block: int, user: int) -> None:
        """Put a user's bits of a lost block back in their place."""
        self._events += pack_event(LOST, block, user, 0)

    def forget(self, block: int) -> None:
        """Take note that a block will not be sent again."""
        self._events += pack_event(CLOSED, block, 0, 0)

    def bits_in_time(self, block: int, user: int) -> int:
        """Those of a user's bits in a block that are not past their deadline."""
        if self._events:
            self._catch_up()
        return bits_in(self._backlog, block, user)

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

    def _catch_up(self, is_new: bool = False) -> None:
        ages, due_bits = np.zeros(self._users), np.zeros((self._users, self._due_columns), np.int64)
        while not catch_up(self._backlog, self._events, self._slot, self._row, is_new, ages, due_bits):
            self._restock()
        self._events = b""
        self._view = self._backlog.waiting.copy(), ages, due_bits

    def _restock(self) -> None:
        """Draw the packets that are needed, and make room for more spans."""
        backlog = self._backlog
        self._ledger.draw_past(backlog.needed_offset)
        if backlog.book is not self._ledger.book:
            backlog = replaced(backlog, book=self._ledger.book)
        room, needed = backlog.spans.shape[1], max(backlog.needed_spans.tolist())
        if needed > room:
            larger = np.zeros((self._users, 2 * needed), SPAN)
            larger[:, :room] = backlog.spans
            backlog = replaced(backlog, spans=larger)
        self._backlog = backlog

    def _take_counts(self) -> None:
        for counts, waiting, busy in zip(
            self._ledger.counts, self.waiting(), self._backlog.busy_slots.tolist()
        ):
            counts.backlog_bits.append(waiting)
            counts.busy_slots = busy
