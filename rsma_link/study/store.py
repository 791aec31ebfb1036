"""The finished drops of a run, kept in its output folder so that it can be resumed or extended."""

import contextlib
import functools
import hashlib
import inspect
import json
import shutil
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import filelock

from rsma_link import __version__
from rsma_link.channel.recorded import Recorded
from rsma_link.channel.sources import Custom
from rsma_link.errors import InputError
from rsma_link.scheduling.schemes import Precoder, Scheme
from rsma_link.study import folder as files
from rsma_link.study.keys import flatten
from rsma_link.study.progress import Record
from rsma_link.study.scenario import Scenario

_DROPS, _IDENTITY = "drops", "identity.json"
_MAY_CHANGE = ("name", "stop.precision", "stop.min_drops", "channel.path")


def _digest(content: Any) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _code_digest(scheme: Any) -> str:
    """Of a user's scheduler. One whose source cannot be found never counts as the same."""
    if isinstance(scheme, Precoder):
        return _code_digest(scheme.function)
    if isinstance(scheme, functools.partial):
        return _digest(repr((_code_digest(scheme.func), scheme.args, scheme.keywords)).encode())
    try:
        return scheme if isinstance(scheme, str) else _digest(inspect.getsource(scheme).encode())
    except (OSError, TypeError):
        return uuid.uuid4().hex


def identity(scenario: Scenario, schemes: Mapping[str, Scheme]) -> dict[str, Any]:
    """All that a drop's result depends on. Channel files count by their contents, not their place."""
    keys = {key: value for key, value in flatten(scenario.to_dict()).items() if key not in _MAY_CHANGE}
    keys |= {key: value for key, value in flatten(scenario.to_dict()).items() if key in scenario._sweeps}
    if "drops" not in scenario._sweeps:
        del keys["drops"]
    sources = {id(point.source): point.source for point in scenario._grid}.values()
    channels = [
        _digest(s.h if isinstance(s, Recorded) else s.sample)
        for s in sources
        if isinstance(s, Recorded | Custom)
    ]
    code = {name: _code_digest(scheme) for name, scheme in schemes.items()}
    about = {"the sweeps' order": list(scenario._sweeps), "the channels": channels, "the schedulers": code}
    return keys | about | {"the version of rsma-link": __version__}


def objection(folder: Path, wanted: dict[str, Any]) -> str:
    """Why the folder cannot go on with this run, or "" if it can."""
    try:
        stored = json.loads((folder / _DROPS / _IDENTITY).read_bytes())
    except (OSError, ValueError):
        taken = [
            name
            for name in (*files.FILES, _DROPS)
            if (folder / name).is_file() or any((folder / name).glob("*.json"))
        ]
        return f"already holds {taken[0]}" if taken else ""
    for key, value in wanted.items():
        if stored.get(key) != value:
            values = "" if key.startswith("the ") else f" ({stored.get(key)} there, {value} here)"
            return f"holds a different scenario: it differs in {key}{values}"
    return ""


class Store:
    def __init__(self, folder: Path) -> None:
        self._drops = folder / _DROPS

    def records(self) -> Iterator[tuple[int, int, Record]]:
        """Each stored (point, drop, record). A file that a power cut damaged is left to be run again."""
        for path in sorted(self._drops.glob("*-*.json")):
            with contextlib.suppress(ValueError, KeyError, TypeError):
                stored = json.loads(path.read_bytes())
                yield stored["point"], stored["drop"], stored["schemes"]

    def add(self, point: int, drop: int, record: Record) -> None:
        content = json.dumps({"point": point, "drop": drop, "schemes": record}, separators=(",", ":"))
        files.write(self._drops, {f"{point:04}-{drop:06}.json": content.encode()})


@contextlib.contextmanager
def open_store(folder: Path, wanted: dict[str, Any], overwrite: bool) -> Iterator[Store]:
    """Hold the folder for one run. The system releases the lock however the process ends."""

    def check() -> None:
        if not overwrite and (reason := objection(folder, wanted)):
            raise InputError(f"{folder} {reason}; choose another folder, or ask to overwrite it")

    files.prepare(folder, overwrite=True)
    check()  # before the lock's file appears in a folder that is not ours
    try:
        lock = filelock.FileLock(folder / ".lock").acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(f"{folder} is in use by another run") from None
    with lock:
        check()
        if overwrite and (folder / _DROPS / _IDENTITY).exists():
            shutil.rmtree(folder / _DROPS)
        for name in files.FILES if overwrite else ():
            (folder / name).unlink(missing_ok=True)
        (folder / _DROPS).mkdir(exist_ok=True)
        if not (folder / _DROPS / _IDENTITY).exists():
            files.write(folder / _DROPS, {_IDENTITY: json.dumps(wanted, indent=2).encode()})
        yield Store(folder)
