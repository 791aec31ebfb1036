"""Rows go through each stage of a slot together, and none may notice the others."""

import numpy as np
import pandas as pd
import pytest

from rsma_link import Grant, Scenario, run
from rsma_link.simulation import drop

SHORT = Scenario(drops=1, slots=12, warmup_slots=3, trace_drops=1, link={"prbs": 2})
VARIANTS = {
    "shannon": {"scheme": "rsma", "link.phy": "shannon"},
    "abstract": {"scheme": "rsma", "link.phy": "abstract"},
    "harq": {"scheme": "rsma", "link.harq_retransmissions": 2},
    "estimated": {"scheme": "rsma", "link.receiver_csi": "estimated"},
    "estimated-sdma": {"scheme": "sdma", "link.receiver_csi": "estimated"},
}


def test_figures_are_those_of_rows_that_play_one_after_another(monkeypatch):
    scenario = SHORT.replace(system={"snr_db": [5, 25]}, variants=VARIANTS)
    together = run(scenario, workers=1, progress=False)
    monkeypatch.setattr(drop, "_SAMPLES_AT_ONCE", 1)
    alone = run(scenario, workers=1, progress=False)
    assert (together.summary.sum_throughput > 0).all()
    pd.testing.assert_frame_equal(together.traces, alone.traces, check_exact=True)


class SharedArray:
    """All its instances write their precoder into one array."""

    precoder = np.zeros((4, 5), complex)

    def __init__(self, cell):
        self.cell = cell

    def schedule(self, csit):
        self.precoder[0, 1] = self.cell.power**0.5
        return Grant(self.precoder, [None, self.cell.mcs_table[0], None, None, None])

    def learn(self, feedback):
        pass


def test_schedulers_may_share_the_array_of_their_grants():
    scenario = SHORT.replace(system={"snr_db": [10, 30]}, schemes="sdma")
    traces = run(scenario, schedulers={"mine": SharedArray}, workers=1, progress=False).traces
    sinr_db = traces.query("scheme == 'mine' and user == 0").private_sinr_db.to_numpy().reshape(2, -1)
    assert sinr_db[1] - sinr_db[0] == pytest.approx(20, abs=1e-3)


class FailsAt20Db(SharedArray):
    def learn(self, feedback):
        if self.cell.power == 100:
            raise KeyError("lost")


def test_an_error_names_the_point_of_its_row():
    scenario = SHORT.replace(system={"snr_db": [10, 20, 30]})
    with pytest.raises(RuntimeError, match=r"drop 0 at system.snr_db = 20.0 failed: KeyError"):
        run(scenario, schedulers={"mine": FailsAt20Db}, workers=1, progress=False)
