"""From the users' messages to a slot's transport blocks, when every buffer is full."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rsma_link.draws import random_bits
from rsma_link.phy.interface import NO_BITS, Stream
from rsma_link.phy.mcs import Mcs
from rsma_link.scheduling.protocol import Grant, Queues
from rsma_link.simulation.blocks import Block, first_transmission
from rsma_link.simulation.harq import Harq

_BITS_PER_DRAW = 2**16


class Messages:
    """The source of a link's blocks. Here every user, or multicast group, always has bits to send."""

    def __init__(
        self,
        harq: Harq,
        elements: Callable[[int], int],
        own_columns: Sequence[int],
        rng: np.random.Generator | None,
    ) -> None:
        """`elements` gives a block's resource elements for a number of streams, and `own_columns` [K] each
        user's private stream. Without `rng`, payloads are empty."""
        self._harq, self._rng = harq, rng
        #: By the number of streams that are off
        self._elements = [elements(on) for on in range(len(own_columns) + 1, -1, -1)]
        self._members: list[tuple[int, ...]] = [() for _ in own_columns]  # who wants each user's message
        for user, column in enumerate(own_columns):
            self._members[column - 1] += (user,)
        self._numbers = itertools.count()
        self._drawn, self._used = NO_BITS, 0  # payload bits, and how many of them have been sent

    def begin_slot(self) -> None:
        """Take what has arrived, and drop what is late."""

    def queues(self) -> Queues | None:
        """What a scheduler sees of the bits that wait."""
        return None

    def fill(self, grant: Grant) -> tuple[Grant, list[Block], int]:
        """The checked grant as it is carried out, the blocks of its streams, and the elements that each has.

        A stream that is granted sends its oldest failed block if it has one, and otherwise new data.
        """
        granted, waiting = grant.mcs, self._harq.waiting
        elements, blocks = self._elements[granted.count(None)], []
        for column, mcs in enumerate(granted):
            if mcs is None:
                continue
            if waiting[column]:
                blocks.append(waiting[column].pop(0))
            elif column:
                blocks.append(self._new_block(*_private(column, mcs, elements, self._members[column - 1])))
            else:
                stream = first_transmission(column, mcs, elements)
                shares = whole_bits(stream.format.payload_bits, grant.common_split)
                blocks.append(self._new_block(stream, self._common_parts(shares)))
        return grant, blocks, elements

    def useful_bits(self, block: Block, user: int) -> int:
        """Those of a block that a user would gain by decoding it now."""
        return len(block.parts.get(user, ()))

    def deliver(self, block: Block, user: int, slot: int) -> int:
        """Take note that a user has its bits of a block. Returns how many of them are of use."""
        return len(block.parts[user])

    def give_back(self, blocks: list[Block]) -> None:
        """Take note that these blocks will not be sent again."""

    def dropped_packets(self) -> int:
        """The measured packets that have missed their deadline so far."""
        return 0

    def finish(self) -> list[dict[str, Any]] | None:
        """What became of each user's packets, once the drop is over."""
        return None

    def _common_parts(self, bits: list[int]) -> dict[int, range]:
        """Lay the messages' shares end to end, and give each user the place of its own."""
        parts, start = {}, 0
        for members, size in zip(self._members, bits):
            if size:
                for user in members:
                    parts[user] = range(start, start + size)
                start += size
        return parts

    def _new_block(self, stream: Stream, parts: dict[int, range]) -> Block:
        payload = NO_BITS if self._rng is None else self._payload(self._rng, stream.format.payload_bits)
        return Block(next(self._numbers), stream, payload, parts, [], {*parts}, {*parts})

    def _payload(self, rng: np.random.Generator, size: int) -> np.ndarray:
        if self._used + size > len(self._drawn):
            self._drawn, self._used = random_bits(rng, max(size, _BITS_PER_DRAW)), 0
        self._used += size
        return self._drawn[self._used - size : self._used]


@functools.lru_cache(maxsize=4096)
def _private(
    column: int, mcs: Mcs, elements: int, members: tuple[int, ...]
) -> tuple[Stream, dict[int, range]]:
    """How a full private block is sent, and its `Block.parts`."""
    stream = first_transmission(column, mcs, elements)
    return stream, dict.fromkeys(members, range(stream.format.payload_bits))


def whole_bits(total: int, split: Any) -> list[int]:
    """Each user's share of `total` bits, rounded so that none is left over."""
    scale = total / sum(split)
    bits, so_far, given = [], 0.0, 0
    for share in split:
        so_far += share
        size = round(scale * so_far) - given if share else 0
        bits.append(size)
        given += size
    return bits
