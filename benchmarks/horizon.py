"""The horizon scheduler against schedulers that do not know the horizon.

Each cell of `BLIND` is the worst user's throughput in a window, under the best of release 0.1.0's
four schedulers.
"""

import numpy as np
from common import header, row

import rsma_link

HORIZONS = [1, 2, 4, 8, 16, 256]
BLIND = {  # users, antennas, SNR in dB, kappa: RSMA's figures, and SDMA's or time sharing's
    (4, 4, 20, 0.1): ([1.15, 1.23, 1.32, 1.40, 1.59, 1.82], [0.60, 0.66, 1.12, 1.30, 1.46, 1.74]),
    (4, 4, 20, 0.02): ([1.74, 1.85, 1.97, 2.20, 2.45, 2.68], [1.21, 1.30, 1.64, 2.06, 2.36, 2.61]),
    (4, 2, 20, 0.01): ([1.23, 1.26, 1.30, 1.55, 1.81, 2.08], [0.56, 0.56, 0.94, 1.46, 1.74, 2.00]),
    (8, 8, 20, 0.1): ([0.56, 0.74, 0.89, 1.05, 1.25, 1.46], [0.43, 0.58, 0.70, 0.89, 1.10, 1.35]),
}
SCHEMES = "rsma", "sdma"


def summary(case, **keys):
    users, antennas, snr_db, kappa = case
    scenario = rsma_link.Scenario(
        system={"users": users, "antennas": antennas, "snr_db": snr_db},
        csit={"error_ratio": kappa},
        link={"phy": "abstract"},
        **keys,
    )
    return rsma_link.run(scenario, progress=False).summary.set_index("scheme")


def name(case):
    return "{}, {}, {} dB, {}".format(*case)


def main():
    header("K, Nt, SNR, kappa", "scheme", *(f"W = {each}" for each in HORIZONS))
    ratios = {scheme: [] for scheme in SCHEMES}
    for case, blind in BLIND.items():
        found = summary(case, horizon_slots=HORIZONS, drops=6, slots=256).window_throughput
        for scheme, before in zip(SCHEMES, blind):
            ratios[scheme].append(found[scheme].to_numpy() / before)
            cells = (f"{each:.2f} ({ratio:.2f})" for each, ratio in zip(found[scheme], ratios[scheme][-1]))
            row(name(case), scheme.upper(), *cells)

    return [
        ("the weakest cell, over the best blind scheduler", np.min(list(ratios.values())), 0.98),
        *(
            (f"{s.upper()} over it at W = 2, 4 and 8", np.mean(np.array(ratios[s])[:, 1:4]), 1.1)
            for s in SCHEMES
        ),
    ]
