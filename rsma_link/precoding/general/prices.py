"""How the prices move. This is all that tells one objective or constraint from another.

Each price is multiplied by a factor that grows with its constraint's violation. The beams then answer a
prediction, `ahead`, which repeats that move: Popov's form of extragradient. Equation numbers are those of
docs/solver.md.

The gains were found by an evolution strategy on random problems from benchmarks/objective_problems.py.
Larger corrections reach the optimum sooner but overshoot it; the predictions damp that, until they too
overshoot.
"""

from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import inner
from rsma_link.compiled.simd import Lanes, where
from rsma_link.precoding.general.state import TINY, Demands, Duals, Multipliers, Rates, System


class Response(NamedTuple):
    """How strongly a price answers a shortfall in rate."""

    correction: float
    prediction: float
    knee: float  # nats; under this rate the price answers the relative shortfall, and over it the absolute
    slowing: float  # each overshoot divides the price's pace by one plus this


_COMMON_LINK = Response(3.0, 1.8, 5.6, 0.28)
_GROUP_LINK = Response(1.05, 1.35, 4.9, 0.17)
_MAX_MIN = Response(0.55, 1.0, 1.8, 0.1)
_FLOOR = Response(0.14, 0.28, 9.0, 0.17)
_COMMON_STREAM = Response(0.13, 0.24, 4.0, 0.28)
_ANTENNA = Response(4.0, 4.5, 0.0, 0.14)  # its error is relative already
_OVERSHOOT = 0.33  # a price has overshot if its error changes sign and keeps this share of its size
_RECOVERY = 0.05  # of the pace, in each step without an overshoot
_LEAST_PACE = 0.15  # a slower price would no longer damp the beams' swings
_LARGEST_MOVE = 6.0  # limits what one wild rate can do to a price
_LEAST_SHARE = 3e-5  # of a link's or an antenna's price: a slack constraint must be able to come back
_FLOOR_MARGIN = 1.0003  # the prices aim this far over the floors, so that the iterates do cross them
_LEAST_PRICE, _GREATEST_PRICE = 1e-20, 1e20  # floors that cannot be met would drive prices out of range


@inner
def _factor(move: Lanes) -> Lanes:
    """Like exp(move) for small moves, gentler for large ones, and much cheaper."""
    size = min(abs(move), _LARGEST_MOVE)
    growth = 1 + size * (1 + 0.5 * size)
    return where(move > 0, growth, 1 / growth)


@inner
def _shortfall(rate: Lanes, target: Lanes, knee: float) -> Lanes:
    return (target - rate) * (1 + knee / (max(rate, target) + TINY))


@inner
def _factors(error: Lanes, gains: Response, paces: Lanes, last_errors: Lanes, i: int) -> tuple[Lanes, Lanes]:
    """What price i is multiplied by, to correct it and then to predict it.

    Its pace falls when it overshoots, and then recovers. The correction takes the pace squared, which keeps a
    slowed price as well damped as before.
    """
    overshot = error * last_errors[i] < -_OVERSHOOT * last_errors[i] * last_errors[i]
    pace = where(
        overshot, max(paces[i] / (1 + gains.slowing), _LEAST_PACE), min(paces[i] * (1 + _RECOVERY), 1.0)
    )
    paces[i], last_errors[i] = pace, error
    return _factor(gains.correction * pace * pace * error), _factor(gains.prediction * pace * error)


@inner
def _fill(prices: Multipliers, stream: float, link: float, power: float) -> None:
    for j in range(len(prices.streams)):
        prices.streams[j] = stream
    for i in range(len(prices.links)):
        prices.links[i] = link
    for n in range(len(prices.power)):
        prices.power[n] = power


@inner
def reset_prices(system: System, duals: Duals) -> None:
    """Equal prices, for a fresh start."""
    _fill(duals.now, 1 / (len(system.audiences) - 1), 1.0, 1 / len(duals.now.power))
    _fill(duals.paces, 1.0, 1.0, 1.0)
    _fill(duals.last_errors, 0.0, 0.0, 0.0)
    for link, j in enumerate(system.link_streams):
        duals.now.links[link] = duals.ahead.links[link] = 1 / max(system.audiences[j], 1)


@inner
def move_link_prices(system: System, rates: Rates, duals: Duals) -> None:
    """Equation (14): a stream's price shifts to those of its users who hear it worst."""
    prices, ahead, sums = duals.now.links, duals.ahead.links, duals.sums
    for j in range(len(system.audiences)):
        sums[0, j], sums[1, j] = 0.0, 0.0
    for link, j in enumerate(system.link_streams):
        if system.audiences[j] > 1:
            gains = _COMMON_LINK if j == 0 else _GROUP_LINK
            shortfall = _shortfall(rates.links[link], rates.priced[j], gains.knee)
            shortfall /= 1 + system.audiences[j] * prices[link]  # the beam answers a large share more
            correction, prediction = _factors(
                shortfall, gains, duals.paces.links, duals.last_errors.links, link
            )
            prices[link] *= correction
            ahead[link] = prices[link] * prediction
            sums[0, j] += prices[link]
            sums[1, j] += ahead[link]
    for link, j in enumerate(system.link_streams):
        if system.audiences[j] > 1:
            prices[link] = max(prices[link] / sums[0, j], _LEAST_SHARE)
            ahead[link] /= sums[1, j]


@inner
def move_power_prices(loads: Lanes, duals: Duals) -> Lanes:
    """Equation (15): the price of power shifts to the limits that are most used.

    Returns the priced share of the limits that is left unused.
    """
    prices, ahead = duals.now.power, duals.ahead.power
    mean_load = 0.0
    for n in range(len(loads)):
        mean_load += prices[n] * loads[n]
    total, priced_load = 0.0, 0.0
    for n in range(len(loads)):
        excess = (loads[n] - mean_load) / (max(loads[n], mean_load) * (1 + len(loads) * prices[n]))
        correction, prediction = _factors(excess, _ANTENNA, duals.paces.power, duals.last_errors.power, n)
        prices[n] *= correction
        ahead[n] = prices[n] * prediction
        total += prices[n]
        priced_load += ahead[n] * loads[n]
    for n in range(len(loads)):
        prices[n] = max(prices[n] / total, _LEAST_SHARE)
        ahead[n] /= priced_load
    return max(1 - mean_load, 0.0)


@inner
def _affordable_level(demands: Demands, prices: Lanes, revenue: Lanes, level: Lanes) -> Lanes:
    """The t at which the rates max(w_g t, floor_g) cost `revenue`, by two of Newton's steps from `level`."""
    for _ in range(2):
        level = max(level, 0.0)
        cost, slope, steepest = 0.0, 0.0, 0.0
        for g in range(len(demands.weights)):
            floor, wanted = demands.floors[g] * _FLOOR_MARGIN, level * demands.weights[g]
            cost += prices[g + 1] * max(wanted, floor)
            slope += where(wanted < floor, 0.0, prices[g + 1] * demands.weights[g])
            steepest += prices[g + 1] * demands.weights[g]
        level += (revenue - cost) / max(slope, 0.1 * steepest)  # the slope may be 0
    return level


@inner
def move_max_min_prices(
    demands: Demands, common: bool, rates: Rates, value: Lanes, revenue: Lanes, duals: Duals
) -> Lanes:
    """Equation (16): a group's price rises while its rate is under the level t. Returns t."""
    prices, ahead = duals.now.streams, duals.ahead.streams
    level = _affordable_level(demands, prices, revenue, value)
    ceiling = prices[0] if common else np.inf  # a dearer group would take its rate from the common stream
    highest = 0.0
    for g in range(len(demands.weights)):
        target = max(level * demands.weights[g], demands.floors[g] * _FLOOR_MARGIN)
        shortfall = _shortfall(rates.priced[g + 1], target, _MAX_MIN.knee)
        correction, prediction = _factors(
            shortfall, _MAX_MIN, duals.paces.streams, duals.last_errors.streams, g + 1
        )
        prices[g + 1] = min(prices[g + 1] * correction, ceiling)
        ahead[g + 1] = prediction
        highest = max(highest, prices[g + 1])
    prices[0] = ahead[0] = 1.0  # only the prices' ratios matter
    for j in range(1, len(prices)):
        prices[j] = max(prices[j] / highest, _LEAST_PRICE)
        ahead[j] = min(prices[j] * ahead[j], 1.0 if common else np.inf)
    return level


@inner
def move_marginal_prices(
    demands: Demands, common: bool, rates: Rates, value: Lanes, revenue: Lanes, duals: Duals
) -> Lanes:
    """Equation (17): a group's price is its marginal utility, or more while it is under its floor.

    Returns the Lagrangian.
    """
    prices, ahead = duals.now.streams, duals.ahead.streams
    lagrangian = value + revenue
    highest, missing, floors = 0.0, 0.0, 0.0
    for g in range(len(demands.weights)):
        lagrangian -= prices[g + 1] * rates.totals[g]
        highest = max(highest, rates.marginals[g])
        missing += max(demands.floors[g] * _FLOOR_MARGIN - rates.priced[g + 1], 0.0)
        floors += demands.floors[g]

    if floors == 0:
        prices[0] = ahead[0] = highest
        for g in range(len(demands.weights)):
            prices[g + 1] = ahead[g + 1] = rates.marginals[g]
        return lagrangian

    if common:  # a tenth of the floors keeps the relative shortfall of a faint common stream in bounds
        shortfall = (missing - rates.priced[0]) * (1 + _COMMON_STREAM.knee / (rates.priced[0] + 0.1 * floors))
        correction, prediction = _factors(
            shortfall, _COMMON_STREAM, duals.paces.streams, duals.last_errors.streams, 0
        )
        corrected = prices[0] * correction
        prices[0] = min(max(corrected, highest), _GREATEST_PRICE)
        ahead[0] = max(prices[0] * prediction, highest)
    else:
        prices[0] = ahead[0] = _GREATEST_PRICE
    for g in range(len(demands.weights)):
        least = max(rates.marginals[g], _LEAST_PRICE)
        shortfall = _shortfall(rates.priced[g + 1], demands.floors[g] * _FLOOR_MARGIN, _FLOOR.knee)
        correction, prediction = _factors(
            shortfall, _FLOOR, duals.paces.streams, duals.last_errors.streams, g + 1
        )
        prices[g + 1] = min(max(prices[g + 1] * correction, least), prices[0])
        ahead[g + 1] = min(max(prices[g + 1] * prediction, least), ahead[0])
    return lagrangian
