"""From transport blocks to symbols, and what control signalling says of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rsma_link.phy.interface import Phy, Stream


class Header(NamedTuple):
    """What control signalling tells the users of a block in this slot."""

    number: int  # the same in its retransmissions
    stream: Stream


class Transmission(NamedTuple):
    """One slot, as signalled."""

    precoder: np.ndarray  # [B, Nt, K + 1], zero for a stream that is off
    headers: Sequence[Header | None]  # [K + 1]
    first: np.ndarray  # [K] the column that each user decodes before its own, or -1

    def columns(self) -> list[int]:
        """Those that are on."""
        return [header.stream.column for header in self.headers if header]


def transmit(phy: Phy, sent: Transmission, payloads: Sequence[np.ndarray]) -> np.ndarray:
    """Symbols [streams that are on, elements], from their payloads."""
    streams = [header.stream for header in sent.headers if header]
    return phy.encode(streams, payloads) if streams else np.zeros((0, 0), np.complex64)
