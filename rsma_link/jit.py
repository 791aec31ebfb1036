"""Compiling with Numba, and a cache on disk that is safe to edit under and to share between processes."""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

Function = TypeVar("Function", bound=Callable[..., Any])


def inner(function: Function) -> Function:
    """Compile a helper that only kernels call. It cannot allocate, and so skips reference counting."""
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


def kernel(function: Function) -> Function:
    """Compile `function`, cached on disk, with IEEE division (no ZeroDivisionError)."""
    options: dict[str, Any] = {"no_cfunc_wrapper": True}
    compiled: Any = numba.njit(error_model="numpy", **options)(function)
    try:
        compiled._cache = cache = _Cache(function)
    except RuntimeError:  # nowhere to write: neither beside the code nor in the home folder
        return compiled
    lock = Path(cache.cache_path, f"{function.__module__}.{function.__name__}.lock")
    compiled.compile = functools.partial(_in_turn, compiled.compile, lock)
    return compiled


class _Cache(FunctionCache):
    """Numba's own notices a change only in the kernel's file, not in the helpers and constants it imports."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._sources = _fingerprint(Path(function.__code__.co_filename))  # as they were when imported

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return super()._index_key(signature, codegen), self._sources


@functools.cache
def _fingerprint(source: Path) -> str:
    """Of a module of ours, and of all those that it imports."""
    text, root = source.read_bytes(), Path(__file__).parent
    digest = hashlib.sha256(text)
    for name in re.findall(rb"^from rsma_link\.([\w.]+) import", text, re.MULTILINE):
        path = root.joinpath(*name.decode().split("."))
        digest.update(
            _fingerprint(path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).encode()
        )
    return digest.hexdigest()


def _in_turn(compile_for: Callable[[Any], Any], lock: Path, signature: Any) -> Any:
    """One process compiles and the others then load. Two that wrote at once could mix up their signatures."""
    with global_compiler_lock, contextlib.ExitStack() as held:  # in this order, or threads could deadlock
        with contextlib.suppress(OSError, NotImplementedError):  # a file system without locks
            held.enter_context(FileLock(lock))
        return compile_for(signature)
