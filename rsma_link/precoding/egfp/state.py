"""What the steps of the default solver hand to each other.

A value of the type `Lanes` is really eight, one for each start. Rates are in nats. The noise is taken as the
precoder's total power, so the beams' scale does not matter. Arrays [2K] hold each user's private stream, and
then the common stream at each user.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsma_link.compiled.simd import Lanes
from rsma_link.precoding.egfp.filters import Coupling

TINY = 1e-100
RATE, STEPS, CONVERGED = range(3)  # the columns of `Solved.outcomes`


@dataclass(slots=True)
class Solved:
    """The best precoder so far of each of n problems."""

    beams: np.ndarray  # [n, N, K + 1] of unit power
    outcomes: np.ndarray  # [n, 3] the least rate over weight, in nats; the steps; and 1 if they came to rest


class Iterate(NamedTuple):
    """The beams, and what the users hear of them."""

    uplink: Lanes  # [K] q: the private beams are the `mmse_beams` of these,
    scale: Lanes  # [K] each with its power times this
    common: Lanes  # [N, 1] p_c
    common_move: Lanes  # [N] its last step
    common_gain: Lanes  # [K] h_k p_c
    signal: Lanes  # [2K] |h_k p|^2
    interference: Lanes  # [2K] noise included
    sinr: Lanes  # [2K]
    rates: Lanes  # [2K]


class RatePrices(NamedTuple):
    """The Lagrange multipliers of the rates: lambda, and then mu."""

    now: Lanes  # [2K]
    ahead: Lanes  # [2K] the prediction that the beams answer


class Scratch(NamedTuple):
    """Working space."""

    coupling: Coupling
    signal_price: Lanes  # [K] u_k, on the scale of `Iterate.uplink`
    matrix: Lanes  # [N, N]
    target: Lanes  # [N, 1]
    filters: Lanes  # [N, K]
    triangle: Lanes  # [K + 1, K]
