"""The quickstart's slots on each PHY: their throughputs, and their time with compilation left out."""

import argparse

from common import SCENARIOS, header, row, timed, use_one_core

import rsma_link


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=2, help="of each SNR; the quickstart has 20")
    drops = parser.parse_args().drops
    use_one_core()
    quickstart = rsma_link.Scenario.load(SCENARIOS / "quickstart.toml", drops=drops)
    keys = quickstart.to_dict()
    slots = (
        drops * len(keys["system"]["snr_db"]) * (keys["slots"] + keys["warmup_slots"]) * len(keys["schemes"])
    )

    results, seconds = {}, {}
    for phy in (
        "sionna",
        "fast",
        "abstract",
    ):  # the second repeat meets only shapes that the first has compiled
        scenario = quickstart.replace(link={"phy": phy})
        results[phy], seconds[phy] = timed(lambda s=scenario: rsma_link.run(s, workers=1, progress=False))

    header("SNR, dB", "scheme", "`fast`, sum throughput", "`sionna`", "difference")
    for ours, theirs in zip(*(results[phy].summary.to_dict("records") for phy in ("fast", "sionna"))):
        a, b = ours["sum_throughput"], theirs["sum_throughput"]
        row(f"{ours['system.snr_db']:g}", ours["scheme"], f"{a:.3f}", f"{b:.3f}", f"{a / b - 1:+.1%}")

    stages = ("channel", "scheduler", "transmitter", "air", "receivers", "tally")
    header("PHY", "ms per slot and scheme", "speed-up", *stages)
    for phy, each in results.items():
        spent = each.info["stage_seconds"]
        shares = (f"{spent[stage] / sum(spent.values()):.0%}" for stage in stages)
        row(
            f"`{phy}`",
            f"{1e3 * seconds[phy] / slots:.2f}",
            f"{seconds['sionna'] / seconds[phy]:.1f}",
            *shares,
        )


if __name__ == "__main__":
    main()
