"""The outer loop that the iterative solvers share: limits, the best iterate, stopping and failures."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rsma_link.precoding.problem import Instance
from rsma_link.precoding.start import default_start

Trace = Sequence[tuple[float, float]]  # after each iteration: seconds so far, and the best min rate so far
Steps = Iterator[tuple[np.ndarray, bool]]  # each iterate's beams, and whether its subproblem was solved


class Limits(NamedTuple):
    tolerance: float
    max_iterations: int | None  # None leaves it to the solver
    trace: bool
    is_quick: bool = False  # whether the default solver makes do with few starts


class Outcome(NamedTuple):
    beams: np.ndarray  # [N, K + 1] of unit power
    iterations: int
    converged: bool
    trace: Trace = ()
    error: str = ""


def _little_left(best: list[float], window: int, tolerance: float, crawls: bool) -> bool:
    """Whether the last window's gain and all that follow, if they shrink as it did, are under the tolerance.

    Looking only at the last gain would take a slow crawl for convergence. A method that `crawls` closes
    only about 1 / SINR of the gap in a step, which at an SINR over some hundreds is too little to show.
    """
    if len(best) <= 2 * window:
        return False
    gain, earlier = best[-1] - best[-1 - window], best[-1 - window] - best[-1 - 2 * window]
    shrinkage = max(1 - gain / max(earlier, 1e-300), 0.01)
    if crawls:
        shrinkage = min(shrinkage, window / max(2 ** best[-1] - 300, window))
    return gain <= tolerance * best[-1] * shrinkage


def iterate(
    steps: Callable[[Instance, np.ndarray], Steps],
    problem: Instance,
    start: np.ndarray | None,
    limits: Limits,
    *,
    max_iterations: int,
    window: int,
    crawls: bool = False,
) -> Outcome:
    """Follow `steps` until they end or stop gaining. On a failure, the best iterate so far is kept."""
    began = time.perf_counter()
    beams = default_start(problem) if start is None else start
    rates, trace, converged, error = [problem.min_rate(beams)], [], False, ""
    try:
        for iterate, solved in steps(problem, beams):
            if not (np.isfinite(iterate).all() and iterate.any()):
                raise ArithmeticError("an iterate was zero or not finite")
            iterate = iterate / np.linalg.norm(iterate)
            rate = problem.min_rate(iterate)
            beams = iterate if rate > rates[-1] else beams
            rates.append(max(rate, rates[-1]))
            trace.append((time.perf_counter() - began, rates[-1]))
            # Iterates that lie well under the best one are not at rest, however flat the best is.
            converged = solved and rate >= rates[-1] * (1 - 2 * limits.tolerance)
            if converged and _little_left(rates, window, limits.tolerance, crawls):
                break
            if len(trace) == (limits.max_iterations or max_iterations):
                converged = False
                break
    except (ArithmeticError, np.linalg.LinAlgError) as failure:
        converged, error = False, str(failure) or type(failure).__name__
    return Outcome(beams, len(trace), converged, trace, error)
