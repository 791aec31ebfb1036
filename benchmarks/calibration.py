"""The large-scale calibration of 3GPP TR 38.901, clause 7.8.1, from the `user_drops` of ordinary runs.

The SINR must lie within 1 dB of the mean of the companies that took part, and the coupling loss within 2 dB.
Their figures, in brackets, are from 3GPP R1-165974.
"""

import math

import numpy as np
from common import header, row

import rsma_link

PERCENTILES = 5, 50, 95
ALLOWED_DB = {"coupling_loss_db": 2, "geometry_sinr_db": 1}
COMPANIES = {
    "uma": {"coupling_loss_db": (86.1, 120.3, 150.3), "geometry_sinr_db": (-9.4, 5.8, 24.7)},
    "umi": {"coupling_loss_db": (74.8, 112.3, 142.3), "geometry_sinr_db": (-7.0, 5.5, 23.9)},
}
POWER_DBM = {"uma": 49, "umi": 44}  # in 20 MHz
ONE_PRB_DB = 10 * math.log10(180e3 / 20e6)  # one PRB at the same power density has the same SINR

SET_UP = rsma_link.Scenario(
    schemes=["oma"],
    drops=200,
    slots=1,
    warmup_slots=0,
    system={"users": 100, "antennas": 1, "noise_figure_db": 9},
    channel={
        "model": "uma",
        "sites": 19,
        "carrier_ghz": 6,
        "subarray_rows": 10,
        "downtilt_deg": 12,
        "wall_loss": "mixed",
    },
    link={"phy": "shannon", "prbs": 1, "subcarrier_spacing_khz": 15},
)


def users_of(model, **options):
    """A row for each user of each drop."""
    scenario = SET_UP.replace(
        channel={"model": model}, system={"tx_power_dbm": POWER_DBM[model] + ONE_PRB_DB}
    )
    return rsma_link.run(scenario, progress=False, **options).user_drops


def main():
    header("cell", "figure", *(f"{each}%" for each in PERCENTILES))
    margins = []
    for model, figures in COMPANIES.items():
        users = users_of(model)
        for column, theirs in figures.items():
            ours = np.percentile(users[column], PERCENTILES)
            row(model, column, *(f"{our:.1f} ({their:.1f})" for our, their in zip(ours, theirs)))
            margins.append(ALLOWED_DB[column] / np.abs(ours - theirs).max())
    return [("the calibration's allowed error over ours, at least", min(margins), 1)]


if __name__ == "__main__":
    main()
