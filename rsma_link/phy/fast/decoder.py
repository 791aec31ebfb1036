"""A layered LDPC decoder on 16-bit LLRs, vectorised over the lifting size, that stops early.

The check update is Jones's approximate min*: the least reliable edge gets the box-plus of all the
others, and they get the box-plus of all. It stays close to belief propagation at every code rate,
which an offset or a scale on min-sum does not.
"""

from typing import NamedTuple

import numpy as np

from rsma_link.jit import inner
from rsma_link.phy.fast.graph import (
    COLUMN,
    CORE_ROWS,
    FIRST_TURN,
    LAST_TURN,
    MAX_EDGES,
    MAX_LIFTING,
    MAX_STORAGE,
    TURN,
    Graph,
    column_stride,
    load_turned,
)
from rsma_link.phy.fast.sequences import remainder
from rsma_link.simd import VECTOR_BYTES, Lanes, aligned_zeros, any_lane, copy, load, store, where

LLR_UNIT = 32  # steps per nat
MAX_LLR = 30 * LLR_UNIT  # of a bit from the channel, and of a message: 31 of them still fit in 16 bits
MAX_ITERATIONS = 12  # layered, which is worth about 20 of flooding
WIDTH = VECTOR_BYTES // 2

_LANE = np.arange(WIDTH, dtype=np.int16)
_KNEE = 68  # where the box-plus correction ends; the best of 64 to 100 in BLER over rates and sizes


class Workspace(NamedTuple):
    """The decoder's memory, big enough for any code."""

    posterior: np.ndarray  # columns, in the layout of graph.py
    messages: np.ndarray  # check to variable; variable to check while their layer is being updated
    summary: np.ndarray  # of each check of a layer: least magnitude, box-plus of the rest, and sign

    @classmethod
    def allocate(cls) -> "Workspace":
        sizes = MAX_STORAGE, MAX_EDGES * MAX_LIFTING, 3 * MAX_LIFTING
        return cls(*(aligned_zeros(size, np.int16) for size in sizes))


@inner
def _box_plus(a: Lanes, b: Lanes) -> Lanes:
    """min(a, b) + f(a + b) - f(|a - b|), with f(x) = log(1 + e^-x) taken as max(_KNEE - x, 0) / 4."""
    low, high = min(a, b), max(a, b)
    return low - (max(low + min(_KNEE - high, low), 0) >> 2)


@inner
def _iterate(graph: Graph, llr: np.ndarray, work: Workspace, fresh: bool) -> None:
    """Update every layer. In a `fresh` decoder there are no messages yet."""
    z = graph.lifting
    stride = column_stride(graph.lifting, WIDTH)
    chunks = (graph.lifting + WIDTH - 1) // WIDTH
    columns, turns = graph.edges[COLUMN], graph.edges[FIRST_TURN if fresh else TURN]
    for row in graph.order:
        first, end = graph.row_start[row], graph.row_start[row + 1]
        slot = first * chunks * WIDTH
        for i in range(0, z, WIDTH):
            sign = load(llr, (graph.info_columns + row) * z + i) if row >= CORE_ROWS else MAX_LLR
            least, rest = min(abs(sign), MAX_LLR), MAX_LLR  # a row's own parity bits hear from no other row
            for edge in range(first, end):
                extrinsic = load_turned(work.posterior, columns[edge] * stride, z, turns[edge] + i)
                if not fresh:
                    extrinsic -= load(work.messages, slot)
                store(work.messages, slot, extrinsic)
                magnitude = abs(extrinsic)
                least, rest = min(least, magnitude), _box_plus(rest, max(least, magnitude))
                sign ^= extrinsic
                slot += WIDTH
            store(work.summary, 3 * i, least)
            store(work.summary, 3 * i + WIDTH, rest)
            store(work.summary, 3 * i + 2 * WIDTH, sign)

        # Last chunk first: its overhang lands where the first chunk's copy then goes.
        for i in range((chunks - 1) * WIDTH, -1, -WIDTH):
            slot = first * chunks * WIDTH + i * (end - first)
            least, rest = load(work.summary, 3 * i), load(work.summary, 3 * i + WIDTH)
            sign, whole = load(work.summary, 3 * i + 2 * WIDTH), _box_plus(least, rest)
            whole, rest = where(sign < 0, 0 - whole, whole), where(sign < 0, 0 - rest, rest)
            for edge in range(first, end):
                extrinsic = load(work.messages, slot)
                message = where(abs(extrinsic) > least, whole, rest)
                message = where(extrinsic < 0, 0 - message, message)
                store(work.messages, slot, message)
                store(work.posterior, columns[edge] * stride + i, extrinsic + message)
                if i == 0:
                    store(work.posterior, columns[edge] * stride + z, extrinsic + message)
                slot += WIDTH


@inner
def _core_checks_hold(graph: Graph, posterior: np.ndarray) -> bool:
    z, stride = graph.lifting, column_stride(graph.lifting, WIDTH)
    for row in range(CORE_ROWS):
        for i in range(0, z, WIDTH):
            sign = 0
            for edge in range(graph.row_start[row], graph.row_start[row + 1]):
                sign ^= load_turned(
                    posterior, graph.edges[COLUMN, edge] * stride, z, graph.edges[LAST_TURN, edge] + i
                )
            if any_lane((sign < 0) & (load(_LANE, 0) < z - i)):
                return False
    return True


@inner
def _decide(graph: Graph, posterior: np.ndarray, llr: np.ndarray, bits: np.ndarray) -> None:
    z = graph.lifting
    for column in range(graph.info_columns):
        start, rotation = column * column_stride(z, WIDTH), graph.rotation[column]
        copy(posterior, start, llr, column * z + rotation, z - rotation)
        copy(posterior, start + z - rotation, llr, column * z, rotation)
    for i in range(len(bits)):
        bits[i] = llr[i] <= 0  # ties are 1: all zeros would pass any CRC


@inner
def decode_block(
    graph: Graph, llr: np.ndarray, crc: np.ndarray, iterations: int, work: Workspace, bits: np.ndarray
) -> bool:
    """Decode a codeword into its information `bits`, and say whether their CRC holds.

    `llr` must have room for one vector more, and is overwritten. The CRC is tried only once the core's parity
    checks hold, and at the end. Trying it after every iteration would multiply its false accepts.
    """
    z = graph.lifting
    for column in range(graph.info_columns + CORE_ROWS):
        copy(llr, column * z, work.posterior, column * column_stride(z, WIDTH), z)
        store(work.posterior, column * column_stride(z, WIDTH) + z, load(llr, column * z))

    for iteration in range(iterations):
        _iterate(graph, llr, work, iteration == 0)
        if iteration == iterations - 1 or _core_checks_hold(graph, work.posterior):
            _decide(graph, work.posterior, llr, bits)
            if remainder(bits, crc) == 0:
                return True
    return False
