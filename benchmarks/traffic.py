"""What packets add to a slot's time, and the memory of an overloaded queue as the drop grows."""

import time
import tracemalloc

import numpy as np
from common import header, row, use_one_core

import rsma_link

FULL_BUFFER = rsma_link.Scenario(
    drops=1, slots=600, scheduler={"link_adaptation": "goodput", "user_selection": "max-min"}
)
POISSON = {"model": "poisson", "packet_bytes": 150, "deadline_ms": 4}
LOADS_MBPS = 2.4, 4.8  # about 40% and 80% of what a user gets with full buffers
ROUNDS = 20
SLOTS = 2 * (600 + 50)  # of both schemes, warm-up included


def milliseconds(scenario):
    """The CPU time of a slot of one scheme, and the scheduler's part of that."""
    began = time.process_time()
    stages = rsma_link.run(scenario, workers=1, progress=False).info["stage_seconds"]
    ms = 1e3 * (time.process_time() - began) / SLOTS
    return ms, ms * stages["scheduler"] / sum(stages.values())


def peak_megabytes(slots):
    """Of all that Python and NumPy allocate, at four times the load that the link can carry."""
    traffic = {"model": "poisson", "packet_bytes": 150, "rate_mbps": 24}
    scenario = FULL_BUFFER.replace(slots=slots, schemes="rsma", link={"phy": "abstract"}, traffic=traffic)
    tracemalloc.start()
    rsma_link.run(scenario, workers=1, progress=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def main():
    use_one_core()
    ratios = []
    header("PHY", "ms per slot (scheduler) with full buffers", *(f"at {load} Mbit/s" for load in LOADS_MBPS))
    for phy in ("fast", "abstract"):
        full = FULL_BUFFER.replace(link={"phy": phy})
        cases = [full, *(full.replace(traffic=POISSON | {"rate_mbps": load}) for load in LOADS_MBPS)]
        _compiling, *rounds = ([milliseconds(case) for case in cases] for _ in range(1 + ROUNDS))
        ms, scheduler_ms = np.mean(rounds, 0).T
        row(f"`{phy}`", *(f"{whole:.3f} ({part:.3f})" for whole, part in zip(ms, scheduler_ms)))
        ratios.append((f"a `{phy}` slot with full buffers, over one with traffic", ms[0] / max(ms[1:]), 0.8))

    _first_use, short, long = map(peak_megabytes, (100, 600, 6000))
    header("overloaded, slots", "peak MB")
    row(600, f"{short:.2f}")
    row(6000, f"{long:.2f}")
    return [*ratios, ("memory of an overloaded drop, over that at ten times the slots", short / long, 0.95)]
