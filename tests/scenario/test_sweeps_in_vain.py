"""A sweep of a key that does nothing runs, and the table says so once."""

import numpy as np
import pytest
from support import normal

from rsma_link import Scenario, capacity, run

TINY = Scenario(schemes="sdma", drops=2, slots=4, warmup_slots=0, link={"phy": "abstract"})
H = normal(np.random.default_rng(0), 8, 2, 3)
OWN_ESTIMATES = {"channel.array": H, "csit.array": 0.9 * H, "channel.axes": "slot,user,antenna"}


def printed(keys):
    return " ".join(str(run(TINY.replace(**keys), workers=1, progress=False)).split())


@pytest.mark.parametrize(
    ("key", "values", "others"),
    [
        ("scheduler.backoff_db", [0, 3], {}),
        ("variants.a.scheduler.backoff_db", [0, 3], {"variants.a.scheme": "sdma"}),
        ("link.receiver", ["sic", "genie"], {"system.snr_db": [0, 10]}),
        ("channel.carrier_ghz", [2, 28], {}),
        ("channel.delay_spread_ns", [30, 300], {}),
        ("csit.error_ratio", [0, 0.5], OWN_ESTIMATES),
    ],
)
def test_a_sweep_in_vain_is_remarked(key, values, others):
    table = printed(others | {key: values})
    assert table.count("has no effect") == 1 and f"{key} has no effect" in table


@pytest.mark.parametrize(
    "keys",
    [
        {"scheduler.method": ["egfp", "rzf"], "schemes": ["rsma", "sdma"]},  # for one of the schemes
        {"scheduler.backoff_db": [0, 6], "scheduler.link_adaptation": ["olla", "backoff"]},  # at some points
        {"link.subcarrier_spacing_khz": [15, 30]},  # in Mbit/s
    ],
)
def test_a_sweep_that_changes_anything_is_not(keys):
    assert "no effect" not in printed(keys)


def test_what_is_known_beforehand_is_said_before_the_run(capsys):
    run(TINY.replace(scheduler={"backoff_db": [0, 3]}), workers=1)
    assert "no effect unless scheduler.link_adaptation is 'backoff'" in capsys.readouterr().err


def test_a_search_for_capacity_remarks_it_too():
    scenario = TINY.replace(channel={"carrier_ghz": [2, 28]})
    found = capacity(scenario, "min_throughput > 1", over="system.users", workers=1, progress=False)
    assert str(found).count("has no effect") == 1 and "channel.carrier_ghz has no effect" in str(found)
