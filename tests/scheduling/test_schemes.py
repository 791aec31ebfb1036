"""Goodput, user selection, the other schemes, and users' schedulers."""

import numpy as np
import pytest
from support import SIGMAS, Fixed, from_file, make_cell, normal, simulate

from rsma_link import Csit, Feedback, Grant, InputError, Mcs, Precoder, solve_mmf
from rsma_link.precoding.decoding_orders import pair_users, solve_multicast, solve_noma
from rsma_link.scheduling.designs import Design
from rsma_link.scheduling.goodput_model import moments
from rsma_link.scheduling.schemes import BeamScheduler, find_scheme
from rsma_link.scheduling.settings import SchedulerSettings

GOODPUT = {"scheduler.link_adaptation": "goodput", "link.phy": "abstract"}


def goodput(cell, scheme="rsma"):
    return BeamScheduler(cell, SchedulerSettings(link_adaptation="goodput"), scheme)


def test_the_goodput_models_moments_are_monte_carlos():
    rng, draws = np.random.default_rng(0), 200_000
    estimate, precoder = normal(rng, 1, 2, 2), normal(rng, 1, 2, 3)
    powers = np.abs((estimate[0, 0] + np.sqrt(0.3) * normal(rng, draws, 2)) @ precoder[0]) ** 2
    gains, covariances, _ = moments(estimate, np.full((1, 2), 0.3), precoder)
    assert gains[0, 0] == pytest.approx(powers.mean(0), rel=SIGMAS / np.sqrt(draws))
    scale = np.outer(powers.std(0), powers.std(0))
    assert (np.abs(covariances[0, 0] - np.cov(powers.T)) < 3 * SIGMAS * scale / np.sqrt(draws)).all()


def test_goodput_beats_the_outer_loop_and_rsma_does_not_lose_to_sdma():
    keys = {"system.antennas": 2, "csit.error_ratio": 0.01}
    ours, olla = simulate(**keys, **GOODPUT)[0], simulate(**keys, link={"phy": "abstract"})[0]
    assert (ours.min_throughput > 1.1 * olla.min_throughput_high).all()
    close = simulate(system={"users": 2, "antennas": 8, "snr_db": 10}, csit={"error_ratio": 0.01}, **GOODPUT)[
        0
    ]
    assert close.min_throughput["rsma"] > 0.985 * close.min_throughput["sdma"]


def test_goodput_evens_out_unequal_users():
    summary, _ = simulate(channel={"gain_db": [0, -5, -10, -20]}, slots=200, **GOODPUT)
    assert (summary.min_throughput > 0.95 * summary.sum_throughput / 4).all()


@pytest.mark.parametrize("cap", [0.02, 0.1])
def test_a_user_can_cap_the_bler(cap):
    _, users = simulate(**GOODPUT, **{"scheduler.bler_cap": cap})
    assert (users.private_bler < cap + SIGMAS * np.sqrt(cap / users.private_blocks)).all()
    assert users.private_bler.mean() < cap


def test_goodput_gives_back_the_power_of_a_stream_past_the_top_mcs():
    cell = make_cell(2, 2, 1e4)
    csit = Csit(np.array([[[1, 0], [0, 0.03]]], complex), np.zeros((1, 2)))
    even = Design(
        np.array([[[0, 1, 0], [0, 0, 1]]], complex) * np.sqrt(5e3), np.zeros(2, int), np.ones(2), 0.0
    )
    grant = goodput(cell).adaptation.grant(csit, [even], np.ones(2))
    assert grant.mcs[1] == Mcs(8, 948) and np.abs(grant.precoder[0, 1, 2]) ** 2 > 8e3
    assert np.linalg.norm(grant.precoder) ** 2 == pytest.approx(1e4)


def test_goodput_drops_the_common_stream_for_orthogonal_users_and_keeps_it_for_aligned_ones():
    for h, common in (([[1, 0], [0, 1]], False), ([[1, 1], [1, 0.9]], True)):
        grant = goodput(make_cell(2, 2, 1e3)).schedule(Csit(np.array([h], complex), np.zeros((1, 2))))
        assert (grant.mcs[0] is not None) == common


def test_feedback_corrects_the_goodput_model():
    subject = goodput(make_cell(1, 1), "sdma")
    csit = Csit(np.ones((1, 1, 1), complex), np.zeros((1, 1)))
    acks, cell = [], make_cell(1, 1)
    for _ in range(150):  # the true SINR is 5 dB under the predicted one
        grant = subject.schedule(csit)
        acks.append(cell.bler(grant.mcs[1], 10**1.5) < 0.5)
        subject.learn(Feedback(grant, [None], [acks[-1]], [False] * 2, [1]))
    assert not acks[0] and np.mean(acks[-50:]) > 0.9


@pytest.mark.parametrize("adaptation", ["olla", "goodput"])
def test_user_selection_trades_fairness_for_throughput_as_each_policy_should(adaptation):
    policies = ["round-robin", "semi-orthogonal", "proportional-fair", "max-min"]
    keys = {
        "system": {"users": 6, "antennas": 2},
        "channel.gain_db": [0, 0, -5, -5, -15, -15],
        "csit.error_ratio": 0.01,
    }
    summary, users = simulate(
        drops=2,
        slots=200,
        schemes="sdma",
        link={"phy": "abstract"},
        scheduler={"user_selection": policies, "link_adaptation": adaptation},
        **keys,
    )
    summary = summary.set_index("scheduler.user_selection")
    users = users.groupby("scheduler.user_selection")
    assert (users.private_blocks.sum() <= 2 * 400).all()
    assert (
        summary.min_throughput.idxmax() == "max-min" and summary.sum_throughput.idxmax() == "semi-orthogonal"
    )
    assert users.throughput.agg(lambda each: np.log(each + 1e-9).sum()).idxmax() == "proportional-fair"


def test_round_robin_takes_users_in_turn():
    subject = BeamScheduler(make_cell(5, 2, 1e4), SchedulerSettings(user_selection="round-robin"), "sdma")
    csit = Csit(normal(np.random.default_rng(1), 1, 5, 2), np.zeros((1, 5)))
    served = [np.flatnonzero(subject.schedule(csit).precoder[0, 0, 1:]).tolist() for _ in range(3)]
    assert served == [[0, 1], [2, 3], [0, 4]]


def test_noma_with_one_antenna_reaches_the_capacity_of_the_degraded_channel():
    strong, weak = 100.0, 10.0
    # Equal SINRs s: the strong user needs power s / strong, and the weak one s (s / strong + 1 / weak).
    sinr = max(np.roots([1 / strong, 1 / strong + 1 / weak, -1]))
    h = np.sqrt([[weak], [strong]]).astype(complex)
    assert pair_users(h[None]) == [None, 0]
    assert solve_noma(h, np.zeros(2), [None, 0])[1] == pytest.approx(np.log2(1 + sinr), rel=2e-3)


def test_noma_and_multicast_are_special_cases_of_two_user_rsma():
    for h in 10 * normal(np.random.default_rng(2), 8, 2, 2):
        best = solve_mmf(h, 1).min_rate
        gain_0, gain_1 = np.linalg.norm(h, axis=1) ** 2
        cross = abs(np.vdot(*h))
        snr = (
            min(gain_0, gain_1)
            if cross >= min(gain_0, gain_1)
            else (gain_0 * gain_1 - cross**2) / (gain_0 + gain_1 - 2 * cross)
        )
        assert solve_multicast(h, np.zeros(2))[1] == pytest.approx(np.log2(1 + snr) / 2, rel=2e-3)
        assert 0.5 * best < solve_noma(h, np.zeros(2), pair_users(h[None]))[1] < 1.002 * best


@pytest.mark.parametrize("adaptation", ["olla", "goodput"])
@pytest.mark.parametrize("channel", [{}, {"model": "tdl-a", "delay_spread_ns": 10, "speed_kmh": 30}], ids=str)
def test_the_other_schemes_deliver_most_of_their_bound_through_the_real_link(adaptation, channel):
    keys = {"system.antennas": 2, "csit.error_ratio": 0, "scheduler.link_adaptation": adaptation}
    summary, users = simulate(
        drops=1, slots=60, warmup_slots=20, schemes=["noma", "oma", "multicast"], channel=channel, **keys
    )
    assert (summary.sum_throughput / 4 > 0.55 * summary.bound).all()
    assert not users.private_blocks["multicast"].any() and users.common_blocks["noma"].any()
    assert users.private_blocks["oma"].sum() <= 60 and not users.common_blocks["oma"].any()


def test_time_sharing_gives_the_weaker_user_more_slots(tmp_path):
    _, users = simulate(
        drops=1, schemes="oma", channel=from_file(tmp_path, [[[1], [0.2]]]), csit={"error_ratio": 0}
    )
    assert users.private_blocks.iloc[1] > 2 * users.private_blocks.iloc[0]
    assert users.throughput.iloc[0] == pytest.approx(users.throughput.iloc[1], rel=0.06)


GOOD = Grant(np.ones((4, 5)), [Mcs(2, 120)] * 5, [0.25] * 4)


@pytest.mark.parametrize(
    ("grant", "reason"),
    [
        (GOOD._replace(precoder=3 * GOOD.precoder), "power 180, over the budget of 100"),
        (GOOD._replace(precoder=np.nan * GOOD.precoder), "holds NaN"),
        (GOOD._replace(precoder=np.ones((4, 4))), r"shape \(4, 4\)"),
        (GOOD._replace(common_split=[0.5] * 4), "sum to 1"),
        (GOOD._replace(common_split=[-1, 2, 0, 0]), "none negative"),
        (GOOD._replace(common_split=None), "common_split must be"),
        (GOOD._replace(cancels=[None, 0, 0, 0]), "does not decode the common stream"),
        (GOOD._replace(cancels=[1, 0, 0, 0]), "other than its own"),
        (GOOD._replace(mcs=[Mcs(2, 30)] * 5), "not in cell.mcs_table"),
        (GOOD._replace(mcs=[None]), "needs K . 1 = 5"),
        (GOOD._replace(margin_db=3.0), "margin_db needs"),
        (GOOD._replace(bound=None), "bound must be one number"),
        (None, "must return a Grant"),
    ],
)
def test_a_grant_that_cannot_be_carried_out_is_refused_with_the_reason(grant, reason):
    with pytest.raises(
        InputError, match=f"drop 0 at system.snr_db = 20.*'mine' in slot -50 is refused.*{reason}"
    ):
        simulate({"mine": lambda cell: Fixed(grant)}, schemes="sdma")


def test_our_solver_as_a_users_precoder_gives_our_result():
    mine = Precoder(
        lambda h, power, error_var: solve_mmf(h, power, error_var=error_var, scheme="sdma").precoder
    )
    summary, _ = simulate({"mine": mine}, schemes="sdma", drops=2, slots=20)
    assert summary.min_throughput["mine"] == summary.min_throughput["sdma"]


def test_an_installed_scheduler_is_a_scheme(tmp_path, monkeypatch):
    (tmp_path / "plug.py").write_text(
        "import numpy, rsma_link\nblind = rsma_link.Precoder(lambda h, p, e: numpy.eye(4) * 5)"
    )
    (tmp_path / "plug-1.dist-info").mkdir()
    (tmp_path / "plug-1.dist-info/METADATA").write_text("Name: plug\nVersion: 1")
    (tmp_path / "plug-1.dist-info/entry_points.txt").write_text("[rsma_link.schedulers]\nblind = plug:blind")
    monkeypatch.syspath_prepend(tmp_path)
    summary, _ = simulate(schemes=["sdma", "blind"], drops=1, slots=40)
    find_scheme.cache_clear()
    assert 0 < summary.sum_throughput["blind"] < summary.sum_throughput["sdma"]


@pytest.mark.parametrize("weak", [0.1, 0])
def test_goodput_knows_that_a_strong_sub_band_cannot_make_up_for_a_dead_one(tmp_path, weak):
    h = normal(np.random.default_rng(0), 200, 4, 4, 1) * np.ones(2)
    h[:, 1, :, 0] *= weak
    keys = {
        "drops": 2,
        "slots": 60,
        "link.prbs": 4,
        "csit.error_ratio": 0,
        "channel": from_file(tmp_path, h, "slot,user,antenna,subcarrier"),
    }
    olla, ours = (
        simulate(scheduler={"subband_prbs": 2, "link_adaptation": each}, **keys)[0].min_throughput
        for each in ("olla", "goodput")
    )
    assert (ours >= olla).all()


def test_goodput_sends_at_the_lowest_mcs_for_a_user_that_needs_it():
    summary, _ = simulate(
        schemes="multicast", channel={"gain_db": [0, 0, 0, -30]}, warmup_slots=100, **GOODPUT
    )
    assert summary.min_throughput["multicast"] > 0.03


def test_late_feedback_does_not_make_time_sharing_unfair():
    prompt, late = simulate(schemes="oma", link={"feedback_delay_slots": [0, 8], "phy": "abstract"})[
        0
    ].min_throughput
    assert late > 0.96 * prompt
