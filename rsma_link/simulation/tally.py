"""What a drop counts. Rates are derived from the counts later."""

from typing import Any

import numpy as np

from rsma_link.compiled.jit import kernel
from rsma_link.scheduling.protocol import Cell
from rsma_link.simulation.blocks import Block

COMMON, PRIVATE = 0, 1


class Tally:
    """One scheme's counts. Lists are [2][K], for the streams that a user shares and then its own, or [K]."""

    traffic: list[dict[str, Any]]  # each user's `PacketCounts`; absent with full buffers

    def __init__(self, users: int, window_slots: int = 1) -> None:
        def by_stream() -> list[list[Any]]:
            return [[0] * users, [0] * users]

        self.slots = 0
        self.bound = 0.0  # sum of the grants' bounds
        self.bits = by_stream()  # delivered
        self.blocks = by_stream()  # first transmissions
        self.errors = by_stream()  # of those, not delivered at once; false accepts included
        self.top_mcs_blocks = by_stream()  # of those, at the table's highest MCS
        self.compared_bits = by_stream()  # of those, the payload bits, where bit errors are counted
        self.bit_errors = by_stream()
        self.false_accepts = [0] * users  # wrong blocks whose CRC held
        self.closed = [0] * users  # blocks with bits for the user that will not be sent again
        self.lost = [0] * users  # of those, never delivered
        self.lost_bits = [0] * users
        self.bit_slots: list[float] = [0] * users  # delivered bits times the slots that they took
        self.window_slots = window_slots  # the length of a window
        self.windows = 0  # complete ones
        self.window_bits = 0  # the worst user's bits in a window, summed over the windows


@kernel
def _differences(a: np.ndarray, b: np.ndarray) -> int:
    """The number of places in which two arrays of bits differ."""
    count = np.uint32(0)
    for i in range(len(a)):
        count = np.uint32(count + (a[i] ^ b[i]))
    return int(count)


class Counter:
    """Keeps a link's `tally`."""

    def __init__(self, cell: Cell, window_slots: int, count_bit_errors: bool) -> None:
        self._users = users = cell.users
        self._top_mcs = max(cell.mcs_table, key=lambda mcs: mcs.bits_per_symbol * mcs.rate)
        self._count_bit_errors = count_bit_errors
        self._bits_before_window = [0] * users
        self.tally = Tally(users, window_slots)

    def start_measuring(self) -> None:
        """Forget the warm-up's counts."""
        self._bits_before_window = [0] * self._users
        self.tally = Tally(self._users, self.tally.window_slots)

    def attempt(
        self, block: Block, user: int, stream: int, bits: np.ndarray, crc_ok: bool, slot: int
    ) -> bool:
        """Count a try at a block, and return whether it gives the user the bits that were sent to it."""
        tally, wrong = self.tally, 0
        if bits is not block.payload and (crc_ok or self._count_bit_errors):
            wrong = _differences(bits, block.payload)
        if slot == block.slots[0]:
            tally.blocks[stream][user] += 1
            if wrong or not crc_ok:
                tally.errors[stream][user] += 1
            if block.coding.format.mcs == self._top_mcs:
                tally.top_mcs_blocks[stream][user] += 1
            if self._count_bit_errors:
                tally.compared_bits[stream][user] += len(bits)
                tally.bit_errors[stream][user] += wrong
        if crc_ok and wrong:
            tally.false_accepts[user] += 1
            part = block.parts.get(user)
            return bool(part) and not _differences(bits[part], block.payload[part])
        return crc_ok and user in block.parts

    def credit(self, user: int, stream: int, bits: float, slots: int) -> None:
        """Count bits that have reached a user, `slots` slots after their first transmission began."""
        self.tally.bits[stream][user] += bits
        self.tally.bit_slots[user] += bits * slots

    def close(self, blocks: list[Block]) -> None:
        """Count blocks that will not be sent again."""
        tally = self.tally
        for block in blocks:
            for user in block.parts:
                tally.closed[user] += 1
            for user in block.undelivered:
                tally.lost[user] += 1
                tally.lost_bits[user] += len(block.parts[user])

    def end_slot(self, bound: float) -> None:
        tally = self.tally
        tally.slots += 1
        tally.bound += bound
        if tally.slots % tally.window_slots == 0:
            totals = [common + private for common, private in zip(*tally.bits)]
            tally.window_bits += min([now - before for now, before in zip(totals, self._bits_before_window)])
            tally.windows += 1
            self._bits_before_window = totals
