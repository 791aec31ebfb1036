import subprocess
import sys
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


PACKAGES_READY = """
import gc, pathlib, sys
from numba.extending import is_jitted
from rsma_link import Scenario
from rsma_link.running.compile_ahead import compile_ahead
from rsma_link.simulation.drop import Job

folder, point = pathlib.Path(sys.argv[1]), Scenario(horizon_slots=1)._grid[0].settings
for part in ("phy", "scheduler", "solver"):
    (folder / part).touch()
for part in ("", "phy", "scheduler", "solver"):  # at first, other workers have claimed them all
    if part:
        (folder / part).unlink()
    compile_ahead(Job([point], {"rsma": "rsma"}, None, 0), folder)
    ready = {each.py_func.__module__ for each in gc.get_objects() if is_jitted(each) and each.signatures}
    print(*ready)
"""


def test_each_part_that_nobody_has_claimed_makes_its_own_kernels_ready(tmp_path):
    output = subprocess.check_output([sys.executable, "-c", PACKAGES_READY, tmp_path], text=True)
    packages = "rsma_link.phy.fast.", "rsma_link.scheduling.goodput.", "rsma_link.precoding.egfp.search"
    ready = [[package in line for package in packages] for line in output.splitlines()]
    assert ready == [[False, False, False], [True, False, False], [True, True, False], [True, True, True]]
