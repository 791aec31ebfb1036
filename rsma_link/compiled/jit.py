"""Compiling with Numba, and a cache on disk that is safe to edit under and to share between processes."""

import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numba

from rsma_link.compiled.numba_internals import (
    COMPACT_OPTIONS,
    INNER_OPTIONS,
    KERNEL_OPTIONS,
    checks_bounds,
    keep_on_disk,
)

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from rsma_link([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_IEEE_DIVISION: dict[str, Any] = {"error_model": "numpy"}
_NOT_COMPILED = {
    _PACKAGE / name for name in ("__init__.py", "errors.py", "compiled/jit.py", "compiled/numba_internals.py")
}


def inner(function: Function) -> Function:
    """Compile a helper that only kernels call. It cannot allocate, and so skips reference counting."""
    return cast(Function, numba.njit(**_IEEE_DIVISION, **INNER_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """An `inner` whose code is copied into its callers, because passing its many arrays would take longer."""
    options: dict[str, Any] = INNER_OPTIONS | {"forceinline": True}
    return cast(Function, numba.njit(**_IEEE_DIVISION, **options)(function))


def allocating(function: Function) -> Function:
    """Compile a helper that only kernels call, and that returns arrays which it has made."""
    options: dict[str, Any] = INNER_OPTIONS | {"_nrt": True}
    return cast(Function, numba.njit(**_IEEE_DIVISION, **options)(function))


def kernel(function: Function) -> Function:
    """Compile `function`, cached on disk, with IEEE division (no ZeroDivisionError)."""
    return _cached(function, KERNEL_OPTIONS)


def compact_kernel(function: Function) -> Function:
    """A `kernel` whose loops are all short, such as those over users and antennas.

    LLVM would unroll and vectorise them. That takes time to compile, and more to set up than it saves.
    """
    return _cached(function, COMPACT_OPTIONS)


def _cached(function: Function, options: dict[str, Any]) -> Function:
    compiled: Any = numba.njit(**_IEEE_DIVISION, **options)(function)
    if compiled is not function:  # it is the same with NUMBA_DISABLE_JIT
        keep_on_disk(compiled, _fingerprint(Path(function.__code__.co_filename)))
    return compiled


class _Module(NamedTuple):
    text: bytes
    imports: set[Path]  # the files of ours that it imports at its top


@functools.cache
def _read(path: Path) -> _Module:
    """A module as it was when first needed, which is when it was imported."""
    text = path.read_bytes()
    imports: set[Path] = set()
    for module, names in _IMPORT.findall(text.decode()):
        base = _PACKAGE.joinpath(*module.split("."))
        files = [base.with_suffix(".py"), base / "__init__.py"]
        files += [base / f"{name}.py" for name in re.findall(r"\w+", names)]  # a name may be a module too
        imports.update(filter(Path.is_file, files))
    return _Module(text, imports - _NOT_COMPILED)


@functools.cache
def _fingerprint(path: Path) -> str:
    """Of all that decides a kernel's code: its module, those that it imports, and the compiler's options."""
    modules = [path]
    for module in modules:  # the list grows as we go
        modules += sorted(_read(module).imports - set(modules))
    options = numba.__version__, checks_bounds(), _IEEE_DIVISION, KERNEL_OPTIONS, INNER_OPTIONS
    digest = hashlib.sha256(repr(options).encode())
    for module in modules:
        digest.update(_read(module).text)
    return digest.hexdigest()[:16]
