"""Each scheme's beams for one slot."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import compact_kernel
from rsma_link.compiled.simd import abs2
from rsma_link.precoding.driver import Limits
from rsma_link.precoding.egfp import solver as egfp
from rsma_link.precoding.egfp.state import RATE, Solved
from rsma_link.precoding.problem import NEGLIGIBLE_SNR, Instance, reduce
from rsma_link.precoding.rates import max_min_rate, water_fill
from rsma_link.precoding.solve import solve_mmf
from rsma_link.precoding.stages import Stages, aligned_pairs, weakest_first
from rsma_link.scheduling.estimate import Estimate, for_rows, row_count
from rsma_link.scheduling.gains import error_correlation
from rsma_link.scheduling.protocol import Cell, Csit
from rsma_link.scheduling.tuning import current


@dataclass(slots=True)
class _SdmaOptimum:
    problems: Instance  # one for each sub-band
    basis: np.ndarray | None  # of their channels, as `reduce` gives it
    solved: Solved


@dataclass(slots=True)
class Served:
    """The rows that a slot serves, as a solver gets them: as K users, at unit power and unit noise."""

    users: np.ndarray  # [K] their numbers among the `Estimate`'s rows
    h: np.ndarray  # [B, K, Nt] the estimate
    error_var: np.ndarray  # [B, K]
    error_correlation: np.ndarray | None  # [all the cell's users, Nt, Nt] if the error is not isotropic
    weights: np.ndarray  # [K] the ratios that their rates should have, with a mean of 1
    shares: np.ndarray  # [B] each sub-band's share of the band
    limits: Limits  # of EG-FP
    sdma: _SdmaOptimum | None = None  # once it is known, since EG-FP starts from it
    by_function: "Design | None" = None  # likewise a user's function's, whose power its fallback must keep to

    @property
    def error_cov(self) -> np.ndarray | None:
        """[B, K, Nt, Nt] if the error is not isotropic."""
        if self.error_correlation is None:
            return None
        return (
            self.error_var[..., None, None] * self.error_correlation[self.users % len(self.error_correlation)]
        )


class Design(NamedTuple):
    """Beams, and who decodes what.

    One with several stages has its C - 1 further common beams after all the others. Its `first` is [D, K], in
    decoding order, and its `common_split` is [C, K].
    """

    precoder: np.ndarray  # [B, Nt, V + 1] at unit power
    first: np.ndarray  # [K] the column that each user decodes before its own, or -1
    bound: float  # the optimiser's max-min rate, in bit/s/Hz
    common_split: np.ndarray | None = None  # [K] if the optimiser has its own; otherwise it is water-filled
    is_own: bool = True  # False if the scheduler has put in directions other than the scheme's
    rates: np.ndarray | None = None  # with several stages, the optimiser's for each column, in bit/s/Hz

    def cancels(self) -> list[int | None]:
        """`first`, as a `Grant` has it."""
        return [None if column < 0 else column for column in self.first.tolist()]


def common_split(design: Design, sizes: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
    """The users' shares of the common stream, when the streams carry `sizes` [K + 1]."""
    if not sizes[0]:
        return None
    if design.common_split is not None and design.common_split.any():
        return design.common_split / design.common_split.sum()
    return water_fill(sizes[0], sizes[1:], weights) / sizes[0]


Designer = Callable[[Served], Design]


class Designs:
    """Hands the users that a slot serves to a designer, and puts its beams in their places."""

    def __init__(self, cell: Cell, estimate: Estimate) -> None:
        self._cell, self._estimate, self._correlation = cell, estimate, error_correlation(cell)
        self._own_streams = cell.private_streams() - 1 if cell.groups else None
        self._precoder_shape = len(cell.subband_shares), cell.antennas, row_count(cell) + 1
        is_quick = len(cell.subband_shares) > 1 or cell.offered_bits is not None
        self._quick_limits = Limits(current().quick_tolerance, None, False, is_quick=True)
        self._limits = self._quick_limits if is_quick else Limits(current().tolerance, None, False)
        self._is_impaired = cell.receiver_error is not None or cell.evm > 0
        receiver_error = np.zeros((cell.users, 2)) if cell.receiver_error is None else cell.receiver_error
        self._receiver_error = for_rows(receiver_error, cell)

    def start_slot(self) -> None:
        """The estimate has changed."""
        h, error_var = self._estimate.h, self._estimate.error_var
        if self._is_impaired:  # no cancellation removes these, so they count as noise, of an average beam
            heard = np.vecdot(h, h).real / self._cell.antennas + error_var
            by_power, by_gain = self._receiver_error.T
            noise = 1 + by_power + (by_gain + self._cell.evm**2) * heard
            h, error_var = h * noise[..., None] ** -0.5, error_var / noise
        self._h, self._error_var = h, error_var
        self._served: dict[tuple[bytes, float, float], Served] = {}  # by weights, error scale and tolerance
        self._designed: dict[tuple[Designer, tuple[bytes, float, float]], Design] = {}

    def design(
        self, designer: Designer, weights: np.ndarray, error_scale: float = 1.0, is_quick: bool = False
    ) -> Design:
        """Serve the rows with `weights` [V or K], as if the error's variance were times `error_scale`.

        A quick design has good directions, but its bound may fall a little short.
        """
        limits = self._quick_limits if is_quick else self._limits
        problem = weights.tobytes(), error_scale, limits.tolerance
        if (design := self._designed.get((designer, problem))) is None:
            served = self._served[problem] = self._served.get(problem) or self.serve(
                weights, error_scale, limits
            )
            design = self._designed[designer, problem] = self._design(designer, served)
        return design

    def _design(self, designer: Designer, served: Served) -> Design:
        cell, users = self._cell, served.users
        if len(users) == 0:
            return Design(np.zeros(self._precoder_shape, complex), np.full(cell.users, -1), 0.0)
        found = designer(served)
        is_plain = not cell.coded and found.common_split is None and not found.first.any()
        if is_plain and served.error_cov is not None:
            # Beside Shannon rates the bound must hold for the error as it really is.
            bound = max_min_rate(served.h, served.error_cov, found.precoder, served.weights, served.shares)
            found = found._replace(bound=bound)
        if not found.precoder.flags.c_contiguous:
            found = found._replace(precoder=found.precoder.copy())
        if len(users) == cell.users and cell.max_rank == 1:
            return found
        precoder, first = np.zeros(self._precoder_shape, complex), np.empty(cell.users, int)
        _scatter(found.precoder, found.first, users, precoder, first)
        split = None
        if found.common_split is not None:
            split = np.bincount(users % cell.users, found.common_split, cell.users)
        return Design(precoder, first, found.bound * len(users) / cell.users, split, found.is_own)

    def serve(self, weights: np.ndarray, error_scale: float = 1.0, limits: Limits | None = None) -> Served:
        """The problem that `design` hands to a designer."""
        limits = limits or self._limits
        if self._own_streams is not None:
            weights = weights[self._own_streams]
        (users,) = weights.nonzero()
        bands, _, antennas = self._h.shape
        shape = bands, len(users), antennas
        h, error_var, own_weights = np.empty(shape, complex), np.empty(shape[:2]), np.empty(shape[1])
        _gather((self._h, self._error_var, weights), users, error_scale, h, error_var, own_weights)
        return Served(users, h, error_var, self._correlation, own_weights, self._cell.subband_shares, limits)


@compact_kernel
def _gather(
    given: tuple[np.ndarray, np.ndarray, np.ndarray],
    users: np.ndarray,
    error_scale: float,
    h: np.ndarray,
    error_var: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Take these rows of the `given` three. Weights get a mean of 1, and a missing channel a faint one."""
    (all_h, all_error_var, all_weights), (bands, _, antennas), total = given, h.shape, 0.0
    for row in users:
        total += all_weights[row]
    for k, row in enumerate(users):
        weights[k] = all_weights[row] * len(users) / total
        for b in range(bands):
            error_var[b, k] = all_error_var[b, row] * error_scale
            gain = 0.0
            for n in range(antennas):
                h[b, k, n] = all_h[b, row, n]
                gain += abs2(h[b, k, n])
            if gain <= NEGLIGIBLE_SNR:
                h[b, k, 0] = NEGLIGIBLE_SNR**0.5


@compact_kernel
def _scatter(
    beams: np.ndarray, first: np.ndarray, users: np.ndarray, precoder: np.ndarray, all_first: np.ndarray
) -> None:
    """Put the `beams` and `first` columns of these `users` among those of all the cell's."""
    bands, antennas, _ = beams.shape
    for k in range(len(all_first)):
        all_first[k] = -1
    for i, user in enumerate(users):
        all_first[user % len(all_first)] = users[first[i] - 1] + 1 if first[i] > 0 else first[i]
        for b in range(bands):
            for n in range(antennas):
                precoder[b, n, 0], precoder[b, n, user + 1] = beams[b, n, 0], beams[b, n, i + 1]


def _egfp(served: Served, common: bool) -> Design:
    """Each sub-band is solved alone. A block has one MCS, so a user cannot trade one sub-band for another.

    The error is taken as isotropic. The paper's bound counts a beam's leakage to its own user as noise, so
    with a covariance it would steer that beam away from its user. `steering.py` uses the covariance instead.
    """
    (bands, users), limits = served.error_var.shape, served.limits
    if (optimum := served.sdma) is None:
        h, basis = reduce(served.h)
        weights = served.weights[None] if bands == 1 else served.weights[None].repeat(bands, 0)
        problems = Instance(h, served.error_var, weights, True)
        solved = egfp.solve_sdma(problems, limits.tolerance) if limits.is_quick else egfp.solve_sdma(problems)
        optimum = served.sdma = _SdmaOptimum(problems, basis, solved)
    solved = egfp.add_common_stream(optimum.problems, optimum.solved, limits) if common else optimum.solved
    precoder = solved.beams if optimum.basis is None else optimum.basis @ solved.beams
    nats = solved.outcomes.item(RATE) if bands == 1 else served.shares @ solved.outcomes[:, RATE]
    return Design(precoder, np.zeros(users, int), nats / math.log(2))


def sdma(served: Served) -> Design:
    """The globally optimal max-min private beams."""
    return _egfp(served, common=False)


def rsma(served: Served) -> Design:
    """EG-FP's max-min beams."""
    return _egfp(served, common=True)


def rsma_by(method: str) -> Designer:
    """RSMA's max-min beams from any method of `solve_mmf`."""
    return rsma if method == "egfp" else functools.partial(_rsma_by, method)


def _rsma_by(method: str, served: Served) -> Design:
    solution = solve_mmf(served.h, 1.0, 1.0, served.error_var, "rsma", method, weights=served.weights)
    return with_bound(served, solution.precoder)


def with_bound(served: Served, precoder: np.ndarray) -> Design:
    """The design of any one-layer precoder."""
    bound = max_min_rate(served.h, served.error_var, precoder, served.weights, served.shares)
    return Design(precoder, np.zeros(len(served.users), int), bound)


def _equal_rates(served: Served, groups: np.ndarray, stages: Stages) -> tuple[np.ndarray, float]:
    """The general solver's max-min beams [B, Nt, 1 + G] for each sub-band alone, and their mean rate."""
    from rsma_link.precoding.general.solver import Problems, solve_batch  # only these runs compile it

    ones = np.ones((len(served.h), stages.members.shape[1]))
    problems = Problems(served.h[:, None], served.error_var, groups, "max-min", ones, 0 * ones, None)
    solved = solve_batch(problems, stages)
    return solved.beams, float(served.shares @ solved.value)


def noma(served: Served) -> Design:
    """Paired users, at equal rates in each sub-band. The stronger cancels the weaker's stream."""
    users, gains = np.arange(len(served.users)), np.vecdot(served.h, served.h).real.sum(0)
    pairs = weakest_first(aligned_pairs(served.h[None], users), gains[None], users).take(0)
    beams, rate = _equal_rates(served, users, pairs)
    first, order = np.full(len(users), -1), pairs.user_order(users)
    first[order[1::2]] = order[:-1:2] + 1
    return Design(beams, first, rate)


def multicast(served: Served) -> Design:
    """The common stream alone, which is the one stream of a group of all the users."""
    everyone = np.zeros(len(served.users), int)
    beams, rate = _equal_rates(served, everyone, Stages.plain(1, common=False))
    return Design(beams[..., 1:] * np.eye(1, len(everyone) + 1), everyone, rate / len(everyone))


def time_sharing_rate(cell: Cell, csit: Csit) -> float:
    """The max-min rate of users that each had a share of this slot alone, at its best rank."""
    sinrs = np.vecdot(csit.layers, csit.layers).real / (1 / cell.power + csit.layer_error_var)  # [B, K, L]
    by_rank = [np.log2(1 + sinrs[..., :rank] / rank).sum(2) for rank in range(1, cell.max_rank + 1)]
    rates = (cell.subband_shares @ np.array(by_rank)).max(0)
    return float(1 / (1 / rates).sum()) if rates.all() else 0.0
