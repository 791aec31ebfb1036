"""Link-level simulation of rate-splitting multiple access (RSMA) with real 5G NR bits."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rsma_link.errors import InputError
    from rsma_link.precoding.solve import Solution, solve_mmf
    from rsma_link.study.results import Results
    from rsma_link.study.runner import run
    from rsma_link.study.scenario import Scenario

__version__ = "0.1.0"
__all__ = ["InputError", "Results", "Scenario", "Solution", "run", "solve_mmf"]

# Each name is imported on first use, so that nobody waits for a library that they do not need.
_HOMES = {
    "InputError": "errors",
    "Results": "study.results",
    "Scenario": "study.scenario",
    "Solution": "precoding.solve",
    "run": "study.runner",
    "solve_mmf": "precoding.solve",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rsma_link' has no attribute {name!r}")
    return getattr(importlib.import_module(f"rsma_link.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
