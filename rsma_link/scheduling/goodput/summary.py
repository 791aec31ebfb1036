"""The figures of a plan that a grant reports."""

from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import compact_kernel
from rsma_link.compiled.references import by_reference
from rsma_link.scheduling.goals.goal import Goal
from rsma_link.scheduling.goodput.model import FIRST, OWN, SIC, Decoding
from rsma_link.scheduling.goodput.plans import BITS, CHANCE, OFFSET_DB, SINR_DB, Plan


class Summary(NamedTuple):
    """Filled in place."""

    expected_bits: np.ndarray  # [K]
    common_split: np.ndarray  # [K]
    predicted_sinr_db: np.ndarray  # [K + 1] the common stream's is that of the user with the largest share
    margin_db: np.ndarray  # [K + 1] likewise

    @classmethod
    def empty(cls, users: int) -> "Summary":
        return by_reference(cls(np.zeros(users), np.zeros(users), np.zeros(users + 1), np.zeros(users + 1)))


@compact_kernel
def summarise(plan: Plan, audible: np.ndarray, summary: Summary) -> None:
    """Fill in the `summary`."""
    outlook, split, users = plan.outlook, summary.common_split, len(plan.first)
    chance, bits = outlook[CHANCE], outlook[BITS]
    common_bits, listeners = 0.0, 0.0
    for k in range(users):
        summary.expected_bits[k] = chance[FIRST, k] * (bits[FIRST, k] + chance[OWN, k] * bits[OWN, k])
        common_bits += bits[FIRST, k]
        split[k] = audible[k] if plan.first[k] == 0 else 0.0
        listeners += split[k]
    chief = 0
    for k in range(users):  # if nobody needs the common bits, all that decode them share them
        split[k] = bits[FIRST, k] / common_bits if common_bits else split[k] / max(listeners, 1.0)
        if split[k] > split[chief]:
            chief = k
    for column in range(users + 1):
        stage, k = (OWN, column - 1) if column else (FIRST, chief)
        summary.margin_db[column] = outlook[OFFSET_DB, stage, k]
        summary.predicted_sinr_db[column] = outlook[SINR_DB, stage, k] + outlook[OFFSET_DB, stage, k]


@compact_kernel
def expected_minimum(outlook: np.ndarray, goal: Goal, decoding: Decoding) -> float:
    """The mean of the users' least total after a slot with this `Plan.outlook`. They err independently."""
    users, chance, bits = outlook.shape[2], outlook[CHANCE], outlook[BITS]
    totals, chances = np.empty((users, 4)), np.empty((users, 4))  # by whether each of the two blocks arrives
    for k in range(users):
        for case in range(4):
            has_first, has_own = case & 1, case >> 1
            chances[k, case] = abs(1 - has_first - chance[FIRST, k]) * abs(1 - has_own - chance[OWN, k])
            gets_own = has_own if has_first or decoding.receiver != SIC else 0
            arrived = has_first * bits[FIRST, k] + gets_own * bits[OWN, k]
            totals[k, case] = goal.delivered[k] + arrived / goal.weights[k]

    expected = 0.0
    for k in range(users):
        for case in range(4 if goal.delivered[k] < np.inf else 0):
            is_least = chances[k, case]
            for j in range(users):
                above = 0.0
                for other in range(4):  # of equal totals, the first user's counts as the least
                    if totals[j, other] > totals[k, case] or (totals[j, other] == totals[k, case] and j > k):
                        above += chances[j, other]
                is_least *= 1.0 if j == k else above
            expected += is_least * totals[k, case]
    return expected
