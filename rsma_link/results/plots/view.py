"""The part of a study that one panel shows."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rsma_link.errors import InputError
from rsma_link.results.labels import label, point_label
from rsma_link.results.plots.style import Look, literal
from rsma_link.results.summary_row import Row, RowId, canonical, swept_keys
from rsma_link.results.tables import Tables, by_row, rows_of

# The keys that studies are usually drawn against. Of two that are swept, the one with more values wins.
_USUAL_X = ("horizon_slots", "traffic.rate_mbps", "system.snr_db", "system.tx_power_dbm")


class Curve(NamedTuple):
    name: str
    look: Look
    rows: list[Row]


def value_of(row: Row, key: str) -> Any:
    """Of a swept key, or of "scheme"."""
    return row.scheme if key == "scheme" else row.point[key]


def grouped(rows: Iterable[Row], keys: Sequence[str]) -> list[list[Row]]:
    """The rows that agree in these keys, in the order of the run."""
    groups: dict[RowId, list[Row]] = defaultdict(list)
    for row in rows:
        groups[tuple(canonical(row.point[key]) for key in keys)].append(row)
    return list(groups.values())


@dataclass(frozen=True)
class View:
    tables: Tables
    study: Sequence[Row]  #: every row
    rows: Sequence[Row]  #: those to draw
    x: str  #: the key on the horizontal axis, where that shows a key
    looks_taken: int = 0  #: by what the axes already show

    def look(self, number: int) -> Look:
        return Look.number(self.looks_taken + number)

    @property
    def schemes(self) -> list[str]:
        """A scheme's place in this list gives it its look."""
        return list(dict.fromkeys(row.scheme for row in self.study))

    def curves(self) -> list[Curve]:
        """One for each scheme and each value of the other swept keys."""
        others = [key for key in swept_keys(self.rows) if key != self.x]
        curves: list[Curve] = []
        for group in grouped(self.rows, others):
            for number, scheme in enumerate(self.schemes):
                if rows := [row for row in group if row.scheme == scheme]:
                    name = ", ".join(filter(None, [rows[0].label, point_label(rows[0].point, others)]))
                    curves.append(Curve(literal(name), self.look(len(curves) if others else number), rows))
        return curves

    def parts(self, table: pd.DataFrame) -> Iterator[tuple[Curve, pd.DataFrame]]:
        """In a view of one point, each scheme with its part of another table."""
        found = by_row(self.tables, table)
        return ((curve, found[curve.rows[0].id]) for curve in self.curves() if curve.rows[0].id in found)


def select(tables: Tables, x: str | None, at: Mapping[str, Any]) -> View:
    """The rows that were run and have the values `at`."""
    study = rows_of(tables)
    keys = list(study[0].point)
    for key in (*at, x or "scheme"):
        if key not in (*keys, "scheme"):
            raise InputError(f"{key!r} is not among the swept keys, {', '.join(keys)}")
    rows = [row for row in study if row.was_run] or study
    for key, wanted in at.items():
        rows = [row for row in rows if _is_among(value_of(row, key), wanted)]
        if not rows:
            raise InputError(f"no point has {key} = {wanted!r}")
    return View(tables, study, rows, x or default_x(rows))


def _is_among(value: Any, wanted: Any) -> bool:
    """Whether it is the wanted value, or one of a list of them."""
    if isinstance(wanted, np.ndarray | range):
        wanted = np.asarray(wanted).tolist()
    if canonical(value) == canonical(wanted):
        return True
    if isinstance(wanted, list | tuple):
        return any(_is_among(value, each) for each in wanted)
    return label(value) == label(wanted)


def default_x(rows: Sequence[Row]) -> str:
    swept = swept_keys(rows)
    usual = [key for key in _USUAL_X if key in swept]
    numeric = [key for key in swept if not isinstance(rows[0].point[key], str)]
    return max(usual or numeric or swept, key=lambda key: len(grouped(rows, [key])), default="scheme")
