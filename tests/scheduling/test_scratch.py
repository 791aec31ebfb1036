"""The search's working space lasts for a drop. Nothing that is left in it may change a later plan."""

import numpy as np
import pandas as pd
import pytest

from rsma_link import Scenario, run
from rsma_link.scheduling.goodput import planner

TRAFFIC = {"model": "poisson", "rate_mbps": 4, "deadline_ms": 2}
CASES = {
    "windows": {"horizon_slots": 3},
    "all users": {"scheduler": {"link_adaptation": "goodput"}},
    "queues and HARQ": {"traffic": TRAFFIC, "link.harq_retransmissions": 2},
    "groups": {"horizon_slots": 3, "system.groups": [0, 0, 1, 2], "schemes": ["rsma", "sdma"]},
    "layers": {"horizon_slots": 3, "system.rx_antennas": 2, "system.users": 3},
    "sub-bands": {"horizon_slots": 3, "channel.model": "tdl-a", "scheduler.subband_prbs": 2},
}


def after_littering(kernel, rng):
    def call(slot, *arguments):
        gains, choice = slot.gains, slot.choice
        for numbers in (slot.rows, slot.streams, slot.first):
            numbers[:] = rng.integers(2, size=len(numbers))
        for array in (slot.beams, slot.powers, gains.mean, gains.covariance, gains.added_noise):
            array[:] = rng.random(array.shape)
        for array in (slot.steady.powers, slot.steady.cross, slot.steady.sums):
            array[:] = rng.random(array.shape)
        sinrs = slot.band_sinr, slot.band_variance, slot.sinr.mean_db, slot.sinr.variance, slot.sinr.sharpness
        for lanes in (
            slot.trial,
            slot.ranks,
            slot.loads,
            choice.mcs,
            choice.chance,
            choice.bits,
            choice.scratch,
        ):
            lanes.memory[:] = rng.random(len(lanes.memory))
        for lanes in sinrs:
            lanes.memory[:] = 30 * rng.random(len(lanes.memory))
        return kernel(slot, *arguments)

    return call


@pytest.mark.parametrize("case", CASES)
def test_litter_in_the_working_space_changes_no_figure(case, monkeypatch):
    schemes = ["rsma", "sdma", "noma", "multicast", "oma"]
    scenario = Scenario(drops=1, slots=30, warmup_slots=6, schemes=schemes, link={"phy": "abstract"})
    scenario = scenario.replace(**CASES[case])
    clean = run(scenario, workers=1, progress=False)
    for name in ("propose", "improve_plan"):
        monkeypatch.setattr(planner, name, after_littering(getattr(planner, name), np.random.default_rng(0)))
    pd.testing.assert_frame_equal(run(scenario, workers=1, progress=False).users, clean.users)
