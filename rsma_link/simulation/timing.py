"""The time that each stage of the slot loop takes, measured from outside the stages."""

import contextlib
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar, cast

Stage = TypeVar("Stage", bound=Callable[..., Any])


class Stopwatch:
    """Seconds spent in the functions that it has wrapped, by the name of their stage."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)

    def timed(self, stage: str, function: Stage) -> Stage:
        """`function`, with its time charged to `stage`."""
        seconds, now = self.seconds, time.perf_counter

        def wrapper(*arguments: Any) -> Any:
            began = now()
            result = function(*arguments)
            seconds[stage] += now() - began
            return result

        return cast(Stage, wrapper)

    @contextlib.contextmanager
    def watching(self, owner: object, stages: Sequence[tuple[str, str]]) -> Iterator[None]:
        """Time some methods of one object for a while. Each is given by its name and its stage.

        A wrapper refers back to the object, so it must go again, or a drop's arrays would outlive the drop.
        """
        own = {method: getattr(owner, method) for method, _ in stages if not hasattr(type(owner), method)}
        for method, stage in stages:  # not through `vars`, which would slow every use of its attributes
            setattr(owner, method, self.timed(stage, getattr(owner, method)))
        try:
            yield
        finally:
            for method, _ in stages:
                if method in own:
                    setattr(owner, method, own[method])
                else:
                    delattr(owner, method)
