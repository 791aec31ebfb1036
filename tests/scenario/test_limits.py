"""A study is refused if it would not fit in this machine's memory, and only then."""

import os

import pytest
from support import simulate

from rsma_link import InputError, Scenario, memory
from rsma_link.scenario import limits

HARQ = {"prbs": 275, "harq_retransmissions": 1, "feedback_delay_slots": 64}
NARROW_BANDS = {"channel.model": "cdl-a", "link.prbs": 275, "scheduler.subband_prbs": 1}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"trace_drops": 1, "slots": 10**5, "seed": [1, 2, 3]}, "2,401,200 rows of traces"),
        ({"drops": 10**4, "system.snr_db": range(36)}, "run fewer drops of more slots"),
        ({"system.users": 64, "link": HARQ}, "GiB. Lower .*link.feedback_delay_slots"),
        (
            NARROW_BANDS | {"system.antennas": 128, "csit.delay_slots": [9, 1000]},
            "GiB. Lower csit.delay_slots",
        ),
    ],
)
def test_a_large_study_is_refused_on_a_small_machine_only(monkeypatch, keys, message):
    monkeypatch.setattr(limits, "usable_bytes", lambda: 16 * 2**30)
    Scenario(**keys)
    monkeypatch.setattr(limits, "usable_bytes", lambda: 5 * 2**30)
    with pytest.raises(InputError, match=message):
        Scenario(**keys)


@pytest.mark.parametrize(("container", "gib"), [("max", 48), (str(16 * 2**30), 12), (str(2**30), 5)])
def test_the_limit_follows_the_machine_or_its_container(monkeypatch, tmp_path, container, gib):
    (tmp_path / "memory.max").write_text(container + "\n")
    monkeypatch.setattr(memory, "_CONTAINER_LIMITS", [tmp_path / "memory.max"])
    monkeypatch.setattr(os, "sysconf", {"SC_PHYS_PAGES": 2**24, "SC_PAGE_SIZE": 4096}.get)
    assert memory.usable_bytes.__wrapped__() == gib * 2**30


def test_a_network_allows_fewer_users_and_antennas_than_a_lone_sector():
    lone = Scenario(channel={"model": "uma"}, system={"users": 15, "antennas": 260})
    lone.replace(channel={"sites": 7}, system={"users": 14})
    with pytest.raises(InputError, match=r"channel\.sites; the limit is 3,640"):
        lone.replace(channel={"sites": 7})


def test_a_large_moving_array_runs():
    keys = {"system": {"users": 16, "antennas": 1024}, "channel.speed_kmh": 30, "link.phy": "abstract"}
    assert (simulate(drops=1, slots=3, warmup_slots=0, **keys)[0].sum_throughput > 0).all()
