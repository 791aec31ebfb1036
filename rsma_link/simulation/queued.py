"""From the users' queues of packets to a slot's transport blocks."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from rsma_link.phy.interface import Stream
from rsma_link.phy.mcs import Mcs
from rsma_link.scheduling.protocol import Grant, Queues
from rsma_link.simulation.blocks import Block, first_transmission
from rsma_link.simulation.harq import Harq
from rsma_link.simulation.messages import Messages, whole_bits
from rsma_link.traffic.arrivals import Arrivals
from rsma_link.traffic.queues import UserQueues

#: A column, and its new block's stream and `Block.parts`. Without a stream it repeats a failed block.
_Content = tuple[int, Stream | None, dict[int, range]]


class QueuedMessages(Messages):
    """Blocks are filled from the heads of the queues, and padded. A stream with nothing to send is off."""

    def __init__(
        self, harq: Harq, elements: Callable[[int], int], arrivals: Arrivals, rng: np.random.Generator | None
    ) -> None:
        super().__init__(harq, elements, range(1, arrivals.users + 1), rng)
        self._queues = UserQueues(arrivals)

    def begin_slot(self) -> None:
        self._queues.advance()
        if any(self._harq.waiting):
            self._harq.call_off(self._is_too_late)

    def queues(self) -> Queues:
        return Queues(*self._queues.view())

    def fill(self, grant: Grant) -> tuple[Grant, list[Block], int]:
        elements = self._elements[grant.mcs.count(None)]
        contents, idle = self._share_out(grant, elements)
        while idle:
            grant = _without(grant, idle)
            before, elements = elements, self._elements[grant.mcs.count(None)]
            if elements == before:
                break
            contents, idle = self._share_out(grant, elements)  # their pilots are freed, so the blocks grow

        blocks = []
        for column, stream, parts in contents:
            if stream is None:
                blocks.append(self._harq.waiting[column].pop(0))
                continue
            blocks.append(block := self._new_block(stream, parts))
            for user, part in parts.items():
                self._queues.take(block.number, user, len(part))
        return grant, blocks, elements

    def useful_bits(self, block: Block, user: int) -> int:
        return self._queues.bits_in_time(block.number, user)

    def deliver(self, block: Block, user: int, slot: int) -> int:
        self._queues.deliver(block.number, user)
        return len(block.parts[user]) if slot == block.slots[0] else self.useful_bits(block, user)

    def give_back(self, blocks: list[Block]) -> None:
        for block in blocks:
            for user in block.unacked:
                # A user may have rescued a block whose ACK is still on its way. We spare it the duplicate.
                if user in block.undelivered:
                    self._queues.give_back(block.number, user)
            self._queues.forget(block.number)

    def dropped_packets(self) -> int:
        return self._queues.dropped()

    def finish(self) -> list[dict[str, Any]]:
        return [vars(counts) for counts in self._queues.close()]

    def _share_out(self, grant: Grant, elements: int) -> tuple[list[_Content], list[int]]:
        """What the granted streams would send, and the columns of those that have nothing."""
        waiting, queued = self._harq.waiting, self._queues.waiting()
        contents: list[_Content] = []
        idle = []
        for column, mcs in enumerate(grant.mcs):
            if mcs is None:
                continue
            if waiting[column]:
                contents.append((column, None, {}))
                continue
            stream = first_transmission(column, mcs, elements)
            size = stream.format.payload_bits
            if column == 0:
                common = self._common_bits(grant, elements, size, queued)
                parts, queued = self._common_parts(common), list(map(operator.sub, queued, common))
            elif bits := queued[column - 1]:
                parts = {column - 1: range(bits if bits < size else size)}
            else:
                parts = {}
            if parts:
                contents.append((column, stream, parts))
            else:
                idle.append(column)
        return contents, idle

    def _common_bits(self, grant: Grant, elements: int, size: int, queued: list[int]) -> list[int]:
        """[K] each user's bits in a common block of this size.

        Each user first fills its share. Room that is left goes to the users who have a share, and more bits
        than their private block holds, in the order of their numbers.
        """
        shares = whole_bits(size, grant.common_split)
        common = list(map(min, queued, shares))
        room = size - sum(common)
        for user, share in enumerate(shares if room else ()):
            if 0 < share < queued[user]:
                private = self._new_bits(user + 1, grant.mcs[user + 1], elements)
                extra = min(max(queued[user] - share - private, 0), room)
                common[user] += extra
                room -= extra
        return common

    def _new_bits(self, column: int, mcs: Mcs | None, elements: int) -> int:
        """How many a stream can take from its queue."""
        if mcs is None or self._harq.waiting[column]:
            return 0
        return first_transmission(column, mcs, elements).format.payload_bits

    def _is_too_late(self, block: Block) -> bool:
        """Whether a failed block holds nothing in time, and uncovers nothing that still waits."""
        return not (block.blocked_users() or any(self.useful_bits(block, user) for user in block.unacked))


def _without(grant: Grant, columns: list[int]) -> Grant:
    """The grant with these streams off. Their power is not handed on."""
    precoder, mcs = grant.precoder.copy(), list(grant.mcs)
    for column in columns:
        precoder[:, :, column] = 0
        mcs[column] = None
    split = grant.common_split if mcs[0] else [0.0] * (len(mcs) - 1)
    return Grant(precoder, mcs, split, *grant[3:])
