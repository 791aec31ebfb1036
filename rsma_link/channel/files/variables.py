"""Choose the array that a user means among those in a file, and read it. There is no guessing."""

import collections
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rsma_link.archives import is_file
from rsma_link.channel.files.catalogue import Catalogue, Entry, as_complex
from rsma_link.channel.files.containers import open_file
from rsma_link.channel.files.deepmimo import stated_fft_size
from rsma_link.errors import InputError
from rsma_link.reading import shared

MAX_VALUES = 2**27  # 2 GB as complex numbers
_LISTED = 20  # arrays that a message names
_INDEX = re.compile(r"([{(])([\d\s,:]+)([})])")
# What marks the real and the imaginary part in the names of two files or variables, or of variables alone
_WORDS_FOR_PARTS = (("real", "imag"), ("real", "imaginary"), ("real", "img"), ("re", "im"))
_LETTERS_FOR_PARTS = (("r", "i"), ("i", "q"))
_JOINED = "{} and {} are taken as the real and imaginary parts of one array."


class Array(NamedTuple):
    """A user's array, indexed as its author indexed it."""

    values: np.ndarray
    label: str  # for messages
    from_matlab: bool = False
    notes: tuple[str, ...] = ()
    fft_size: int | None = None  # by which the file says that its power is divided


@shared
def read_array(path: Path, variable: str | None, section: str = "channel") -> Array:
    """The array that `variable` names, or else the file's only one. Messages name keys of `section`."""
    array = _read_one(path, variable, section)
    if np.isrealobj(array.values):
        for real, imaginary in _twins(path.stem, _WORDS_FOR_PARTS):
            paths = [path.with_stem(real), path.with_stem(imaginary)]
            if all(map(is_file, paths)):
                return _from_two_files(array, *(_read_one(each, variable, section) for each in paths))
    return array


def _read_one(path: Path, variable: str | None, section: str) -> Array:
    with open_file(path) as catalogue:
        return _take(catalogue, path, variable, section)


def _from_two_files(named: Array, real: Array, imaginary: Array) -> Array:
    if real.values.shape != imaginary.values.shape:
        raise InputError(
            f"{real.label} and {imaginary.label} look like real and imaginary parts, but their shapes differ"
        )
    values = as_complex(real.values, imaginary.values)
    return named._replace(values=values, notes=(*named.notes, _JOINED.format(real.label, imaginary.label)))


def from_python(values: Any, section: str) -> Array:
    """An array, a tensor or nested lists. It is copied, so that the caller may go on using it."""
    try:
        array = np.array(values)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{section}.array is not an array of numbers ({error})") from None
    if array.dtype.kind not in "iufc":
        raise InputError(
            f"{section}.array must be a plain numeric array; got {type(values).__name__} of {array.dtype}"
        )
    _check_size(f"{section}.array", array.shape)
    return Array(array, f"{section}.array")


def _take(catalogue: Catalogue, path: Path, variable: str | None, section: str) -> Array:
    """Several variables are joined along a new last axis."""
    if "" in catalogue.arrays or "" in catalogue.others:  # a .npy or text file's one array has no name
        variable = ""
    if variable is None:
        variable = _only_variable(catalogue, path, section)
    names = _find(catalogue, path, variable, section)
    label = f"{path.name}: {variable}" if variable else path.name
    notes: list[str] = []
    entries = [_whole(catalogue, name, notes) for name in names]
    if len(shapes := {entry.shape for entry in entries}) > 1:
        raise InputError(
            f"{label} cannot be joined, since their shapes differ: {sorted(map(list, shapes))[:4]}"
        )
    is_one = len(entries) == 1
    _check_size(label, entries[0].shape if is_one else (*entries[0].shape, len(entries)))
    return Array(
        entries[0].load() if is_one else np.stack([entry.load() for entry in entries], -1),
        label,
        from_matlab=catalogue.from_matlab and is_one,
        notes=(*catalogue.notes, *notes[:1]),
        fft_size=stated_fft_size(catalogue, names[0]),
    )


def candidates(catalogue: Catalogue) -> dict[str, tuple[int, ...]]:
    """The variables that could be a channel, with their shapes. A cell of like arrays is one, `H{:}`."""
    imaginary = {pair[1] for name in catalogue.arrays if (pair := _parts(catalogue, name))}
    arrays = {name: entry.shape for name, entry in catalogue.arrays.items() if name not in imaginary}
    arrays = {name: shape for name, shape in arrays.items() if math.prod(shape) > 1} or arrays
    series = collections.defaultdict(list)
    for name in arrays:
        series[re.sub(r"\d+(?=[})][^{(]*$)", ":", name)].append(name)
    found = {}
    for pattern, names in series.items():
        if len(names) > 1 and len({arrays[name] for name in names}) == 1:
            found[pattern] = (*arrays[names[0]], len(names))
        else:
            found |= {name: arrays[name] for name in names}
    return found


def listing(catalogue: Catalogue, section: str) -> str:
    """A line to paste for each candidate, and a line for each other variable."""
    found = candidates(catalogue)
    lines = []
    for name, shape in list(found.items())[:_LISTED]:
        remark = (
            f'; the last axis joins them, and "{name.replace(":", "1")}" is the first' if ":" in name else ""
        )
        lines.append(f'  {section}.variable = "{name}"  # {list(shape)}{remark}')
    if len(found) > _LISTED:
        lines.append(f"  and {len(found) - _LISTED:,} more")
    elif len(found) > 1 and len(shapes := set(found.values())) == 1:
        joined = [*shapes.pop(), len(found)]
        lines.append(
            f'  {section}.variable = "{",".join(found)}"  # {joined}, to join them if each is one user'
        )
    lines += [f"  {name} is {what}" for name, what in list(catalogue.others.items())[:_LISTED]]
    return "\n".join(lines) or "  no arrays"


def _only_variable(catalogue: Catalogue, path: Path, section: str) -> str:
    found = list(candidates(catalogue))
    if len(found) != 1 or ":" in found[0]:
        problem = "name the variable to read (--variable)" if found else "it has no numeric array"
        raise InputError(f"{path}: {problem}. It holds:\n{listing(catalogue, section)}")
    return found[0]


def _find(catalogue: Catalogue, path: Path, variable: str, section: str) -> list[str]:
    """The catalogue's names for a list of paths, such as "h1,h2", "data.H", "H{1,2}" or "c(:).H"."""
    if variable in catalogue.arrays:
        return [variable]
    if variable in catalogue.others:
        raise InputError(f"{path}: {variable or 'its array'} is {catalogue.others[variable]}")
    by_dots = {name.replace("/", "."): name for name in catalogue.arrays}
    names = []
    for wanted in re.split(r",(?![^{(]*[})])", variable):
        name = wanted.strip().strip("/")
        name = catalogue.aliases.get(name.replace(".", "/"), name)
        canonical = _with_linear_indices(catalogue, name.replace("/", "."))
        pattern = re.compile(re.escape(canonical).replace(":", r"\d+"))
        matches = [each for dotted, each in by_dots.items() if pattern.fullmatch(dotted)]
        if not matches and (
            pair := _parts(catalogue, f"{wanted}.real") or _parts(catalogue, f"{wanted}/real")
        ):
            matches = [pair[0]]
        if not matches:
            raise InputError(
                f"{path}: no numeric array is called {wanted.strip()!r}. It "
                f"holds:\n{listing(catalogue, section)}"
            )
        names += matches
    return names


def _with_linear_indices(catalogue: Catalogue, name: str) -> str:
    """`H{1,2}` as `H{2}`, and `s(1)` as `s` if there is only one."""
    done, position = "", 0
    for index in _INDEX.finditer(name):
        done += name[position : index.start()]
        position = index.end()
        opening, subscripts, closing = index[1], index[2].replace(" ", "").split(","), index[3]
        shape = catalogue.indexed.get(done.replace(":", "1"))
        if shape is None and opening == "(" and set(subscripts) <= {"1", ":"}:
            continue
        if shape is not None and len(subscripts) == len(shape):
            subscripts = [_linear(subscripts, shape)]
        done += opening + ",".join(subscripts) + closing
    return done + name[position:]


def _linear(subscripts: list[str], shape: tuple[int, ...]) -> str:
    """Subscripts that pick one element or all, as one. Any others come back as they are."""
    if all(each == ":" or (each, length) == ("1", 1) for each, length in zip(subscripts, shape)):
        return ":"
    try:
        return str(np.ravel_multi_index([int(each) - 1 for each in subscripts], shape, order="F") + 1)
    except ValueError:
        return ",".join(subscripts)


def _parts(catalogue: Catalogue, name: str) -> tuple[str, str] | None:
    """The names of the real and the imaginary part, if `name` is one of two such arrays of the same shape."""
    for pair in _twins(name, _WORDS_FOR_PARTS + _LETTERS_FOR_PARTS):
        real, imaginary = map(catalogue.arrays.get, pair)
        if real and imaginary and real.shape == imaginary.shape and real.is_real() and imaginary.is_real():
            return pair
    return None


def _twins(name: str, markers: tuple[tuple[str, str], ...]) -> Iterator[tuple[str, str]]:
    """The names that a real and an imaginary part might have, if `name` is one of them."""
    for real, imaginary in markers:
        yield from ((name, twin) for twin in _respelled(name, real, imaginary))
        yield from ((twin, name) for twin in _respelled(name, imaginary, real))


def _respelled(name: str, old: str, new: str) -> list[str]:
    """`name` with one `old` turned into `new` in the same letter case. A single letter must end a word."""
    names = []
    for found in re.finditer(old + ("(?![a-z])" if len(old) == 1 else ""), name, re.IGNORECASE):
        cases = (new,) if found[0].islower() else (new.upper(), new.title())
        names += [name[: found.start()] + each + name[found.end() :] for each in cases]
    return names


def _whole(catalogue: Catalogue, name: str, notes: list[str]) -> Entry:
    """The array, with its other part if it is a real or an imaginary one."""
    pair = _parts(catalogue, name)
    if pair is None:
        return catalogue.arrays[name]
    notes.append(_JOINED.format(*pair))
    real, imaginary = (catalogue.arrays[part] for part in pair)
    return Entry(real.shape, lambda: False, lambda: as_complex(real.load(), imaginary.load()))


def _check_size(label: str, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_VALUES:
        raise InputError(f"{label} has shape {list(shape)}; the limit is {MAX_VALUES:,} values")
