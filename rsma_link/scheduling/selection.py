"""Which users a slot serves, at what ratios of rate, and what a bit to each is worth."""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from rsma_link.jit import kernel
from rsma_link.precoding.problem import NEGLIGIBLE_SNR
from rsma_link.scheduling.protocol import Cell, Csit, Grant
from rsma_link.simd import abs2

_PATIENCE = 12.0  # a user that lags by this many slots' throughput is worth e times as much
_MAX_LEAD = 8.0  # e-folds of worth; past them, a lead is forgotten
_MEMORY = 50  # slots, of the mean throughputs


@kernel
def _audible(estimate: np.ndarray, power: float) -> np.ndarray:
    """[K] 1 for a user that has a channel, and 0 for one that has none."""
    audible = np.empty(estimate.shape[1])
    for k in range(len(audible)):
        gain = 0.0
        for b in range(len(estimate)):
            for n in range(estimate.shape[2]):
                gain += abs2(estimate[b, k, n])
        audible[k] = gain * power > NEGLIGIBLE_SNR
    return audible


def _ahead(lead: list[float], bits: Sequence[float], mean: list[float]) -> list[float]:
    """The users' leads, once they have got these bits."""
    worth = len(mean) / (_PATIENCE * sum(mean))
    return [old + new * worth for old, new in zip(lead, bits)]


class Selection:
    """One policy of `scheduler.user_selection`, or "turns": one user at a time, the furthest behind."""

    def __init__(self, cell: Cell, policy: str, max_users: int | None) -> None:
        self._cell = cell
        self._policy = policy
        self._count = min(max_users or cell.antennas, cell.users)
        self._lead, self._mean, self._slots = [0.0] * cell.users, [1e-3] * cell.users, 0
        self._next, self.audible = 0, [1.0] * cell.users

    def choose(self, csit: Csit, in_flight: Iterable[Grant]) -> tuple[list[np.ndarray], np.ndarray]:
        """Sets of users as the solver's weights [K], zero for one left out, and the price [K] of a bit.

        The first set is the policy's choice. A policy that prices users also offers that set's first
        one, two, ... members, for a link adaptation that can tell which is worth most.
        """
        weights = _audible(csit.estimate, self._cell.power)
        prices = self._prices(in_flight)
        users = self._cell.users
        self.audible = weights.tolist()

        if self._policy == "turns":
            weights *= np.arange(users) == np.argmax(prices * weights)
        elif self._policy == "round-robin":
            queue = [k % users for k in range(self._next, self._next + users) if weights[k % users]]
            weights[queue[self._count :]] = 0
            self._next = queue[: self._count][-1] + 1 if queue else 0
        elif self._policy != "all":
            rates, rank = self._greedy(csit, prices * weights)
            if self._policy == "semi-orthogonal":
                return [np.sign(rates)], prices
            weights = rates * prices**0.25 if self._policy == "max-min" else rates
            return [weights, *(weights * (rank < size) for size in range(1, np.count_nonzero(rates)))], prices
        return [weights], prices

    def _prices(self, in_flight: Iterable[Grant]) -> np.ndarray:
        """Grants that await feedback count as delivered, or a late ACK would win a user slot after slot."""
        lead, mean = self._lead, self._mean
        for grant in in_flight:
            common, *private = (self._cell.payload_bits(mcs) if mcs else 0 for mcs in grant.mcs)
            bits = np.add(private, common * np.asarray(grant.common_split) if common else 0).tolist()
            mean = [old + new / min(self._slots + 1, _MEMORY) for old, new in zip(mean, bits)]
            lead = _ahead(lead, bits, mean)
        if self._policy == "proportional-fair":
            return min(mean) / np.array(mean)
        return np.array([1.0 if self._policy == "semi-orthogonal" else math.exp(-each) for each in lead])

    def learn(self, acked_bits: Sequence[int]) -> None:
        self._slots += 1
        memory = min(self._slots, _MEMORY)
        self._mean = [old + (new + 1e-3 - old) / memory for old, new in zip(self._mean, acked_bits)]
        lead = _ahead(self._lead, acked_bits, self._mean)
        last = min(itertools.compress(lead, self.audible), default=max(lead))
        self._lead = [min(max(each - last, 0.0), _MAX_LEAD) for each in lead]

    def _greedy(self, csit: Csit, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Keep adding the user with the highest priced rate on what is orthogonal to those before.

        Returns those rates, and the order in which the users were added.
        """
        cell, rest, rates = self._cell, csit.estimate.copy(), np.zeros(len(prices))
        noise = 1 + csit.error_var * cell.power
        rank = np.full(len(prices), len(prices))
        for place in range(self._count):
            gains = (np.abs(rest) ** 2).sum(2)
            possible = cell.subband_shares @ np.log1p(gains * cell.power / self._count / noise) + 1e-12
            scores = prices * possible * (rates == 0)
            if not scores.any():
                break
            user = scores.argmax()
            rank[user] = place
            rates[user] = max(possible[user], 0.05 * rates.max())  # past Nt users, nothing is orthogonal
            unit = rest[:, user, None] / np.sqrt(gains[:, user, None, None] + 1e-300)
            rest -= (rest @ unit.conj().mT) * unit
        return rates, rank
