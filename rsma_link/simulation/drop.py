"""One drop: consecutive slots in which every point and scheme meets the same channels and noise."""

import contextlib
import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rsma_link.channel.source import ChannelSource
from rsma_link.errors import InputError
from rsma_link.scheduling.schemes import Scheme, make_scheduler
from rsma_link.simulation.realisation import Realisation
from rsma_link.simulation.row import Outcome, Row
from rsma_link.simulation.settings import Point
from rsma_link.simulation.timing import Stopwatch

__all__ = ["DropResult", "Job", "Outcome", "run_drop"]

# glibc keeps only twice as much free memory as the largest block that it has seen freed. We free a large one
# here, or it would give a wide slot's arrays back to the system, and fetch them anew in every slot.
np.empty(2**24, np.uint8)


class Job(NamedTuple):
    """A drop of points that have the same `Point.shared`."""

    points: Sequence[Point]
    schemes: Mapping[str, Scheme]  # variants included
    source: ChannelSource
    drop: int


class DropResult(NamedTuple):
    outcomes: list[dict[str, Outcome]]  # by point, then scheme
    seconds: dict[str, float]  # by stage


class _ScheduledRow(Row):
    """A row whose grants come from a scheduler."""

    def __init__(self, name: str, scheme: Scheme, point: Point, realisation: Realisation) -> None:
        super().__init__(name, point, realisation)
        scheduler = make_scheduler(scheme, self.cell, point.scheduler)
        observe = getattr(scheduler, "observe", None)
        self._observe = self.clock.timed("scheduler", observe) if observe else None
        self._schedule = self.clock.timed("scheduler", scheduler.schedule)
        self._learn = self.clock.timed("scheduler", scheduler.learn)

    def play(self, slot: int) -> None:
        csit = self.begin(slot)
        try:
            if self._observe:
                self._observe(self.link.buffers(slot))
            grant = self._schedule(csit)
        except InputError as error:
            raise self.refusal(slot, error) from None
        if feedback := self.send(slot, grant):
            self._learn(feedback)


def run_drop(job: Job) -> DropResult:
    """Simulate a drop. A row's result depends on its settings and the drop's number alone."""
    clock, shared = Stopwatch(), job.points[0]
    realisation, rows_by_point = clock.timed("setup", _prepare)(job)
    all_rows = list(itertools.chain.from_iterable(rows_by_point))
    with contextlib.ExitStack() as timing:
        timing.enter_context(clock.watching(realisation, realisation.STAGES))
        for row in all_rows:
            timing.enter_context(row.clock.watching(row.link, row.link.STAGES))
        for slot in range(-shared.warmup_slots, shared.slots):
            _play(slot, realisation, rows_by_point)

    seconds = Counter(clock.seconds)
    for row in all_rows:
        seconds.update(row.clock.seconds)
    return DropResult([{row.name: row.finish() for row in rows} for rows in rows_by_point], dict(seconds))


def _play(slot: int, realisation: Realisation, rows_by_point: list[list[_ScheduledRow]]) -> None:
    realisation.draw_channel(slot)
    realisation.draw_noise()
    for index, rows in enumerate(rows_by_point):
        try:
            for row in rows:
                row.play(slot)
        except Exception as error:
            error.point = index  # type: ignore[attr-defined]  # so that the runner can name the point
            raise


def _prepare(job: Job) -> tuple[Realisation, list[list[_ScheduledRow]]]:
    realisation = Realisation(job.points[0], job.source, job.drop)
    return realisation, [
        [
            _ScheduledRow(name, scheme, point.for_row(name), realisation)
            for name, scheme in job.schemes.items()
        ]
        for point in job.points
    ]
