"""What a scheduler's decision time leaves out, on a clock that the test sets."""

import itertools

import numpy as np
import pytest
from support import Fixed

from rsma_link import Grant, Scenario, run


@pytest.mark.parametrize(("warmup_slots", "slots", "expected_ms"), [(0, 4, 2), (1, 4, 2), (0, 1, None)])
def test_a_drops_first_decision_is_not_timed(monkeypatch, warmup_slots, slots, expected_ms):
    now = [0.0]
    monkeypatch.setattr("rsma_link.simulation.drop.working_time", lambda: now[0])

    class SlowToStart(Fixed):
        def __init__(self, cell):
            super().__init__(Grant(np.zeros((4, 5)), [None] * 5))
            self.seconds = itertools.chain([60], itertools.repeat(0.002))

        def schedule(self, csit):
            now[0] += next(self.seconds)
            return self.grant

    scenario = Scenario(schemes=[], drops=1, slots=slots, warmup_slots=warmup_slots, link={"phy": "abstract"})
    results = run(scenario, schedulers={"slow": SlowToStart}, workers=1, progress=False)
    assert results.info["decision_ms"] == [pytest.approx(expected_ms)]
