"""The finished drops of a run, kept in its output folder so that it can be resumed or extended."""

import contextlib
import json
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from rsma_link.errors import InputError
from rsma_link.locks import alone_in
from rsma_link.release import SOURCE, VERSION
from rsma_link.results import folder as files
from rsma_link.results.folder import DROPS, IDENTITY
from rsma_link.running.identity import digest
from rsma_link.running.progress import Record
from rsma_link.scenario.keys import flatten

_DROP_NAME = re.compile(r"\d{4}-\d{6}\.json")  # the point's number, and the drop's


class Store:
    """One study's view of a folder, which may be empty or hold something else.

    It changes nothing until a drop has finished, so a run that fails at once costs nothing. Each drop
    carries a digest of the study's identity, and so can be trusted even if identity.json is damaged.
    """

    def __init__(
        self,
        folder: Path,
        identity: dict[str, Any],
        overwrite: bool = False,
        before_writing: Callable[[], None] = lambda: None,
    ) -> None:
        self.folder, self.overwrite, self._before_writing = folder, overwrite, before_writing
        self._drops, self._identity, self._claimed = folder / DROPS, identity, False
        self._digest = digest(identity)

    def objection(self) -> str:
        """Why the folder cannot go on with this study, or "" if it can."""
        stored = files.read_json(self._drops / IDENTITY)
        if VERSION in stored:
            if reason := difference(stored, self._identity):
                return reason
        elif not self.has_drops():
            taken = [name for name in files.FILES if (self.folder / name).exists()]
            if self._paths():
                return f"holds the drops of another study, whose {DROPS}/{IDENTITY} is missing or damaged"
            return f"already holds {taken[0]}" if taken else ""
        saved = flatten(files.read_json(self.folder / files.INFO).get("scenario", {}))
        shared = saved.keys() & self._identity.keys()  # `Results.save` may have put other tables here
        return difference({key: saved[key] for key in shared}, {key: self._identity[key] for key in shared})

    def has_drops(self) -> bool:
        """Whether the folder holds any drop of this study."""
        return any(self.records())

    def records(self) -> Iterator[tuple[int, int, Record]]:
        """Each stored (point, drop, record). A file that a power cut damaged is left to be run again."""
        for path in self._paths():
            stored = files.read_json(path)
            if stored.get("study") == self._digest:
                yield stored["point"], stored["drop"], stored["schemes"]

    def add(self, point: int, drop: int, record: Record) -> None:
        self.claim()
        stored = {"point": point, "drop": drop, "study": self._digest, "schemes": record}
        content = json.dumps(stored, separators=(",", ":")).encode()
        files.write(self._drops, {f"{point:04}-{drop:06}.json": content})

    def claim(self) -> None:
        """Make the folder this study's. With `overwrite`, an earlier study's files go, and no others."""
        if self._claimed:
            return
        self._before_writing()
        identity_file = self._drops / IDENTITY
        stored = files.read_json(identity_file)
        if self.overwrite:
            self.clear()
        self._drops.mkdir(parents=True, exist_ok=True)
        if stored != self._identity:
            if stored and VERSION not in stored:
                files.set_aside(identity_file, self.folder)
            files.write(self._drops, {IDENTITY: files.as_json(self._identity)})
        self._claimed = True

    def clear(self) -> None:
        """Remove the drops and results of whatever study is there."""
        files.replace_results(self.folder, {})
        for path in self._paths():
            if "schemes" in files.read_json(path):
                path.unlink()
            else:
                files.set_aside(path, self.folder)

    def _paths(self) -> list[Path]:
        return sorted(path for path in self._drops.glob("*.json") if _DROP_NAME.fullmatch(path.name))


@contextlib.contextmanager
def held(folder: Path, objection: Callable[[], str]) -> Iterator[None]:
    """Hold a folder for one run, unless there is an objection."""

    def check() -> None:
        if (folder / DROPS).is_file():
            raise InputError(
                f"{folder / DROPS} is a file, where a run keeps its drops; choose another folder"
            )
        if reason := objection():
            raise InputError(f"{folder} {reason}; choose another folder, or {files.OVERWRITE}")

    files.prepare(folder, overwrite=True)
    check()  # before the lock's file appears in a folder that is not ours
    with alone_in(folder):
        check()
        yield


def difference(stored: dict[str, Any], wanted: dict[str, Any]) -> str:
    """The first thing in which two identities differ, or "" if they do not."""
    for key in (VERSION, SOURCE, *wanted, *stored):  # the version first, as a new one also has new keys
        if stored.get(key) != wanted.get(key):
            is_digest = key.startswith("the ") and key != VERSION
            values = "" if is_digest else f" ({stored.get(key)} there, {wanted.get(key)} here)"
            return f"holds a different scenario: it differs in {key}{values}"
    return ""
