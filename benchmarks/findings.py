"""Every shipped scenario, on the fast and the abstract PHY."""

from common import SCENARIOS, header, row

import rsma_link


def main():
    rows = []
    for path in sorted(SCENARIOS.glob("*.toml")):
        fast, abstract = (
            rsma_link.run(rsma_link.Scenario.load(path, link={"phy": phy}), progress=False)
            for phy in ("fast", "abstract")
        )
        print(f"\n{path.name}\n{fast}", flush=True)
        gaps = [
            abstract.summary[column] / fast.summary[column] - 1
            for column in ("min_throughput", "sum_throughput")
        ]
        rows.append([path.stem, *(f"{gap.min():+.1%} to {gap.max():+.1%}" for gap in gaps)])
    header("scenario", "abstract / fast, min throughput", "sum throughput")
    for cells in rows:
        row(*cells)
