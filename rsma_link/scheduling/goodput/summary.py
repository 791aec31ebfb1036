"""The figures of a plan that a grant reports."""

from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import compact_kernel
from rsma_link.compiled.references import by_reference
from rsma_link.scheduling.estimate import Estimate
from rsma_link.scheduling.goodput.model import FIRST, OWN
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
def summarise(plan: Plan, estimate: Estimate, summary: Summary) -> None:
    """Fill in the `summary`."""
    outlook, split, users = plan.outlook, summary.common_split, len(plan.first)
    chance, bits = outlook[CHANCE], outlook[BITS]
    common_bits, listeners = 0.0, 0.0
    for k in range(users):
        summary.expected_bits[k] = chance[FIRST, k] * (bits[FIRST, k] + chance[OWN, k] * bits[OWN, k])
        common_bits += bits[FIRST, k]
        split[k] = estimate.audible[k] if plan.first[k] == 0 else 0.0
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
