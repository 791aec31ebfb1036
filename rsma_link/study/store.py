"""The finished drops of a run, kept in its output folder so that it can be resumed or extended."""

import contextlib
import functools
import hashlib
import inspect
import json
import pickle
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import cloudpickle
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


def _ingredients(thing: Any, depth: int = 4) -> Any:
    """A scheduler's source, and the values that it reads from its class, closure and module."""
    if isinstance(thing, Precoder):
        parts: list[Any] = [thing.function]
    elif isinstance(thing, functools.partial):
        parts = [thing.func, *thing.args, *thing.keywords, *thing.keywords.values()]
    elif inspect.ismodule(thing):
        return thing.__name__
    elif not (inspect.isclass(thing) or inspect.isfunction(thing)):
        return _digest(cloudpickle.dumps(thing))
    elif depth == 0 or thing.__module__.partition(".")[0] in ("builtins", "numpy", "scipy", "rsma_link"):
        return thing.__qualname__
    elif inspect.isclass(thing):
        own = (
            value
            for name, value in vars(thing).items()
            if inspect.isfunction(value) or not name.startswith("_")
        )
        parts = [
            *thing.__bases__,
            *(getattr(value, "__func__", getattr(value, "fget", value)) for value in own),
        ]
    else:
        used = inspect.getclosurevars(thing)
        parts = [
            inspect.getsource(thing),
            thing.__defaults__,
            thing.__kwdefaults__,
            *used.nonlocals.values(),
            *used.globals.values(),
        ]
    return [_ingredients(part, max(depth - 1, 0)) for part in parts]


def _code_digest(scheme: Scheme) -> str:
    """A user's scheduler that cannot be looked into never counts as the same."""
    try:
        return scheme if isinstance(scheme, str) else _digest(repr(_ingredients(scheme)).encode())
    except (OSError, TypeError, ValueError, pickle.PicklingError):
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
    """It changes nothing until a drop has finished, so a run that fails at once costs nothing."""

    def __init__(self, folder: Path, wanted: dict[str, Any], overwrite: bool) -> None:
        self._drops, self._wanted, self.overwrite, self._claimed = folder / _DROPS, wanted, overwrite, False

    def _claim(self) -> None:
        if self.overwrite:
            for path in (*self._paths(), *(self._drops.parent / name for name in files.FILES)):
                path.unlink(missing_ok=True)
        self._drops.mkdir(exist_ok=True)
        if self.overwrite or not (self._drops / _IDENTITY).exists():
            files.write(self._drops, {_IDENTITY: json.dumps(self._wanted, indent=2).encode()})
        self._claimed = True

    def _paths(self) -> list[Path]:
        return sorted(self._drops.glob("[0-9]*-[0-9]*.json"))

    def records(self) -> Iterator[tuple[int, int, Record]]:
        """Each stored (point, drop, record). A file that a power cut damaged is left to be run again."""
        for path in () if self.overwrite else self._paths():
            with contextlib.suppress(ValueError, KeyError, TypeError):
                stored = json.loads(path.read_bytes())
                yield stored["point"], stored["drop"], stored["schemes"]

    def add(self, point: int, drop: int, record: Record) -> None:
        if not self._claimed:
            self._claim()
        content = json.dumps({"point": point, "drop": drop, "schemes": record}, separators=(",", ":"))
        files.write(self._drops, {f"{point:04}-{drop:06}.json": content.encode()})


@contextlib.contextmanager
def open_store(folder: Path, wanted: dict[str, Any], overwrite: bool) -> Iterator[Store]:
    """Hold the folder for one run. The system releases the lock however the process ends."""

    def check() -> None:
        if not overwrite and (reason := objection(folder, wanted)):
            raise InputError(f"{folder} {reason}; choose another folder, or {files.OVERWRITE}")

    files.prepare(folder, overwrite=True)
    check()  # before the lock's file appears in a folder that is not ours
    try:
        lock = filelock.FileLock(folder / ".lock").acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(f"{folder} is in use by another run") from None
    with lock:
        check()
        yield Store(folder, wanted, overwrite)
