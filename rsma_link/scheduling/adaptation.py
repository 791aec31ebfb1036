"""Link adaptation by a margin: from predicted SINRs to MCSs, with margins that ACKs may correct."""

import math

import numpy as np

from rsma_link.jit import kernel
from rsma_link.phy.information import information_table
from rsma_link.precoding.rates import water_fill
from rsma_link.scheduling.designs import Design
from rsma_link.scheduling.ladder import lessons, mcs_ladder
from rsma_link.scheduling.protocol import Cell, Csit, Feedback, Grant
from rsma_link.scheduling.settings import SchedulerSettings
from rsma_link.scheduling.sinr import expected_sinrs, stream_sinrs_db


@kernel
def _pick(needed_db: np.ndarray, order: np.ndarray, sinr_db: np.ndarray, margin_db: np.ndarray) -> np.ndarray:
    """Each stream's highest rung that its SINR less its margin supports."""
    rungs = np.full(len(margin_db), -1)
    for stream in range(len(rungs)):
        for rung in range(len(order)):
            if sinr_db[stream, order[rung]] - margin_db[stream] >= needed_db[rung]:
                rungs[stream] = rung
    return rungs


class FixedBackoff:
    """A margin, taken off one stream's predicted SINR, that never changes."""

    def __init__(self, margin_db: float) -> None:
        self.margin_db = margin_db

    def learn(self, ack: bool) -> None:
        """Take note of the fate of a block."""

    def recover(self) -> None:
        """Take note of a slot in which only the margin kept the stream off."""


class OuterLoop(FixedBackoff):
    """A margin that a NACK raises and an ACK lowers, by steps that balance at the target BLER.

    The target is a ceiling: the margin stops at 0 dB, where the measured curves meet the target.
    Steps start large, to settle within the warm-up, and shrink, so that the MCS jitters little.
    """

    FIRST_STEP_DB, LAST_STEP_DB = 2.5, 0.25

    def __init__(self, bler_target: float) -> None:
        super().__init__(0.0)
        self._target, self._blocks = bler_target, 0

    def learn(self, ack: bool) -> None:
        self._blocks += 1
        self._move(-self._target if ack else 1 - self._target)

    def recover(self) -> None:
        self._move(-self._target / 4)  # slower than an ACK, since each dB is paid for with NACKs later

    def _move(self, share: float) -> None:
        step_db = max(self.FIRST_STEP_DB / math.sqrt(max(self._blocks, 1)), self.LAST_STEP_DB)
        self.margin_db = max(self.margin_db + share * step_db, 0.0)


class MarginAdaptation:
    """Keeps a design's powers, and gives each stream the largest MCS that its SINR less a margin supports."""

    def __init__(self, cell: Cell, settings: SchedulerSettings) -> None:
        self._shares = cell.subband_shares
        self._ladder = mcs_ladder(cell.mcs_table, cell.elements, settings.bler_target)
        self.margins = [  # of the common stream, then of each private one
            OuterLoop(settings.bler_target)
            if settings.link_adaptation == "olla"
            else FixedBackoff(settings.backoff_db)
            for _ in range(cell.users + 1)
        ]

    def grant(self, csit: Csit, designs: list[Design], prices: np.ndarray) -> Grant:
        """Fit MCSs to the first design, then split the common payload so as to even out their rounding."""
        (precoder, first, weights, bound), ladder = designs[0], self._ladder
        margins = [margin.margin_db for margin in self.margins]
        sinr_db, rungs = self._fit(csit, precoder, first, margins)
        silenced = [stream for stream, rung in enumerate(rungs) if rung < 0 and sinr_db[stream][0] > -60]
        for stream in silenced:
            if sinr_db[stream][0] >= ladder.sinr_db[0]:
                self.margins[stream].recover()  # a stream that is off gets no ACKs to bring it back
        if silenced:  # what is not sent does not interfere
            precoder = precoder * [rung >= 0 for rung in rungs]
            sinr_db, rungs = self._fit(csit, precoder, first, margins)

        split = None
        if rungs[0] >= 0:
            bits = np.array([ladder.bits[rung] if rung >= 0 else 0.0 for rung in rungs])
            split = water_fill(bits[0], bits[1:], weights) / bits[0]
        predicted = [each[ladder.order[max(rung, 0)]] for each, rung in zip(sinr_db, rungs)]
        mcs = [ladder.mcs[rung] for rung in rungs]
        return Grant(precoder, mcs, split, designs[0].cancels, bound, predicted, margins)

    def learn(self, feedback: Feedback) -> None:
        """A stream's loop takes a failure at any user that had to decode it as a NACK."""
        acks: dict[int, bool] = {}
        for stream, _, _, ack in lessons(feedback):
            acks[stream] = acks.get(stream, True) and ack
        for stream, ack in acks.items():
            self.margins[stream].learn(ack)

    def _fit(
        self, csit: Csit, precoder: np.ndarray, first: np.ndarray, margins: list[float]
    ) -> tuple[list[list[float]], list[int]]:
        sinrs = expected_sinrs(*csit, precoder, first)
        sinr_db = stream_sinrs_db(sinrs, first, information_table(), self._shares)
        rungs = _pick(self._ladder.sinr_db, self._ladder.order, sinr_db, np.array(margins))
        return sinr_db.tolist(), rungs.tolist()
