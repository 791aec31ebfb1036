"""All that a scheduler is told, and all that it may decide. Our own schedulers use nothing else."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from rsma_link.phy.bler import required_sinr_db, waterfall
from rsma_link.phy.information import effective_sinr_db, information_table
from rsma_link.phy.mcs import Mcs
from rsma_link.phy.transport import transport_format


@dataclass(frozen=True)
class Cell:
    """What stays the same throughout a drop. The noise has unit power."""

    users: int  #: K
    antennas: int  #: Nt
    power: float  #: the budget in every sub-band, linear
    subband_shares: np.ndarray  #: [B] each sub-band's share of the band; B is 1 for a flat channel
    mcs_table: tuple[Mcs, ...]  #: the MCSs that may be granted
    elements: int  #: resource elements for data, when all streams are on
    rng: np.random.Generator  #: for the scheduler's own random choices

    def payload_bits(self, mcs: Mcs) -> int:
        """The size of a transport block."""
        return transport_format(mcs, self.elements).payload_bits

    def required_sinr_db(self, mcs: Mcs, bler: float = 0.1) -> float:
        """The SINR at which such a block fails with probability `bler`."""
        return required_sinr_db(transport_format(mcs, self.elements), bler)

    def bler(self, mcs: Mcs, sinr: ArrayLike) -> float:
        """The probability that such a block fails at a linear SINR: one value, or one per sub-band."""
        per_band = np.broadcast_to(sinr, self.subband_shares.shape).astype(float)
        sinr_db = effective_sinr_db(
            information_table()[mcs.bits_per_symbol // 2 - 1], per_band, self.subband_shares
        )
        curve = waterfall(transport_format(mcs, self.elements))
        return 0.5 * math.erfc((sinr_db - curve.middle_db) / curve.width_db / math.sqrt(2))


class Csit(NamedTuple):
    """The transmitter's knowledge of one slot's channel. Both arrays are read-only."""

    estimate: np.ndarray  #: [B, K, Nt], with y = h @ x
    error_var: np.ndarray  #: [B, K] the variance of h - estimate per antenna


class Grant(NamedTuple):
    """What to send in one slot. Index 0 is the common stream, and k + 1 is user k's private one."""

    precoder: np.ndarray  #: [B, Nt, K + 1], or [Nt, K + 1] for every sub-band
    mcs: Sequence[Mcs | None]  #: [K + 1]; a stream with None is not sent
    common_split: ArrayLike | None = None  #: [K] the users' shares of the common payload, which sum to 1
    cancels: Sequence[int | None] | None = None  #: [K] the stream that each user decodes first; by default 0
    bound: float = math.nan  #: a rate in bit/s/Hz to report beside the throughput
    predicted_sinr_db: Sequence[float] | None = None  #: [K + 1] for traces
    margin_db: Sequence[float] | None = None  #: [K + 1] for traces


class Feedback(NamedTuple):
    """What came of a grant."""

    grant: Grant
    common_ack: Sequence[bool | None]  #: [K] whether each user has its first stream; None if it had none
    private_ack: Sequence[bool | None]  #: [K] likewise for its own
    retransmitted: Sequence[bool]  #: [K + 1] whether HARQ sent an older block in place of the granted MCS
    acked_bits: Sequence[int]  #: [K] payload bits newly acknowledged, of this slot's blocks or older ones


class Scheduler(Protocol):
    """One drop's scheduler. A class, or any function, makes it from a `Cell`."""

    def schedule(self, csit: Csit) -> Grant:
        """Decide one slot."""

    def learn(self, feedback: Feedback) -> None:
        """Hear of an earlier slot. Feedback comes in order, `link.feedback_delay_slots` late."""


SchedulerFactory = Callable[[Cell], Scheduler]
