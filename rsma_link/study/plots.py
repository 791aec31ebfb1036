"""Plots of results."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from rsma_link.errors import InputError
from rsma_link.study.table import label, point_keys

_SNR = "system.snr_db"
_AXIS_LABELS = {_SNR: "SNR (dB)", "csit.error_ratio": "CSIT error ratio"}
_MARKERS = {"rsma": "o", "sdma": "s"}


def _literal(text: str) -> str:
    return text.replace("$", r"\$")


def plot_throughput(summary: pd.DataFrame, ax: Axes | None, x: str | None) -> Axes:
    """One curve for each scheme and each combination of the other swept keys."""
    keys = point_keys(summary)
    varying = [key for key in keys if summary[key].nunique() > 1]
    x = x or (_SNR if _SNR in varying or not varying else varying[0])
    if x not in keys:
        raise InputError(f"x must be one of the swept keys, {', '.join(keys)}; got {x!r}")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]

    others, handles = [key for key in varying if key != x], []
    numeric = summary[x].dtype.kind in "iuf"
    for number, ((*values, scheme), curve) in enumerate(summary.groupby([*others, "scheme"], sort=False)):
        curve = curve.sort_values(x) if numeric else curve
        at, colour = curve[x] if numeric else [_literal(label(each)) for each in curve[x]], f"C{number}"
        low, high = curve["min_throughput_low"], curve["min_throughput_high"]
        name = ", ".join([str(scheme).upper(), *(f"{k} = {label(v)}" for k, v in zip(others, values))])
        line, marker = numeric and len(curve) > 1, _MARKERS.get(str(scheme), "^")
        style = f"{marker}-" if line else marker
        handles += ax.plot(
            at, curve["min_throughput"], style, color=colour, markersize=4, label=_literal(name)
        )
        if line:
            ax.fill_between(at, low, high, color=colour, alpha=0.25, linewidth=0)
        else:
            ax.vlines(at, low, high, color=colour)
        ax.plot(at, curve["bound"], "--" if line else "_", color=colour, linewidth=1, markersize=14)

    handles.append(Line2D([], [], color="grey", linestyle="--", linewidth=1, label="optimiser's bound"))
    ax.legend(handles=handles, fontsize="small" if len(handles) > 5 else None)
    ax.set(xlabel=_AXIS_LABELS.get(x, x), ylabel="Worst user's throughput (bit/s/Hz)", ylim=(0, None))
    ax.grid(alpha=0.3)
    return ax
