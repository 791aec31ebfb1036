"""What the steps of the general solver hand to each other.

Stream 0 is the common one, and stream g + 1 is group g's. A link is one user's decoding of one stream: links
0 to K - 1 are the common stream's, and link K + k is user k's private one. There are M samples of the
channel and N antennas. Power and noise are 1, and rates are in nats. A value of the type `Lanes` is really
eight, one for each start.
"""

from typing import NamedTuple

import numpy as np

from rsma_link.compiled.simd import Lanes

TINY = 1e-100


class System(NamedTuple):
    """One problem's channels, streams and power limits."""

    h: np.ndarray  # [M, K, N]
    leak: np.ndarray  # [K] the variance of the error around each sample
    moments: np.ndarray  # [K, N, N] the mean of h_k^H h_k over the samples; may be empty, see curvature.py
    greatest_snr: np.ndarray  # [] that one antenna gives one user
    link_streams: np.ndarray  # [2K] the stream that each link decodes
    audiences: np.ndarray  # [G + 1] how many users decode each stream; 0 for SDMA's common one
    inverse_limits: np.ndarray  # [N] one over each antenna's limit; empty if there are none


class Demands(NamedTuple):
    """What is wanted of the groups' rates."""

    objective: int  # an index in `objectives.OBJECTIVES`
    weights: np.ndarray  # [G]
    floors: np.ndarray  # [G]


class Iterate(NamedTuple):
    """The beams, and what the users hear of them. S is a link's signal, and I its interference and noise."""

    beams: Lanes  # [G + 1, N]
    moves: Lanes  # [G + 1, N] the last step
    gradient: Lanes  # [G + 1, N]
    loads: Lanes  # [N + 1] the share in use of each antenna's limit, then of the total power
    gains: Lanes  # [K, M, G + 1] h_k p_j
    signal_slopes: Lanes  # [2K, M] the rate's derivative in S, 1 / (S + I)
    interference_slopes: Lanes  # [2K, M] minus its derivative in I, 1 / I - 1 / (S + I)


class Rates(NamedTuple):
    """The iterate's rates, as means over the samples."""

    links: Lanes  # [2K]
    streams: Lanes  # [G + 1] the least over each stream's links
    priced: Lanes  # [G + 1] the mean over each stream's links, weighted by their prices
    totals: Lanes  # [G] each group's private rate plus its share of the common one
    marginals: Lanes  # [G] the objective's derivative in each total


class Multipliers(NamedTuple):
    """The Lagrange multipliers of equation (13) of docs/solver.md."""

    streams: Lanes  # [G + 1] Lambda
    links: Lanes  # [2K] pi, each link's share of its stream's price
    power: Lanes  # [N + 1] d, in the order of `Iterate.loads`


class Duals(NamedTuple):
    """The prices, and what moves them."""

    now: Multipliers
    ahead: Multipliers  # the prediction that the beams answer
    paces: Multipliers  # each price's step size
    last_errors: Multipliers  # the violation that last moved it
    sums: Lanes  # [2, G + 1] working space: the links' prices in each stream, now and ahead
