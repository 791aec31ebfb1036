"""One drop: consecutive slots in which every point and scheme meets the same channels and noise."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rsma_link.channel.csit import Estimator
from rsma_link.channel.fading import Fading
from rsma_link.channel.sources import ChannelSource
from rsma_link.draws import Purpose, generator, white_noise
from rsma_link.phy.air import PerfectCsi
from rsma_link.phy.mcs import MCS_TABLES
from rsma_link.phy.pilots import EstimatedCsi
from rsma_link.scheduling.protocol import Cell, Csit
from rsma_link.scheduling.schemes import Scheme, make_scheduler
from rsma_link.simulation.link import Link
from rsma_link.simulation.settings import Point
from rsma_link.simulation.tally import Stopwatch, Tally


class Job(NamedTuple):
    """A drop of points that have the same `Point.shared`."""

    points: Sequence[Point]
    schemes: Mapping[str, Scheme]
    source: ChannelSource
    drop: int


class Outcome(NamedTuple):
    """Of one scheme at one point."""

    tally: Tally
    decision_seconds: float
    trace: list[dict[str, Any]]


class DropResult(NamedTuple):
    outcomes: list[dict[str, Outcome]]  # by point, then scheme
    seconds: dict[str, float]  # by stage


def run_drop(job: Job) -> DropResult:
    """Simulate a drop. A point's result depends on its settings and the drop's number alone."""
    clock, shared = Stopwatch(), job.points[0]
    warmup, slots = shared.warmup_slots, shared.warmup_slots + shared.slots
    fading = job.source.fading(
        shared.grid,
        job.drop * shared.slots - warmup,
        slots,
        generator(shared.seed, job.drop, Purpose.CHANNEL),
    )
    points = [_prepare(point, job, fading) for point in job.points]
    noise_rng = generator(shared.seed, job.drop, Purpose.NOISE)
    noise_shape = shared.system.users, shared.link.elements if shared.needs_samples else 1
    clock.lap("setup")

    for slot in range(slots):
        h = fading.slot(slot)
        clock.lap("channel")
        noise = white_noise(noise_rng, noise_shape)
        clock.lap("air")
        for index, (estimator, links) in enumerate(points):
            csit = Csit(estimator.estimate(h), estimator.error_var)
            csit.estimate.flags.writeable = csit.error_var.flags.writeable = False
            clock.lap("channel")
            for link in links:
                if slot == warmup:
                    link.start_measuring()
                try:
                    link.step(slot - warmup, csit, h, noise, clock)
                except Exception as error:
                    error.point = index  # type: ignore[attr-defined]
                    raise

    outcomes = [
        {each.name: Outcome(each.tally, each.decision_seconds, each.trace or []) for each in links}
        for _, links in points
    ]
    return DropResult(outcomes, dict(clock.seconds))


def _prepare(point: Point, job: Job, fading: Fading) -> tuple[Estimator, list[Link]]:
    """A point's CSIT, which its schemes share, and a link for each of them."""
    grid, users, power = point.grid, point.system.users, point.power
    edges = grid.band_edges(grid.prbs if fading.slot(0).shape[2] == 1 else point.scheduler.subband_prbs)
    csi = PerfectCsi((grid.data_symbols, grid.subcarriers))
    if point.link.receiver_csi == "estimated":
        correlations = fading.time_correlation(np.zeros(1, int)), fading.prb_correlation()
        csi = EstimatedCsi(csi.shape, point.link.pilots_per_prb, *correlations, edges, power)

    links = []
    for name, scheme in job.schemes.items():
        rng, payload_rng = (
            generator(point.seed, job.drop, each) for each in (Purpose.SCHEDULER, Purpose.PAYLOAD)
        )
        table, elements = MCS_TABLES[point.link.mcs_table], csi.elements(point.max_streams)
        cell = Cell(
            users, point.system.antennas, power, np.diff(edges) / grid.subcarriers, table, elements, rng
        )
        links.append(
            Link(
                name, make_scheduler(scheme, cell, point.scheduler), cell, point.link, csi, edges, payload_rng
            )
        )
        links[-1].trace = [] if job.drop < point.trace_drops else None
    return Estimator(
        point.csit, fading, edges, power, generator(point.seed, job.drop, Purpose.ESTIMATE)
    ), links
