"""The LDPC encoder, one byte per bit."""

import numpy as np

from rsma_link.phy.fast.graph import CORE_ROWS, Graph, column_stride, copy
from rsma_link.simd import VECTOR_BYTES, inner, load, store


@inner
def _parity(graph: Graph, columns: np.ndarray, first: int, end: int, unknown: int) -> None:
    """Sum the edges from `first` to `end` that lie left of column `unknown`, into that column."""
    stride = column_stride(graph.lifting)
    for i in range(0, graph.lifting, VECTOR_BYTES):
        total = load(columns, 0) & 0
        for edge in range(first, end):
            if graph.column[edge] < unknown:
                total ^= load(columns, graph.column[edge] * stride + graph.shift[edge] + i)
        store(columns, unknown * stride + i, total)


@inner
def _publish(lifting: int, codeword: np.ndarray, column: int, columns: np.ndarray) -> None:
    for offset in (0, lifting):
        copy(codeword, column * lifting, columns, column * column_stride(lifting) + offset, lifting)


@inner
def add_parity(graph: Graph, codeword: np.ndarray, columns: np.ndarray) -> None:
    """Fill in the parity bits that follow the information bits in `codeword`. `columns` is scratch."""
    z, info, stride = graph.lifting, graph.info_columns, column_stride(graph.lifting)
    for column in range(info):
        _publish(z, codeword, column, columns)

    # In the sum of the core rows all parity cancels, except one shifted copy of the first column.
    shift = 0
    for edge in range(graph.row_start[CORE_ROWS]):
        if graph.column[edge] == info:
            shift ^= graph.shift[edge]  # three edges, two of them alike
    _parity(graph, columns, 0, graph.row_start[CORE_ROWS], info)
    copy(columns, info * stride, codeword, info * z + shift, z - shift)
    copy(columns, info * stride + z - shift, codeword, info * z, shift)
    _publish(z, codeword, info, columns)

    # Every other parity column is the last, unshifted edge of a row whose other edges are known.
    for row in range(len(graph.row_start) - 1):
        if row != CORE_ROWS - 1:
            column = graph.column[graph.row_start[row + 1] - 1]
            _parity(graph, columns, graph.row_start[row], graph.row_start[row + 1], column)
            copy(columns, column * stride, codeword, column * z, z)
            if row < CORE_ROWS:
                _publish(z, codeword, column, columns)
