"""One slot's plan: compare sets of users, design beams for the best, and search the powers of each design."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from rsma_link.compiled.references import by_reference, replaced
from rsma_link.scheduling.beams.designs import Design, Designs
from rsma_link.scheduling.beams.kinds import Beams
from rsma_link.scheduling.classic.selection import Selection
from rsma_link.scheduling.goodput.model import AS_DESIGNED, JOINT, OFF, WITHIN_BUDGET
from rsma_link.scheduling.goodput.plans import NO_COMMON, Plan, has_common_beam, improve_plan
from rsma_link.scheduling.goodput.ranks import choose_ranks
from rsma_link.scheduling.goodput.slot import Slot, on_fewer_bands
from rsma_link.scheduling.goodput.steering import steer
from rsma_link.scheduling.goodput.trials import Trials
from rsma_link.scheduling.goodput.user_sets import WITH_COMMON, WITHOUT_COMMON, Proposals, Wanted, propose
from rsma_link.scheduling.protocol import Cell


@dataclass(slots=True)
class _Option:
    """A set of users to design beams for."""

    kind: int  # WITH_COMMON for the scheme's own layers, or WITHOUT_COMMON for private streams alone
    weights: np.ndarray  # [V]
    hint: np.ndarray  # `Slot.powers` to start from, or zeros
    promise: float  # the most that it is likely to be worth


class Planner:
    """Each call leaves its best in `plan` and `value`, and the `bound` of the scheme's own design."""

    def __init__(
        self, cell: Cell, slot: Slot, designs: Designs, selection: Selection, has_bound: bool
    ) -> None:
        """The `slot` is filled in anew each time. The `selection` limits the size of a set.

        The solver may stop early, unless the planner `has_bound`: one that is reported.
        """
        self._has_bound = has_bound
        bands, decoding = len(slot.shares), slot.decoding
        self._slots = {False: slot, True: replaced(slot, last_slot=True)}
        self.ranking_slots = {last: on_fewer_bands(each) for last, each in self._slots.items()}
        self.plan, self.bound, self.value = Plan.empty(slot.estimate), 0.0, 0.0
        self._designs, self._selection, self._tuning = designs, selection, slot.tuning
        self._unsteered = Trials(slot.tuning)
        self._has_layers = cell.max_rank > 1
        self._best: Design  # whose directions the plan has
        self._may_alter = slot.power_rule != AS_DESIGNED
        self._queued_worth = None if cell.offered_bits is None else slot.utilities.most
        self._found, self._no_hint = Proposals.empty(slot.estimate), np.zeros_like(slot.powers)
        self._can_steer = self._may_alter and len(slot.impairments.error_correlation) > 0 and not cell.groups
        plain_limits = not (cell.groups or cell.antenna_power)
        self._quick_beams_are_close = bands == 1 and cell.error_correlation is None and plain_limits
        self._nobody_can_wait = (cell.deadline_slots or math.inf) < slot.tuning.two_tries
        # Quick beams can miss that very unequal users, or more users than antennas, all fit into the slot.
        self._tries_everyone = self._nobody_can_wait or not self._quick_beams_are_close
        # The joint receiver's SINRs depend on the common constellation, so each of the small ones is tried.
        modulations = range(len(decoding.inverse))
        self._common_modulations = modulations[:3] if decoding.receiver == JOINT else modulations[-1:]

    def serve(self, beams: Beams, weights: np.ndarray, last_slot: bool) -> None:
        """Plan for the users that have a weight."""
        weights = self._with_layers(beams, weights, last_slot)
        options = [_Option(kind, weights, self._no_hint, math.inf) for kind in _kinds(beams)[::-1]]
        self._take_best(self._slots[last_slot], beams, options)

    def choose(self, beams: Beams, eligible: np.ndarray, last_slot: bool) -> None:
        """Plan for the best set of eligible users."""
        slot, found, kinds = self._slots[last_slot], self._found, _kinds(beams)
        propose(self.ranking_slots[last_slot], eligible, wanted_sets(self._selection, beams), found)
        options = self._options(slot, beams, found)
        for option in options if last_slot else ():
            option.weights = self._with_layers(beams, option.weights, last_slot)
        if self._tries_everyone and not last_slot and 1 < eligible.sum() <= self._selection.most:
            queued_bits = slot.goal.ends[:, -1]
            everyone = eligible * (queued_bits if self._nobody_can_wait else slot.goal.weights)
            options += [_Option(kind, everyone, self._no_hint, math.inf) for kind in kinds]
        self._take_best(slot, beams, options)

    def plan_part(self, slot: Slot, beams: Beams, found: Proposals, plan: Plan) -> None:
        """Fill in a `plan` for the one set that was `found`, in the `slot` of its part."""
        self.plan = plan
        self._take_best(slot, beams, self._options(slot, beams, found))

    def plan_again(
        self, slot: Slot, beams: Beams, earlier: Design, users: tuple[int, ...], plan: Plan
    ) -> None:
        """Likewise, on the beams that were `chosen` earlier for these users."""
        self.plan, self.value, weights = plan, 0.0, np.zeros(len(plan.first))
        weights[list(users)] = 1
        kind = WITH_COMMON if earlier.precoder[:, :, 0].any() else WITHOUT_COMMON
        self._try(slot, beams, _Option(kind, weights, self._no_hint, math.inf), earlier)
        self._clear_if_worthless()

    def promise(self, quick_value: float, last_slot: bool) -> float:
        """The most that the solver's beams are likely to make of a value on quick ones."""
        is_trusted = self._quick_beams_are_close and not last_slot
        return quick_value * (1 + self._tuning.promise) if is_trusted else math.inf

    def is_like_quick_beams(self, beams: Beams) -> bool:
        """Whether a scheme's designs are: ours on a plain flat channel, but not NOMA's."""
        is_ours = self._slots[False].power_rule == WITHIN_BUDGET
        return self._quick_beams_are_close and is_ours and not beams.paired

    def chosen(self) -> Design:
        """The plan's beams."""
        return Design(self.plan.precoder, self.plan.first, self.bound, is_own=self.is_own())

    def is_own(self) -> bool:
        """Whether they are the scheme's own: not steered, nor a fallback, nor under a stand-in."""
        if not (self.value > 0 and self._best.is_own):
            return False
        return self.plan.mcs.item(0) == OFF or has_common_beam(self._best.precoder)

    def _with_layers(self, beams: Beams, weights: np.ndarray, last_slot: bool) -> np.ndarray:
        """The rows' weights, from the users'."""
        if not (self._has_layers and weights.any()):
            return weights
        return choose_ranks(
            self.ranking_slots[last_slot], weights, wanted_sets(self._selection, beams), self._found
        )

    def _options(self, slot: Slot, beams: Beams, found: Proposals) -> list[_Option]:
        """The most promising first."""
        values, options, kinds = found.values.tolist(), [], _kinds(beams)
        for kind in kinds[::-1] if values[WITH_COMMON] > values[WITHOUT_COMMON] else kinds:
            if values[kind] > -math.inf:
                promise = self.promise(values[kind], slot.last_slot)
                options.append(_Option(kind, found.weights[kind], found.powers[kind], promise))
        return options

    def _take_best(self, slot: Slot, beams: Beams, options: list[_Option]) -> None:
        self.bound = self.value = steered_value = unsteered_value = 0.0
        may_steer = self._can_steer and beams.may_steer
        tries_unsteered = may_steer and (self._queued_worth is not None or self._unsteered.is_due())
        for option in options:
            if option.promise < self.value:
                break
            if not self._may_alter:  # the kind has only guided the choice of users
                option.kind = _kinds(beams)[-1]
            design = self._design(beams, option)
            if design.is_own or not self.bound:
                self.bound = design.bound
            if may_steer and np.count_nonzero(option.weights) > 1:
                steered = design._replace(precoder=steer(slot, design.precoder, option.weights), is_own=False)
                value = self._try(slot, beams, option, steered)
                steered_value = max(steered_value, value)
                if tries_unsteered or not value:
                    value = max(value, self._try(slot, beams, option, design, after_steered=True))
                    unsteered_value = max(unsteered_value, value)
            else:
                value = self._try(slot, beams, option, design)
            if slot.last_slot and self._is_close(slot, value) and self._turns_with_the_error(slot, option):
                self._try_other_errors(slot, beams, option, value)
        if unsteered_value:
            self._unsteered.note(unsteered_value, steered_value)
        self._clear_if_worthless()

    def _is_close(self, slot: Slot, value: float) -> bool:
        """To the best of a window's last slot, in what it adds to the minimum."""
        floor = min(slot.goal.delivered.tolist())
        return value - floor >= (1 - self._tuning.close) * (self.value - floor)

    def _turns_with_the_error(self, slot: Slot, option: _Option) -> bool:
        """Whether other errors would give other directions. A lone row's beam is its matched filter."""
        has_errors = np.count_nonzero(slot.estimate.error_var) > 0
        return bool(self._may_alter and has_errors and np.count_nonzero(option.weights) > 1)

    def _design(self, beams: Beams, option: _Option, error_scale: float = 1.0) -> Design:
        problem = option.weights, error_scale, error_scale != 1 or not self._has_bound
        if option.kind == WITH_COMMON or not beams.fallback:
            return self._designs.design(beams.designer, *problem)
        precoder, first, bound, *_ = self._designs.design(beams.fallback, *problem)
        return Design(precoder, first, bound, is_own=False)

    def _clear_if_worthless(self) -> None:
        if not self.value:
            self.plan.precoder.fill(0)  # or an earlier slot's beams could be taken up again
            self.plan.mcs.fill(OFF)
            self.plan.outlook.fill(0)

    def _try_other_errors(self, slot: Slot, beams: Beams, option: _Option, first_value: float) -> None:
        value = first_value
        for error_scales in (self._tuning.larger_errors.tolist(), self._tuning.smaller_errors.tolist()):
            for error_scale in error_scales:
                new_value = self._try(slot, beams, option, self._design(beams, option, error_scale))
                if new_value <= value:
                    break
                value = new_value
            if value > first_value:
                return

    def _try(
        self, slot: Slot, beams: Beams, option: _Option, design: Design, after_steered: bool = False
    ) -> float:
        """The value of a design. If it is the best so far, it becomes the plan."""
        has_common = option.kind == WITH_COMMON and beams.common
        has_margin = has_common and beams.fallback is not None and self._may_alter
        hopeful = 1 - (self._tuning.hopeless_unsteered if after_steered else self._tuning.hopeless)
        precoder, first, best = design.precoder, design.first, 0.0
        for modulation in self._common_modulations if has_common else (NO_COMMON,):
            to_beat = self.value + self._margin(self.value) if has_margin else self.value
            value = improve_plan(
                slot, precoder, first, option.weights, option.hint, modulation, hopeful, to_beat, self.plan
            )
            best = max(best, value - self._margin(value) if has_margin else value)
            self.value = max(self.value, best)
            if value > to_beat:
                self._best = design
        return best

    def _margin(self, value: float) -> float:
        """With queues it shrinks with the worth that is left undelivered, as rare losses are what counts."""
        if self._queued_worth is None:
            return self._tuning.common_margin * value
        return self._tuning.common_margin * min(value, max(self._queued_worth.item() - value, 0.0))


def _kinds(beams: Beams) -> tuple[int, ...]:
    if not (beams.common or beams.paired):
        return (WITHOUT_COMMON,)
    return (WITHOUT_COMMON, WITH_COMMON) if beams.fallback else (WITH_COMMON,)


def wanted_sets(selection: Selection, beams: Beams) -> Wanted:
    """Those within a selection's limits that a scheme can serve."""
    return _wanted(selection.most, selection.most_layers, _kinds(beams), beams.private)


@functools.cache
def _wanted(most: int, layers: int, kinds: tuple[int, ...], private: bool) -> Wanted:
    return by_reference(Wanted(most, layers, kinds[0], kinds[-1], private))
