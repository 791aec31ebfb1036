"""The LDPC encoder, one byte per bit."""

import numpy as np

from rsma_link.compiled.jit import inner
from rsma_link.compiled.simd import filled, store
from rsma_link.compiled.simd.loops import no_unrolling
from rsma_link.phy.fast.graph import CORE_ROWS, STRIDE, WIDTH, Graph, copy_vectors, load_turned, store_column

# As NumPy integers, for Numba would compile a helper once more for each plain one.
_UNTURNED, _CORE_START, _CORE_END = np.array([0, 0, CORE_ROWS])


@inner
def _parity(
    graph: Graph, columns: np.ndarray, first_row: int, end_row: int, unknown: int, codeword: np.ndarray
) -> None:
    """Write column `unknown` of the codeword as the sum of these rows' edges that lie left of it."""
    z = graph.lifting
    for i in range(0, z, WIDTH):
        total = filled(0, np.uint8)
        for edge in range(graph.row_start[first_row], graph.row_start[end_row]):
            no_unrolling()
            if graph.column[edge] < unknown:
                total ^= load_turned(columns, graph.column[edge], z, graph.shift[edge] + i)
        store(codeword, unknown * z + i, total)


@inner
def add_parity(graph: Graph, codeword: np.ndarray, columns: np.ndarray) -> None:
    """Fill in the parity bits that follow the information bits in `codeword`. `columns` is scratch.

    `codeword` must have room for one vector more.
    """
    z, info = graph.lifting, graph.info_columns
    for column in range(info):
        store_column(codeword, column * z, z, _UNTURNED, columns, column)

    # In the sum of the core rows all parity cancels, except one shifted copy of the first column.
    shift = 0
    for edge in range(graph.row_start[CORE_ROWS]):
        no_unrolling()
        if graph.column[edge] == info:
            shift ^= graph.shift[edge]  # three edges, two of them alike
    _parity(graph, columns, _CORE_START, _CORE_END, info, codeword)
    store_column(codeword, info * z, z, (z - shift) % z, columns, info)
    copy_vectors(columns, info * STRIDE, codeword, info * z, z)

    # Every other parity column is the last, unshifted edge of a row whose other edges are known.
    for row in range(CORE_ROWS - 1):
        _parity(graph, columns, row, row + 1, info + row + 1, codeword)
        store_column(codeword, (info + row + 1) * z, z, _UNTURNED, columns, info + row + 1)
    for row in range(CORE_ROWS, graph.rows):
        _parity(graph, columns, row, row + 1, info + row, codeword)
