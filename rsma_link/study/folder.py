"""The output folder: which files it has, and how to write them without losing anything."""

import itertools
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

from rsma_link.errors import InputError

SUMMARY, USERS, INFO, PLOT = FILES = ("summary.csv", "users.csv", "run.json", "throughput.png")


def prepare(folder: Path, overwrite: bool, files: Iterable[str] = FILES) -> None:
    """Make the folder, or refuse it if it cannot be written or already holds one of `files`."""
    try:
        taken = [name for name in files if (folder / name).exists()]
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write results to {folder}: {cause}") from None
    if taken and not overwrite:
        raise InputError(f"{folder} already holds {taken[0]}; choose another place, or ask to overwrite it")


def unused(folder: Path) -> Path:
    """`folder`, or else the first of `folder`-2, `folder`-3, ... that holds no result."""
    names = itertools.chain([folder], (Path(f"{folder.absolute()}-{n}") for n in itertools.count(2)))
    return next(name for name in names if not any(os.path.exists(name / file) for file in FILES))


def write(folder: Path, contents: dict[str, bytes]) -> None:
    """Put the files in place only once all of them are written, so a full disk spoils no earlier result."""
    with tempfile.TemporaryDirectory(dir=folder, prefix=".writing-") as staging:
        for name, content in contents.items():
            Path(staging, name).write_bytes(content)
        for name in contents:
            Path(staging, name).replace(folder / name)
