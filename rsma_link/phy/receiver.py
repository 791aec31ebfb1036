"""The users' receivers: decode the common stream, cancel it, decode the private one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rsma_link.phy.grant import Acks, Grant
from rsma_link.phy.interface import Decoded, Phy


class Reception(NamedTuple):
    """What each user decoded; None where the stream was off."""

    common: Sequence[Decoded | None]  # [K]
    private: Sequence[Decoded | None]  # [K]

    def acks(self) -> Acks:
        return Acks(*(tuple(block and block.crc_ok for block in blocks) for blocks in self))


def receive(phy: Phy, grant: Grant, h: np.ndarray, received: np.ndarray) -> Reception:
    """Successive interference cancellation at every user, on samples [K, elements] with unit noise.

    A user knows its own row of h P, and takes the streams that it has not cancelled as Gaussian noise.
    """
    users, gain = len(h), h @ grant.precoder
    power = np.abs(gain) ** 2
    variance = 1 + (power[:, 1:] * (1 - np.eye(users))).sum(1)  # noise and the others' private streams

    common: Sequence[Decoded | None] = [None] * users
    if grant.common:
        common = blocks = phy.decode(
            [grant.common] * users, received, gain[:, 0], variance + power.diagonal(1)
        )
        cancelling = [k for k in range(users) if blocks[k].crc_ok and grant.private[k]]
        variance = variance + power[:, 0] * [not block.crc_ok for block in blocks]
        if cancelling:
            rebuilt = phy.encode([grant.common] * len(cancelling), [blocks[k].bits for k in cancelling])
            received = received.copy()
            for k, symbols in zip(cancelling, rebuilt):
                received[k] -= complex(gain[k, 0]) * symbols

    streams = {k: stream for k, stream in enumerate(grant.private) if stream}
    on = list(streams)
    private = dict(zip(on, phy.decode([*streams.values()], received[on], gain.diagonal(1)[on], variance[on])))
    return Reception(common, [private.get(k) for k in range(users)])
