import warnings

import pytest

from rsma_link import Scenario
from rsma_link.running.compile_ahead import compile_ahead
from rsma_link.simulation.drop import Job


@pytest.mark.parametrize(
    "keys",
    [
        {"trace_drops": 1, "link": {"receiver_csi": "estimated", "evm_percent": 5}},
        {"link": {"phy": "abstract", "harq_retransmissions": 2}, "traffic": {"model": "xr", "rate_mbps": 1}},
        {"system": {"groups": [0, 0, 1, 1]}, "link": {"receiver": "joint"}},
    ],
)
def test_the_phy_is_compiled_ahead_in_silence_whatever_the_settings(keys, tmp_path):
    job = Job([Scenario(**keys)._grid[0].settings], {}, None, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        compile_ahead(job, tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["phy"]
