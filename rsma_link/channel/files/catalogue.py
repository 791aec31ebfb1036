"""The numeric arrays in a file, by the names that their author would write."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

MAX_DEPTH = 12  # of structs and cells within each other; it also ends objects that refer to themselves
_PAIRS = (("real", "imag"), ("re", "im"), ("r", "i"))  # the fields in which files keep complex numbers


class Entry(NamedTuple):
    """An array that has not been read yet."""

    shape: tuple[int, ...]
    is_real: Callable[[], bool]
    load: Callable[[], np.ndarray]


@dataclass
class Catalogue:
    """Cells are named `H{2}` and struct arrays `s(2).H`, by MATLAB's linear index."""

    arrays: dict[str, Entry] = field(default_factory=dict)
    indexed: dict[str, tuple[int, ...]] = field(default_factory=dict)  # the shapes of cells and struct arrays
    others: dict[str, str] = field(default_factory=dict)  # what each variable that is not numeric holds
    aliases: dict[str, str] = field(default_factory=dict)  # the arrays' names, by their paths in the file
    from_matlab: bool = False  # MATLAB drops an array's last axes if they have length 1
    notes: list[str] = field(default_factory=list)  # on how the file is read

    def add(self, name: str, shape: tuple[int, ...], dtype: np.dtype, read: Callable[[], np.ndarray]) -> None:
        """List an array of any type. Pairs of real and imaginary fields count as complex numbers."""
        fields = {each.lower(): each for each in dtype.names or ()}
        parts = next(([fields[each] for each in pair] for pair in _PAIRS if set(pair) == set(fields)), None)

        def read_pairs(real: str, imaginary: str) -> np.ndarray:
            pairs = read()
            return as_complex(pairs[real], pairs[imaginary])

        if parts and all(dtype[part].kind in "iuf" for part in parts):
            self.arrays[name] = Entry(shape, lambda: False, lambda: read_pairs(*parts))
        elif dtype.kind in "iufc":
            self.arrays[name] = Entry(shape, lambda: dtype.kind != "c", read)
        elif dtype.hasobject:
            self.others[name] = "Python objects, which are never unpickled"
        else:
            self.others[name] = "not a plain numeric array"

    def elements(self, name: str, array: np.ndarray, brackets: str) -> list[tuple[str, Any]]:
        """The elements of a cell or struct array with their names. A single struct needs no index."""
        elements = np.asarray(array).ravel("F")
        if brackets == "()" and len(elements) == 1:
            return [(name, elements[0])]
        self.indexed[name] = array.shape
        opening, closing = brackets[0], brackets[1]
        return [(f"{name}{opening}{number}{closing}", each) for number, each in enumerate(elements, 1)]


def as_complex(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """In single precision, unless the parts need more."""
    result = np.empty(real.shape, np.result_type(real, imaginary, np.complex64))
    result.real, result.imag = real, imaginary
    return result
