"""Drops on a Dask cluster, whose workers may be late, gone, or of another version."""

from __future__ import annotations

import contextlib
import logging
import queue
from collections.abc import Callable, Collection, Iterator
from concurrent import futures
from typing import Any

import cloudpickle

from rsma_link import __version__
from rsma_link.errors import InputError
from rsma_link.release import IMPORTED_SOURCE
from rsma_link.simulation.drop import DropResult, Job

_LEAST_SIZE = 32  # a cluster's workers may still be queueing when the run starts
_POLL_SECONDS = 2
_ANSWER_SECONDS = 120  # a scheduler that is silent for so long is taken as lost

Running = futures.Future[DropResult]


class Cluster:
    """A source is a task's result, not scattered data, so that Dask can remake it when a worker is lost."""

    def __init__(self, client: Any, warn: Callable[[str], None]) -> None:
        self._client, self._warn = client, warn
        self._address = getattr(client.scheduler, "address", "its address")
        self._running: dict[Any, Running] = {}  # by Dask's own future
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.size = max(self._threads(), _LEAST_SIZE)

    def share(self, source: Any) -> Any:
        return self._asked(self._client.submit, bytes, cloudpickle.dumps(source), pure=False)

    def start(self, job: Job, source: Any) -> Running:
        task = _task(__version__, IMPORTED_SOURCE)
        remote = self._asked(self._client.submit, task, cloudpickle.dumps(job), source, pure=False)
        self._running[remote] = futures.Future()
        remote.add_done_callback(self._ended.put)
        return self._running[remote]

    def wait(self, running: Collection[Running]) -> set[Running]:
        """The next job to end. It is fetched in this thread, where a lost connection can be explained."""
        remote = self._next_to_end()
        future = self._running.pop(remote)
        if remote.status == "error":
            future.set_exception(self._asked(remote.exception))
        elif isinstance(result := self._asked(remote.result), str):
            raise InputError(f"{result}. Install the same on every machine, and restart the workers")
        else:
            future.set_result(result)
        return {future}

    def cancel(self) -> None:
        """Free the workers of the jobs that are left."""
        with contextlib.suppress(ConnectionError):
            self._asked(self._client.cancel, list(self._running))

    def _next_to_end(self) -> Any:
        while True:
            try:
                return self._ended.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                self._threads()

    def _threads(self) -> int:
        threads = sum(self._asked(self._client.nthreads, callback_timeout=_ANSWER_SECONDS).values())
        if not threads:
            self._warn(
                f"The Dask scheduler at {self._address} has no workers. The run waits for one to join."
            )
        return threads

    def _asked(self, request: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        if self._client.status != "running":
            raise self._lost()
        try:
            return request(*arguments, **options)
        except Exception as error:  # Dask's errors for a closed connection have no common class
            if self._client.status == "running" and not isinstance(error, OSError | futures.CancelledError):
                raise
            raise self._lost() from None

    def _lost(self) -> ConnectionError:
        return ConnectionError(
            f"the Dask scheduler at {self._address} was lost, or has cancelled the run's jobs. "
            "The usual cause is a time limit"
        )


def _task(version: str, source_digest: str) -> Callable[[bytes, bytes], DropResult | str]:
    """An inner function travels as code, so it runs whatever a worker has installed. Text is an objection."""

    def run_drop(job: bytes, source: bytes) -> DropResult | str:
        import importlib.util
        import socket

        worker = f"a worker on {socket.gethostname()}"
        if not importlib.util.find_spec("rsma_link"):
            return f"{worker} lacks rsma-link {version}"
        if (found := importlib.import_module("rsma_link").__version__) != version:
            return f"{worker} has version {found} of rsma-link, and this machine has {version}"
        has_digest = importlib.util.find_spec("rsma_link.release")
        if not has_digest or source_digest != importlib.import_module("rsma_link.release").IMPORTED_SOURCE:
            return f"{worker} has another source of rsma-link {version} than this process"
        from rsma_link.running.worker import run_here

        return run_here(cloudpickle.loads(job)._replace(source=cloudpickle.loads(source)))

    return run_drop


def _has_no_traceback(record: logging.LogRecord) -> bool:
    """A client that loses its scheduler logs several, which would bury our own message."""
    return not record.exc_info


@contextlib.contextmanager
def connected(cluster: Any, warn: Callable[[str], None]) -> Iterator[Cluster]:
    """To a scheduler's address, or through a user's own client, which stays open."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            'a cluster needs Dask. In the project\'s folder, run: pip install ".[cluster]"'
        ) from None
    with contextlib.ExitStack() as stack:
        for log in map(logging.getLogger, ("distributed.client", "distributed.batched")):
            log.addFilter(_has_no_traceback)
            stack.callback(log.removeFilter, _has_no_traceback)
        client = cluster
        if not isinstance(cluster, distributed.Client):
            try:
                client = stack.enter_context(distributed.Client(cluster, timeout=10, set_as_default=False))
            except (OSError, ValueError, TypeError) as error:
                raise InputError(f"cannot reach a Dask scheduler at {cluster}: {error}") from None
        opened = Cluster(client, warn)
        stack.callback(opened.cancel)
        yield opened
