"""A scheme must not lose to one that it contains.

RSMA contains SDMA, SDMA contains OMA, a shared band contains the whole band, and HARQ contains no HARQ.
"""

import sys

from common import header, row

import rsma_link

SCHEMES = "rsma", "sdma", "oma"
WHOLE = {f"{scheme}-whole": {"scheme": scheme, "scheduler.allocation": "whole-band"} for scheme in SCHEMES}
NESTED = [("rsma", "sdma"), ("sdma", "oma"), *((scheme, f"{scheme}-whole") for scheme in SCHEMES)]
HARQ = {f"{scheme}-harq": {"scheme": scheme, "link.harq_retransmissions": 3} for scheme in ("rsma", "sdma")}
BASE = rsma_link.Scenario(
    schemes=SCHEMES,
    horizon_slots=64,
    drops=24,
    slots=128,
    warmup_slots=16,
    scheduler={"allocation": "ofdma"},
    link={"phy": "abstract"},
)
URBAN = {
    "drops": 12,
    "slots": 64,
    "system": {"users": 8, "antennas": 16},
    "channel": {"model": "umi", "speed_kmh": 3, "polarization": "dual"},
    "csit": {"model": "pilot", "delay_slots": 4},
    "link": {"prbs": 24, "mcs_table": "all", "receiver_csi": "estimated", "pilots_per_prb": 2},
}
HORIZONS = 1, 4, 64


def users(count, horizon):
    """More users have more blocks to average over, and a short horizon has more windows."""
    sizes = {
        "drops": 24 if horizon == 64 or count < 8 else 12,
        "slots": 64 if count > 4 and horizon < 64 else 128,
    }
    return {"horizon_slots": horizon, "system.users": count, "link.prbs": 24 if count > 4 else 12} | sizes


def packets(rate_mbps, deadline_ms, **keys):
    traffic = {"model": "poisson", "packet_bytes": 150, "rate_mbps": rate_mbps, "deadline_ms": deadline_ms}
    return {"traffic": traffic, "horizon_slots": None, "drops": 12, "slots": 400, "warmup_slots": 40} | keys


PARTS = {
    "users": {f"{k} users, horizon {w}": users(k, w) for k in (2, 4, 8, 16) for w in HORIZONS},
    "traffic": {
        "deadline 1 ms": packets(2.5, 1),
        "deadline 2 ms": packets(5.5, 2),
        "deadline 2 ms, HARQ": packets(5.5, 2, **{"link.harq_retransmissions": 2}),
        "deadline 8 ms": packets(6.2, 8),
    },
    "urban": {f"urban micro, horizon {w}": URBAN | {"horizon_slots": w} for w in HORIZONS},
    "links": {
        "kappa 0.3": {"csit.error_ratio": 0.3},
        "4 feedback bits": {"csit": {"model": "feedback", "feedback_bits": 4}},
        "`joint` receiver": {"link": {"phy": "fast", "receiver": "joint", "prbs": 4}},
        "estimated receiver CSI": {"link.receiver_csi": "estimated"},
    },
    "harq": {
        "kappa 0.02": {"csit.error_ratio": 0.02},
        "kappa 0.1": {},
        "kappa 0.1, feedback 4 slots late": {"link.feedback_delay_slots": 4},
    },
}


def gains(scenario, pairs):
    """For each pair, its gain and the ends of the paired 95% interval; None over a baseline of 0.

    The gain is in the window's worst user, or with traffic in the share of packets that are on time.
    """
    results = rsma_link.run(scenario, progress=False)
    summary, comparisons = results.summary.set_index("scheme"), results.comparisons
    name, level = (
        ("on_time", "on_time_share") if "on_time_share" in summary else ("window", "window_throughput")
    )
    differences = comparisons.set_index(["scheme", "baseline"]).filter(like=f"{name}_difference")
    for scheme, baseline in pairs:
        if (scheme, baseline) in differences.index:
            difference, low, high = differences.loc[scheme, baseline]
        else:
            difference, high, low = -differences.loc[baseline, scheme]
        base = summary[level][baseline]
        yield (difference / base, low / base, high / base) if base > 0.01 * summary[level][scheme] else None


def main(names=PARTS):
    lowest = float("inf")
    for name in names:
        pairs, rows = NESTED, {"variants": WHOLE}
        if name == "harq":
            pairs, rows = [(harq, harq[:4]) for harq in HARQ], {"schemes": SCHEMES[:2], "variants": HARQ}
        header("gain in %", *(f"{scheme} over {baseline}" for scheme, baseline in pairs))
        for case, keys in PARTS[name].items():
            found = list(gains(BASE.replace(**rows | keys), pairs))
            cells = (
                f"{100 * each[0]:+.1f} ± {50 * (each[2] - each[1]):.1f}" if each else "" for each in found
            )
            row(case, *cells)
            lowest = min(lowest, *(low for _, low, _ in filter(None, found)))
    return [("the lowest end for a scheme, over one that it contains", 1 + lowest, 0.985)]


if __name__ == "__main__":
    print(main(sys.argv[1:] or PARTS))
