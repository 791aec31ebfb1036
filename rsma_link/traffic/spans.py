"""Where each of a user's bits is: yet to be sent, in a block, or back in the queue after its block was lost.

Bits are known by the offsets that `ledger` gives them. A call from Python takes longer than any step here,
so `UserQueues` notes what happens in a slot as events, and `catch_up` carries them all out.
"""

import struct
from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import compact_kernel, inner
from rsma_link.traffic.ledger import OpenPackets, arrival_time, deliver

#: An event is its kind, a block's number, a user, and the bits that are `TAKEN` or the slot of a `DECODED`.
pack_event = struct.Struct("4q").pack
TAKEN, DECODED, LOST, CLOSED = range(4)
_EVENT = np.dtype([(name, np.int64) for name in ("kind", "block", "user", "value")])

_FIRST_ROOM = 8  # spans for each user, which is enough without HARQ or a feedback delay
_RETURNED = -1  # in place of a block's number
SPAN = np.dtype(
    [
        ("start", np.int64),  # offset of its first bit
        ("end", np.int64),  # offset after its last bit
        ("block", np.int64),  # the number of the block that holds it, or `_RETURNED`
    ]
)


class Backlog(NamedTuple):
    """The bits that have arrived, and are neither late nor done with."""

    spans: np.ndarray  # [K, room] of `SPAN`, in order: the bits before the head
    used: np.ndarray  # [K] how many spans each user has
    head: np.ndarray  # [K] bits from this offset on have never been sent
    waiting: np.ndarray  # [K] those of them that have arrived, and the bits of returned spans
    busy_slots: np.ndarray  # [K] slots that began with bits waiting
    needed_spans: np.ndarray  # [K] the room that `catch_up` may need
    needed_offset: np.ndarray  # [K] and the last bit whose packet it may need
    arrived_by: np.ndarray  # [rows, K] the offset up to which bits have arrived by each row's slot
    due_by: np.ndarray  # [rows + D, K] and that up to which they are due before it
    book: OpenPackets

    @classmethod
    def empty(cls, arrived_by: np.ndarray, due_by: np.ndarray, book: OpenPackets) -> "Backlog":
        users = arrived_by.shape[1]
        used, head, waiting, busy_slots, needed_spans, needed_offset = np.zeros((6, users), np.int64)
        spans = np.zeros((users, _FIRST_ROOM), SPAN)
        return cls(
            spans, used, head, waiting, busy_slots, needed_spans, needed_offset, arrived_by, due_by, book
        )


@compact_kernel
def catch_up(
    backlog: Backlog, packed: bytes, slot: int, row: int, is_new: bool, ages: np.ndarray, due_bits: np.ndarray
) -> bool:
    """Carry out the events, move to the slot in this `row` of the tables, and describe the waiting bits.

    `ages` and `due_bits` are those of `UserQueues.view`, and must hold zeros. If it lacks packets or room, it
    only notes what is needed, and returns False.
    """
    events = np.frombuffer(packed, _EVENT)
    if not _has_what_it_needs(backlog, events, row):
        return False
    for i in range(len(events)):
        event = events[i]
        if event.kind == TAKEN:
            _take(backlog, event.block, event.user, event.value)
        elif event.kind == CLOSED:
            _forget(backlog, event.block)
        else:
            _report(backlog, event.block, event.user, event.kind == DECODED, event.value)
    for k in range(len(ages)):
        _expire(backlog, k, backlog.due_by[row, k])
        oldest = _add_up_waiting(backlog, k, row, due_bits[k])
        if backlog.waiting[k]:
            ages[k] = slot - arrival_time(backlog.book, k, oldest)
            backlog.busy_slots[k] += is_new
    return True


@compact_kernel
def bits_in(backlog: Backlog, block: int, user: int) -> int:
    """A user's bits in a block that were not late at the last `catch_up`."""
    bits = 0
    for s in range(backlog.used[user]):
        span = backlog.spans[user, s]
        if span.block == block:
            bits += span.end - span.start
    return bits


@inner
def _has_what_it_needs(backlog: Backlog, events: np.ndarray, row: int) -> bool:
    is_enough = True
    for k in range(len(backlog.head)):
        backlog.needed_spans[k], backlog.needed_offset[k] = backlog.used[k], backlog.head[k]
    for i in range(len(events)):
        if events[i].kind == TAKEN:
            backlog.needed_spans[events[i].user] += 1
            backlog.needed_offset[events[i].user] += events[i].value
    for k in range(len(backlog.head)):
        backlog.needed_offset[k] = max(backlog.needed_offset[k], backlog.due_by[row, k])
        is_enough &= backlog.needed_offset[k] < backlog.book.drawn[k]
        is_enough &= backlog.needed_spans[k] <= backlog.spans.shape[1]
    return is_enough


@inner
def _take(backlog: Backlog, block: int, user: int, bits: int) -> None:
    """Move a user's oldest waiting bits to a block. That adds one span at most."""
    spans, used = backlog.spans[user], backlog.used[user]
    for s in range(used):
        if bits and spans[s].block == _RETURNED:
            if spans[s].end - spans[s].start > bits:  # split it
                for later in range(used, s, -1):
                    spans[later] = spans[later - 1]
                spans[s].end = spans[s + 1].start = spans[s].start + bits
                backlog.used[user] += 1
            spans[s].block = block
            bits -= spans[s].end - spans[s].start
    if bits:
        last = spans[used]
        last.start, last.end, last.block = backlog.head[user], backlog.head[user] + bits, block
        backlog.head[user] += bits
        backlog.used[user] += 1


@inner
def _report(backlog: Backlog, block: int, user: int, is_decoded: bool, slot: int) -> None:
    """Deliver a user's bits in a block, or else return them to its queue."""
    for s in range(backlog.used[user]):
        span = backlog.spans[user, s]
        if span.block == block and is_decoded:
            deliver(backlog.book, user, span.start, span.end, slot)
        elif span.block == block:
            span.block = _RETURNED


@inner
def _forget(backlog: Backlog, block: int) -> None:
    """Empty a block's spans."""
    for k in range(len(backlog.used)):
        for s in range(backlog.used[k]):
            span = backlog.spans[k, s]
            if span.block == block:
                span.start = span.end


@inner
def _expire(backlog: Backlog, user: int, expired: int) -> None:
    """Drop a user's bits before this offset, and the spans that are then empty."""
    backlog.book.expired[user] = expired
    backlog.head[user] = max(backlog.head[user], expired)
    kept = 0
    for s in range(backlog.used[user]):
        span = backlog.spans[user, s]
        span.start = max(span.start, expired)
        if span.start < span.end:
            backlog.spans[user, kept] = span
            kept += 1
    backlog.used[user] = kept


@inner
def _add_up_waiting(backlog: Backlog, user: int, row: int, due_bits: np.ndarray) -> int:
    """Find a user's `waiting` bits and its `due_bits` [D]. Returns the offset of the oldest."""
    oldest = head = backlog.head[user]
    tail = max(backlog.arrived_by[row, user], head)  # a packet may expire before its first slot
    backlog.waiting[user] = 0
    _add_waiting(backlog, user, head, tail, row, due_bits)
    for s in range(backlog.used[user]):
        span = backlog.spans[user, s]
        if span.block == _RETURNED:
            oldest = min(oldest, span.start)
            _add_waiting(backlog, user, span.start, span.end, row, due_bits)
    return oldest


@inner
def _add_waiting(backlog: Backlog, user: int, start: int, end: int, row: int, due_bits: np.ndarray) -> None:
    backlog.waiting[user] += end - start
    for d in range(len(due_bits) - 1):
        cut = min(max(backlog.due_by[row + 1 + d, user], start), end)
        due_bits[d] += cut - start
        start = cut
    due_bits[len(due_bits) - 1] += end - start
