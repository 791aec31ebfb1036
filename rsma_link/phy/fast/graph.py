"""The LDPC graphs of TS 38.212 5.3.2, and the memory layout that the encoder and decoder share.

A column of the base graph is stored as its Z bits and then its first vector once more. Any vector of a
cyclic shift of it is then one plain load.
"""

import csv
import functools
import itertools
from importlib import resources
from typing import NamedTuple

import numpy as np

from rsma_link.jit import inner
from rsma_link.phy.transport import LIFTING_SETS
from rsma_link.simd import VECTOR_BYTES, Lanes, load

CORE_ROWS = 4
MAX_EDGES, MAX_LIFTING = 316, 384
INFO_COLUMNS = {1: 22, 2: 10}
ROWS = {1: 46, 2: 42}
MAX_STORAGE = (INFO_COLUMNS[1] + CORE_ROWS) * (MAX_LIFTING + VECTOR_BYTES)

# The rows of `Graph.edges`
COLUMN, SHIFT, FIRST_TURN, TURN, LAST_TURN = range(5)


class Graph(NamedTuple):
    """The rows of a lifted base graph whose parity bits are sent.

    Each row past the core has a parity column of its own, unshifted. That edge is left out.

    The decoder leaves a column in the rotation of the last row that wrote it. An edge's turns are its shift
    less that rotation: in the first iteration, in later ones, and after one.
    """

    lifting: int
    info_columns: int
    row_start: np.ndarray  # [rows + 1] index of each row's first edge
    order: np.ndarray  # [rows] in which they are decoded
    edges: np.ndarray  # [5, edges]
    rotation: np.ndarray  # [columns] after an iteration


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
    info, table = INFO_COLUMNS[number], _base_graph(number)
    count = max(CORE_ROWS, -(-codeword_bits // lifting) - info)
    table = table[(table[:, 0] < count) & (table[:, 1] < info + CORE_ROWS)]
    rows = table[:, 0]
    columns = table[:, 1]
    shifts = table[:, 2 + LIFTING_SETS[lifting]] % lifting

    # The first two columns are never sent. Light rows that touch little of them have something to say at
    # once, which saves about a third of an iteration.
    order = np.lexsort((np.bincount(rows), np.bincount(rows, columns < 2), np.arange(count) < CORE_ROWS))
    rotation, turns = np.zeros(info + CORE_ROWS, int), np.empty((2, len(rows)), int)
    for turn, row in itertools.product(turns, order):
        own = rows == row
        turn[own], rotation[columns[own]] = shifts[own] - rotation[columns[own]], shifts[own]
    edges = np.vstack([columns, shifts, turns % lifting, (shifts - rotation[columns]) % lifting])
    tables = np.searchsorted(rows, np.arange(count + 1)), order, edges, rotation
    unsigned = (each.astype(np.uint32) for each in tables)  # as indices, they need no check for a wrap
    return Graph(lifting, info, *unsigned)


@inner
def column_stride(lifting: int, width: int) -> int:
    """Room for a column and one more vector of `width` values, in whole vectors."""
    return (lifting + 2 * width - 1) // width * width


@inner
def load_turned(columns: np.ndarray, start: int, lifting: int, offset: int) -> Lanes:
    """The vector at an `offset`, of under twice the lifting size, in the column that begins at `start`."""
    return load(columns, start + (offset if offset < lifting else offset - lifting))
