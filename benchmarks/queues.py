"""The load that each policy for queues carries with 99% of the packets on time.

The baselines differ from the default only in what a bit is worth. They get the same beams, block sizes and
common stream, and each is given the better of two BLER caps.
"""

import numpy as np
from common import header, row

import rsma_link

BASELINES = "max-weight", "m-lwdf", "earliest-deadline"
BLER_CAPS = 1.0, 0.05
SETTINGS = [  # users, antennas, kappa, bytes in a packet, deadline in ms, a first load in Mbit/s, gains in dB
    (4, 4, 0.05, 150, 1.5, 4, None),
    (6, 3, 0.02, 50, 1.0, 1.5, None),
    (6, 2, 0.02, 200, 2.5, 3, None),
    (4, 4, 0.1, 300, 2.0, 3, [5, 0, -5, -10]),
    (4, 4, 0.1, 150, 8.0, 6, None),
]


def carried(scenario, **scheduler):
    """RSMA's and SDMA's load for each user, in Mbit/s."""
    found = rsma_link.capacity(scenario.replace(scheduler=scheduler), tolerance=0.01, progress=False)
    return found.summary.capacity.to_numpy()


def main():
    header("K, Nt, kappa, bytes, ms", "scheme", "default", *BASELINES, "over the best")
    ratios, schemes = [], []
    for users, antennas, kappa, packet_bytes, deadline_ms, rate_mbps, gain_db in SETTINGS:
        scenario = rsma_link.Scenario(
            drops=4,
            slots=600,
            warmup_slots=30,
            system={"users": users, "antennas": antennas},
            channel={"gain_db": gain_db},
            csit={"error_ratio": kappa},
            link={"phy": "abstract"},
            traffic={
                "model": "poisson",
                "packet_bytes": packet_bytes,
                "deadline_ms": deadline_ms,
                "rate_mbps": rate_mbps,
            },
        )
        default = carried(scenario)
        others = [
            np.max([carried(scenario, user_selection=each, bler_cap=cap) for cap in BLER_CAPS], 0)
            for each in BASELINES
        ]
        ratios.append(default / np.max(others, 0))
        schemes.append(default[0] / default[1])
        name = f"{users}, {antennas}, {kappa}, {packet_bytes}, {deadline_ms}" + (
            ", unequal" if gain_db else ""
        )
        for scheme, *loads, ratio in zip(("RSMA", "SDMA"), default, *others, ratios[-1]):
            row(name, scheme, *(f"{load:.2f}" for load in loads), f"{ratio - 1:+.1%}")
    return [
        ("the default over the best baseline, at least", np.min(ratios), 1),
        ("the same on average", np.mean(ratios), 1.1),
        ("RSMA over SDMA, at least", min(schemes), 1),
    ]
