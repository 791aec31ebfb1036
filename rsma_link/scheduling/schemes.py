"""Our schedulers: select users, design beams, adapt the link. And the schemes by name."""

import functools
from collections import deque
from dataclasses import dataclass
from importlib.metadata import entry_points

from rsma_link.errors import InputError
from rsma_link.scheduling import designs
from rsma_link.scheduling.adaptation import MarginAdaptation
from rsma_link.scheduling.goodput import GoodputAdaptation
from rsma_link.scheduling.protocol import Cell, Csit, Feedback, Grant, Scheduler, SchedulerFactory
from rsma_link.scheduling.selection import Selection
from rsma_link.scheduling.settings import SchedulerSettings

BUILT_IN = ("rsma", "sdma", "noma", "oma", "multicast")
ENTRY_POINTS = "rsma_link.schedulers"


@dataclass(frozen=True)
class Precoder:
    """A precoder function, to be run with the scenario's own user selection and link adaptation.

    `function(h, power, error_var)` gets the estimate [K, Nt] and the error variances [K] of the users
    served, at unit noise. It returns [Nt, K + 1] with the common beam first, or [Nt, K] with none.
    """

    function: designs.PrecoderFunction


class BeamScheduler:
    """Serves every scheme of ours, and users' precoders."""

    def __init__(self, cell: Cell, settings: SchedulerSettings, scheme: str | Precoder) -> None:
        self._cell = cell
        self._taking_turns = scheme == "oma"
        goodput = settings.link_adaptation == "goodput"
        sdma = designs.max_min("egfp", common=False)  # SDMA always gets its global optimum
        if isinstance(scheme, Precoder):
            self._designers = [designs.from_function(scheme.function, cell.power)]
        elif scheme == "rsma":  # RSMA contains SDMA, and goodput can tell when that is the better choice
            self._designers = [designs.max_min(settings.method, common=True), sdma][: 1 + goodput]
        else:
            self._designers = [{"noma": designs.noma, "multicast": designs.multicast}.get(scheme, sdma)]
        self._selection = Selection(
            cell, "turns" if self._taking_turns else settings.user_selection, settings.max_users
        )
        self._needs_history = goodput or self._taking_turns or settings.user_selection != "all"
        self.adaptation = (GoodputAdaptation if goodput else MarginAdaptation)(cell, settings)
        self._in_flight: deque[Grant] = deque()

    def schedule(self, csit: Csit) -> Grant:
        (weights, *fewer), prices = self._selection.choose(csit, self._in_flight)
        found = [designs.design(designer, self._cell, csit, weights) for designer in self._designers]
        if fewer and isinstance(self.adaptation, GoodputAdaptation):  # the quickest designer ranks the sets
            tried = (designs.design(self._designers[-1], self._cell, csit, each) for each in fewer)
            best = max(tried, key=functools.partial(self.adaptation.worth, csit, prices))
            found += [
                best,
                *(designs.design(each, self._cell, csit, best.weights) for each in self._designers[:-1]),
            ]
        grant = self.adaptation.grant(csit, found, prices)
        if self._needs_history:
            self._in_flight.append(grant)
        if self._taking_turns:
            return grant._replace(bound=designs.time_sharing_rate(self._cell, csit))
        return grant if all(self._selection.audible) else grant._replace(bound=0.0)

    def learn(self, feedback: Feedback) -> None:
        self.adaptation.learn(feedback)
        if self._needs_history:
            self._in_flight.popleft()
            self._selection.learn(feedback.acked_bits)


Scheme = str | Precoder | SchedulerFactory


def make_scheduler(scheme: Scheme, cell: Cell, settings: SchedulerSettings) -> Scheduler:
    """A new scheduler for one drop."""
    return BeamScheduler(cell, settings, scheme) if isinstance(scheme, str | Precoder) else scheme(cell)


@functools.cache
def find_scheme(name: str) -> Scheme:
    """A scheme of ours, or one that an installed package declares."""
    if name in BUILT_IN:
        return name
    installed = {point.name.lower(): point for point in entry_points(group=ENTRY_POINTS)}
    if name not in installed:
        raise InputError(
            f"schemes should be among {', '.join(map(repr, [*BUILT_IN, *installed]))}; got {name!r}"
        )
    return installed[name].load()
