"""Locks between processes, on disks that may have none, and with holders that may have died elsewhere."""

import contextlib
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import filelock

from rsma_link.errors import InputError

_SILENT_SECONDS, _FURTHER_SECONDS = 45, 120  # of waiting for a turn; a kernel compiles in less than the first


@contextlib.contextmanager
def alone_in(folder: Path) -> Iterator[None]:
    """Keep other runs out of a folder, or refuse it if another is there."""
    path = folder / ".lock"
    with contextlib.ExitStack() as held:
        try:
            held.enter_context(filelock.FileLock(path).acquire(timeout=0))
        except filelock.Timeout:
            raise InputError(
                f"{folder} is in use by another run. If there is none, a job that was killed on another "
                f"machine has left its lock behind: delete {path}"
            ) from None
        except (OSError, NotImplementedError) as error:
            print(f"{folder} cannot be locked ({error}), so keep other runs out of it.", file=sys.stderr)
        yield


@contextlib.contextmanager
def in_turn(path: Path) -> Iterator[None]:
    """Wait for a lock, but not for ever. Where there can be none, go on without."""
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError, NotImplementedError):  # a timeout is an OSError too
            _check_flock(path.parent)
            lock = filelock.FileLock(path)
            try:
                held.enter_context(lock.acquire(_SILENT_SECONDS))
            except filelock.Timeout:
                print(
                    f"Waiting up to {_FURTHER_SECONDS} s more for the process that holds {path}",
                    file=sys.stderr,
                )
                held.enter_context(lock.acquire(_FURTHER_SECONDS))
        yield


def _check_flock(folder: Path) -> None:
    """Without `flock`, filelock would mark its lock with a file, which outlives a job that is killed."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as probe:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
