"""The default solver: fractional programming outside, extragradient on the dual inside.

docs/solver.md derives it; the step numbers here are that page's. Eight starts run side by side, one
in each vector lane, so every "scalar" below that depends on the beams is really eight.

Rates are in nats, and are means over B sub-bands that each have their own beams. Arrays [B, 2K] hold
the private streams, then the common ones.
"""

import functools
import math
import time
from typing import NamedTuple

import numpy as np

from rsma_link.precoding.beams import best_beams, measure
from rsma_link.precoding.driver import Limits, Outcome, Trace
from rsma_link.precoding.problem import Instance
from rsma_link.precoding.sdma import solve_sdma
from rsma_link.simd import (
    LANES,
    Lanes,
    abs2,
    any_lane,
    complex_lanes,
    conj,
    inner,
    kernel,
    lane,
    load,
    real,
    real_lanes,
    where,
)

_COMMON_POWER = np.array([0.5, 0.9, 0.1, 0.5, 0.9, 0.7, 0.3, 0.97])  # of each start
_INNER_STEPS = 6
_LOOK_AHEAD = 4.0  # a start is promising if this many steps at its pace would beat the best by the tolerance
_PATIENCE = 3  # outer steps without a promising start
_PLATEAU = 30  # outer steps without such a gain, for a start that oscillates and so always looks promising


class _Problem(NamedTuple):
    h: np.ndarray  # [B, K, N]
    leak: np.ndarray  # [B, K] or [B, K, N, N]
    widths: np.ndarray  # [B] each sub-band's share of the band
    weights: np.ndarray  # [K] with a mean of 1


class _State(NamedTuple):
    beams: Lanes  # [B, K + 1, N], the common beam first
    power: Lanes  # [B] ||P||_F^2
    signal: Lanes  # [B, 2K] a = h_k p
    interference: Lanes  # [B, 2K] I, noise included
    y: Lanes  # [B, 2K] the quadratic transform's auxiliary variables
    rates: Lanes  # [B, 2K] at the point where y was set
    duals: Lanes  # [B, 2K] nu and xi at the last operator evaluation
    per_user: Lanes  # [2K] scratch
    levels: Lanes  # [2] t and u, kept to start the next Newton solve
    matrices: Lanes  # [2, N, N] scratch


@inner
def _band_means(p: _Problem, values: Lanes, means: Lanes) -> None:
    for k in range(len(means)):
        total = 0.0
        for b in range(len(p.widths)):
            total += p.widths[b] * values[b, k]
        means[k] = total


@inner
def _best_rates(weights: np.ndarray, logs: Lanes, levels: Lanes) -> None:
    """Step 3: solve for t and u by Newton's method, given the multipliers' mean logarithms.

    Each of `logs` is then replaced by exp(-itself - its stream's mean rate).
    """
    users, t, u, xi = len(weights), levels[0], levels[1], 0.0
    for k in range(users):
        xi += math.exp(logs[users + k])
    log_xi = math.log(xi)
    for _ in range(30):
        common, sharing, sharing_weight, total, slope, shared = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        for k in range(users):
            own = logs[k] + weights[k] * t
            shares, price = own > u, weights[k] * math.exp(min(own, u))
            common += max(own - u, 0.0)
            sharing += where(shares, 1.0, 0.0)
            sharing_weight += where(shares, weights[k], 0.0)
            total += price
            shared += where(shares, price, 0.0)
            slope += where(shares, 0.0, weights[k] * price)
        u_step, u_per_t = (log_xi + common - u) / (1 + sharing), sharing_weight / (1 + sharing)
        t_step = (0 - total * math.log(total) - shared * u_step) / (slope + shared * u_per_t)
        t_step = min(max(t_step, -2.0), 2.0)
        t, u = t + t_step, u + u_step + u_per_t * t_step
        if not any_lane(abs(t_step) + abs(u_step) > 1e-3):  # what is left is of second order
            break
    levels[0], levels[1] = t, u
    for k in range(users):
        logs[k] = math.exp(0 - min(logs[k] + weights[k] * t, u))
        logs[users + k] = math.exp(min(log_xi - u, 0.0) - logs[users + k])


@inner
def _operator(p: _Problem, logs: Lanes, s: _State, slack: Lanes) -> None:
    """Step 4: each constraint's relative slack at the Lagrangian's maximiser, for multipliers exp(logs)."""
    _band_means(p, logs, s.per_user)
    _best_rates(p.weights, s.per_user, s.levels)
    for b in range(len(p.h)):
        for k in range(len(s.per_user)):
            s.duals[b, k] = math.exp(logs[b, k])
        best_beams(p.h[b], p.leak[b], s.duals[b], s.y[b], s.matrices, s.beams[b])
        s.power[b] = measure(p.h[b], p.leak[b], s.beams[b], s.signal[b], s.interference[b])
        for k in range(len(s.per_user)):
            surrogate = 2 * real(conj(s.y[b, k]) * s.signal[b, k]) - abs2(s.y[b, k]) * s.interference[b, k]
            slack[b, k] = min(max((1 + surrogate) * s.duals[b, k] * s.per_user[k] - 1, -1.0), 1.0)


@inner
def _descend(logs: Lanes, alpha: Lanes, slack: Lanes, out: Lanes) -> None:
    for b in range(len(logs)):
        for k in range(logs.shape[1]):
            out[b, k] = logs[b, k] - alpha * slack[b, k]


@inner
def _extragradient(p: _Problem, s: _State, work: Lanes, alpha: Lanes) -> Lanes:
    """Step 4: solve one subproblem loosely. Returns the step size."""
    logs, trial, slack, trial_slack, metric = work[0], work[1], work[2], work[3], work[4]
    bands, streams = logs.shape
    for b in range(bands):
        for k in range(streams):
            metric[b, k] = p.widths[b] * math.exp(s.rates[b, k])
    _operator(p, logs, s, slack)
    for _ in range(_INNER_STEPS):
        _descend(logs, alpha, slack, trial)  # prediction
        _operator(p, trial, s, trial_slack)
        size, change = 1e-300, 1e-300  # Khobotov's test, in the metric of the multipliers
        for b in range(bands):
            for k in range(streams):
                weight, difference = s.duals[b, k] * metric[b, k], slack[b, k] - trial_slack[b, k]
                size += weight * slack[b, k] * slack[b, k]
                change += weight * difference * difference
        headroom = math.sqrt(size / change)
        _descend(logs, where(0.9 * headroom > 1.0, alpha, 0.0), trial_slack, logs)  # correction
        alpha = min(alpha * min(max(0.6 * headroom, 0.3), 1.3), 2.0)
        _operator(p, logs, s, slack)

    _band_means(p, logs, s.per_user)  # a slack common constraint must be able to come back
    floor = -np.inf
    for k in range(streams // 2, streams):
        floor = max(floor, s.per_user[k] - 15)
    for b in range(bands):
        for k in range(streams // 2, streams):
            logs[b, k] += max(floor - s.per_user[k], 0.0)
    return alpha


@inner
def _transform(p: _Problem, s: _State, logs: Lanes) -> Lanes:
    """Step 2: make the surrogates tight at the beams, and return the weighted max-min rate.

    What carries over to the new subproblem is each multiplier times 1 + SINR.
    """
    for b in range(len(logs)):
        norm = math.sqrt(s.power[b])
        for k in range(logs.shape[1]):
            inverse = 1 / s.interference[b, k]
            rate = math.log(1 + abs2(s.signal[b, k]) * inverse)
            logs[b, k] += s.rates[b, k] - rate
            s.rates[b, k], s.y[b, k] = rate, s.signal[b, k] * (norm * inverse)

    users, rates, common, worst = len(p.weights), s.per_user, np.inf, np.inf
    _band_means(p, s.rates, rates)
    for k in range(users):
        common = min(common, rates[users + k])
    for j in range(users):  # water-filling: try each user as the last to get a share
        total, weight = common, 0.0
        for k in range(users):
            above = rates[k] * p.weights[j] > rates[j] * p.weights[k]
            total += where(above, 0.0, rates[k])
            weight += where(above, 0.0, p.weights[k])
        worst = min(worst, total / weight)
    return worst


@inner
def _transform_given(p: _Problem, s: _State, logs: Lanes) -> Lanes:
    for b in range(len(logs)):
        s.power[b] = measure(p.h[b], p.leak[b], s.beams[b], s.signal[b], s.interference[b])
    return _transform(p, s, logs)


@inner
def _start(h: np.ndarray, sdma: np.ndarray, draws: np.ndarray, warm: np.ndarray, beams: Lanes) -> None:
    """Step 5: a mix of the users' directions for the common beam, and SDMA's beams, reweighted."""
    users, dims = h.shape
    for i in range(dims):
        beams[0, i] = 0j
    for k in range(users):
        norm = 0.0
        for i in range(dims):
            norm += h[k, i].real ** 2 + h[k, i].imag ** 2
        phase = (load(draws[0], k * LANES) + 1j * load(draws[1], k * LANES)) / math.sqrt(norm)
        for i in range(dims):
            beams[0, i] += phase * h[k, i].conjugate()
            beams[k + 1, i] = load(draws[2], k * LANES) * sdma[i, k + 1]
    common_power, private_power, share = 0.0, 0.0, load(draws[3], 0)
    for i in range(dims):
        common_power += abs2(beams[0, i])
        for k in range(users):
            private_power += abs2(beams[k + 1, i])
    for i in range(dims):
        beams[0, i] *= math.sqrt(share / (1 - share) * private_power / common_power)
    for i in range(len(warm)):  # a warm start takes the place of the one with the most common power
        for j in range(users + 1):
            beams[j, i] = where(share > 0.95, warm[i, j], beams[j, i])


@kernel
def _improve(
    h: np.ndarray,
    leak: np.ndarray,
    widths: np.ndarray,
    weights: np.ndarray,
    draws: np.ndarray,
    warm: np.ndarray,
    tolerance: float,
    max_steps: int,
    beams: np.ndarray,
) -> tuple[int, bool]:
    """Replace the SDMA `beams` [B, N, K + 1] by better ones, where there are any."""
    p, (bands, users, dims) = _Problem(h, leak, widths, weights), h.shape
    streams = (bands, 2 * users)
    s = _State(
        complex_lanes((bands, users + 1, dims)),
        real_lanes((bands,)),
        complex_lanes(streams),
        real_lanes(streams),
        complex_lanes(streams),
        real_lanes(streams),
        real_lanes(streams),
        real_lanes((2 * users,)),
        real_lanes((2,)),
        complex_lanes((2, dims, dims)),
    )
    work = real_lanes((5, bands, 2 * users))
    logs, log_users, common = work[0], math.log(users), draws[3, 0, 0] > 0
    for b in range(bands):
        for k in range(2 * users):
            logs[b, k], s.rates[b, k] = -log_users * (1 if k < users else 2 * common), 0.0
        for j in range(users + 1):
            for i in range(dims):
                s.beams[b, j, i] = beams[b, i, j]
    best = lane(_transform_given(p, s, logs), 0) * (1 + 1e-9) + 1e-15  # step 6: the rate to beat

    for b in range(bands):
        _start(h[b], beams[b], draws, warm, s.beams[b])
    rate, alpha = _transform_given(p, s, logs), 0.3
    s.levels[0], s.levels[1] = rate, -log_users
    steps, idle, milestone, milestone_step, converged = 0, 0, best, 0, False
    while steps < max_steps and not converged:
        alpha = _extragradient(p, s, work, alpha)
        last, rate = rate, _transform(p, s, logs)
        winner = -1
        for start in range(LANES):
            if lane(rate, start) > best:
                best, winner = lane(rate, start), start
        for b in range(bands if winner >= 0 else 0):
            scale = 1 / math.sqrt(lane(s.power[b], winner))
            for j in range(users + 1):
                for i in range(dims):
                    beams[b, i, j] = lane(s.beams[b, j, i], winner) * scale
        promising = any_lane(rate + _LOOK_AHEAD * abs(rate - last) > best * (1 + tolerance))
        steps, idle = steps + 1, 0 if promising else idle + 1
        if best > milestone * (1 + tolerance):
            milestone, milestone_step = best, steps
        converged = idle == _PATIENCE or steps - milestone_step == _PLATEAU
    return steps, converged


@functools.cache
def _draws(users: int, common: bool) -> np.ndarray:
    """What sets the starts apart, [4, K, LANES]. Fixed, so that a problem always gets the same answer."""
    rng = np.random.default_rng(0)
    phase = 2 * np.pi * rng.random((users, LANES))
    amplitude = np.exp(1.5 * rng.normal(size=(users, LANES)) * (np.arange(LANES) >= 3))
    return np.array([np.cos(phase), np.sin(phase), amplitude, np.tile(_COMMON_POWER * common, (users, 1))])


def solve_bands(problem: Instance, widths: np.ndarray, start: np.ndarray | None, limits: Limits) -> Outcome:
    """Solve a problem whose `h` and `leak` have a first axis of sub-bands. The beams have it too."""
    h, leak, weights, common = problem
    beams = np.zeros((len(h), h.shape[2], len(weights) + 1), complex)
    for band in range(len(h)):
        steps, converged = solve_sdma(h[band], leak[band], weights, beams[band])
    if common or len(h) > 1:
        draws, warm = _draws(len(weights), common), beams[0, :0] if start is None else start
        stop = limits.tolerance, limits.max_iterations or 200
        steps, converged = _improve(h, leak, widths, weights, draws, warm, *stop, beams)
    return Outcome(beams, steps, converged)


_WHOLE_BAND = np.ones(1)


def solve(problem: Instance, start: np.ndarray | None, limits: Limits) -> Outcome:
    """The SDMA optimum, improved with a common stream if the problem has one."""
    h, leak, weights, common = problem
    (beams,), steps, converged, *_ = solve_bands(
        Instance(h[None], leak[None], weights, common), _WHOLE_BAND, start, limits
    )
    if start is not None:
        beams = max(beams, start, key=problem.min_rate)
    return Outcome(beams, steps, converged, _trace(problem, start, limits, steps) if limits.trace else ())


def _trace(problem: Instance, start: np.ndarray | None, limits: Limits, steps: int) -> Trace:
    """Compiled code has no clock, so time the same solve cut short after each step. SDMA has one entry."""
    trace, seconds = [], 0.0
    for step in range(1, steps + 1 if problem.common else 2):
        began = time.perf_counter()
        beams = solve(problem, start, Limits(limits.tolerance, step, False)).beams
        seconds = max(time.perf_counter() - began, seconds)
        trace.append((seconds, problem.min_rate(beams)))
    return trace
