"""Link adaptation for expected delivered bits: powers, MCSs and the common split together."""

import math
from collections import deque

import numpy as np

from rsma_link.phy.information import information_table
from rsma_link.scheduling.adaptation import cancels_of, lessons, mcs_ladder
from rsma_link.scheduling.designs import Design
from rsma_link.scheduling.goodput_model import Choice, Model, choose, moments
from rsma_link.scheduling.protocol import Cell, Csit, Feedback, Grant
from rsma_link.scheduling.settings import SchedulerSettings

_FIRST_STEP_DB, _LAST_STEP_DB = 1.5, 0.1  # of the model's correction
_FORGETTING = 0.999  # of the correction, in each slot; a stream that it keeps off gets no ACKs


class GoodputAdaptation:
    """Takes whichever design promises the most bits, each priced by how far its user has fallen behind."""

    def __init__(self, cell: Cell, settings: SchedulerSettings) -> None:
        self._cell, self._cap, self._ladder = (
            cell,
            settings.bler_cap,
            mcs_ladder(cell.mcs_table, cell.elements, 0.5),
        )
        self.offsets_db, self._blocks = np.zeros((2, cell.users)), np.zeros((2, cell.users))
        self._chances: deque[np.ndarray] = deque()  # of the grants that await feedback

    def grant(self, csit: Csit, designs: list[Design], prices: np.ndarray) -> Grant:
        tried = [(*self._search(csit, design, prices), design) for design in designs]
        _, scale, choice, design = max(tried, key=lambda each: each[0])
        precoder = design.precoder * np.sqrt(scale * (choice.rungs >= 0))
        spent = (np.abs(precoder) ** 2).sum((1, 2), keepdims=True)
        precoder *= np.sqrt(self._cell.power / np.maximum(spent, 1e-290))
        self._chances.append(choice.chance)
        self.offsets_db *= _FORGETTING

        users, taker = self._cell.users, choice.common_user[0]
        split = [float(user == taker) for user in range(users)]
        margins = [self.offsets_db[0, taker], *self.offsets_db[1]]
        sinrs, orders = [choice.sinr[0, taker], *choice.sinr[1]], self._ladder.order[choice.rungs]
        predicted = [sinr[order, 0] + margin for sinr, order, margin in zip(sinrs, orders, margins)]
        mcs = [self._ladder.mcs[rung] for rung in choice.rungs.tolist()]
        return Grant(precoder, mcs, split, cancels_of(design.first), designs[0].bound, predicted, margins)

    def worth(self, csit: Csit, prices: np.ndarray, design: Design) -> float:
        """The priced bits that a design promises."""
        return self._search(csit, design, prices)[0]

    def learn(self, feedback: Feedback) -> None:
        """Move each SINR's offset until blocks arrive as often as the model says."""
        chance = self._chances.popleft()
        for _, stage, user, ack in lessons(feedback):
            self._blocks[stage, user] += 1
            step_db = max(_FIRST_STEP_DB / math.sqrt(self._blocks[stage, user] + 4), _LAST_STEP_DB)
            self.offsets_db[stage, user] += step_db * (chance[stage, user] - ack)

    def _search(self, csit: Csit, design: Design, prices: np.ndarray) -> tuple[float, np.ndarray, Choice]:
        cell, ladder = self._cell, self._ladder
        model = Model(
            *moments(*csit, np.ascontiguousarray(design.precoder)),
            cell.subband_shares,
            design.first,
            prices,
            self.offsets_db,
            information_table(),
            ladder.bits,
            ladder.order,
            ladder.sinr_db,
            ladder.width_db,
            cell.power,
            self._cap,
        )
        choice = Choice.blank(cell.users, len(cell.subband_shares))
        scale, worth = choose(model, choice)
        return worth, scale, choice
