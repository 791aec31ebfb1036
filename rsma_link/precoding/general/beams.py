"""How the beams answer the prices: one damped step of fractional programming, whatever the objective.

Equation numbers are those of docs/solver.md. The constants were tuned with the gains in prices.py. With
longer steps or less damping the beams overshoot, and with shorter steps or more damping they crawl.
"""

import math

from rsma_link.compiled.jit import inner
from rsma_link.compiled.simd import Lanes, conj
from rsma_link.precoding.general.curvature import Curvature, prepare, solve_for_beam
from rsma_link.precoding.general.hermitian import clear
from rsma_link.precoding.general.links import power_of
from rsma_link.precoding.general.state import TINY, Iterate, Multipliers, System

_COMMON_STEP = 0.4
_PRIVATE_STEP = 0.49
_MOMENTUM = 0.16
_COMMON_DAMPING = 0.32  # delta of equation (19), over u, for a common link
_DAMPING = 0.14  # and for a private link, plus the next times SINR / (1 + SINR)
_DAMPING_AT_HIGH_SINR = 0.8
_LEAST_SHRINKAGE = 0.05  # of a beam's power in one step, so that one bad price cannot kill it
_FAINTEST_SNR = 2e-5  # a beam that is not wanted stays this strong, so that it can come back


@inner
def _add_user(
    system: System, prices: Multipliers, x: Iterate, k: int, curvature: Curvature
) -> tuple[Lanes, Lanes]:
    """Add user k's terms to the gradient (18), and note the damping of its two links.

    Returns q of its common link and of its private one: what a unit of interference costs there.
    """
    samples, users, antennas = system.h.shape
    link, common = users + k, system.audiences[0] > 0
    own = system.link_streams[link]
    common_price = prices.streams[0] * prices.links[k] * (1 / samples)
    private_price = prices.streams[own] * prices.links[link] * (1 / samples)
    common_u, common_q, private_u, private_q = 0.0, 0.0, 0.0, 0.0
    for m in range(samples):
        h, gains = system.h[m, k], x.gains[k, m]
        u_c, q_c = 0.0, 0.0
        if common:
            u_c = common_price * x.signal_slopes[k, m]
            q_c = common_price * x.interference_slopes[k, m]
        u = private_price * x.signal_slopes[link, m]
        q = private_price * x.interference_slopes[link, m]
        for j in range(0 if common else 1, len(gains)):
            if j == 0:
                slope = u_c
            elif j == own:
                slope = u - q_c
            else:
                slope = 0 - q - q_c
            weight = slope * gains[j]
            for n in range(antennas):
                x.gradient[j, n] += weight * conj(h[n])
        common_u += u_c
        common_q += q_c
        private_u += u
        private_q += q

    saturation = private_q / (private_u + private_q + TINY)  # SINR / (1 + SINR)
    damping = private_u * (_DAMPING + _DAMPING_AT_HIGH_SINR * saturation)
    curvature.damping[link] = damping - private_q  # a beam does not interfere with its own link
    curvature.damping[k] = common_u * _COMMON_DAMPING
    return common_q, private_q


@inner
def _step(direction: Lanes, step: float, faintest: float, beam: Lanes, move: Lanes) -> None:
    """Move a beam part of the way, with momentum, and keep it from vanishing."""
    least_power = max(power_of(beam) * _LEAST_SHRINKAGE, faintest)
    for n in range(len(beam)):
        move[n] = step * direction[n] + _MOMENTUM * move[n]
        beam[n] += move[n]
    lift = math.sqrt(max(least_power / (power_of(beam) + TINY), 1.0))
    for n in range(len(beam)):
        beam[n] *= lift


@inner
def move_beams(system: System, prices: Multipliers, x: Iterate, curvature: Curvature) -> Lanes:
    """Equations (18) and (19). Returns the sum of all q, which is the price of power."""
    _, users, antennas = system.h.shape
    clear(x.gradient)
    noise_cost, private_leak_cost, common_leak_cost = 0.0, 0.0, 0.0
    for k in range(users):
        common_q, private_q = _add_user(system, prices, x, k, curvature)
        curvature.harm[k] = common_q + private_q
        noise_cost += curvature.harm[k]
        private_leak_cost += curvature.harm[k] * system.leak[k]
        common_leak_cost += common_q * system.leak[k]
    for n in range(antennas):
        power_price = 1.0
        if len(system.inverse_limits):
            power_price = prices.power[antennas] + prices.power[n] * system.inverse_limits[n]
        curvature.loading[0, n] = noise_cost * power_price + common_leak_cost
        curvature.loading[1, n] = noise_cost * power_price + private_leak_cost
    prepare(system, curvature)

    faintest = _FAINTEST_SNR / max(float(system.greatest_snr), 1.0)
    for j in range(0 if system.audiences[0] else 1, len(x.gradient)):
        beam, direction = x.beams[j], x.gradient[j]
        for n in range(antennas):
            direction[n] -= curvature.loading[min(j, 1), n] * beam[n]
        solve_for_beam(system, j, curvature, direction)
        _step(direction, _PRIVATE_STEP if j else _COMMON_STEP, faintest, beam, x.moves[j])
    return noise_cost
