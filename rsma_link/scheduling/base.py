"""What our schedulers share: the slot's channel at unit power, its goal, and the users that may be served."""

import math
from typing import Any

import numpy as np

from rsma_link.compiled.jit import compact_kernel
from rsma_link.scheduling.beams.designs import Designs, time_sharing_rate
from rsma_link.scheduling.beams.kinds import SchemeBeams
from rsma_link.scheduling.beams.precoders import Precoder
from rsma_link.scheduling.classic.selection import Selection
from rsma_link.scheduling.estimate import Estimate, take_in
from rsma_link.scheduling.goals.goal import Goal, set_linear
from rsma_link.scheduling.goals.policies import make_policy
from rsma_link.scheduling.protocol import Allocation, Buffers, Cell, Csit, Grant
from rsma_link.scheduling.settings import SchedulerSettings


@compact_kernel
def _find_eligible(audible: np.ndarray, claims: np.ndarray, ends: np.ndarray, eligible: np.ndarray) -> None:
    for k in range(len(eligible)):
        has_bits = ends[k, -1] > 0
        eligible[k] = audible[k] if claims[k] > 0 and has_bits else 0.0


class BaseScheduler:
    #: The sets of streams that it has sent on a band or a part of one, and those with the scheme's own beams.
    transmissions = own_transmissions = 0

    def __init__(self, cell: Cell, settings: SchedulerSettings, scheme: str | Precoder) -> None:
        self._cell, self._beams = cell, SchemeBeams(scheme, cell, settings)
        self._estimate = Estimate.empty(cell)
        self._designs = Designs(cell, self._estimate)
        self._messages = len(set(cell.private_streams().tolist()))
        self._one_at_a_time = self._beams.current().one_at_a_time
        rule = settings.user_selection
        if self._one_at_a_time:  # the objective says whose turn it is
            rule = "turns" if settings.objective == "max-min" else "best-user"
            if settings.user_selection in ("semi-orthogonal", "proportional-fair"):
                settings = settings.model_copy(update={"user_selection": "round-robin"})
        self._policy, self._goal = make_policy(cell, settings), Goal.empty(cell.users)
        may_fall_back = settings.plans_goodput(cell.coded) and settings.beams == "searched"
        may_lack_common = may_fall_back or scheme in ("sdma", "oma", "noma")
        self._selection = Selection(cell, settings, rule, self._beams.current().private, may_lack_common)
        self._claims = cell.weights + cell.min_rates
        # 1 for a user that has a channel, a weight or a floor, and bits to be sent
        self._eligible = np.zeros(cell.users)
        self._buffers: Buffers | None = None

    def observe(self, buffers: Buffers) -> None:
        self._buffers = buffers
        if buffers.free_processes is not None:  # giving up a failed block frees its process
            may_send = [
                bool(free or failed) for free, failed in zip(buffers.free_processes, buffers.retransmissions)
            ]
            self._beams.may_send_common = may_send[0]
            self._claims = (self._cell.weights + self._cell.min_rates) * may_send[1:]

    def schedule(self, csit: Csit) -> Grant | Allocation:
        """The three steps below. A drop takes all its rows through each in turn, which is quicker."""
        self.prepare(csit)
        self.plan()
        return self.decision()

    def schedule_weighted(self, csit: Csit, weights: np.ndarray) -> Grant | Allocation:
        """The grant for the most bits, each priced by its user's weight [K]."""
        self._start_slot(csit)
        usual_slopes, usual_ends = self._goal.slopes.copy(), self._goal.ends.copy()
        most_bits = usual_ends[:, -1] if self._cell.offered_bits is not None else math.inf
        set_linear(self._goal, weights * (np.asarray(most_bits) > 0), most_bits)
        self._pose()
        self._plan(False, steered=True)
        decision = self.decision()
        self._goal.slopes[:], self._goal.ends[:] = usual_slopes, usual_ends
        return decision

    def prepare(self, csit: Csit) -> None:
        """Take in a slot's estimate, and set its goal."""
        self._start_slot(csit)
        self._pose()

    def plan(self) -> None:
        """Search for the best use of the slot."""
        self._plan(self._is_last_slot, steered=False)

    def decision(self) -> Grant | Allocation:
        """The plan, in the form that the link takes."""
        decision = self._carry_out()
        if self._one_at_a_time:
            bound = time_sharing_rate(self._cell, self._csit)
        elif self._audible_users < self._messages:
            bound = 0.0
        else:
            return decision
        if isinstance(decision, Grant):
            return decision._replace(bound=bound)
        return Allocation(decision.streams, bound)

    def learn(self, feedback: Any) -> None:
        """None, which `Drop.step` returns while feedback is on its way, teaches nothing."""
        if feedback is not None:
            self._learn(feedback)

    def _learn(self, feedback: Any) -> None:
        self._policy.learn(feedback.acked_bits)

    def _pose(self) -> None:
        """Fill in what follows from the estimate and the goal."""
        _find_eligible(self._estimate.audible, self._claims, self._goal.ends, self._eligible)

    def _plan(self, last_slot: bool, steered: bool) -> None:
        """Decide the slot for the goal as it stands."""
        raise NotImplementedError

    def _carry_out(self) -> Grant | Allocation:
        """Give the plan its form, and tell the policy what has been sent."""
        raise NotImplementedError

    def _count(self, is_own: bool) -> None:
        """Take note of beams that are being sent, and of whether they are the scheme's own."""
        self.transmissions += 1
        self.own_transmissions += is_own

    def _start_slot(self, csit: Csit) -> None:
        self._csit, self._audible_users = csit, take_in(csit.layers, csit.layer_error_var, self._estimate)
        self._designs.start_slot()
        self._is_last_slot = self._policy.fill(self._goal, self._estimate, self._buffers)
