"""The LDPC graphs of TS 38.212 5.3.2, and the memory layout that the encoder and decoder share.

A column of the base graph is Z bits, stored twice in a row. A cyclic shift of it is then a plain
load from an offset.
"""

import csv
import functools
from importlib import resources
from typing import NamedTuple

import numpy as np

from rsma_link.phy.transport import LIFTING_SETS
from rsma_link.simd import VECTOR_BYTES, inner

CORE_ROWS = 4
MAX_COLUMNS, MAX_EDGES, MAX_LIFTING = 68, 316, 384
INFO_COLUMNS = {1: 22, 2: 10}
ROWS = {1: 46, 2: 42}


class Graph(NamedTuple):
    """The rows of a lifted base graph whose parity bits are sent. Edges are in row order."""

    lifting: int
    info_columns: int
    row_start: np.ndarray  # [rows + 1] index of each row's first edge
    column: np.ndarray  # [edges]
    shift: np.ndarray  # [edges]


@functools.cache
def _base_graph(number: int) -> np.ndarray:
    """[edges, 10]: row, column and each lifting set's shift, from Sionna's copy of the standard's table."""
    text = resources.files("sionna").joinpath(f"phy/fec/ldpc/codes/5G_bg{number}.csv").read_text()
    edges: list[list[int]] = []
    for row, *rest in list(csv.reader(text.splitlines(), delimiter=";"))[2:]:
        edges.append([int(row) if row else edges[-1][0], *map(int, rest)])
    return np.array(edges)


def lifted_graph(number: int, lifting: int, codeword_bits: int) -> Graph:
    """Base graph `number`, cut down to the rows that the first `codeword_bits` bits need."""
    edges = _base_graph(number)
    rows = max(CORE_ROWS, -(-codeword_bits // lifting) - INFO_COLUMNS[number])
    row_start = np.searchsorted(edges[:, 0], np.arange(rows + 1))
    return Graph(
        lifting,
        INFO_COLUMNS[number],
        row_start,
        edges[:, 1].copy(),
        edges[:, 2 + LIFTING_SETS[lifting]] % lifting,
    )


@inner
def column_stride(lifting: int) -> int:
    """Room for a column's two copies, and for a vector that overhangs them."""
    return (2 * lifting + 2 * VECTOR_BYTES - 1) // VECTOR_BYTES * VECTOR_BYTES


MAX_STORAGE = MAX_COLUMNS * column_stride.py_func(MAX_LIFTING)  # type: ignore[attr-defined]


@inner
def copy(source: np.ndarray, start: int, target: np.ndarray, offset: int, count: int) -> None:
    """target[offset:][:count] = source[start:][:count], without the overlap check that slices get."""
    origin, destination = source[start:], target[offset:]
    for i in range(count):
        destination[i] = origin[i]
