"""What a drop counts. Rates are derived from the counts later."""

import time
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from rsma_link.phy.grant import Grant
from rsma_link.phy.receiver import Reception

COMMON, PRIVATE = 0, 1


class Tally:
    """One scheme's counts over measured slots. Arrays are [2, K]: the common stream, then the private."""

    def __init__(self, users: int) -> None:
        self.slots = 0
        self.bound = 0.0  # sum of the optimiser's max-min rates
        self.bits = np.zeros((2, users), np.int64)  # delivered
        self.blocks = np.zeros((2, users), np.int64)  # sent
        self.errors = np.zeros((2, users), np.int64)  # blocks not delivered, false accepts included
        self.false_accepts = np.zeros((2, users), np.int64)  # wrong blocks whose CRC held

    def add(self, grant: Grant, bound: float, messages: Sequence[np.ndarray], reception: Reception) -> None:
        """Count a slot. A part of a message is credited only if its CRC held and it is what was sent."""
        self.slots += 1
        self.bound += bound
        common = b"".join(message[:share].tobytes() for message, share in zip(messages, grant.common_shares))
        for user, (message, share) in enumerate(zip(messages, grant.common_shares)):
            if block := reception.common[user]:
                self._count_block(COMMON, user, block.crc_ok, block.bits.tobytes() == common)
                if (
                    block.crc_ok
                    and block.bits[grant.common_slice(user)].tobytes() == message[:share].tobytes()
                ):
                    self.bits[COMMON, user] += share
            if block := reception.private[user]:
                right = block.bits.tobytes() == message[share:].tobytes()
                self._count_block(PRIVATE, user, block.crc_ok, right)
                if block.crc_ok and right:
                    self.bits[PRIVATE, user] += len(block.bits)

    def _count_block(self, stream: int, user: int, crc_ok: bool, right: bool) -> None:
        self.blocks[stream, user] += 1
        if not (crc_ok and right):
            self.errors[stream, user] += 1
            self.false_accepts[stream, user] += crc_ok


class Stopwatch:
    """Seconds spent in each stage of the slot loop."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._last = time.perf_counter()

    def lap(self, stage: str) -> None:
        """Charge the time since the last lap to `stage`."""
        last, self._last = self._last, time.perf_counter()
        self.seconds[stage] += self._last - last
