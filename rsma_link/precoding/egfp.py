"""The default solver: fractional programming outside, extragradient on the dual inside.

docs/solver.md derives it; the step numbers here are that page's. Eight starts run side by side, one
in each vector lane, so every "scalar" below that depends on the beams is really eight.

The problem is normalised: the noise is ||P||_F^2, and `leak` is the CSIT error variance. Arrays of
length 2K hold the K private constraints, then the K common ones.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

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
_MAX_OUTER_STEPS = 200
_INNER_STEPS = 8
_TOLERANCE = 5e-4  # a start is promising if, at its present pace, it beats the best by this share...
_LOOK_AHEAD = 4.0  # ...within this many outer steps
_PATIENCE = 3  # outer steps without a promising start
_PLATEAU = 30  # outer steps without such a gain, for a start that oscillates and so always looks promising


class _State(NamedTuple):
    beams: Lanes  # [K + 1, N], the common beam first
    signal: Lanes  # [2K] a = h_k p
    interference: Lanes  # [2K] I, noise included
    y: Lanes  # [2K] the quadratic transform's auxiliary variables
    sinr: Lanes  # [2K] at the point where y was set
    cholesky: Lanes  # [N, N] lower factor of A, with its diagonal inverted
    level: Lanes  # [1] e^u, kept to start the next Newton solve


@inner
def _exp(x: Lanes) -> Lanes:
    """exp(x) to second order. It only shapes steps, so being positive and rising is enough."""
    root = 1 + x * (0.25 + x * 0.03125)
    return (root * root) * (root * root)


@inner
def _measure(h: np.ndarray, leak: np.ndarray, s: _State) -> Lanes:
    """Step 2: every stream's signal a and interference I under the beams. Returns ||P||_F^2."""
    users, dims = h.shape
    common_power, private_power = 0.0, 0.0
    for i in range(dims):
        common_power += abs2(s.beams[0, i])
        for j in range(users):
            private_power += abs2(s.beams[j + 1, i])
    for k in range(users):
        interference = common_power + (1 + leak[k]) * private_power
        for j in range(users + 1):
            gain = 0j
            for i in range(dims):
                gain += h[k, i] * s.beams[j, i]
            if j == 0:
                s.signal[users + k] = gain
            elif j == k + 1:
                s.signal[k] = gain
            else:
                interference += abs2(gain)
        s.interference[k] = interference
        s.interference[users + k] = interference + abs2(s.signal[k]) + leak[k] * common_power
    return common_power + private_power


@inner
def _factorise(a: Lanes, loading: Lanes) -> None:
    """Replace the lower triangle of `a` by the Cholesky factor of a + loading I."""
    for i in range(len(a)):
        pivot = real(a[i, i]) + loading
        for j in range(i):
            entry = a[i, j]
            for n in range(j):
                entry -= a[i, n] * conj(a[j, n])
            a[i, j] = entry * real(a[j, j])
            pivot -= abs2(a[i, j])
        a[i, i] = 1 / math.sqrt(pivot)


@inner
def _best_beams(h: np.ndarray, leak: np.ndarray, duals: Lanes, s: _State) -> None:
    """Step 3: the beams that maximise the Lagrangian at the multipliers `duals` = (nu, xi)."""
    users, dims = h.shape
    a, private_loading, common_loading = s.cholesky, 0.0, 0.0
    for i in range(dims):
        s.beams[0, i] = 0j
        for j in range(i + 1):
            a[i, j] = 0j
    for k in range(users):
        common_weight = duals[users + k] * abs2(s.y[users + k])
        weight = duals[k] * abs2(s.y[k]) + common_weight
        private_loading += weight * (1 + leak[k])
        common_loading += weight + common_weight * leak[k]
        pull = duals[users + k] * s.y[users + k]
        for i in range(dims):
            s.beams[0, i] += pull * h[k, i].conjugate()
            weighted = weight * h[k, i].conjugate()
            for j in range(i + 1):
                a[i, j] += weighted * h[k, j]
    for i in range(dims):
        s.beams[0, i] *= 1 / common_loading

    _factorise(a, private_loading)
    for k in range(users):
        quadratic = 0.0  # h_k A^-1 h_k^H
        for i in range(dims):
            entry = h[k, i].conjugate()
            for j in range(i):
                entry -= a[i, j] * s.beams[k + 1, j]
            s.beams[k + 1, i] = entry * real(a[i, i])
            quadratic += abs2(s.beams[k + 1, i])
        sherman_morrison = s.y[k] * (duals[k] / max(1 - duals[k] * abs2(s.y[k]) * quadratic, 1e-15))
        for i in range(dims - 1, -1, -1):
            entry = s.beams[k + 1, i] * sherman_morrison
            for j in range(i + 1, dims):
                entry -= conj(a[j, i]) * s.beams[k + 1, j]
            s.beams[k + 1, i] = entry * real(a[i, i])


@inner
def _best_rates(duals: Lanes, level: Lanes) -> tuple[Lanes, Lanes]:
    """Step 3: solve for level[0] = e^u by Newton's method in u. Returns exp(-t) and exp(sum c)."""
    users = len(duals) // 2
    xi = 0.0
    for k in range(users):
        xi += duals[users + k]
    for _ in range(50):
        inverse = 1 / level[0]
        exp_minus_t, exp_common, sharing = 0.0, 1.0, 0.0
        for k in range(users):
            exp_minus_t += min(duals[k], level[0])
            exp_common *= max(duals[k] * inverse, 1.0)
            sharing += where(duals[k] > level[0], 1.0, 0.0)
        wanted = exp_minus_t * xi * exp_common
        gap = 2 * (wanted - level[0]) / (wanted + level[0])  # log(wanted / level) near the root
        if not any_lane(abs(gap) > 1e-6):
            break
        level[0] *= _exp(gap * exp_minus_t / ((1 + sharing) * exp_minus_t - sharing * level[0]))
    return exp_minus_t, exp_common


@inner
def _operator(h: np.ndarray, leak: np.ndarray, duals: Lanes, s: _State, slack: Lanes) -> Lanes:
    """Step 4: each constraint's relative slack at the Lagrangian's maximiser. Returns ||P||_F^2."""
    users = len(h)
    _best_beams(h, leak, duals, s)
    power = _measure(h, leak, s)
    exp_minus_t, exp_common = _best_rates(duals, s.level)
    per_level, per_common = 1 / s.level[0], 1 / exp_common
    for k in range(2 * users):
        surrogate = 2 * real(conj(s.y[k]) * s.signal[k]) - abs2(s.y[k]) * s.interference[k]
        exp_minus_rate = exp_minus_t * max(duals[k] * per_level, 1.0) if k < users else per_common
        slack[k] = min(max((1 + surrogate) * exp_minus_rate - 1, -1.0), 1.0)
    return power


@inner
def _extragradient(
    h: np.ndarray, leak: np.ndarray, s: _State, work: Lanes, alpha: Lanes
) -> tuple[Lanes, Lanes]:
    """Step 4: solve one subproblem loosely. Returns the step size and ||P||_F^2."""
    users = len(h)
    duals, trial, slack, trial_slack = work[0], work[1], work[2], work[3]
    power = _operator(h, leak, duals, s, slack)
    for _ in range(_INNER_STEPS):
        for k in range(2 * users):  # prediction
            trial[k] = duals[k] * _exp(0 - alpha * slack[k])
        _operator(h, leak, trial, s, trial_slack)

        size, change = 1e-300, 1e-300  # Khobotov's test, in the metric of the multipliers
        for k in range(2 * users):
            weight, difference = duals[k] * (1 + s.sinr[k]), slack[k] - trial_slack[k]
            size += weight * slack[k] * slack[k]
            change += weight * difference * difference
        headroom = math.sqrt(size / change)
        accepted = where(0.9 * headroom > 1.0, alpha, 0.0)
        alpha = min(alpha * min(max(0.6 * headroom, 0.3), 1.3), 2.0)

        xi = 0.0
        for k in range(2 * users):  # correction
            duals[k] *= _exp(0 - accepted * trial_slack[k])
        for k in range(users, 2 * users):
            xi += duals[k]
        for k in range(users, 2 * users):  # a slack constraint must be able to come back
            duals[k] = max(duals[k], 1e-7 * xi)
        power = _operator(h, leak, duals, s, slack)
    return alpha, power


@inner
def _transform(s: _State, power: Lanes, duals: Lanes) -> None:
    """Step 2: make the surrogates tight at the beams, and carry each multiplier times 1 + SINR over."""
    norm = math.sqrt(power)
    for k in range(len(duals)):
        sinr = abs2(s.signal[k]) / s.interference[k]
        duals[k] *= (1 + s.sinr[k]) / (1 + sinr)
        s.sinr[k] = sinr
        s.y[k] = s.signal[k] * (norm / s.interference[k])


@inner
def _min_rate(sinr: Lanes, rates: Lanes) -> Lanes:
    """The worst user's rate in nats, once the common rate is water-filled over the private rates."""
    users = len(sinr) // 2
    common_sinr = np.inf
    for k in range(users):
        rates[k] = math.log(1 + sinr[k])
        common_sinr = min(common_sinr, sinr[users + k])
    common_rate, worst = math.log(1 + common_sinr), np.inf
    for j in range(users):
        total, sharing = common_rate, 0.0
        for k in range(users):
            total += where(rates[k] > rates[j], 0.0, rates[k])
            sharing += where(rates[k] > rates[j], 0.0, 1.0)
        worst = min(worst, total / sharing)
    return worst


@inner
def _start(h: np.ndarray, sdma: np.ndarray, draws: np.ndarray, beams: Lanes) -> None:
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


@kernel
def _solve(h: np.ndarray, leak: np.ndarray, draws: np.ndarray, beams: np.ndarray) -> tuple[int, bool]:
    users, dims = h.shape
    pair = (2 * users,)
    s = _State(
        complex_lanes((users + 1, dims)),
        complex_lanes(pair),
        real_lanes(pair),
        complex_lanes(pair),
        real_lanes(pair),
        complex_lanes((dims, dims)),
        real_lanes((1,)),
    )
    work = real_lanes((4, 2 * users))
    duals, scratch = work[0], work[1]
    for k in range(2 * users):
        duals[k], s.sinr[k] = (1 / users if k < users else 1 / users**2), 0.0

    for j in range(users + 1):  # step 6: SDMA is the rate to beat
        for i in range(dims):
            s.beams[j, i] = beams[i, j]
    _transform(s, _measure(h, leak, s), duals)
    best = lane(_min_rate(s.sinr, scratch), 0) * (1 + 1e-9) + 1e-15

    _start(h, beams, draws, s.beams)
    _transform(s, _measure(h, leak, s), duals)
    rate, alpha, s.level[0] = _min_rate(s.sinr, scratch), 0.3, duals[0]
    steps, idle, milestone, milestone_step, converged = 0, 0, best, 0, False
    while steps < _MAX_OUTER_STEPS and not converged:
        alpha, power = _extragradient(h, leak, s, work, alpha)
        _transform(s, power, duals)
        last, rate = rate, _min_rate(s.sinr, scratch)
        for start in range(LANES):
            if lane(rate, start) > best:
                best, norm = lane(rate, start), math.sqrt(lane(power, start))
                for j in range(users + 1):
                    for i in range(dims):
                        beams[i, j] = lane(s.beams[j, i], start) * (1 / norm)
        promising = any_lane(rate + _LOOK_AHEAD * abs(rate - last) > best * (1 + _TOLERANCE))
        steps, idle = steps + 1, 0 if promising else idle + 1
        if best > milestone * (1 + _TOLERANCE):
            milestone, milestone_step = best, steps
        converged = idle == _PATIENCE or steps - milestone_step == _PLATEAU
    return steps, converged


@functools.cache
def _draws(users: int) -> np.ndarray:
    """What sets the starts apart, [4, K, LANES]. Fixed, so that a problem always gets the same answer."""
    rng = np.random.default_rng(0)
    phase = 2 * np.pi * rng.random((users, LANES))
    amplitude = np.exp(1.5 * rng.normal(size=(users, LANES)) * (np.arange(LANES) >= 3))
    return np.array([np.cos(phase), np.sin(phase), amplitude, np.tile(_COMMON_POWER, (users, 1))])


def improve_with_common_stream(h: np.ndarray, leak: np.ndarray, beams: np.ndarray) -> tuple[int, bool]:
    """Replace the optimal SDMA `beams` [N, K + 1] by better rate-splitting ones, where there are any.

    Returns the number of outer steps, and whether they converged.
    """
    return _solve(h, leak, _draws(len(h)), beams)
