"""The LDPC encoder, one byte per bit."""

import numpy as np

from rsma_link.jit import inner
from rsma_link.phy.fast.graph import COLUMN, CORE_ROWS, SHIFT, Graph, column_stride, load_turned
from rsma_link.simd import VECTOR_BYTES, copy, load, store


@inner
def _parity(
    graph: Graph, columns: np.ndarray, first: int, end: int, unknown: int, out: np.ndarray, at: int
) -> None:
    """Sum the edges from `first` to `end` that lie left of column `unknown`. It overhangs `out[at:][:Z]`."""
    z, stride = graph.lifting, column_stride(graph.lifting, VECTOR_BYTES)
    for i in range(0, z, VECTOR_BYTES):
        total = load(columns, 0) & 0
        for edge in range(first, end):
            if graph.edges[COLUMN, edge] < unknown:
                total ^= load_turned(
                    columns, graph.edges[COLUMN, edge] * stride, z, graph.edges[SHIFT, edge] + i
                )
        store(out, at + i, total)


@inner
def _publish(z: int, codeword: np.ndarray, column: int, columns: np.ndarray) -> None:
    start = column * column_stride(z, VECTOR_BYTES)
    copy(codeword, column * z, columns, start, z)
    store(columns, start + z, load(codeword, column * z))


@inner
def add_parity(graph: Graph, codeword: np.ndarray, columns: np.ndarray) -> None:
    """Fill in the parity bits that follow the information bits in `codeword`. `columns` is scratch.

    `codeword` must have room for one vector more.
    """
    z, info, starts = graph.lifting, graph.info_columns, graph.row_start
    for column in range(info):
        _publish(z, codeword, column, columns)

    # In the sum of the core rows all parity cancels, except one shifted copy of the first column.
    shift = 0
    for edge in range(starts[CORE_ROWS]):
        if graph.edges[COLUMN, edge] == info:
            shift ^= graph.edges[SHIFT, edge]  # three edges, two of them alike
    _parity(graph, columns, starts[0], starts[CORE_ROWS], info, codeword, (info + 1) * z)
    copy(codeword, (info + 1) * z, codeword, info * z + shift, z - shift)
    copy(codeword, (info + 2) * z - shift, codeword, info * z, shift)
    _publish(z, codeword, info, columns)

    # Every other parity column is the last, unshifted edge of a row whose other edges are known.
    for column in range(info + 1, info + len(graph.order)):
        in_core = column < info + CORE_ROWS
        row = column - info - in_core
        _parity(graph, columns, starts[row], starts[row + 1], column, codeword, column * z)
        if in_core:
            _publish(z, codeword, column, columns)
