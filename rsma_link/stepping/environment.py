"""A scenario as a Gymnasium environment."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rsma_link.errors import InputError
from rsma_link.results.results import Results
from rsma_link.scenario.scenario import Scenario
from rsma_link.scheduling.beams.kinds import BUILT_IN
from rsma_link.scheduling.protocol import Allocation, Grant, SchedulerFactory
from rsma_link.stepping.drop import Drop, check_single_point
from rsma_link.stepping.policy import FEATURE_LIMIT, FEATURES, Policy, WeightScheduler

try:
    import gymnasium
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "rsma_link.Environment needs Gymnasium: pip install 'rsma-link[rl]'", name=error.name
    ) from None


class Environment(gymnasium.Env[np.ndarray, ArrayLike]):
    """An episode is the measured slots of one drop, and a step is one slot.

    The observation has a row for each user and a column for each of `features`. The action is a weight for
    each user. Our solver and link adaptation then send the most expected weighted bits.

    The reward follows what the scenario is judged by. With a deadline it is minus the number of packets that
    were dropped. With traffic but no deadline it is minus the bits that wait, over those offered in a slot.
    With full buffers it is the rise in the window's worst user's bits, per resource element.

    Args:
        scenario: one without sweeps.
        scheme: the scheme that the weights steer. By default, the scenario's first.
        render_mode: None, since there is nothing to draw.
    """

    features = FEATURES  #: the names of the observation's columns

    def __init__(self, scenario: Scenario, scheme: str | None = None, render_mode: str | None = None) -> None:
        check_single_point(scenario)
        if render_mode is not None:
            raise InputError(
                f"the environment draws nothing, so render_mode must be None; got {render_mode!r}"
            )
        self._grid_point, self._keys = scenario._grid[0], scenario.to_dict()
        self._point = self._grid_point.settings
        self._scheme = scheme or next(iter(self._point.schemes), "rsma")
        if self._scheme not in BUILT_IN:
            raise InputError(
                f"scheme should be one of {', '.join(map(repr, BUILT_IN))}; got {self._scheme!r}"
            )
        users = self._point.system.users
        self.observation_space = gymnasium.spaces.Box(0, FEATURE_LIMIT, (users, len(FEATURES)), np.float32)
        self.action_space = gymnasium.spaces.Box(0, 1, (users,), np.float32)
        self._next_drop = 0
        self._drop: Drop | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start the next drop and run its warm-up.

        A `seed` replaces the scenario's, and starts at drop 0. The first call without one takes any.
        """
        super().reset(seed=seed)
        if seed is not None or self._drop is None:
            self._reseed(int(self.np_random.integers(2**63)) if seed is None else seed)
        self._drop = drop = Drop._at(self._grid_point, self._keys, self._next_drop, "agent")
        self._next_drop += 1
        self._scheduler = WeightScheduler(self._scheme, self._point.scheduler, None, drop.cell)
        self._scheduler.observe(drop.buffers)
        while drop.slot < 0:
            self._send(drop, self._scheduler.schedule(drop.csit))
        self._dropped, self._worst_bits = 0, 0.0
        self._bits = self._bits_before_window = np.zeros(drop.cell.users)
        return self._scheduler.features(drop.csit), {}

    def step(self, action: ArrayLike) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """One slot. The info holds each user's `delivered_bits` in it. An episode ends by truncation."""
        drop = self._drop
        if drop is None or drop.done:
            raise InputError("no episode is under way; call reset() first")
        self._send(drop, self._scheduler.schedule_weighted(drop.csit, action))
        before, self._bits = self._bits, drop.delivered_bits
        info = {"delivered_bits": self._bits - before}
        return self._scheduler.features(drop.csit), self._reward(drop), False, drop.done, info

    def results(self) -> Results:
        """The tables of the episode that has just ended."""
        if self._drop is None:
            raise InputError("no episode has been run; call reset() first")
        return self._drop.results()

    def as_scheduler(self, policy: Policy) -> SchedulerFactory:
        """A function from observation to action, as a scheduler for `run(..., schedulers={name: this})`."""
        if not callable(policy):
            raise InputError(f"a policy is a function from observation to weights; got {policy!r}")
        return functools.partial(WeightScheduler, self._scheme, self._point.scheduler, policy)

    def _reseed(self, seed: int) -> None:
        self._point = self._point.model_copy(update={"seed": seed})
        source = self._grid_point.source.started_at_random(self.np_random)
        self._grid_point = self._grid_point._replace(settings=self._point, source=source)
        self._keys, self._next_drop = self._keys | {"seed": seed}, 0

    def _send(self, drop: Drop, grant: Grant | Allocation) -> None:
        if feedback := drop.step(grant):
            self._scheduler.learn(feedback)
        self._buffers = drop.buffers
        self._scheduler.observe(self._buffers)

    def _reward(self, drop: Drop) -> float:
        cell, queues = drop.cell, self._buffers.queues
        if cell.deadline_slots:
            before, self._dropped = self._dropped, drop.dropped_packets
            return float(before - self._dropped)
        if queues and cell.offered_bits is not None:
            return -float(queues.bits.sum() / (cell.offered_bits.sum() or 1))
        worst_bits = float((self._bits - self._bits_before_window).min())
        rise, self._worst_bits = worst_bits - self._worst_bits, worst_bits
        if drop.slot % self._point.window_slots == 0:
            self._bits_before_window, self._worst_bits = self._bits, 0.0
        return rise / self._point.link.elements
