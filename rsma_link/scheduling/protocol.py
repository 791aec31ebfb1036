"""All that a scheduler is told, and all that it may decide. Our own schedulers use nothing else."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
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
    horizon_slots: int | None = None  #: the window over which fairness is judged; None for the whole drop
    warmup_slots: int = 0  #: slots before the first window
    slots: int | None = None  #: measured slots in the drop
    receiver: str = "sic"  #: `link.receiver`
    harq_retransmissions: int = 0  #: how often a failed block may be sent again
    feedback_delay_slots: int = 0  #: further slots that pass before a slot's feedback is heard
    #: [K, Nt, Nt] with a mean diagonal of 1. Beam p leaks error_var * p^H C p. None stands for the identity.
    error_correlation: np.ndarray | None = None
    pilot_elements: int = 0  #: resource elements that each stream's pilots take; 0 with perfect receiver CSI
    #: [K, 2] or None. A user's estimate of a beam's gain errs with a variance of the first number times the
    #: beam's share of the power budget, plus the second times the power that it receives from the beam.
    receiver_error: np.ndarray | None = None
    max_streams: int | None = None  #: how many streams' pilots `elements` leaves room for; by default K + 1
    #: If all the CSIT error comes from quantising each channel's direction, its power over the estimate's.
    quantisation_error: float = 0.0
    evm: float = 0.0  #: the transmitter's distortion, as an amplitude relative to each antenna's signal
    antenna_power: float | None = None  #: the limit on each antenna in every sub-band, if there is one
    #: [K] each user's multicast group; None if each has a message of its own.
    groups: tuple[int, ...] | None = None
    offered_bits: np.ndarray | None = None  #: [K] each user's mean load in a slot; None with full buffers
    deadline_slots: float | None = None  #: after which a packet is dropped
    packet_bits: float | None = None  #: the mean size of a packet
    packet_sizes_vary: bool = False  #: whether they may differ from that mean
    coded: bool = True  #: False on the Shannon PHY, where an MCS only marks its stream as on

    def private_streams(self) -> np.ndarray:
        """[K] the index of each user's private stream. A group uses that of its lowest-numbered member."""
        groups = self.groups or range(self.users)
        return np.array([groups.index(group) + 1 for group in groups])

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


@dataclass(frozen=True, slots=True)
class Retransmission:
    """A failed block. Its stream sends it in place of new data when it is next granted."""

    number: int  #: the same in all its transmissions
    mcs: Mcs
    user_bits: Mapping[int, int]  #: the bits in it for each user that still lacks them
    slots: tuple[int, ...]  #: in which it has been sent


@dataclass(slots=True)
class Queues:
    """The users' bits that wait for a first transmission."""

    bits: np.ndarray  #: [K]
    head_age_slots: np.ndarray  #: [K] how long the oldest of those packets has waited; 0 if there is none
    #: [K, D] the same bits, by the slots that are left after this one to deliver them in time. The last
    #: column also holds all that are due later, or never.
    due_bits: np.ndarray


@dataclass(slots=True)
class Buffers:
    """What waits at the transmitter at the start of a slot."""

    slot: int  #: 0 is the first measured slot, and the warm-up is negative
    retransmissions: Sequence[Retransmission | None]  #: [K + 1] each stream's oldest
    give_up: Callable[[int], None]  #: drops a stream's failed blocks, so that it can send new data
    queues: Queues | None = None  #: None if every buffer is full


class Scheduler(Protocol):
    """One drop's scheduler. A class, or any function, makes it from a `Cell`.

    If it also has a method `observe(buffers)`, that is given the `Buffers` before each `schedule`.
    """

    def schedule(self, csit: Csit) -> Grant:
        """Decide one slot."""

    def learn(self, feedback: Feedback) -> None:
        """Hear of an earlier slot. Feedback comes in order, `link.feedback_delay_slots` late."""


SchedulerFactory = Callable[[Cell], Scheduler]
