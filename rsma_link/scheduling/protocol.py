"""All that a scheduler is told, and all that it may decide. Our own schedulers use nothing else."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from rsma_link.errors import InputError
from rsma_link.phy.bler import required_sinr_db, waterfall
from rsma_link.phy.information import effective_sinr_db, information_table
from rsma_link.phy.mcs import Mcs
from rsma_link.phy.transport import MAX_LAYERS, TransportFormat, transport_format

Prbs = int | Collection[int] | None  # how many PRBs, or which; None for the whole band


@dataclass(frozen=True)
class Cell:
    """What stays the same throughout a drop. The noise has unit power."""

    users: int  #: K
    antennas: int  #: Nt
    power: float  #: the budget on every PRB, linear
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
    max_streams: int | None = None  #: how many layers' pilots `elements` leaves room for; by default K + 1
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
    prbs: int = 0  #: the band's physical resource blocks; by default one for every 144 `elements`
    objective: str = "max-min"  #: `scheduler.objective`
    weights: Any = None  #: [K] `scheduler.weights` for each user; by default all 1
    min_rates: Any = None  #: [K] `scheduler.min_rates` likewise, in bit/s/Hz; by default all 0
    allocation: str = "whole-band"  #: `scheduler.allocation`: whether our own schedulers may split the band
    rx_antennas: int = 1  #: Nr, of each user
    max_rank: int = 1  #: L, the most layers in one block
    combiner: str = "irc"  #: `link.combiner`
    pilot_ports: int | None = None  #: the most layers on one PRB, of all streams together
    #: [K] how far other cells move each user's noise from slot to slot, as a standard deviation; or None
    noise_spread_db: np.ndarray | None = None
    circuit_power: float = 0.0  #: that is consumed whatever is sent, in the unit of `power`
    amplifier_efficiency: float = 1.0  #: the share of the amplifiers' power that is sent

    def __post_init__(self) -> None:
        if not self.prbs:
            object.__setattr__(self, "prbs", max(round(self.elements / 144), 1))
        for name, default in (("weights", 1.0), ("min_rates", 0.0)):
            if getattr(self, name) is None:
                object.__setattr__(self, name, np.full(self.users, default))

    def private_streams(self) -> np.ndarray:
        """[K] the index of each user's private stream. A group uses that of its lowest-numbered member."""
        groups = self.groups or range(self.users)
        return np.array([groups.index(group) + 1 for group in groups])

    def subband_prbs(self) -> list[tuple[int, int]]:
        """[B] each sub-band's first PRB, and the one after its last."""
        ends = np.rint(np.cumsum(self.subband_shares) * self.prbs).astype(int).tolist()
        return list(zip([0, *ends], ends))

    def block_elements(self, prbs: Prbs = None, streams: int | None = None) -> int:
        """A block's resource elements on these PRBs, for each of the `streams` layers that share them.

        Here and below, `prbs` is a number of PRBs or a list of them, and by default the whole band.
        `streams` matters only with pilots, and is by default `max_streams`.
        """
        most = self.max_streams or self.users + 1
        whole_band = self.elements + (most - (streams or most)) * self.pilot_elements
        return whole_band if prbs is None else whole_band * self._count(prbs) // self.prbs

    def payload_bits(self, mcs: Mcs, prbs: Prbs = None, layers: int = 1) -> int:
        """The size of a transport block."""
        return self._format(mcs, prbs, layers).payload_bits

    def required_sinr_db(self, mcs: Mcs, bler: float = 0.1, prbs: Prbs = None, layers: int = 1) -> float:
        """The SINR of each layer at which such a block fails with probability `bler`."""
        if np.ndim(bler) or not 0 < bler < 1:
            raise InputError(f"bler must lie between 0 and 1, and PRBs go in prbs=; got {bler!r}")
        return required_sinr_db(self._format(mcs, prbs, layers), bler)

    def bler(self, mcs: Mcs, sinr: ArrayLike, prbs: Prbs = None, layers: int = 1) -> float:
        """The probability that such a block fails at a linear SINR: one value, or one per sub-band.

        Layers that differ take [B, layers] or [1, layers]. If `prbs` is a list, only the sub-bands in which
        they lie count.
        """
        curve, shares = waterfall(self._format(mcs, prbs, layers)), self.subband_shares
        if isinstance(prbs, Collection):
            shares = np.array([sum(a <= prb < b for prb in prbs) for a, b in self.subband_prbs()]) / len(prbs)
        if np.ndim(sinr) == 2:
            shares = np.outer(shares, np.full(layers, 1 / layers))
        each = np.broadcast_to(sinr, shares.shape).astype(float).ravel()
        each = np.maximum(each, 1e-30)  # no signal, or less by rounding: the block fails
        sinr_db = effective_sinr_db(information_table()[mcs.bits_per_symbol // 2 - 1], each, shares.ravel())
        return 0.5 * math.erfc((sinr_db - curve.middle_db) / curve.width_db / math.sqrt(2))

    def _format(self, mcs: Mcs, prbs: Prbs, layers: int) -> TransportFormat:
        if isinstance(mcs, numbers.Integral):
            raise InputError(f"mcs must be an entry of cell.mcs_table, not an index; got {mcs!r}")
        if layers not in range(1, MAX_LAYERS + 1):
            raise InputError(f"layers must be a count from 1 to {MAX_LAYERS}; got {layers!r}")
        elements = self.elements if prbs is None else self.block_elements(prbs)
        return transport_format(mcs, elements, int(layers))

    def _count(self, prbs: Any) -> int:
        count = prbs
        if isinstance(prbs, Collection):
            is_in_band = all(prb in range(self.prbs) for prb in prbs) and len(set(prbs)) == len(prbs)
            count = len(prbs) if is_in_band else 0
        if not (isinstance(count, numbers.Integral) and 1 <= int(count) <= self.prbs):
            raise InputError(
                f"prbs must be a count from 1 to {self.prbs}, or list different PRBs from 0 to "
                f"{self.prbs - 1}; got {prbs!r}"
            )
        return int(count)


class _Strongest(NamedTuple):
    estimate: np.ndarray  #: [B, K, Nt], with y = h @ x
    error_var: np.ndarray  #: [B, K] the variance of h - estimate per antenna


class Csit(_Strongest):
    """The transmitter's knowledge of one slot's channel. All arrays are read-only.

    A user with several antennas has one row h for each layer: what it hears through that layer's combiner.
    The tuple, `estimate` [B, K, Nt] and `error_var` [B, K], holds each user's strongest layer. A copy by
    `_replace` has only that layer.
    """

    _layers: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def of_layers(cls, layers: np.ndarray, error_var: np.ndarray) -> Csit:
        """From `layers` and `layer_error_var`."""
        csit = cls(layers[:, :, 0], error_var[:, :, 0])
        csit._layers = layers, error_var
        return csit

    @property
    def layers(self) -> np.ndarray:
        """[B, K, L, Nt] the strongest first. Those beyond the rank that a user has reported are zero."""
        return self._layers[0] if self._layers else self.estimate[:, :, None]

    @property
    def layer_error_var(self) -> np.ndarray:
        """[B, K, L] the variance of each one's error per antenna."""
        return self._layers[1] if self._layers else self.error_var[:, :, None]


class Grant(NamedTuple):
    """What to send in one slot, on the whole band. Index 0 is the common stream, and k + 1 is user k's."""

    #: [B, Nt, K + 1], or [Nt, K + 1] for every sub-band, or [B, Nt, K + 1, layers]. A layer of zeros is off.
    precoder: np.ndarray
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


@dataclass(slots=True, eq=False)
class Stream:
    """One transport block of an `Allocation`."""

    beam: ArrayLike  #: [Nt], [Nt, layers] or [B, Nt, layers], at the power that it has on each of its PRBs
    mcs: Mcs
    #: The users who decode it, and their shares of its bits, which sum to 1. A user with a share of 0 decodes
    #: it only to cancel it. One member stands for a multicast group.
    shares: Mapping[int, float]
    prbs: Collection[int] | None = None  #: by default all
    _: KW_ONLY
    #: Whether it counts as common or as its user's private stream, in results and in `Buffers`. By default
    #: it is common if it names several users, or several groups.
    common: bool | None = None
    new_data: bool = False  #: whether it sends new data even if a failed block waits for it
    predicted_sinr_db: float = math.nan  #: for traces
    margin_db: float = math.nan  #: for traces


@dataclass(slots=True, eq=False)
class Allocation:
    """What to send in one slot: any streams on any PRBs, in the order in which users decode them."""

    streams: Sequence[Stream]
    bound: float = math.nan  #: a rate in bit/s/Hz to report beside the throughput

    def __post_init__(self) -> None:
        try:
            self.streams = tuple(self.streams)
        except TypeError:
            raise InputError(
                f"an Allocation takes a list of Streams, not {type(self.streams).__name__}"
            ) from None


@dataclass(slots=True, eq=False)
class AllocationFeedback:
    """What came of an allocation."""

    allocation: Allocation
    #: For each of its streams, the users that tried it and whether each now has the block. It is empty for a
    #: stream that stayed off, because the queues had nothing for it.
    decoded: Sequence[Mapping[int, bool]]
    retransmitted: Sequence[bool]  #: for each stream, whether HARQ sent an older block in place of new data
    acked_bits: Sequence[int]  #: [K] payload bits newly acknowledged, of this slot's blocks or older ones


@dataclass(frozen=True, slots=True)
class Retransmission:
    """A failed block. Its stream sends it in place of new data when it is next granted."""

    number: int  #: the same in all its transmissions
    mcs: Mcs
    user_bits: Mapping[int, int]  #: the bits in it for each user that still lacks them
    slots: tuple[int, ...]  #: in which it has been sent
    prbs: int = 0  #: how many it had when it was first sent
    layers: int = 1  #: likewise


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
    retransmissions: Sequence[Retransmission | None]  #: [K + 1] the oldest common one, then each user's
    give_up: Callable[[int], None]  #: drops a stream's failed blocks, so that it can send new data
    queues: Queues | None = None  #: None if every buffer is full
    #: [K + 1] how many new blocks each stream may start, by `link.harq_processes`; None if there is no limit.
    free_processes: Sequence[int] | None = None


class Scheduler(Protocol):
    """One drop's scheduler. A class, or any function, makes it from a `Cell`.

    If it also has a method `observe(buffers)`, that is given the `Buffers` before each `schedule`.
    """

    def schedule(self, csit: Csit) -> Grant | Allocation:
        """Decide one slot."""

    def learn(self, feedback: Any) -> None:
        """Hear of an earlier slot: the `Feedback` on a grant, or the `AllocationFeedback` on an allocation.

        Feedback comes in order, `link.feedback_delay_slots` late.
        """


SchedulerFactory = Callable[[Cell], Scheduler]
