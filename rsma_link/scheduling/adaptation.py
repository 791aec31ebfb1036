"""Link adaptation by a margin: from predicted SINRs to MCSs, with margins that ACKs may correct."""

import functools
import math
from typing import NamedTuple

import numpy as np

from rsma_link.jit import kernel
from rsma_link.phy.bler import waterfall
from rsma_link.phy.information import information_table
from rsma_link.phy.mcs import Mcs
from rsma_link.phy.transport import transport_format
from rsma_link.precoding.rates import water_fill
from rsma_link.scheduling.designs import Design
from rsma_link.scheduling.protocol import Cell, Csit, Feedback, Grant
from rsma_link.scheduling.settings import SchedulerSettings
from rsma_link.scheduling.sinr import expected_sinrs, stream_sinrs_db


class Ladder(NamedTuple):
    """MCSs in order of size. Rung -1 is off."""

    mcs: tuple[Mcs | None, ...]
    bits: np.ndarray  # of the payload
    order: np.ndarray  # 0 for QPSK to 3 for 256-QAM
    sinr_db: np.ndarray  # that each needs
    width_db: np.ndarray  # of its waterfall


@functools.cache
def mcs_ladder(table: tuple[Mcs, ...], elements: int, bler: float) -> Ladder:
    """The MCSs of a table, without those that need more SINR than one as large."""
    rungs: list[tuple[Mcs, float, int, float, float]] = []
    formats = [transport_format(mcs, elements) for mcs in table]
    for sinr_db, form in sorted((waterfall(form).snr_db(bler), form) for form in formats):
        if not rungs or form.payload_bits > rungs[-1][1]:
            rungs.append(
                (
                    form.mcs,
                    float(form.payload_bits),
                    form.mcs.bits_per_symbol // 2 - 1,
                    sinr_db,
                    waterfall(form).width_db,
                )
            )
    mcs, *columns = zip(*rungs)
    return Ladder((*mcs, None), *map(np.array, columns))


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


def lessons(feedback: Feedback) -> list[tuple[int, int, int, bool]]:
    """The (stream, stage, user, ACK) that say something about an MCS. Stage 0 is a user's first stream.

    A retransmission says nothing, and nor does a private block that drowned in an uncancelled stream.
    """
    found, cancels = [], feedback.grant.cancels or [0] * len(feedback.common_ack)
    for user, (column, first, own) in enumerate(zip(cancels, feedback.common_ack, feedback.private_ack)):
        if column is not None and first is not None:
            found.append((column, 0, user, first))
        if own is not None and first is not False:
            found.append((user + 1, 1, user, own))
    return [each for each in found if not feedback.retransmitted[each[0]]]


def cancels_of(first: np.ndarray) -> list[int | None]:
    """A `Design.first` as a `Grant.cancels`."""
    return [None if column < 0 else column for column in first.tolist()]


class MarginAdaptation:
    """Keeps a design's powers, and gives each stream the largest MCS that its SINR less a margin supports."""

    def __init__(self, cell: Cell, settings: SchedulerSettings) -> None:
        self._shares, self._ladder = (
            cell.subband_shares,
            mcs_ladder(cell.mcs_table, cell.elements, settings.bler_target),
        )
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
        return Grant(
            precoder,
            [ladder.mcs[rung] for rung in rungs],
            split,
            cancels_of(first),
            bound,
            predicted,
            margins,
        )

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
        sinr_db = stream_sinrs_db(
            expected_sinrs(*csit, precoder, first), first, information_table(), self._shares
        )
        return sinr_db.tolist(), _pick(
            self._ladder.sinr_db, self._ladder.order, sinr_db, np.array(margins)
        ).tolist()
