"""Plots of one point. Each returns its entries for the legend."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rsma_link.results.labels import worded
from rsma_link.results.plots.style import GREY
from rsma_link.results.plots.view import View
from rsma_link.results.summary_row import STREAMS

_MARKERS_PER_CURVE = 0.15  # the distance between markers, as a share of the panel's diagonal


def users(ax: Axes, view: View) -> list[Artist]:
    """Each user's throughput as a bar, with the common stream's part on top."""
    parts = list(view.parts(view.tables.users))
    width, handles = 0.8 / len(parts), list[Artist]()
    for number, (curve, rows) in enumerate(parts):
        at, private = rows["user"] - 0.4 + (number + 0.5) * width, rows["private_throughput"]
        fill: dict[str, Any] = {
            "facecolor": curve.look.colour,
            "hatch": curve.look.hatch,
            "edgecolor": "white",
            "linewidth": 0,
        }
        ax.bar(at, private, width, **fill)
        ax.bar(at, rows["common_throughput"], width, private, alpha=0.4, **fill)
        ax.vlines(at, rows["throughput_low"], rows["throughput_high"], color="black", linewidth=0.8)
        if rows["common_throughput"].any():
            handles.append(Patch(label=f"{curve.name}, common", alpha=0.4, **fill))
            handles.append(Patch(label=f"{curve.name}, private", **fill))
        else:
            handles.append(Patch(label=curve.name, **fill))
    ax.set(xlabel="User", ylabel=worded("Throughput (bit/s/Hz)", view.rows))
    ax.set_ylim(0, 1.05 * ax.dataLim.ymax or 1)
    ax.locator_params("x", integer=True, min_n_ticks=1)
    return handles


def user_cdf(ax: Axes, view: View) -> list[Artist]:
    """The distribution of throughput over all users of all drops."""
    ax.set(
        xlabel=worded("A user's throughput in a drop (bit/s/Hz)", view.rows), ylabel="Share of users (CDF)"
    )
    return [
        ax.ecdf(rows["throughput"], label=curve.name, **curve.look.line)
        for curve, rows in view.parts(view.tables.user_drops)
    ]


def slot_cdf(ax: Axes, view: View) -> list[Artist]:
    ax.set(
        xlabel=worded("A user's throughput in a slot (bit/s/Hz)", view.rows), ylabel="Share of slots (CDF)"
    )
    return [
        ax.ecdf(rows.loc[rows["slot"] >= 0, "throughput"], label=curve.name, **curve.look.line)
        for curve, rows in view.parts(view.tables.traces)
    ]


def convergence(ax: Axes, view: View) -> list[Artist]:
    """Link adaptation's margins through a drop."""
    handles: list[Artist] = []
    for curve, rows in view.parts(view.tables.traces):
        for stream in reversed(STREAMS):
            margins = rows.groupby("slot")[f"{stream}_margin_db"].mean().dropna()
            if not margins.empty:
                handles += ax.plot(margins, label=f"{curve.name}, {stream}", **view.look(len(handles)).line)
    ax.axvline(0, color=GREY, linewidth=0.6)
    ax.set(xlabel="Slot (the warm-up is negative)", ylabel="Mean margin (dB)")
    return handles


def delay_ccdf(ax: Axes, view: View) -> list[Artist]:
    """The share of packets that are later than each delay. A curve ends at the share that never arrived."""
    handles: list[Artist] = []
    for curve, rows in view.parts(view.tables.delays):
        shares = rows["share_later"].where(rows["share_later"] > 0, np.nan)
        style = curve.look.marked_line
        handles += ax.plot(rows["delay_ms"], shares, label=curve.name, markevery=_MARKERS_PER_CURVE, **style)
    for deadline in {row.deadline_ms for row in view.rows if row.deadline_ms}:
        ax.axvline(deadline, color=GREY, linestyle=":", linewidth=1)
        handles.append(Line2D([], [], color=GREY, linestyle=":", linewidth=1, label="Deadline"))
    ax.set(xlabel="Delay (ms)", ylabel="Share of packets later (CCDF)", yscale="log")
    ax.update_datalim([(1, 0.1)], updatex=False)  # at least a decade
    return handles
