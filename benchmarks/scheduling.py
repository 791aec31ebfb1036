"""Goodput link adaptation against the outer loop at its best BLER target, and RSMA against SDMA under it."""

import numpy as np
from common import header, row

import rsma_link

IMPERFECT = [(4, 4, 20, 0.1), (4, 4, 30, 0.05), (4, 2, 20, 0.01), (8, 8, 20, 0.1), (2, 8, 10, 0.01)]
PERFECT = [(4, 4, 0, 0), (4, 4, 10, 0), (4, 4, 30, 0)]


def main():
    header(
        "K, Nt, SNR, kappa",
        "RSMA",
        "SDMA",
        "difference, 95%",
        "RSMA's private BLER",
        "best `olla`",
        "gain",
        'gain with `"max-min"` selection',
    )
    gains = []
    for users, antennas, snr_db, kappa in IMPERFECT + PERFECT:
        base = rsma_link.Scenario(
            system={"users": users, "antennas": antennas, "snr_db": snr_db},
            csit={"error_ratio": kappa},
            drops=16,
            slots=250,
        )

        def run(schemes, base=base, **scheduler):
            return rsma_link.run(base.replace(schemes=schemes, scheduler=scheduler), progress=False)

        goodput = run(["rsma", "sdma"], link_adaptation="goodput")
        rsma, sdma = goodput.summary.min_throughput
        pair = goodput.comparisons.iloc[0]
        own = goodput.users[:users]
        bler = np.average(own.private_bler, weights=own.private_blocks)
        cells = [
            f"{rsma:.3f}",
            f"{sdma:.3f}",
            f"{pair.difference_low / sdma:+.1%} to {pair.difference_high / sdma:+.1%}",
            f"{bler:.2f}",
        ]
        if kappa:
            loops = run("rsma", bler_target=[0.02, 0.05, 0.1, 0.15, 0.2, 0.3]).summary
            best = loops.loc[loops.min_throughput.idxmax()]
            selecting = run(
                "rsma", link_adaptation="goodput", user_selection="max-min"
            ).summary.min_throughput[0]
            gains.append(np.array([rsma, selecting]) / best.min_throughput - 1)
            cells += [
                f"{best.min_throughput:.3f} at {best['scheduler.bler_target']:g}",
                *(f"{each:+.1%}" for each in gains[-1]),
            ]
        row(f"{users}, {antennas}, {snr_db} dB, {kappa:g}", *cells, *[""] * (7 - len(cells)))
    row("mean", *[""] * 5, *(f"{each:+.1%}" for each in np.mean(gains, 0)))
