"""One step of the default solver. docs/solver.md derives it, and the equation numbers are that page's.

The constants were found by a numerical search over Rayleigh, aligned and near-far problems from -40 to
110 dB, then eased by about a fifth: longer steps reach the optimum sooner, until the iterates oscillate.
"""

import math

import numpy as np

from rsma_link.compiled.jit import inner
from rsma_link.compiled.simd import Lanes, abs2, conj
from rsma_link.compiled.simd.products import add_product
from rsma_link.precoding.egfp.filters import Coupling, leaked
from rsma_link.precoding.egfp.state import TINY, Iterate, RatePrices, Scratch
from rsma_link.precoding.kernels import solve_in_place
from rsma_link.precoding.rates import water_level

_PRICE_STEP = 1 / 3  # of a log price, for each nat of shortfall
_COMMON_PRICE_STEP = _PRICE_STEP / 0.3  # the common beam moves slowly, so its prices may move faster
_KNEE = 3.5  # nats; under this rate a price answers the relative shortfall, and over it the absolute
_LARGEST_PRICE_MOVE = 3.0  # of a log price, which limits what one wild rate can do
_LEAST_COMMON_PRICE = 1e-5  # a slack constraint must be able to come back
_DAMPING_AT_LOW_SINR = 1.25  # a private signal's log power moves by its error over this,
_DAMPING_AT_HIGH_SINR = 4.25  # or over this, because there a little power changes the others' rates much
_LARGEST_SIGNAL_MOVE = 1.5  # of that log power
_COMMON_STEP = 0.27  # of the way to its target
_MOMENTUM = 0.3  # of the common beam's last step, which speeds up its slow turns


@inner
def listen(h: Lanes, leak: Lanes, coupling: Coupling, x: Iterate) -> None:
    """Equations (1) and (2): every stream's interference and rate, given the private signals."""
    users, dims = h.shape
    private_power, common_power = 0.0, 0.0
    for i in range(dims):
        common_power += abs2(x.common[i, 0])
    for k in range(users):
        x.scale[k] = x.signal[k] / (coupling.own_gain[k] * coupling.own_gain[k])
        private_power += x.scale[k] * coupling.power[k]
    for k in range(users):
        gain, interference = 0j, private_power + common_power
        for i in range(dims):
            gain = add_product(gain, h[k, i], x.common[i, 0])
        for j in range(users):
            interference = add_product(interference, coupling.interference[k, j], x.scale[j])
        x.common_gain[k] = gain
        x.signal[users + k] = abs2(gain)
        x.interference[k] = interference
        x.interference[users + k] = interference + x.signal[k] + leaked(leak, k, x.common, 0, common_power)
    for k in range(2 * users):
        x.sinr[k] = x.signal[k] / x.interference[k]
    for k in range(2 * users):
        x.rates[k] = math.log(1 + x.sinr[k])


@inner
def min_rate(rates: Lanes, weights: np.ndarray) -> Lanes:
    """The objective of problem (3), with the common rate water-filled over the private ones."""
    users = len(weights)
    common = np.inf
    for k in range(users):
        common = min(common, rates[users + k])
    return water_level(common, rates, weights)


@inner
def _price_factor(rate: Lanes, target: Lanes, step: Lanes) -> Lanes:
    """Equation (5)."""
    move = step * (target - rate) * (1 + _KNEE / (max(rate, target) + TINY))
    return math.exp(min(max(move, -_LARGEST_PRICE_MOVE), _LARGEST_PRICE_MOVE))


@inner
def move_prices(rates: Lanes, weights: np.ndarray, prices: RatePrices) -> Lanes:
    """Equations (4) and (5): correct the prices, and predict them by the same move. Returns the level."""
    users, (now, ahead) = len(weights), prices
    priced_private, priced_common, priced_weights = 0.0, 0.0, 0.0
    for k in range(users):
        priced_private += now[k] * rates[k]
        priced_common += now[users + k] * rates[users + k]
        priced_weights += now[k] * weights[k]
    level = (priced_private + priced_common) / priced_weights

    highest = 0.0
    for k in range(users):  # lambda is at most 1; `ahead` holds the factors for now
        ahead[k] = _price_factor(rates[k], level * weights[k], _PRICE_STEP)
        now[k] = min(now[k] * ahead[k], 1.0)
        highest = max(highest, now[k])
    inverse = 1 / highest
    for k in range(users):
        now[k] = max(now[k] * inverse, TINY)
        ahead[k] = min(now[k] * ahead[k], 1.0)

    total, total_ahead = 0.0, 0.0
    # mu sums to 1. The common beam answers a large one more, so that one's step is shorter.
    for k in range(users, 2 * users):
        ahead[k] = _price_factor(rates[k], priced_common, _COMMON_PRICE_STEP / (1 + users * now[k]))
        now[k] *= ahead[k]
        total += now[k]
    inverse = 1 / total
    for k in range(users, 2 * users):
        now[k] = max(now[k] * inverse, _LEAST_COMMON_PRICE)
        ahead[k] = now[k] * ahead[k]
        total_ahead += ahead[k]
    inverse = 1 / total_ahead
    for k in range(users, 2 * users):
        ahead[k] *= inverse
    return level


@inner
def aim_beams(h: Lanes, leak: Lanes, prices: Lanes, x: Iterate, work: Scratch) -> None:
    """Equations (7) to (9): the uplink powers that aim the private beams, and a move of the common beam."""
    users, dims = h.shape
    target, matrix = work.target, work.matrix
    for i in range(dims):
        target[i, 0] = 0j
        if leak.ndim == 3:
            for j in range(dims):
                matrix[i, j] = 0j
    loading, common_loading = 0.0, 0.0
    for k in range(users):
        c = users + k
        u = prices[k] / (x.signal[k] + x.interference[k])
        u_c = prices[c] / (x.signal[c] + x.interference[c])
        q_c = u_c * x.sinr[c]
        work.signal_price[k] = u
        x.uplink[k] = u * x.sinr[k] + q_c
        variance = 0.0 if leak.ndim == 3 else leak[k]
        loading += x.uplink[k] * (1 + variance)
        common_loading += x.uplink[k] + q_c * variance
        priced_gain = x.common_gain[k] * u_c
        for i in range(dims):
            target[i, 0] = add_product(target[i, 0], priced_gain, conj(h[k, i]))
            if leak.ndim == 3:
                for j in range(dims):
                    matrix[i, j] += q_c * leak[k, i, j]
    inverse = 1 / loading
    for k in range(users):
        x.uplink[k] *= inverse
        work.signal_price[k] *= inverse

    if leak.ndim == 3:
        for i in range(dims):
            matrix[i, i] += common_loading
        solve_in_place(matrix, target)
    else:
        inverse = 1 / common_loading
        for i in range(dims):
            target[i, 0] *= inverse
    for i in range(dims):
        x.common_move[i] = _COMMON_STEP * (target[i, 0] - x.common[i, 0]) + _MOMENTUM * x.common_move[i]
        x.common[i, 0] += x.common_move[i]


@inner
def resize_beams(own_gain: Lanes, signal_price: Lanes, x: Iterate) -> None:
    """Equation (10): a damped move of each private signal, towards that of the beam in equation (8)."""
    for k in range(len(own_gain)):
        sinr = x.sinr[k]
        priced_gain = signal_price[k] * own_gain[k]
        ratio = priced_gain / max(1 - priced_gain * sinr, 1e-15)
        move = math.log(ratio) * (1 + sinr) / (_DAMPING_AT_LOW_SINR + _DAMPING_AT_HIGH_SINR * sinr)
        move = min(max(move, -_LARGEST_SIGNAL_MOVE), _LARGEST_SIGNAL_MOVE)
        x.signal[k] = max(x.signal[k] * math.exp(move), TINY)
