"""In a run, only the power of our goodput scheduler's grants is checked. Their form is checked here."""

import numpy as np
import pytest
from support import simulate

from rsma_link import InputError
from rsma_link.scheduling.goodput.scheduler import GoodputScheduler
from rsma_link.simulation.door.grants import GrantChecker

BRIEF = {
    "drops": 1,
    "slots": 40,
    "warmup_slots": 0,
    "schemes": ["rsma", "sdma", "noma", "multicast", "oma"],
    "link.phy": "abstract",
    "scheduler.link_adaptation": "goodput",
}
TRAFFIC = {"model": "poisson", "rate_mbps": 3, "deadline_ms": 2}
CASES = {
    "all users": {},
    "too weak to send": {"system.snr_db": -30},
    "windows": {"horizon_slots": 3, "system.users": 6},
    "HARQ": {"link.harq_retransmissions": 2, "link.feedback_delay_slots": 2, "csit.error_ratio": 0.3},
    "queues and HARQ": {"traffic": TRAFFIC, "link.harq_retransmissions": 2},
    "groups": {"system.groups": [0, 0, 1, 2], "schemes": ["rsma", "sdma"]},
    "sub-bands": {"channel.model": "tdl-a", "scheduler.subband_prbs": 4},
    "limits on antennas": {"system.power_limit": "per-antenna", "schemes": ["rsma", "sdma"]},
}


@pytest.mark.parametrize("case", CASES)
def test_the_whole_check_would_pass_a_grant_and_change_nothing(case, monkeypatch):
    schedule, made = GoodputScheduler.schedule, []

    def schedule_and_check(self, csit):
        grant = schedule(self, csit)
        made.append((grant, GrantChecker(self._cell).checked(grant)))
        return grant

    monkeypatch.setattr(GoodputScheduler, "schedule", schedule_and_check)
    summary, _ = simulate(**BRIEF | CASES[case])
    assert len(made) == len(summary) * BRIEF["slots"]
    for sent, checked in made:
        np.testing.assert_array_equal(sent.precoder, checked.precoder, strict=True)
        assert sent[1:] == checked[1:]


@pytest.mark.parametrize(("factor", "reason"), [(1.01, "over the budget"), (np.nan, "NaN")])
def test_our_own_scheduler_is_held_to_the_power_budget(factor, reason, monkeypatch):
    schedule = GoodputScheduler.schedule

    def schedule_too_much(self, csit):
        grant = schedule(self, csit)
        return grant._replace(precoder=factor * grant.precoder)

    monkeypatch.setattr(GoodputScheduler, "schedule", schedule_too_much)
    with pytest.raises(InputError, match=f"'rsma' in slot 0 is refused.*{reason}"):
        simulate(**BRIEF)
