"""A batch of general problems: whom to serve, SDMA and then RSMA, and what to do about missed floors."""

import math
from typing import NamedTuple

import numpy as np

from rsma_link.precoding.general.objectives import OBJECTIVES, utilities
from rsma_link.precoding.general.search import Best, search
from rsma_link.precoding.general.starts import draw_starts
from rsma_link.precoding.general.state import Demands, System
from rsma_link.precoding.problem import NEGLIGIBLE_SNR, reduce, served_sets

_NATS_PER_BIT = math.log(2)


class Problems(NamedTuple):
    """n problems at unit power and noise, each with M samples over which its rates are averaged."""

    h: np.ndarray  # [n, M, K, N] complex128
    leak: np.ndarray  # [n, K] the variance of the error around each sample
    groups: np.ndarray  # [K] each user's private stream; every one of 0 to G - 1 occurs
    objective: str
    weights: np.ndarray  # [n, G]
    floors: np.ndarray  # [n, G] in bit/s/Hz
    antenna_limits: np.ndarray | None  # [n, N] positive shares of the power

    def take(self, rows: np.ndarray) -> "Problems":
        """Some of the problems."""
        return self._replace(
            h=self.h[rows],
            leak=self.leak[rows],
            weights=self.weights[rows],
            floors=self.floors[rows],
            antenna_limits=None if self.antenna_limits is None else self.antenna_limits[rows],
        )


class Solved(NamedTuple):
    """Their solutions. Rates are in bit/s/Hz."""

    beams: np.ndarray  # [n, N, G + 1]
    shares: np.ndarray  # [n, G] of the common rate
    private: np.ndarray  # [n, G]
    value: np.ndarray  # [n]
    feasible: np.ndarray  # [n]
    steps: np.ndarray  # [n]
    converged: np.ndarray  # [n]


def solve_batch(problems: Problems, common: bool) -> Solved:
    """Solve for RSMA, or without a `common` stream for SDMA.

    A group is served if it has a weight or a floor, and all its users have a channel. Where the floors are
    not met, the beams are those that meet the greatest equal share of them.
    """
    best = _serve(problems, common)
    reachable = best.merit >= 0
    if not reachable.all():
        _approach_floors(problems, common, np.flatnonzero(~reachable), best)
    totals, private = best.totals / _NATS_PER_BIT, best.private / _NATS_PER_BIT
    value = objective_values(problems.objective, problems.weights, totals)
    feasible = (best.totals >= problems.floors * _NATS_PER_BIT).all(1)
    return Solved(best.beams, totals - private, private, value, feasible, best.steps, best.converged)


def objective_values(objective: str, weights: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """The objective's value [n] for rates [n, G]."""
    values = np.empty(len(totals))
    utilities(OBJECTIVES.index(objective), np.ascontiguousarray(weights), totals, values)
    return values


def _approach_floors(problems: Problems, common: bool, rows: np.ndarray, best: Best) -> None:
    """Solve these rows for max-min with the floors as weights. That meets floors too tight for the prices."""
    missed = problems.take(rows)
    no_floors = np.zeros_like(missed.floors)
    nearest = _serve(missed._replace(objective="max-min", weights=missed.floors, floors=no_floors), common)
    nearest.steps[:] += best.steps[rows]
    for whole, part in zip(best, nearest):
        whole[rows] = part


def _nothing(problems: Problems) -> Best:
    count, _, _, antennas = problems.h.shape
    groups = problems.weights.shape[1]
    return Best(
        beams=np.zeros((count, antennas, groups + 1), complex),
        totals=np.zeros((count, groups)),
        private=np.zeros((count, groups)),
        merit=np.zeros(count),
        steps=np.zeros(count, np.int64),
        converged=np.ones(count, bool),
    )


def _serve(problems: Problems, common: bool) -> Best:
    """Search, without the groups that are not served."""
    audible = np.abs(problems.h).max((1, 3), initial=0) > math.sqrt(NEGLIGIBLE_SNR)
    served = problems.weights + problems.floors > 0
    if audible.all() and served.all():
        return _search(problems, common)

    silent_rows, silent_users = np.nonzero(~audible)
    served[silent_rows, problems.groups[silent_users]] = False
    best = _nothing(problems)
    for rows, groups in served_sets(served):
        some, users = problems.take(rows), np.isin(problems.groups, groups)
        some = some._replace(
            h=some.h[:, :, users],
            leak=some.leak[:, users],
            groups=np.searchsorted(groups, problems.groups[users]),
            weights=some.weights[:, groups],
            floors=some.floors[:, groups],
        )
        found = _search(some, common)
        best.beams[rows[:, None], :, np.r_[0, groups + 1]] = np.moveaxis(found.beams, -1, 1)
        best.totals[rows[:, None], groups], best.private[rows[:, None], groups] = found.totals, found.private
        best.merit[rows], best.steps[rows], best.converged[rows] = found.merit, found.steps, found.converged
    return best


def _search(problems: Problems, common: bool) -> Best:
    """Search for SDMA. RSMA goes on from there, and so is never the worse."""
    h, basis = problems.h, None
    count, samples, users, _ = h.shape
    if samples == 1 and problems.antenna_limits is None:
        h, basis = reduce(h)
    h = np.ascontiguousarray(h)
    by_user = h.swapaxes(1, 2)
    if samples == 1 and users < h.shape[-1]:
        by_user = by_user[..., :0]  # the K x K form needs no moments
    systems = System(
        h=h,
        leak=np.ascontiguousarray(problems.leak),
        moments=by_user.conj().mT @ by_user / samples,
        greatest_snr=np.abs(h).max((1, 2, 3)) ** 2 + problems.leak.max(1),
        link_streams=np.concatenate([np.zeros(users, np.int64), problems.groups + 1]),
        audiences=np.bincount(problems.groups + 1),
        inverse_limits=np.empty((count, 0))
        if problems.antenna_limits is None
        else 1 / problems.antenna_limits,
    )
    weights = np.where(problems.weights.any(1, keepdims=True), problems.weights, problems.floors)
    wanted = Demands(
        OBJECTIVES.index(problems.objective),
        np.ascontiguousarray(weights / weights.sum(1, keepdims=True)),
        np.ascontiguousarray(problems.floors * _NATS_PER_BIT * (1 + 1e-12)),  # so that rounding misses none
    )
    groups = weights.shape[1]
    best = _nothing(problems._replace(h=h))
    best.merit[:] = -np.inf
    search(systems, wanted, draw_starts(users, groups, False), best)
    if common:
        systems.audiences[0] = users
        search(systems, wanted, draw_starts(users, groups, True), best)
    return best if basis is None else best._replace(beams=basis[:, 0] @ best.beams)
