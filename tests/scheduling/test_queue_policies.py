"""What our schedulers do with queues and deadlines."""

import dataclasses

import numpy as np
import pytest
from support import make_cell, normal, outcomes

from rsma_link import Buffers, Csit, Queues
from rsma_link.scheduling.schemes import make_scheduler
from rsma_link.scheduling.settings import QUEUE_POLICIES, SchedulerSettings


def grant_for(
    due_bits,
    h,
    selection="max-min",
    scheme="rsma",
    error_var=0.0,
    power=100.0,
    sizes_vary=False,
    packet_bits=4000,
    delay=0,
):
    """`due_bits` [K, 4] are by the slots that they have left, of a deadline of 5."""
    due_bits, h = np.array(due_bits), np.array(h, complex)
    users = len(h)
    cell = dataclasses.replace(
        make_cell(*h.shape, power),
        offered_bits=np.ones(users),
        deadline_slots=5.0,
        packet_bits=packet_bits,
        packet_sizes_vary=sizes_vary,
        feedback_delay_slots=delay,
    )
    settings = SchedulerSettings(link_adaptation="goodput", user_selection=selection, max_users=users)
    subject = make_scheduler(scheme, cell, settings)
    ages = np.where(due_bits.any(1), 3.5 - (due_bits > 0).argmax(1), 0)
    subject.observe(Buffers(0, [None] * (users + 1), None, Queues(due_bits.sum(1), ages, due_bits)))
    grant = subject.schedule(Csit(h[None], np.full((1, users), error_var)))
    common, *private = (cell.payload_bits(mcs) if mcs else 0 for mcs in grant.mcs)
    return grant, private + common * np.array(grant.common_split or 0)


@pytest.mark.parametrize("selection", ["max-min", "all", "proportional-fair", *QUEUE_POLICIES])
def test_an_idle_user_gets_no_power_and_a_short_queue_the_smallest_block_that_holds_it(selection):
    grant, bits = grant_for([[0, 0, 900, 0], [0] * 4], np.eye(2), selection, "sdma", error_var=0.1)
    assert bits.tolist() == [1032, 0] and not grant.precoder[0, :, 2].any()


def test_small_packets_of_aligned_users_share_the_common_stream():
    grant, bits = grant_for([[256, 0, 0, 0]] * 6, np.ones((6, 2)), error_var=0.05)
    assert grant.mcs[0] and not any(grant.mcs[1:]) and (bits >= 256).all()


def test_a_common_stream_is_used_to_turn_a_small_risk_into_a_smaller_one():
    """Private beams would deliver over 99% of these packets, which is not enough for every target."""
    h = np.array([[1, 0.5], [0.5, 1]])
    grant, _ = grant_for([[256, 0, 0, 0]] * 2, h, error_var=0.1)
    assert grant.mcs[0] and not any(grant.mcs[1:])


def test_the_last_chance_gets_a_safer_block_than_bits_that_can_wait():
    def bits(due):
        errors = 0.03, 0.05, 0.1, 0.15, 0.2
        return np.array([grant_for([due], [[1.0]], scheme="sdma", error_var=each)[1][0] for each in errors])

    urgent, patient = bits([4000, 0, 0, 20_000]), bits([0, 0, 4000, 20_000])
    assert (urgent >= 4000).all() and (urgent <= patient).all()
    assert np.count_nonzero(urgent < patient) >= 3


@pytest.mark.parametrize(
    ("selection", "served"), [("max-weight", 1), ("m-lwdf", 0), ("earliest-deadline", 0)]
)
def test_each_baseline_serves_the_user_that_its_rule_names(selection, served):
    """One antenna has room for one of two users: user 0 has the older packet, and user 1 the longer queue."""
    _, bits = grant_for([[20_000, 0, 0, 0], [0, 0, 0, 60_000]], [[1], [1]], selection, "sdma")
    assert bits.argmax() == served and bits.min() < 0.1 * bits.max()


def test_on_their_last_chance_the_rest_of_a_packet_goes_before_a_whole_one():
    """The slot has room for either, but not for both."""
    _, bits = grant_for([[3000, 0, 0, 0], [4000, 0, 0, 0]], [[1], [1]], scheme="sdma", power=20)
    assert bits[0] >= 3000 and bits[1] == 0


def test_a_frame_that_is_nearly_through_goes_before_an_older_one_that_needs_many_slots():
    due_bits = [[0, 0, 0, 20_000], [0, 0, 60_000, 0]]
    _, bits = grant_for(due_bits, [[1], [1]], scheme="sdma", sizes_vary=True, packet_bits=60_000)
    assert bits[0] > 0 and bits[1] == 0


@pytest.mark.parametrize(("due", "sizes_vary"), [(4000, False), (5000, True)])
def test_a_packet_that_cannot_be_whole_in_time_leaves_its_slot_to_one_that_can_wait(due, sizes_vary):
    def bits(gain):
        due_bits = [[due, 0, 0, 0], [0, 0, 0, 8000]]
        return grant_for(due_bits, [[gain], [1]], scheme="sdma", sizes_vary=sizes_vary)[1]

    in_reach, out_of_reach = bits(0.7), bits(0.18)
    assert in_reach[0] >= due
    assert out_of_reach[0] == 0 and out_of_reach[1] > 4000


@pytest.mark.parametrize("scheme", ["sdma", "multicast"])
def test_a_block_is_safer_if_its_failure_would_be_heard_of_too_late(scheme):
    def bits(delay):
        return grant_for([[0, 0, 0, 40_000]], [[1.0]], scheme=scheme, error_var=0.1, delay=delay)[1][0]

    assert bits(0) >= bits(1) > bits(3) > 0
    assert bits(3) == bits(8)  # there is no second try either way


def test_no_grant_is_made_for_empty_queues():
    grant, _ = grant_for(np.zeros((3, 4), int), normal(np.random.default_rng(0), 3, 2))
    assert grant.mcs == [None] * 4


def late_share(scheme, **keys):
    traffic = {"model": "poisson", "rate_mbps": 4.6, "deadline_ms": 1.5}
    keys = {"slots": 400, "system.antennas": 2, "csit.error_ratio": 0.01, "traffic": traffic} | keys
    users = outcomes({scheme: scheme}, **keys)[scheme].tally.traffic
    return sum(user["dropped"] for user in users) / sum(user["packets"] for user in users)


def test_at_a_short_deadline_the_default_loses_fewest_packets_and_rsma_fewer_than_sdma():
    ours = late_share("rsma")
    assert all(ours < late_share("rsma", scheduler={"user_selection": each}) for each in QUEUE_POLICIES)
    assert ours < 0.3 * late_share("sdma")


def test_sdma_fits_more_users_than_antennas_into_the_one_slot_that_their_packets_have():
    """Sets that grow on quick beams lose 1.0% of these packets, and beams for all users 0.5%."""
    traffic = {"model": "poisson", "rate_mbps": 0.88, "packet_bytes": 50, "deadline_ms": 1}
    keys = {"slots": 4000, "system.users": 6, "system.antennas": 3, "csit.error_ratio": 0.02}
    assert late_share("sdma", traffic=traffic, **keys) < 0.0072  # the standard error is about 0.0006


@pytest.mark.parametrize(("scheme", "rate_mbps"), [("rsma", 4.6), ("sdma", 2.6)])
def test_with_late_acknowledgements_the_default_needs_no_bler_cap(scheme, rate_mbps):
    """A scheduler that counts on second tries loses over 4% of these packets."""
    keys = {"slots": 2000, "system.antennas": 4, "csit.error_ratio": 0.1, "link.feedback_delay_slots": 4}
    keys["traffic"] = {"model": "poisson", "rate_mbps": rate_mbps, "packet_bytes": 150, "deadline_ms": 2}
    ours = late_share(scheme, **keys)
    capped = min(late_share(scheme, scheduler={"bler_cap": cap}, **keys) for cap in (0.01, 0.03))
    assert ours < 0.012 and ours < 1.4 * capped  # the standard error is about 0.0015


def test_near_capacity_harq_loses_fewer_packets():
    keys = {"slots": 800, "traffic": {"model": "poisson", "rate_mbps": 6, "deadline_ms": 3}}
    assert late_share("sdma", **keys, **{"link.harq_retransmissions": 2}) < late_share("sdma", **keys)


@pytest.mark.parametrize("adaptation", ["olla", "goodput"])
def test_a_user_out_of_reach_does_not_take_the_others_packets_with_it(adaptation):
    keys = {"slots": 100, "system.antennas": 4, "channel.gain_db": [0, 0, 0, -45]}
    traffic = {"model": "poisson", "rate_mbps": 2, "deadline_ms": 3}
    assert late_share("rsma", traffic=traffic, scheduler={"link_adaptation": adaptation}, **keys) < 0.32
