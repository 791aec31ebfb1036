"""A study under way: it hands the drops that are still wanted to a pool, and collects what comes back."""

import contextlib
import functools
import itertools
import platform
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent import futures
from importlib.metadata import PackageNotFoundError, version
from typing import TYPE_CHECKING, NamedTuple

from rsma_link import __version__
from rsma_link.errors import InputError
from rsma_link.garbage import uncollected
from rsma_link.running.pools import Pool, was_killed
from rsma_link.running.progress import PointProgress, to_record
from rsma_link.running.store import DIGESTS, Store
from rsma_link.scenario import limits
from rsma_link.scenario.scenario import Scenario
from rsma_link.scheduling.schemes import Scheme
from rsma_link.simulation.drop import DropResult, Job

if TYPE_CHECKING:
    from rsma_link.results.results import Results

_LIBRARIES = ("numpy", "scipy", "numba", "sionna-no-rt", "tensorflow", "pandas")
_POINTS_PER_JOB = 16  # more would share the drawing of channels further, but store their drops less often
_TRIES = 3  # of a job whose worker dies


class _Task(NamedTuple):
    job: Job
    points: list[int]  # the numbers of the job's points in the study
    tries: int = 1


class Study:
    """The points of a scenario, and how far each has come."""

    def __init__(self, scenario: Scenario, schemes: dict[str, Scheme], store: Store | None = None) -> None:
        self.scenario, self._schemes, self._store = scenario, schemes, store
        settings = [point.settings for point in scenario._grid]
        limits.check_study(settings, len(schemes))  # again, now with the user's own schedulers
        most_drops = limits.most_drops(settings, len(schemes))
        self.points = [PointProgress(point, list(schemes), most_drops) for point in scenario._grid]
        self._new: set[tuple[int, int]] = set()  # the points and drops of which any row has run
        self._stage_seconds: dict[str, float] = defaultdict(float)
        self._began = time.perf_counter()
        found = set()
        if store and not store.overwrite:
            for point, drop, record in store.records():
                self.points[point].add(drop, record)
                found.add((point, drop))
        self.stored_drops = len(found)  # of which the store had any row

    @property
    def new_drops(self) -> int:
        return len(self._new)

    @property
    def drops_counted(self) -> int:
        return sum(len(point.counted) for point in self.points)

    @property
    def drops_left(self) -> int:
        """At most; a point with a rule for stopping may need fewer."""
        return sum(point.most_drops - len(point.counted) for point in self.points if not point.stopped)

    def simulate(self, pool: Pool, advance: Callable[[int, int], None]) -> None:
        """Run the drops that are left. `advance` hears how many are done, and of how many."""
        tasks = self._tasks(pool.size)
        in_flight = 2 * pool.size - 1  # each worker has its next job waiting; this process needs none
        running: dict[futures.Future[DropResult], _Task] = {}
        while True:
            advance(self.drops_counted, self.drops_counted + self.drops_left)
            for task in itertools.islice(tasks, in_flight - len(running)):
                running[pool.submit(task.job)] = task
            if not running:
                return
            done = pool.wait(running)
            for future in sorted(done, key=lambda each: each.exception() is not None):  # failures last
                task, error = running.pop(future), future.exception()
                if error is None:
                    self._take(task, future.result())
                elif was_killed(error) and task.tries < _TRIES:
                    running[pool.submit(task.job)] = task._replace(tries=task.tries + 1)
                else:
                    self._fail(task, error)

    def _tasks(self, workers: int) -> Iterator[_Task]:
        """Points that share their channels run together, unless that would leave workers idle."""
        groups = defaultdict(list)
        for number, each in enumerate(self.points):
            groups[each.point.settings.shared].append(number)
        drops = [max(self.points[number].most_drops for number in group) for group in groups.values()]
        has_few_jobs = workers > 1 and sum(drops) < 2 * workers
        for group, most_drops in zip(groups.values(), drops):
            points = (self.points[number].point for number in group)
            fitting = min(
                limits.points_per_job(each.settings, *rows)
                for each in points
                for rows in each.by_source(self._schemes).items()
            )
            size = 1 if has_few_jobs else min(_POINTS_PER_JOB, fitting)
            for first in range(0, len(group), size):
                yield from self._tasks_of(group[first : first + size], most_drops)

    def _tasks_of(self, numbers: list[int], most_drops: int) -> Iterator[_Task]:
        for drop in range(most_drops):
            if all(self.points[number].stopped for number in numbers):
                return
            by_rows = defaultdict(list)  # a job runs the same rows at all its points, on one source
            for number in numbers:
                progress = self.points[number]
                for source, rows in progress.point.by_source(progress.wants(drop)).items():
                    by_rows[source, rows].append(number)
            for (source, rows), wanting in by_rows.items():
                points = [self.points[number].point.settings for number in wanting]
                schemes = {name: self._schemes[name] for name in rows}
                yield _Task(Job(points, schemes, source, drop), wanting)

    def _take(self, task: _Task, result: DropResult) -> None:
        for number, outcomes in zip(task.points, result.outcomes):
            record = to_record(outcomes)
            if self._store:
                self._store.add(number, task.job.drop, record)
            self.points[number].add(task.job.drop, record)
            self._new.add((number, task.job.drop))
        for stage, seconds in result.seconds.items():
            self._stage_seconds[stage] += seconds

    def _fail(self, task: _Task, error: BaseException) -> None:
        """Raise a job's error, with the drop and the point that it came from."""
        numbers = [task.points[error.point]] if hasattr(error, "point") else task.points
        labels = [self.points[number].point.labels for number in numbers]
        places = [", ".join(f"{key} = {value}" for key, value in each.items()) for each in labels]
        where = f"drop {task.job.drop} at {' or '.join(places)}"
        if was_killed(error):
            raise ChildProcessError(
                f"a worker died in each of {_TRIES} tries of {where}. The usual cause is too little "
                "memory: try fewer workers"
            ) from None
        if type(error).__name__ == "KilledWorker":  # Dask's, after its own tries
            raise ChildProcessError(
                f"each worker that ran {where} died. The usual causes are a time limit and too little memory"
            ) from None
        if isinstance(error, InputError):
            raise InputError(f"in {where}: {error}") from None
        raise RuntimeError(f"{where} failed: {error!r}") from error

    def results(self) -> "Results":
        """The figures of the drops so far."""
        with uncollected():  # pandas need not load before the workers start
            from rsma_link.results.results import Results

        info = {
            **self.scenario._info,
            "drops": [[len(point.counted), point.stopped] for point in self.points],
            "notes": self.scenario._notes,
            "versions": dict(_versions()),
            "wall_seconds": time.perf_counter() - self._began,
            "stage_seconds": dict(self._stage_seconds),
        }
        if self._store:
            info[DIGESTS] = [list(rows.values()) for rows in self._store.identity.rows]
        return Results._from_drops([point.drops() for point in self.points], info)


@functools.cache
def _versions() -> dict[str, str]:
    versions = {"rsma-link": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(PackageNotFoundError):  # TensorFlow also comes under other names
            versions[name] = version(name)
    return versions
