"""What the benchmarks share."""

import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits

SCENARIOS = Path(__file__).parents[1] / "scenarios"


def use_one_core():
    """Pin the process, and every library that it imports later, to one core."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    os.environ.update(TF_NUM_INTRAOP_THREADS="1", TF_NUM_INTEROP_THREADS="1", OMP_NUM_THREADS="1")
    threadpool_limits(1)


def new_process():
    """An executor of one fresh process, which inherits `use_one_core`."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


def timed(call, repeats=1):
    """The result of `call`, and its mean time in seconds. The least time would favour the shorter call."""
    began = time.perf_counter()
    for _ in range(repeats):
        result = call()
    return result, (time.perf_counter() - began) / repeats


def header(*cells):
    """Start a Markdown table."""
    print()
    row(*cells)
    row(*["---"] * len(cells))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)
