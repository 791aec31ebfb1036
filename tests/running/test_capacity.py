"""The search for capacity."""

import math
from pathlib import Path

import numpy as np
import pytest

from rsma_link import Grant, InputError, Scenario, capacity, run
from rsma_link.running import worker
from rsma_link.running.search import Search, Target, Verdict

QUIETLY = {"workers": 1, "progress": False}


def search(edge, start, whole=False, margin=0.1, ceiling=math.inf):
    """A target that holds up to `edge`, of which a share `margin` either way is in doubt."""
    tried = []

    def judge(value):
        tried.append(value)
        verdict = Verdict(value <= edge * (1 - margin), value <= edge, value <= edge * (1 + margin))
        return verdict if value <= ceiling else None

    found = Search(judge, whole, tolerance=0.02).run(start)
    assert len(tried) == len(set(tried)) < 30
    return found


def test_the_search_finds_any_edge_from_any_start():
    for edge, start in 10 ** np.random.default_rng(0).uniform(-1, 1.5, (200, 2)):
        found = search(edge, start)
        assert edge / 1.02 <= found.capacity <= edge
        assert 0.86 * edge <= found.low <= 0.9 * edge and 1.1 * edge <= found.high <= 1.14 * edge
        assert search(10 * edge, math.ceil(start), whole=True).capacity == math.floor(10 * edge)


def test_a_search_that_runs_out_of_room_says_so():
    assert search(0, 4, whole=True) == (0, 0, 1)
    assert search(1000, 4, whole=True, ceiling=100) == (100, 100, math.inf)
    assert search(math.inf, 1.0).high == math.inf


def test_the_interval_covers_the_true_capacity():
    rng, target, covered = np.random.default_rng(1), Target.parse("delay_mean_ms <= 5"), 0

    def queue(load, error):  # M/M/1: the delay is 5 at a load of 0.8
        delay = 1 / max(1 - load, 1e-9) * (1 + 0.1 * error)
        ends = {"delay_mean_ms_low": delay / 1.196, "delay_mean_ms_high": delay / 0.804}
        return target.judge({"delay_mean_ms": delay} | ends)

    for error in rng.normal(size=400):
        found = Search(lambda load, error=error: queue(load, error), False, 0.01).run(0.3)
        covered += found.low <= 0.8 <= found.high
    assert 0.92 < covered / 400 < 1


class Steady:
    """Sends the lowest MCS but one to user 0 in every slot, on a channel that loses nothing."""

    def __init__(self, cell):
        self.grant = Grant(np.array([[0, np.sqrt(cell.power)]]), [None, cell.mcs_table[1]])
        Steady.mbps = cell.payload_bits(cell.mcs_table[1]) * 2000 / 1e6

    def schedule(self, csit):
        return self.grant

    def learn(self, feedback):
        pass


def test_a_steady_link_carries_periodic_packets_up_to_its_own_rate():
    scenario = Scenario(
        schemes=[],
        drops=2,
        slots=300,
        system={"users": 1, "antennas": 1, "snr_db": 70},
        link={"phy": "abstract"},
        traffic={"model": "periodic", "packet_bytes": 50, "deadline_ms": 2},
    )
    found = capacity(scenario, "on_time_share >= 99%", schedulers={"steady": Steady}, **QUIETLY)
    assert found.summary.capacity[0] == pytest.approx(Steady.mbps, rel=0.03)


USERS = Scenario(
    schemes=["oma"],
    drops=3,
    slots=24,
    warmup_slots=0,
    system={"antennas": 2, "users": 3, "snr_db": [10, 20]},
    link={"phy": "abstract"},
    variants={"low": {"scheme": "oma", "link.mcs_table": 3}},
)


def test_each_point_and_variant_gets_the_users_at_which_a_run_meets_the_target(tmp_path, monkeypatch):
    options = {"over": "system.users", "out": tmp_path, **QUIETLY}
    found = capacity(USERS, "min_throughput >= 0.5", **options)
    assert found.summary.scheme.tolist() == ["oma", "low"] * 2 and "Users" in repr(found)
    for snr_db, scheme, users, low, high in found.summary.itertuples(index=False):
        around = run(USERS.replace(system={"snr_db": snr_db, "users": [users, users + 1]}), **QUIETLY).summary
        at, above = around[around.scheme == scheme].min_throughput
        assert at >= 0.5 > above and low <= users < high

    monkeypatch.setattr(worker, "run_here", None)  # every drop has been stored
    assert capacity(USERS, "min_throughput >= 0.5", **options).summary.equals(found.summary)
    assert (tmp_path / "capacity.pdf").exists() and not (tmp_path / "kept").exists()
    with pytest.raises(InputError, match="differs in target"):
        capacity(USERS, "min_throughput >= 0.6", **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "traffic.rate_mbps has no effect unless traffic.model"),
        ({"over": "users"}, "did you mean system.users"),
        ({"over": "link.phy"}, "needs a positive number for link.phy"),
        ({"over": "system.users"}, "no figure on_time_share; it has min_throughput"),
        ({"target": "on_time_share"}, "a target reads like"),
        ({"target": "on_time_share >= 99"}, "as 99%"),
        ({"tolerance": 0}, "tolerance must lie"),
    ],
)
def test_a_search_that_makes_no_sense_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        capacity(USERS, **options, **QUIETLY)


class FromFile(Steady):
    """The same at an MCS that a file names, which no identity can see."""

    def __init__(self, cell):
        mcs = cell.mcs_table[int(Path("policy").read_text())]
        self.grant = Grant(np.array([[0, np.sqrt(cell.power)]]), [None, mcs])


@pytest.fixture
def searched(tmp_path, monkeypatch):
    """searched(mcs) is the capacity of `FromFile`, found in the folder out/."""
    monkeypatch.chdir(tmp_path)
    keys = {"system": {"users": 1, "antennas": 1, "snr_db": 70}, "link.phy": "abstract", "schemes": []}
    scenario = Scenario(slots=20, warmup_slots=0, traffic={"model": "periodic", "deadline_ms": 2}, **keys)

    def search(mcs, drops=2, tolerance=0.3, **options):
        Path("policy").write_text(str(mcs))
        options = {"schedulers": {"mine": FromFile}, "tolerance": tolerance, "out": "out"} | QUIETLY | options
        return capacity(scenario.replace(drops=drops), "on_time_share > 0.7", **options).summary.capacity[0]

    return search


def test_overwrite_leaves_no_old_trial_even_if_it_is_stopped(searched, monkeypatch):
    fresh, old = searched(8, out=None), searched(12)
    with pytest.raises(RuntimeError, match="IndexError"):
        searched(99, overwrite=True)
    assert searched(8) == old != fresh  # a search that failed at once has cost nothing

    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Target, "judge", lambda *_: 1 / 0)
        searched(8, overwrite=True)
    assert not Path("out/capacity.csv").exists() and searched(8) == fresh
    assert searched(12, overwrite=True) == old


def test_a_rougher_search_loses_no_better_result(searched):
    searched(8)
    better = Path("out/trials.csv").read_bytes()
    with pytest.raises(InputError, match="more drops"):
        searched(8, drops=1)
    searched(8, tolerance=1)
    assert Path("out/kept/trials.csv").read_bytes() == better != Path("out/trials.csv").read_bytes()
