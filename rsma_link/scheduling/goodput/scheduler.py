"""The goodput scheduler: what bits are worth, which users, which beams, and what to send on them."""

from collections import deque
from typing import Any

import numpy as np

from rsma_link.scheduling.base import BaseScheduler
from rsma_link.scheduling.beams.kinds import SchemeBeams
from rsma_link.scheduling.beams.precoders import Precoder
from rsma_link.scheduling.estimate import by_layer
from rsma_link.scheduling.goals.policies import plans_for_windows
from rsma_link.scheduling.goodput.candidates import prepare_search
from rsma_link.scheduling.goodput.model import (
    AS_DESIGNED,
    FIRST,
    OFF,
    OWN,
    RETRANSMIT,
    WITHIN_BUDGET,
    WITHIN_DESIGN,
)
from rsma_link.scheduling.goodput.offsets import Acks, Offsets
from rsma_link.scheduling.goodput.planner import Planner
from rsma_link.scheduling.goodput.plans import BITS
from rsma_link.scheduling.goodput.retries import FailedBlocks, Needs, fill_retries
from rsma_link.scheduling.goodput.slot import Slot
from rsma_link.scheduling.goodput.summary import Summary, summarise
from rsma_link.scheduling.mcs_options import block_options
from rsma_link.scheduling.protocol import Allocation, Cell, Grant
from rsma_link.scheduling.settings import QUEUE_POLICIES, SchedulerSettings

_SEARCHED = ("max-min", "proportional-fair", *QUEUE_POLICIES)  # the selections under which sets are compared
_BOUND_SAMPLES = 16  # the least number of slots of a drop in which the paper's bound is worked out


class GoodputScheduler(BaseScheduler):
    def __init__(self, cell: Cell, settings: SchedulerSettings, scheme: str | Precoder) -> None:
        super().__init__(cell, settings, scheme)
        self._plans_for_windows = plans_for_windows(cell, settings)
        self._searches_sets = settings.user_selection in _SEARCHED
        if self._one_at_a_time:
            has_plan = self._plans_for_windows or cell.offered_bits is not None
            self._searches_sets = (self._searches_sets and has_plan) or settings.objective != "max-min"
        # The search settles the rates' ratios and the prices see to the objective. Only a design saves power.
        if self._searches_sets and not settings.saves_energy:
            for_ratios = settings.model_copy(update={"objective": "max-min", "min_rates": None})
            self._beams = SchemeBeams(scheme, cell, for_ratios)

        power_rule = WITHIN_DESIGN if isinstance(scheme, Precoder) or settings.saves_energy else WITHIN_BUDGET
        if settings.beams == "as-designed":
            power_rule = AS_DESIGNED
        self._slot = Slot.of(cell, settings.bler_cap, self._estimate, self._goal, power_rule)
        has_bound = cell.horizon_slots == 1 or not self._plans_for_windows
        self._planner = Planner(cell, self._slot, self._designs, self._selection, has_bound)
        self._summary = Summary.empty(cell.users)
        self._mcs = block_options(cell, cell.elements).mcs
        decoding = self._slot.decoding
        self._offsets = Offsets(cell, decoding)
        self._failed = FailedBlocks(cell, decoding) if cell.harq_retransmissions else None
        self._needs = Needs.none(cell.users)
        self._outlooks: deque[np.ndarray] = deque()  # of the grants that await feedback
        self._slot_number, self._sampled_bound = -cell.warmup_slots - 1, 0.0
        is_solved_anyway = cell.horizon_slots == 1 and settings.allocation == "whole-band"
        self._bound_period = 1 if is_solved_anyway else max((cell.slots or 0) // _BOUND_SAMPLES, 1)

    def _learn(self, feedback: Any) -> None:
        super()._learn(feedback)
        acks, outlook = self._acks(feedback), self._outlooks.popleft()
        self._offsets.learn(acks, outlook)
        if self._failed:
            self._failed.learn(acks, outlook)

    def _acks(self, feedback: Any) -> Acks:
        grant, again = feedback.grant, feedback.retransmitted
        first_again = [column is not None and again[column] for column in grant.cancels]
        alone = [len(grant.mcs) - grant.mcs.count(None) == 1] * self._cell.users
        return Acks([*feedback.common_ack], [*feedback.private_ack], first_again, again[1:], alone)

    def _plan(self, last_slot: bool, steered: bool) -> None:
        if not (last_slot and self._help_the_worst()):
            self._plan_for_utility(steered)

    def _pose(self) -> None:
        super()._pose()
        slot = self._slot
        self._slot_number += 1
        prepare_search(self._planner.ranking_slots[False])
        if self._failed and self._buffers:
            self._failed.fill(self._buffers, self._needs)
            fill_retries(self._needs, self._cell.prbs, slot.retries)
        if not self._beams.is_known:
            self._designs.design(self._beams.current().designer, slot.estimate.audible)

    def _plan_for_utility(self, steered: bool) -> np.ndarray:
        """Plan any other slot than a window's last. Returns [K], positive for the users on offer."""
        eligible = self._eligible
        if self._searches_sets or steered:
            self._planner.choose(self._beams.current(), eligible, last_slot=False)
            return eligible
        weights = self._selection.choose(self._estimate, eligible, self._goal.slopes[:, 0])
        self._planner.serve(self._beams.current(), weights, last_slot=False)
        return weights

    def _bound(self) -> float:
        """With a horizon it is the paper's, of all users. That takes a solve of its own, so it is sampled."""
        if self._one_at_a_time or not self._plans_for_windows:
            return float(self._planner.bound)
        is_sampled = self._slot_number >= 0 and self._slot_number % self._bound_period == 0
        if is_sampled or self._bound_period == 1 or not self._sampled_bound:
            everyone = self._eligible * self._goal.weights
            self._sampled_bound = float(self._designs.design(self._beams.current().designer, everyone).bound)
        return self._sampled_bound

    def _help_the_worst(self) -> bool:
        """Plan a window's last slot. Returns False if nothing can raise the window's minimum."""
        eligible, delivered, beams = self._eligible, self._goal.delivered.tolist(), self._beams.current()
        behind = delivered.count(min(delivered))
        if behind > self._selection.most:
            return False
        if behind == np.count_nonzero(eligible):  # the paper's problem
            self._planner.serve(beams, eligible * self._goal.weights, last_slot=True)
        else:
            self._planner.choose(beams, eligible, last_slot=True)
        return any(index != OFF for index in self._planner.plan.mcs.tolist())

    def _carry_out(self) -> Grant | Allocation:
        plan, summary = self._planner.plan, self._summary
        summarise(plan, self._estimate.audible, summary)
        self._policy.sent(summary.expected_bits.copy())
        self._outlooks.append(plan.outlook.copy())
        if self._planner.value:
            self._count(self._planner.is_own())

        indices = plan.mcs.tolist()
        mcs = [self._mcs[index] for index in indices]
        if self._failed and self._buffers:
            for column, block in enumerate(self._buffers.retransmissions):
                if block and indices[column] == RETRANSMIT:
                    mcs[column] = block.mcs
            self._give_up_blocks(indices, plan.outlook[BITS].tolist())
        return Grant(
            by_layer(plan.precoder * self._cell.power**0.5, self._cell.users),
            mcs,
            summary.common_split.tolist() if mcs[0] else [0.0] * self._cell.users,
            [None if column < 0 else column for column in plan.first.tolist()],
            self._bound(),
            summary.predicted_sinr_db.tolist(),
            summary.margin_db.tolist(),
        )

    def _give_up_blocks(self, indices: list[int], bits: list[list[float]]) -> None:
        """Those failed ones that are in the way of streams with these MCS indices [K + 1] and bits [2][K]."""
        assert self._buffers
        for column, block in enumerate(self._buffers.retransmissions):
            if block is None or indices[column] == RETRANSMIT:
                continue
            # With queues, a user's new block may have been sized to take this one's bits.
            resent = self._buffers.queues and any(bits[FIRST][k] + bits[OWN][k] for k in block.user_bits)
            if indices[column] != OFF or resent:
                self._buffers.give_up(column)
