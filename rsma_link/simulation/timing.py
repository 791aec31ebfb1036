"""The time that each stage of the slot loop takes, measured from outside the stages."""

from collections import defaultdict
from collections.abc import Callable
from time import perf_counter
from typing import Any, TypeVar

Result = TypeVar("Result")


class Stopwatch:
    """Seconds spent in the calls that it has made, by the name of their stage."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)

    def timed(self, stage: str, function: Callable[..., Result], *arguments: Any) -> Result:
        began = perf_counter()
        result = function(*arguments)
        self.seconds[stage] += perf_counter() - began
        return result
