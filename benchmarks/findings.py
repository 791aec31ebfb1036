"""Every shipped scenario, on the fast and the abstract PHY. Given a folder, it saves the plots there."""

import sys
from pathlib import Path

from common import SCENARIOS, header, row

import rsma_link
from rsma_link.study.plots import picture


def main():
    rows = []
    for path in sorted(SCENARIOS.glob("*.toml")):
        fast, abstract = (
            rsma_link.run(rsma_link.Scenario.load(path, link={"phy": phy}), progress=False)
            for phy in ("fast", "abstract")
        )
        print(f"\n{path.name}\n{fast}", flush=True)
        for folder in sys.argv[1:]:
            Path(folder, f"{path.stem}.png").write_bytes(picture(fast, "throughput"))
        gaps = [
            abstract.summary[column] / fast.summary[column] - 1
            for column in ("min_throughput", "sum_throughput")
        ]
        rows.append([path.stem, *(f"{gap.min():+.1%} to {gap.max():+.1%}" for gap in gaps)])
    header("scenario", "abstract / fast, min throughput", "sum throughput")
    for cells in rows:
        row(*cells)


if __name__ == "__main__":
    main()
