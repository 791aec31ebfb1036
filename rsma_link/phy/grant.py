"""A slot's scheduling decision, known to the transmitter and to every user, and the users' answer."""

from typing import NamedTuple

import numpy as np

from rsma_link.phy.interface import Stream


class Grant(NamedTuple):
    """What to send. A stream that is off is None, and its beam is zero."""

    precoder: np.ndarray  # [Nt, K + 1]
    common: Stream | None
    private: tuple[Stream | None, ...]  # [K]
    common_shares: tuple[int, ...]  # [K] each user's bits in the common payload, in user order

    def common_slice(self, user: int) -> slice:
        """Where a user's bits lie in the common payload."""
        start = sum(self.common_shares[:user])
        return slice(start, start + self.common_shares[user])

    def message_bits(self) -> list[int]:
        """[K] the length of each user's message, common and private parts together."""
        private = (stream.format.payload_bits if stream else 0 for stream in self.private)
        return [share + bits for share, bits in zip(self.common_shares, private)]


class Acks(NamedTuple):
    """Whether each user's CRC held; None where the stream was off."""

    common: tuple[bool | None, ...]  # [K]
    private: tuple[bool | None, ...]  # [K]
