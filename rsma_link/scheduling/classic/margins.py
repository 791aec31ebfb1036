"""Link adaptation by a margin: from predicted SINRs to MCSs, with margins that ACKs may correct."""

import math

import numpy as np

from rsma_link.compiled.jit import compact_kernel
from rsma_link.phy.information import effective_sinr_db, information_table
from rsma_link.scheduling.beams.designs import Design, common_split
from rsma_link.scheduling.classic.acks import first_transmissions
from rsma_link.scheduling.estimate import INDEX, Estimate
from rsma_link.scheduling.gains import BeamGains, Impairments, fill_gains
from rsma_link.scheduling.mcs_options import mcs_options
from rsma_link.scheduling.protocol import Cell, Feedback, Grant
from rsma_link.scheduling.settings import SchedulerSettings
from rsma_link.scheduling.tuning import current

_SILENT_DB = -60  # a stream that is weaker has no beam


@compact_kernel
def expected_sinrs(
    estimate: Estimate,
    beams: np.ndarray,
    columns: np.ndarray,
    numbers: np.ndarray,
    link: Impairments,
    gains: BeamGains,
) -> np.ndarray:
    """[2, K, B] mean signal over mean interference, of the streams `columns` [2, K]: the first, and the own.

    The paper's bound counts what a stream's own beam sends through the CSIT error as noise. A user
    knows its true channel, so to its receiver that is signal. Adapting to the bound would hold SDMA
    far under what it can deliver, and show a gain for RSMA even with a single user.
    """
    bands, users, _ = estimate.h.shape
    sinrs = np.empty((2, users, bands))
    for b in range(bands):
        fill_gains(estimate, beams[b], b, numbers[:users], numbers, link, gains)
        for k in range(users):
            heard, first, own = gains.mean[b, :, k], columns[0, k], columns[1, k]
            others = 1.0
            for j in range(users + 1):
                others += gains.added_noise[b, j, k]
                if j != own and j != first:
                    others += heard[j]
            sinrs[0, k, b] = heard[first] / (others + heard[own]) if first >= 0 else 0.0
            sinrs[1, k, b] = heard[own] / others
    return sinrs


@compact_kernel
def _stream_sinrs_db(
    sinrs: np.ndarray, columns: np.ndarray, table: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """[K + 1, modulations] each stream's effective SINR at the worst user that must decode it."""
    users = columns.shape[1]
    worst = np.empty((users + 1, len(table)))
    for modulation in range(len(table)):
        for column in range(users + 1):
            least = np.inf
            for stage in range(2):
                for k in range(users):
                    if columns[stage, k] == column:
                        least = min(least, effective_sinr_db(table[modulation], sinrs[stage, k], shares))
            worst[column, modulation] = least if least < np.inf else -np.inf
    return worst


@compact_kernel
def _pick(
    needed_db: np.ndarray, modulation: np.ndarray, sinr_db: np.ndarray, margin_db: np.ndarray
) -> np.ndarray:
    """The index of each stream's largest MCS that its SINR less its margin supports, or -1."""
    indices = np.empty(len(margin_db), np.intp)
    for stream in range(len(indices)):
        indices[stream] = -1
        for index in range(len(modulation)):
            if sinr_db[stream, modulation[index]] - margin_db[stream] >= needed_db[index]:
                indices[stream] = index
    return indices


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

    def __init__(self, bler_target: float) -> None:
        super().__init__(0.0)
        self._target, self._blocks = bler_target, 0
        self._tuning = current()

    def learn(self, ack: bool) -> None:
        self._blocks += 1
        self._move(-self._target if ack else 1 - self._target)

    def recover(self) -> None:
        self._move(-self._target * self._tuning.olla_recovery)

    def _move(self, share: float) -> None:
        first_db, last_db = self._tuning.olla_first_step_db, self._tuning.olla_last_step_db
        step_db = max(first_db / math.sqrt(max(self._blocks, 1)), last_db)
        self.margin_db = max(self.margin_db + share * step_db, 0.0)


class MarginAdaptation:
    """Keeps a design's powers, and gives each stream the largest MCS that its SINR less a margin supports."""

    def __init__(self, cell: Cell, settings: SchedulerSettings) -> None:
        self._shares, self._link = cell.subband_shares, Impairments.of(cell)
        self._gains = BeamGains.empty(cell)
        self._numbers = np.arange(cell.users + 1, dtype=INDEX)
        self._columns = np.array([np.zeros(cell.users, int), cell.private_streams()])
        self._options = mcs_options(cell.mcs_table, cell.elements, settings.bler_target)
        self.sent_bits: list[float] = []  # [K + 1] in each stream of the latest grant
        self.margins = [  # of the common stream, then of each private one
            OuterLoop(settings.bler_target)
            if settings.link_adaptation == "olla"
            else FixedBackoff(settings.backoff_db)
            for _ in range(cell.users + 1)
        ]

    def grant(self, estimate: Estimate, design: Design, weights: np.ndarray) -> Grant:
        """Fit MCSs to the design, then split the common payload so as to even out their rounding."""
        options, precoder = self._options, design.precoder
        margins = [margin.margin_db for margin in self.margins]
        self._columns[0] = design.first
        sinr_db, indices = self._fit(estimate, precoder, margins)
        silenced = [j for j, index in enumerate(indices) if index < 0 and sinr_db[j][0] > _SILENT_DB]
        for stream in silenced:
            if sinr_db[stream][0] >= options.sinr_db[0]:
                self.margins[stream].recover()  # a stream that is off gets no ACKs to bring it back
        if silenced:  # what is not sent does not interfere
            precoder = precoder * [index >= 0 for index in indices]
            sinr_db, indices = self._fit(estimate, precoder, margins)

        bits = np.array([options.bits[index] if index >= 0 else 0.0 for index in indices])
        predicted = [each[options.modulation[max(index, 0)]] for each, index in zip(sinr_db, indices)]
        mcs = [options.mcs[index] for index in indices]
        split, self.sent_bits = common_split(design, bits, weights), bits.tolist()
        return Grant(precoder, mcs, split, design.cancels(), design.bound, predicted, margins)

    def learn(self, feedback: Feedback) -> None:
        """A stream's loop takes a failure at any user that had to decode it as a NACK."""
        acks: dict[int, bool] = {}
        for ack in first_transmissions(feedback, self._columns[1].tolist()):
            acks[ack.stream] = acks.get(ack.stream, True) and ack.decoded
        for stream, decoded in acks.items():
            self.margins[stream].learn(decoded)

    def _fit(
        self, estimate: Estimate, precoder: np.ndarray, margins: list[float]
    ) -> tuple[list[list[float]], list[int]]:
        beams, options = precoder.mT.copy(), self._options
        sinrs = expected_sinrs(estimate, beams, self._columns, self._numbers, self._link, self._gains)
        sinr_db = _stream_sinrs_db(sinrs, self._columns, information_table(), self._shares)
        indices = _pick(options.sinr_db, options.modulation, sinr_db, np.array(margins))
        return sinr_db.tolist(), indices.tolist()
