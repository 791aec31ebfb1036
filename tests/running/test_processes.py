"""Workers that die, parents that die, and forks."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import Future

import numpy as np
import pytest

from rsma_link import InputError, Precoder, Scenario, forks, run
from rsma_link.running import worker
from rsma_link.running.runner import schemes_of
from rsma_link.running.study import Study

TINY = Scenario(schemes=["sdma"], drops=4, slots=3, warmup_slots=0, link={"phy": "abstract"})


def test_a_killed_workers_drops_run_again(tmp_path):
    def dies_once(h, power, error_var):
        if not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return h.conj().T * np.sqrt(power) / np.linalg.norm(h)

    options = {"schedulers": {"mine": Precoder(dies_once)}, "progress": False}
    on_two = run(TINY, workers=2, **options)
    assert (tmp_path / "died").exists() and on_two.users.equals(run(TINY, workers=1, **options).users)


def test_a_drop_that_always_kills_its_worker_is_named():
    from loky.process_executor import TerminatedWorkerError

    class Deadly:
        size, wait = 1, set

        def submit(self, job):
            future = Future()
            future.set_exception(TerminatedWorkerError())
            return future

    with pytest.raises(ChildProcessError, match=r"worker died in each of 3 tries of drop 0.*memory"):
        Study(TINY, schemes_of(TINY, {})).simulate(Deadly(), lambda done, total: None)


def test_a_failure_with_only_a_later_drop_finished_is_reported_as_it_is(tmp_path, monkeypatch):
    def later_drop_first(self, pool, advance):
        _, second, *_ = self._tasks(1)
        self._take(second, worker.run_here(second.job))
        raise KeyboardInterrupt

    monkeypatch.setattr(Study, "simulate", later_drop_first)
    with pytest.raises(KeyboardInterrupt):
        run(TINY, out=tmp_path, workers=1, progress=False)
    assert [path.name for path in tmp_path.glob("drops/0*")] == ["0000-000001.json"]


def test_workers_end_with_their_parent():
    code = (
        "import time; from rsma_link.running.pools import _executor; "
        "print(_executor(1).submit(int).result(), flush=True); time.sleep(100)"
    )
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", code], **options) as parent:
        parent.stdout.readline()
        parent.kill()
        began = time.monotonic()
        parent.stdout.read()  # the pipe closes when the last process that holds it has ended
    assert time.monotonic() - began < 30  # an idle worker would stay for a minute


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_pool_gives_the_same_figures():
    expected = run(TINY, workers=1, progress=False).users
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(run, [TINY], {"progress": False}).get(60).users.equals(expected)


def test_tensorflow_after_a_fork_is_refused(monkeypatch):
    monkeypatch.setattr(forks, "_inherited", {"tensorflow"})
    with pytest.raises(InputError, match=r"forked.*spawn"):
        run(TINY.replace(link={"phy": "sionna"}), workers=1, progress=False)
