"""Generalised power iteration (GPI), the paper's toolbox-free baseline.

Each rate is log(f^H A f / f^H B f) in the stacked beams f, with block-diagonal A and B that take the
noise as ||f||^2. LogSumExp turns each minimum over users into softmax weights, and a multiplier gamma
weighs the common rate against the private ones. The stationary points are the fixed points of

    f <- (sum weight B / f^H B f)^-1 (sum weight A / f^H A f) f.

One outer iteration is one value of gamma. The best iterate of any is kept.
"""

import functools

import numpy as np

from rsma_link.compiled.jit import kernel
from rsma_link.precoding import kernels
from rsma_link.precoding.driver import Limits, Outcome, Steps, iterate
from rsma_link.precoding.problem import Instance

_SMOOTHING = 0.1 * np.log(2)  # 0.1 bit
_MAX_STEPS = 500

Channel = tuple[np.ndarray, np.ndarray, np.ndarray]  # h, and the error's variance and covariance


@kernel
def _block(channel: Channel, on_gain: np.ndarray, on_error: np.ndarray, on_noise: float) -> np.ndarray:
    """sum_k (on_gain_k h_k^H h_k + on_error_k R_k) + on_noise I"""
    h, variance, covariance = channel
    block = np.zeros((h.shape[1], h.shape[1]), np.complex128)
    for k in range(len(h)):
        for i in range(len(block)):
            block[i, i] += on_error[k] * variance[k] + on_noise / len(h)
            for j in range(len(block)):
                block[i, j] += on_gain[k] * h[k, i].conjugate() * h[k, j]
                if len(covariance):
                    block[i, j] += on_error[k] * covariance[k, i, j]
    return block


@kernel
def _power_step(channel: Channel, f: np.ndarray, on_a: np.ndarray, on_b: np.ndarray) -> np.ndarray:
    """One iteration, given each stream's weight over f^H A f and over f^H B f, both [2, K]."""
    h, all_a, all_b = channel[0], on_a[0] + on_a[1], on_b[0] + on_b[1]
    common = _block(channel, on_a[0], on_a[0], all_a.sum()) @ f
    kernels.solve_in_place(_block(channel, np.zeros(len(h)), on_b[0], all_b.sum()), common)
    stepped, own = _block(channel, all_a, all_a, all_a.sum()) @ f, np.conj(h.T).copy()
    shared = _block(channel, all_b, all_b, all_b.sum())
    kernels.solve_in_place(shared.copy(), stepped)
    kernels.solve_in_place(shared, own)
    heard, heard_own = h @ stepped, h @ own
    for i in range(len(f)):
        stepped[i, 0] = common[i, 0]
        for k in range(len(h)):  # Sherman-Morrison takes the user's own signal out of its block of B
            stepped[i, k + 1] += (
                own[i, k] * heard[k, k + 1] * (on_b[1, k] / (1 - on_b[1, k] * heard_own[k, k].real))
            )
    return stepped


@kernel
def _unit(f: np.ndarray) -> np.ndarray:
    return f * (1 / np.sqrt(kernels.column_products(f, f).sum()))


@kernel
def _iterate(
    channel: Channel, weights: np.ndarray, f: np.ndarray, gamma: float, kept: float, tolerance: float
) -> tuple[np.ndarray, float, bool]:
    """The best iterate for one gamma, its min rate, and whether the iteration reached a fixed point."""
    best, best_rate = f, -1.0
    for _ in range(_MAX_STEPS):
        gains = channel[0] @ f
        received = kernels.received_powers(gains, f, kernels.column_products(f, f), channel[1], channel[2])
        rates, weight = kernels.rates_in_nats(gains, received), np.empty_like(received)
        if kernels.min_rate(rates, weights) > best_rate:
            best, best_rate = f, kernels.min_rate(rates, weights)
        for stream, scale in enumerate((gamma, 1.0)):
            divisor = weights**stream  # only the private rates are weighted
            scaled = rates[stream] / divisor
            softmax = np.exp((scaled.min() - scaled) / _SMOOTHING)
            for k in range(len(softmax)):
                weight[stream, k] = scale * softmax[k] / softmax.sum() / divisor[k]
        change = _unit(_power_step(channel, f, weight / received, weight * np.exp(rates) / received)) - f
        if not kernels.column_products(change, change).sum() > tolerance**2:
            return best, best_rate, bool(np.isfinite(change[0, 0].real))
        f = _unit(f + (1 - kept) * change)
    return best, best_rate, False


def _steps(problem: Instance, start: np.ndarray, printed: bool, tolerance: float) -> Steps:
    if printed:
        gammas, kept = np.arange(0.0, 51, 2), 0.0
    else:  # Undamped it often oscillates. The KKT conditions put gamma in [1 / K, 1], which the paper skips.
        gammas, kept = np.r_[0, np.geomspace(0.5 / len(problem.h), 1, 9), 1.5, 2, 4], 0.97
    channel = (problem.h, *kernels.split_error(problem.leak))
    start = np.ascontiguousarray(start)
    best_rate = -np.inf
    for gamma in gammas if problem.common else [0.0]:
        beams, rate, at_rest = _iterate(channel, problem.weights, start, gamma, kept, tolerance)
        if rate > best_rate:
            best, best_rate = (beams, at_rest), rate
        yield best


def solve(problem: Instance, start: np.ndarray | None, limits: Limits, printed: bool = False) -> Outcome:
    steps = functools.partial(_steps, printed=printed, tolerance=limits.tolerance)
    return iterate(steps, problem, start, limits, max_iterations=100, window=100)


solve_as_printed = functools.partial(solve, printed=True)
