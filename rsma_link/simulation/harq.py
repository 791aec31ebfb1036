"""Hybrid ARQ at the transmitter: which blocks are sent again, and when they are given up."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass

from rsma_link.errors import InputError
from rsma_link.scheduling.protocol import Retransmission
from rsma_link.simulation.blocks import Block


@dataclass(slots=True)
class Acks:
    """What the transmitter hears of one slot."""

    sent: list[Block]
    decoded: list[tuple[int, Block]]  # (user, block) whose CRC has newly held, of this slot or an older one
    covered: list[tuple[int, Block, Block]]  # (user, first block, own block) where SIC stopped at the first


class Harq:
    """The failed blocks of each stream, oldest first. A stream that is granted sends one if it has one."""

    def __init__(self, streams: int, retransmissions: int, on_close: Callable[[list[Block]], None]) -> None:
        """`on_close` is told of the blocks that will not be sent again."""
        self._retransmissions = retransmissions
        self._on_close = on_close
        self.waiting: list[list[Block]] = [[] for _ in range(streams)]

    def hear(self, acks: Acks) -> None:
        """Take one slot's feedback."""
        for user, block in acks.decoded:
            block.unacked.discard(user)
        if not self._retransmissions:
            self._close(acks.sent)
            return
        for user, first, own in acks.covered:
            first.covers += ((user, own),)
        finished = []
        for block in acks.sent:
            if (block.unacked or block.covers) and len(block.slots) <= self._retransmissions:
                self.waiting[block.stream.column].append(block)
            else:
                finished.append(block)
        self._close(finished)
        if any(self.waiting):
            self.call_off(lambda block: not (block.unacked or block.blocked_users()))

    def call_off(self, is_needless: Callable[[Block], bool]) -> None:
        """Close the waiting blocks that are needless. The common ones come last, as they serve the others."""
        for blocks in filter(None, reversed(self.waiting)):
            if needless := list(filter(is_needless, blocks)):
                blocks[:] = [block for block in blocks if block not in needless]
                self._close(needless)

    def give_up(self, stream: int) -> None:
        """Close all of a stream's failed blocks, so that it sends new data when it is next granted."""
        if not isinstance(stream, numbers.Integral) or stream not in range(len(self.waiting)):
            raise InputError(f"give_up needs a stream from 0 to K = {len(self.waiting) - 1}; got {stream!r}")
        blocks, self.waiting[stream] = self.waiting[stream], []
        self._close(blocks)

    def retransmissions(self, bits_of: Callable[[Block, int], int]) -> list[Retransmission | None]:
        """Each stream's oldest failed block, for the scheduler. `bits_of` counts a user's bits in one."""
        oldest: list[Retransmission | None] = [None] * len(self.waiting)
        for block, *_ in filter(None, self.waiting) if self._retransmissions else ():
            user_bits = {user: bits for user in sorted(block.unacked) if (bits := bits_of(block, user))}
            mcs = block.stream.format.mcs
            oldest[block.stream.column] = Retransmission(block.number, mcs, user_bits, tuple(block.slots))
        return oldest

    def _close(self, blocks: list[Block]) -> None:
        for block in blocks:
            block.closed, block.covers = True, ()
        self._on_close(blocks)
