"""Whole studies on wideband channels, set-up included, against the baseline commit."""

import time

import numpy as np
from common import header, in_turns, row

TARGET = 2
SHARED = {  # that of the urban-micro example
    "drops": 2,
    "slots": 40,
    "warmup_slots": 40,
    "system": {"users": 8, "antennas": 16},
    "scheduler": {"link_adaptation": "goodput", "subband_prbs": 4},
    "link": {"prbs": 52, "mcs_table": "all", "receiver_csi": "estimated", "pilots_per_prb": 2},
}
STUDIES = {
    "urban micro": {
        "channel": {"model": "umi", "speed_kmh": 3, "polarization": "dual"},
        "csit": {"model": "pilot", "pilot_energy_db": -5, "delay_slots": 4},
    },
    "CDL-C at 30 km/h": {"channel": {"model": "cdl-c", "speed_kmh": 30}},
}


def time_studies():
    """For each study: its processor time, its share by stage, and RSMA's sum throughput."""
    import rsma_link

    measured = []
    for keys in STUDIES.values():
        began = time.process_time()
        results = rsma_link.run(rsma_link.Scenario(**SHARED, **keys), workers=1, progress=False)
        seconds, stages = time.process_time() - began, results.info["stage_seconds"]
        shares = {stage: spent / sum(stages.values()) for stage, spent in stages.items()}
        measured.append((seconds, shares, results.summary["sum_throughput"][0]))
    return measured


def main(rounds=4):
    old, new = in_turns(time_studies, rounds=rounds)
    slots = SHARED["drops"] * (SHARED["slots"] + SHARED["warmup_slots"])
    header("study", "version", "ms per slot, RSMA and SDMA", "of which", "RSMA's sum throughput")
    ratios = []
    for index, name in enumerate(STUDIES):
        per_slot = {}
        for version, turns in (("baseline", old), ("now", new)):
            per_slot[version] = 1e3 * np.mean([turn[index][0] for turn in turns]) / slots
            _, shares, throughput = turns[-1][index]
            stages = ", ".join(f"{stage} {share * per_slot[version]:.1f}" for stage, share in shares.items())
            row(name, version, f"{per_slot[version]:.1f}", stages, f"{throughput:.2f}")
        ratios.append((f"{name}, against the baseline", per_slot["baseline"] / per_slot["now"], TARGET))
    return ratios


if __name__ == "__main__":
    print(main())
