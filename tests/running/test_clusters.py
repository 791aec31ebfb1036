"""What goes wrong on a cluster, tried on schedulers and workers of our own on this machine."""

import contextlib
import errno
import fcntl
import os
import subprocess
import time

import filelock
import numpy as np
import pytest
from support import free_port, process

from rsma_link import InputError, Scenario, locks, run

LOCAL = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
TOML = 'schemes = ["sdma"]\ndrops = 2\nslots = 3\nwarmup_slots = 0\nlink.phy = "abstract"\n'


@pytest.fixture
def dask(tmp_path, monkeypatch):
    """A scheduler without workers, its address, and a function that adds a worker."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text(TOML)
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    with contextlib.ExitStack() as started:

        def add_worker(**options):
            arguments = address, "--nthreads", 1, "--no-nanny", *LOCAL
            started.enter_context(process("distributed.cli.dask_worker", *arguments, **options))

        scheduler = started.enter_context(process("distributed.cli.dask_scheduler", "--port", port, *LOCAL))
        import distributed

        distributed.Client(address, timeout=60, set_as_default=False).close()
        yield scheduler, address, add_worker


@pytest.mark.parametrize("ending", ["kill", "terminate"])
def test_a_run_says_that_it_has_no_workers_and_that_its_scheduler_is_lost(dask, tmp_path, ending):
    scheduler, address, add_worker = dask
    command = "rsma_link", "run", "s.toml", "--set", "drops=5000", "--out", "out", "--cluster", address
    with process(*command, stderr=subprocess.PIPE, text=True) as running:
        assert "has no workers" in running.stderr.readline()
        add_worker()
        while not any(tmp_path.glob("out/drops/0*")):
            assert running.poll() is None
            time.sleep(0.05)
        getattr(scheduler, ending)()
        said = running.communicate(timeout=30)[1]
    assert running.returncode == 1 and "Traceback" not in said
    assert "was lost" in said and "finished drops are kept" in said


def test_a_worker_of_another_version_is_named_and_none_of_its_drops_counts(dask, tmp_path):
    _, address, add_worker = dask
    (tmp_path / "old/rsma_link").mkdir(parents=True)
    (tmp_path / "old/rsma_link/__init__.py").write_text('__version__ = "0.0.7"')
    add_worker(cwd=tmp_path / "old", env=os.environ | {"PYTHONPATH": str(tmp_path / "old")})
    with pytest.raises(InputError, match=r"a worker on .* has version 0\.0\.7 of rsma-link"):
        run(Scenario.load("s.toml"), cluster=address, out="out", progress=False)
    assert not (tmp_path / "out/drops").exists()


def test_a_worker_with_an_edited_source_is_named(dask, monkeypatch):
    _, address, add_worker = dask
    add_worker()
    monkeypatch.setattr("rsma_link.running.cluster.IMPORTED_SOURCE", "edited")
    with pytest.raises(InputError, match="another source"):
        run(Scenario.load("s.toml"), cluster=address, progress=False)


def without_flock(monkeypatch, number):
    def refuse(*arguments):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", refuse)


@pytest.mark.filterwarnings("ignore:.*flock")
@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_disk_without_flock_takes_a_run(tmp_path, monkeypatch, capsys, number):
    without_flock(monkeypatch, number)
    scenario = Scenario(schemes="sdma", drops=2, slots=3, link={"phy": "abstract"})
    assert np.isfinite(run(scenario, out=tmp_path, workers=1, progress=False).summary.min_throughput[0])
    assert number == errno.ENOSYS or "cannot be locked" in capsys.readouterr().err


def test_a_lock_from_another_host_is_named_and_holds_up_no_kernel(tmp_path, monkeypatch, capsys):
    without_flock(monkeypatch, errno.ENOSYS)
    monkeypatch.setattr(filelock, "FileLock", filelock.SoftFileLock)  # to which its newer releases fall back
    monkeypatch.setattr(locks, "_SILENT_SECONDS", 0)
    (tmp_path / ".lock").write_text("4242\nanother-host\n")
    with (
        pytest.raises(InputError, match=r"killed on another machine.*delete .*\.lock"),
        locks.alone_in(tmp_path),
    ):
        pass
    with locks.in_turn(tmp_path / ".lock"):
        assert not capsys.readouterr().err


def test_a_turn_that_never_comes_is_remarked_and_then_taken(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(locks, "_SILENT_SECONDS", 0)
    monkeypatch.setattr(locks, "_FURTHER_SECONDS", 0)
    with filelock.FileLock(tmp_path / "held"), locks.in_turn(tmp_path / "held"):
        assert "the process that holds" in capsys.readouterr().err
