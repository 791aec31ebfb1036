"""Link adaptation: from a predicted SINR to an MCS, with a margin that ACKs may correct."""

import bisect
import functools
import math
from typing import NamedTuple

from rsma_link.phy.bler import required_sinr_db
from rsma_link.phy.mcs import MCS_TABLES
from rsma_link.phy.transport import TransportFormat, transport_format


class Ladder(NamedTuple):
    """Transport formats in order of size, and the SINR that each needs."""

    formats: list[TransportFormat]
    sinr_db: list[float]

    def pick(self, sinr_db: float) -> TransportFormat | None:
        """The largest format that `sinr_db` supports, or None if it supports none."""
        rung = bisect.bisect_right(self.sinr_db, sinr_db)
        return self.formats[rung - 1] if rung else None


@functools.cache
def mcs_ladder(table: int | str, elements: int, bler: float) -> Ladder:
    """The formats of an MCS table, without those that need more SINR than one as large."""
    formats = [transport_format(mcs, elements) for mcs in MCS_TABLES[table]]
    ladder = Ladder([], [])
    for sinr_db, form in sorted((required_sinr_db(form, bler), form) for form in formats):
        if not ladder.formats or form.payload_bits > ladder.formats[-1].payload_bits:
            ladder.formats.append(form)
            ladder.sinr_db.append(sinr_db)
    return ladder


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
