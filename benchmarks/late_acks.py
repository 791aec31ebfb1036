"""With late acknowledgements, no `bler_cap` may carry 3% more load than the default.

Near the 1% of late packets that is allowed, the logarithm of their share is about linear in that of the load.
Two runs give the default's line, and one gives each cap's, with the same slope. The table has the default's
load in Mbit/s for each user, and what the best cap adds to it.
"""

import itertools
import math

from common import SCENARIOS, header, row
from scipy import optimize

import rsma_link

BASE = rsma_link.Scenario.load(SCENARIOS / "low-latency.toml").replace(link={"phy": "abstract"})
DELAYS = {2: (0, 1, 2, 4, 8)}  # in slots, by the deadline in ms
BLER_CAPS = 0.1, 0.03, 0.01
ALLOWED, STEP = 0.01, 1.1


def excess(load, scenario, cap=1.0, drops=16):
    """The logarithm of the late share over the allowed one, at this load for each user in Mbit/s."""
    trial = scenario.replace(drops=drops, traffic={"rate_mbps": load}, scheduler={"bler_cap": cap})
    late = 1 - rsma_link.run(trial, progress=False).summary.on_time_share.item()
    return math.log((late + 1e-6) / ALLOWED)


def carried(scenario, caps=BLER_CAPS):
    """The default's load, and then each cap's."""
    near = optimize.brentq(excess, 1.5, 7, (scenario, 1.0, 2), xtol=0.1)
    excesses = [excess(near, scenario, cap) for cap in (1.0, *caps)]
    step_excess = excess(STEP * near, scenario) - excesses[0]
    return [near * STEP ** (-each / step_excess) for each in excesses]


def main():
    rows = list(itertools.product(("ofdma", "whole-band"), ("rsma", "sdma")))
    header("deadline in ms", "delay in slots", *(f"{scheme.upper()}, {band}" for band, scheme in rows))
    least = math.inf
    for deadline_ms, delays in DELAYS.items():
        for delay in delays:
            late = BASE.replace(traffic={"deadline_ms": deadline_ms}, link={"feedback_delay_slots": delay})
            loads = [
                carried(late.replace(schemes=[scheme], scheduler={"allocation": band}))
                for band, scheme in rows
            ]
            ratios = [max(capped) / default for default, *capped in loads]
            row(
                deadline_ms,
                delay,
                *(f"{each[0]:.2f} ({ratio - 1:+.1%})" for each, ratio in zip(loads, ratios)),
            )
            least = min(least, 1 / max(ratios))
    return [("the default's load over that of the best cap, at least", least, 0.971)]


if __name__ == "__main__":
    main()
