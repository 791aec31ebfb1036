"""Reading a user's file whole and once, without letting a huge or endless one fill the memory."""

import codecs
import contextlib
import functools
from collections.abc import Callable, Hashable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from rsma_link.errors import InputError

_Arguments = ParamSpec("_Arguments")
_Contents = TypeVar("_Contents")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's, which it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_already_read: ContextVar[dict[Hashable, Any]] = ContextVar("already_read")


def read_bytes(path: Path, limit_mb: int, advice: str, key: str = "") -> bytes:
    """The file's contents. `advice` is for a file over the limit, and `key` is what named the file."""
    limit = limit_mb * 2**20
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        name = f"{key} {path}" if key else path
        raise InputError(f"cannot open {name}: {error.strerror}") from None
    if len(content) > limit:
        raise InputError(f"{path} is over {limit_mb} MB; {advice}")
    return content


def encoding_of(text: bytes) -> str:
    """The Unicode encoding that its first bytes show."""
    for mark, encoding in _MARKS.items():
        if text.startswith(mark):
            return encoding
    if 0 in text[:2]:  # UTF-16 without its mark, which begins in ASCII
        return "utf-16-be" if text[0] == 0 else "utf-16-le"
    return "utf-8-sig"


@contextlib.contextmanager
def each_file_once() -> Iterator[None]:
    """Within this block, a `shared` reader keeps what it has read. Afterwards it sees any edit to a file."""
    token = _already_read.set({})
    try:
        yield
    finally:
        _already_read.reset(token)


def shared(read: Callable[_Arguments, _Contents]) -> Callable[_Arguments, _Contents]:
    """Mark a reader of files whose result nobody changes, so that all points of a sweep can have the same."""

    @functools.wraps(read)
    def reading(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Contents:
        known, key = _already_read.get({}), (read, arguments, *options.items())
        if key not in known:
            known[key] = read(*arguments, **options)
        return known[key]

    return reading
