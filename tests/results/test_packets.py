"""The columns of traffic, against packets whose true delays are known."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import SIGMAS

from rsma_link import Scenario, run
from rsma_link.results.packets import packet_figures
from rsma_link.results.rows import is_precise
from rsma_link.traffic.counts import PacketCounts

SLOT_MS = 0.5
POISSON = {"model": "poisson"}


def packets(delays=(), dropped=0, ages=(), **more):
    """One user's counts, of packets of 1,000 bits. Times are in slots."""
    counts = PacketCounts(**{"backlog_bits": [0, 0, 0]} | more)
    counts.add_delivered(np.full(len(delays), 1000), np.array(delays, float))
    counts.add_dropped(np.full(dropped, 1000))
    counts.add_pending(np.full(len(ages), 1000), np.zeros(len(ages)), np.array(ages, float))
    return vars(counts)


def of(*users):
    return {"throughputs": [1] * len(users), "traffic": list(users)}


def test_dropped_packets_stay_in_every_figure(study):
    users = packets([2] * 97, dropped=3), packets([2] * 90 + [4] * 10)
    results = study(lambda *_: of(*users), schemes="sdma", traffic=POISSON | {"deadline_ms": 5})
    row, each = results.summary.iloc[0], results.users
    assert (row.on_time_share, row.satisfied_share, row.delay_p99_ms) == (0.985, 0.5, np.inf)
    assert row.delay_p95_ms == 2 and each.delay_p95_ms.tolist() == pytest.approx([1, 2], rel=0.006)
    assert each.delay_mean_ms.tolist() == pytest.approx([0.97 * 1 + 0.03 * 5, 1.1])
    assert each.packet_throughput_mbps.tolist() == pytest.approx([0.97, 0.95])
    assert (each.packets == each.packets_delivered + each.packets_dropped + each.packets_pending).all()
    assert "never" in str(results) and not row.overloaded
    curve = results.plot(Figure().subplots(), kind="delay").lines[0]
    assert curve.get_xydata()[[0, -1]].tolist() == [[0.5, 1], [2, 0.015]]


def test_unfinished_packets_do_not_bias_the_delays(study):
    """Drops of 20 slots cut off delays of 5 slots on average, so the delivered ones alone are 20% shorter."""
    rng, count, drops = np.random.default_rng(0), 500, 40

    def drop(*_):
        ages = rng.uniform(0, 20, count)  # at the end of the drop
        delays = ages % 1 + np.minimum(rng.geometric(0.2, count), 12)
        return of(packets(delays[delays <= ages], ages=ages[delays > ages]))

    results = study(drop, drops=drops, schemes="sdma", traffic=POISSON)
    row = results.summary.iloc[0]
    assert "of the packets were unfinished" in str(results)
    truth = (0.5 + (1 - 0.8**12) / 0.2) * SLOT_MS
    assert row.packets_pending > 0.2 * row.packets and row.on_time_share > 0.995
    assert abs(row.delay_mean_ms - truth) < SIGMAS * (row.delay_mean_ms_high - row.delay_mean_ms) / 2 < 0.1
    p95 = (13 - 0.05 / 0.8**11) * SLOT_MS  # the last slot holds the share 0.8^11
    assert row.delay_p95_ms == pytest.approx(p95, rel=0.01)
    assert row.delay_p95_ms_low <= row.delay_p95_ms <= row.delay_p95_ms_high


def test_a_growing_queues_pending_packets_are_not_on_time(study):
    growing = packets(
        np.linspace(1, 4, 50), ages=np.linspace(0.1, 3, 50), busy_slots=8, backlog_bits=[0, 25e3, 5e4]
    )
    results = study(lambda *_: of(growing, packets([1.5] * 100)), schemes="sdma", traffic=POISSON)
    assert results.users.overloaded.tolist() == [True, False] and "overloaded" in str(results)
    assert results.users.on_time_share.tolist() == [0.5, 1] and results.summary.delay_p95_ms[0] == np.inf


def test_a_user_without_packets_counts_neither_way(study):
    results = study(lambda *_: of(packets([2]), packets()), schemes="sdma", traffic=POISSON)
    assert results.summary[["on_time_share", "satisfied_share", "packet_throughput_mbps"]].sum(axis=1)[0] == 3
    assert np.isnan(results.users.on_time_share[1]) and "nan" not in str(results)


def test_gain_and_stop_rule_go_by_the_share_on_time(points, study):
    def drop(scheme, settings, number):
        late = 10 if scheme == "rsma" else 30
        return of(packets([2] * (100 - late), dropped=late))

    keys = {"traffic": POISSON | {"deadline_ms": 2}}
    assert "+20.0 ± 0.0 points over SDMA" in str(study(drop, **keys))
    assert [is_precise(points(drop, stop={"precision": each}, **keys)[0][0]) for each in (0.1, 0.05)] == [
        True,
        False,
    ]


@pytest.mark.parametrize("deadline_ms", [None, 4])
def test_a_real_overload_is_reported(deadline_ms):
    scenario = Scenario(
        drops=2,
        slots=100,
        warmup_slots=10,
        schemes="sdma",
        system={"users": 2},
        link={"phy": "abstract"},
        traffic=POISSON | {"rate_mbps": [1, 40], "deadline_ms": deadline_ms},
    )
    summary = run(scenario, workers=1, progress=False).summary
    assert summary.overloaded.tolist() == [False, True]
    assert summary.on_time_share[0] > 0.8 and summary.on_time_share[1] < 0.6
    assert summary.offered_mbps[1] == pytest.approx(80, rel=SIGMAS / np.sqrt(summary.packets[1]))


CELL = {"channel": {"model": "uma"}, "schemes": "sdma", "redraws_users": True, "slots": 100}


@pytest.mark.parametrize("drops", [4, 20])
def test_intervals_in_a_cell_hold_although_most_studies_miss_the_unserved_users(points, drops):
    """One user in 50 gets nothing, and the others get all their packets after 2 slots."""
    rng, trials, bad = np.random.default_rng(drops), 200, 0.02
    served, unserved = packets([2] * 50), packets(dropped=50)
    truth = {"on_time_share": 1 - bad, "delay_mean_ms": 1 + 4 * bad, "packet_throughput_mbps": 1 - bad}
    (point,), _ = points(lambda *_: of(served), drops=drops, traffic=POISSON | {"deadline_ms": 5}, **CELL)

    def trial():
        users = ([unserved if each < bad else served for each in rng.random(4)] for _ in range(drops))
        counts = [{"slots": 100, "traffic": each} for each in users]
        found = packet_figures(counts, point.settings, redraws_users=True, placements=drops).summary
        return [found[name].low <= value <= found[name].high for name, value in truth.items()]

    assert np.mean([trial() for _ in range(trials)], 0).min() > 0.95 - SIGMAS * np.sqrt(0.05 * 0.95 / trials)


def test_only_a_cell_allows_for_unseen_users_and_its_table_says_when_drops_are_too_few(study):
    def perfect(**keys):
        keys = CELL | {"traffic": POISSON | {"deadline_ms": 5}, "schemes": ["rsma", "sdma"]} | keys
        return study(lambda *_: of(*[packets([2] * 500)] * 4), **keys)

    few, many, rayleigh = perfect(drops=4), perfect(drops=40), perfect(drops=4, channel={"correlation": 0.5})
    exact = stats.binomtest(16, 16, alternative="greater").proportion_ci().low
    assert few.summary.on_time_share_low[0] == pytest.approx(exact, abs=1e-3)
    assert few.comparisons.on_time_difference_high[0] == pytest.approx(1 - exact)
    assert rayleigh.summary.on_time_share_low[0] == pytest.approx(
        stats.binomtest(8000, 8000).proportion_ci().low
    )
    assert ["too few drops" in str(each) for each in (few, many, rayleigh)] == [True, False, False]


def test_the_percentiles_of_packet_throughput_are_over_users_and_drops(study):
    """A packet of 1,000 bits that takes n slots has 2 / n Mbit/s. These users have 0.01, 0.02 and so on."""

    def drop(scheme, settings, number):
        return of(packets([200 / (number + 1)] * 3), packets())

    row = study(drop, drops=101, schemes="sdma", traffic=POISSON).summary.iloc[0]
    assert [row.packet_throughput_p5_mbps, row.packet_throughput_p50_mbps] == pytest.approx([0.06, 0.51])


def test_an_ftp_study_plots_its_packet_throughput(study, tmp_path):
    results = study(lambda *_: of(packets([4])), traffic={"model": "ftp3", "rate_mbps": [1, 2]})
    ax = results.plot(Figure().subplots())
    assert ax.get_ylabel() == "Packet throughput (Mbit/s)" and ax.lines[0].get_ydata().tolist() == [0.5, 0.5]
    results.save(tmp_path)
    assert (tmp_path / "packet-throughput.pdf").exists()
