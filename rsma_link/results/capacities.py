"""What a search for capacity found."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rsma_link.results import folder as files
from rsma_link.results.labels import Quantity, label, point_label, quantity, scheme_labels, value_label
from rsma_link.results.notes import sweeps_in_vain
from rsma_link.results.table import Table, as_text
from rsma_link.spreadsheets import to_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FILES = ("capacity.csv", "trials.csv", "capacity.png", "capacity.pdf")
_WIDE_RANGE = 8  # a swept key whose values span this factor gets a logarithmic axis


@dataclass(frozen=True, eq=False, repr=False)
class Capacities:
    """The highest value of a key at which each scheme meets a target."""

    #: One row for each point and scheme: `capacity`, with its 95% interval in `_low` and `_high`.
    summary: pd.DataFrame
    #: One row for each value that was tried: whether the target `holds`, and all the figures of that run.
    trials: pd.DataFrame
    target: str  #: Such as "on_time_share >= 0.99".
    over: str  #: The key that was searched.
    baseline_note: str = ""  #: If the study lacks the strongest baseline, how to give it one.
    notes: tuple[str, ...] = ()  #: How the scenario's files and sweeps were taken.

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write capacity.csv, trials.csv and the plot. A folder that has them needs `overwrite`."""
        from rsma_link.results.plots.style import new_figure

        figure = new_figure(with_pyplot=False)
        self._draw_on(figure)
        contents = {"capacity.csv": to_csv(self.summary), "trials.csv": to_csv(self.trials)}
        contents |= {f"capacity.{suffix}": figure.as_bytes(suffix) for suffix in ("png", "pdf")}
        files.prepare(Path(folder), overwrite, contents)
        files.add_results(Path(folder), contents)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the capacities and their intervals against the first swept key, or as bars without one."""
        from rsma_link.results.plots.style import new_figure

        if ax is None:
            return self._draw_on(new_figure(with_pyplot=True))
        self._draw(ax, own_figure=False)
        return ax

    def __repr__(self) -> str:
        keys, searched = self._swept_keys(), quantity(self.over)
        labels = scheme_labels(self.summary["scheme"])
        rows = [
            [
                *(value_label(key, row[key]) for key in keys),
                labels[row["scheme"]],
                f"{row['capacity']:g}",
                _interval(row["capacity_low"], row["capacity_high"]),
            ]
            for row in self.summary.to_dict("records")
        ]
        headings = [*(quantity(key).heading for key in keys), "Scheme", searched.heading, "95% interval"]
        notes = [*filter(None, [self.baseline_note]), *self.notes]
        notes += sweeps_in_vain(self.trials.to_dict("records"), [*keys, self.over], self.notes)
        if (self.summary["capacity"] == 0).any():
            notes.append("A capacity of 0 means that the target held at no value that was tried.")
        if ((self.summary["capacity_low"] == 0) & (self.summary["capacity"] > 0)).any():
            notes.append(
                "An interval from 0 means that there are too few drops to be sure of the target at any value "
                "that was tried. In a cell, a share of 99% takes about 300 users in all drops together."
            )
        if np.isinf(self.summary["capacity_high"]).any():
            notes.append(
                "An interval has no upper end if the target may hold as far as the search could go, "
                "or if the figure has no interval of its own, as with one drop."
            )
        return as_text(Table(f"The highest {self.over} at which {self.target}", headings, rows, notes))

    def _swept_keys(self) -> list[str]:
        keys = self.summary.columns[: list(self.summary).index("scheme")]
        return [key for key in keys if self.summary[key].nunique(dropna=False) > 1]

    def _draw_on(self, figure: Any) -> Axes:
        import matplotlib

        from rsma_link.results.plots.style import JOURNAL

        with matplotlib.rc_context(JOURNAL):
            ax = figure.subplots()
            self._draw(ax, own_figure=True)
        return ax

    def _draw(self, ax: Axes, own_figure: bool) -> None:
        from rsma_link.results.plots.style import Look, add_grid, add_legend, literal, looks_taken, numbered

        keys = self._swept_keys()
        x = next((key for key in keys if self.summary[key].dtype.kind in "if"), None)
        others = [key for key in keys if key != x]
        labels, taken = scheme_labels(self.summary["scheme"]), looks_taken(ax)
        names = [tick.get_text() for tick in ax.get_yticklabels()] if taken and not x else []
        handles = []
        for number, (_, rows) in enumerate(
            self.summary.groupby(["scheme", *others], sort=False, dropna=False)
        ):
            first, look = rows.iloc[0], Look.number(taken + number)
            name = ", ".join(filter(None, [labels[first["scheme"]], point_label(first, others)]))
            names.append(numbered(literal(name), names))
            rows = rows.sort_values(x) if x else rows
            found, low, high = rows[["capacity", "capacity_low", "capacity_high"]].to_numpy(float).T
            errors = found - low, np.where(np.isfinite(high), high - found, 0)
            if x:
                ax.errorbar(rows[x].to_numpy(), found, errors, fmt="none", color=look.colour, linewidth=0.7)
                handles += ax.plot(rows[x].to_numpy(), found, label=names[-1], **look.marked_line)
            else:
                ax.barh(1 - len(names), found, xerr=errors, color=look.colour, height=0.6, capsize=2)

        name, unit = quantity(self.over)
        heading = literal(Quantity("most users" if name == "users" else f"highest {name}", unit).heading)
        if x:
            values = self.summary[x].dropna().unique()
            if values.min() > 0 and values.max() >= _WIDE_RANGE * values.min() and not x.endswith("_db"):
                ax.set_xscale("log")
                ax.set_xticks(values, [label(float(value)) for value in values])
                ax.minorticks_off()
            ax.set(xlabel=literal(quantity(x).heading), ylabel=heading, ylim=(0, None))
        else:
            ax.set_yticks(-np.arange(len(names)), names)
            ax.set_xlabel(heading)
        add_legend([ax], handles, own_figure)
        add_grid(ax)


def _interval(low: float, high: float) -> str:
    return f"{low:g} or more" if math.isinf(high) else f"{low:g} - {high:g}"
