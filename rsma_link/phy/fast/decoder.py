"""A layered LDPC decoder on 16-bit LLRs, vectorised over the lifting size, that stops early.

The check update is Jones's approximate min*: the least reliable edge gets the box-plus of all the
others, and they get the box-plus of all. It stays close to belief propagation at every code rate,
which an offset or a scale on min-sum does not.

Each column stays in the rotation of the last layer that wrote it, so a layer needs one shifted load
and no shifted store.
"""

from typing import NamedTuple

import numpy as np

from rsma_link.phy.fast.graph import (
    CORE_ROWS,
    MAX_COLUMNS,
    MAX_EDGES,
    MAX_LIFTING,
    MAX_STORAGE,
    Graph,
    column_stride,
    copy,
)
from rsma_link.phy.fast.sequences import remainder
from rsma_link.simd import VECTOR_BYTES, Lanes, aligned_zeros, any_lane, inner, load, store, where

LLR_UNIT = 32  # steps per nat
MAX_LLR = 30 * LLR_UNIT  # of a bit from the channel, and of a message: 31 of them still fit in 16 bits
MAX_ITERATIONS = 12  # layered, which is worth about 20 of flooding

_WIDTH = VECTOR_BYTES // 2
_LANE = np.arange(_WIDTH, dtype=np.int16)
_KNEE = 68  # where the box-plus correction ends; the best of 64 to 100 in BLER over rates and sizes


class Workspace(NamedTuple):
    """The decoder's memory, big enough for any code."""

    posterior: np.ndarray  # columns, in the layout of graph.py
    messages: np.ndarray  # check to variable; variable to check while their layer is being updated
    summary: np.ndarray  # of each check of a layer: least magnitude, box-plus of the rest, and sign
    rotation: np.ndarray  # of each column
    address: np.ndarray  # of each edge's shifted column

    @classmethod
    def allocate(cls) -> "Workspace":
        sizes = MAX_STORAGE, MAX_EDGES * MAX_LIFTING, 3 * MAX_LIFTING
        posterior, messages, summary = (aligned_zeros(size, np.int16) for size in sizes)
        return cls(posterior, messages, summary, np.zeros(MAX_COLUMNS, np.intp), np.zeros(MAX_EDGES, np.intp))


@inner
def _box_plus(a: Lanes, b: Lanes) -> Lanes:
    """min(a, b) + f(a + b) - f(|a - b|), with f(x) = log(1 + e^-x) taken as max(_KNEE - x, 0) / 4."""
    low, high = min(a, b), max(a, b)
    return low - ((min(high + low, _KNEE) - min(high - low, _KNEE)) >> 2)


@inner
def _locate(graph: Graph, work: Workspace, row: int) -> None:
    for edge in range(graph.row_start[row], graph.row_start[row + 1]):
        offset = graph.shift[edge] - work.rotation[graph.column[edge]]
        work.address[edge] = (
            graph.column[edge] * column_stride(graph.lifting) + offset + graph.lifting * (offset < 0)
        )


@inner
def _update_layer(graph: Graph, work: Workspace, row: int) -> None:
    z, stride, chunks = graph.lifting, column_stride(graph.lifting), (graph.lifting + _WIDTH - 1) // _WIDTH
    first, end = graph.row_start[row], graph.row_start[row + 1]
    _locate(graph, work, row)

    for chunk in range(chunks):
        slot = (first * chunks + chunk * (end - first)) * _WIDTH
        least, rest, sign = MAX_LLR, MAX_LLR, 0
        for edge in range(first, end):
            extrinsic = load(work.posterior, work.address[edge] + chunk * _WIDTH) - load(work.messages, slot)
            store(work.messages, slot, extrinsic)
            magnitude = abs(extrinsic)
            least, rest = min(least, magnitude), _box_plus(rest, max(least, magnitude))
            sign ^= extrinsic
            slot += _WIDTH
        store(work.summary, 3 * chunk * _WIDTH, least)
        store(work.summary, (3 * chunk + 1) * _WIDTH, rest)
        store(work.summary, (3 * chunk + 2) * _WIDTH, sign)

    # Last chunk first: its overhang lands on the second copy, which the first chunk then puts right.
    for chunk in range(chunks - 1, -1, -1):
        slot = (first * chunks + chunk * (end - first)) * _WIDTH
        least, rest = load(work.summary, 3 * chunk * _WIDTH), load(work.summary, (3 * chunk + 1) * _WIDTH)
        sign, whole = load(work.summary, (3 * chunk + 2) * _WIDTH), _box_plus(least, rest)
        for edge in range(first, end):
            extrinsic = load(work.messages, slot)
            magnitude = where(abs(extrinsic) > least, whole, rest)
            message = where(sign ^ extrinsic < 0, 0 - magnitude, magnitude)
            store(work.messages, slot, message)
            store(work.posterior, graph.column[edge] * stride + chunk * _WIDTH, extrinsic + message)
            store(work.posterior, graph.column[edge] * stride + chunk * _WIDTH + z, extrinsic + message)
            slot += _WIDTH

    for edge in range(first, end):
        work.rotation[graph.column[edge]] = graph.shift[edge]


@inner
def _core_checks_hold(graph: Graph, work: Workspace) -> bool:
    for row in range(CORE_ROWS):
        _locate(graph, work, row)
        for i in range(0, graph.lifting, _WIDTH):
            sign = 0
            for edge in range(graph.row_start[row], graph.row_start[row + 1]):
                sign ^= load(work.posterior, work.address[edge] + i)
            if any_lane((sign < 0) & (load(_LANE, 0) < graph.lifting - i)):
                return False
    return True


@inner
def _decide(graph: Graph, work: Workspace, bits: np.ndarray) -> None:
    z = graph.lifting
    for column in range(graph.info_columns):
        llr, decided = (
            work.posterior[column * column_stride(z) + z - work.rotation[column] :],
            bits[column * z :],
        )
        for i in range(z):
            decided[i] = llr[i] <= 0  # ties are 1: all zeros would pass any CRC


@inner
def decode_block(
    graph: Graph, llr: np.ndarray, crc: np.ndarray, iterations: int, work: Workspace, bits: np.ndarray
) -> bool:
    """Decode a codeword's `llr` into its information `bits`, and say whether their CRC holds.

    The CRC is tried only once the core's parity checks hold, and at the end. Trying it after every
    iteration would multiply its false accepts.
    """
    z, rows = graph.lifting, len(graph.row_start) - 1
    for column in range(graph.info_columns + rows):
        work.rotation[column] = 0
        for offset in (0, z):
            copy(llr, column * z, work.posterior, column * column_stride(z) + offset, z)
    for i in range(graph.row_start[rows] * ((z + _WIDTH - 1) // _WIDTH) * _WIDTH):
        work.messages[i] = 0

    for iteration in range(iterations):
        for row in range(rows):
            _update_layer(graph, work, row)
        if iteration == iterations - 1 or _core_checks_hold(graph, work):
            _decide(graph, work, bits)
            if remainder(bits, crc) == 0:
                return True
    return False
