"""The scheduler on a shared band, against the best partition of each slot.

The references come from valuing every set of users on every number of PRBs, and choosing among all partitions
by dynamic programming, on the error curves that the abstract PHY uses. They are good to 0.02 bit/s/Hz
and to 0.1 Mbit/s.
"""

from common import SCENARIOS, header, row
from late_acks import carried

import rsma_link

SCHEMES = "rsma", "sdma", "oma"
EACH_SLOT = {  # the SNR in dB and the MCS table: each scheme's worst user at a horizon of 1
    (10, 2): (0.874, 0.854, 0.740),
    (20, 2): (1.541, 1.414, 1.408),
    (30, 4): (2.279, 2.132, 2.132),
}
LOADS = 5.61, 5.32, 5.32  # of low-latency.toml


def measured(phy):
    """The name of each case, the schemes' figures and their references."""
    quickstart = rsma_link.Scenario.load(SCENARIOS / "quickstart.toml").replace(
        schemes=SCHEMES, horizon_slots=1, drops=32, slots=256, scheduler={"allocation": "ofdma"}
    )
    for (snr_db, table), references in EACH_SLOT.items():
        scenario = quickstart.replace(system={"snr_db": snr_db}, link={"mcs_table": table, "phy": phy})
        yield f"{snr_db} dB", rsma_link.run(scenario, progress=False).summary.window_throughput, references
    packets = rsma_link.Scenario.load(SCENARIOS / "low-latency.toml").replace(link={"phy": phy})
    yield "load at 2 ms", [carried(packets.replace(schemes=[each]), caps=())[0] for each in SCHEMES], LOADS


def main(phys=("abstract", "fast")):
    weakest = []
    for phy in phys:
        header(f"`{phy}` PHY", *map(str.upper, SCHEMES))
        ratios = []
        for name, found, references in measured(phy):
            ratios += [each / reference for each, reference in zip(found, references)]
            row(name, *(f"{each:.3f} ({ratio:.3f})" for each, ratio in zip(found, ratios[-len(SCHEMES) :])))
        weakest.append((f"the weakest cell on the `{phy}` PHY, over the best partition", min(ratios), 0.98))
    return weakest
