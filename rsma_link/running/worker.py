"""What a process does to run drops, and how a local worker keeps in touch with its parent."""

import contextlib
import functools
import gc
import os
import shutil
import signal
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import cloudpickle
from threadpoolctl import ThreadpoolController

from rsma_link import forks
from rsma_link.compiled.numba_internals import on_compiling
from rsma_link.running.compile_ahead import compile_ahead
from rsma_link.simulation.drop import DropResult, Job, run_drop

ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "TF_NUM_INTRAOP_THREADS": "1",
    "TF_NUM_INTEROP_THREADS": "1",
}
_COMPILING = "compiling"  # a worker that has to compile makes this file in the run's private folder
_POLL_SECONDS = 0.5

_private_folders: set[Path] = set()  # of the runs that this worker has served


@functools.cache
def _libraries() -> ThreadpoolController:
    """Finding the loaded libraries takes longer than a short drop."""
    import scipy.linalg  # noqa: F401  (its BLAS is the one that Numba calls)

    return ThreadpoolController()


def run_here(job: Job) -> DropResult:
    """Run a drop on one thread, since the figures must not depend on how BLAS splits a sum."""
    if any(point.for_row(name).link.phy == "sionna" for point in job.points for name in job.schemes):
        forks.check_tensorflow()
    with _libraries().limit(limits=1):
        return run_drop(job)


def prepare(parent: int) -> None:
    """Set up a new local worker of the process with this id."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A parent that is killed can neither stop its workers nor tidy up. An orphan gets a new parent's id."""
    while os.getppid() == parent:
        time.sleep(_POLL_SECONDS)
    for folder in tuple(_private_folders):
        shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


@functools.lru_cache(maxsize=1)
def _load(path: Path) -> Any:
    return cloudpickle.loads(path.read_bytes())  # our own file, in this run's private folder


def run_local(job: Job, source: Path) -> DropResult:
    """Run a drop on a local worker. Its source of channels is in a file of the run's private folder."""
    folder = source.parent
    is_first_job = not _private_folders
    _private_folders.add(folder)
    with on_compiling((folder / _COMPILING).touch):
        if is_first_job:
            compile_ahead(job, folder)
        result = run_here(job._replace(source=_load(source)))
    if not gc.get_freeze_count():  # Loky collects every second, which is slow among TensorFlow's objects
        gc.freeze()
    return result


@contextlib.contextmanager
def listening(folder: Path, tell_compiling: Callable[[], None]) -> Iterator[None]:
    """In the parent: call back once, from another thread, if a worker of the run starts to compile."""
    ended = threading.Event()

    def listen() -> None:
        while not ended.wait(_POLL_SECONDS):
            if (folder / _COMPILING).exists():
                tell_compiling()
                return

    threading.Thread(target=listen, daemon=True).start()
    try:
        yield
    finally:
        ended.set()
