"""Run drops on local worker processes."""

import gc
import os
from collections.abc import Generator, Iterable

from joblib import Parallel, delayed, parallel_config
from threadpoolctl import threadpool_limits

from rsma_link.channel.models import ChannelSource
from rsma_link.simulation.drop import DropResult, run_drop
from rsma_link.simulation.settings import Point

Job = tuple[Point, ChannelSource, int]


def _prepare_worker() -> None:
    from joblib.externals.loky import process_executor

    os.environ.update(TF_NUM_INTRAOP_THREADS="1", TF_NUM_INTEROP_THREADS="1")
    # Loky takes a worker that grows for one that leaks, and would restart it as compiled code piles up.
    process_executor._MAX_MEMORY_LEAK_SIZE = 2**62


def _run_in_worker(job: Job) -> DropResult:
    result = run_drop(*job)
    if not gc.get_freeze_count():  # Loky collects every second, which is slow among TensorFlow's objects
        gc.freeze()
    return result


def run_drops(jobs: Iterable[Job], workers: int) -> Generator[DropResult, None, None]:
    """Each job's result, in order. One worker means this process.

    Loky's workers need no `__main__` guard in the caller's script, and stay warm for the next run.
    """
    if workers == 1:
        with threadpool_limits(1):
            yield from (run_drop(*job) for job in jobs)
        return
    with parallel_config("loky", inner_max_num_threads=1, initializer=_prepare_worker):
        parallel = Parallel(workers, return_as="generator", batch_size=1)
    yield from parallel(delayed(_run_in_worker)(job) for job in jobs)
