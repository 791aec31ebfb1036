"""How often the 95% intervals cover the long-run value, over 1,000 seeds of a run with 8 equal users."""

from common import header, row

import rsma_link


def main():
    keys = {
        "system": {"users": 8, "antennas": 8},
        "scheduler": {"link_adaptation": "backoff"},
        "link": {"phy": "abstract"},
    }
    results = rsma_link.run(
        rsma_link.Scenario(seed=range(1000), schemes="sdma", drops=10, slots=10, warmup_slots=0, **keys),
        progress=False,
    )
    truth = results.users.throughput.mean()  # of every user, and so of their minimum
    header("interval", "coverage")
    for table, name in ((results.summary, "min_throughput"), (results.users, "throughput")):
        row(f"`{name}`", f"{((table[f'{name}_low'] <= truth) & (truth <= table[f'{name}_high'])).mean():.1%}")
