"""The default solver: the SDMA optimum, improved by fractional programming and extragradient."""

import time

import numpy as np

from rsma_link.precoding.driver import Limits, Outcome, Trace
from rsma_link.precoding.egfp.sdma import balance_sinrs
from rsma_link.precoding.egfp.search import improve
from rsma_link.precoding.egfp.starts import draw_starts, quick_starts
from rsma_link.precoding.egfp.state import CONVERGED, STEPS, Solved
from rsma_link.precoding.problem import Instance

_MAX_STEPS = 2000
_EXACT = 1e-9  # SDMA's last step gains less than this share of the rate


def solve_sdma(problems: Instance, tolerance: float = _EXACT) -> Solved:
    """SDMA's optimum, for contiguous `h` [n, K, N], `leak` [n, K] or [n, K, N, N], and `weights` [n, K]."""
    count, users, dims = problems.h.shape
    beams, outcomes = np.zeros((count, dims, users + 1), complex), np.empty((count, 3))
    balance_sinrs(problems.h, problems.leak, problems.weights, tolerance, beams, outcomes)
    return Solved(beams, outcomes)


def add_common_stream(
    problems: Instance, sdma: Solved, limits: Limits, start: np.ndarray | None = None
) -> Solved:
    """RSMA's beams, or `sdma`'s where none are better.

    The search begins at those beams of `start` [n, N, K + 1] that are not zero, and otherwise at `sdma`'s.
    In a quick one the problems share the lanes of a round, so they must agree in weights and covariances.
    """
    h, leak, weights, _ = problems
    solved = Solved(sdma.beams.copy(), sdma.outcomes.copy())
    given = sdma.beams if start is None else np.where(start.any(1, keepdims=True), start, sdma.beams)
    max_steps = limits.max_iterations or _MAX_STEPS
    starts = quick_starts(*h.shape[:2]) if limits.is_quick else draw_starts(h.shape[1])
    improve(h, leak, weights, given, starts, limits.tolerance, max_steps, solved.beams, solved.outcomes)
    return solved


def solve_batch(problems: Instance, limits: Limits, start: np.ndarray | None = None) -> Solved:
    """Both in turn, if the problems have a common stream."""
    sdma = solve_sdma(problems)
    return add_common_stream(problems, sdma, limits, start) if problems.common else sdma


def solve(problem: Instance, start: np.ndarray | None, limits: Limits) -> Outcome:
    """One problem, as every method takes it. The result is never worse than its start."""
    h, leak, weights, common = problem
    batch = Instance(h[None], leak[None], weights[None], common)
    solved = solve_batch(batch, limits, None if start is None else start[None])
    beams, steps = solved.beams[0], int(solved.outcomes[0, STEPS])
    if start is not None:
        beams = max(beams, start, key=problem.min_rate)
    trace = _trace(problem, start, limits, steps) if limits.trace else ()
    return Outcome(beams, steps, bool(solved.outcomes[0, CONVERGED]), trace)


def _trace(problem: Instance, start: np.ndarray | None, limits: Limits, steps: int) -> Trace:
    """Compiled code has no clock, so time the same solve cut short after each step. SDMA has one entry."""
    trace, seconds = [], 0.0
    for step in range(1, steps + 1 if problem.common else 2):
        began = time.perf_counter()
        beams = solve(problem, start, Limits(limits.tolerance, step, False)).beams
        seconds = max(time.perf_counter() - began, seconds)
        trace.append((seconds, problem.min_rate(beams)))
    return trace
