"""The schemes by name, and the scheduler that runs each."""

import functools
from dataclasses import replace
from importlib.metadata import entry_points

from rsma_link.errors import InputError
from rsma_link.scheduling.beams.kinds import BUILT_IN, with_its_layers
from rsma_link.scheduling.beams.precoders import Precoder
from rsma_link.scheduling.protocol import Cell, Scheduler, SchedulerFactory
from rsma_link.scheduling.settings import SchedulerSettings

ENTRY_POINTS = "rsma_link.schedulers"
Scheme = str | Precoder | SchedulerFactory


def make_scheduler(scheme: Scheme, cell: Cell, settings: SchedulerSettings) -> Scheduler:
    """A new scheduler for one drop. Only the kind that a study uses is imported."""
    if not isinstance(scheme, str | Precoder):
        return scheme(cell)
    if settings.stages_of(scheme):
        from rsma_link.scheduling.classic.staged import StagedScheduler

        return StagedScheduler(replace(cell, max_rank=1), settings.for_scheme(scheme), str(scheme))
    cell = with_its_layers(cell, scheme)
    if settings.allocation == "ofdma":
        from rsma_link.scheduling.ofdma.scheduler import OfdmaScheduler

        return OfdmaScheduler(cell, settings, scheme)
    if settings.plans_goodput(cell.coded):
        from rsma_link.scheduling.goodput.scheduler import GoodputScheduler

        return GoodputScheduler(cell, settings, scheme)
    from rsma_link.scheduling.classic.scheduler import BeamScheduler

    return BeamScheduler(cell, settings, scheme)


@functools.cache
def find_scheme(name: str) -> Scheme:
    """A scheme of ours, or one that an installed package declares."""
    if name in BUILT_IN:
        return name
    installed = {point.name.lower(): point for point in entry_points(group=ENTRY_POINTS)}
    if name not in installed:
        raise InputError(
            f"schemes should be among {', '.join(map(repr, [*BUILT_IN, *installed]))}; got {name!r}. "
            "A scheduler of your own goes to run(schedulers=...), and is not listed here"
        )
    return installed[name].load()
