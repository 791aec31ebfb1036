"""The transmitter's transport blocks: new ones cut from the users' messages, and old ones sent again."""

import itertools
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rsma_link.draws import random_bits
from rsma_link.phy.interface import Stream
from rsma_link.phy.transmitter import Header
from rsma_link.phy.transport import TransportFormat, transport_format
from rsma_link.scheduling.protocol import Grant

_VERSIONS = (0, 2, 3, 1)


@dataclass(slots=True, eq=False)
class Block:
    """A transport block, from its first transmission until it is acknowledged or given up."""

    number: int
    column: int
    format: TransportFormat
    payload: np.ndarray
    parts: dict[int, slice]  # each user's bits in the payload
    first_slot: int
    sent: int = 0
    wanted_by: set[int] = field(default_factory=set)  # users that need it and have not acknowledged it
    delivered_to: set[int] = field(default_factory=set)

    def header(self, elements: int) -> Header:
        """Of its latest transmission."""
        form = self.format if elements == self.format.elements else self.format.on(elements)
        return Header(self.number, Stream(self.column, form, _VERSIONS[(self.sent - 1) % 4]))

    def bits_for(self, user: int) -> int:
        part = self.parts.get(user)
        return part.stop - part.start if part else 0


class Harq:
    """A stream that is granted sends its oldest failed block if it has one, and otherwise new data."""

    def __init__(self, users: int, retransmissions: int, rng: np.random.Generator | None) -> None:
        """Without `rng`, payloads are empty."""
        self._retransmissions = retransmissions
        self._rng = rng
        self._numbers = itertools.count()
        self._queues: list[deque[Block]] = [deque() for _ in range(users + 1)]
        self._data = np.zeros(0, np.uint8)  # drawn, and not yet sent
        self.open: dict[int, Block] = {}

    def fill(self, grant: Grant, elements: int, slot: int) -> list[Block | None]:
        """Each stream's block, for a checked grant. A message's head goes into the common block."""
        formats = [
            transport_format(mcs, elements) if mcs and not queue else None
            for mcs, queue in zip(grant.mcs, self._queues)
        ]
        common, *private = (form.payload_bits if form else 0 for form in formats)
        shares = _whole_bits(common, grant.common_split)
        messages = [self._message(share + bits) for share, bits in zip(shares, private)]

        blocks: list[Block | None] = []
        for column, (mcs, form, queue) in enumerate(zip(grant.mcs, formats, self._queues)):
            if form:
                if column:
                    payload = messages[column - 1][shares[column - 1] :]
                    parts = {column - 1: slice(0, form.payload_bits)}
                else:
                    payload, parts = _heads(messages, shares)
                block = Block(next(self._numbers), column, form, payload, parts, slot, wanted_by=set(parts))
            elif mcs:
                block = queue.popleft()
            else:
                blocks.append(None)
                continue
            block.sent += 1
            self.open[block.number] = block
            blocks.append(block)
        return blocks

    def _message(self, length: int) -> np.ndarray:
        if self._rng and length > len(self._data):
            self._data = random_bits(self._rng, max(length, 2**16))
        message, self._data = self._data[:length], self._data[length:]
        return message

    def hear(
        self, sent: Sequence[Block | None], acks: Iterable[tuple[int, int]], needs: Iterable[tuple[int, int]]
    ) -> list[Block]:
        """Take one slot's feedback, and return the blocks that it closes.

        `acks` are the (user, block) newly decoded. `needs` are those that a user lacks, and must have
        to uncover a block of its own.
        """
        for user, number in needs:
            self.open[number].wanted_by.add(user)
        closed = []
        for user, number in acks:
            if block := self.open.get(number):
                block.wanted_by.discard(user)
                if not block.wanted_by and block in self._queues[block.column]:  # rescued while it waited
                    self._queues[block.column].remove(block)
                    closed.append(block)
        for block in filter(None, sent):
            if block.wanted_by and block.sent <= self._retransmissions:
                self._queues[block.column].append(block)
            else:
                closed.append(block)
        for block in closed:
            del self.open[block.number]
        return closed


def _heads(messages: list[np.ndarray], shares: list[int]) -> tuple[np.ndarray, dict[int, slice]]:
    """The common payload, and each user's place in it."""
    ends = itertools.accumulate(shares)
    parts = {user: slice(end - share, end) for user, (share, end) in enumerate(zip(shares, ends)) if share}
    return np.concatenate([message[:share] for message, share in zip(messages, shares)]), parts


def _whole_bits(total: int, split: Any) -> list[int]:
    whole = sum(split) or 1.0
    ends = [round(total * each / whole) for each in itertools.accumulate(split)]
    return [end - start for start, end in zip([0, *ends], ends)]
