"""A drop from the user's own loop."""

import numpy as np
import pandas as pd
import pytest
from support import Fixed

from rsma_link import Drop, Grant, InputError, Scenario, run

SMALL = Scenario(drops=1, slots=30, warmup_slots=5, schemes="rsma", link={"prbs": 2})


def step_through(drop):
    scheduler = drop.scheduler()
    while not drop.done:
        scheduler.observe(drop.buffers)
        scheduler.learn(drop.step(scheduler.schedule(drop.csit)))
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
        both = (
            getattr(each, table).drop(columns="own_beams_share", errors="ignore") for each in (stepped, ran)
        )
        pd.testing.assert_frame_equal(*both)  # all that a user's loop sends counts as its own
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


def arrays_behind(*arrays):
    """The arrays that own the memory of these."""
    return [each if each.base is None else each.base for each in arrays]


def test_nothing_that_a_scheduler_is_given_holds_a_later_estimate():
    drop = Drop(SMALL)
    reachable = arrays_behind(drop.csit.estimate)[0].copy()
    drop.step(drop.scheduler().schedule(drop.csit))
    assert reachable.size == drop.csit.estimate.size and not np.isin(drop.csit.estimate, reachable).any()


def test_a_scheduler_that_overwrites_all_it_is_given_changes_no_other_row():
    def overwrite(*values):
        for array in arrays_behind(*(each for each in values if isinstance(each, np.ndarray))):
            array.flags.writeable = True  # which PyTorch, for one, does not even look at
            array *= 2

    class Careless(Fixed):
        def __init__(self, cell):
            super().__init__(Grant(np.zeros((4, 5)), [None] * 5))
            overwrite(cell.error_correlation, cell.receiver_error)

        def schedule(self, csit):
            overwrite(*csit)
            return self.grant

    link = {"phy": "abstract", "receiver_csi": "estimated"}
    scenario = SMALL.replace(horizon_slots=[1, 4], channel={"correlation": 0.8}, link=link)
    alone, beside = (
        run(scenario, schedulers=schedulers, workers=1, progress=False).users.query("scheme == 'rsma'")
        for schedulers in ({}, {"careless": Careless})
    )
    assert beside.throughput.tolist() == alone.throughput.tolist()
