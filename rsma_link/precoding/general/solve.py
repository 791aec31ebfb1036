"""`solve`: any objective, with floors on rates, per-antenna limits, multicast groups and sample averages."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rsma_link.errors import InputError
from rsma_link.precoding import arguments
from rsma_link.precoding.general.objectives import OBJECTIVES
from rsma_link.precoding.general.solver import Problems, objective_values, solve_batch
from rsma_link.precoding.scaling import scale
from rsma_link.precoding.sizes import check_size
from rsma_link.precoding.solve import solve_mmf

_PER_STREAM = "a scalar or [..., G]"
_NEGLIGIBLE_LIMIT = 1e-30  # of the power: an antenna with a lower limit is switched off


@dataclass(frozen=True)
class ObjectiveSolution:
    """Precoders and the rates that they reach, in bit/s/Hz. `...` is the batch shape of `h`."""

    precoder: np.ndarray  #: [..., Nt, G + 1]. Column 0 is the common beam, all zeros for SDMA.
    value: np.ndarray  #: [...] the least rate over weight, the weighted sum, or the weighted geometric mean
    feasible: np.ndarray  #: [...] False where no precoder was found that meets `min_rates`
    common_rates: np.ndarray  #: [..., G] each stream's share of the common stream
    private_rates: np.ndarray  #: [..., G] for a group, that of its worst member
    iterations: np.ndarray  #: [...] steps taken
    converged: np.ndarray  #: [...] whether the iterates came to rest before the limit on steps

    @property
    def total_rates(self) -> np.ndarray:
        """[..., G] each stream's private rate plus its share of the common one."""
        return self.common_rates + self.private_rates

    @property
    def min_rate(self) -> np.ndarray:
        """[...] the least of the total rates."""
        return self.total_rates.min(-1)


def solve(
    h: ArrayLike,
    power: ArrayLike,
    noise: ArrayLike = 1.0,
    error_var: ArrayLike = 0.0,
    scheme: str = "rsma",
    objective: str = "max-min",
    weights: ArrayLike = 1.0,
    min_rates: ArrayLike = 0.0,
    antenna_power: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    samples: ArrayLike | None = None,
) -> ObjectiveSolution:
    """Find the precoder and common-rate split that maximise an objective: problem (12) of docs/solver.md.

    The options combine. There are G private streams, one for each user unless `groups` is given. A stream's
    rate is its private rate plus its share of the common one. A stream is not served if it has neither a
    weight nor a floor, or if one of its users has a zero channel. One channel [K, Nt] is solved for every
    row of `power`, `weights` or `min_rates`, which traces a rate region in one call.

    Args:
        h: [..., K, Nt] the transmitter's channel estimate, with y = h @ x.
        power: scalar or [...], total transmit power, linear.
        noise: scalar or [..., K], noise power, linear.
        error_var: scalar or [..., K], CSIT error variance per antenna. Rates are then the paper's lower
            bounds. With `samples` it is a further error around each draw, so it is usually left at 0.
        scheme: "rsma", or "sdma" for no common stream.
        objective: "max-min", "sum-rate" or "proportional-fair" (the sum of the rates' logarithms).
        weights: scalar or [..., G]. They multiply the rates or their logarithms; for "max-min" they divide
            the rates, so that a stream of twice the weight gets twice the rate.
        min_rates: scalar or [..., G], floors on the rates in bit/s/Hz. Where they cannot be met, `feasible`
            is False, and the precoder is the one that gives every stream the greatest share of its floor.
        antenna_power: scalar or [..., Nt], a limit on each antenna beside `power`; `inf` for none.
        groups: [K] the private stream, 0 to G - 1, that each user wants. A group gets
            its worst member's rate.
        samples: [..., M, K, Nt] draws of the true channel around `h`. Each user's rates are means over
            them, and minima over users are taken after that.

    Raises:
        InputError: an argument has the wrong shape or an impossible value, or the problem is too large.

    >>> solution = solve([[1, 0], [0, 1]], power=14, objective="sum-rate")  # each user gets log2(1 + 7) bits
    >>> round(float(solution.value), 2)
    6.0
    """
    common = arguments.has_common_stream(scheme)
    if not isinstance(objective, str) or objective not in OBJECTIVES:
        raise InputError(f"objective must be one of {', '.join(OBJECTIVES)}; got {objective!r}")
    h, power = arguments.channels(h), arguments.levels("power", power)
    weights, floors = arguments.levels("weights", weights), arguments.levels("min_rates", min_rates)
    draws = h[..., None, :, :] if samples is None else arguments.channel_samples(samples, h.shape)
    if h.ndim == 2:  # one channel may be solved for several powers, weights or floors
        batch = max(np.shape(power), np.shape(weights)[:-1], np.shape(floors)[:-1], key=len)
        if batch:
            h, draws = np.broadcast_to(h, batch + h.shape), np.broadcast_to(draws, batch + draws.shape)
    batch, (users, antennas) = h.shape[:-2], h.shape[-2:]
    groups = arguments.group_indices(groups, users)
    streams = int(groups.max()) + 1
    check_size(h.shape, streams=streams, samples=draws.shape[-3], general=True)
    if samples is not None:
        arguments.check_finite("h", h)
    power = arguments.fit("power", power, batch, "a scalar or [...]")
    weights = arguments.fit("weights", weights, (*batch, streams), _PER_STREAM)
    floors = arguments.fit("min_rates", floors, weights.shape, _PER_STREAM)

    unconstrained = samples is None and antenna_power is None and not floors.any()
    if objective == "max-min" and unconstrained and np.array_equal(groups, np.arange(users)):
        return _plain_max_min(h, power, noise, error_var, scheme, weights)

    limits = None
    if antenna_power is not None:
        power, limits = _antenna_limits(antenna_power, power, antennas)
        switched_on = limits > _NEGLIGIBLE_LIMIT
        if not switched_on.all():  # an antenna without a channel is never used, whatever its limit
            draws, limits = draws * switched_on[..., None, None, :], np.where(switched_on, limits, 1.0)
        limits = limits.reshape(-1, antennas)
    scaled = scale(draws, power, noise, error_var, name="h" if samples is None else "samples")
    problems = Problems(
        h=scaled.h,
        leak=scaled.leak,
        groups=groups,
        objective=objective,
        weights=weights.reshape(-1, streams),
        floors=floors.reshape(-1, streams),
        antenna_limits=limits,
    )
    solved = solve_batch(problems, common)
    return ObjectiveSolution(
        precoder=solved.beams.reshape(*batch, antennas, streams + 1) * np.sqrt(power)[..., None, None],
        value=solved.value.reshape(batch)[()],
        feasible=solved.feasible.reshape(batch)[()],
        common_rates=solved.shares.reshape(weights.shape),
        private_rates=solved.private.reshape(weights.shape),
        iterations=solved.steps.reshape(batch)[()],
        converged=solved.converged.reshape(batch)[()],
    )


def _antenna_limits(antenna_power: object, power: np.ndarray, antennas: int) -> tuple[np.ndarray, np.ndarray]:
    """The power [...] that the limits allow in all, and each antenna's limit [..., Nt] as a share of that."""
    limits = arguments.as_array("antenna_power", antenna_power, real=True)
    limits = arguments.fit("antenna_power", limits, (*power.shape, antennas), "a scalar or [..., Nt]")
    limits = np.minimum(limits, power[..., None])
    arguments.levels("antenna_power", limits)
    power = np.asarray(np.minimum(power, limits.sum(-1)))
    return power, limits / np.where(power > 0, power, 1.0)[..., None]


def _plain_max_min(
    h: np.ndarray, power: np.ndarray, noise: ArrayLike, error_var: ArrayLike, scheme: str, weights: np.ndarray
) -> ObjectiveSolution:
    """The default solver is specialised for this problem: it is the faster, and for SDMA it is exact."""
    found = solve_mmf(h, power, noise, error_var, scheme, weights=weights)
    users = weights.shape[-1]
    totals = (found.common_rates + found.private_rates).reshape(-1, users)
    value = objective_values("max-min", weights.reshape(-1, users), totals)
    return ObjectiveSolution(
        precoder=found.precoder,
        value=value.reshape(power.shape)[()],
        feasible=np.ones(power.shape, bool)[()],
        common_rates=found.common_rates,
        private_rates=found.private_rates,
        iterations=found.iterations,
        converged=found.converged,
    )
