"""`solve_mmf`: max-min fairness, by the default solver or by any of the baselines."""

from __future__ import annotations

import numbers
import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rsma_link.errors import InputError
from rsma_link.precoding import arguments
from rsma_link.precoding.driver import Limits, Outcome
from rsma_link.precoding.egfp import solver as egfp
from rsma_link.precoding.egfp.state import CONVERGED, STEPS
from rsma_link.precoding.methods import METHODS, TOOLBOX_METHODS, load_solver
from rsma_link.precoding.problem import Instance, reduce, reduce_for_baselines
from rsma_link.precoding.scaling import scale, serve
from rsma_link.precoding.sizes import check_size
from rsma_link.precoding.split import split_max_min


@dataclass(frozen=True)
class Solution:
    """Precoders and the rates that they reach, in bit/s/Hz. `...` is the batch shape of `h`."""

    precoder: np.ndarray  #: [..., Nt, K + 1]. Column 0 is the common beam, all zeros for SDMA.
    common_rates: np.ndarray  #: [..., K] each user's share of the common stream
    private_rates: np.ndarray  #: [..., K]
    min_rate: np.ndarray  #: [...] the least of the users' common + private rates
    iterations: np.ndarray  #: [...] steps taken; outer ones, for a method with an inner loop
    converged: np.ndarray  #: [...] whether the iterates came to rest within the tolerance
    error: np.ndarray  #: [...] why the solver failed, or "". The precoder is then its best so far.
    rate_trace: np.ndarray  #: [..., T] the best min rate after each iteration; NaN past a problem's last
    time_trace: np.ndarray  #: [..., T] seconds spent by then. T is 0 unless `trace` was asked for.


class _Found(NamedTuple):
    """What a solver found for each of n problems."""

    beams: np.ndarray  # [n, N, K + 1] of unit power
    iterations: np.ndarray  # [n]
    converged: np.ndarray  # [n]
    errors: np.ndarray  # [n]
    traces: np.ndarray  # [n, T, 2] seconds and rates


def solve_mmf(
    h: ArrayLike,
    power: ArrayLike,
    noise: ArrayLike = 1.0,
    error_var: ArrayLike = 0.0,
    scheme: str = "rsma",
    method: str = "egfp",
    *,
    weights: ArrayLike = 1.0,
    error_cov: ArrayLike | None = None,
    start: ArrayLike | None = None,
    tolerance: float = 5e-4,
    max_iterations: int | None = None,
    trace: bool = False,
) -> Solution:
    """Find the precoder and common-rate split that maximise the worst user's rate.

    With CSIT error, rates are the paper's lower bounds on the ergodic rates. A user whose channel
    is zero gets rate 0, and the others are served max-min fairly. If the solver fails on a problem,
    `Solution.error` and a warning say so, and the other problems are solved as usual.

    Args:
        h: [..., K, Nt] the transmitter's channel estimate, with y = h @ x.
        power: scalar or [...], total transmit power, linear.
        noise: scalar or [..., K], noise power, linear.
        error_var: scalar or [..., K], CSIT error variance per antenna.
        scheme: "rsma", or "sdma" for no common stream, which "egfp" solves to its global optimum.
        method: one of those in docs/solver.md.
        weights: scalar or [..., K]. The least rate / weight is maximised, so a user of twice the weight
            gets twice the rate, and one of weight 0 is not served.
        error_cov: [..., K, Nt, Nt] in place of `error_var`: the R_k with which beam p leaks p^H R_k p.
        start: [..., Nt, K + 1] a precoder to start from, at any power. A beam that is zero stays zero,
            except with "egfp".
        tolerance: stop when less than about this share of the rate is left to gain.
        max_iterations: a limit on `Solution.iterations`, in place of the method's own.
        trace: whether to fill in `rate_trace` and `time_trace`.

    Raises:
        InputError: an argument has the wrong shape or an impossible value, or the problem is too large.

    >>> solution = solve_mmf([[1, 0], [1, 0]], power=15)  # identical users share log2(16) bits
    >>> round(float(solution.min_rate), 2)
    2.0
    """
    common = arguments.has_common_stream(scheme)
    limits = _check_options(method, error_cov, tolerance, max_iterations, trace)
    h, power = arguments.channels(h), arguments.levels("power", power)
    if h.ndim == 2 and not isinstance(power, float):  # one channel at several powers
        h = np.broadcast_to(h, power.shape + h.shape)
    check_size(h.shape, covariances=error_cov is not None, toolbox=method in TOOLBOX_METHODS)
    batch, (users, antennas) = h.shape[:-2], h.shape[-2:]
    power = arguments.fit("power", power, batch, "a scalar or [...]")
    scaled = scale(h[..., None, :, :], power, noise, error_var, error_cov)
    weights = arguments.fit("weights", arguments.levels("weights", weights), h.shape[:-1], arguments.PER_USER)
    weights = weights.reshape(-1, users)
    all_served = serve(weights, scaled.snr)
    problems = Instance(scaled.h[:, 0], scaled.leak, weights, common)
    if start is not None:
        start = arguments.matrices("start", start, (*batch, antennas, users + 1), "[..., Nt, K + 1]")
        start = start.reshape(-1, antennas, users + 1)

    found = _solve(problems, all_served, method, start, limits)
    shares, private, least = np.empty(weights.shape), np.empty(weights.shape), np.empty(len(weights))
    split_max_min(problems.h, problems.leak, found.beams, weights, shares, private, least)
    traces = found.traces.reshape(batch + found.traces.shape[1:])
    return Solution(
        precoder=found.beams.reshape(*batch, antennas, users + 1) * np.sqrt(power)[..., None, None],
        common_rates=shares.reshape(*batch, users),
        private_rates=private.reshape(*batch, users),
        min_rate=least.reshape(batch)[()],
        iterations=found.iterations.reshape(batch)[()],
        converged=found.converged.reshape(batch)[()],
        error=found.errors.reshape(batch)[()],
        rate_trace=traces[..., 1],
        time_trace=traces[..., 0],
    )


def _check_options(
    method: str, error_cov: object, tolerance: float, max_iterations: int | None, trace: bool
) -> Limits:
    if not isinstance(method, str):
        raise InputError(f"method must be one name, got {method!r}")
    load_solver(method)
    if not (isinstance(tolerance, float | numbers.Real) and 0 < tolerance < 1):
        raise InputError(f"tolerance must lie between 0 and 1, got {tolerance!r}")
    if max_iterations is not None and not (
        isinstance(max_iterations, int | np.integer) and 0 < max_iterations < 10**9
    ):
        raise InputError(f"max_iterations must be a whole number from 1 to 1e9; got {max_iterations!r}")
    if method == "egfp-lowdim" and error_cov is not None:
        raise InputError(
            "egfp-lowdim cannot take error_cov: it keeps the beams in the span of the estimates, which is "
            "optimal only if each error covariance is a multiple of the identity. Use error_var, or the "
            "method egfp or egfp-paper"
        )
    return Limits(float(tolerance), max_iterations and int(max_iterations), trace)


def _solve(
    problems: Instance, all_served: bool, method: str, start: np.ndarray | None, limits: Limits
) -> _Found:
    """Solve a batch, in the span of the channels where that loses nothing."""
    basis = None
    if problems.leak.ndim == 2 and METHODS[method].reduced:
        h, basis = reduce(problems.h) if method == "egfp" else reduce_for_baselines(problems.h)
    if basis is not None:
        problems = problems._replace(h=np.ascontiguousarray(h))
        start = None if start is None else basis.conj().mT @ start
    if method == "egfp" and start is None and not limits.trace and all_served:
        found = _solve_together(problems, limits)
    else:
        found = _solve_in_turn(problems, method, start, limits)
    return found if basis is None else found._replace(beams=basis @ found.beams)


def _solve_together(problems: Instance, limits: Limits) -> _Found:
    """The default solver takes the whole batch in one call, if every user is served."""
    solved, count = egfp.solve_batch(problems, limits), len(problems.h)
    steps, converged = solved.outcomes[:, STEPS].astype(int), solved.outcomes[:, CONVERGED] > 0
    return _Found(solved.beams, steps, converged, np.zeros(count, str), np.empty((count, 0, 2)))


def _solve_in_turn(problems: Instance, method: str, start: np.ndarray | None, limits: Limits) -> _Found:
    """Hand the solver one problem at a time, without the users that are not served."""
    solver = load_solver(method)
    count, users, dims = problems.h.shape
    beams = np.zeros((count, dims, users + 1), complex)
    outcomes = [Outcome(each, 0, True) for each in beams]
    for n in np.flatnonzero(problems.weights.any(1)):
        served = np.flatnonzero(problems.weights[n])
        columns = [0, *(served + 1)]
        weights = problems.weights[n, served]
        problem = Instance(problems.h[n, served], problems.leak[n, served], weights, problems.common)
        given = None if start is None else _at_unit_power(start[n][:, columns], problems.common)
        outcome = solver(problem, given, limits)
        beams[n][:, columns] = outcome.beams
        outcomes[n] = outcome if limits.trace else outcome._replace(trace=())

    traces = np.full((count, max((len(each.trace) for each in outcomes), default=0), 2), np.nan)
    for row, outcome in zip(traces, outcomes):
        row[: len(outcome.trace)] = np.reshape(outcome.trace, (-1, 2))
    errors = np.array([outcome.error for outcome in outcomes], str)
    if failures := np.count_nonzero(errors != ""):
        message = f"the solver failed on {failures} of {count} problems; see Solution.error"
        warnings.warn(message, RuntimeWarning, stacklevel=4)
    iterations = np.array([outcome.iterations for outcome in outcomes], int)
    converged = np.array([outcome.converged for outcome in outcomes], bool)
    return _Found(beams, iterations, converged, errors, traces)


def _at_unit_power(start: np.ndarray, common: bool) -> np.ndarray | None:
    start = np.ascontiguousarray(start)
    if not common:
        start[:, 0] = 0
    return start / np.linalg.norm(start) if start.any() else None
