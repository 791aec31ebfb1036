"""With late acknowledgements, no `bler_cap` may carry 3% more load than the default.

It finds the load at which the default has 1% of its packets late, and tries each cap at 3% more than that.
"""

import math

from common import SCENARIOS, header, row
from scipy import optimize

import rsma_link

BASE = rsma_link.Scenario.load(SCENARIOS / "low-latency.toml").replace(link={"phy": "abstract"})
DELAYS = {2: range(9), 4: (2, 4, 8)}  # in slots, by the deadline in ms
BLER_CAPS = 0.1, 0.03, 0.01, 0.003
TARGET, MORE = 0.01, 1.03


def late_share(scenario, load, cap=1.0):
    trial = scenario.replace(traffic={"rate_mbps": load}, scheduler={"bler_cap": cap})
    return 1 - rsma_link.run(trial, workers=1, progress=False).summary.on_time_share.item()


def carried(scenario):
    """The load for each user in Mbit/s. The logarithm of the late share is nearly linear in it."""
    return optimize.brentq(
        lambda load: math.log((late_share(scenario, load) + 1e-6) / TARGET), 2, 7, xtol=0.03
    )


def main():
    header("deadline in ms", "delay in slots", "scheme", "load", *(f"late, cap {cap}" for cap in BLER_CAPS))
    least = 1.0
    for deadline_ms, delays in DELAYS.items():
        for delay in delays:
            for scheme in ("rsma", "sdma"):
                scenario = BASE.replace(
                    schemes=[scheme],
                    traffic={"deadline_ms": deadline_ms},
                    link={"feedback_delay_slots": delay},
                )
                load = carried(scenario)
                late = [late_share(scenario, MORE * load, cap) for cap in BLER_CAPS]
                row(deadline_ms, delay, scheme.upper(), f"{load:.2f}", *(f"{each:.2%}" for each in late))
                least = min(least, *late)
    return [("the late share with a cap and 3% more load, over the 1% allowed", least / TARGET, 1)]


if __name__ == "__main__":
    main()
