"""Link adaptation for expected delivered bits: powers, MCSs and the common split together."""

import math
from collections import deque

import numpy as np

from rsma_link.phy.information import information_table
from rsma_link.scheduling.designs import Design
from rsma_link.scheduling.goodput_search import choose
from rsma_link.scheduling.ladder import lessons, mcs_ladder
from rsma_link.scheduling.protocol import Cell, Csit, Feedback, Grant
from rsma_link.scheduling.settings import SchedulerSettings

_FIRST_STEP_DB, _LAST_STEP_DB = 1.5, 0.1  # of the model's correction
_FORGETTING = 0.999  # of the correction, in each slot; a stream that it keeps off gets no ACKs


class GoodputAdaptation:
    """Takes whichever design promises the most bits, each priced by how far its user has fallen behind."""

    def __init__(self, cell: Cell, settings: SchedulerSettings) -> None:
        self._mcs, *rungs = mcs_ladder(cell.mcs_table, cell.elements, 0.5)
        self._band = cell.subband_shares, information_table(), float(cell.power)
        self._menu = *rungs, settings.bler_cap
        self._offsets_db = np.zeros((2, cell.users))
        self._blocks = [[0] * cell.users, [0] * cell.users]
        self._chances: deque[list[list[float]]] = deque()  # of the grants that await feedback

    def grant(self, csit: Csit, designs: list[Design], prices: np.ndarray) -> Grant:
        tried = [(*self._choose(csit, design, prices), design) for design in designs]
        _, precoder, choice, outlook, design = max(tried, key=lambda each: each[0])
        (*rungs, taker), (chances, sinrs_db) = choice.tolist(), outlook.tolist()
        common_offsets, offsets = self._offsets_db.tolist()
        self._chances.append(chances)
        self._offsets_db *= _FORGETTING
        return Grant(
            precoder,
            mcs=[self._mcs[rung] for rung in rungs],
            common_split=[float(user == taker) for user in range(len(offsets))],
            cancels=design.cancels,
            bound=designs[0].bound,
            predicted_sinr_db=[sinrs_db[0][taker], *sinrs_db[1]],
            margin_db=[common_offsets[taker], *offsets],
        )

    def worth(self, csit: Csit, prices: np.ndarray, design: Design) -> float:
        """The priced bits that a design promises."""
        return self._choose(csit, design, prices)[0]

    def learn(self, feedback: Feedback) -> None:
        """Move each SINR's offset until blocks arrive as often as the model says."""
        chances = self._chances.popleft()
        for _, stage, user, ack in lessons(feedback):
            self._blocks[stage][user] += 1
            step_db = max(_FIRST_STEP_DB / math.sqrt(self._blocks[stage][user] + 4), _LAST_STEP_DB)
            self._offsets_db[stage, user] += step_db * (chances[stage][user] - ack)

    def _choose(
        self, csit: Csit, design: Design, prices: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        slot = tuple(csit), design.precoder, design.first, prices, self._offsets_db
        return choose(*slot, self._band, self._menu)  # type: ignore[arg-type]
