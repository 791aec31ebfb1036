"""Link-level simulation of rate-splitting multiple access (RSMA) with real 5G NR bits."""

import importlib
from typing import TYPE_CHECKING, Any

from rsma_link import forks  # noqa: F401  (it has to be there before a fork)
from rsma_link.garbage import uncollected as _uncollected

if TYPE_CHECKING:
    from rsma_link.errors import InputError
    from rsma_link.phy.mcs import Mcs
    from rsma_link.precoding.evaluate import StreamRates, rates
    from rsma_link.precoding.general.solve import ObjectiveSolution, solve
    from rsma_link.precoding.solve import Solution, solve_mmf
    from rsma_link.results.ablations import Ablation
    from rsma_link.results.capacities import Capacities
    from rsma_link.results.plots.region import plot_region
    from rsma_link.results.results import Results
    from rsma_link.running.ablation import ablation
    from rsma_link.running.capacity import capacity
    from rsma_link.running.runner import run
    from rsma_link.scenario.scenario import Scenario
    from rsma_link.scheduling.protocol import (
        Allocation,
        AllocationFeedback,
        Buffers,
        Cell,
        Csit,
        Feedback,
        Grant,
        Queues,
        Retransmission,
        Scheduler,
        Stream,
    )
    from rsma_link.scheduling.schemes import Precoder
    from rsma_link.stepping.channels import Channels, channels
    from rsma_link.stepping.drop import Drop
    from rsma_link.stepping.environment import Environment as Environment

__version__ = "0.5.1"
__all__ = [
    "Ablation",
    "Allocation",
    "AllocationFeedback",
    "Buffers",
    "Capacities",
    "Cell",
    "Channels",
    "Csit",
    "Drop",
    "Feedback",
    "Grant",
    "InputError",
    "Mcs",
    "ObjectiveSolution",
    "Precoder",
    "Queues",
    "Results",
    "Retransmission",
    "Scenario",
    "Scheduler",
    "Solution",
    "Stream",
    "StreamRates",
    "ablation",
    "capacity",
    "channels",
    "plot_region",
    "rates",
    "run",
    "solve",
    "solve_mmf",
]

# Each name is imported on first use, so that nobody waits for a library that they do not need.
_EXPORTS = {
    "errors": ["InputError"],
    "phy.mcs": ["Mcs"],
    "precoding.evaluate": ["StreamRates", "rates"],
    "precoding.general.solve": ["ObjectiveSolution", "solve"],
    "precoding.solve": ["Solution", "solve_mmf"],
    "results.ablations": ["Ablation"],
    "results.capacities": ["Capacities"],
    "results.plots.region": ["plot_region"],
    "results.results": ["Results"],
    "running.ablation": ["ablation"],
    "running.capacity": ["capacity"],
    "running.runner": ["run"],
    "scenario.scenario": ["Scenario"],
    "scheduling.protocol": [
        "Allocation",
        "AllocationFeedback",
        "Buffers",
        "Cell",
        "Csit",
        "Feedback",
        "Grant",
        "Queues",
        "Retransmission",
        "Scheduler",
        "Stream",
    ],
    "scheduling.schemes": ["Precoder"],
    "stepping.channels": ["Channels", "channels"],
    "stepping.drop": ["Drop"],
    "stepping.environment": ["Environment"],  # not in `__all__`, so that `import *` needs no Gymnasium
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rsma_link' has no attribute {name!r}")
    with _uncollected():
        globals()[name] = getattr(importlib.import_module(f"rsma_link.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
