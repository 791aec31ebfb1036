"""The scheduler's rules of docs/link.md."""

import numpy as np
import pytest
from support import SIGMAS, normal

from rsma_link import solve_mmf
from rsma_link.phy.grant import Acks
from rsma_link.scheduling.adaptation import OuterLoop, mcs_ladder
from rsma_link.scheduling.scheduler import MaxMinScheduler, expected_sinrs
from rsma_link.scheduling.settings import SchedulerSettings

LADDER = mcs_ladder(2, 1728, 0.1)
H, ERROR = normal(np.random.default_rng(0), 3, 3), np.full(3, 0.05)


def scheduler(scheme="rsma", power=100, **settings):
    return MaxMinScheduler(SchedulerSettings(**settings), scheme, 3, power, LADDER)


def margins_after(common, private, h=H):
    subject = scheduler()
    subject.schedule(h, ERROR)
    for margin in subject.margins:
        margin.margin_db = 1.0
    subject.learn(Acks(common, private))
    return [np.sign(margin.margin_db - 1) for margin in subject.margins]


def test_a_private_loop_learns_only_where_its_user_decoded_the_common_stream():
    assert margins_after((False, True, True), (False, False, True))[1:] == [0, 1, -1]
    assert margins_after((None,) * 3, (False, None, True)) == [0, 1, 0, -1]


def test_the_common_loop_takes_a_failure_at_any_served_user_as_a_nack():
    assert margins_after((True, True, False), (None,) * 3)[0] == 1
    assert margins_after((True, True, True), (None,) * 3)[0] == -1
    assert margins_after((True, True, False), (None,) * 3, H * [[1], [1], [0]])[0] == -1


@pytest.mark.parametrize("target", [0.02, 0.1, 0.3])
def test_the_outer_loop_settles_at_its_target(target):
    loop, errors, slots = OuterLoop(target), [], 20_000
    for shortfall_db in np.random.default_rng(1).normal(3, 2, slots):
        errors.append(shortfall_db > loop.margin_db)
        loop.learn(not errors[-1])
    assert np.mean(errors) == pytest.approx(target, abs=SIGMAS * np.sqrt(target / slots))


def test_the_target_is_a_ceiling():
    loop = OuterLoop(0.1)
    for _ in range(500):
        loop.learn(True)
    assert loop.margin_db == 0


def test_a_stream_that_its_margin_switched_off_comes_back_by_itself():
    subject = scheduler("sdma")
    subject.margins[1].margin_db = 20
    grants = [subject.schedule(H, ERROR)[0] for _ in range(400)]
    assert grants[0].private[0] is None
    assert grants[-1].private[0] is not None


def test_a_stream_that_is_off_has_no_beam_and_the_others_use_the_room():
    subject, identical = scheduler("sdma"), np.ones((3, 3))
    before = subject.schedule(identical, ERROR)[0]
    subject.margins[1].margin_db = 50
    after = subject.schedule(identical, ERROR)[0]
    assert after.precoder.any(0).tolist() == [False, False, True, True]
    assert after.private[1].format.payload_bits > before.private[1].format.payload_bits


def test_streams_too_weak_for_any_mcs_are_all_off():
    grant, bound = scheduler(power=0.01).schedule(H, ERROR)
    assert (grant.common, grant.private, grant.message_bits()) == (None, (None,) * 3, [0] * 3)
    assert bound > 0 and not grant.precoder.any()


def test_the_common_payload_is_split_after_mcs_quantisation():
    rng, subject = np.random.default_rng(2), scheduler()
    for margin in subject.margins:
        margin.margin_db = rng.uniform(0, 4)
    for _ in range(30):
        grant, _ = subject.schedule(normal(rng, 3, 3), ERROR)
        totals, shares = np.array(grant.message_bits()), np.array(grant.common_shares)
        assert shares.min() >= 0 and shares.sum() == grant.common.format.payload_bits
        assert totals[shares > 0].max() <= totals.min() + 1


def test_sdma_gets_its_optimal_precoder_and_the_same_link_adaptation():
    grant, bound = scheduler("sdma", link_adaptation="backoff", backoff_db=1.5).schedule(H, np.zeros(3))
    optimum = solve_mmf(H, 100, scheme="sdma")
    np.testing.assert_array_equal(grant.precoder, optimum.precoder)
    assert {stream.format for stream in grant.private} == {LADDER.pick(10 * np.log10(2**bound - 1) - 1.5)}


def test_the_predicted_sinr_is_mean_signal_over_mean_interference():
    rng, draws = np.random.default_rng(3), 40_000
    precoder = normal(rng, 3, 4)
    power = (np.abs((H + np.sqrt(0.5) * normal(rng, draws, 3, 3)) @ precoder) ** 2).mean(0)
    common, private = expected_sinrs(H, np.full(3, 0.5), precoder)
    assert common[0] == pytest.approx(power[0, 0] / (power[0, 1:].sum() + 1), rel=SIGMAS * np.sqrt(2 / draws))
    assert private[0] == pytest.approx(
        power[0, 1] / (power[0, 2:].sum() + 1), rel=SIGMAS * np.sqrt(2 / draws)
    )


def test_a_fixed_back_off_ignores_acks():
    subject = scheduler(link_adaptation="backoff", backoff_db=3)
    subject.learn(Acks((False,) * 3, (False,) * 3))
    assert [margin.margin_db for margin in subject.margins] == [3] * 4


@pytest.mark.parametrize("table", [1, 2, 3, "all"])
@pytest.mark.parametrize("prbs", [1, 13, 275])
def test_each_rung_of_a_ladder_carries_more_and_needs_more(table, prbs):
    ladder = mcs_ladder(table, 144 * prbs, 0.1)
    assert (np.diff([form.payload_bits for form in ladder.formats]) > 0).all()
    assert [ladder.pick(sinr_db) for sinr_db in ladder.sinr_db] == ladder.formats
    assert [ladder.pick(sinr_db - 1e-9) for sinr_db in ladder.sinr_db] == [None, *ladder.formats[:-1]]
    assert mcs_ladder(table, 144 * prbs, 0.01).sinr_db[0] > ladder.sinr_db[0]
