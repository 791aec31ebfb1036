"""What the benchmarks share."""

import os
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

SCENARIOS = Path(__file__).parents[1] / "scenarios"


def use_one_core():
    """Pin the process, and every library that it imports later, to one core."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    os.environ.update(TF_NUM_INTRAOP_THREADS="1", TF_NUM_INTEROP_THREADS="1", OMP_NUM_THREADS="1")
    threadpool_limits(1)


def timed(call, repeats=2):
    """The result of `call`, and its least time in seconds. The first repeat absorbs any compilation."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - began)
    return result, min(seconds)


def header(*cells):
    """Start a Markdown table."""
    print()
    row(*cells)
    row(*["---"] * len(cells))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)
