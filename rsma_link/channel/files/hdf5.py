"""HDF5 files, which store axes in the order of C. MATLAB and Octave index them in reverse."""

import functools
import re
from pathlib import Path

import h5py
import numpy as np

from rsma_link.channel.files import matlab
from rsma_link.channel.files.catalogue import MAX_DEPTH, Catalogue

_UNKNOWN_WRITER = (
    "{} does not say which program wrote it, so its axes are taken in the stored order, as Python and C "
    "index them. If it comes from MATLAB's h5write, Julia or Fortran, name its axes in reverse order."
)
_OCTAVE_NUMBERS = re.compile(r"((float|complex|u?int\d+) )*(matrix|scalar|complex)")


def read_hdf5(path: Path, file: h5py.File, has_matlab_header: bool, label: str) -> Catalogue:
    """With the axes in the order of the program that wrote it, as far as that has left a mark."""
    variables = {name: item for name in file if name[0] != "#" and (item := file.get(name)) is not None}

    def all_have(attribute: str) -> bool:
        return all(attribute in item.attrs for item in variables.values())

    if has_matlab_header or all_have("MATLAB_class"):
        return matlab.read_v73(path, file)
    if all_have("OCTAVE_NEW_FORMAT"):
        catalogue = Catalogue(from_matlab=True)
        for name, item in variables.items():
            _add_octave(catalogue, name, item)
        return catalogue

    def add(name: str, item: object) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            catalogue.add(name, item.shape, item.dtype, functools.partial(np.asarray, item))

    catalogue = Catalogue(notes=[_UNKNOWN_WRITER.format(label)])
    file.visititems(add)
    return catalogue


def _add_octave(catalogue: Catalogue, name: str, variable: h5py.Group, depth: int = 0) -> None:
    """List the arrays in a variable of `save -hdf5`, which is a group with a `type` and a `value`."""
    if depth > MAX_DEPTH:
        return
    kind, value = np.bytes_(variable["type"][()]).decode(), variable["value"]
    members: list[tuple[str, h5py.Group]] = []
    if "OCTAVE_EMPTY_MATRIX" in variable.attrs:
        catalogue.others[name] = "empty"
    elif _OCTAVE_NUMBERS.fullmatch(kind):
        catalogue.add(name, value.shape[::-1], value.dtype, lambda: np.asarray(value).T)
        catalogue.aliases[value.name.strip("/")] = name
    elif kind == "cell":
        members = catalogue.elements(name, _octave_cell(value), "{}")
    elif kind == "scalar struct":
        members = [(f"{name}.{field}", content) for field, content in value.items()]
    elif kind == "struct":  # each field is a cell, with an element for each struct
        for field, cell in value.items():
            elements = catalogue.elements(name, _octave_cell(cell["value"]), "()")
            members += [(f"{element}.{field}", content) for element, content in elements]
    else:
        catalogue.others[name] = "not a plain numeric array"
    for member_name, member in members:
        _add_octave(catalogue, member_name, member, depth + 1)


def _octave_cell(value: h5py.Group) -> np.ndarray:
    """Its elements are called _0, _1, ..., by their linear index."""
    names = sorted((name for name in value if name != "dims"), key=lambda name: int(name[1:]))
    elements = np.fromiter((value[name] for name in names), object, len(names))
    return elements.reshape(value["dims"][()]).T
