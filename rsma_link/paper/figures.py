"""The paper's figures, from the tables of experiments.py."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

_STYLES = {  # label, colour and marker; open markers let coinciding curves show
    "egfp": ("EG-FP, default", "C0", "o"),
    "egfp-paper": ("EG-FP, paper", "C1", "x"),
    "egfp-lowdim": ("EG-FP, low-dimensional", "C2", "+"),
    "sca": ("SCA", "C3", "s"),
    "fp": ("FP with a toolbox", "C4", "D"),
    "gpi": ("GPI", "C5", "^"),
    "sdma": ("SDMA", "C7", "v"),
}
_RATE = "Max-min rate (bit/s/Hz)"


def _panels(title: str, rows: int = 1, columns: int = 2) -> tuple[Figure, Any]:
    figure = Figure(figsize=(4.3 * columns, 3.4 * rows + 0.3), layout="constrained")
    figure.suptitle(title)
    axes = figure.subplots(rows, columns)
    for ax in axes.flat:
        ax.grid(alpha=0.3)
    return figure, axes


def _line(ax: Any, solver: Any, x: Any, y: Any, note: str = "") -> None:
    label, colour, marker = _STYLES[solver]
    ax.plot(
        x,
        y,
        color=colour,
        marker=marker,
        fillstyle="none",
        markevery=max(len(x) // 12, 1),
        linewidth=1,
        label=label + note,
    )


def _game(game: pd.DataFrame) -> Figure:
    figure, axes = _panels("min over x, max over y of xy, from (1, 1)")
    for ax, (solver, path) in zip(axes, game.groupby("solver", sort=False)):
        x, y = path["x"].to_numpy(), path["y"].to_numpy()
        ax.quiver(
            x[:-1], y[:-1], x[1:] - x[:-1], y[1:] - y[:-1], angles="xy", scale_units="xy", scale=1, color="C0"
        )
        ax.update_datalim(path[["x", "y"]])
        ax.plot(0, 0, "C3*", markersize=10)
        ax.set(title=str(solver).capitalize(), xlabel="x", ylabel="y", aspect="equal")
    return figure


def _convergence(traces: pd.DataFrame) -> Figure:
    figure, axes = _panels("Convergence on one channel, K = 4, Nt = 16", rows=2)
    for (top, bottom), (kappa, table) in zip(axes.T, traces.groupby("kappa")):
        for solver, trace in table.groupby("solver", sort=False):
            _line(top, solver, trace["iteration"], trace["rate"])
            _line(bottom, solver, trace["iteration"], trace["seconds"])
        top.set(title=f"20 dB, kappa = {kappa}" if kappa else "10 dB, perfect CSIT", ylabel=_RATE)
        bottom.set(xlabel="Outer iteration", ylabel="Cumulative time (s)", yscale="log")
    axes[0, 0].legend(fontsize="small")
    return figure


def _sweep(rows: pd.DataFrame, key: str, xlabel: str, title: str) -> Figure:
    panels = {"rate": _RATE, "seconds": "CPU time (s)"}
    if rows["kappa"].any():
        panels = {"rate": "Bound (bit/s/Hz)", "ergodic_rate": "Ergodic rate, Monte Carlo (bit/s/Hz)"} | {
            "seconds": panels["seconds"]
        }
    channels = rows["channel"].nunique()
    figure, axes = _panels(f"{title}, mean of {channels} channels", columns=len(panels))
    for solver, table in rows.groupby("solver", sort=False):
        points = table.groupby(key)
        fewest = points.size().min()
        for ax, column in zip(axes, panels):
            means = points[column].mean()
            _line(
                ax, solver, means.index, means, f" ({fewest} channels at K = 16)" if fewest < channels else ""
            )
    for ax, ylabel in zip(axes, panels.values()):
        ax.set(xlabel=xlabel, ylabel=ylabel)
        if key != "kappa":
            ax.set_xscale("log", base=2)
            ax.set_xticks(rows[key].unique(), map(str, rows[key].unique()))
    axes[-1].set_yscale("log")
    if len(axes) == 3:
        axes[0].sharey(axes[1])
        axes[0].autoscale()
    axes[0].legend(fontsize="small")
    return figure


def draw(game: pd.DataFrame, traces: pd.DataFrame, rows: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
    """Each figure, with its file's name."""
    by_name = dict(iter(rows.groupby("experiment")))
    antennas, many = by_name["antennas"], by_name["antennas"]["users"].max()
    forms = antennas[antennas["solver"].isin(["egfp-paper", "egfp-lowdim"]) & (antennas["antennas"] >= many)]
    yield "game", _game(game)
    yield "convergence", _convergence(traces)
    yield "users", _sweep(by_name["users"], "users", "K = Nt", "Perfect CSIT, 10 dB")
    yield "antennas", _sweep(antennas, "antennas", "Nt", f"K = {many}, perfect CSIT, 10 dB")
    yield "low-dimensional", _sweep(forms, "antennas", "Nt", f"K = {many}, perfect CSIT, 10 dB")
    yield (
        "antennas-imperfect",
        _sweep(by_name["antennas-imperfect"], "antennas", "Nt", f"K = {many}, kappa = 0.1, 20 dB"),
    )
    yield "kappa", _sweep(by_name["kappa"], "kappa", "CSIT error ratio kappa", f"K = Nt = {many // 2}, 20 dB")
