"""A copy of a drop, an environment or a scheduler goes on as the original does, and leaves it alone."""

import copy
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import normal

from rsma_link import Drop, Environment, Scenario
from rsma_link.channel.settings import ChannelSettings
from rsma_link.channel.tr38901.coefficients import antenna_arrays, tr38901
from rsma_link.sionna_loader import sn

SMALL = Scenario(drops=1, slots=24, warmup_slots=2, system={"users": 3}, link={"phy": "abstract", "prbs": 4})
H = normal(np.random.default_rng(0), 2, 30, 3, 4)
ARRAY = {"array": H[0], "axes": "slot,user,antenna"}
HARQ = {"harq_retransmissions": 2, "feedback_delay_slots": 1}
PACKETS = {"model": "poisson", "rate_mbps": 2, "packet_bytes": 1, "deadline_ms": 3}  # in many batches
STUDIES = {
    "outer loop": {"link": HARQ | {"phy": "fast"}, "trace_drops": 1},
    "joint": {"link": HARQ | {"phy": "fast", "receiver": "joint"}, "horizon_slots": 4},
    "pilots": {"link": HARQ | {"phy": "fast", "receiver_csi": "estimated"}, "traffic": PACKETS},
    "shannon": {"link": {"phy": "shannon", "feedback_delay_slots": 2}, "scheduler.method": "rzf"},
    "sionna": {
        "link.phy": "sionna",
        "slots": 10,
        "scheduler": {"link_adaptation": "fixed", "private_mcs": 4},
    },
    "ofdma": {"scheduler.allocation": "ofdma", "link": HARQ, "horizon_slots": 3, "channel.model": "tdl-d"},
    "ofdma with traffic": {"scheduler.allocation": "ofdma", "link": HARQ, "traffic": PACKETS},
    "groups": {"system.groups": [0, 1, 0], "scheduler": {"objective": "sum-rate", "samples": 4}},
    "noma": {"schemes": "noma", "link": HARQ, "channel.correlation": 0.7, "horizon_slots": 4},
    "oma": {"schemes": "oma", "traffic": {"model": "periodic"}, "channel.speed_kmh": 300},
    "cdl": {"channel.model": "cdl-a", "csit": {"model": "pilot", "delay_slots": 2, "predictor_taps": 2}},
    "cell": {"channel.model": "umi", "csit.model": "feedback", "traffic": {"model": "xr"}},
    "network": {"channel": {"model": "umi", "sites": 7, "subarray_rows": 2, "neighbour_load": 0.5}},
    "interferers": {"channel.interference_db": [3, 0], "link": HARQ | {"phy": "fast"}},
    "own estimates": {"channel": ARRAY, "csit.array": H[0] + 0.2 * H[1], "traffic": {"model": "ftp3"}},
}


def pickled(thing):
    return pickle.loads(pickle.dumps(thing))


def play(drop, scheduler, slots):
    for _ in range(slots):
        scheduler.learn(drop.step(scheduler.schedule(drop.csit)))
        scheduler.observe(drop.buffers)


def begun(scenario, slots=9):
    drop = Drop(scenario)
    scheduler = drop.scheduler(scenario.to_dict()["schemes"][0])
    scheduler.observe(drop.buffers)
    play(drop, scheduler, slots)
    return drop, scheduler


def finished(drop, scheduler):
    play(drop, scheduler, drop.cell.slots - drop.slot)
    return drop.results().users


def assert_copies_go_on_alike(scenario):
    expected, original = finished(*begun(scenario)), begun(scenario)
    for each in (copy.deepcopy(original), pickled(original), original):
        pd.testing.assert_frame_equal(finished(*each), expected)


@pytest.mark.parametrize("name", STUDIES)
def test_a_drop_and_its_scheduler_go_on_from_a_copy(name):
    assert_copies_go_on_alike(SMALL.replace(**STUDIES[name]))


def test_so_they_do_on_a_file_of_packets_that_is_gone(tmp_path):
    path = tmp_path / "packets.csv"
    path.write_text("time_us,bytes\n" + "".join(f"{time},1\n" for time in range(0, 12_000, 7)))
    scenario = SMALL.replace(traffic={"model": "file", "path": path})
    path.unlink()
    assert_copies_go_on_alike(scenario)


@pytest.mark.parametrize("kind", ["continued", "whole"])
def test_so_they_do_on_a_users_sionna_model(kind):
    arrays = antenna_arrays(ChannelSettings(model="cdl-a"), 4)
    cdl = tr38901.CDL("A", 1e-7, 3.5e9, direction="downlink", min_speed=9.0, **arrays)
    model = cdl if kind == "continued" else sn.channel.RayleighBlockFading(3, 1, 1, 4)
    assert_copies_go_on_alike(SMALL.replace(channel={"model": model}))


def test_a_copy_of_a_scheduler_gives_up_no_block_of_the_drop():
    scenario = SMALL.replace(slots=60, horizon_slots=4, link={"harq_retransmissions": 2})
    drop, scheduler = begun(scenario, 0)
    given_up = 0
    while not drop.done:
        twin = copy.deepcopy(scheduler)
        twin.schedule(drop.csit)
        given_up += len(twin._buffers.give_up.streams)
        play(drop, scheduler, 1)
    assert given_up > 0
    pd.testing.assert_frame_equal(drop.results().users, finished(*begun(scenario)))


def test_an_environment_goes_on_from_a_copy_also_in_another_process_and_into_the_next_episode():
    go_on = "[env.step([1, 0.5, 0.2])[0].tolist() for _ in range(23)], env.reset()[0].tolist()"
    env = Environment(SMALL.replace(channel=ARRAY, link=HARQ | {"phy": "fast"}, traffic=PACKETS))
    env.reset(seed=3)
    env.step(np.ones(3))
    script = f"import pickle, sys; env = pickle.load(sys.stdin.buffer); print(({go_on}))"
    elsewhere = subprocess.run([sys.executable, "-c", script], input=pickle.dumps(env), capture_output=True)
    twin, original = (eval(go_on, {"env": each}) for each in (copy.deepcopy(env), env))
    assert twin == original
    assert elsewhere.stdout.decode().strip() == str(original), elsewhere.stderr
