"""One drop: consecutive slots in which every scheme meets the same channels, estimates and noise."""

from typing import NamedTuple

from rsma_link.channel.csit import gaussian_csit
from rsma_link.channel.models import ChannelSource
from rsma_link.draws import Purpose, complex_normal, generator, random_bits
from rsma_link.phy.interface import load_phy
from rsma_link.phy.receiver import receive
from rsma_link.phy.transmitter import propagate, transmit
from rsma_link.scheduling.adaptation import mcs_ladder
from rsma_link.scheduling.scheduler import MaxMinScheduler
from rsma_link.simulation.settings import Point
from rsma_link.simulation.tally import Stopwatch, Tally


class DropResult(NamedTuple):
    tallies: dict[str, Tally]  # by scheme
    seconds: dict[str, float]  # by stage


def run_drop(point: Point, source: ChannelSource, drop: int) -> DropResult:
    """Simulate drop number `drop`. The result depends on the arguments alone."""
    clock, users, elements = Stopwatch(), point.system.users, point.link.elements
    phy, power = load_phy(point.link.phy), 10 ** (point.system.snr_db / 10)
    ladder = mcs_ladder(point.link.mcs_table, elements, point.scheduler.bler_target)
    schedulers = {s: MaxMinScheduler(point.scheduler, s, users, power, ladder) for s in point.schemes}
    tallies: dict[str, Tally] = {scheme: Tally(users) for scheme in point.schemes}
    rng = {purpose: generator(point.seed, drop, purpose) for purpose in Purpose}
    payload_rng = {scheme: generator(point.seed, drop, Purpose.PAYLOAD) for scheme in point.schemes}
    channels = source.slots(drop * point.slots - point.warmup_slots, rng[Purpose.CHANNEL])
    clock.lap("setup")

    for slot, h in zip(range(-point.warmup_slots, point.slots), channels):
        csit = gaussian_csit(h, source.gain, point.csit.error_ratio, rng[Purpose.ESTIMATE])
        clock.lap("channel")
        noise = complex_normal(rng[Purpose.NOISE], (users, elements))
        clock.lap("air")
        for scheme, scheduler in schedulers.items():
            grant, bound = scheduler.schedule(*csit)
            clock.lap("scheduler")
            messages = [random_bits(payload_rng[scheme], bits) for bits in grant.message_bits()]
            symbols = transmit(phy, grant, messages, elements)
            clock.lap("transmitter")
            received = propagate(h, grant.precoder, symbols, noise)
            clock.lap("air")
            reception = receive(phy, grant, h, received)
            clock.lap("receivers")
            scheduler.learn(reception.acks())
            if slot >= 0:
                tallies[scheme].add(grant, bound, messages, reception)
            clock.lap("tally")
    return DropResult(tallies, dict(clock.seconds))
