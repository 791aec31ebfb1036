"""That speed has cost no throughput: the studies of `link` and `ofdm`, over more drops than those time.

A seed gives both versions the same channels, so the drops are paired.
"""

import numpy as np
from common import ROOT, baseline_tree, header, process_of, row
from link import CASES, FLAT
from ofdm import SHARED, STUDIES

AT_20_DB = FLAT | {"system.snr_db": 20}
KEYS = {name: AT_20_DB | changes for name, changes, _ in CASES}
KEYS |= {name: SHARED | keys for name, keys in STUDIES.items()}
DROPS = 48


def throughputs(keys):
    """[drops, schemes, 2] the worst user's throughput, and the sum."""
    import rsma_link

    scenarios = (rsma_link.Scenario(**keys | {"drops": 1, "seed": seed}) for seed in range(DROPS))
    summaries = (rsma_link.run(each, workers=1, progress=False).summary for each in scenarios)
    return np.array([each[["min_throughput", "sum_throughput"]] for each in summaries])


def main():
    header("study", "scheme", "worst user: baseline", "now", "change", "sum: baseline", "now", "change")
    highest_ratios = []
    with process_of(baseline_tree()) as old, process_of(ROOT) as new:
        for name, keys in KEYS.items():
            before, now = (side.submit(throughputs, keys).result() for side in (old, new))
            ratios = now.mean(0) / before.mean(0)
            half_widths = 2 * (now - ratios * before).std(0, ddof=1) / np.sqrt(DROPS) / before.mean(0)
            for index, scheme in enumerate(("RSMA", "SDMA")):
                cells = []
                for figure in ((index, 0), (index, 1)):
                    change = f"{ratios[figure] - 1:+.1%} ± {half_widths[figure]:.1%}"
                    cells += [f"{before.mean(0)[figure]:.2f}", f"{now.mean(0)[figure]:.2f}", change]
                row(name, scheme, *cells)
            highest_ratios.append(ratios + half_widths)
    return [("throughput plus its sampling error, over the baseline's, at least", np.min(highest_ratios), 1)]
