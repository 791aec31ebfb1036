"""What is measured of one scheme at one point, before it is laid out in tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from rsma_link.results.statistics import Interval

Counts = Mapping[str, Any]  # the fields of a drop's `Tally`
Cells = dict[str, Any]  # a table's row, by column. An `Interval` stands for three columns.


@dataclass
class Figures:
    """A scheme's rows in each table, without the columns that name the point and the scheme."""

    summary: Cells = field(default_factory=dict)
    users: list[Cells] = field(default_factory=list)
    user_drops: list[Cells] = field(default_factory=list)
    delays: list[Cells] = field(default_factory=list)
    mcs: list[Cells] = field(default_factory=list)

    def add(self, other: "Figures") -> None:
        """Take the other's columns too."""
        self.summary |= other.summary
        self.users = _joined(self.users, other.users)
        self.user_drops = _joined(self.user_drops, other.user_drops)
        self.delays = _joined(self.delays, other.delays)
        self.mcs = _joined(self.mcs, other.mcs)


def _joined(left: list[Cells], right: list[Cells]) -> list[Cells]:
    if not left or not right:
        return left or right
    return [a | b for a, b in zip(left, right, strict=True)]


def spread_out(cells: Cells) -> Cells:
    """Each interval as its three columns."""
    plain: Cells = {}
    for name, value in cells.items():
        plain |= value.columns(name) if isinstance(value, Interval) else {name: value}
    return plain
