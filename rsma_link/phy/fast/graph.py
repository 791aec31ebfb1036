"""The LDPC graphs of TS 38.212 5.3.2, and the memory layout that the encoder and decoder share.

A column of the base graph is stored as its Z bits and then its first vector once more. Any vector of a
cyclic shift of it is then one plain load.
"""

import csv
import functools
from importlib import resources
from typing import Any

import numpy as np

from rsma_link.compiled.jit import inner
from rsma_link.compiled.simd import VECTOR_BYTES, Lanes, load, store
from rsma_link.compiled.simd.loops import no_unrolling
from rsma_link.phy.transport import LIFTING_SETS

WIDTH = VECTOR_BYTES  # a bit, or its LLR, takes one byte
CORE_ROWS = 4
INFO_COLUMNS = {1: 22, 2: 10}
ROWS = {1: 46, 2: 42}
MAX_EDGES, MAX_LIFTING, MAX_COLUMNS = 316, 384, INFO_COLUMNS[1] + CORE_ROWS
MAX_VECTORS = MAX_EDGES * MAX_LIFTING // WIDTH  # of messages
MAX_CODEWORD = (INFO_COLUMNS[1] + ROWS[1]) * MAX_LIFTING
STRIDE = MAX_LIFTING + WIDTH  # from one stored column to the next

#: The rows of a lifted base graph whose parity bits are sent. Each row past the core has a parity column of
#: its own, unshifted, and that edge is left out. A kernel takes such a record as a single pointer.
GRAPH = np.dtype(
    [
        ("lifting", np.int64),  # Z
        ("info_columns", np.int64),
        ("rows", np.int64),
        ("row_start", np.uint16, ROWS[1] + 1),  # the index of each row's first edge
        ("column", np.uint16, MAX_EDGES),
        ("shift", np.uint16, MAX_EDGES),
        ("order", np.uint16, ROWS[1]),  # in which the rows are decoded
        # The decoder leaves a column in the rotation of the last row that wrote it, so that only loads turn.
        ("rotation", np.uint16, MAX_COLUMNS),  # of each column between iterations
        ("reads", np.uint16, MAX_VECTORS),  # where an iteration loads from: by row, then vector, then edge
        ("check_reads", np.uint16, MAX_VECTORS),  # the same between iterations, for the core's rows
    ],
    align=True,
)
Graph = Any  # a record of `GRAPH`


@functools.cache
def _base_graph(number: int) -> np.ndarray:
    """[edges, 10]: row, column and each lifting set's shift, from Sionna's copy of the standard's table."""
    text = resources.files("sionna").joinpath(f"phy/fec/ldpc/codes/5G_bg{number}.csv").read_text()
    edges: list[list[int]] = []
    for row, *rest in list(csv.reader(text.splitlines(), delimiter=";"))[2:]:
        edges.append([int(row) if row else edges[-1][0], *map(int, rest)])
    return np.array(edges)


@functools.cache
def _edges(number: int, count: int) -> np.ndarray:
    """Those of `_base_graph` that a `GRAPH` of `count` rows has."""
    table = _base_graph(number)
    return table[(table[:, 0] < count) & (table[:, 1] < INFO_COLUMNS[number] + CORE_ROWS)]


@functools.cache
def _decoding_order(number: int, count: int) -> list[int]:
    """The order of the rows in an iteration. The core's go last.

    The first two columns are never sent. Light rows that touch little of them have something to say at once,
    so they go first, which saves about a third of an iteration.
    Where it can, a row shares no column with the one before, so that the CPU need not wait for that one.
    """
    columns: list[set[int]] = [set() for _ in range(count)]
    for row, column in _edges(number, count)[:, :2].tolist():
        columns[row].add(column)
    order: list[int] = []

    def priority(row: int) -> tuple[bool, int, bool, int]:
        waits = bool(order and columns[row] & columns[order[-1]])
        return row < CORE_ROWS, len(columns[row] & {0, 1}), waits, len(columns[row])

    left = list(range(count))
    while left:
        order.append(min(left, key=priority))
        left.remove(order[-1])
    return order


@functools.lru_cache(maxsize=1024)
def lifted_graph(number: int, lifting: int, count: int) -> np.ndarray:
    """The first `count` rows of base graph `number`, as an array of one `GRAPH`."""
    info, table, order = INFO_COLUMNS[number], _edges(number, count), _decoding_order(number, count)
    rows, columns, shifts = table[:, 0], table[:, 1], table[:, 2 + LIFTING_SETS[lifting]] % lifting

    in_order = np.argsort(np.argsort(order)[rows], kind="stable").tolist()
    rotation, found = [0] * MAX_COLUMNS, [0] * len(rows)  # the rotation in which each edge finds its column
    column_of, shift_of = columns.tolist(), shifts.tolist()
    for edge in in_order + in_order:  # the first round only finds the rotations between iterations
        found[edge], rotation[column_of[edge]] = rotation[column_of[edge]], shift_of[edge]

    def reads(turns: np.ndarray) -> np.ndarray:
        offsets = columns * STRIDE + (turns + np.arange(0, lifting, WIDTH)[:, None]) % lifting
        return offsets.ravel()[np.argsort(np.tile(rows, len(offsets)), kind="stable")]

    graph = np.zeros(1, GRAPH)
    graph["lifting"], graph["info_columns"], graph["rows"] = lifting, info, count
    tables = {
        "row_start": np.searchsorted(rows, np.arange(count + 1)),
        "column": columns,
        "shift": shifts,
        "order": order,
        "rotation": rotation,
        "reads": reads(shifts - found),
        "check_reads": reads(shifts - np.take(rotation, columns)),
    }
    for name, values in tables.items():
        graph[name][0, : len(values)] = values
    return graph


@inner
def copy_vectors(source: np.ndarray, start: int, target: np.ndarray, offset: int, count: int) -> None:
    """Copy `count` bytes in whole vectors, so that up to a vector more is overwritten."""
    for i in range(0, count, WIDTH):
        no_unrolling()
        store(target, offset + i, load(source, start + i))


@inner
def store_column(
    source: np.ndarray, start: int, lifting: int, turn: int, columns: np.ndarray, column: int
) -> None:
    """Store the Z values from `start` as a column that begins with the value at `turn`."""
    origin = column * STRIDE
    copy_vectors(source, start + turn, columns, origin, lifting - turn)
    copy_vectors(source, start, columns, origin + lifting - turn, turn)
    store(columns, origin + lifting, load(columns, origin))


@inner
def load_turned(columns: np.ndarray, column: int, lifting: int, offset: int) -> Lanes:
    """The vector at an `offset`, of under twice the lifting size, in a stored column."""
    return load(columns, column * STRIDE + (offset if offset < lifting else offset - lifting))
