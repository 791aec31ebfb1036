"""MATLAB files. SciPy reads version 5 to 7, h5py version 7.3, and mat-io the objects of classes in either."""

import functools
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io

from rsma_link.channel.files.catalogue import MAX_DEPTH, Catalogue, Entry

_NUMERIC = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_CONTAINERS = {"struct", "cell", "object"}
_OBJECT = "a MATLAB object that cannot be read"


def read_v5(path: Path) -> Catalogue:
    """In this format, a variable must be read whole to see inside it."""
    catalogue = Catalogue(from_matlab=True)
    with path.open("rb") as file:
        header = file.read(128)
    has_objects = header.startswith(b"MATLAB") and bool(header[116:124].strip(b"\0 "))
    if has_objects:  # SciPy cannot list such a file
        variables = _with_objects(path, None) or _without_objects(path, None)
    else:
        listed = scipy.io.whosmat(str(path), appendmat=False)
        for name, shape, matlab_class in listed:
            if matlab_class in _NUMERIC:
                catalogue.arrays[name] = _unread(path, name, shape)
            elif matlab_class not in _CONTAINERS:
                catalogue.others[name] = "not a plain numeric array"
        containers = [name for name, _, matlab_class in listed if matlab_class in _CONTAINERS]
        variables = _without_objects(path, containers) if containers else {}
    for name, value in variables.items():
        if not name.startswith("__"):
            _add_value(catalogue, name, value)
    return catalogue


def read_v73(path: Path, file: h5py.File) -> Catalogue:
    """This format is HDF5, with every array's axes reversed."""
    catalogue = Catalogue(from_matlab=True)
    for name in file:
        if name.startswith("#"):
            continue
        known = set(catalogue.others)
        _add_item(catalogue, name, file[name])
        objects = [each for each, what in catalogue.others.items() if what == _OBJECT and each not in known]
        if objects and (variables := _with_objects(path, [name])):
            for each in objects:
                del catalogue.others[each]
            _add_value(catalogue, name, variables[name])
    return catalogue


def _unread(path: Path, name: str, shape: tuple[int, ...]) -> Entry:
    load = functools.cache(lambda: _without_objects(path, [name])[name])
    return Entry(shape, lambda: np.isrealobj(load()), load)


def _without_objects(path: Path, names: list[str] | None) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"):  # SciPy gives all objects one name, and warns of it
        return scipy.io.loadmat(str(path), appendmat=False, variable_names=names)


def _with_objects(path: Path, names: list[str] | None) -> dict[str, Any] | None:
    """None if mat-io fails. The format of objects is not public, and one must not spoil the whole file."""
    import pandas as pd

    option = "future.infer_string"  # importing mat-io sets it for the whole process
    with warnings.catch_warnings(action="ignore"), pd.option_context(option, pd.get_option(option)):
        import matio

        try:
            return matio.load_from_mat(str(path), variable_names=names)
        except Exception:
            return None


def _add_value(catalogue: Catalogue, name: str, value: Any, within: tuple[int, ...] = ()) -> None:
    """List the arrays in a value that SciPy or mat-io has loaded. `within` identifies what encloses it."""
    if id(value) in within or len(within) > MAX_DEPTH:
        return
    within += (id(value),)
    fields = getattr(value, "properties", value)
    if isinstance(fields, Mapping):  # an object
        for field, content in fields.items():
            _add_value(catalogue, f"{name}.{field}", content, within)
    elif isinstance(value, scipy.io.matlab.MatlabOpaque):
        catalogue.others["an unnamed variable" if name == "None" else name] = _OBJECT
    elif not isinstance(value, np.ndarray) or isinstance(value, scipy.io.matlab.MatlabFunction):
        catalogue.others[name] = "not a plain numeric array"
    elif value.dtype.names:  # structs
        for element_name, element in catalogue.elements(name, value, "()"):
            for field in value.dtype.names:
                _add_value(catalogue, f"{element_name}.{field}", element[field], within)
    elif value.dtype == object:  # cells, or an array of objects
        brackets = "()" if hasattr(value, "classname") else "{}"
        for element_name, element in catalogue.elements(name, value, brackets):
            _add_value(catalogue, element_name, element, within)
    else:
        catalogue.add(name, value.shape, value.dtype, functools.partial(np.asarray, value))


def _add_item(catalogue: Catalogue, name: str, item: h5py.Group | h5py.Dataset, depth: int = 0) -> None:
    """List the arrays in a variable of a version 7.3 file, without reading them."""
    if depth > MAX_DEPTH:
        return
    matlab_class = np.bytes_(item.attrs.get("MATLAB_class", "double")).decode()
    if "MATLAB_object_decode" in item.attrs and isinstance(item, h5py.Dataset):
        catalogue.others[name] = _OBJECT
    elif "MATLAB_sparse" in item.attrs or item.attrs.get("MATLAB_empty"):
        catalogue.others[name] = "sparse or empty"
    elif isinstance(item, h5py.Group):
        for field, member in item.items():
            if _is_references(member) and "MATLAB_class" not in member.attrs:  # a field of a struct array
                for element_name, reference in catalogue.elements(name, member[()].T, "()"):
                    _add_item(catalogue, f"{element_name}.{field}", item.file[reference], depth + 1)
            else:
                _add_item(catalogue, f"{name}.{field}", member, depth + 1)
    elif _is_references(item):
        for element_name, reference in catalogue.elements(name, item[()].T, "{}"):
            _add_item(catalogue, element_name, item.file[reference], depth + 1)
    elif matlab_class in _NUMERIC:
        catalogue.add(name, item.shape[::-1], item.dtype, lambda: np.asarray(item).T)
    else:
        catalogue.others[name] = "not a plain numeric array"


def _is_references(item: h5py.Group | h5py.Dataset) -> bool:
    return isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) is not None
