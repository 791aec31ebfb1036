"""A digest of a user's scheduler that is the same in every process, and that any edit changes.

It covers the scheduler's code, every value that the code can name, and the whole text of each file that
these come from. The script that is running is the exception, as it also holds the number of drops.
"""

import dis
import functools
import hashlib
import importlib.util
import inspect
import site
import sys
import sysconfig
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from rsma_link.release import text_digest

_PLAIN = (type(None), bool, int, float, complex, str)
_PYTHON_FOLDER = sysconfig.get_path("stdlib")
_INSTALLED_FOLDERS = (_PYTHON_FOLDER, *site.getsitepackages(), site.getusersitepackages())


def fingerprint(scheduler: Any) -> str:
    """One that cannot be looked into, such as one that holds a connection, never counts as the same."""
    try:
        return _Digests().of(scheduler).hex()[:16]
    except Exception:  # a user's object may raise anything when it is taken apart
        return uuid.uuid4().hex


def latest_edit() -> int:
    """When the user last saved a module that this process has imported."""
    files = (_file_of(module) for name, module in sys.modules.copy().items() if not _is_exempt(name))
    own = [Path(file) for file in files if file and not file.startswith(_INSTALLED_FOLDERS)]
    return max((file.stat().st_mtime_ns for file in own if file.is_file()), default=0)


def _is_exempt(module: str) -> bool:
    return module.partition(".")[0] in ("__main__", "rsma_link")


def _file_of(module: Any) -> str:
    """Found without waking a module that loads lazily."""
    return str(inspect.getattr_static(module, "__file__", None) or "")


@functools.cache
def _library(package: str) -> str | None:
    """What an installed package counts by: the text of all its files. None if it is the user's own."""
    if package == "rsma_link" or package in sys.stdlib_module_names:
        loaded = _file_of(sys.modules.get(package))  # a user's file may have a name such as `code`
        return package if package == "rsma_link" or not loaded or loaded.startswith(_PYTHON_FOLDER) else None
    try:
        spec = None if package == "__main__" else importlib.util.find_spec(package)
    except ValueError:  # the module was made by hand
        return None
    places = list(spec.submodule_search_locations or [spec.origin or ""]) if spec else []
    if not (places and all(place.startswith(_INSTALLED_FOLDERS) for place in places)):
        return None
    return text_digest(file for place in map(Path, places) for file in (place, *place.rglob("*.py")))


def _library_of(module: Any) -> str | None:
    """The same for the package of the module that has this name."""
    return _library(module.partition(".")[0]) if isinstance(module, str) else None


class _Digests:
    """Takes objects apart as pickling would, but goes into the user's code, and sorts what has no order."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, bytes]] = {}  # it keeps each object, so that no other gets its id

    def of(self, thing: Any) -> bytes:
        if type(thing) in (*_PLAIN, bytes):
            return hashlib.sha256(b"b" + thing if type(thing) is bytes else ascii(thing).encode()).digest()
        if id(thing) not in self._known:
            self._known[id(thing)] = thing, b"itself"  # for the parts that refer back to it
            parts = map(self.of, [type(thing).__name__, *self._parts(thing)])
            self._known[id(thing)] = thing, hashlib.sha256(b"".join(parts)).digest()
        return self._known[id(thing)][1]

    def _parts(self, thing: Any) -> list[Any]:
        if type(thing) in (list, tuple):
            return list(thing)
        if isinstance(thing, set | frozenset):
            return sorted(map(self.of, thing))
        if type(thing) is dict:
            return [(key, thing[key]) for key in sorted(thing, key=self.of)]
        if isinstance(thing, CodeType):
            return [
                thing.co_code,
                thing.co_exceptiontable,
                thing.co_consts,
                thing.co_names,
                thing.co_varnames,
            ]
        if isinstance(thing, ModuleType):
            return _parts_of_module(thing)
        if isinstance(thing, FunctionType):
            return _parts_of_function(thing)
        if isinstance(thing, type):
            return _parts_of_class(thing)
        return _parts_of_object(thing)


def _parts_of_module(module: ModuleType) -> list[Any]:
    """Its text, and the modules that it takes anything from."""
    if library := _library_of(module.__name__):
        return [module.__name__, library]
    if module.__name__ == "__main__":
        return []
    homes = (
        each if inspect.ismodule(each) else _home_of(each)
        for each in vars(module).copy().values()
        if inspect.ismodule(each) or inspect.isclass(each) or inspect.isfunction(each)
    )
    return [text_digest([Path(_file_of(module))]), *homes]


def _home_of(thing: type | FunctionType) -> ModuleType | None:
    return sys.modules.get(thing.__module__)


def _is_made_to_order(thing: type | FunctionType) -> bool:
    """Whether a function has made it, so that its name does not say all about it."""
    return "<locals>" in thing.__qualname__


def _parts_of_class(cls: type) -> list[Any]:
    if _library_of(cls.__module__) and not _is_made_to_order(cls):
        return [cls.__qualname__, _home_of(cls)]
    members = {  # without Python's own bookkeeping, some of which appears only with use
        name: member
        for name, member in vars(cls).items()
        if callable(member) or not (name.endswith("__") or name == "_abc_impl")
    }
    return [cls.__qualname__, _home_of(cls), cls.__bases__, members]


def _parts_of_function(function: FunctionType) -> list[Any]:
    parts = [function.__name__, _home_of(function), getattr(function, "__wrapped__", None)]
    given = function.__defaults__, function.__kwdefaults__, function.__closure__
    if _library_of(function.__globals__.get("__name__")):
        return [*parts, given if _is_made_to_order(function) else None]
    codes = list(_with_nested(function.__code__))
    names = sorted({name for code in codes for name in code.co_names})
    imported = [module for code in codes for module in _imports(code, function.__globals__)]
    steps = (step for code in codes for step in dis.get_instructions(code))
    read = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    values = {name: function.__globals__[name] for name in sorted(read & function.__globals__.keys())}
    attributes = list(_attributes(names, [*imported, *values.values()]))
    return [*parts, given, function.__code__, vars(function), imported, values, attributes]


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    """Comprehensions, lambdas and inner functions have code of their own."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


def _imports(code: CodeType, scope: Mapping[str, Any]) -> Iterator[ModuleType | str]:
    """What its import statements give. A library is not loaded for this."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, names, step in zip(steps, steps[1:], steps[2:]):
        if step.opname == "IMPORT_NAME":
            library = None if level.argval else _library_of(step.argval)
            try:
                yield library or __import__(step.argval, scope, None, names.argval, level.argval)
            except ImportError:
                yield "missing"


def _attributes(names: list[str], values: list[Any]) -> Iterator[tuple[str, Any]]:
    """What these names stand for in the user's modules among the values, and in those within them."""
    seen = set()
    for value in values:  # the list grows as we go
        if inspect.ismodule(value) and value not in seen and not _library_of(value.__name__):
            seen.add(value)
            for name in filter(vars(value).__contains__, names):
                values.append(vars(value)[name])
                yield name, values[-1]


def _parts_of_object(thing: Any) -> list[Any]:
    if isinstance(thing, functools.cached_property):
        return [thing.func]
    if _library_of(type(thing).__module__) and hasattr(thing, "__wrapped__"):  # by a cache or a compiler
        return [thing.__wrapped__]
    if inspect.ismethod(thing):
        return [thing.__func__, thing.__self__]
    reducer = cloudpickle.Pickler.dispatch_table.get(type(thing))
    recipe = reducer(thing) if reducer else thing.__reduce_ex__(4)
    if isinstance(recipe, str):  # the name of a global
        return [recipe, type(thing)]
    return [type(thing), *(list(part) if isinstance(part, Iterator) else part for part in recipe)]
