"""What a process does to run drops, and how a local worker keeps in touch with its parent."""

import contextlib
import functools
import gc
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import cloudpickle
from threadpoolctl import ThreadpoolController

from rsma_link import forks
from rsma_link.compiled.numba_internals import on_compiling
from rsma_link.running.compile_ahead import compile_ahead
from rsma_link.running.lifetime import POLL_SECONDS, private_folders
from rsma_link.simulation.drop import DropResult, Job, run_drop

ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "BLIS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "TF_NUM_INTRAOP_THREADS": "1",
    "TF_NUM_INTEROP_THREADS": "1",
}
_COMPILING = "compiling"  # a worker that has to compile makes this file in the run's private folder


@functools.cache
def _libraries(has_scipy: bool) -> ThreadpoolController:
    """Finding the loaded libraries takes longer than a short drop. SciPy has a BLAS of its own."""
    return ThreadpoolController()


def run_here(job: Job) -> DropResult:
    """Run a drop on one thread, since the figures must not depend on how BLAS splits a sum."""
    rows = [point.for_row(name) for point in job.points for name in job.schemes]
    if any(row.link.phy == "sionna" for row in rows):
        forks.check_tensorflow()
    are_ours = all(isinstance(scheme, str) for scheme in job.schemes.values())
    if not (are_ours and all(row.scheduler.method == "egfp" for row in rows)):
        import scipy.linalg  # noqa: F401  (other solvers would load it only once they run)
    with _libraries("scipy.linalg" in sys.modules).limit(limits=1):
        return run_drop(job)


@functools.lru_cache(maxsize=1)
def _load(path: Path) -> Any:
    return cloudpickle.loads(path.read_bytes())  # our own file, in this run's private folder


def run_local(job: Job, source: Path) -> DropResult:
    """Run a drop on a local worker. Its source of channels is in a file of the run's private folder."""
    folder, job = source.parent, job._replace(source=_load(source))
    is_first_job = not private_folders
    private_folders.add(folder)
    with on_compiling((folder / _COMPILING).touch):
        if is_first_job:
            compile_ahead(job, folder)
        result = run_drop(job)  # on `ONE_THREAD`
    if is_first_job:  # Loky collects every second, which is slow among TensorFlow's objects
        gc.freeze()
    return result


@contextlib.contextmanager
def listening(folder: Path, tell_compiling: Callable[[], None]) -> Iterator[None]:
    """In the parent: call back once, from another thread, if a worker of the run starts to compile."""
    ended = threading.Event()

    def listen() -> None:
        while not ended.wait(POLL_SECONDS):
            if (folder / _COMPILING).exists():
                tell_compiling()
                return

    threading.Thread(target=listen, daemon=True).start()
    try:
        yield
    finally:
        ended.set()
