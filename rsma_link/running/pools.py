"""Where drops run: in this process, on local worker processes, or on a Dask cluster."""

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from pathlib import Path
from typing import Any, Protocol

import cloudpickle
import loky
from loky.process_executor import TerminatedWorkerError

from rsma_link import forks
from rsma_link.compiled.numba_internals import on_compiling
from rsma_link.errors import InputError
from rsma_link.running import worker
from rsma_link.running.fingerprint import latest_edit
from rsma_link.simulation.drop import DropResult, Job

_IDLE_SECONDS = 60  # for which local workers stay warm for another run
_LEAST_CLUSTER_SIZE = 32  # a cluster's workers may still be queueing when the run starts
# Loky takes a worker that grows for one that leaks, and would restart it as compiled code piles up.
_MAY_GROW = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}


class Pool(Protocol):
    size: int

    def submit(self, job: Job) -> Future[DropResult]: ...


def was_killed(error: BaseException | None) -> bool:
    """Whether a job failed because a local worker died. The pool then starts new ones."""
    return isinstance(error, TerminatedWorkerError)


def _failed(error: Exception) -> Future[DropResult]:
    future: Future[DropResult] = Future()
    future.set_exception(error)
    return future


class _Inline:
    size = 1

    def submit(self, job: Job) -> Future[DropResult]:
        future: Future[DropResult] = Future()
        try:
            future.set_result(worker.run_here(job))
        except Exception as error:
            return _failed(error)
        return future


class _Remote:
    """Sends each source of channels, which may be large, once."""

    def __init__(self, size: int, start: Callable[[Job, Any], Any], share: Callable[[Any], Any]) -> None:
        self.size, self._start, self._share = size, start, share
        self._shared: dict[int, tuple[Any, Any]] = {}  # it keeps each source, so that no other gets its id

    def submit(self, job: Job) -> Future[DropResult]:
        if id(job.source) not in self._shared:
            self._shared[id(job.source)] = job.source, self._share(job.source)
        _, handle = self._shared[id(job.source)]
        return self._start(job._replace(source=None), handle)  # type: ignore[arg-type]


def _executor(workers: int, edited: int = 0) -> Any:
    """Loky's workers need no `__main__` guard in the caller's script.

    It replaces a pool that has broken, and one with another `env`. So workers that are still warm, and hold a
    user's module as it was before it was `edited`, are not used again.
    """
    return loky.get_reusable_executor(
        workers,
        timeout=_IDLE_SECONDS,
        initializer=worker.prepare,
        initargs=(os.getpid(),),
        env=worker.ONE_THREAD | _MAY_GROW | {"RSMA_LINK_LATEST_EDIT": str(edited)},
    )


@contextlib.contextmanager
def _local(workers: int, tell_compiling: Callable[[], None]) -> Iterator[Pool]:
    edited = latest_edit()
    with tempfile.TemporaryDirectory(prefix="rsma-link-") as folder:

        def share(source: Any) -> Path:
            path = Path(folder, str(id(source)))
            path.write_bytes(cloudpickle.dumps(source))
            return path

        def start(job: Job, source: Path) -> Future[DropResult]:
            try:
                return _executor(workers, edited).submit(worker.run_local, job, source)
            except TerminatedWorkerError as error:
                return _failed(error)

        try:
            with worker.listening(Path(folder), tell_compiling):
                yield _Remote(workers, start, share)
        except BaseException:
            _executor(workers, edited).shutdown(kill_workers=True)
            raise


@contextlib.contextmanager
def _dask(cluster: Any) -> Iterator[Pool]:
    """A source is a task's result, not scattered data, so that Dask can remake it when a worker is lost."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            'a cluster needs Dask. In the project\'s folder, run: pip install ".[cluster]"'
        ) from None
    with contextlib.ExitStack() as stack:
        client = cluster
        if not isinstance(cluster, distributed.Client):
            try:
                client = stack.enter_context(distributed.Client(cluster, timeout=10, set_as_default=False))
            except (OSError, ValueError, TypeError) as error:
                raise InputError(f"cannot reach a Dask scheduler at {cluster}: {error}") from None
        executor = client.get_executor(pure=False)
        stack.callback(executor.shutdown, wait=False)
        yield _Remote(
            max(sum(client.nthreads().values()), _LEAST_CLUSTER_SIZE),
            lambda job, source: executor.submit(worker.run_on_dask, cloudpickle.dumps(job), source),
            lambda source: client.submit(bytes, cloudpickle.dumps(source), pure=False),
        )


@contextlib.contextmanager
def _inline(tell_compiling: Callable[[], None]) -> Iterator[Pool]:
    with on_compiling(tell_compiling):
        yield _Inline()


def open_pool(
    workers: int | None, cluster: Any, jobs: int, tell_compiling: Callable[[], None]
) -> contextlib.AbstractContextManager[Pool]:
    """A pool for about this many jobs. `tell_compiling` is called if this machine has to compile kernels."""
    if cluster is not None:
        return _dask(cluster)
    workers = workers or loky.cpu_count()
    if workers > 1 and jobs > 1 and forks.may_start_workers():
        return _local(workers, tell_compiling)
    return _inline(tell_compiling)
