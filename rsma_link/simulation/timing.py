"""The time that each stage of the slot loop takes, measured from outside the stages."""

from collections import defaultdict
from collections.abc import Callable
from time import perf_counter
from typing import Any, TypeVar

from rsma_link.compiled.numba_internals import loading_listener

Result = TypeVar("Result")
_LOADING = loading_listener()


def working_time() -> float:
    """A clock in seconds, which stands still while compiled code is made or loaded."""
    return perf_counter() - _LOADING.seconds


class Stopwatch:
    """Seconds spent in the calls that it has made, by the name of their stage."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)

    def timed(self, stage: str, function: Callable[..., Result], *arguments: Any) -> Result:
        began = perf_counter()
        result = function(*arguments)
        self.seconds[stage] += perf_counter() - began
        return result
