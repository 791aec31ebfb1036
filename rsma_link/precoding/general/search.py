"""The general solver's loop: rates, then prices, then beams. It keeps the best iterate, and stops."""

from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import inner, kernel
from rsma_link.compiled.simd import LANES, Lanes, any_lane, complex_lanes, lane, real_lanes, where
from rsma_link.precoding.general.beams import move_beams
from rsma_link.precoding.general.curvature import Curvature
from rsma_link.precoding.general.links import measure_rates
from rsma_link.precoding.general.objectives import MAX_MIN, split_common_rate, utility
from rsma_link.precoding.general.prices import (
    move_link_prices,
    move_marginal_prices,
    move_max_min_prices,
    move_power_prices,
    reset_prices,
)
from rsma_link.precoding.general.starts import Starts, start_beams
from rsma_link.precoding.general.state import TINY, Demands, Duals, Iterate, Multipliers, Rates, System

# Each of these trades time against the chance of stopping short of the best optimum.
_TOLERANCE = 2e-4  # the share of the value that is worth another step
_LOOK_AHEAD = 12  # a start is promising if this many steps at its pace would beat the best by the tolerance
_PLATEAU = 45  # steps without such a gain end a round, as a start that oscillates always looks promising
_LONG_PLATEAU = 240  # or this many, while a start is heading for a clearly better value
_CLEARLY_BETTER = 0.005  # by this share
_MAX_STEPS = 1000  # in a round
_AGREEMENT = 2  # this many starts and one for each user must reach the best value, to spare the other rounds
_MOST_AGREEMENT = 16  # however many users there are
_SAME_OPTIMUM = 2e-3  # values that differ by less than this share agree
_ROUNDS_TO_MEET_FLOORS = 2  # after which they are given up here


class Best(NamedTuple):
    """The best iterate so far of each of n problems."""

    beams: np.ndarray  # [n, N, G + 1]
    totals: np.ndarray  # [n, G] in nats
    private: np.ndarray  # [n, G] in nats
    merit: np.ndarray  # [n] the objective's value; or, under 0, minus the rate that the floors still lack
    steps: np.ndarray  # [n]
    converged: np.ndarray  # [n]


@inner
def _keep_best(merit: Lanes, x: Iterate, rates: Rates, best: Best, n: int) -> None:
    winner = -1
    for start in range(LANES):
        if lane(merit, start) > best.merit[n]:
            winner, best.merit[n] = start, lane(merit, start)
    if winner < 0:
        return
    streams, antennas = x.beams.shape
    for j in range(streams):
        for i in range(antennas):
            best.beams[n, i, j] = lane(x.beams[j, i], winner)
    for g in range(streams - 1):
        best.totals[n, g] = lane(rates.totals[g], winner)
        best.private[n, g] = lane(rates.streams[g + 1], winner)


@inner
def _follow(
    system: System,
    demands: Demands,
    x: Iterate,
    rates: Rates,
    duals: Duals,
    curvature: Curvature,
    best: Best,
    n: int,
) -> Lanes:
    """Step from eight starts until none promises to beat the best. Returns where they were heading."""
    common = system.audiences[0] > 0
    outlook, unused_power = 0.0, 0.0
    milestone, milestone_step = best.merit[n], 0
    for step in range(_MAX_STEPS):
        measure_rates(system, x, duals.now.links, rates)
        rest = split_common_rate(demands, rates.streams, rates.totals)
        value = utility(demands.objective, demands.weights, rates.totals, rates.marginals)
        _keep_best(where(rest > -TINY, value, rest), x, rates, best, n)
        best.steps[n] += 1

        revenue = TINY
        for j in range(len(rates.priced)):
            revenue += duals.now.streams[j] * rates.priced[j]
        if demands.objective == MAX_MIN:
            lagrangian = move_max_min_prices(demands, common, rates, value, revenue, duals)
        else:
            lagrangian = move_marginal_prices(demands, common, rates, value, revenue, duals)
        move_link_prices(system, rates, duals)

        last, outlook = outlook, lagrangian * (1 + unused_power / revenue)
        to_beat = best.merit[n] * (1 + _TOLERANCE)
        promising = any_lane(outlook + _LOOK_AHEAD * abs(outlook - last) > to_beat)
        if step == 0 or best.merit[n] > milestone + _TOLERANCE * abs(milestone):
            milestone, milestone_step = best.merit[n], step
        hopeful = best.merit[n] > 0 and any_lane(min(outlook, last) > best.merit[n] * (1 + _CLEARLY_BETTER))
        if not promising or step - milestone_step >= (_LONG_PLATEAU if hopeful else _PLATEAU):
            return outlook

        slack = 0.0
        if len(system.inverse_limits):
            slack = move_power_prices(x.loads, duals)
        power_price = move_beams(system, duals.ahead, x, curvature)
        unused_power = slack * power_price  # what the power that the limits leave over would earn
    best.converged[n] = False
    return outlook


@kernel
def search(systems: System, wanted: Demands, starts: Starts, best: Best) -> None:
    """Improve on `best` for each of n problems.

    The arrays have a first axis for the problems, but for `link_streams` and `audiences`.
    """
    problems, samples, users, antennas = systems.h.shape
    streams, links = len(systems.audiences), 2 * users
    x = Iterate(
        beams=complex_lanes((streams, antennas)),
        moves=complex_lanes((streams, antennas)),
        gradient=complex_lanes((streams, antennas)),
        loads=real_lanes((antennas + 1,)),
        gains=complex_lanes((users, samples, streams)),
        signal_slopes=real_lanes((links, samples)),
        interference_slopes=real_lanes((links, samples)),
    )
    rates = Rates(
        links=real_lanes((links,)),
        streams=real_lanes((streams,)),
        priced=real_lanes((streams,)),
        totals=real_lanes((streams - 1,)),
        marginals=real_lanes((streams - 1,)),
    )
    by_stream, by_link = real_lanes((4, streams)), real_lanes((4, links))
    by_limit = real_lanes((4, antennas + 1))
    duals = Duals(
        now=Multipliers(by_stream[0], by_link[0], by_limit[0]),
        ahead=Multipliers(by_stream[1], by_link[1], by_limit[1]),
        paces=Multipliers(by_stream[2], by_link[2], by_limit[2]),
        last_errors=Multipliers(by_stream[3], by_link[3], by_limit[3]),
        sums=real_lanes((2, streams)),
    )
    size = antennas if systems.moments.size else users
    curvature = Curvature(
        loading=real_lanes((2, antennas)),
        harm=real_lanes((users,)),
        damping=real_lanes((links,)),
        shared=complex_lanes((2, size, size)),
        matrix=complex_lanes((size, size)),
        by_user=complex_lanes((users,)),
    )

    for n in range(problems):
        system = System(
            systems.h[n],
            systems.leak[n],
            systems.moments[n],
            systems.greatest_snr[n],
            systems.link_streams,
            systems.audiences,
            systems.inverse_limits[n],
        )
        demands = Demands(wanted.objective, wanted.weights[n], wanted.floors[n])
        best.converged[n] = True
        agreeing = 0
        for turn in range(len(starts.powers)):
            before = best.merit[n]
            reset_prices(system, duals)
            start_beams(system, starts, turn, x, curvature)
            outlook = _follow(system, demands, x, rates, duals, curvature, best, n)

            if best.merit[n] > before * (1 + _SAME_OPTIMUM):
                agreeing = 0
            for start in range(LANES):
                if lane(outlook, start) > best.merit[n] * (1 - _SAME_OPTIMUM):
                    agreeing += 1
            if best.merit[n] < 0:
                if turn + 1 == _ROUNDS_TO_MEET_FLOORS:
                    break
            elif agreeing >= min(_AGREEMENT + users, _MOST_AGREEMENT):
                break
