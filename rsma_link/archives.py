"""A user's file in an archive, named as `set.zip/folder/h.mat`, or as `set.zip` if it is the only one."""

import bz2
import contextlib
import functools
import gzip
import lzma
import re
import tarfile
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from rsma_link.errors import InputError

Members = dict[str, Callable[[], Any]]  # what opens each file of an archive, by its name

_COMPRESSIONS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_OTHER_ARCHIVES = (b"7z\xbc\xaf", b"Rar!\x1a", b"\x28\xb5\x2f\xfd")  # the last is Zstandard
_OTHER_ZIPS = {  # formats that are zip files, by the end of a member's name
    "data.pkl": "a PyTorch file, which is a pickle. Save the tensor with numpy.save",
    **dict.fromkeys(("xl/workbook.xml", "META-INF/manifest.xml"), "a workbook. Save it as CSV"),
}
_NO_DATA = re.compile(
    r"(^|/)(\.[^./]|__MACOSX/|readme|licen[cs]e)|\.(md|pdf|html|m|py|ipynb)$", re.IGNORECASE
)
_MAX_DEPTH = 3  # of archives within archives
_LISTED = 20  # members that a message names
_CHUNK_BYTES = 2**20


@contextlib.contextmanager
def unpacked(path: Path, limit_mb: int) -> Iterator[Path]:
    """A plain file with the contents that `path` names. That is `path` itself, unless it is in an archive."""
    with contextlib.ExitStack() as stack:
        file, wanted = _split(path)
        for _ in range(_MAX_DEPTH):
            with _unpacking(path):
                members = _members(file, stack) if file.is_file() else None
                if members is None or (_is_npz(file, members) and not wanted):
                    break
                name, wanted = _choose(path, members, wanted), ""
                file = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "member"
                with members[name]() as packed:
                    _copy(packed, file, limit_mb, path)
        yield path if wanted else file


def is_file(path: Path) -> bool:
    """As `Path.is_file`, also for the members of archives."""
    archive, wanted = _split(path)
    if not wanted:
        return path.is_file()
    with _unpacking(path), contextlib.ExitStack() as stack:
        return wanted in (_members(archive, stack) or ())


def _split(path: Path) -> tuple[Path, str]:
    """The file on the disk, and any name within it."""
    with contextlib.suppress(OSError):  # whoever opens the path reports that
        for parent in filter(Path.is_file, path.parents):
            return parent, path.relative_to(parent).as_posix()
    return path, ""


@contextlib.contextmanager
def _unpacking(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"cannot open {path}: {error.strerror}") from None
    except Exception as error:  # on a damaged or encrypted archive, the readers raise nearly anything
        raise InputError(f"cannot unpack the archive {path} ({error})") from None


def _members(file: Path, stack: contextlib.ExitStack) -> Members | None:
    """None if the file is no archive. A compressed file has one member."""
    with file.open("rb") as raw:
        start = raw.read(tarfile.BLOCKSIZE)
    if start.startswith(_OTHER_ARCHIVES):
        raise ValueError("only zip, tar, gzip, bzip2 and xz are read, so unpack it first")
    if start.startswith((b"PK\3\4", b"PK\5\6")):
        zipped = stack.enter_context(zipfile.ZipFile(file))
        names = [name for name in zipped.namelist() if not name.endswith("/")]
        return {name: functools.partial(zipped.open, name) for name in names}

    decompress = next((each for mark, each in _COMPRESSIONS.items() if start.startswith(mark)), None)
    if decompress:
        with decompress(file) as stream:
            start = stream.read(tarfile.BLOCKSIZE)
    if start[257:263] in (b"ustar\0", b"ustar "):
        tar = stack.enter_context(tarfile.open(file))  # noqa: SIM115
        files = filter(tarfile.TarInfo.isfile, tar)
        return {each.name.removeprefix("./"): functools.partial(tar.extractfile, each) for each in files}
    return {"data": functools.partial(decompress, file)} if decompress else None


def _is_npz(file: Path, members: Members) -> bool:
    """NumPy's own zip file is read as a whole, and its members are variables."""
    return any(name.endswith(".npy") for name in members) and zipfile.is_zipfile(file)


def _choose(path: Path, members: Members, wanted: str) -> str:
    if wanted in members:
        return wanted
    for ending, kind in _OTHER_ZIPS.items():
        if any(name.endswith(ending) for name in members):
            raise InputError(f"{path} is {kind}")
    names = [name for name in members if not _NO_DATA.search(name)]
    if len(names) == 1 and not wanted:
        return names[0]
    archive = _split(path)[0]
    choices = [f"  {archive.name}/{name}" for name in names[:_LISTED]]
    if len(names) > _LISTED:
        choices.append(f"  and {len(names) - _LISTED:,} more")
    problem = f"has no {wanted!r}" if wanted else f"holds {len(names):,} files of data"
    advice = ". End the path with one of these:" if names else ""
    raise InputError("\n".join([f"the archive {archive} {problem}{advice}", *choices]))


def _copy(packed: IO[bytes], target: Path, limit_mb: int, path: Path) -> None:
    with target.open("wb") as file:
        while chunk := packed.read(_CHUNK_BYTES):
            file.write(chunk)
            if file.tell() > limit_mb * 2**20:
                raise InputError(f"{path} unpacks to over {limit_mb:,} MB; keep only the part that you need")
