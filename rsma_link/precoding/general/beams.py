"""How the beams answer the prices: one damped step of fractional programming, whatever the objective.

Equation numbers are those of docs/solver.md. The constants were tuned with the gains in prices.py. With
longer steps or less damping the beams overshoot, and with shorter steps or more damping they crawl.
"""

import math

from rsma_link.compiled.jit import inlined
from rsma_link.compiled.simd import Lanes, conj
from rsma_link.precoding.general.curvature import Curvature, prepare, select_beam, solve_for_beam
from rsma_link.precoding.general.links import power_of
from rsma_link.precoding.general.state import TINY, Iterate, Links, Multipliers, System
from rsma_link.precoding.hermitian import clear

_CANCELLED_STEP = 0.4
_PRIVATE_STEP = 0.49
_MOMENTUM = 0.16
_CANCELLED_DAMPING = 0.32  # delta of equation (21), over u, for a stream that the user goes on to cancel
_DAMPING = 0.14  # and for its own stream, plus the next times SINR / (1 + SINR)
_DAMPING_AT_HIGH_SINR = 0.8
_LEAST_SHRINKAGE = 0.05  # of a beam's power in one step, so that one bad price cannot kill it
_FAINTEST_SNR = 2e-5  # a beam that is not wanted stays this strong, so that it can come back


@inlined
def _add_user(
    system: System, links: Links, prices: Multipliers, x: Iterate, k: int, curvature: Curvature
) -> None:
    """Add user k's terms to the gradient (20), and note its terms of the curvature (21)."""
    samples, users, antennas = system.h.shape
    costs, harm = x.by_sample, 0.0  # the sum of q over the links so far, in each sample and in all
    for m in range(samples):
        costs[m] = 0.0
    for link in range(k, len(links.streams), users):
        j = links.streams[link]
        if j < 0:
            continue
        price = prices.streams[j] * prices.links[link] * (1 / samples)
        link_u, link_q = 0.0, 0.0
        for m in range(samples):
            u, q = price * x.signal_slopes[link, m], price * x.interference_slopes[link, m]
            weight = (u - costs[m]) * x.gains[k, m, j]
            for n in range(antennas):
                x.gradient[j, n] += weight * conj(system.h[m, k, n])
            costs[m] += q
            link_u += u
            link_q += q
        if link + users < len(links.streams):
            damping = link_u * _CANCELLED_DAMPING
        else:
            saturation = link_q / (link_u + link_q + TINY)  # SINR / (1 + SINR)
            damping = link_u * (_DAMPING + _DAMPING_AT_HIGH_SINR * saturation)
        curvature.link_weights[link] = harm + damping
        harm += link_q
        curvature.link_harm[link] = harm
    curvature.harm[k] = harm

    for j in range(len(x.gradient)):
        if links.audiences[j] and links.by_stream[j, k] < 0:
            for m in range(samples):
                weight = costs[m] * x.gains[k, m, j]
                for n in range(antennas):
                    x.gradient[j, n] -= weight * conj(system.h[m, k, n])


@inlined
def _step(direction: Lanes, step: float, least_power: Lanes, beam: Lanes, move: Lanes) -> None:
    """Move a beam part of the way, with momentum, and keep it from vanishing."""
    for n in range(len(beam)):
        move[n] = step * direction[n] + _MOMENTUM * move[n]
        beam[n] += move[n]
    lift = math.sqrt(max(least_power / (power_of(beam) + TINY), 1.0))
    for n in range(len(beam)):
        beam[n] *= lift


@inlined
def move_beams(system: System, links: Links, prices: Multipliers, x: Iterate, curvature: Curvature) -> Lanes:
    """Equations (20) and (21). Returns the sum of all q, which is the price of power."""
    _, users, antennas = system.h.shape
    clear(x.gradient)
    noise_cost = 0.0
    for k in range(users):
        _add_user(system, links, prices, x, k, curvature)
        noise_cost += curvature.harm[k]
    inverse_budget = 1 / x.budget[0]
    for n in range(antennas):
        power_price = inverse_budget
        if len(system.inverse_limits):
            power_price = prices.power[antennas] * inverse_budget + prices.power[n] * system.inverse_limits[n]
        curvature.power_cost[n] = noise_cost * power_price
    prepare(system, curvature)

    faintest = _FAINTEST_SNR / max(inverse_budget, float(system.greatest_snr))
    for j in range(len(x.gradient)):
        if links.audiences[j]:
            beam, direction = x.beams[j], x.gradient[j]
            select_beam(system, links, j, curvature)
            for n in range(antennas):
                direction[n] -= curvature.loading[n] * beam[n]
            solve_for_beam(system, curvature, direction)
            step = _CANCELLED_STEP if links.cancelled[j] else _PRIVATE_STEP
            _step(direction, step, max(x.powers[j] * _LEAST_SHRINKAGE, faintest), beam, x.moves[j])
    return noise_cost
