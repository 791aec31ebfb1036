"""A layered LDPC decoder on 8-bit LLRs, vectorised over the lifting size, that stops early.

The check update is Jones's approximate min*: the least reliable edge gets the box-plus of all the
others, and they get the box-plus of all. It stays close to belief propagation at every code rate,
which an offset or a scale on min-sum does not.
"""

from typing import Any

import numpy as np

from rsma_link.compiled.jit import inner
from rsma_link.compiled.simd import Lanes, any_lane, filled, load, store, where
from rsma_link.compiled.simd.integers import average, negated_where, signed, unsigned
from rsma_link.compiled.simd.loops import no_unrolling
from rsma_link.phy.fast.graph import (
    CORE_ROWS,
    MAX_CODEWORD,
    MAX_COLUMNS,
    MAX_LIFTING,
    MAX_VECTORS,
    STRIDE,
    WIDTH,
    Graph,
    load_turned,
    store_column,
)
from rsma_link.phy.fast.sequences import remainder

LLR_UNIT = 29  # steps per nat of the 16-bit LLRs that come in, which add up over repetitions
MAX_LLR = 30 * LLR_UNIT  # of one bit from the channel
MAX_ITERATIONS = 12  # layered, which is worth about 20 of flooding

# Inside, a nat is 7.25 steps, so a byte holds 17.5 nats. Finer steps leave too little range, and coarser ones
# lose more where the LLRs understate what is known.
_DROPPED_BITS = 2
_CERTAIN = 127
_MAX_MESSAGE = 90  # at 63 a few bits get trapped, and at 110 one check can undo a saturated bit
_KNEE = 9  # in `_box_plus`: the best in BLER over rates and sizes
_LANE = np.arange(WIDTH, dtype=np.int8)

#: The decoder's memory, big enough for any code. Every field starts on a vector boundary.
WORKSPACE = np.dtype(
    [
        ("channel", np.int8, MAX_CODEWORD + WIDTH),  # the codeword's LLRs
        ("posterior", np.int8, MAX_COLUMNS * STRIDE),  # columns, in the layout of graph.py
        # From check to variable, or from variable to check while their row is being updated
        ("messages", np.int8, MAX_VECTORS * WIDTH),
        # Of each check of that row: the least magnitude, the box-plus of the other magnitudes, and the sign
        ("least", np.uint8, MAX_LIFTING),
        ("rest", np.uint8, MAX_LIFTING),
        ("sign", np.int8, MAX_LIFTING),
        ("bits", np.uint8, MAX_COLUMNS * MAX_LIFTING),  # the decisions
    ]
)
Workspace = Any  # a record of `WORKSPACE`


@inner
def _box_plus(a: Lanes, b: Lanes) -> Lanes:
    """min(a, b) + f(a + b) - f(|a - b|) of magnitudes, with f(x) = log(1 + e^-x) as max(2 _KNEE - x, 0) / 4.

    That is equation (5) of docs/phy.md: (3 low + high - 2 _KNEE) / 4, held between low / 2 and low. An
    unsigned difference stops at 0.
    """
    low = min(a, b)
    return average(low, min(average(a, b) - _KNEE, low))


@inner
def _summarise_row(graph: Graph, row: int, work: Workspace) -> None:
    """Find what each variable tells the row's checks, and fill in `least`, `rest` and `sign`."""
    z, first = graph.lifting, graph.row_start[row]
    degree, slot = graph.row_start[row + 1] - first, first * ((z + WIDTH - 1) // WIDTH)
    for i in range(0, z, WIDTH):
        sign = filled(_CERTAIN, np.int8)
        if row >= CORE_ROWS:  # its own parity bits, which hear from no other row
            sign = load(work.channel, (graph.info_columns + row) * z + i)
        least, rest = min(unsigned(abs(sign)), _MAX_MESSAGE), filled(_MAX_MESSAGE, np.uint8)
        for _ in range(degree):
            no_unrolling()
            extrinsic = load(work.posterior, graph.reads[np.uintp(slot)]) - load(work.messages, slot * WIDTH)
            store(work.messages, slot * WIDTH, extrinsic)
            magnitude = unsigned(abs(extrinsic))
            rest = _box_plus(rest, max(least, magnitude))
            least = min(least, magnitude)
            sign ^= extrinsic
            slot += 1
        store(work.least, i, least)
        store(work.rest, i, rest)
        store(work.sign, i, sign)


@inner
def _answer_row(graph: Graph, row: int, work: Workspace) -> None:
    """Send each variable its check's message, and add that to its posterior."""
    z, first, end = graph.lifting, graph.row_start[row], graph.row_start[row + 1]
    vectors = (z + WIDTH - 1) // WIDTH
    # The last vector goes first, for its overhang lands where the first one's copy then goes.
    for i in range((vectors - 1) * WIDTH, -1, -WIDTH):
        least, rest, negative = load(work.least, i), load(work.rest, i), load(work.sign, i) < 0
        to_least = negated_where(negative, signed(rest))
        to_others = negated_where(negative, signed(_box_plus(least, rest)))
        offset = first * vectors * WIDTH + i * (end - first)
        for edge in range(first, end):
            no_unrolling()
            extrinsic = load(work.messages, offset)
            message = where(unsigned(abs(extrinsic)) > least, to_others, to_least)
            message = negated_where(extrinsic < 0, message)
            posterior = extrinsic + message
            # A saturated posterior is really larger, so the next iteration takes nothing back from it.
            store(work.messages, offset, where(unsigned(abs(posterior)) < _CERTAIN, message, 0))
            store(work.posterior, graph.column[edge] * STRIDE + i, posterior)
            if i == 0:
                store(work.posterior, graph.column[edge] * STRIDE + z, posterior)
            offset += WIDTH


@inner
def _core_checks_hold(graph: Graph, work: Workspace) -> bool:
    slot = 0
    for row in range(CORE_ROWS):
        for i in range(0, graph.lifting, WIDTH):
            sign = filled(0, np.int8)
            for _ in range(graph.row_start[row], graph.row_start[row + 1]):
                no_unrolling()
                sign ^= load(work.posterior, graph.check_reads[np.uintp(slot)])
                slot += 1
            if any_lane((sign < 0) & (load(_LANE, 0) < min(graph.lifting - i, WIDTH))):
                return False
    return True


@inner
def _start(graph: Graph, llr: np.ndarray, block_bits: int, work: Workspace) -> None:
    """Round the LLRs to bytes, take them as the posteriors, and clear the messages."""
    z, channel = graph.lifting, work.channel
    for i in range((graph.info_columns + graph.rows) * z):
        half = np.int16(1 if llr[i] < 0 else 2)  # so that ties round away from zero
        channel[i] = min(max(np.int16(llr[i] + half) >> _DROPPED_BITS, -_CERTAIN), _CERTAIN)
    for i in range(block_bits, graph.info_columns * z):
        channel[np.uintp(i)] = _CERTAIN  # filler
    for column in range(graph.info_columns + CORE_ROWS):
        store_column(channel, column * z, z, graph.rotation[column], work.posterior, column)
    for slot in range(graph.row_start[graph.rows] * ((z + WIDTH - 1) // WIDTH)):
        no_unrolling()
        store(work.messages, slot * WIDTH, filled(0, np.int8))


@inner
def _decide(graph: Graph, work: Workspace) -> None:
    z = graph.lifting
    for column in range(graph.info_columns):
        for i in range(0, z, WIDTH):
            no_unrolling()
            posterior = load_turned(work.posterior, column, z, z - graph.rotation[column] + i)
            # Ties are 1, for all zeros would pass any CRC.
            store(work.bits, column * z + i, unsigned(posterior - 1) >> 7)


@inner
def decode_block(graph: Graph, llr: np.ndarray, crc: np.ndarray, iterations: int, work: Workspace) -> bool:
    """Decode a codeword into `work.bits`, and say whether their CRC holds. Filler follows its len(crc) bits.

    The CRC is tried only once the core's parity checks hold, and at the end. Trying it after every iteration
    would multiply its false accepts.
    """
    _start(graph, llr, len(crc), work)
    for iteration in range(iterations):
        for layer in range(graph.rows):
            _summarise_row(graph, graph.order[layer], work)
            _answer_row(graph, graph.order[layer], work)
        if iteration == iterations - 1 or _core_checks_hold(graph, work):
            _decide(graph, work)
            if remainder(work.bits[:], crc) == 0:
                return True
    return False
