"""How far each point of a study has come."""

from typing import TYPE_CHECKING, Any

import numpy as np

from rsma_link.running.identity import digest, files_of
from rsma_link.scenario.grid import GridPoint
from rsma_link.simulation.drop import Outcome

if TYPE_CHECKING:
    from rsma_link.results.rows import PointDrops

Record = dict[str, dict[str, Any]]  # one drop of one point, by scheme: counts, decision_seconds and trace


def to_record(outcomes: dict[str, Outcome]) -> Record:
    """In the types that JSON has."""
    return {
        name: {"counts": vars(tally), "decision_seconds": seconds, "trace": trace}
        for name, (tally, seconds, trace) in outcomes.items()
    }


class PointProgress:
    """A point counts its drops in order and stops by them alone, so neither depends on which finish first."""

    def __init__(self, point: GridPoint, schemes: list[str], most_drops: int) -> None:
        self.point, self._schemes = point, schemes
        self._files = digest(files_of(point))
        self.most_drops = min(point.settings.drops, most_drops)
        self.counted: list[Record] = []
        self.stopped = ""  # why it needs no more drops
        self._ahead: dict[int, Record] = {}  # drops that lack a row, or finished before an earlier one
        self._next_look = point.settings.stop.min_drops  # at the precision
        self._blocks = np.zeros((len(schemes), 2), int)  # of each scheme's common and private streams
        self._errors = np.zeros((len(schemes), 2), int)

    def wants(self, drop: int) -> tuple[str, ...]:
        """The rows that have yet to run this drop."""
        if self.stopped or not len(self.counted) <= drop < self.most_drops:
            return ()
        return tuple(name for name in self._schemes if name not in self._ahead.get(drop, ()))

    def add(self, drop: int, record: Record) -> None:
        """Take some or all rows of a drop."""
        if self.wants(drop):
            self._ahead[drop] = record | self._ahead.get(drop, {})
        while not (self.stopped or self.wants(len(self.counted))):
            self._count(self._ahead.pop(len(self.counted)))
            self.stopped = self._reason_to_stop()

    def drops(self) -> "PointDrops":
        from rsma_link.results.rows import PointDrops  # pandas need not load before the workers start

        labels, settings, source, _ = self.point
        drops = self.counted, self.stopped
        return PointDrops(labels, settings, self._schemes, *drops, source.redraws_users, self._files)

    def _count(self, record: Record) -> None:
        self.counted.append(record)
        counts = [record[scheme]["counts"] for scheme in self._schemes]
        self._blocks += np.sum([each["blocks"] for each in counts], axis=-1)
        self._errors += np.sum([each["errors"] for each in counts], axis=-1)

    def _reason_to_stop(self) -> str:
        stop, drops = self.point.settings.stop, len(self.counted)
        if stop.errors and drops >= stop.min_drops and self._has_errors(stop.errors):
            return "errors"
        if stop.precision and drops == self._next_look:
            from rsma_link.results.rows import is_precise

            self._next_look += max(self._next_look // 10, 1)  # a look takes longer as the drops pile up
            if is_precise(self.drops()):
                return "precision"
        if drops == self.point.settings.drops:
            return "drops"
        return "size limit" if drops == self.most_drops else ""

    def _has_errors(self, wanted: int) -> bool:
        """Whether every kind of stream that a scheme sends has had this many block errors."""
        is_sent = self._blocks > 0
        return bool(is_sent.any() and (self._errors[is_sent] >= wanted).all())
