"""The goodput scheduler on a shared band."""

import itertools

import numpy as np
import pytest
from scipy.stats import ncx2
from support import SIGMAS, from_file, simulate

from rsma_link import Drop, InputError, Precoder, Scenario, run
from rsma_link.scheduling.ofdma.appraisal import WORTH
from rsma_link.scheduling.ofdma.widths import for_utility
from rsma_link.scheduling.tuning import changed

SHARED = {"scheduler.allocation": "ofdma", "link.phy": "abstract"}
SELECTIVE = {"model": "tdl-a", "delay_spread_ns": 300, "speed_kmh": 30}
PACKETS = {"model": "poisson", "rate_mbps": 4, "packet_bytes": 150, "deadline_ms": 2}


def allocations(scheme, **keys):
    """Those of one short drop, with the drop at its end."""
    drop, sent = Drop(Scenario(slots=20, warmup_slots=0).replace(**SHARED).replace(**keys)), []
    scheduler = drop.scheduler(scheme)
    while not drop.done:
        scheduler.observe(drop.buffers)
        sent.append(scheduler.schedule(drop.csit))
        if feedback := drop.step(sent[-1]):
            scheduler.learn(feedback)
    return sent, drop


def parts(allocation):
    """The streams on each set of PRBs."""
    by_prbs = {}
    for stream in allocation.streams:
        by_prbs.setdefault(tuple(stream.prbs), []).append(stream)
    return by_prbs


@pytest.mark.parametrize("horizon", [1, 4])
@pytest.mark.parametrize("scheme", ["rsma", "sdma", "oma", "noma", "multicast"])
def test_a_scheme_keeps_its_meaning_on_each_part_and_the_parts_fill_the_band(scheme, horizon):
    sent, drop = allocations(scheme, horizon_slots=horizon, system={"snr_db": 15})
    kinds = set()
    for by_prbs in map(parts, sent):
        assert sorted(itertools.chain(*by_prbs)) == list(range(12))
        for streams in by_prbs.values():
            power = sum(np.linalg.norm(stream.beam) ** 2 for stream in streams)
            assert power == pytest.approx(drop.cell.power)
            kinds.add((sum(stream.common for stream in streams), min(sum(not s.common for s in streams), 2)))
    expected = {"oma": {(0, 1)}, "multicast": {(1, 0)}, "sdma": {(0, 1), (0, 2)}, "noma": {(0, 1), (0, 2)}}
    assert kinds == expected[scheme] if scheme in expected else {(0, 1), (1, 2)} <= kinds
    assert max(len(parts(each)) for each in sent) > 1


def test_frequency_division_reaches_its_closed_form():
    """Equal parts, matched beams, and the one MCS that gives the greatest expected minimum."""
    _, drop = allocations("oma", slots=1)
    known, expected = 0.9 * np.random.default_rng(0).gamma(4, size=(1500, 4)), []
    for mcs in drop.cell.mcs_table[12:]:
        needed = 10 ** (drop.cell.required_sinr_db(mcs, 0.5, prbs=3) / 10) / 100
        expected.append(drop.cell.payload_bits(mcs, 3) * ncx2.sf(20 * needed, 2, 20 * known).prod(1))
    floor = np.max(expected, 0).mean() / 1728
    summary, _ = simulate(schemes=["oma"], horizon_slots=1, drops=2, slots=400, warmup_slots=0, **SHARED)
    assert summary.window_throughput["oma"] == pytest.approx(floor, abs=SIGMAS * 0.36 / np.sqrt(800))


def test_a_weak_user_gets_a_wider_part(tmp_path):
    channel = from_file(tmp_path, np.array([[[1, 0], [0.1, 0]]], complex)) | {"normalize": False}
    (sent,), drop = allocations(
        "oma", slots=1, horizon_slots=1, channel=channel, csit={"error_ratio": 0}, system={"snr_db": 25}
    )
    best = max(
        min(
            max(drop.cell.payload_bits(m, n) for m in drop.cell.mcs_table if drop.cell.bler(m, snr, n) < 0.01)
            for n, snr in ((strong, 10**2.5), (12 - strong, 10**0.5))
        )
        for strong in range(1, 12)
    )
    assert len(sent.streams[1].prbs) > 8 and drop.delivered_bits.min() >= best


@pytest.mark.parametrize("keys", [{"horizon_slots": 1}, {"scheduler.objective": "sum-rate"}])
def test_users_go_where_they_are_strong(tmp_path, keys):
    h = np.array([[[[0.1, 1, 1, 0.1]], [[1, 0.1, 0.1, 1]]]], complex)
    channel = from_file(tmp_path, h, "slot,user,antenna,subcarrier")
    keys = keys | {"channel": channel, "csit.error_ratio": 0, "link.prbs": 4, "scheduler.subband_prbs": 1}
    (sent,), _ = allocations("sdma", slots=1, **keys)
    assert {user: list(s.prbs) for s in sent.streams for user in s.shares} == {0: [1, 2], 1: [0, 3]}


def test_the_widths_for_the_most_utility_are_those_of_a_brute_force_search():
    rng, prbs = np.random.default_rng(0), np.array([0, 1, 2, 4, 7])
    for _ in range(20):
        tables, rungs = rng.random((3, 2, len(prbs), 2)) * (prbs > 0)[:, None], np.zeros(3, int)
        worth = tables[:, WORTH].max(2)
        fitting = (each for each in itertools.product(range(5), repeat=3) if prbs[list(each)].sum() <= 7)
        best = max(worth[range(3), each].sum() for each in fitting)
        assert for_utility(tables, np.arange(3), prbs, rungs) == pytest.approx(best)
        assert worth[range(3), rungs].sum() == pytest.approx(best) and prbs[rungs].sum() <= 7


def zero_forcing(h, power, error_var):
    beams = np.linalg.pinv(h)
    return beams * np.sqrt(power) / np.linalg.norm(beams)


FEATURES = {
    "real bits": {"link.phy": "fast"},
    "shannon": {"link.phy": "shannon"},
    "groups": {"system": {"users": 6, "groups": [0, 0, 1, 1, 2, 2], "power_limit": "per-antenna"}},
    "pilots": {"link.receiver_csi": "estimated", "channel": SELECTIVE},
    "weights": {"scheduler.weights": [1, 2, 1, 2]},
    "queues": {"traffic": PACKETS | {"rate_mbps": 5.5}, "horizon_slots": None},
    "harq": {
        "traffic": PACKETS | {"rate_mbps": 5.5},
        "horizon_slots": None,
        "link": {"harq_retransmissions": 2, "feedback_delay_slots": 1},
    },
}


@pytest.mark.parametrize("feature", FEATURES)
def test_sharing_the_band_lifts_sdma_and_a_users_precoder_where_nobody_can_wait(feature):
    scenario = Scenario(schemes=["sdma"], horizon_slots=1, drops=2, slots=60, warmup_slots=8, **SHARED)
    scenario = scenario.replace(**FEATURES[feature]).replace(
        scheduler={"allocation": ["whole-band", "ofdma"]}
    )
    own = {} if feature == "groups" else {"zf": Precoder(zero_forcing)}
    summary = run(scenario, schedulers=own, workers=1, progress=False).summary
    figure = summary.get("on_time_share", summary.window_throughput).to_numpy().reshape(2, -1)
    assert (figure[1] > 1.1 * figure[0]).all()


def test_proportional_fairness_gains_from_placing_users_on_a_selective_channel():
    keys = {"schemes": ["oma"], "channel": SELECTIVE, "system": {"antennas": 1, "snr_db": 10}, "drops": 2}
    keys |= {"csit.error_ratio": 0, "link.prbs": 24, "scheduler.objective": "proportional-fair"}
    whole = {"scheme": "oma", "scheduler": {"allocation": "whole-band", "link_adaptation": "goodput"}}
    summary, _ = simulate(variants={"whole": whole}, **keys, **SHARED)
    assert summary.sum_throughput["oma"] > 1.03 * summary.sum_throughput["whole"]


def test_failed_blocks_are_sent_again_on_parts_and_rescued():
    keys = {"link.harq_retransmissions": 2, "horizon_slots": 16, "trace_drops": 1, "slots": 128}
    traces = allocations("rsma", **keys)[1].results().traces
    again = traces.query("private_retransmitted == 1 and private_prbs < 12")
    assert len(again) > 3 and again.private_ack.mean() > 0.6


def test_on_the_shannon_phy_one_antenna_is_shared_in_inverse_proportion_to_the_rates(tmp_path):
    gains = np.array([1, 3 / 255])  # rates of 8 and 2 bit/s/Hz, so the best parts have 2 and 8 PRBs
    channel = from_file(tmp_path, np.sqrt(gains + 0j)[None, :, None]) | {"normalize": False}
    keys = {
        "system.snr_db": 10 * np.log10(255),
        "csit.error_ratio": 0,
        "link": {"phy": "shannon", "prbs": 10},
    }
    _, drop = allocations("oma", slots=1, horizon_slots=1, channel=channel, **keys)
    np.testing.assert_allclose(drop.delivered_bits / 1440, 1.6, rtol=1e-4)


def test_a_late_acknowledgement_makes_blocks_safer_only_if_it_rules_out_a_second_try():
    def bler(delay, deadline_ms):
        traffic = PACKETS | {"deadline_ms": deadline_ms, "rate_mbps": 4.5}
        keys = {"traffic": traffic, "link": {"phy": "abstract", "feedback_delay_slots": delay}}
        _, users = simulate(schemes=["oma"], drops=2, slots=600, **keys)
        return users.private_bler.mean()

    assert bler(4, deadline_ms=2) < 0.5 * bler(4, deadline_ms=40)


def test_odd_bands_and_users_without_a_channel_are_served():
    for prbs in (1, 2, 275):
        keys = {"system.users": 3, "csit.user_error_ratio": [0, 1, 0], "link.prbs": prbs, "horizon_slots": 2}
        _, drop = allocations("rsma", slots=4, **keys)
        assert (drop.delivered_bits > 0).tolist() == [True, False, True]


def test_a_shared_band_needs_goodput():
    with pytest.raises(InputError, match=r'needs scheduler.link_adaptation = "goodput"'):
        Scenario(scheduler={"allocation": "ofdma", "link_adaptation": "olla"})


def test_only_a_scheme_like_the_quick_beams_has_its_partitions_cut_short_by_them():
    """They undervalue NOMA's pairs, which would lose 2% and flatter RSMA."""
    keys = {"horizon_slots": 1, "link.phy": "abstract", "scheduler.allocation": "ofdma"}
    keys |= {"schemes": ["noma", "rsma"], "drops": 1, "slots": 16, "warmup_slots": 0}
    usual, _ = simulate(**keys)
    with changed(alike_finalists_within=1e-6):
        narrow, _ = simulate(**keys)
    assert (usual.sum_throughput == narrow.sum_throughput).tolist() == [True, False]
