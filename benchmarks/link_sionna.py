"""The flat link on each PHY: their throughputs, and their time with compilation left out."""

from collections import Counter, defaultdict

import numpy as np
from common import header, new_process, row, timed, use_one_core
from link import FLAT

import rsma_link

SEEDS = (1,)  # of one drop each
# In this order drift cancels. A shared core changes its speed within seconds, so no turn may be short.
TURNS = ("abstract", "fast", *3 * ("sionna", "fast"), "abstract")
REPEATS = {"sionna": 1, "fast": 80, "abstract": 40}  # in a turn
STAGES = "channel", "scheduler", "transmitter", "air", "receivers", "tally"


def run(phy, seed, repeats):
    scenario = rsma_link.Scenario(**FLAT).replace(drops=1, slots=100, seed=seed, link={"phy": phy})
    return timed(lambda: rsma_link.run(scenario, workers=1, progress=False), repeats)


def main():
    """Each PHY has a process of its own, as in real use: the heap that XLA leaves would slow the others."""
    use_one_core()
    seconds, stages, throughputs = defaultdict(list), defaultdict(Counter), defaultdict(list)
    with new_process() as sionna, new_process() as fast, new_process() as abstract:
        processes = {"sionna": sionna, "fast": fast, "abstract": abstract}
        for seed in SEEDS:
            for phy, process in processes.items():  # this compiles every shape that the timed runs meet
                summary = process.submit(run, phy, seed, 1).result()[0].summary
                throughputs[phy].append(summary.sum_throughput)
            for phy in TURNS:
                results, each = processes[phy].submit(run, phy, seed, REPEATS[phy]).result()
                seconds[phy].append(each)
                stages[phy].update(results.info["stage_seconds"])

    header("SNR, dB", "scheme", "`fast`, sum throughput", "`sionna`", "difference")
    means = (np.mean(throughputs[phy], 0) for phy in ("fast", "sionna"))
    for snr_db, scheme, ours, theirs in zip(summary["system.snr_db"], summary.scheme, *means):
        row(f"{snr_db:g}", scheme, f"{ours:.3f}", f"{theirs:.3f}", f"{ours / theirs - 1:+.1%}")

    keys = results.info["scenario"]
    slots = len(summary) * (keys["slots"] + keys["warmup_slots"])
    ms = {phy: 1e3 * np.mean(seconds[phy]) / slots for phy in throughputs}
    header("PHY", "ms per slot and scheme", "range of turns", "speed-up", *STAGES)
    for phy, each in ms.items():
        shares = (f"{stages[phy][stage] / stages[phy].total():.0%}" for stage in STAGES)
        turns = " to ".join(f"{1e3 * end(seconds[phy]) / slots:.2f}" for end in (min, max))
        row(f"`{phy}`", f"{each:.2f}", turns, f"{ms['sionna'] / each:.0f}", *shares)
    return [("link over `sionna`", ms["sionna"] / ms["fast"], 150)]
