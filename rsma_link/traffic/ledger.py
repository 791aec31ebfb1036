"""From the bits that reach a user to the fate of its packets.

A user's packets, laid end to end, form one sequence of bits, and a bit is known by its offset in it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import compact_kernel, inner
from rsma_link.compiled.references import by_reference, replaced
from rsma_link.traffic.arrivals import Packets
from rsma_link.traffic.counts import PacketCounts

_ALL_DRAWN = np.iinfo(np.int64).max
_PACKET = np.dtype(
    [
        ("time", np.float64),  # of arrival
        ("start", np.int64),  # offset of its first bit
        ("end", np.int64),  # offset after its last bit
        ("delivered", np.int64),  # bits
        ("slot", np.int64),  # in which the latest of those were decoded
    ]
)


class OpenPackets(NamedTuple):
    """The packets that have been drawn, and not yet counted."""

    packets: np.ndarray  # [K, room] of `_PACKET`, in order
    used: np.ndarray  # [K] how many each user has
    drawn: np.ndarray  # [K] the offset after the last packet drawn, or `_ALL_DRAWN`
    expired: np.ndarray  # [K] bits before this offset are past their deadline


@inner
def _place_of(book: OpenPackets, user: int, offset: int) -> int:
    """Of the first packet that ends after this offset."""
    low, high = 0, book.used[user]
    while low < high:
        middle = (low + high) // 2
        if book.packets[user, middle].end <= offset:
            low = middle + 1
        else:
            high = middle
    return low


@inner
def arrival_time(book: OpenPackets, user: int, offset: int) -> float:
    """Of the packet that holds a bit which has been drawn, and is neither delivered nor late."""
    return book.packets[user, _place_of(book, user, offset)].time


@inner
def deliver(book: OpenPackets, user: int, start: int, end: int, slot: int) -> None:
    """Share out among their packets the bits that were decoded in time in this slot."""
    for p in range(_place_of(book, user, start), book.used[user]):
        packet = book.packets[user, p]
        if packet.start >= end:
            break
        packet.delivered += min(end, packet.end) - max(start, packet.start)
        packet.slot = slot


@compact_kernel
def _remove_settled(book: OpenPackets, user: int, bits: np.ndarray, delays: np.ndarray) -> int:
    """Remove the packets that are whole or past their deadline, and return how many of them were measured.

    Those have their `bits` filled in, and their `delays`, which are infinite for the late ones.
    """
    kept = measured = 0
    for p in range(book.used[user]):
        packet = book.packets[user, p]
        is_whole = packet.delivered == packet.end - packet.start
        if not is_whole and packet.end > book.expired[user]:
            book.packets[user, kept] = packet
            kept += 1
        elif packet.time >= 0:
            bits[measured] = packet.end - packet.start
            delays[measured] = packet.slot + 1 - packet.time if is_whole else np.inf
            measured += 1
    book.used[user] = kept
    return measured


class Ledger:
    """The users' packets whose fate is open.

    It draws packets only when their bits are next to be sent, and forgets them once they are counted. Those
    that wait further back are not stored, so an overloaded queue takes no more memory than an empty one.

    Attributes:
        book: The packets, for kernels. A draw may replace it with a larger one.
        counts: [K] of the packets that have left it.
    """

    def __init__(self, sources: Sequence[Iterator[Packets]], slots: int) -> None:
        self._sources, self._slots, users = sources, slots, len(sources)
        self.book = by_reference(OpenPackets(np.zeros((users, 0), _PACKET), *np.zeros((3, users), np.int64)))
        self.counts = [PacketCounts() for _ in sources]

    def draw_past(self, offsets: np.ndarray) -> None:
        """Draw each user's packets up to the one that holds its offset."""
        for user, offset in enumerate(offsets.tolist()):
            while self.book.drawn[user] <= offset:
                self._draw(user)

    def dropped(self) -> int:
        """The measured packets that have missed their deadline so far, of those that have been drawn."""
        for user, expired in enumerate(self.book.expired):
            if self.book.used[user] and self.book.packets["end"][user, 0] <= expired:
                self._settle(user)
        return sum(counts.dropped for counts in self.counts)

    def close(self) -> list[PacketCounts]:
        """Count every packet of the drop. `book.expired` must be that of the slot after the last."""
        for user in range(len(self.counts)):
            self._count_pending(user)
            while self._draw(user):
                self._count_pending(user)
        return self.counts

    def _draw(self, user: int) -> bool:
        """Add a user's next batch of packets, if it has one."""
        packets = next(self._sources[user], None)
        if packets is None:
            self.book.drawn[user] = _ALL_DRAWN
            return False
        self._settle(user)
        first, ends = self.book.used[user], self.book.drawn[user] + packets.bits.cumsum()
        self._make_room(first + len(ends))
        new = self.book.packets[user, first : first + len(ends)]
        new["time"], new["start"], new["end"], new["delivered"] = packets.times, ends - packets.bits, ends, 0
        self.book.used[user] += len(ends)
        self.book.drawn[user] = ends[-1]
        return True

    def _make_room(self, packets: int) -> None:
        users, room = self.book.packets.shape
        if packets > room:
            larger = np.zeros((users, 2 * packets), _PACKET)
            larger[:, :room] = self.book.packets
            self.book = replaced(self.book, packets=larger)

    def _settle(self, user: int) -> None:
        """Count and forget the packets that are whole or past their deadline."""
        bits, delays = np.empty(self.book.used[user], np.int64), np.empty(self.book.used[user])
        if measured := _remove_settled(self.book, user, bits, delays):
            bits, delays = bits[:measured], delays[:measured]
            in_time = delays < np.inf
            self.counts[user].add_delivered(bits[in_time], delays[in_time])
            self.counts[user].add_dropped(bits[~in_time])

    def _count_pending(self, user: int) -> None:
        self._settle(user)
        packets = self.book.packets[user, : self.book.used[user]]
        pending = packets[packets["time"] >= 0]
        ages = self._slots - pending["time"]
        self.counts[user].add_pending(pending["end"] - pending["start"], pending["delivered"], ages)
        self.book.used[user] = 0
