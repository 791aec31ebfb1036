"""`run`: from a scenario to its results."""

import contextlib
import itertools
import numbers
import platform
import time
from collections import defaultdict
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import joblib
from rich.console import Console
from rich.progress import Progress

from rsma_link import __version__
from rsma_link.errors import InputError
from rsma_link.study.results import FORMAT_VERSION, Results
from rsma_link.study.scenario import Scenario
from rsma_link.study.statistics import figures
from rsma_link.study.workers import run_drops

_LIBRARIES = ("numpy", "scipy", "numba", "sionna-no-rt", "tensorflow", "pandas")


def run(scenario: Scenario, *, workers: int | None = None, progress: bool = True) -> Results:
    """Simulate every point of a scenario. The figures do not depend on the number of workers.

    Args:
        scenario: what to simulate.
        workers: processes to use; by default one for each core. 1 stays in this process.
        progress: whether to show a progress bar on standard error.
    """
    if not isinstance(scenario, Scenario):
        raise InputError(f"run takes a Scenario, such as Scenario.load(path); got {type(scenario).__name__}")
    if workers is not None and not (isinstance(workers, numbers.Integral) and workers >= 1):
        raise InputError(f"workers must be a whole number, 1 or more; got {workers!r}")
    began, grid = time.perf_counter(), scenario._grid
    total = sum(point.settings.drops for point in grid)
    workers = min(workers or joblib.cpu_count(), total)
    jobs = ((point.settings, point.source, drop) for point in grid for drop in range(point.settings.drops))

    summary, users = [], []
    seconds: dict[str, float] = defaultdict(float)
    bar = Progress(console=Console(stderr=True), disable=not progress, redirect_stdout=False)
    with bar, contextlib.closing(run_drops(jobs, workers)) as finished:
        task = bar.add_task("Simulating drops", total=total)
        for point in grid:
            drops = []
            for drop in itertools.islice(finished, point.settings.drops):
                drops.append(drop.tallies)
                for stage, spent in drop.seconds.items():
                    seconds[stage] += spent
                bar.advance(task)
            for scheme in point.settings.schemes:
                labels = point.labels | {"scheme": scheme}
                summary_row, user_rows = figures([tallies[scheme] for tallies in drops], point.settings.link)
                summary.append(labels | summary_row)
                users += [labels | row for row in user_rows]
        next(finished, None)  # lets the pool finish in good order

    info: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "scenario": scenario.to_dict(),
        "versions": _versions(),
        "workers": workers,
        "wall_seconds": time.perf_counter() - began,
        "stage_seconds": dict(seconds),
    }
    return Results._from_rows(summary, users, info)


def _versions() -> dict[str, str]:
    versions = {"rsma-link": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(PackageNotFoundError):  # TensorFlow also comes under other names
            versions[name] = version(name)
    return versions
