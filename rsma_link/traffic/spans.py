"""Where each of a user's bits is: yet to be sent, in a block, or back in the queue after its block was lost.

Bits are known by the offsets that `ledger` gives them. These are the compiled steps of `UserQueues`.
"""

from array import array
from typing import NamedTuple

import numpy as np

from rsma_link.jit import compact_kernel, inner
from rsma_link.traffic.ledger import OpenPackets, arrival_time, deliver

RETURNED = -1  # in place of a block's number
SPAN = np.dtype(
    [
        ("start", np.int64),  # offset of its first bit
        ("end", np.int64),  # offset after its last bit
        ("block", np.int64),  # the number of the block that holds it, or `RETURNED`
    ]
)
MAX_NEW_SPANS = 2  # at most, for a user in a slot: one for the common block, and one for its own


class Backlog(NamedTuple):
    """The bits that have arrived, and are neither late nor done with."""

    spans: np.ndarray  # [K, room] of `SPAN`, in order: those before the head
    used: np.ndarray  # [K] how many spans each user has
    head: np.ndarray  # [K] bits from this offset on have never been sent
    tail: np.ndarray  # [K] bits from this offset on have not arrived
    waiting: np.ndarray  # [K] the bits from head to tail, and in returned spans
    busy_slots: np.ndarray  # [K] slots that began with bits waiting
    arrived_by: np.ndarray  # [slots, K] the offset up to which bits have arrived by each slot of a table
    due_by: np.ndarray  # [slots + D, K] and that up to which they are due before it
    book: OpenPackets


@inner
def _is_short(backlog: Backlog) -> bool:
    """Whether a user's packet at the head has not been drawn, or its spans may outgrow their room."""
    for k in range(len(backlog.head)):
        if (
            backlog.head[k] >= backlog.book.drawn[k]
            or backlog.used[k] + MAX_NEW_SPANS > backlog.spans.shape[1]
        ):
            return True
    return False


@inner
def _prune(backlog: Backlog, user: int, closed: array) -> int:
    """Remove a user's bits that are late or in `closed` blocks from its spans. Count the returned ones."""
    kept = returned = 0
    for s in range(backlog.used[user]):
        span = backlog.spans[user, s]
        span.start = max(span.start, backlog.book.expired[user])
        is_over = span.start >= span.end
        for i in range(len(closed)):
            is_over |= span.block == closed[i]
        if not is_over:
            returned += span.end - span.start if span.block == RETURNED else 0
            backlog.spans[user, kept] = span
            kept += 1
    backlog.used[user] = kept
    return returned


@compact_kernel
def advance(backlog: Backlog, decoded: array, closed: array, slot: int, row: int) -> bool:
    """Start the slot that is in this `row` of the tables, and return `_is_short`.

    In the slot before, the pairs (block, user) were `decoded`, and some blocks were `closed`.
    """
    for i in range(0, len(decoded), 2):
        block, user = decoded[i], decoded[i + 1]
        for s in range(backlog.used[user]):
            span = backlog.spans[user, s]
            if span.block == block:
                deliver(backlog.book, user, span.start, span.end, slot - 1)

    for k in range(len(backlog.head)):
        backlog.book.expired[k] = backlog.due_by[row, k]
        backlog.head[k] = max(backlog.head[k], backlog.due_by[row, k])
        backlog.tail[k] = max(backlog.arrived_by[row, k], backlog.head[k])  # a packet may expire unseen
        backlog.waiting[k] = backlog.tail[k] - backlog.head[k] + _prune(backlog, k, closed)
        backlog.busy_slots[k] += backlog.waiting[k] > 0
    return _is_short(backlog)


@inner
def _take(backlog: Backlog, block: int, user: int, bits: int) -> None:
    spans, used = backlog.spans[user], backlog.used[user]
    backlog.waiting[user] -= bits
    for s in range(used):
        if bits and spans[s].block == RETURNED:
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


@compact_kernel
def take(backlog: Backlog, triples: array) -> bool:
    """For each (block, user, bits), move the user's oldest waiting bits to the block. Returns `_is_short`."""
    for i in range(0, len(triples), 3):
        _take(backlog, triples[i], triples[i + 1], triples[i + 2])
    return _is_short(backlog)


@compact_kernel
def hand_over(backlog: Backlog, user: int, block: int, successor: int) -> int:
    """Count a user's bits in a block, and mark them as those of its `successor`."""
    bits = 0
    for s in range(backlog.used[user]):
        span = backlog.spans[user, s]
        if span.block == block:
            bits += span.end - span.start
            span.block = successor
    return bits


@inner
def _add_by_deadline(
    backlog: Backlog, user: int, start: int, end: int, row: int, due_bits: np.ndarray
) -> None:
    """Add the bits from `start` to `end` to a user's `due_bits` [D]."""
    for d in range(len(due_bits) - 1):
        cut = min(max(backlog.due_by[row + 1 + d, user], start), end)
        due_bits[d] += cut - start
        start = cut
    due_bits[len(due_bits) - 1] += end - start


@compact_kernel
def describe(backlog: Backlog, slot: int, row: int, ages: np.ndarray, due_bits: np.ndarray) -> None:
    """Fill in what `UserQueues.view` says of the waiting bits. Both arrays must hold zeros."""
    for k in range(len(ages)):
        oldest = backlog.head[k]
        _add_by_deadline(backlog, k, backlog.head[k], backlog.tail[k], row, due_bits[k])
        for s in range(backlog.used[k]):
            span = backlog.spans[k, s]
            if span.block == RETURNED:
                oldest = min(oldest, span.start)
                _add_by_deadline(backlog, k, span.start, span.end, row, due_bits[k])
        if backlog.waiting[k]:
            ages[k] = slot - arrival_time(backlog.book, k, oldest)
