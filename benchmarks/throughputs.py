"""That the speed has cost no throughput: the studies of `link` and `ofdm`, over more drops than those time.

The two versions draw different channels from a seed, so their figures are independent samples.
"""

import numpy as np
from common import ROOT, baseline_tree, header, process_of, row
from link import CASES, FLAT
from ofdm import SHARED, STUDIES

AT_20_DB = FLAT | {"system.snr_db": 20}
KEYS = {name: AT_20_DB | changes for name, changes, _ in CASES}
KEYS |= {name: SHARED | keys for name, keys in STUDIES.items()}
DROPS = 24


def by_drop(keys):
    """[drops, schemes, 2] the worst user's throughput, and the sum."""
    import rsma_link

    scenarios = (rsma_link.Scenario(**keys | {"drops": 1, "seed": seed}) for seed in range(DROPS))
    summaries = (rsma_link.run(each, workers=1, progress=False).summary for each in scenarios)
    return np.array([each[["min_throughput", "sum_throughput"]] for each in summaries])


def main():
    header("study", "scheme", "worst user: baseline", "now", "sum: baseline", "now")
    highest_ratios = []
    with process_of(baseline_tree()) as old, process_of(ROOT) as new:
        for name, keys in KEYS.items():
            drops = np.array([side.submit(by_drop, keys).result() for side in (old, new)])
            means = drops.mean(1)  # [versions, schemes, 2]
            half_widths = 2 * drops.std(1, ddof=1) / np.sqrt(DROPS)
            for index, scheme in enumerate(("RSMA", "SDMA")):
                figures = zip(means[:, index].T.flat, half_widths[:, index].T.flat)
                row(name, scheme, *(f"{mean:.2f} ± {half_width:.2f}" for mean, half_width in figures))
            highest_ratios.append((means[1] + np.hypot(*half_widths)) / means[0])
    return [("throughput plus its sampling error, over the baseline's, at least", np.min(highest_ratios), 1)]
