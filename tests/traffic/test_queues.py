"""Packets through the link: queueing theory, and an account of every bit."""

import tracemalloc

import numpy as np
import pytest
from support import SIGMAS, Bench, Fixed, from_file, normal, outcomes

from rsma_link import Grant, Mcs
from rsma_link.traffic.arrivals import Arrivals, Packets
from rsma_link.traffic.counts import BINS_PER_OCTAVE
from rsma_link.traffic.queues import UserQueues
from rsma_link.traffic.settings import TrafficSettings
from rsma_link.traffic.totals import Totals

QPSK, QAM16 = Mcs(2, 449), Mcs(4, 490)  # 256 and 552 bits on two PRBs
LAYERED = Grant(np.array([[100, 10, 0], [100, 0, 10]]), [QPSK, QPSK, QAM16], [0.25, 0.75])


def arrivals(users, slots, warmup_slots=0, seed=1, **keys):
    """Slots last a millisecond."""
    return Arrivals(TrafficSettings(**keys), users, 1000, warmup_slots, slots, seed, 0)


def bursts(*bits):
    """Each user gets one packet of that many bits at time 0."""

    class Bursts(Arrivals):
        def of(self, user):
            return iter([Packets(np.zeros(1), np.array([bits[user]]))] if bits[user] else [])

    return Bursts(TrafficSettings(model="xr"), len(bits), 1000, 0, 5, 1, 0)


@pytest.mark.parametrize("load", [0.3, 0.6, 0.9])
def test_one_user_on_an_error_free_link_has_the_delay_of_a_slotted_md1_queue(tmp_path, load):
    """A packet waits half a slot for the boundary, load / 2 (1 - load) for others, and is sent in one."""
    keys = {
        "slots": 800 if load < 0.9 else 3000,
        "warmup_slots": 50 if load < 0.9 else 400,
        "channel": from_file(tmp_path, np.ones((1, 1, 1))),
        "link.prbs": 2,
        "traffic": {"model": "poisson", "packet_bytes": 32, "rate_mbps": load * 256 * 2000 / 1e6},
    }
    scheme = {"fixed": lambda cell: Fixed(Grant(np.array([[0, 10]]), [None, QPSK]))}
    counts = [outcomes(scheme, drop, **keys)["fixed"].tally.traffic[0] for drop in range(8)]
    means = [each["delay_sum"] / each["delivered"] for each in counts]
    error = np.std(means, ddof=1) / np.sqrt(len(means))
    assert np.mean(means) == pytest.approx(1.5 + load / (2 * (1 - load)), abs=SIGMAS * error)
    assert error < 0.15 * np.mean(means)


@pytest.mark.parametrize(
    ("queued", "common", "private", "on"),
    [
        ([1000, 1000], [64, 192], [256, 552], [True, True, True]),
        ([100, 100], [64, 100], [36, 0], [True, True, False]),
        ([1000, 0], [256, 0], [256, 0], [True, True, False]),
        ([400, 8], [144, 8], [256, 0], [True, True, False]),
        ([0, 0], [0, 0], [0, 0], [False, False, False]),
    ],
)
def test_a_queue_fills_its_common_share_then_its_private_block_and_idle_streams_are_off(
    queued, common, private, on
):
    bench = Bench(LAYERED, arrivals=bursts(*queued))
    grant = bench.step(np.eye(2)).grant
    assert bench.tally.bits == [common, private]
    assert [mcs is not None for mcs in grant.mcs] == np.abs(grant.precoder).any((0, 1)).tolist() == on


def test_a_user_without_a_share_gets_none_of_the_common_block():
    bench = Bench(LAYERED._replace(common_split=[0, 1]), arrivals=bursts(1000, 0))
    assert bench.step(np.eye(2)).grant.mcs == [None, QPSK, None]


@pytest.mark.parametrize("delay", [0, 2])
def test_a_lost_blocks_bits_return_to_the_head_once_the_transmitter_knows(delay):
    bench = Bench(Grant(np.array([[0, 1]]), [None, QPSK]), arrivals=bursts(200), feedback_delay_slots=delay)
    for slot in range(1, delay + 2):
        bench.step([[1e-3]])
        assert bench.link.buffers(slot).queues.bits == (200 if slot > delay else 0)
    assert bench.link.buffers(delay + 1).queues.head_age_slots == delay + 1
    bench.step([[100]])
    assert bench.link.finish().traffic[0]["delay_sum"] == delay + 2


class Account:
    """One user's packets bit by bit, kept without the package's queues."""

    def __init__(self, packets, deadline):
        self.times, self.sizes = map(np.concatenate, zip(*packets))
        self.arrived = np.repeat(self.times, self.sizes)
        self.due = self.arrived + (deadline or np.inf)
        self.decoded_at = np.full(len(self.arrived), np.inf)  # the end of the slot

    def mask(self, spans):
        mask = np.zeros(len(self.arrived), int)
        for start, end in spans:
            mask[start:end] += 1
        return mask

    def decode(self, spans, slot):
        mask = self.mask(spans) > 0
        assert np.isinf(self.decoded_at[mask]).all() and (self.arrived[mask] <= slot).all()
        self.decoded_at[mask & (slot + 1 <= self.due)] = slot + 1

    def check_queue(self, slot, in_flight, queues, user):
        """A bit that has arrived and is not late is in one place: decoded, in flight, or queued."""
        alive = (self.arrived <= slot) & (slot + 1 <= self.due)
        places = self.mask(in_flight) + np.isfinite(self.decoded_at)
        assert places[alive].max(initial=0) <= 1
        queued = alive & (places == 0)
        columns = queues.due_bits.shape[1]
        slots_left = np.minimum(self.due[queued] - slot - 1, columns - 1).astype(int)
        assert queues.bits[user] == queued.sum()
        assert queues.due_bits[user].tolist() == np.bincount(slots_left, minlength=columns).tolist()
        assert queues.head_age_slots[user] == pytest.approx(slot - self.arrived[queued].min(initial=slot))

    def check_counts(self, counts, slots, deadline):
        starts, measured = np.cumsum(self.sizes) - self.sizes, self.times >= 0
        delays = np.maximum.reduceat(self.decoded_at, starts) - self.times
        delivered = measured & np.isfinite(delays)
        dropped = measured & ~delivered & (self.times + (deadline or np.inf) < slots + 1)
        pending = measured & ~delivered & ~dropped
        served = np.add.reduceat(np.isfinite(self.decoded_at), starts)
        ages = slots - self.times[pending]
        expected = {
            "packets": measured.sum(),
            "offered_bits": self.sizes[measured].sum(),
            "delivered": delivered.sum(),
            "dropped": dropped.sum(),
            "pending": pending.sum(),
            "delay_sum": delays[delivered].sum(),
            "delay_max": delays[delivered].max(),
            "pending_delay_sum": (ages + 1).sum(),
            "rate_sum": (self.sizes / delays)[delivered].sum() + (served[pending] / ages).sum(),
        }
        assert {name: counts[name] for name in expected} == pytest.approx(expected)
        edges = 2 ** (np.arange(len(counts["delay_counts"]) + 1) / BINS_PER_OCTAVE)
        assert counts["delay_counts"] == np.histogram(delays[delivered], edges)[0].tolist()
        assert sum(counts["pending_counts"]) == pending.sum()


@pytest.mark.parametrize(
    ("retransmissions", "delay", "deadline", "packet_bytes", "phy"),
    [
        (0, 0, None, 3, "abstract"),
        (0, 2, 6.0, 100, "fast"),
        (2, 0, 3.5, 2, "fast"),
        (3, 3, 12.0, 20, "abstract"),
        (1, 2, None, 60, "abstract"),
    ],
)
def test_every_packet_and_bit_is_accounted_for(retransmissions, delay, deadline, packet_bytes, phy):
    rng, slots, warmup = np.random.default_rng(packet_bytes), 270, 10
    keys = {"packet_bytes": packet_bytes, "deadline_ms": deadline, "user_rate_mbps": [0.06, 0.22]}
    traffic = arrivals(2, slots, warmup, model="poisson", **keys)
    accounts = [Account(traffic.of(user), deadline) for user in range(2)]
    bench = Bench(
        LAYERED, arrivals=traffic, harq_retransmissions=retransmissions, feedback_delay_slots=delay, phy=phy
    )
    link, deliver = bench.link, bench.link.messages.deliver

    def spans(block, user):
        link.messages._queues._catch_up()
        backlog = link.messages._queues._backlog
        held = backlog.spans[user, : backlog.used[user]].tolist()
        return [(start, end) for start, end, number in held if number == block.number]

    def spy(block, user, slot):
        accounts[user].decode(spans(block, user), slot)
        return deliver(block, user, slot)

    link.messages.deliver, bench.slot = spy, -warmup
    for slot in range(-warmup, slots):
        if rng.random() < 0.1:
            link.buffers(slot).give_up(rng.integers(3))
        queues = link.buffers(slot).queues
        for user, account in enumerate(accounts):
            blocks = [block for block in link._open.values() if user in block.undelivered]
            in_flight = [span for block in blocks for span in spans(block, user)]
            account.check_queue(slot, in_flight, queues, user)
        mcs = [[None, QPSK, QAM16][i] for i in rng.choice(3, 3, p=[0.15, 0.5, 0.35])]
        split = rng.permutation([[0, 1], [0.5, 0.5]])[0]
        bench.scheduler.grant = Grant(np.array([[9, 3, 0], [9, 0, 3]]), mcs, split)
        bench.step(0.6 * np.eye(2) * normal(rng, 2, 1))

    tally = link.finish()
    for user, account in enumerate(accounts):
        account.check_counts(tally.traffic[user], slots, deadline)
        assert np.sum(tally.bits, 0)[user] == np.isfinite(account.decoded_at).sum()
    assert min(tally.lost_bits) > 0 and (tally.traffic[1]["dropped"] > 0) == bool(deadline)


def test_a_block_whose_bits_are_all_late_is_not_sent_again():
    traffic = arrivals(1, 5, model="periodic", aligned=True, packet_bytes=10, rate_mbps=1e-3, deadline_ms=2)
    bench = Bench(Grant(np.array([[0, 1]]), [None, QPSK]), arrivals=traffic, harq_retransmissions=5)
    sent = [bench.step([[1e-3]]).grant.mcs[1] for _ in range(4)]
    assert sent == [QPSK, QPSK, None, None]


@pytest.mark.parametrize("deadline_ms", [None, 1e6])
def test_an_overloaded_queue_keeps_its_memory_and_loses_no_packet(deadline_ms):
    def peak_bytes(slots):
        keys = {"packet_bytes": 10, "rate_mbps": 1.6, "deadline_ms": deadline_ms}
        queues = UserQueues(arrivals(1, slots, model="periodic", **keys))
        tracemalloc.start()
        for slot in range(slots + 1):
            queues.advance()
            queues.take(slot, 0, min(queues.waiting()[0], 400))
            queues.deliver(slot, 0)
            queues.forget(slot)
        (counts,) = queues.close()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert (counts.delivered, counts.pending) == (5 * (slots - 1), 15 * slots + 5)
        assert counts.backlog_bits == [0, 600 * slots + 400, 1200 * slots - 800]
        return peak

    peak_bytes(10)  # compiles
    assert peak_bytes(6000) < 1.2 * peak_bytes(600)  # by 600 slots, every fixed buffer has been filled once


@pytest.mark.parametrize("per_slot", [0.01, 3, 700])
def test_totals_count_the_bits_of_all_packets_up_to_each_slot(per_slot):
    """A batch of packets may span many tables of slots, or a part of one slot."""
    traffic = arrivals(1, 200, 10, model="poisson", packet_bytes=1, rate_mbps=8e-3 * per_slot)
    times, bits = map(np.concatenate, zip(*traffic.of(0)))
    totals = Totals(traffic.of(0), np.ceil, -10)
    found = np.concatenate([totals.next(count) for count in (1, 7, 100, 150)])
    assert found.tolist() == [bits[times <= slot].sum() for slot in range(-10, 248)]


def test_all_schemes_meet_the_same_packets():
    traffic = {"model": "xr", "rate_mbps": 2, "deadline_ms": 10}
    both = outcomes({"rsma": "rsma", "sdma": "sdma"}, slots=100, traffic=traffic)
    rsma, sdma = ([user["offered_bits"] for user in each.tally.traffic] for each in both.values())
    assert rsma == sdma and len(set(rsma)) == 4
