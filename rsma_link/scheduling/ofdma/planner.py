"""One slot's plans on parts of the band: search the partitions, place the best, and plan its parts."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from rsma_link.scheduling.beams.designs import Design, Designs
from rsma_link.scheduling.beams.kinds import Beams
from rsma_link.scheduling.classic.selection import Selection
from rsma_link.scheduling.goodput.model import FIRST, RETRANSMIT
from rsma_link.scheduling.goodput.planner import Planner, wanted_sets
from rsma_link.scheduling.goodput.plans import Plan
from rsma_link.scheduling.goodput.retries import Needs
from rsma_link.scheduling.goodput.slot import Slot
from rsma_link.scheduling.ofdma.partitions import Partition, Partitions
from rsma_link.scheduling.ofdma.placement import Placement, Users
from rsma_link.scheduling.ofdma.slots import PartSlots
from rsma_link.scheduling.protocol import Cell


class Part(NamedTuple):
    plan: Plan
    prbs: range | list[int]
    elements: int  # of its blocks, which decide what the plan's MCS indices mean
    value: float  # its expected utility, unless it is a window's last slot
    is_own: bool  # whether its beams are the scheme's own

    @classmethod
    def of(cls, planner: Planner, prbs: range | list[int], elements: int) -> "Part":
        """What the planner has just planned."""
        return cls(planner.plan, prbs, elements, planner.value, planner.is_own())


class PartPlanner:
    def __init__(self, cell: Cell, whole: Slot, needs: Needs, designs: Designs, selection: Selection) -> None:
        """The `selection` limits the size of a part's set."""
        self._cell, self._whole, self._selection, self._tuning = cell, whole, selection, whole.tuning
        self._slots = PartSlots(cell, whole, needs)
        self._placement = Placement(cell, whole.estimate, self._slots.widths, self._slots.ranked_bands)
        self._partitions = Partitions(whole, self._slots, self._placement)
        self._planner = Planner(cell, whole, designs, selection, has_bound=False)
        self._plans: list[Plan] = []  # room for them, of which so many are in use
        self._used = 0

    def plan(self, beams: Beams, eligible: np.ndarray, last_slot: bool, to_beat: float = 0.0) -> list[Part]:
        """The best parts for the eligible users.

        There are none if one set should have the whole band, or if they are unlikely `to_beat` its value.
        """
        users = eligible.nonzero()[0].tolist()
        if len(users) < 2 or self._cell.prbs < 2:
            return []
        self._slots.start_slot()
        self._placement.start_slot()
        self._used, self._beams, self._last_slot = 0, beams, last_slot
        tried = self._partitions.search(users, wanted_sets(self._selection, beams), last_slot)
        tuning, are_alike = self._tuning, self._planner.is_like_quick_beams(beams)
        within = tuning.alike_finalists_within if are_alike else tuning.finalists_within
        good_enough = tried[0].value * (1 - within)
        are_split = (each for each in tried if each.value > good_enough and len(each.served()) > 1)
        finalists = list(itertools.islice(are_split, self._tuning.finalists if last_slot else 1))
        if not finalists or self._planner.promise(finalists[0].value, last_slot) < to_beat:
            return []
        if not last_slot:
            return self._carry_out(finalists[0], {})
        designed = self._design(finalists)
        return self._carry_out(max(self._partitions.share_out(each.sets) for each in finalists), designed)

    def _design(self, finalists: list[Partition]) -> dict[Users, Design]:
        """Appraise their sets of several users again, on the solver's beams in place of the quick ones."""
        partitions, designed = self._partitions, {}
        for users, rung in (item for each in finalists for item in each.served().items()):
            if len(users) > 1 and users not in designed:
                slot = self._slots.ladder(partitions.streams(users), last_slot=True).slots[rung]
                plan = self._new_plan()
                self._planner.plan_part(slot, self._beams, partitions.propose(users, rung), plan)
                designed[users] = self._planner.chosen()
                partitions.appraise(users, rung, plan=plan)
        return designed

    def _carry_out(self, partition: Partition, designed: dict[Users, Design]) -> list[Part]:
        served, parts, is_common_resent = partition.served(), [], False
        widths = [self._slots.widths[rung] for rung in served.values()]
        for (users, rung), prbs in zip(served.items(), self._placement.place(list(served), widths)):
            found = None if users in designed else self._partitions.propose(users, rung)
            streams, plan = self._partitions.streams(users), self._new_plan()
            slot = self._slots.placed(self._placement.by_band(prbs), streams, self._last_slot)
            self._slots.cap(users, self._partitions.floor + partition.rise)
            if is_common_resent:
                slot.retries.threshold_db[FIRST] = math.inf
            if found:
                self._planner.plan_part(slot, self._beams, found, plan)
            else:
                self._planner.plan_again(slot, self._beams, designed[users], users, plan)
            is_common_resent |= plan.mcs[0] == RETRANSMIT
            parts.append(Part.of(self._planner, _listed(prbs), self._cell.block_elements(len(prbs), streams)))
        return parts

    def _new_plan(self) -> Plan:
        if self._used == len(self._plans):
            self._plans.append(Plan.empty(self._whole.estimate))
        self._used += 1
        return self._plans[self._used - 1]


def _listed(prbs: np.ndarray) -> range | list[int]:
    first, last = prbs.item(0), prbs.item(-1)
    return range(first, last + 1) if last - first + 1 == len(prbs) else prbs.tolist()
