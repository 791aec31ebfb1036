"""The objectives: what a set of rates is worth, and the best split of the common stream.

Each is concave, and doubles when all the rates do. docs/extending.md says how to add one.
"""

import math

import numpy as np

from rsma_link.compiled.jit import inner, kernel
from rsma_link.compiled.simd import Lanes, where
from rsma_link.precoding.general.state import TINY, Demands
from rsma_link.precoding.rates import water_level

OBJECTIVES = ("max-min", "sum-rate", "proportional-fair")
MAX_MIN, SUM_RATE, PROPORTIONAL_FAIR = range(len(OBJECTIVES))


@inner
def utility(objective: int, weights: np.ndarray, totals: Lanes, marginals: Lanes) -> Lanes:
    """The objective's value for the rates `totals` [G]. Its derivatives go to `marginals`, if it has any."""
    if objective == SUM_RATE:
        value = 0.0
        for g in range(len(totals)):
            value += weights[g] * totals[g]
            marginals[g] = weights[g]
    elif objective == PROPORTIONAL_FAIR:
        logarithms, weight = 0.0, 0.0
        for g in range(len(totals)):
            if weights[g] > 0:
                logarithms += weights[g] * math.log(totals[g])
                weight += weights[g]
        value = math.exp(logarithms / weight)
        for g in range(len(totals)):
            marginals[g] = value * (weights[g] / weight) / (totals[g] + TINY)
    else:
        value = np.inf
        for g in range(len(totals)):
            if weights[g] > 0:
                value = min(value, totals[g] / weights[g])
    return value


@inner
def split_common_rate(demands: Demands, stream_rates: Lanes, totals: Lanes) -> Lanes:
    """Fill in `totals` [G]: the common rate first lifts every group to its floor, and the rest is shared out.

    Returns that rest. Where it is negative the floors are missed, and `totals` overstates the rates.
    """
    rest = stream_rates[0]
    for g in range(len(totals)):
        totals[g] = max(stream_rates[g + 1], demands.floors[g])
        rest -= totals[g] - stream_rates[g + 1]
    if demands.objective == SUM_RATE:
        _give_to_heaviest(demands.weights, max(rest, 0.0), totals)
    else:
        level = water_level(max(rest, 0.0), totals, demands.weights)
        for g in range(len(totals)):
            totals[g] = where(rest > 0, max(totals[g], level * demands.weights[g]), totals[g])
    return rest


@inner
def _give_to_heaviest(weights: np.ndarray, rate: Lanes, totals: Lanes) -> None:
    """Any split among equally heavy groups is as good, so they get equal parts."""
    highest, heaviest = 0.0, 0
    for weight in weights:
        highest = max(highest, weight)
    for weight in weights:
        heaviest += weight == highest
    for g in range(len(totals)):
        if weights[g] == highest:
            totals[g] += rate * (1 / heaviest)


@kernel
def utilities(objective: int, weights: np.ndarray, totals: np.ndarray, values: np.ndarray) -> None:
    """Write into `values` [n] the `utility` of each row of `totals` [n, G]; 0 where no group has a weight."""
    marginals = np.empty(totals.shape[1])
    for n in range(len(totals)):
        values[n] = 0.0
        for weight in weights[n]:
            if weight > 0:
                values[n] = utility(objective, weights[n], totals[n], marginals)
                break
