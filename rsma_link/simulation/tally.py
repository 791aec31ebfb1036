"""What a drop counts. Rates are derived from the counts later."""

import time
from collections import defaultdict

import numpy as np

from rsma_link.jit import kernel
from rsma_link.phy.interface import Decoded
from rsma_link.simulation.harq import Block

COMMON, PRIVATE = 0, 1


@kernel
def _same(a: np.ndarray, b: np.ndarray) -> bool:
    """`np.array_equal`, without its temporary."""
    differ = np.uint8(len(a) != len(b))
    for i in range(min(len(a), len(b))):
        differ = np.uint8(differ | (a[i] ^ b[i]))
    return differ == 0


class Tally:
    """One scheme's counts. Lists are [2][K], for each user's first stream and then its own, or [K]."""

    def __init__(self, users: int) -> None:
        self.slots = 0
        self.bound = 0.0  # sum of the grants' bounds
        self.bits = [[0] * users, [0] * users]  # delivered
        self.blocks = [[0] * users, [0] * users]  # first transmissions
        self.errors = [[0] * users, [0] * users]  # of those, not delivered at once; false accepts included
        self.false_accepts = [0] * users  # wrong blocks whose CRC held
        self.closed = [0] * users  # blocks with bits for the user that will not be sent again
        self.lost = [0] * users  # of those, never delivered
        self.lost_bits = [0] * users
        self.bit_slots = [0] * users  # delivered bits times the slots that they took

    def attempt(self, block: Block, user: int, decoded: Decoded, slot: int) -> None:
        """Count a try. A user's part is credited once, if the CRC held and it is what was sent."""
        stream = PRIVATE if block.column == user + 1 else COMMON
        right = decoded.crc_ok and _same(decoded.bits, block.payload)
        if slot == block.first_slot:
            self.blocks[stream][user] += 1
            self.errors[stream][user] += not right
        self.false_accepts[user] += decoded.crc_ok and not right
        part = block.parts.get(user)
        if decoded.crc_ok and part and (right or _same(decoded.bits[part], block.payload[part])):
            block.delivered_to.add(user)
            self.bits[stream][user] += block.bits_for(user)
            self.bit_slots[user] += block.bits_for(user) * (slot - block.first_slot + 1)

    def close(self, block: Block) -> None:
        for user in block.parts:
            self.closed[user] += 1
            if user not in block.delivered_to:
                self.lost[user] += 1
                self.lost_bits[user] += block.bits_for(user)


class Stopwatch:
    """Seconds spent in each stage of the slot loop."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._last = time.perf_counter()

    def lap(self, stage: str) -> float:
        """Charge the time since the last lap to `stage`, and return it."""
        last, self._last = self._last, time.perf_counter()
        self.seconds[stage] += self._last - last
        return self._last - last
