"""The figures of traffic: delays, the share of packets on time, and overload.

Every packet that arrived in a measured slot counts. A dropped one has an infinite delay. One that is
pending when its drop ends is shared out over the fates of those that had waited at least as long, which
is the Kaplan-Meier estimate.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields

import numpy as np

from rsma_link.results.figures import Cells, Counts, Figures
from rsma_link.results.statistics import (
    Estimate,
    Interval,
    jackknife,
    proportion,
    ratio,
    ratio_of_sums,
    unseen_share,
    with_unseen,
)
from rsma_link.simulation.settings import Point
from rsma_link.traffic.counts import BINS_PER_OCTAVE

SATISFIED_SHARE = 0.99  # a satisfied user gets more than this share of its packets on time (TR 38.838)

# A queue is overloaded if it is hardly ever empty, and either grows or sheds its load at the deadline.
# Tighter limits would raise the alarm for a stable queue's swings, and for plain block errors.
_BUSY_SHARE = 0.95  # of the slots
_GROWTH_SHARE = 0.02  # of the offered bits, in each half of a drop
_SHED_SHARE = 0.1  # of the packets
_BINS_PER_STEP = 4  # delays.csv keeps every fourth edge, a step of 4.4%
_ROUNDING = 1e-9  # of shares that are sums of many terms
_HISTOGRAMS = ("delay_counts", "pending_counts")
_FATES = ("delivered", "dropped", "pending")

Pool = Callable[[np.ndarray], np.ndarray]  # sums [drops, ...] over the drops that have the same user


@dataclass(frozen=True)
class _Fates:
    """What became of some packets, drop by drop. Times are in slots."""

    packets: np.ndarray  # [drops]
    delivered: np.ndarray  # [drops, bins] by delay, with the expected part of the pending packets
    time: np.ndarray  # [drops] their summed time from arrival until they were delivered or dropped

    def __add__(self, other: "_Fates") -> "_Fates":
        return _Fates(*(getattr(self, each.name) + getattr(other, each.name) for each in fields(self)))

    def share_later(self) -> np.ndarray:
        """[bins] the share of packets that had not been delivered at each bin's upper edge."""
        later = 1 - ratio(self.delivered.sum(0).cumsum(), self.packets.sum())
        return np.where(later < _ROUNDING, 0, later)


class _Queue:
    """One user's counts in every drop."""

    def __init__(self, drops: Sequence[Counts], user: int, pool: Pool) -> None:
        self._counts = [each["traffic"][user] for each in drops]
        self._slots, self._pool = np.array([each["slots"] for each in drops]), pool

    def __getitem__(self, name: str) -> np.ndarray:
        return np.array([each[name] for each in self._counts], float)

    def histogram(self, name: str, bins: int) -> np.ndarray:
        return np.array([np.pad(each[name], (0, bins - len(each[name]))) for each in self._counts], float)

    def _is_busy(self) -> np.ndarray:
        """Without a warm-up, the first slot is always empty."""
        return self._pool(self["busy_slots"]) >= _BUSY_SHARE * self._pool(self._slots - 1)

    def grows(self) -> np.ndarray:
        growth = np.diff(self._pool(self["backlog_bits"])).min(1)  # in the half that saw less
        return self._is_busy() & (growth > _GROWTH_SHARE * self._pool(self["offered_bits"]) / 2)

    def sheds(self) -> np.ndarray:
        return self._is_busy() & (self._pool(self["dropped"]) > _SHED_SHARE * self._pool(self["packets"]))

    def fates(self, bins: int, deadline_slots: float) -> _Fates:
        delivered, pending = self.histogram("delay_counts", bins), self.histogram("pending_counts", bins)

        # Of the packets that were seen to wait this long, the share `hazard` was delivered then.
        # A pending packet is counted at the least delay that it can have, which it was not seen to reach.
        waiting = np.flip(np.flip(delivered + pending, 1).cumsum(1), 1) - pending + self["dropped"][:, None]
        hazard = self._pool(delivered) / np.maximum(self._pool(waiting), 1)
        # In a growing queue each packet waits longer than those before it, so their fates do not apply.
        hazard[self.grows()] = 0
        reaches = np.cumprod(np.column_stack([np.ones(len(hazard)), 1 - hazard[:, :-1]]), 1)
        expected = hazard * reaches * np.cumsum(pending / np.where(reaches > 0, reaches, 1), 1)

        # The rest of the pending packets are not on time, and count with the wait that they have had.
        undelivered = self["pending"] - expected.sum(1)
        waited = self["pending_delay_sum"] / np.maximum(self["pending"], 1)
        time = self["delay_sum"] + expected @ _slots_at(np.arange(bins) + 0.5) + undelivered * waited
        return _Fates(self["packets"], delivered + expected, time + self["dropped"] * deadline_slots)


def _slots_at(edge: np.ndarray | float) -> np.ndarray:
    """The delay at which a bin of the histograms begins."""
    return np.exp2(np.divide(edge, BINS_PER_OCTAVE))


def packet_figures(
    drops: Sequence[Counts], settings: Point, redraws_users: bool, placements: float
) -> Figures:
    """`placements` is how often the users were put in random places, or infinite if places do not matter."""

    def pool(counts: np.ndarray) -> np.ndarray:
        return counts if redraws_users else counts.sum(0, keepdims=True)

    slot_ms = 1e3 / settings.link.slots_per_second
    mbps = settings.link.slots_per_second / 1e6  # of one bit in a slot
    slots = sum(each["slots"] for each in drops)
    queues = [_Queue(drops, user, pool) for user in range(len(drops[0]["traffic"]))]
    histograms = (user[name] for each in drops for user in each["traffic"] for name in _HISTOGRAMS)
    bins = max(1, *map(len, histograms))
    deadline_slots = (settings.traffic.deadline_ms or 0) / slot_ms

    unserved_ms = min(deadline_slots or np.inf, settings.slots / 2 + 1) * slot_ms  # such a user's mean delay

    def cells(some: Sequence[_Queue], fates: _Fates, satisfied: np.ndarray) -> Cells:
        """The columns of one user, or of all. `satisfied` [drops] counts those that were."""
        longest = max(queue["delay_max"].max() for queue in some)
        placed = placements * _equal_users([queue["packets"].sum() for queue in some])
        delay = ratio_of_sums(fates.time * slot_ms, fates.packets)
        throughput = _packet_throughput(some, mbps, redraws_users)
        # Under overload it is the good places that are rare, so these two are widened both ways.
        delay = with_unseen(delay, placed, slot_ms)
        throughput = with_unseen(throughput, placed, _users_throughputs(some, mbps).max(initial=0))
        return {
            "on_time_share": with_unseen(proportion(fates.delivered.sum(1), fates.packets), placed),
            "delay_mean_ms": with_unseen(delay, placed, unserved_ms),
            "delay_p95_ms": _percentile(fates, 0.05, longest, slot_ms, placed),
            "delay_p99_ms": _percentile(fates, 0.01, longest, slot_ms, placed),
            "satisfied_share": proportion(satisfied, np.sum([queue["packets"] > 0 for queue in some], 0)),
            "packet_throughput_mbps": with_unseen(throughput, placed),
            "offered_mbps": _total(some, "offered_bits") / slots * mbps,
            "overloaded": any((queue.grows() | queue.sheds()).any() for queue in some),
            "packets": _total(some, "packets"),
            **{f"packets_{fate}": _total(some, fate) for fate in _FATES},
        }

    users = []
    everyone = _Fates(np.zeros(len(drops)), np.zeros((len(drops), bins)), np.zeros(len(drops)))
    satisfied_users = np.zeros(len(drops))
    for queue in queues:
        fates = queue.fates(bins, deadline_slots)
        satisfied = np.where(fates.delivered.sum(1) > SATISFIED_SHARE * fates.packets, 1, 0)
        users.append(cells([queue], fates, satisfied))
        everyone += fates
        satisfied_users += satisfied
    longest = max(queue["delay_max"].max() for queue in queues)
    summary = cells(queues, everyone, satisfied_users) | _packet_throughput_percentiles(queues, mbps)
    return Figures(summary, users, delays=_ccdf(everyone, longest, slot_ms))


def _total(queues: Sequence[_Queue], name: str) -> int:
    return int(sum(queue[name].sum() for queue in queues))


def _equal_users(packets: Sequence[float]) -> float:
    """How many users of equal load would tell as much as users with these packets (Kish's formula)."""
    return np.sum(packets) ** 2 / np.square(packets).sum() if any(packets) else 1.0


def _percentile(fates: _Fates, tail: float, longest: float, slot_ms: float, placed: float) -> Interval:
    """The delay in ms that a share `tail` of the packets exceed. It is infinite if more never arrive.

    Its interval is Woodruff's: that of the share which exceeds it, read back through the distribution.
    It has no upper end if the packets of users that the drops have missed could fill the tail.
    """
    if not fates.packets.any():
        return Interval(np.nan, np.nan, np.nan)
    later = fates.share_later()

    def first_bin(share: float) -> int:
        return int(np.count_nonzero(later > max(share, 0) + _ROUNDING))

    def delay_ms(share: float) -> float:
        if np.isnan(share):
            return np.nan
        found = first_bin(share)
        return np.inf if found == len(later) else min(float(_slots_at(found + 0.5)), longest) * slot_ms

    exceeding = fates.packets - fates.delivered[:, : first_bin(tail) + 1].sum(1)
    share, unseen = proportion(np.maximum(exceeding, 0), fates.packets), unseen_share(placed)
    high = np.inf if unseen >= tail else delay_ms(tail - np.hypot(share.value - share.low, unseen))
    return Interval(delay_ms(tail), delay_ms(tail + share.high - share.value), high)


def _packet_throughput(queues: Sequence[_Queue], mbps: float, redraws_users: bool) -> Estimate:
    """In Mbit/s: the mean over users of each one's mean over its packets (TR 36.889)."""
    rates = np.column_stack([queue["rate_sum"] * mbps for queue in queues])  # [drops, K]
    packets = np.column_stack([queue["packets"] for queue in queues])
    if redraws_users:
        return ratio_of_sums((rates / np.maximum(packets, 1)).sum(1), np.count_nonzero(packets, 1))

    def over_users(means: np.ndarray) -> np.ndarray:
        each = ratio(means[:, 0], means[:, 1])
        return ratio(np.nansum(each, 1), np.count_nonzero(means[:, 1], 1))

    return jackknife(over_users, np.stack([rates, packets], 1))


def _users_throughputs(queues: Sequence[_Queue], mbps: float) -> np.ndarray:
    """Each user's mean over its packets, in each drop in which it had any."""
    means = np.concatenate([ratio(queue["rate_sum"] * mbps, queue["packets"]) for queue in queues])
    return means[np.isfinite(means)]


def _packet_throughput_percentiles(queues: Sequence[_Queue], mbps: float) -> Cells:
    means = _users_throughputs(queues, mbps)
    return {
        f"packet_throughput_p{percent}_mbps": np.percentile(means, percent) if means.size else np.nan
        for percent in (5, 50)
    }


def _ccdf(fates: _Fates, longest: float, slot_ms: float) -> list[Cells]:
    """The share of packets that are later than each delay, from one slot to the longest that was seen."""
    if not fates.packets.any():
        return []
    later = fates.share_later()
    edges = [each for each in range(_BINS_PER_STEP, len(later), _BINS_PER_STEP) if _slots_at(each) < longest]
    curve = {1.0: 1.0} | {float(_slots_at(edge)): later[edge - 1] for edge in edges}
    curve[max(longest, 1.0)] = later[-1]
    return [{"delay_ms": delay * slot_ms, "share_later": share} for delay, share in curve.items()]
