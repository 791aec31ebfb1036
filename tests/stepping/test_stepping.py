"""A drop from the user's own loop."""

import numpy as np
import pandas as pd
import pytest

from rsma_link import Drop, Grant, InputError, Scenario, run

SMALL = Scenario(drops=1, slots=30, warmup_slots=5, schemes="rsma", link={"prbs": 2})


def step_through(drop):
    scheduler = drop.scheduler()
    while not drop.done:
        scheduler.observe(drop.buffers)
        if feedback := drop.step(scheduler.schedule(drop.csit)):
            scheduler.learn(feedback)
    return drop.results()


@pytest.mark.parametrize(
    "keys",
    [
        {"horizon_slots": 4, "trace_drops": 1},
        {"link.phy": "shannon"},
        {
            "traffic": {"model": "poisson", "rate_mbps": 0.6, "packet_bytes": 32, "deadline_ms": 3},
            "link": {"harq_retransmissions": 1, "feedback_delay_slots": 1},
        },
    ],
)
def test_stepping_gives_the_tables_that_run_gives(keys):
    scenario = SMALL.replace(**keys)
    stepped, ran = step_through(Drop(scenario, name="rsma")), run(scenario, workers=1, progress=False)
    for table in ("summary", "users", "traces"):
        pd.testing.assert_frame_equal(getattr(stepped, table), getattr(ran, table))
    assert stepped.summary.min_throughput.item() > 0 and "RSMA" in str(stepped)


def test_a_drop_is_that_of_its_number_with_a_variants_settings():
    scenario = SMALL.replace(drops=3, variants={"coarse": {"scheme": "rsma", "csit.error_ratio": 0.3}})
    ran = run(scenario, workers=1, progress=False).user_drops.query("scheme == 'coarse' and drop == 2")
    assert step_through(Drop(scenario, 2, "coarse")).users.throughput.tolist() == ran.throughput.tolist()


def test_misuse_is_refused_and_a_refused_grant_costs_nothing():
    with pytest.raises(InputError, match=r"sweeps system\.snr_db"):
        Drop(SMALL.replace(system={"snr_db": [0, 10]}))
    with pytest.raises(InputError, match="whole number from 0"):
        Drop(SMALL, -1)
    drop = Drop(SMALL)
    with pytest.raises(InputError, match="35 slots left"):
        drop.results()
    with pytest.raises(InputError, match="in slot -5 is refused"):
        drop.step(Grant(np.zeros((4, 5)), [None]))
    assert step_through(drop).users.equals(step_through(Drop(SMALL)).users)
    with pytest.raises(InputError, match="is over"):
        drop.step(Grant(np.zeros((4, 5)), [None] * 5))
