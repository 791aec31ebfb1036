"""What the benchmarks share."""

import contextlib
import io
import multiprocessing
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits

ROOT = Path(__file__).resolve().parents[1]
SCENARIOS = ROOT / "scenarios"
BASELINE = "d66cc63"  # the latest release, which speeds are measured against


def use_one_core():
    """Pin the process, and every library that it imports later, to one core."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    os.environ.update(TF_NUM_INTRAOP_THREADS="1", TF_NUM_INTEROP_THREADS="1", OMP_NUM_THREADS="1")
    threadpool_limits(1)


def new_process():
    """An executor of one fresh process, which inherits `use_one_core`."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


def baseline_tree():
    """A folder with the baseline commit's package. It is kept, and so are the kernels compiled in it."""
    tree = ROOT / ".cache" / BASELINE
    if not tree.is_dir():
        archive = subprocess.check_output(["git", "archive", BASELINE, "rsma_link", "scenarios"], cwd=ROOT)
        tree.parent.mkdir(exist_ok=True)
        staging = Path(tempfile.mkdtemp(dir=tree.parent))
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(staging, filter="data")
        staging.rename(tree)
    return tree


def _package_folder():
    import rsma_link

    return Path(rsma_link.__file__).parent


@contextlib.contextmanager
def process_of(tree):
    """A fresh process on one core, in which `rsma_link` is the package in the folder `tree`."""
    with new_process() as process:
        sys.path.insert(0, str(tree))  # a spawned process starts with its parent's path
        try:
            process.submit(use_one_core).result()
        finally:
            sys.path.pop(0)
        if (found := process.submit(_package_folder).result()) != tree / "rsma_link":
            raise RuntimeError(f"the process imported {found}, not the package in {tree}")
        yield process


def in_turns(function, *arguments, rounds=2):
    """What `function(*arguments)` returns on the baseline's package and on ours: two lists of `rounds` each.

    Each side keeps one process, and the first call in it, which compiles, is left out. The function must
    stand at the top of its module, and that module may import at its top only what both packages have.
    """
    with process_of(baseline_tree()) as old, process_of(ROOT) as new:
        returned = {old: [], new: []}
        for turn in range(1 + rounds):
            for side in (old, new) if turn % 2 else (new, old):  # in this order, drift cancels
                returned[side].append(side.submit(function, *arguments).result())
    return returned[old][1:], returned[new][1:]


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
