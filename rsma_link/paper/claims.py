"""The paper's claims beside the measurements, as a Markdown table.

Ratios are of means over the channels that both solvers ran. A range runs over a figure's points.
"""

import numpy as np
import pandas as pd

_POINT = ["experiment", "users", "antennas", "kappa"]


def _ratios(rows: pd.DataFrame, column: str, top: str, bottom: str) -> pd.Series:
    pairs = rows.pivot(index=[*_POINT, "channel"], columns="solver", values=column)[[top, bottom]].dropna()
    means = pairs.groupby(_POINT).mean()
    return means[top] / means[bottom]


def _span(ratios: pd.Series) -> str:
    return f"{ratios.min():.1%} to {ratios.max():.1%}"


def _verdict(holds: pd.Series) -> str:
    if holds.all():
        return "holds"
    return f"holds at {holds.sum()} of {len(holds)} points" if holds.any() else "does not hold"


def claims_table(game: pd.DataFrame, traces: pd.DataFrame, rows: pd.DataFrame) -> str:
    """EG-FP stands for the form that the paper chooses: low-dimensional if Nt > K, and otherwise full."""
    chosen = np.where(rows["antennas"] > rows["users"], "egfp-lowdim", "egfp-paper")
    rows = pd.concat([rows, rows[rows["solver"] == chosen].assign(solver="EG-FP")])
    lines = [("the paper's claim", "measured", "verdict"), ("---",) * 3]

    def claim(text: str, measured: str, holds: pd.Series) -> None:
        lines.append((text, measured, _verdict(holds)))

    distance = np.hypot(game["x"], game["y"]).groupby(game["solver"]).agg(["first", "last"])
    growth = distance["last"] / distance["first"]
    measured = f"distance to the saddle times {growth['gradient']:.1f} and {growth['extragradient']:.2f}"
    claim(
        "On xy, gradient steps diverge and extragradient steps converge",
        measured,
        pd.Series([growth["gradient"] > 1 > growth["extragradient"]]),
    )

    rate = _ratios(rows, "rate", "EG-FP", "sca")
    claim("EG-FP reaches nearly SCA's rate (we ask 99%)", _span(rate), rate >= 0.99)
    steps = _ratios(rows, "iterations", "EG-FP", "sca")
    claim(
        "It needs about as many outer steps as SCA (we allow twice)",
        f"{steps.min():.1f} to {steps.max():.1f} times",
        steps <= 2,
    )

    share = _ratios(rows, "seconds", "EG-FP", "sca")
    default = _span(_ratios(rows, "seconds", "egfp", "sca"))
    claim("It takes under 10% of SCA's time", f"{_span(share)}; our default takes {default}", share < 0.1)
    for name, text, limit in (
        ("users", "Nearly three orders of magnitude less at K = Nt (we ask 0.2%)", 0.002),
        ("antennas", "Under 7% against Nt", 0.07),
        ("antennas-imperfect", "Under 9% against Nt with imperfect CSIT", 0.09),
        ("kappa", "Under 5% against kappa", 0.05),
    ):
        claim(text, _span(share[name]), share[name] < limit)
    total = traces.groupby(["solver", "kappa"])["seconds"].max()
    toolbox = total["egfp-paper"] / total["fp"]
    claim("Often a tenth of the time of FP with a toolbox", _span(toolbox), toolbox <= 0.1)

    gpi = _ratios(rows, "rate", "gpi", "EG-FP")
    claim("GPI's rate is notably lower (we ask 2%)", _span(gpi), gpi < 0.98)
    wide = rows[(rows["experiment"] == "antennas") & (rows["antennas"] > rows["users"])]
    same, faster = (_ratios(wide, column, "egfp-lowdim", "egfp-paper") for column in ("rate", "seconds"))
    claim("The low-dimensional form keeps the full form's rate", _span(same), same >= 0.99)
    claim("It is faster than the full form for Nt > K", f"{_span(faster)} of its time", faster < 1)
    low = (
        rows[(rows["experiment"] == "antennas") & (rows["solver"] == "egfp-lowdim")]
        .groupby("antennas")["seconds"]
        .mean()
    )
    times = ", ".join(f"{1e3 * seconds:.0f} ms at {antennas}" for antennas, seconds in low.items())
    claim("Its time does not depend on Nt (we allow twice the least)", times, low <= 2 * low.min())
    gain = _ratios(rows, "ergodic_rate", "EG-FP", "sdma")
    claim("RSMA's ergodic rate is over SDMA's at every kappa", f"{_span(gain)} of SDMA's", gain > 1)
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) + "\n"
