"""The default solver's loop. It keeps the best iterate of eight starts at a time, and knows when to stop."""

import math
from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import compact_kernel, inner
from rsma_link.compiled.simd import (
    LANES,
    Lanes,
    abs2,
    any_lane,
    complex_lanes,
    highest,
    lane,
    load,
    real_lanes,
    total,
    where,
)
from rsma_link.precoding.egfp.filters import Coupling, couple, couple_by_gram, fill_gram, mmse_beams
from rsma_link.precoding.egfp.starts import Starts, start_beams
from rsma_link.precoding.egfp.state import CONVERGED, RATE, STEPS, Iterate, RatePrices, Scratch
from rsma_link.precoding.egfp.step import aim_beams, listen, min_rate, move_prices, resize_beams

# Each of these trades time against the chance of stopping short of the best optimum.
_AGREEMENT = 8  # starts that must reach the best rate, to spare the remaining rounds
_SAME_OPTIMUM = 4  # rates that differ by less than this many tolerances agree
_LOOK_AHEAD = 12  # a start is promising if this many steps at its pace would beat the best by the tolerance
_PATIENCE = 2  # steps without a promising start end a round
_PLATEAU = 60  # so do this many without such a gain, as a start that oscillates always looks promising


class _Problem(NamedTuple):
    """That of each lane. Its `leak` travels beside it, for Numba specialises only on arguments."""

    h: Lanes  # [K, N]
    gram: Lanes  # [K, K]
    by_gram: bool  # whether `couple_by_gram` may be used
    weights: np.ndarray  # [K] with a mean of 1
    tolerance: float
    starts: Starts


class _Best(NamedTuple):
    """Each lane's best iterate, whose private beams are formed only at the end."""

    rate: Lanes  # [1]
    uplink: Lanes  # [K]
    scale: Lanes  # [K]
    common: Lanes  # [N]


@inner
def _owned_by(starts: Starts, owner: int) -> Lanes:
    """The lanes of one of the problems that share a round."""
    return abs(load(starts.owners, 0) - owner) < 0.5


@inner
def _into_lanes(values: np.ndarray, starts: Starts, lanes: Lanes) -> None:
    """Give each lane the values [n, ...] of its problem. Lanes that have none repeat the first."""
    for index in np.ndindex(lanes.shape):
        vector = values[0][index]
        for owner in range(1, min(starts.together, len(values))):
            vector = where(_owned_by(starts, owner), values[owner][index], vector)
        lanes[index] = vector


@inner
def _keep_best(rates: Lanes, x: Iterate, best_rate: Lanes, starts: Starts, best: _Best) -> Lanes:
    """Keep the starts whose rates are over `best_rate`, and return the best rate of each one's problem."""
    better = rates > best_rate
    if not any_lane(better):
        return best_rate
    best.rate[0] = where(better, rates, best.rate[0])
    for k in range(len(best.uplink)):
        best.uplink[k] = where(better, x.uplink[k], best.uplink[k])
        best.scale[k] = where(better, x.scale[k], best.scale[k])
    for i in range(len(best.common)):
        best.common[i] = where(better, x.common[i, 0], best.common[i])
    for owner in range(starts.together):
        owned = _owned_by(starts, owner)
        best_rate = where(owned, highest(where(owned, best.rate[0], 0.0)), best_rate)
    return best_rate


@inner
def _write_beams(filters: Lanes, best: _Best, start: int, beams: np.ndarray) -> None:
    """One start's scaled private beams beside its common one, at a total power of 1."""
    dims, users = filters.shape
    power = 0.0
    for i in range(dims):
        beams[i, 0] = lane(best.common[i], start)
        for k in range(users):
            beams[i, k + 1] = lane(filters[i, k], start) * math.sqrt(lane(best.scale[k], start))
        for j in range(users + 1):
            power += abs2(beams[i, j])
    for i in range(dims):
        for j in range(users + 1):
            beams[i, j] *= 1 / math.sqrt(power)


@inner
def _follow(
    problem: _Problem,
    leak: Lanes,
    x: Iterate,
    prices: RatePrices,
    work: Scratch,
    best: _Best,
    best_rate: Lanes,
    max_steps: int,
) -> tuple[Lanes, int, bool, Lanes]:
    """Step from eight starts until none promises to beat `best_rate`, and keep whichever does.

    Returns the best rate, the steps taken, whether the starts came to rest, and their levels.
    """
    h, weights, users = problem.h, problem.weights, len(problem.weights)
    for k in range(users):
        prices.now[k], prices.now[users + k] = 1.0, 1 / users
    level, step, idle = 0.0, 0, 0
    milestone, milestone_step = best_rate, 0
    while True:
        if leak.ndim == 1 and problem.by_gram:
            couple_by_gram(problem.gram, leak, x.uplink, work.triangle, work.coupling)
        else:
            mmse_beams(h, leak, x.uplink, work.matrix, work.filters)
            couple(h, leak, work.filters, work.coupling)
        if step > 0:
            resize_beams(work.coupling.own_gain, work.signal_price, x)
        listen(h, leak, work.coupling, x)
        best_rate = _keep_best(min_rate(x.rates, weights), x, best_rate, problem.starts, best)
        last_level = level
        level = move_prices(x.rates, weights, prices)

        outlook = level + _LOOK_AHEAD * abs(level - last_level)
        idle = 0 if any_lane(outlook > best_rate * (1 + problem.tolerance)) else idle + 1
        has_gained = best_rate > milestone * (1 + problem.tolerance)
        if any_lane(has_gained):
            milestone, milestone_step = where(has_gained, best_rate, milestone), step
        at_rest = idle == _PATIENCE or step - milestone_step == _PLATEAU
        if at_rest or step == max_steps:
            return best_rate, step, at_rest, level

        aim_beams(h, leak, prices.ahead, x, work)
        step += 1


@compact_kernel
def improve(
    h: np.ndarray,
    leak: np.ndarray,
    weights: np.ndarray,
    given: np.ndarray,
    starts: Starts,
    tolerance: float,
    max_steps: int,
    beams: np.ndarray,
    outcomes: np.ndarray,
) -> None:
    """Starting from the `given` beams [n, N, K + 1], seek better ones than a `Solved` has so far."""
    problems, users, dims = h.shape
    x = Iterate(
        uplink=real_lanes((users,)),
        scale=real_lanes((users,)),
        common=complex_lanes((dims, 1)),
        common_move=complex_lanes((dims,)),
        common_gain=complex_lanes((users,)),
        signal=real_lanes((2 * users,)),
        interference=real_lanes((2 * users,)),
        sinr=real_lanes((2 * users,)),
        rates=real_lanes((2 * users,)),
    )
    prices = RatePrices(real_lanes((2 * users,)), real_lanes((2 * users,)))
    work = Scratch(
        coupling=Coupling(real_lanes((users,)), real_lanes((users,)), real_lanes((users, users))),
        signal_price=real_lanes((users,)),
        matrix=complex_lanes((dims, dims)),
        target=complex_lanes((dims, 1)),
        filters=complex_lanes((dims, users)),
        triangle=complex_lanes((users + 1, users)),
    )
    best = _Best(real_lanes((1,)), real_lanes((users,)), real_lanes((users,)), complex_lanes((dims,)))
    own_h, gram = complex_lanes((users, dims)), complex_lanes((users, users))
    own_given = complex_lanes((dims, users + 1))
    own_variances = real_lanes((users,))

    for first in range(0, problems, starts.together):
        _into_lanes(h[first:], starts, own_h)
        if leak.ndim == 2:
            _into_lanes(leak[first:], starts, own_variances)
        own_leak = own_variances if leak.ndim == 2 else leak[first]  # covariances are too large for lanes
        _into_lanes(given[first:], starts, own_given)
        _into_lanes(outcomes[first:, RATE : RATE + 1], starts, best.rate)
        problem = _Problem(own_h, gram, fill_gram(own_h, own_leak, gram), weights[first], tolerance, starts)
        best_rate = to_beat = best.rate[0] * (1 + 1e-9) + 1e-15  # by more than rounding
        steps, agreeing, at_rest = 0, 0.0, False
        for turn in range(len(starts.boosts)):
            before = best_rate
            start_beams(own_h, own_leak, own_given, starts, turn, x)
            best_rate, taken, at_rest, levels = _follow(
                problem, own_leak, x, prices, work, best, best_rate, max_steps - steps
            )
            steps += taken
            if any_lane(best_rate > before * (1 + _SAME_OPTIMUM * tolerance)):
                agreeing = 0.0
            agreeing += total(where(levels > best_rate * (1 - _SAME_OPTIMUM * tolerance), 1.0, 0.0))
            if agreeing >= _AGREEMENT or steps == max_steps:
                break

        for k in range(users):  # a lane that has kept nothing holds anything
            best.uplink[k] = where(best.rate[0] > to_beat, best.uplink[k], 1.0)
        if any_lane(best_rate > to_beat):
            mmse_beams(own_h, own_leak, best.uplink, work.matrix, work.filters)
        for start in range(LANES):
            n, rate = first + int(starts.owners[start]), lane(best.rate[0], start)
            if n < problems:
                outcomes[n, STEPS], outcomes[n, CONVERGED] = steps, at_rest
                if rate == lane(best_rate, start) and rate > max(lane(to_beat, start), outcomes[n, RATE]):
                    outcomes[n, RATE] = rate
                    _write_beams(work.filters, best, start, beams[n])
