"""The default solver's loop. It keeps the best iterate of eight starts at a time, and knows when to stop."""

import math
from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import compact_kernel, inner
from rsma_link.compiled.simd import LANES, Lanes, abs2, any_lane, complex_lanes, lane, real_lanes
from rsma_link.precoding.egfp.filters import Coupling, couple, couple_by_gram, fill_gram, mmse_beams
from rsma_link.precoding.egfp.starts import Starts, start_beams
from rsma_link.precoding.egfp.state import Iterate, RatePrices, Scratch, Solved, SolvedFields
from rsma_link.precoding.egfp.step import aim_beams, listen, min_rate, move_prices, resize_beams

# Each of these trades time against the chance of stopping short of the best optimum.
_AGREEMENT = 8  # starts that must reach the best rate, to spare the remaining rounds
_SAME_OPTIMUM = 4  # rates that differ by less than this many tolerances agree
_LOOK_AHEAD = 12  # a start is promising if this many steps at its pace would beat the best by the tolerance
_PATIENCE = 2  # steps without a promising start end a round
_PLATEAU = 60  # so do this many without such a gain, as a start that oscillates always looks promising


class _Problem(NamedTuple):
    """One problem. Its `leak` travels beside it, for Numba specialises a function only on its arguments."""

    h: np.ndarray  # [K, N]
    gram: np.ndarray  # [K, K]
    by_gram: bool  # whether `couple_by_gram` may be used
    weights: np.ndarray  # [K] with a mean of 1
    tolerance: float


class _Best(NamedTuple):
    """The best iterate, whose private beams are formed only at the end."""

    uplink: np.ndarray  # [K]
    scale: np.ndarray  # [K]
    beams: np.ndarray  # [N, K + 1], with the common beam filled in


@inner
def _keep_best(rates: Lanes, x: Iterate, best_rate: float, best: _Best) -> float:
    """Keep any start whose rate is over `best_rate`, and return the best rate."""
    for start in range(LANES):
        if lane(rates, start) > best_rate:
            best_rate = lane(rates, start)
            for k in range(len(best.uplink)):
                best.uplink[k] = lane(x.uplink[k], start)
                best.scale[k] = lane(x.scale[k], start)
            for i in range(len(best.beams)):
                best.beams[i, 0] = lane(x.common[i, 0], start)
    return best_rate


@inner
def _complete(filters: np.ndarray, best: _Best) -> None:
    """Put the scaled private beams beside the common one, at a total power of 1."""
    beams, (dims, users) = best.beams, filters.shape
    power = 0.0
    for i in range(dims):
        for k in range(users):
            beams[i, k + 1] = filters[i, k] * math.sqrt(best.scale[k])
        for j in range(users + 1):
            power += abs2(beams[i, j])
    for i in range(dims):
        for j in range(users + 1):
            beams[i, j] *= 1 / math.sqrt(power)


@inner
def _follow(
    problem: _Problem,
    leak: np.ndarray,
    x: Iterate,
    prices: RatePrices,
    work: Scratch,
    best: _Best,
    best_rate: float,
    max_steps: int,
) -> tuple[float, int, bool, Lanes]:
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
        best_rate = _keep_best(min_rate(x.rates, weights), x, best_rate, best)
        last_level = level
        level = move_prices(x.rates, weights, prices)

        outlook = level + _LOOK_AHEAD * abs(level - last_level)
        idle = 0 if any_lane(outlook > best_rate * (1 + problem.tolerance)) else idle + 1
        if best_rate > milestone * (1 + problem.tolerance):
            milestone, milestone_step = best_rate, step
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
    fields: SolvedFields,
) -> None:
    """Starting from the `given` beams [n, N, K + 1], seek better ones than a `Solved` has so far."""
    solved = Solved(*fields)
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
    gram = np.empty((users, users), np.complex128)
    matrix = np.empty((dims, dims), np.complex128)
    filters = np.empty((dims, users), np.complex128)
    uplink, scale = np.empty(users), np.empty(users)

    for n in range(problems):
        problem = _Problem(h[n], gram, fill_gram(h[n], leak[n], gram), weights[n], tolerance)
        best = _Best(uplink, scale, solved.beams[n])
        best_rate = to_beat = solved.rates[n] * (1 + 1e-9) + 1e-15  # by more than rounding
        steps, agreeing = 0, 0
        for turn in range(len(starts.boosts)):
            before = best_rate
            start_beams(h[n], leak[n], given[n], starts, turn, x)
            best_rate, taken, at_rest, levels = _follow(
                problem, leak[n], x, prices, work, best, best_rate, max_steps - steps
            )
            steps += taken
            solved.steps[n], solved.converged[n] = steps, at_rest

            if best_rate >= before * (1 + _SAME_OPTIMUM * tolerance):
                agreeing = 0
            for start in range(LANES):
                if lane(levels, start) > best_rate * (1 - _SAME_OPTIMUM * tolerance):
                    agreeing += 1
            if agreeing >= _AGREEMENT or steps == max_steps:
                break
        if best_rate > to_beat:
            solved.rates[n] = best_rate
            mmse_beams(h[n], leak[n], uplink, matrix, filters)
            _complete(filters, best)
