"""`solve_mmf`: the entry point to the solvers."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rsma_link.errors import InputError
from rsma_link.precoding.egfp import improve_with_common_stream
from rsma_link.precoding.problem import Problem
from rsma_link.precoding.rates import stream_sinrs, water_fill
from rsma_link.precoding.sdma import solve_sdma


@dataclass(frozen=True)
class Solution:
    """Precoders and the rates that they reach, in bit/s/Hz. `...` is the batch shape of `h`."""

    precoder: np.ndarray  #: [..., Nt, K + 1]. Column 0 is the common beam, all zeros for SDMA.
    common_rates: np.ndarray  #: [..., K] each user's share of the common stream
    private_rates: np.ndarray  #: [..., K]
    min_rate: np.ndarray  #: [...] the least of the users' common + private rates
    iterations: np.ndarray  #: [...] outer steps taken
    converged: np.ndarray  #: [...] false where the solver stopped at its step limit


def solve_mmf(
    h: ArrayLike,
    power: ArrayLike,
    noise: ArrayLike = 1.0,
    error_var: ArrayLike = 0.0,
    scheme: str = "rsma",
    method: str = "egfp",
) -> Solution:
    """Find the precoder and common-rate split that maximise the worst user's rate.

    With CSIT error, rates are the paper's lower bounds on the ergodic rates. A user whose channel
    is zero gets rate 0, and the others are served max-min fairly.

    Args:
        h: [..., K, Nt] the transmitter's channel estimate, with y = h @ x.
        power: scalar or [...], total transmit power, linear.
        noise: scalar or [..., K], noise power, linear.
        error_var: scalar or [..., K], CSIT error variance per antenna.
        scheme: "rsma", or "sdma" for no common stream. SDMA is solved to its global optimum.
        method: "egfp".

    Raises:
        InputError: an argument has the wrong shape or an impossible value.

    >>> solution = solve_mmf([[1, 0], [1, 0]], power=15)  # identical users share log2(16) bits
    >>> round(float(solution.min_rate), 2)
    2.0
    """
    if scheme not in ("rsma", "sdma"):
        raise InputError(f"scheme must be 'rsma' or 'sdma', got {scheme!r}")
    if method != "egfp":
        raise InputError(f"method must be 'egfp', got {method!r}")
    problem = Problem.build(h, power, noise, error_var)
    beams, iterations, converged = _solve_batch(problem, scheme)

    common, private = (
        np.log1p(each) / np.log(2) for each in stream_sinrs(problem.h, beams, 1.0, problem.leak)
    )
    shares = water_fill(common.min(-1, where=problem.served, initial=np.inf), private, problem.served)
    precoder = beams * np.sqrt(problem.power)[..., None, None]
    return Solution(precoder, shares, private, (shares + private).min(-1), iterations[()], converged[()])


def _solve_batch(problem: Problem, scheme: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Unit-power beams [..., Nt, K + 1], iteration counts and convergence flags."""
    h, basis = problem.h, None
    *batch, users, antennas = h.shape
    if antennas > users:  # the paper's Theorem 2: optimal beams lie in the span of the estimates
        basis, triangle = np.linalg.qr(h.conj().mT)
        h = triangle.conj().mT

    beams = np.zeros((*batch, h.shape[-1], users + 1), complex)
    iterations, converged = np.zeros(batch, int), np.ones(batch, bool)
    for index in np.ndindex(*batch):
        served = problem.served[index].nonzero()[0]
        if len(served):
            one = np.ascontiguousarray(h[index][served]), problem.leak[index][served]
            found = np.zeros((h.shape[-1], len(served) + 1), complex)
            iterations[index], converged[index] = solve_sdma(*one, found)
            if scheme == "rsma":
                iterations[index], converged[index] = improve_with_common_stream(*one, found)
            beams[index][:, 0], beams[index][:, served + 1] = found[:, 0], found[:, 1:]
    return beams if basis is None else basis @ beams, iterations, converged
