"""Seeded figures of small studies, which no change may move unnoticed.

A change that is meant to move them raises `__version__`, and runs this file to pin them anew.
"""

import json
from pathlib import Path

import pytest

from rsma_link import Scenario, run

PINNED = Path(__file__).with_name("pinned.json")
COLUMNS = ["window_throughput", "sum_throughput", "bound", "common_bler", "private_bler", "on_time_share"]
# The phases of NOMA's beams depend on the processor, and so would its figures on real bits.
ON_BITS = ["rsma", "sdma", "oma", "multicast"]
EVERY_SCHEME = [*ON_BITS, "noma"]
PACKETS = {"model": "poisson", "rate_mbps": 1.5, "packet_bytes": 32, "deadline_ms": 2}
SELECTIVE = {"model": "tdl-a", "speed_kmh": 30, "delay_spread_ns": 300}
STUDIES = {
    "outer loop": {"schemes": ON_BITS},
    "horizons": {"schemes": ON_BITS, "horizon_slots": [1, 4]},
    "abstract": {"schemes": EVERY_SCHEME, "link.phy": "abstract", "horizon_slots": 8},
    "shannon": {"schemes": EVERY_SCHEME, "link.phy": "shannon", "link.evm_percent": 3},
    "sionna": {
        "schemes": ["rsma"],
        "link.phy": "sionna",
        "slots": 6,
        "scheduler": {"link_adaptation": "fixed", "private_mcs": 4},
    },
    "joint and genie": {"schemes": ["rsma"], "link.receiver": ["joint", "genie"], "link.prbs": 2},
    "harq": {
        "schemes": ["rsma"],
        "variants": {"pairs": {"scheme": "noma", "link.phy": "abstract"}},
        "link": {
            "prbs": 4,
            "harq_retransmissions": 2,
            "feedback_delay_slots": 1,
            "phy": ["fast", "abstract"],
        },
        "scheduler": {"link_adaptation": "backoff", "backoff_db": 0},
    },
    "planned harq": {"link.harq_retransmissions": 2, "horizon_slots": 20},
    "traffic": {"traffic": PACKETS, "link.harq_retransmissions": [0, 2]},
    "traffic with pilots": {
        "traffic": PACKETS,
        "link.receiver_csi": "estimated",
        "scheduler": {"link_adaptation": "olla", "user_selection": "m-lwdf"},
    },
    "selective": {
        "channel": SELECTIVE,
        "link": {"prbs": 8, "receiver_csi": "estimated", "evm_percent": 3, "phy": ["fast", "abstract"]},
    },
    "groups": {"system.groups": [0, 1, 0, 1], "scheduler.objective": "sum-rate"},
    "limited feedback": {"csit": {"model": "feedback", "feedback_bits": 8}, "horizon_slots": 2},
}


def figures(name):
    scenario = Scenario(drops=2, slots=20, warmup_slots=5, link={"prbs": 4}).replace(**STUDIES[name])
    summary = run(scenario, workers=1, progress=False).summary
    return {column: summary[column].fillna(-1).tolist() for column in COLUMNS if column in summary}


@pytest.mark.parametrize("name", STUDIES)
def test_a_seeded_study_gives_its_pinned_figures(name):
    pinned, found = json.loads(PINNED.read_text())[name], figures(name)
    assert found.keys() == pinned.keys()
    for column, values in pinned.items():
        assert found[column] == pytest.approx(values, rel=1e-4, abs=1e-6), column


if __name__ == "__main__":
    rounded = {
        name: {column: [round(value, 7) for value in values] for column, values in figures(name).items()}
        for name in STUDIES
    }
    lines = (f"  {json.dumps(name)}: {json.dumps(columns)}" for name, columns in rounded.items())
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
