"""The quickstart's slots on both PHYs: their throughputs, and their time with compilation left out."""

from common import header, row, timed  # isort: skip

import argparse
from pathlib import Path

import rsma_link


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=2, help="of each SNR; the quickstart has 20")
    drops = parser.parse_args().drops
    quickstart = rsma_link.Scenario.load(Path(__file__).parents[1] / "scenarios/quickstart.toml", drops=drops)
    keys = quickstart.to_dict()
    slots = (
        drops * len(keys["system"]["snr_db"]) * (keys["slots"] + keys["warmup_slots"]) * len(keys["schemes"])
    )

    results, seconds = {}, {}
    for phy in ("fast", "sionna"):  # the second repeat meets only the shapes that the first has compiled
        scenario = quickstart.replace(link={"phy": phy})
        results[phy], seconds[phy] = timed(lambda s=scenario: rsma_link.run(s, workers=1, progress=False))

    header("SNR, dB", "scheme", "fast, bit/s/Hz", "Sionna, bit/s/Hz", "difference")
    for ours, theirs in zip(*(each.summary.to_dict("records") for each in results.values())):
        a, b = ours["min_throughput"], theirs["min_throughput"]
        row(f"{ours['system.snr_db']:g}", ours["scheme"], f"{a:.3f}", f"{b:.3f}", f"{a / b - 1:+.1%}")

    print()
    stages = list(results["fast"].info["stage_seconds"])
    header("PHY", "ms per slot and scheme", *stages)
    for phy, each in results.items():
        spent = each.info["stage_seconds"]
        row(
            phy,
            f"{1e3 * seconds[phy] / slots:.2f}",
            *(f"{spent[stage] / sum(spent.values()):.0%}" for stage in stages),
        )
    print(f"\nfast is {seconds['sionna'] / seconds['fast']:.1f} times as fast as sionna")


if __name__ == "__main__":
    main()
