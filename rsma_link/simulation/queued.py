"""From the users' queues of packets to a slot's transport blocks."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rsma_link.phy.interface import Stream
from rsma_link.scheduling.protocol import Grant, Queues
from rsma_link.simulation.blocks import Block, first_transmission
from rsma_link.simulation.harq import Harq
from rsma_link.simulation.messages import Messages, whole_bits
from rsma_link.traffic.arrivals import Arrivals
from rsma_link.traffic.queues import UserQueues


class QueuedMessages(Messages):
    """Blocks are filled from the heads of the queues, and padded. A stream with nothing to send is off."""

    def __init__(
        self, harq: Harq, elements: Callable[[int], int], arrivals: Arrivals, rng: np.random.Generator | None
    ) -> None:
        super().__init__(harq, elements, range(1, arrivals.users + 1), rng)
        self._all = UserQueues(arrivals)
        self._queues = self._all.queues

    def begin_slot(self) -> None:
        self._all.advance()
        if any(self._harq.waiting):
            self._harq.call_off(self._is_too_late)

    def queues(self) -> Queues:
        return Queues(*self._all.view())

    def fill(self, grant: Grant) -> tuple[Grant, list[Block], int]:
        elements = self._elements[grant.mcs.count(None)]
        streams, parts = self._share_out(grant, elements)
        while len(parts) < len(streams):
            grant = _without(grant, [column for column in streams if column not in parts])
            before, elements = elements, self._elements[grant.mcs.count(None)]
            if elements == before:
                break
            streams, parts = self._share_out(grant, elements)  # their pilots are freed, so the blocks grow

        blocks = []
        for column, waiting in enumerate(self._harq.waiting):
            if waiting and grant.mcs[column]:
                blocks.append(waiting.pop(0))
            elif column in parts:
                blocks.append(block := self._new_block(streams[column], parts[column], {}))
                for user, part in block.parts.items():
                    block.spans[user] = self._queues[user].take(len(part))
        return grant, blocks, elements

    def useful_bits(self, block: Block, user: int) -> int:
        if user not in block.spans:
            return 0
        return self._queues[user].bits_in_time(block.spans[user])

    def deliver(self, block: Block, user: int, slot: int) -> int:
        queue, bits = self._queues[user], 0
        for start, end in queue.in_time(block.spans[user]):
            queue.ledger.deliver(start, end, slot)
            bits += end - start
        return bits

    def give_back(self, blocks: list[Block]) -> None:
        for block in blocks:
            for user in block.unacked:
                # A user may have rescued a block whose ACK is still on its way. We spare it the duplicate.
                if user in block.undelivered:
                    self._queues[user].give_back(block.spans[user])

    def dropped_packets(self) -> int:
        return sum(queue.ledger.dropped() for queue in self._queues)

    def finish(self) -> list[dict[str, Any]]:
        return [vars(counts) for counts in self._all.close()]

    def _share_out(
        self, grant: Grant, elements: int
    ) -> tuple[dict[int, Stream], dict[int, dict[int, range]]]:
        """By column: the streams that are granted new data, and the `Block.parts` of those that have some."""
        streams, waiting, queues = {}, self._harq.waiting, self._queues
        for column, mcs in enumerate(grant.mcs):
            if mcs and not waiting[column]:
                streams[column] = first_transmission(column, mcs, elements)
        parts, common = {}, [0] * len(queues)
        if 0 in streams:
            common = self._common_bits(streams, grant.common_split)
            if any(common):
                parts[0] = self._common_parts(common)
        for column, stream in streams.items():
            user = column - 1
            if column and (left := queues[user].bits - common[user]):
                parts[column] = {user: range(min(left, stream.format.payload_bits))}
        return streams, parts

    def _common_bits(self, streams: dict[int, Stream], split: Any) -> list[int]:
        """[K] each user's bits in the common block.

        Each user first fills its share. Room that is left goes to the users who have a share, and more bits
        than their private block holds, in the order of their numbers.
        """
        size = streams[0].format.payload_bits
        shares = whole_bits(size, split)
        common = [min(queue.bits, share) for queue, share in zip(self._queues, shares)]
        room = size - sum(common)
        for user, queue in enumerate(self._queues):
            if room and 0 < shares[user] < queue.bits:
                private = streams[user + 1].format.payload_bits if user + 1 in streams else 0
                extra = min(max(queue.bits - common[user] - private, 0), room)
                common[user] += extra
                room -= extra
        return common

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
