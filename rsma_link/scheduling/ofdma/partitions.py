"""Which users share a part of the band. All start alone, and sets merge for as long as that may pay."""

import bisect
from typing import NamedTuple

import numpy as np

from rsma_link.scheduling.goodput.plans import Plan
from rsma_link.scheduling.goodput.slot import Slot
from rsma_link.scheduling.goodput.user_sets import WITH_COMMON, Proposals, Wanted
from rsma_link.scheduling.ofdma.appraisal import CHOICES, appraise
from rsma_link.scheduling.ofdma.mergers import (
    best_pairs,
    fill_overlaps,
    merits_for_utility,
    merits_for_worst_user,
)
from rsma_link.scheduling.ofdma.placement import Placement, Users
from rsma_link.scheduling.ofdma.slots import Ladder, PartSlots
from rsma_link.scheduling.ofdma.widths import for_utility, for_worst_user

Rungs = tuple[int, int, int]  # of an appraisal: the first, the one that it is centred on, and the end


class Partition(NamedTuple):
    value: float  # the expected utility, or in a window's last slot the expected rise of the worst user
    rise: float  # that is planned in such a slot
    sets: tuple[Users, ...]
    rungs: list[int]  # of each set's width; 0 if it is not served

    def served(self) -> dict[Users, int]:
        return {users: rung for users, rung in zip(self.sets, self.rungs) if rung}


class Partitions:
    """The search of one drop. A multicast group counts as one user, its first."""

    def __init__(self, whole: Slot, slots: PartSlots, placement: Placement) -> None:
        self._whole, self._slots, self._placement, self._tuning = whole, slots, placement, whole.tuning
        self._prbs, self._max_rank = np.array(slots.widths), len(whole.rows) // len(whole.first)
        self._no_plan, self._found = Plan.empty(whole.estimate), Proposals.empty(whole.estimate)
        self._overlaps, reach = np.zeros((len(whole.first),) * 2), self._tuning.width_reach
        self._near: list[Rungs] = [  # each rung
            (self._rung_of(prbs / reach), rung, self._rung_of(prbs * reach + 1) + 1)
            for rung, prbs in enumerate(slots.widths)
        ]
        self._room = {last: np.empty((16, 2, len(self._prbs), choices)) for last, choices in CHOICES.items()}

    def search(self, users: list[int], wanted: Wanted, last_slot: bool) -> list[Partition]:
        """All that were tried, the best first."""
        self._wanted, self._last_slot = wanted, last_slot
        self._entries: dict[Users, int] = {}  # of the sets that have a table
        self._ladders: dict[int, Ladder] = {}  # by their size
        self.floor = float(self._whole.goal.delivered.min()) if last_slot else 0.0
        fill_overlaps(self._whole.gram, self._slots.ranked_bands, self._overlaps)
        share = self._slots.widths[-1] / len(users)
        rungs = 1, self._rung_of(share), self._rung_of(max(share, 1) * self._tuning.lone_reach) + 1
        for user in users:
            self._appraise((user,), rungs, None)
        best = self.share_out(tuple((user,) for user in users))
        tried, latest = [best], [best]
        while merged := self._merged(latest):
            tried += merged
            latest = merged[: self._tuning.merge_width if last_slot else 1]
            if latest[0].value <= best.value * (1 - self._tuning.merge_give_up if last_slot else 1):
                break
            best = max(best, latest[0])
        return sorted(tried, reverse=True)

    def appraise(self, users: Users, rung: int, plan: Plan | None = None) -> None:
        """Fill in a set's table near this rung: for a `plan`, or else for quick beams."""
        self._appraise(users, self._near[rung], plan)

    def _appraise(self, users: Users, rungs: Rungs, plan: Plan | None) -> None:
        entry, room = self._entries.setdefault(users, len(self._entries)), self._room[self._last_slot]
        if entry == len(room):
            room = self._room[self._last_slot] = np.concatenate([room, room])
        self._call(users, rungs, plan, room[entry])

    def propose(self, users: Users, rung: int) -> Proposals:
        """Weights and powers from which to plan for a set. They are valid until the next call."""
        self._call(users, (rung, rung, rung), None, np.empty_like(self._room[self._last_slot][0]))
        return self._found

    def share_out(self, sets: tuple[Users, ...]) -> Partition:
        """The best widths for sets that have tables."""
        entries, rungs = self._entries_of(sets), np.zeros(len(sets), int)
        problem = self._room[self._last_slot], entries, self._prbs, rungs
        value, rise = for_worst_user(*problem) if self._last_slot else (for_utility(*problem), 0.0)
        return Partition(value, rise, sets, rungs.tolist())

    def streams(self, users: Users) -> int:
        """The most layers that a set can have."""
        private = min(len(users) * self._max_rank, self._wanted.layers) * self._wanted.private
        return min(private + (self._wanted.last_kind == WITH_COMMON), self._whole.decoding.ports)

    def _call(self, users: Users, rungs: Rungs, plan: Plan | None, table: np.ndarray) -> None:
        if (ladder := self._ladders.get(len(users))) is None:
            ladder = self._ladders[len(users)] = self._slots.ladder(self.streams(users), self._last_slot)
        problem = ladder, rungs, np.array(users), self._wanted, plan or self._no_plan
        appraise(*problem, self._placement.bonus_db(users), self._whole.goal.delivered, self._found, table)

    def _entries_of(self, sets: tuple[Users, ...]) -> np.ndarray:
        return np.fromiter(map(self._entries.__getitem__, sets), int, len(sets))

    def _rung_of(self, prbs: float) -> int:
        """The widest that is not wider, but at least the first."""
        return max(bisect.bisect(self._slots.widths, prbs) - 1, 1)

    def _merged(self, partitions: list[Partition]) -> list[Partition]:
        """Those that have one set fewer than these, the best first."""
        merged: dict[tuple[Users, ...], Partition] = {}
        for partition in partitions:
            old, widths = partition.sets, self._slots.widths
            for first, second in self._pairs(partition):
                users = tuple(sorted(old[first] + old[second]))
                if users not in self._entries:
                    self.appraise(
                        users, self._rung_of(widths[partition.rungs[first]] + widths[partition.rungs[second]])
                    )
                sets = (*old[:first], users, *old[first + 1 : second], *old[second + 1 :])  # in order still
                if sets not in merged:
                    merged[sets] = self.share_out(sets)
        return sorted(merged.values(), reverse=True)

    def _pairs(self, partition: Partition) -> list[list[int]]:
        """The places of the sets that are most worth merging."""
        sets, owners = partition.sets, [-1] * len(self._overlaps)
        for place, users in enumerate(sets):
            for user in users:
                owners[user] = place
        entries, merits = self._entries_of(sets), np.empty(len(sets))
        rungs, tables = np.array(partition.rungs), self._room[self._last_slot]
        if self._last_slot:
            merits_for_worst_user(tables, entries, partition.rise, merits)
        else:
            merits_for_utility(tables, entries, self._prbs, rungs, partition.value, merits)
        pairs = np.empty((self._tuning.merges, 2), int)
        count = best_pairs(np.array(owners), rungs, merits, self._overlaps, self._wanted.most, pairs)
        return pairs[:count].tolist()
