"""The max-min fair scheduler. It sees estimates, their error variances and ACKs, never the channel."""

import math

import numpy as np

from rsma_link.phy.grant import Acks, Grant
from rsma_link.phy.interface import Stream
from rsma_link.precoding.rates import water_fill
from rsma_link.precoding.solve import solve_mmf
from rsma_link.scheduling.adaptation import FixedBackoff, Ladder, OuterLoop
from rsma_link.scheduling.settings import SchedulerSettings


def expected_sinrs(
    estimate: np.ndarray, error_var: np.ndarray, precoder: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each user's common and private SINR, [K], as mean signal over mean interference given the estimate.

    The paper's bound counts what a stream's own beam sends through the CSIT error as noise. A user
    knows its true channel, so to its receiver that is signal. Adapting to the bound would hold SDMA
    far under what it can deliver, and show a gain for RSMA even with a single user.
    """
    power = np.abs(estimate @ precoder) ** 2 + error_var[:, None] * (np.abs(precoder) ** 2).sum(0)
    private, total = power.diagonal(1), power[:, 1:].sum(1)
    return power[:, 0] / (total + 1), private / (total - private + 1)


def split_common_bits(common_bits: int, private_bits: list[int], served: np.ndarray) -> tuple[int, ...]:
    """Whole-bit shares of the common payload that even out the served users' totals."""
    boundaries = (
        np.rint(water_fill(float(common_bits), np.array(private_bits, float), served * 1.0).cumsum())
        .astype(int)
        .tolist()
    )
    return tuple(end - start for start, end in zip([0, *boundaries], boundaries))


class MaxMinScheduler:
    """Precodes every slot with `solve_mmf`, then fits an MCS to each stream. Noise has unit power."""

    def __init__(
        self, settings: SchedulerSettings, scheme: str, users: int, power: float, ladder: Ladder
    ) -> None:
        self._method = settings.method if scheme == "rsma" else "egfp"  # SDMA always gets its global optimum
        self._scheme, self._power, self._ladder = scheme, power, ladder
        self._served = np.ones(users, bool)
        self.margins = [  # of the common stream, then of each private one
            OuterLoop(settings.bler_target)
            if settings.link_adaptation == "olla"
            else FixedBackoff(settings.backoff_db)
            for _ in range(users + 1)
        ]

    def schedule(self, estimate: np.ndarray, error_var: np.ndarray) -> tuple[Grant, float]:
        """The grant for one slot, and the optimiser's max-min rate in bit/s/Hz."""
        solution = solve_mmf(estimate, self._power, 1.0, error_var, self._scheme, self._method)
        self._served = solution.common_rates + solution.private_rates > 0
        precoder = solution.precoder

        sinr_db = self._predict(estimate, error_var, precoder)
        on = [self._worth_sending(each, margin) for each, margin in zip(sinr_db, self.margins)]
        if precoder[:, np.logical_not(on)].any():  # what is not sent does not interfere
            precoder = precoder * on
            sinr_db = self._predict(estimate, error_var, precoder)

        formats = [self._ladder.pick(each - margin.margin_db) for each, margin in zip(sinr_db, self.margins)]
        common, *private = (form and Stream(column, form) for column, form in enumerate(formats))
        common_bits, *private_bits = (form.payload_bits if form else 0 for form in formats)
        shares = split_common_bits(common_bits, private_bits, self._served)
        return Grant(precoder, common, tuple(private), shares), float(solution.min_rate)

    def learn(self, acks: Acks) -> None:
        """Update the margins from the ACKs of the last grant."""
        common = [ack for ack, served in zip(acks.common, self._served) if served and ack is not None]
        if common:
            self.margins[0].learn(all(common))
        for margin, common_ack, private_ack in zip(self.margins[1:], *acks):
            # A private block that drowned in an uncancelled common stream says nothing about its margin.
            if private_ack is not None and common_ack is not False:
                margin.learn(private_ack)

    def _predict(self, estimate: np.ndarray, error_var: np.ndarray, precoder: np.ndarray) -> list[float]:
        """Each stream's SINR in dB; for the common stream, at the worst of the served users."""
        common, private = expected_sinrs(estimate, error_var, precoder)
        worst = min(common[self._served].tolist(), default=0.0)
        return [10 * math.log10(sinr) if sinr > 0 else -math.inf for sinr in (worst, *private.tolist())]

    def _worth_sending(self, sinr_db: float, margin: FixedBackoff) -> bool:
        if sinr_db - margin.margin_db < self._ladder.sinr_db[0] <= sinr_db:
            margin.recover()  # a stream that is off gets no ACKs to bring it back
        return sinr_db - margin.margin_db >= self._ladder.sinr_db[0]
